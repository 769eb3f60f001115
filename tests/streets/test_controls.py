import numpy as np
import pandas as pd
import pytest
from maps import read, read_map
from networks import street

import mate
from mate.streets.tags import goods_access

MAIN = {"highway": "primary"}
EAST_WEST = [(-300, 0), (-20, 0), (0, 0), (300, 0)]
NORTH_SOUTH = [(0, -300), (0, -20), (0, 0), (0, 300)]
INTO_CROSSING = ["1_1f", "1_2b", "2_1f", "2_2b"]


def controls(study):
    if "control" not in study.links:
        return {}
    return {link: control for link, control in zip(study.links.link_id, study.links.control, strict=True) if control}


@pytest.mark.parametrize(
    ("across", "node_tags", "expected"),
    [
        (MAIN, {}, ["signal"] * 4),
        ({}, {}, ["", "", "yield", "yield"]),
        ({}, {(0, 0): {"highway": "traffic_signals"}}, ["signal"] * 4),
        ({}, {(-20, 0): {"highway": "traffic_signals"}}, ["signal"] * 4),
        ({}, {(0, -20): {"highway": "stop"}}, ["", "", "stop", ""]),
        ({}, {(0, 0): {"highway": "stop"}}, ["", "", "stop", "stop"]),
        ({}, {(0, 0): {"highway": "stop", "stop": "all"}}, ["stop"] * 4),
        (MAIN, {(0, 0): {"highway": "mini_roundabout"}}, ["roundabout"] * 4),
    ],
)
def test_a_crossing_is_controlled_by_its_tags_or_by_the_classes_that_meet(tmp_path, across, node_tags, expected):
    study = read_map(tmp_path, [(EAST_WEST, MAIN), (NORTH_SOUTH, across)], node_tags=node_tags)
    assert controls(study) == {link: kind for link, kind in zip(INTO_CROSSING, expected, strict=True) if kind}


@pytest.mark.parametrize(
    ("highway", "expected"), [("residential", dict.fromkeys(INTO_CROSSING, "uncontrolled")), ("tertiary", {})]
)
def test_of_equal_roads_without_signals_only_side_streets_all_wait(tmp_path, highway, expected):
    tags = {"highway": highway}
    assert controls(read_map(tmp_path, [(EAST_WEST, tags), (NORTH_SOUTH, tags)])) == expected


def test_traffic_waits_to_enter_a_roundabout_but_not_on_it_or_to_join_a_motorway(tmp_path):
    circle = ([(0, 0), (20, 20), (0, 40), (-20, 20), (0, 0)], MAIN | {"junction": "roundabout"})
    arms = [([(0, -300), (0, 0)], MAIN), ([(0, 40), (0, 300)], MAIN)]
    motorway = ([(-300, 600), (100, 600), (500, 600)], {"highway": "motorway"})
    ramp = ([(0, 300), (100, 600)], {"highway": "motorway_link"})
    assert controls(read_map(tmp_path, [circle, *arms, motorway, ramp])) == {"2_1f": "roundabout", "3_1b": "roundabout"}


@pytest.mark.parametrize(
    ("arriving_from", "expected"),
    [((300, 20), {}), ((-300, 20), {"1_1f": "signal", "2_1f": "signal"})],
    ids=["a fork", "a side road on a one-way street"],
)
def test_nobody_waits_where_a_road_parts_into_its_carriageways(tmp_path, arriving_from, expected):
    one_way = MAIN | {"oneway": "yes"}
    two_way = ([(-300, -200), (0, 0)], MAIN)
    carriageways = [([arriving_from, (0, 0)], one_way), ([(0, 0), (300, -20)], one_way)]
    way_round = ([(300, -20), (400, 200), arriving_from], one_way)
    assert controls(read_map(tmp_path, [two_way, *carriageways, way_round])) == expected


def test_a_model_s_own_network_has_no_waits_unless_it_or_the_user_says_so(tmp_path):
    links = street(ax="a x 1", bx="b x 1", xc="x c 1").assign(facility_type=["primary", "residential", "primary"])
    nodes = pd.DataFrame({"node_id": list("abcx"), "ctrl_type": ["none", "", "", "signal"]})
    assert "control" not in read(links=links).links
    assert controls(read(links=links, junction_delay=True)) == {"bx": "yield"}
    assert controls(read(links=links, nodes=nodes)) == {"ax": "signal", "bx": "signal"}
    assert controls(read(links=links.assign(control=["stop", "", ""]), nodes=nodes)) == {"ax": "stop"}
    assert "control" not in read_map(tmp_path, [(EAST_WEST, MAIN), (NORTH_SOUTH, {})], junction_delay=False).links


def minutes(trips, **options):
    links = street(ab="a b 1").assign(capacity=500, control="yield")
    demand = pd.DataFrame({"o_zone_id": ["a"], "d_zone_id": "b", "volume": trips})
    return mate.fit(read(links=links, demand=demand, **options)).estimates.travel_time.item()


def test_a_lone_vehicle_loses_seconds_at_a_junction_and_a_busy_lane_minutes():
    assert minutes(1e-3) == pytest.approx(1 + 4 / 60, abs=1e-4)
    assert minutes(600) > 4 > 1.5 > minutes(600, junction_delay=False)


def test_a_day_s_delay_is_that_of_its_hours_and_not_of_its_mean_hour():
    shares = read(links=street(ab="a b 1")).hourly_shares
    by_hour = shares @ (1 + 0.15 * (6000 * shares / 500) ** 4)
    assert minutes(6000, period_hours=24, junction_delay=False) - 1 == pytest.approx(by_hour - 1, rel=0.1)
    assert by_hour - 1 > 4 * (minutes(6000 / 24, junction_delay=False) - 1)


def test_the_slope_of_the_delay_is_its_derivative(tmp_path):
    counts = pd.DataFrame({"link_id": ["1_1f"], "aadt": 9000})
    study = read_map(tmp_path, [(EAST_WEST, MAIN), (NORTH_SOUTH, {})], observations=counts)
    (congestion,) = mate.fit(study).state.congestions
    flow = np.linspace(500, 20_000, len(study.links))
    assert congestion.slope(flow) == pytest.approx(congestion.time(flow + 0.5) - congestion.time(flow - 0.5), rel=1e-4)


@pytest.mark.parametrize(
    ("tags", "expected"),
    [
        ({"hgv": "no"}, "closed"),
        ({"hgv": "destination"}, "limited"),
        ({"maxweight": "7.5"}, "limited"),
        ({"maxweight": "7,5 t"}, "limited"),
        ({"maxweight": "10000 lbs"}, "limited"),
        ({"maxweight": "44"}, None),
        ({"maxweight": "none", "hgv": "designated"}, None),
        ({"hgv:backward": "no"}, None),
    ],
)
def test_goods_vehicles_are_kept_out_by_bans_and_weight_limits(tags, expected):
    assert goods_access(tags, "forward") == expected
