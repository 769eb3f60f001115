import json
import zipfile
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mate

SAVED = Path(__file__).parents[1] / "saved"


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


@pytest.mark.parametrize("round_gradients", [False, True])
def test_a_setting_newer_than_the_format_is_written_only_when_on(round_gradients, tmp_path):
    def settings(path):
        with zipfile.ZipFile(path) as archive:
            return set(json.loads(archive.read("manifest.json"))["spec"])

    released, path = SAVED / "format-1-paper.mate", tmp_path / "a.mate"
    fit = mate.load(released)
    replace(fit, spec=replace(fit.spec, round_gradients=round_gradients)).save(path)
    assert (settings(path) != settings(released)) == mate.load(path).spec.round_gradients == round_gradients


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_models_saved_in_format_1_still_open(preset):
    fit = mate.load(SAVED / f"format-1-{preset}.mate")
    assert len(fit.study.observations) == 3 and fit.demand.volume.sum() == pytest.approx(
        fit.estimates.model_flow[:2].sum()
    )
    assert fit.scenario(close=["12"]).differences.flow_after[1] == pytest.approx(fit.demand.volume.sum(), rel=0.1)


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_a_released_model_gives_its_release_s_estimates_forecast_and_scenario(preset):
    fit, expected = (
        mate.load(SAVED / f"format-1-{preset}-grid.mate"),
        pd.read_csv(SAVED / f"format-1-{preset}-grid.csv"),
    )
    wetter = replace(fit.study, observations=fit.study.observations.assign(rain=lambda rows: 1.2 * rows.rain))
    scenario = fit.scenario(close=["l9"], links={"l3": {"lanes": 2}}, demand_scale=1.1, zones={"z1": {"jobs": 400}})
    np.testing.assert_allclose(fit.estimates.flow, expected.flow, atol=0.01)
    np.testing.assert_allclose(fit.predict(wetter).estimates.flow, expected.forecast_flow, rtol=1e-3, atol=0.1)
    np.testing.assert_allclose(scenario.differences.flow_after, expected.scenario_flow, rtol=1e-3, atol=0.1)
    assert "gradient boosting" in repr(fit.summary())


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
    path.write_text("earlier")

    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(np, "save", interrupt)
    with pytest.raises(KeyboardInterrupt):
        city_fit.save(path)
    assert path.read_text() == "earlier" and list(tmp_path.iterdir()) == [path]
