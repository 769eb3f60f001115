import json
import struct
import zipfile
from dataclasses import fields, replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from networks import toy

import mate
from mate.errors import Problem
from mate.export.saved_model import FORMAT_VERSION

SAVED = Path(__file__).parents[1] / "saved"
OWN_MODEL = SAVED / "format-6-own-curve.mate"


def exponential(saturation, scale, growth):
    return scale * np.expm1(growth * saturation)


OWN_CURVE = mate.DelayFunction(exponential, scale=0.1, growth=(1.5, 0, 5))


def test_a_saved_model_comes_back_whole(city_fit, tmp_path):
    city_fit.save(tmp_path / "a.mate")
    loaded = mate.load(tmp_path / "a.mate")
    for name in ("estimates", "demand", "coefficients", "history", "audit", "strengths"):
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(city_fit, name), check_exact=True)
    for field in fields(mate.Study):
        old, new = getattr(city_fit.study, field.name), getattr(loaded.study, field.name)
        assert old.astype(str).equals(new.astype(str)) if isinstance(old, pd.DataFrame) else old == new, field.name
    assert loaded.spec == city_fit.spec and repr(loaded.summary()) == repr(city_fit.summary())
    pd.testing.assert_frame_equal(
        loaded.scenario(close=["l9"]).differences, city_fit.scenario(close=["l9"]).differences
    )


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_an_earlier_format_is_saved_again_as_the_newest_and_loses_nothing(preset, tmp_path):
    released = mate.load(SAVED / f"format-1-{preset}-grid.mate")
    released.save(tmp_path / "a.mate")
    with zipfile.ZipFile(tmp_path / "a.mate") as archive:
        assert json.loads(archive.read("manifest.json"))["format_version"] == FORMAT_VERSION
    again = mate.load(tmp_path / "a.mate")
    assert again.spec == released.spec and repr(again.summary()) == repr(released.summary())
    pd.testing.assert_frame_equal(again.estimates, released.estimates, check_exact=True)
    pd.testing.assert_frame_equal(*(fit.scenario(demand_scale=1.1).differences for fit in (again, released)))


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_models_saved_in_format_1_still_open(preset):
    fit = mate.load(SAVED / f"format-1-{preset}.mate")
    assert len(fit.study.observations) == 3 and fit.demand.volume.sum() == pytest.approx(
        fit.estimates.model_flow[:2].sum()
    )
    assert fit.scenario(close=["12"]).differences.flow_after[1] == pytest.approx(fit.demand.volume.sum(), rel=0.1)


@pytest.mark.filterwarnings("ignore:.*that the scheme cuts off")
@pytest.mark.parametrize(
    ("version", "preset"), [*product(range(1, FORMAT_VERSION + 1), ["default", "paper"]), (3, "bushes")]
)
def test_a_released_model_gives_its_release_s_estimates_forecast_and_scenario(preset, version):
    name = f"format-{version}-{preset}-grid"
    fit, expected = mate.load(SAVED / f"{name}.mate"), pd.read_csv(SAVED / f"{name}.csv")
    wetter = replace(fit.study, observations=fit.study.observations.assign(rain=lambda rows: 1.2 * rows.rain))
    scenario = fit.scenario(close=["l9"], links={"l3": {"lanes": 2}}, demand_scale=1.1, zones={"z1": {"jobs": 400}})
    np.testing.assert_allclose(fit.estimates.flow, expected.flow, atol=0.01)
    np.testing.assert_allclose(fit.predict(wetter).estimates.flow, expected.forecast_flow, rtol=1e-3, atol=0.1)
    # Its release chose the routes of displaced trips by another rule, so the changes agree only closely.
    miss, change = (
        np.abs(expected.scenario_flow - flow).sum() for flow in (scenario.differences.flow_after, expected.flow)
    )
    assert miss < 0.05 * change
    assert "gradient boosting" in repr(fit.summary())
    assert (len(fit.held_out) > 0) == (version >= 5) == ("saved without its held-out" not in repr(fit.report()))


def test_a_model_with_classes_periods_and_junctions_gives_its_release_s_lorries_and_delays():
    fit, expected = mate.load(SAVED / "format-9-classes.mate"), pd.read_csv(SAVED / "format-9-classes.csv")
    np.testing.assert_allclose(fit.estimates.flow_lorries, expected.flow_lorries, atol=0.01)
    times = fit.scenario(demand_scale=1.5).differences.travel_time_after
    np.testing.assert_allclose(times, expected.scenario_time, rtol=1e-3, atol=1e-3)


def test_a_released_model_of_a_street_map_keeps_its_totals_bans_and_street_traffic():
    fit, expected = mate.load(SAVED / "format-4-town.mate"), pd.read_csv(SAVED / "format-4-town.csv")
    assert (len(fit.study.totals), len(fit.study.bans), len(fit.study.matches)) == (20, 1, 40)
    np.testing.assert_allclose(fit.estimates.flow, expected.flow, atol=0.01)
    # The town is not congested, so every flow grows with the trips.
    grown = fit.scenario(demand_scale=1.1).differences.flow_after
    np.testing.assert_allclose(grown, 1.1 * expected.flow, rtol=0.01, atol=1)


def test_a_released_model_with_an_own_curve_opens_with_that_curve_under_any_name():
    renamed = mate.DelayFunction(lambda x, scale, growth: exponential(x, scale, growth), scale=1, growth=(1, 0, 5))
    fit, expected = mate.load(OWN_MODEL, performance=renamed), pd.read_csv(OWN_MODEL.with_suffix(".csv"))
    np.testing.assert_allclose(fit.estimates.flow, expected.flow, atol=0.01)
    np.testing.assert_allclose(fit.scenario(demand_scale=1.5).differences.flow_after, expected.scenario_flow, rtol=1e-3)


@pytest.mark.parametrize(
    ("curve", "message"),
    [
        (None, r"exponential\(scale from 0.0 to inf, growth from 0.0 to 5.0\).*Pass it again"),
        (exponential, "Pass it again"),
        (mate.DelayFunction(exponential, scale=0.1, growth=(1.5, 0, 3)), "Pass it again"),
        (mate.DelayFunction(exponential, growth=(1.5, 0, 5), scale=0.1), "Pass it again"),
        (mate.DelayFunction(lambda x, scale, growth: scale * x**growth, scale=1, growth=(1, 0, 5)), "other delays"),
    ],
)
def test_a_model_asks_for_its_own_curve_and_refuses_another(curve, message):
    with pytest.raises(mate.MateError, match=message):
        mate.load(OWN_MODEL, performance=curve)


def test_a_model_with_a_shipped_curve_takes_no_other():
    with pytest.raises(mate.MateError, match="Leave out `performance`"):
        mate.load(SAVED / "format-1-default.mate", performance=OWN_CURVE)


def test_a_model_with_an_own_curve_holds_no_code(tmp_path):
    mate.load(OWN_MODEL, performance=OWN_CURVE).save(tmp_path / "a.mate")
    with zipfile.ZipFile(tmp_path / "a.mate") as archive:
        described = json.loads(archive.read("manifest.json"))["spec"]["performance"]
        assert described.keys() == {"name", "parameters", "delays"} and np.isfinite(described["delays"]).all()
        for name in set(archive.namelist()) - {"manifest.json"}:
            with archive.open(name) as member:
                content = np.load(member, allow_pickle=False) if name.endswith(".npy") else pd.read_parquet(member)
            assert "expm1" not in str(content)


def test_a_truncated_or_newer_model_gets_a_clear_error(city_fit, tmp_path):
    path = tmp_path / "a.mate"
    with pytest.raises(mate.MateError, match="no such file"):
        mate.load(path)
    city_fit.save(path)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(mate.MateError, match="a.mate: truncated"):
        mate.load(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("manifest.json", json.dumps({"format_version": 99}))
    with pytest.raises(mate.MateError, match="version 99.*Upgrade"):
        mate.load(path)


def test_a_failed_save_leaves_the_earlier_file(city_fit, tmp_path, monkeypatch):
    path = tmp_path / "a.mate"
    path.write_bytes(earlier := (SAVED / "format-1-paper.mate").read_bytes())

    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(np, "save", interrupt)
    with pytest.raises(KeyboardInterrupt):
        city_fit.save(path)
    assert path.read_bytes() == earlier and list(tmp_path.iterdir()) == [path]


def test_a_model_replaces_only_a_model_or_an_empty_file(tmp_path):
    fit, model = mate.load(SAVED / "format-1-default.mate"), tmp_path / "model"
    model.touch()
    mate.load(SAVED / "format-1-paper.mate").save(model)
    fit.save(model)
    assert mate.load(model).spec == fit.spec
    (tmp_path / "text").write_text("mine")
    (tmp_path / "link").symlink_to(model)
    with zipfile.ZipFile(tmp_path / "zip", "w") as archive:
        archive.writestr("manifest.json", '{"format_version": 1}')
    before = {path: (path.is_symlink(), path.read_bytes()) for path in tmp_path.iterdir()}
    for name in ("text", "link", "zip"):
        with pytest.raises(mate.MateError, match=f"{name} is .* choose another name"):
            fit.save(tmp_path / name)
    assert {path: (path.is_symlink(), path.read_bytes()) for path in tmp_path.iterdir()} == before


def test_numpy_scalars_are_saved_as_numbers(tmp_path):
    fit = mate.load(SAVED / "format-1-paper.mate")
    numbers = {"seed": np.int64(1), "learning_rate": np.float32(0.5), "start": {"flow": np.float32(2)}}
    spec = mate.Spec.paper(round_gradients=np.True_, **numbers)
    study = replace(fit.study, period_hours=np.float32(2), notices=(Problem("a", "b", fatal=np.False_),))
    replace(fit, spec=spec, state=replace(fit.state, study=study)).save(tmp_path / "a.mate")
    loaded = mate.load(tmp_path / "a.mate")
    assert (loaded.spec, loaded.study.period_hours, loaded.study.notices) == (spec, 2, study.notices)


@pytest.mark.filterwarnings("ignore::mate.MateWarning")
@pytest.mark.parametrize(
    "spec",
    [
        mate.Spec(choose_priors=False, robust=False, gravity=False, correction=False, max_iterations=1),
        mate.Spec.paper(epochs=0, demand="od", performance="neural_clipped"),
        mate.Spec.paper(epochs=0, performance="bpr", link_specific=False, learn=["flow"]),
    ],
)
def test_every_kind_of_model_has_the_parts_that_loading_expects(spec, tmp_path):
    fit = mate.fit(
        toy(observations=pd.DataFrame({"link_id": ["12"], "period": "am", "flow": [90.0]})), spec, progress=False
    )
    fit.save(tmp_path / "a.mate")
    assert mate.load(tmp_path / "a.mate").state.named().keys() == fit.state.named().keys()


@pytest.mark.parametrize("source", sorted(SAVED.glob("*.mate")), ids=lambda path: path.name)
def test_a_missing_or_renamed_member_is_refused(source, tmp_path):
    with zipfile.ZipFile(source) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    for lost in members:
        for renamed in ({}, {lost.replace(".", "2."): members[lost]}):
            with zipfile.ZipFile(tmp_path / "a.mate", "w") as archive:
                for name, content in (members | renamed).items():
                    if name != lost:
                        archive.writestr(name, content)
            with pytest.raises(mate.MateError, match="damaged"):
                mate.load(tmp_path / "a.mate", performance=OWN_CURVE if source == OWN_MODEL else None)


@pytest.mark.parametrize("preset", ["default", "paper"])
@pytest.mark.slow
def test_a_flipped_bit_gives_the_same_fit_or_a_clear_error(preset, tmp_path):
    def loaded(content):
        (tmp_path / "a.mate").write_bytes(content)
        mate.load(tmp_path / "a.mate").save(tmp_path / "b.mate")
        return (tmp_path / "b.mate").read_bytes()

    source, rng = SAVED / f"format-1-{preset}.mate", np.random.default_rng(0)
    whole = source.read_bytes()
    with zipfile.ZipFile(source) as archive:
        headers = [entry.header_offset + step for entry in archive.infolist() for step in range(70)]
        places = [*headers, *range(archive.start_dir, len(whole))]
    # The last entries of the directory: a longer comment hides those that follow, and a flag says "encrypted".
    last = whole.rindex(struct.pack("<I", 0x02014B50))
    flips = [(whole.rindex(whole[last : last + 4], 0, last) + 32, 7), (last + 8, 0), (last + 6, 7), (last + 10, 0)]
    flips += zip(rng.choice(places, 40), rng.integers(8, size=40), strict=True)
    expected, refused = loaded(whole), 0
    for place, bit in flips:
        damaged = bytearray(whole)
        damaged[place] ^= 1 << bit
        try:
            assert loaded(damaged) == expected, (place, bit)
        except mate.MateError:
            refused += 1
    assert 4 <= refused < len(flips)
