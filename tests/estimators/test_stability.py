"""What must hold of any fit: a small cause has a small effect, and one bad count has little."""

from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest
from networks import observed_grid, street

import mate
from mate.estimators.constants import Constants
from mate.model.equilibrium import relative_gap

pytestmark = pytest.mark.filterwarnings("ignore::mate.MateWarning")


def flows(tables, **settings):
    return mate.fit(mate.read_study(**tables), mate.Spec(**settings)).estimates.set_index("link_id").flow


def moved(old, new):
    return (new - old).abs().sum() / old.sum()


def test_row_order_and_one_more_vehicle_move_next_to_nothing(city, either_routes):
    tables = city[0]
    usual = flows(tables)
    assert moved(usual, flows(tables | {name: tables[name][::-1] for name in ("links", "nodes", "demand")})) < 1e-3
    rows = tables["observations"]
    one_more = rows.assign(flow=rows.flow + (rows.index == rows.flow.first_valid_index()))
    assert moved(usual, flows(tables | {"observations": one_more})) < 5e-3


def test_the_fit_is_an_equilibrium_of_its_saved_model_with_routes_regrown(city, either_routes, tmp_path):
    fit = mate.fit(mate.read_study(**city[0]))
    fit.save(tmp_path / "a.mate")
    loaded = mate.load(tmp_path / "a.mate")
    assert loaded.constants == asdict(Constants())
    solved = loaded.state.regrown().at_equilibrium(1e-9)
    assert relative_gap(solved.flow[:, 0], fit.estimates.flow.to_numpy()) < 1e-3


@pytest.mark.parametrize("seed", [0, 2, 4])
def test_among_a_dozen_counts_one_that_is_ten_times_too_high_is_flagged_and_not_followed(seed):
    tables, truth = observed_grid(seed, counted=1.0, timed=0, size=6, zones=10, trips=60.0)
    rows = tables["observations"].drop(columns="travel_time")
    busy = rows.groupby("link_id").flow.mean().nlargest(60).sample(12, random_state=seed).index
    rows = rows[rows.link_id.isin(busy)]
    study = mate.read_study(
        **tables | {"observations": rows.assign(flow=rows.flow * np.where(rows.link_id == busy[0], 10, 1))}
    )
    true = truth.set_index("link_id").flow[busy[0]]
    fit = mate.fit(study)
    assert "is far above what its neighbours imply" in set(fit.audit.reason[fit.audit.link_id == busy[0]])
    assert fit.estimates.set_index("link_id").flow[busy[0]] < 2 * true
    assert mate.fit(study, mate.Spec(robust=False)).estimates.set_index("link_id").flow[busy[0]] > 3 * true


def test_a_count_that_is_set_aside_leaves_the_interval_of_an_uncounted_link(city, city_fit):
    rows = city[0]["observations"]
    link = rows.groupby("link_id").flow.mean().idxmax()
    zeroed = mate.read_study(**city[0] | {"observations": rows.assign(flow=rows.flow.mask(rows.link_id == link, 0))})
    hidden = city_fit.study.hiding({"flow": city_fit.study.link_rows([link])})
    ends = [
        mate.fit(study).estimates.set_index("link_id").loc[link, ["flow_low", "flow_high"]]
        for study in (zeroed, hidden)
    ]
    assert ends[0].tolist() == pytest.approx(ends[1].tolist(), rel=0.05)


@pytest.mark.parametrize("minutes", [0.2, 60])
def test_delay_grows_no_faster_than_a_queue_and_levels_off(minutes):
    demand = pd.DataFrame({"o_zone_id": ["a"], "d_zone_id": ["b"], "volume": [4000.0]})
    fit = mate.fit(mate.read_study(links=street(road=f"a b {minutes}"), demand=demand))
    congestion = fit.state.congestions[0]
    loads = np.array([1, 1.5, 2, 3, 5, 50])
    times = np.array([congestion.time(np.array([4000.0 * load]))[0] for load in loads])
    assert (np.diff(times) > 0).all()
    assert (times - times[0] <= 30 * (loads - 1) + 1e-6).all()
    assert times.max() <= 13 * minutes
    for flow in 4000 * loads[1:-1, None]:
        assert congestion.slope(flow) == pytest.approx(congestion.time(flow + 0.5) - congestion.time(flow - 0.5), 1e-3)


def test_without_measured_times_their_intervals_are_wide(city):
    counts = city[0]["observations"].drop(columns="travel_time").dropna()
    fit = mate.fit(mate.read_study(**city[0] | {"observations": counts}))
    roads = fit.estimates[~fit.study.links.connector]
    assert (roads.travel_time_high > 1.3 * roads.travel_time).all()
