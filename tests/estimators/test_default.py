import numpy as np
import pandas as pd
import pytest
from networks import grid_truth, node_balance

import mate


def uncounted(tables):
    counted = tables["observations"].dropna(subset="flow").link_id
    return (~tables["links"].link_id.isin(counted) & (tables["links"].facility_type != "connector")).to_numpy()


def wape(estimate, truth, rows):
    return np.abs(estimate - truth)[rows].sum() / truth[rows].sum()


def test_it_beats_the_assignment_where_there_is_no_counter(city, city_fit):
    tables, truth = city
    rows, estimates = uncounted(tables), city_fit.estimates
    assigned = grid_truth({name: table for name, table in tables.items() if name != "observations"})
    assert wape(estimates.flow, truth.flow, rows) < 0.7 * wape(assigned.flow, truth.flow, rows)
    width = (estimates.flow_high - estimates.flow_low) / (estimates.flow + 50)
    counted = ~rows & ~city_fit.study.links.connector
    assert width[rows].median() > 2 * width[counted].median()
    assert (estimates.travel_time_low <= estimates.travel_time).all() and not city_fit.notes


def test_model_flow_conserves_vehicles_at_an_equilibrium(city_fit):
    np.testing.assert_allclose(
        node_balance(city_fit.study, city_fit.estimates.model_flow, city_fit.demand), 0, atol=1e-8
    )
    assert city_fit.gap["all"] < 1e-6


def test_a_faulty_counter_is_audited_and_barely_moves_other_links(city, city_fit):
    tables, truth = city
    rows = tables["observations"]
    faulty = rows.groupby("link_id").flow.mean().idxmax()
    broken = rows.assign(flow=rows.flow.mask(rows.link_id == faulty, rows.flow / 8))
    fit = mate.fit(mate.read_study(**tables | {"observations": broken}))
    assert faulty not in set(city_fit.audit.link_id[city_fit.audit.reason.str.contains("neighbours")])
    assert "is far below what its neighbours imply" in set(fit.audit.reason[fit.audit.link_id == faulty])
    errors = [wape(one.estimates.flow, truth.flow, uncounted(tables)) for one in (fit, city_fit)]
    assert errors[0] < 1.3 * errors[1]


def test_counts_that_break_conservation_are_listed():
    from networks import toy

    counts = pd.DataFrame({"link_id": ["12", "24", "25", "13"], "period": "am", "flow": [100, 20, 15, 80]})
    with pytest.warns(mate.MateWarning, match="cannot be calibrated"):
        audit = mate.fit(toy(observations=counts)).audit
    findings = audit[audit.reason.str.contains("conservation")]
    assert list(findings.link_id) == ["12", "24", "25"]
    assert set(findings.reason) == {"breaks conservation at node 2: 100 enter and only 35 leave"}


def test_the_correction_learns_what_the_model_cannot_and_is_not_used_otherwise(city, city_fit):
    tables, truth = city
    slow = pd.Series(np.where(tables["links"].z > 0.5, 1.6, 1.0), tables["links"].link_id)
    rows = tables["observations"]
    study = mate.read_study(
        **tables | {"observations": rows.assign(travel_time=rows.travel_time * rows.link_id.map(slow))}
    )
    fit, true_time = mate.fit(study), truth.travel_time * slow.to_numpy()
    untimed = ~study.links.link_id.isin(rows.dropna(subset="travel_time").link_id) & ~study.links.connector
    errors = [wape(fit.estimates[column], true_time, untimed) for column in ("travel_time", "model_travel_time")]
    assert errors[0] < 0.7 * errors[1]
    clean = city_fit.estimates
    assert wape(clean.travel_time, clean.model_travel_time, untimed) < 0.02


@pytest.mark.filterwarnings("ignore::mate.MateWarning")
@pytest.mark.parametrize(
    "thin",
    [
        lambda rows: rows.drop(columns="travel_time").dropna(),
        lambda rows: rows.drop(columns="flow").dropna(),
        lambda rows: rows[rows.date == "2024-01-01"],
        lambda rows: rows.dropna().query("date == '2024-01-01'").head(3),
        lambda rows: rows.assign(flow=0.0),
        lambda rows: None,
    ],
    ids=["counts only", "times only", "one sample", "three sensors", "zero counts", "no sensor"],
)
@pytest.mark.slow
def test_it_works_on_thin_data(city, thin):
    rows = thin(city[0]["observations"])
    fit = mate.fit(mate.read_study(**city[0] | {"observations": rows}))
    estimates = fit.estimates
    assert np.isfinite(estimates.select_dtypes(float)).all().all()
    assert estimates.flow.between(estimates.flow_low, estimates.flow_high).all() and estimates.flow_low.min() >= 0
    summary = " ".join(repr(fit.summary()).split())
    for source, none in (("flow", "has no counts"), ("travel_time", "has no measured times")):
        has_some = rows is not None and source in rows
        assert summary.count(none) == (not has_some)
        few = any(f"{source.replace('_', ' ')} cannot be calibrated" in note for note in fit.notes)
        assert few == (has_some and len(rows) < 10)


def test_demand_in_the_wrong_unit_is_rescaled_with_a_note(city, city_fit):
    tenfold = city[0]["demand"].assign(volume=lambda table: 10 * table.volume)
    with pytest.warns(mate.MateWarning, match=r"imply 0\.\d+ times the study's trips"):
        fit = mate.fit(mate.read_study(**city[0] | {"demand": tenfold}))
    assert fit.demand.volume.sum() == pytest.approx(city_fit.demand.volume.sum(), rel=0.15)


def test_sensors_may_cover_different_periods(city):
    tables, truth = city
    rows = tables["observations"]
    night = rows[rows.link_id.str[-1] < "3"].assign(period="night", flow=lambda t: 0.3 * t.flow, travel_time=np.nan)
    fit = mate.fit(mate.read_study(**tables | {"observations": pd.concat([rows, night.dropna(subset="flow")])}))
    by_period = fit.estimates.groupby("period").flow.sum()
    assert by_period["night"] == pytest.approx(0.3 * truth.flow.sum(), rel=0.15)


def test_the_time_of_a_tiny_road_among_busy_ones_is_bounded_as_its_delay_is(city):
    tables, _ = city
    links = tables["links"]
    is_tiny = links.link_id.isin(links.link_id[~links.link_id.isin(tables["observations"].link_id)][:8])
    study = mate.read_study(**tables | {"links": links.assign(capacity=links.capacity.mask(is_tiny, 1.0))})
    fit = mate.fit(study)
    rows = fit.estimates[~study.links.connector]
    assert (rows.travel_time_high < 12 * rows.travel_time).all()
    totals = fit.totals()
    assert totals.vehicle_hours_high.item() < 1.5 * totals.vehicle_hours.item()


def test_zone_totals_suffice(city):
    tables, truth = city
    totals = tables["demand"].groupby("o_zone_id", as_index=False).volume.sum().set_axis(["zone_id", "trips"], axis=1)
    fit = mate.fit(mate.read_study(**tables | {"demand": None, "generation": totals}))
    assert len(fit.demand) == 90 and wape(fit.estimates.flow, truth.flow, uncounted(tables)) < 0.3


def test_it_warns_when_it_has_not_converged(city_fit):
    with pytest.warns(mate.MateWarning, match="did not converge"):
        mate.fit(city_fit.study, mate.Spec(max_iterations=1))
