import warnings

import numpy as np
import pandas as pd
import pytest
from networks import busiest_closed, grid_tables, street, toy

import mate

pytestmark = pytest.mark.filterwarnings("ignore:Intervals for")


def test_an_empty_scenario_changes_nothing(city_fit):
    scenario = city_fit.scenario()
    assert (scenario.differences[["flow_change", "travel_time_change"]] == 0).all().all()
    assert (scenario.totals.change == 0).all() and scenario.stranded.empty
    assert list(scenario.totals.measure) == ["trips", "vehicle-hours", "vehicle-miles"]


def test_a_change_to_the_same_value_changes_next_to_nothing(city_fit):
    assert city_fit.scenario(links={"l3": {"lanes": 1}}).differences.flow_change.abs().max() < 0.01


def test_seconds_lost_on_a_route_that_was_always_slow_move_few_of_its_trips():
    links = street(ac="a c 6", cb="c b 6", ab="a b 2").assign(capacity=600)
    pair = pd.DataFrame({"o_zone_id": ["a"], "d_zone_id": "b"})
    paths = pair.assign(link_sequence="ac;cb")
    fit = mate.fit(mate.read_study(links=links, demand=pair.assign(volume=600), paths=paths))

    def diverted(minutes_lost):
        scenario = fit.scenario(links={"ac": {"free_flow_time": 6 + minutes_lost}}, intervals=False)
        return scenario.differences.set_index("link_id").flow_after["ab"] / 600

    assert 0 < diverted(0.5) < 0.05 and diverted(30) > 0.9


def test_closing_the_short_cut_of_braess_helps_everyone():
    links = pd.DataFrame(
        {
            "link_id": ["13", "14", "32", "34", "42"],
            "from_node_id": [1, 1, 3, 3, 4],
            "to_node_id": [3, 4, 2, 4, 2],
            "free_flow_time": [1e-8, 50, 50, 10, 1e-8],
            "bpr_alpha": [1e9, 0.02, 0.02, 0.1, 1e9],
        }
    ).assign(capacity=1, bpr_beta=1)
    demand = pd.DataFrame({"o_zone_id": [1], "d_zone_id": [2], "volume": [6.0]})
    fit = mate.fit(mate.read_study(links=links, nodes=pd.DataFrame({"node_id": [1, 2, 3, 4]}), demand=demand))
    scenario = fit.scenario(close=["34"])
    np.testing.assert_allclose(scenario.differences.flow_before, [4, 2, 2, 2, 4], atol=1e-3)
    np.testing.assert_allclose(scenario.differences.flow_after, [3, 3, 3, 0, 3], atol=1e-3)
    hours = scenario.totals.set_index("measure").loc["vehicle-hours"]
    assert (hours.before, hours.after) == pytest.approx((6 * 92 / 60, 6 * 83 / 60), rel=1e-3)


def test_the_predicted_effect_of_a_closure_is_near_the_true_one(city, city_fit):
    busiest, true_change = busiest_closed(city_fit.study, city[1])
    differences = city_fit.scenario(close=[busiest]).differences.set_index("link_id")
    assert differences.flow_after[busiest] == 0 and differences.closed.sum() == 1
    error = differences.flow_change[true_change.index] - true_change
    assert (error**2).sum() < 0.2 * (true_change**2).sum()


def test_a_closure_finds_new_paths_and_reports_stranded_trips(tmp_path):
    paths = pd.DataFrame({"o_zone_id": 1, "d_zone_id": [4, 5], "node_sequence": ["1;2;4", "1;2;5"]})
    with pytest.warns(mate.MateWarning, match="strands 80 trips"):
        scenario = mate.fit(toy(paths=paths)).scenario(close=["12", ("3", "5")])
    np.testing.assert_allclose(scenario.differences.flow_after, [0, 100, 0, 0, 100, 0], atol=1e-6)
    assert scenario.stranded.round(6).to_numpy().tolist() == [["1", "5", "all", 80.0]]
    scenario.write(tmp_path)
    assert len(pd.read_csv(tmp_path / "differences.csv")) == 6


def test_closing_everything_strands_everyone():
    with pytest.warns(mate.MateWarning, match="strands 180 trips"):
        assert mate.fit(toy()).scenario(close=["12", "13"]).differences.flow_after.max() < 1e-6


def test_roads_attract_traffic_when_they_get_better_and_lose_it_to_a_toll():
    fit = mate.fit(toy(utility=pd.DataFrame({"feature": ["z"], "coefficient": [-2.0]})))

    def change(**settings):
        return fit.scenario(links={"12": settings}).differences.flow_change[0]

    assert change(capacity=180) == pytest.approx(change(lanes=2)) and change(lanes=2) > 1
    assert change(free_flow_time=3.0) < -1 and change(z=1.2) < -1


def test_a_faster_road_gets_faster(city_fit):
    speed = 60 / city_fit.study.links.free_flow_time[3]
    row = city_fit.scenario(links={"l3": {"free_speed": 2 * speed}}).differences.iloc[3]
    assert row.flow_change >= 0 and 0.49 < row.travel_time_after / row.travel_time_before < 1


def test_demand_changes(city_fit):
    def trips(**changes):
        return city_fit.scenario(**changes).totals.iloc[0]

    assert trips(demand_scale=1.2).after == pytest.approx(1.2 * city_fit.demand.volume.sum())
    from_zones = city_fit.demand.groupby("o_zone_id").volume.sum()
    assert trips(demand_scale={"z1": 0.5}).change == pytest.approx(-0.5 * from_zones["z1"])
    jobs = city_fit.study.nodes.groupby("zone_id").jobs.mean()
    assert trips(zones={"z1": {"jobs": jobs["z1"] + 100}}).change == pytest.approx(
        100 * np.polyfit(jobs, from_zones, 1)[0]
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"close": ["nope"]}, "Unknown link ids: nope"),
        ({"close": [("n00", "n55")]}, "No link runs between"),
        ({"links": {"l1": {"speed": 3}}}, "free_speed"),
        ({"links": {"l1": {"lanes": 0}}}, "positive number"),
        ({"demand_scale": -1}, "demand_scale is -1"),
        ({"zones": {"z1": {"homes": 3}}}, "varies by zone: jobs"),
        ({"zones": {"z1": 1.5}}, "use demand_scale"),
        ({"zones": {"q": {"jobs": 3}}}, "No trips start"),
        ({"links": pd.DataFrame({"lanes": [2]})}, "has no link_id, only lanes"),
        ({"links": pd.DataFrame({"from_node_id": ["n00"], "lanes": 2})}, "or from_node_id and to_node_id"),
        ({"links": pd.DataFrame({"link_id": ["l1"], "speed": 3})}, "cannot set speed"),
        ({"links": pd.DataFrame({"link_id": "l1", "lanes": [2, 3]})}, "two values of lanes for l1"),
        ({"links": pd.DataFrame({"link_id": ["l1"], "to_node_id": "n55", "lanes": 2})}, "No link has the id and nodes"),
        ({"demand_scale": pd.DataFrame({"zone_id": ["z1"], "am": 1, "pm": 2})}, "one column of factors"),
    ],
)
def test_a_bad_change_is_named(city_fit, changes, message):
    with pytest.raises(mate.MateError, match=message):
        city_fit.scenario(**changes)


def test_a_toll_needs_a_coefficient():
    tables = grid_tables(size=3, zones=3)
    fit = mate.fit(mate.read_study(**tables | {"links": tables["links"].assign(toll=0.0)}))
    with pytest.raises(mate.MateError, match="utility.csv"):
        fit.scenario(links={"l1": {"toll": 2.0}})


@pytest.mark.parametrize("argument", ["close", "links", "demand_scale", "zones", "add", "intervals"])
def test_a_table_or_an_array_that_makes_no_sense_is_refused_in_words(city_fit, argument):
    numbers = np.array([[-1.0, -2.0], [-3.0, -4.0]])
    tables = [pd.DataFrame(numbers), pd.DataFrame(numbers, columns=["link_id"] * 2), pd.Series(numbers[0])]
    for value in (numbers, numbers[0], *tables):
        with pytest.raises(mate.MateError):
            city_fit.scenario(**{argument: value})


def test_a_table_of_changes_does_what_the_dictionary_does(city_fit):
    def flows(**changes):
        return city_fit.scenario(**changes, intervals=False).differences.flow_after.tolist()

    ends = city_fit.study.links.loc[[3, 9], ["link_id", "from_node_id", "to_node_id"]]
    table = ends.assign(lanes=[2, None], free_speed=[None, 15])
    by_id = table[["link_id", "lanes", "free_speed"]]
    road = {"link_id": "n", "from_node_id": "n00", "to_node_id": "n33", "directed": True, "length": 1, "z": 0.5}
    road |= {"free_speed": 30, "lanes": 1, "capacity": 500}
    jobs = pd.DataFrame({"zone_id": ["z1", "z2"], "jobs": [900, None]})
    tables = [table, table.drop(columns="link_id"), by_id.set_index("link_id"), by_id.reindex([3, 5, 9])]
    for argument, plain, others in [
        ("links", {"l3": {"lanes": 2}, "l9": {"free_speed": 15}}, tables),
        ("links", {"l9": {"free_speed": 15}}, [table.iloc[1], pd.Series({"l9": 15}, name="free_speed")]),
        ("links", None, [table[:0], ends.assign(lanes=np.nan)]),
        ("close", ["l3", "l9"], [ends.drop(columns="link_id"), ends.to_numpy()[:, 1:], ends.link_id.to_numpy()]),
        ("zones", {"z1": {"jobs": 900}}, [jobs, jobs.set_index("zone_id").jobs]),
        ("demand_scale", {"z1": 2}, [pd.Series({"z1": 2, "z2": None}), pd.DataFrame({"zone_id": ["z1"], "by": 2})]),
    ]:
        expected = flows(**{argument: plain})
        assert all(flows(**{argument: other}) == expected for other in others), argument
    with warnings.catch_warnings(action="ignore", category=mate.MateWarning):
        assert flows(add=pd.Series(road)) == flows(add=[road])


@pytest.mark.filterwarnings("error:.*is taken as the two links")
def test_two_ids_that_are_also_the_nodes_of_a_link_are_warned_of():
    links = toy().links[["from_node_id", "to_node_id", "free_flow_time", "capacity"]].assign(link_id=list("ab1cd3"))
    fit = mate.fit(toy(links=links))

    def closed(keys):
        return fit.scenario(close=keys, intervals=False).differences.query("closed").link_id.tolist()

    def selected(keys):
        return fit.select_link(keys).flows.query("selected").link_id.tolist()

    def suggested(keys):
        return sorted(fit.suggest_sensors(len(keys), keys).link_id)

    for named in (closed, selected, suggested):
        with pytest.warns(mate.MateWarning, match=r"Write \[\('1', '3'\)\] for that link, or \['1', '3'\] for the two"):
            assert named((1, 3)) == ["1", "3"]
        assert named([("1", "3")]) == ["b"]
        assert named(["1", "3"]) == named(("3", "1")) == ["1", "3"]
    assert closed(("1", "2")) == ["a"]  # no link has the id 2
