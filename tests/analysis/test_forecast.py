from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mate

SAVED = Path(__file__).parents[1] / "saved"


@pytest.fixture(scope="module", params=["default", "paper"])
def saved_fit(request):
    return mate.load(SAVED / f"format-5-{request.param}-grid.mate")


def with_jobs(study, jobs):
    return replace(study, nodes=study.nodes.assign(jobs=jobs))


def words(summary):
    return " ".join(repr(summary).split())


@pytest.mark.filterwarnings("error:The new study differs", "error:The change in")
def test_predicting_the_same_samples_changes_nothing(city_fit):
    np.testing.assert_allclose(city_fit.predict(city_fit.study).estimates.flow, city_fit.estimates.flow, atol=1e-3)


def test_a_forecast_says_whose_held_out_errors_it_shows():
    fit = mate.load(SAVED / "format-5-default-grid.mate")
    assert "This is a forecast" in str(fit.predict(fit.study).summary()) and "forecast" not in str(fit.summary())
    assert "those of the fit that it was made from" in fit.predict(fit.study).notes[-1]


@pytest.mark.filterwarnings("ignore:Inference reached")
@pytest.mark.parametrize("grown", [["z1"], ["z0", "z1", "z2", "z3", "z4", "z5"]], ids=["one zone", "every zone"])
def test_node_features_change_the_trips_as_in_a_scenario(saved_fit, grown):
    nodes = saved_fit.study.nodes
    jobs = nodes.jobs.mask(nodes.zone_id.isin(grown), 1.1 * nodes.jobs)
    zones = nodes.assign(jobs=jobs).loc[nodes.zone_id.isin(grown), ["zone_id", "jobs"]]
    forecast = saved_fit.predict(with_jobs(saved_fit.study, jobs))
    trips = saved_fit.scenario(zones=zones, intervals=False).totals.query("measure == 'trips'")
    assert forecast.demand.volume.sum() == pytest.approx(trips.after.sum())
    assert forecast.estimates.flow.sum() > 1.002 * saved_fit.estimates.flow.sum()
    others = ~forecast.demand.o_zone_id.isin(grown)
    np.testing.assert_allclose(forecast.demand.volume[others], saved_fit.demand.volume[others])


@pytest.mark.parametrize(
    ("table", "column", "value"),
    [
        ("links", "length", 2.0),
        ("links", "lanes", 2),
        ("links", "facility_type", "local"),
        ("links", "bpr_alpha", 1.0),
        ("links", "bpr_beta", 2.0),
        ("demand", "volume", 5.0),
        ("nodes", "centroid", False),
    ],
)
def test_what_a_forecast_does_not_read_is_told_and_changes_nothing(city_fit, table, column, value):
    changed = replace(city_fit.study, **{table: getattr(city_fit.study, table).assign(**{column: value})})
    name = {"links": column, "nodes": "the zones' nodes"}.get(table, table)
    told = f"differs in {name}, which a forecast does not read"
    with pytest.warns(mate.MateWarning, match=told):
        forecast = city_fit.predict(changed)
    assert told in forecast.notes[-1]
    pd.testing.assert_frame_equal(forecast.estimates, city_fit.predict(city_fit.study).estimates)


@pytest.mark.filterwarnings("ignore:observations")
def test_other_tables_that_a_forecast_does_not_read_are_told(city, city_fit):
    totals = pd.DataFrame({"zone_id": ["z1"], "trips": 900.0})
    utility = pd.DataFrame({"feature": ["z"], "coefficient": -2.0})
    with pytest.warns(mate.MateWarning, match="differs in generation, utility,"):
        city_fit.predict(mate.read_study(**city[0], generation=totals, utility=utility))


def test_a_feature_that_can_have_no_effect_is_told(city_fit):
    study, state = city_fit.study, city_fit.state
    with pytest.warns(mate.MateWarning, match="jobs has no effect at nodes where no trips start"):
        city_fit.predict(with_jobs(study, study.nodes.jobs.where(study.nodes.centroid, 50.0)))
    theta = state.theta * [[1], [0]]
    blind = replace(city_fit, state=replace(state, study=with_jobs(study, 0.0), theta=theta))
    with pytest.warns(mate.MateWarning, match="z, jobs has no effect, since the fit has no coefficient"):
        blind.predict(replace(study, links=study.links.assign(z=1.0)))


def test_another_network_is_refused(city_fit):
    study = city_fit.study
    for changed, message in [
        (replace(study, links=study.links.assign(capacity=9.0, connector=False)), "in capacity, connector"),
        (replace(study, nodes=study.nodes.assign(zone_id="new " + study.nodes.zone_id)), "zones differ"),
        (replace(study, period_hours=2.0), "periods differ"),
        ("my-city", "Expected a Study"),
    ]:
        with pytest.raises(mate.MateError, match=message):
            city_fit.predict(changed)


def test_the_order_of_the_nodes_does_not_matter(city_fit):
    reordered = replace(city_fit.study, nodes=city_fit.study.nodes[::-1].reset_index(drop=True))
    pd.testing.assert_frame_equal(city_fit.predict(reordered).estimates, city_fit.predict(city_fit.study).estimates)


@pytest.mark.filterwarnings("ignore:Inference reached")
def test_a_forecast_never_says_that_it_was_fitted_to_the_new_readings(saved_fit, tmp_path):
    forecast = saved_fit.predict(saved_fit.study)
    forecast.save(tmp_path / "forecast.mate")
    loaded = mate.load(tmp_path / "forecast.mate")
    assert "sensors it was fitted to" in words(saved_fit.summary())
    for summary in map(words, (forecast.summary(), loaded.summary())):
        assert "sensors it was fitted to" not in summary
        assert "which the forecast did not read" in summary
    report = words(loaded.report())
    assert "A forecast from an earlier fit" in report
    assert "Counters are on" not in report and "is not validated" not in report


def test_a_forecast_without_readings_is_not_called_a_fit_without_them(city_fit):
    summary = words(city_fit.predict(city_fit.study.without(city_fit.study.links.link_id)).summary())
    assert "no counts to check the forecast against" in summary
    assert "rest on the trips that were given" not in summary
