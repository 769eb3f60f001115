import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from networks import grid_tables, grid_truth, node_balance, toy
from towns import imbalance

import mate
from mate.analysis.schemes.plan import Plan
from mate.analysis.schemes.scheme import Scheme

pytestmark = pytest.mark.filterwarnings("ignore::mate.MateWarning")
SAVED = Path(__file__).parents[2] / "saved"
DIAGONAL = {"link_id": "new", "from_node_id": "n11", "to_node_id": "n33", "length": 2.8, "free_speed": 50}


def test_adding_the_short_cut_of_braess_delays_everyone(either_routes):
    links = pd.DataFrame(
        {"link_id": ["13", "14", "32", "42"], "from_node_id": [1, 1, 3, 4], "to_node_id": [3, 4, 2, 2]}
    )
    links = links.assign(free_flow_time=[1e-8, 50, 50, 1e-8], bpr_alpha=[1e9, 0.02, 0.02, 1e9], bpr_beta=1, capacity=1)
    links["facility_type"] = ["steep", "flat", "flat", "steep"]
    demand = pd.DataFrame({"o_zone_id": [1], "d_zone_id": [2], "volume": [6.0]})
    fit = mate.fit(mate.read_study(links=links, nodes=pd.DataFrame({"node_id": [1, 2, 3, 4]}), demand=demand))
    road = {"link_id": "34", "from_node_id": 3, "to_node_id": 4, "free_flow_time": 10, "capacity": 0.2}
    scenario = fit.scenario(add=[road | {"facility_type": "flat"}])
    np.testing.assert_allclose(scenario.differences.flow_before, [3, 3, 3, 3, 0], atol=1e-3)
    np.testing.assert_allclose(scenario.differences.flow_after, [4, 2, 2, 4, 2], atol=1e-3)
    assert scenario.totals.set_index("measure").change["vehicle-hours"] == pytest.approx(6 * (92 - 83) / 60, rel=1e-2)


@pytest.mark.slow
def test_the_effect_of_a_new_road_is_near_the_true_one(city, either_routes):
    tables, road = grid_tables(size=6, zones=10, trips=60.0), DIAGONAL | {"capacity": 700, "lanes": 1}
    built = grid_truth(tables | {"links": pd.concat([tables["links"], pd.DataFrame([road | {"z": 0.5}])])})
    fit = mate.fit(mate.read_study(**city[0]))
    scenario = fit.scenario(add=pd.DataFrame([road]))
    true, differences = built.flow.sub(city[1].flow, fill_value=0), scenario.differences
    assert true.iloc[-1] > 100 and ((differences.flow_change - true) ** 2).sum() < 0.2 * (true**2).sum()
    assert differences.link_id[differences.added].tolist() == ["new"] and len(scenario.study.links) == len(true)
    assert imbalance(scenario).abs().sum() < 1e-4 * true.abs().sum()
    assert np.isnan(differences.travel_time_before.iloc[-1]) and differences.flow_change_clear.iloc[-1]


def test_a_slow_road_stays_empty_and_changes_nothing(city_fit):
    differences = city_fit.scenario(add=[DIAGONAL | {"free_speed": 1}]).differences
    assert differences.flow_change.abs().max() < 0.01 and not differences.flow_change_clear.any()


def test_what_is_assumed_of_a_new_road_is_told(city_fit):
    with pytest.warns(
        mate.MateWarning, match=r"New road new is taken to have capacity \d+ per lane per hour, lanes 1, z .*one way"
    ):
        links = city_fit.scenario(add=DIAGONAL, intervals=False).study.links
    assert links.free_flow_time.iloc[-1] == pytest.approx(60 * 2.8 / 50)
    both = city_fit.scenario(add=[DIAGONAL | {"directed": False, "lanes": 2, "capacity": 900}], intervals=False)
    assert both.study.links.tail(2)[["from_node_id", "capacity"]].values.tolist() == [["n11", 1800], ["n33", 1800]]


def test_a_new_road_joins_a_junction_whose_ban_still_holds(tmp_path):
    fit = mate.load(SAVED / "format-4-town.mate")
    links, ban = fit.study.links, fit.study.bans.iloc[0]
    far = links.to_node_id[links.name == "Avenue 12"].iloc[-3]
    road = {"link_id": "new", "from_node_id": links.to_node_id[ban.from_link], "to_node_id": far, "directed": False}
    scenario = fit.scenario(add=[road | {"facility_type": "primary"}])
    new = scenario.differences[scenario.differences.added]
    assert len(new) == 2 and (new.flow_after > 100).all() and scenario.study.bans.equals(fit.study.bans)
    places = fit.study.nodes.set_index("node_id").loc[[road["from_node_id"], far], ["x_coord", "y_coord"]]
    assert scenario.study.links.length.iloc[-1] == pytest.approx(np.hypot(*places.diff().iloc[1]) * 69, rel=0.01)
    junctions = scenario.study.nodes.zone_id.isna()
    change = scenario.differences.flow_change
    assert np.abs(node_balance(scenario.study, change, fit.demand)[junctions]).sum() < 0.02 * change.abs().sum()
    split = Plan.of(fit, Scheme(add=[road])).extension.study
    old, new = ({*map(tuple, study.turns.values)} for study in (fit.state.study, split))
    assert old < new and tuple(ban) not in new and (ban.from_link, len(links)) in new
    scenario.write(tmp_path)
    assert "new road" in (tmp_path / "map.html").read_text("utf-8")


@pytest.mark.parametrize("name", ["1-paper-grid", "1-default-grid", "3-bushes-grid"])
def test_any_saved_model_takes_a_new_road(name):
    fit = mate.load(SAVED / f"format-{name}.mate")
    road = {"link_id": "new", "from_node_id": "n00", "to_node_id": "n22", "length": 2.8, "directed": False}
    useless, useful = (fit.scenario(add=[road | {"free_flow_time": minutes}]).differences for minutes in (500, 0.2))
    assert useless.flow_change.abs().max() < 0.01 < 10 < useful.flow_after[useful.added].max()


@pytest.mark.parametrize(
    ("road", "message"),
    [
        ({"link_id": "12"}, "has that id already"),
        ({"to_node_id": "9"}, "there is no node 9"),
        ({"to_node_id": "2"}, "Join two nodes"),
        ({"to_node_id": None}, "lacks to_node_id"),
        ({"speed": 30}, "cannot set speed"),
        ({"lanes": 0}, "lanes is 0"),
        ({"free_flow_time": None}, "has no travel time"),
        ({"facility_type": "avenue"}, "no road has the facility_type 'avenue'"),
        ({"directed": "maybe"}, "directed is 'maybe'"),
    ],
)
def test_a_bad_road_is_named(road, message):
    with pytest.raises(mate.MateError, match=message):
        mate.fit(toy()).scenario(add=[{"link_id": "n", "from_node_id": 2, "to_node_id": 3, "free_flow_time": 1} | road])


def test_roads_must_be_rows_with_distinct_ids(city_fit):
    for roads, message in (("l1", "list of dictionaries"), ([DIAGONAL, DIAGONAL | {"from_node_id": "n00"}], "Two new")):
        with pytest.raises(mate.MateError, match=message):
            city_fit.scenario(add=roads)


def test_those_on_a_pair_s_lesser_paths_also_take_a_faster_road_beside_theirs():
    fit = mate.load(SAVED / "format-5-default-grid.mate")
    road = {"link_id": "new", "from_node_id": "n03", "to_node_id": "n13", "free_flow_time": 0.2, "length": 1}
    table = fit.scenario(add=[road]).differences.query("from_node_id == 'n03' and to_node_id == 'n13'")
    old, new = table[~table.added].flow_before.sum(), table[table.added].flow_after.sum()
    assert new > 0.7 * old > 10


def test_two_nodes_name_the_old_road_and_not_its_replacement(city_fit):
    old = city_fit.estimates.loc[city_fit.estimates.flow[:120].idxmax()]
    ends = old.from_node_id, old.to_node_id
    road = {"link_id": "new", "from_node_id": ends[0], "to_node_id": ends[1], "free_flow_time": 1}
    table = city_fit.scenario(close=[ends], add=[road]).differences
    assert table.link_id[table.closed].tolist() == [old.link_id] and table.flow_after.iloc[-1] > old.flow / 2
    slowed = city_fit.scenario(links={ends: {"free_flow_time": 99}}, add=[road], intervals=False).differences
    assert slowed.travel_time_after.iloc[-1] < 2


def test_a_road_that_is_barely_used_has_a_wide_interval():
    fit = mate.fit(toy())
    road = {"link_id": "n", "from_node_id": 1, "to_node_id": 4}
    fastest = fit.zone_times().fastest_time[0]
    near, far = (fit.scenario(add=[road | {"free_flow_time": factor * fastest}]) for factor in (1.05, 3))
    assert near.differences.flow_after.iloc[-1] < 10 and "Nobody takes n" in repr(far)
    assert near.differences.flow_change_high.iloc[-1] > 20 > 2 > far.differences.flow_change_high.iloc[-1]


def test_ids_survive_a_blank_row_and_a_length_in_metres_is_noticed():
    fit = mate.fit(toy())
    table = pd.read_csv(io.StringIO("link_id,from_node_id,to_node_id,free_flow_time,length\n7,2,3,1,900\n,,,,\n"))
    with pytest.warns(mate.MateWarning, match="New road 7 has a speed of 54,000 mph"):
        assert fit.scenario(add=table).study.links.iloc[-1, :3].tolist() == ["7", "2", "3"]
    assert fit.select_link([12.0]).flows.selected[0]
    with pytest.raises(mate.MateError, match="An id is blank"):
        fit.select_link(table.link_id)


def test_a_road_beside_the_only_link_has_its_own_time():
    ends = {"from_node_id": 1, "to_node_id": 2}
    links = pd.DataFrame([{"link_id": "old", **ends, "free_flow_time": 2.0, "capacity": 1000}])
    demand = pd.DataFrame({"o_zone_id": [1], "d_zone_id": [2], "volume": 100.0})
    fit = mate.fit(mate.read_study(links=links, nodes=pd.DataFrame({"node_id": [1, 2]}), demand=demand))
    with pytest.warns(mate.MateWarning, match="New road new is taken to have"):
        scenario = fit.scenario(add=[{"link_id": "new", **ends, "free_flow_time": 1.0}], intervals=False)
    np.testing.assert_allclose(scenario.differences.travel_time_after, [2, 1], atol=0.01)
