"""All that a fit offers, on the routes of a large study."""

import io
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from networks import busiest_closed, node_balance, street, toy

import mate
from mate.paper.runs import Run, fit_all
from mate.routes.bushes import Bushes

pytestmark = [pytest.mark.usefixtures("on_bushes"), pytest.mark.filterwarnings("ignore:Intervals for")]


@pytest.fixture(scope="module")
def fit(city):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("mate.routes.find.MAX_LISTED_PAIRS", 0)
        fit = mate.fit(mate.read_study(**city[0]))
    assert isinstance(fit.state.routes, Bushes)
    return fit


def test_the_estimate_conserves_vehicles_and_is_about_as_good_as_on_listed_paths(city, city_fit, fit):
    truth, roads = city[1].flow, ~fit.study.links.connector
    error, listed_error = ((one.estimates.flow - truth).abs()[roads].sum() for one in (fit, city_fit))
    assert error < 1.2 * listed_error
    assert np.abs(node_balance(fit.study, fit.estimates.model_flow, fit.demand)).max() < 1e-6
    assert fit.gap.max() < 1e-9 and not fit.notes


def test_a_broken_counter_is_audited(city):
    rows = city[0]["observations"]
    busiest = rows.link_id[rows.flow.idxmax()]
    broken = rows.assign(flow=rows.flow.where(rows.link_id != busiest, 0.2 * rows.flow))
    assert busiest in set(mate.fit(mate.read_study(**city[0] | {"observations": broken})).audit.link_id)


@pytest.mark.slow
def test_two_periods_are_validated_written_and_forecast(city, tmp_path):
    rows = city[0]["observations"]
    both = pd.concat([rows, rows.assign(period="late", flow=0.6 * rows.flow, travel_time=np.nan)])
    study = mate.read_study(**city[0] | {"observations": both})
    fit = mate.estimate(study, tmp_path, folds=2, n_jobs=1, progress=False)
    trips = fit.demand.groupby("period").volume.sum()
    assert trips["late"] / trips["all"] == pytest.approx(0.6, abs=0.05) and (tmp_path / "map.html").exists()
    errors = pd.read_csv(tmp_path / "validation.csv").query("source == 'flow'").set_index("method").wape
    assert errors["MaTE"] < errors["gradient boosting"]
    np.testing.assert_allclose(fit.predict(study).estimates.flow, fit.estimates.flow, atol=0.01)


def test_a_saved_model_gives_the_same_scenario(fit, tmp_path):
    fit.save(tmp_path / "a.mate")
    loaded = mate.load(tmp_path / "a.mate")
    pd.testing.assert_frame_equal(*(one.scenario(close=["l9"]).differences for one in (loaded, fit)), check_exact=True)


@pytest.mark.parametrize("name", ["end", "first_edge", "tail", "head", "link"])
def test_a_saved_index_out_of_range_never_reaches_the_compiled_code(fit, name, tmp_path):
    fit.save(tmp_path / "a.mate")
    values, content = getattr(fit.state.routes, name).copy(), io.BytesIO()
    values[1] = 60_000
    np.save(content, values)
    with zipfile.ZipFile(tmp_path / "a.mate") as whole, zipfile.ZipFile(tmp_path / "b.mate", "w") as changed:
        for member in whole.namelist():
            changed.writestr(member, content.getvalue() if member == f"routes/{name}.npy" else whole.read(member))
    with pytest.raises(mate.MateError, match="damaged.*bushes"):
        mate.load(tmp_path / "b.mate")


def test_a_small_change_has_a_small_effect(fit):
    assert fit.scenario(links={"l3": {"lanes": 1}}).differences.flow_change.abs().max() < 1e-6
    assert 0 < fit.scenario(demand_scale=1.001).differences.flow_change.abs().max() < 0.003 * fit.estimates.flow.max()


def test_a_scenario_does_not_depend_on_those_before_it(fit):
    fit.scenario(demand_scale=1.2)
    later, first = (one.scenario(close=["l9"]).differences for one in (fit, replace(fit)))
    pd.testing.assert_frame_equal(later, first, check_exact=True)


def test_the_effect_of_a_closure_is_near_the_true_one_and_conserves_vehicles(city, fit):
    busiest, true_change = busiest_closed(fit.study, city[1])
    differences = fit.scenario(close=[busiest]).differences.set_index("link_id")
    assert ((differences.flow_change[true_change.index] - true_change) ** 2).sum() < 0.2 * (true_change**2).sum()
    imbalance = node_balance(fit.study, differences.flow_after, fit.demand)
    assert np.abs(imbalance).max() < 0.02 * differences.flow_before[busiest]


def test_an_earlier_model_s_unbounded_link_effect_makes_no_short_cut_for_displaced_trips():
    links = street(direct="1 2 1", near="1 3 1.5", back="3 2 0.5", far="1 4 2.5", lifted="4 2 9")
    demand = pd.DataFrame({"o_zone_id": [1], "d_zone_id": [2], "volume": 100.0})
    fit = mate.fit(mate.read_study(links=links, nodes=pd.DataFrame({"node_id": [1, 2, 3, 4]}), demand=demand))
    fit = replace(fit, state=replace(fit.state, queue_limit=None))
    fit.state.path_effect[4] = 1000.0
    np.testing.assert_allclose(fit.scenario(close=["direct"]).differences.flow_after[:3], [0, 100, 100], atol=1)


@pytest.mark.parametrize(("closed", "stranded", "left"), [(["25", "35"], 80, 100), (["12", "13"], 180, 0)])
def test_a_closure_strands_the_trips_that_have_no_other_way(closed, stranded, left):
    with pytest.warns(mate.MateWarning, match=f"strands {stranded} trips"):
        flow = mate.fit(toy()).scenario(close=closed).differences.flow_after
    assert flow[:2].sum() == pytest.approx(left, abs=0.01)


@pytest.mark.slow
def test_runs_that_share_a_study_each_get_their_own_kind_of_routes():
    study = toy()
    runs = {"paper": Run(study, mate.Spec.paper(congested_paths=True, epochs=1)), "default": Run(study, mate.Spec())}
    assert [isinstance(fit.state.routes, Bushes) for fit in fit_all(runs, 1).values()] == [False, True]


def test_a_study_in_which_no_trip_can_arrive_is_refused():
    study = toy()
    reversed_trips = study.demand.rename(columns={"o_zone_id": "d_zone_id", "d_zone_id": "o_zone_id"})
    with pytest.raises(mate.MateError, match="No zone with trips can reach"):
        mate.fit(replace(study, demand=reversed_trips))
