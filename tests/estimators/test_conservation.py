import numpy as np
import pandas as pd
import pytest
from networks import node_balance, observed_grid, street

import mate

pytestmark = pytest.mark.filterwarnings("ignore:Intervals for", "ignore:observations")


def strength(fit, name):
    return fit.strengths.set_index("setting").value[name]


def test_flow_is_the_loading_of_the_estimated_trips(city_fit):
    estimates = city_fit.estimates
    np.testing.assert_allclose(estimates.flow, estimates.model_flow, atol=1e-6)
    np.testing.assert_allclose(node_balance(city_fit.study, estimates.flow, city_fit.demand), 0, atol=1e-6)
    assert "add up at every junction" in repr(city_fit.summary())


def test_equal_counts_on_a_slow_and_a_fast_route_are_both_believed():
    links = street(slow_in="a s 2.5", slow_out="s b 2.5", fast_in="a f 1.7", fast_out="f b 1.7")
    nodes = pd.DataFrame({"node_id": list("absf"), "zone_id": ["a", "b", None, None]})
    demand = pd.DataFrame({"o_zone_id": ["a"], "d_zone_id": ["b"], "volume": [2400.0]})
    counts = pd.DataFrame({"link_id": ["slow_in", "fast_in"], "period": "am", "flow": 1200.0})
    fit = mate.fit(mate.read_study(links=links, nodes=nodes, demand=demand, observations=counts))
    np.testing.assert_allclose(fit.estimates[["flow", "model_flow"]], 1200, rtol=0.04)
    assert fit.demand.volume.sum() == pytest.approx(2400, rel=0.02) and fit.audit.empty


@pytest.fixture(scope="module")
def back_street():
    """A main road, a detour that no shortest path takes, and a dead end. All three are counted."""
    links = street(
        entry="a m 1", main="m n 2", exit="n b 1", back_in="m x 4", back_out="x n 4", dead_in="m y 1", dead_out="y m 1"
    )
    nodes = pd.DataFrame({"node_id": list("abmnxy"), "zone_id": ["a", "b", *[None] * 4]})
    demand = pd.DataFrame({"o_zone_id": ["a"], "d_zone_id": ["b"], "volume": [2000.0]})
    counts = pd.DataFrame({"link_id": ["main", "back_in", "dead_in"], "period": "am", "flow": [1500.0, 500.0, 80.0]})
    return mate.fit(mate.read_study(links=links, nodes=nodes, demand=demand, observations=counts))


def test_a_counted_detour_carries_trips_which_a_closure_reroutes(back_street):
    estimates = back_street.estimates.set_index("link_id")
    assert estimates.model_flow[["back_in", "back_out"]].tolist() == pytest.approx([500, 500], rel=0.1)
    scenario = back_street.scenario(close=["back_in"])
    change = scenario.differences.set_index("link_id").flow_change
    assert change["main"] == pytest.approx(estimates.flow["back_in"]) and scenario.stranded.empty
    assert change["back_out"] == pytest.approx(-change["main"])


def test_traffic_that_no_trip_explains_is_reported_and_not_lost(back_street, tmp_path):
    flow = back_street.estimates.set_index("link_id").flow["dead_in"]
    assert flow == pytest.approx(80, rel=0.25) and list(back_street.audit.link_id) == ["dead_in"]
    assert f"Flows depart by {flow / back_street.estimates.flow.sum():.1%}" in repr(back_street.summary())
    with pytest.warns(mate.MateWarning, match="vehicles start or end on streets that the scheme cuts off"):
        scenario = back_street.scenario(close=["dead_in"])
    scenario.write(tmp_path)
    written = pd.read_csv(tmp_path / "stranded.csv")
    assert written.volume.tolist() == pytest.approx([flow], rel=1e-3) and written.o_zone_id.isna().all()


def test_counts_that_no_trips_could_make_let_flow_depart_and_the_summary_says_how_far(city):
    tables, rng = city[0], np.random.default_rng(0)
    rows = tables["observations"].dropna(subset="flow")
    unrelated = pd.Series(300 * rng.lognormal(0, 0.1, len(tables["links"])), tables["links"].link_id)
    fit = mate.fit(mate.read_study(**tables | {"observations": rows.assign(flow=rows.link_id.map(unrelated))}))
    estimates = fit.estimates.set_index("link_id")
    hidden = ~estimates.index.isin(rows.link_id) & ~fit.study.links.connector.to_numpy()
    errors = estimates[["flow", "model_flow"]].sub(unrelated, axis=0)[hidden].abs().mean()
    assert strength(fit, "flow departure") > 0 and errors.flow < errors.model_flow
    apart = (estimates.flow - estimates.model_flow).abs().sum() / estimates.flow.sum()
    assert f"Flows depart by {apart:.1%}" in repr(fit.summary())
    np.testing.assert_allclose(node_balance(fit.study, fit.estimates.model_flow, fit.demand), 0, atol=1e-6)


def test_what_the_correction_learns_lives_in_the_trips_and_routes():
    study = mate.read_study(**observed_grid(1, counted=0.12, timed=0, size=6, zones=10, trips=60.0)[0])
    fit, plain = mate.fit(study), mate.fit(study, mate.Spec(correction=False))
    assert strength(fit, "flow departure") == 0
    assert (fit.estimates.flow - plain.estimates.flow).abs().sum() > 0.02 * plain.estimates.flow.sum()
    np.testing.assert_allclose(node_balance(study, fit.estimates.flow, fit.demand), 0, atol=1e-6)
    # Scenarios and forecasts solve this equilibrium, from whatever start.
    np.testing.assert_allclose(fit.state.at_equilibrium(1e-10).flow[:, 0], fit.estimates.flow, atol=1e-3)
