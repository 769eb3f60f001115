import numpy as np
import pytest

from mate.streets import tags

BOTH, FORWARD, BACKWARD = ["forward", "backward"], ["forward"], ["backward"]


@pytest.mark.parametrize(
    ("tagged", "expected"),
    [
        ({}, BOTH),
        ({"oneway": "yes"}, FORWARD),
        ({"oneway": "-1"}, BACKWARD),
        ({"oneway": "alternating"}, BOTH),
        ({"junction": "roundabout"}, FORWARD),
        ({"highway": "motorway"}, FORWARD),
        ({"highway": "motorway", "oneway": "no"}, BOTH),
        ({"oneway": "yes", "oneway:bicycle": "no"}, FORWARD),
        ({"motor_vehicle:backward": "no"}, FORWARD),
        ({"access": "private"}, []),
        ({"access": "no", "motorcar": "yes"}, BOTH),
        ({"access": "yes", "motor_vehicle": "agricultural;forestry"}, []),
        ({"access": "destination"}, BOTH),
        *[({"access": value}, []) for value in ("residents", "customers", "hov", "anything new")],
        ({"access": "customers;destination"}, BOTH),
        ({"access": "Permissive"}, BOTH),
        ({"access": "unknown"}, BOTH),
        ({"access": "no", "motorcar": "unknown"}, []),
        ({"oneway": "reversible"}, []),
        ({"area": "yes"}, []),
        ({"highway": "footway", "motorcar": "yes"}, []),
    ],
)
def test_where_cars_may_drive(tagged, expected):
    assert tags.open_directions({"highway": "residential"} | tagged) == expected


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        *[("50", 50), ("50 km/h", 50), ("30 mph", 48.28), ("30mph", 48.28), ("50;30", 40), ("7,5", 7.5)],
        *[("DE:urban", 50), ("DE:rural", 100), ("DE:zone:30", 30), ("GB:nsl_single", 96.56), ("GB:zone20", 32.19)],
        *[("none", 130), ("walk", 7), ("signals", np.nan), ("0", np.nan), ("fast", np.nan)],
    ],
)
def test_speed_limits(text, limit):
    assert tags.speed_limit({"maxspeed": text}, "forward") == pytest.approx(limit, abs=0.01, nan_ok=True)


def test_each_direction_has_its_own_limit_and_lanes():
    tagged = {"maxspeed": "50", "maxspeed:backward": "30", "lanes": "3", "lanes:forward": "2"}
    assert [(tags.speed_limit(tagged, side), tags.lanes(tagged, side, True)) for side in BOTH] == [(50, 2), (30, 1)]
    assert [tags.lanes({"lanes": text}, "forward", True) for text in ("1", "4", "2;4")] == [1, 2, 1.5]
    assert tags.lanes({"lanes": "4"}, "forward", False) == 4
    assert tags.lanes({"lanes": "5", "lanes:both_ways": "1"}, "forward", True) == 2


def written(text):
    return dict(pair.split("=") for pair in text.split())


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("lanes=4 lanes:bus=2", [1, 1]),
        ("lanes=6 lanes:psv=2 lanes:bus=2 busway=lane", [2, 2]),
        ("lanes=3 lanes:psv:backward=1", [1, 1]),
        ("lanes=3 lanes:forward=2 lanes:bus=1", [1, 1]),
        ("lanes=4 lanes:forward=2 lanes:backward=2 lanes:psv:backward=1", [2, 1]),
        ("lanes=5 lanes:forward=3 lanes:psv=1 lanes:psv:forward=1", [2, 2]),
        ("lanes=5 lanes:backward=2 psv:lanes:forward=yes|yes|designated", [2, 2]),
        ("lanes=4 bus:lanes=designated|yes|yes|designated", [1, 1]),
        ("bus:lanes:forward=designated|| lanes:backward=1", [2, 1]),
        ("lanes=6 busway=lane", [2, 2]),
        ("lanes=6 busway:both=lane", [2, 2]),
        ("lanes=5 busway:right=lane", [2, 2]),
        ("lanes=4 lanes:forward=2 busway:backward=lane", [2, 1]),
        ("lanes=4 busway=no", [2, 2]),
        ("lanes=4 lanes:bus:conditional=2", [2, 2]),
        ("lanes:bus=1", [np.nan, np.nan]),
        ("oneway=yes lanes=3 lanes:psv=1", [2]),
        ("oneway=yes lanes=3 busway=lane", [2]),
        ("oneway=-1 lanes=3 lanes:bus:backward=1", [2]),
        ("oneway=yes lanes=3 bus:lanes=designated|yes|yes busway:left=lane lanes:psv=1", [2]),
        ("oneway=yes lanes=3 busway:right=opposite_lane", [2]),
        ("oneway=yes lanes=3 lanes:psv:backward=1", [2]),
        ("oneway=yes lanes:forward=2 lanes:psv:backward=1", [2]),
        ("oneway=yes lanes=3 motor_vehicle:lanes=yes|yes|no", [2]),
        ("oneway=yes lanes=2 vehicle:lanes=yes|no|yes bicycle:lanes=no|designated|yes", [2]),
        ("oneway=yes lanes=1 lanes:bus=1", [1]),
    ],
)
def test_lanes_for_buses_are_not_for_cars(text, expected):
    sides = tags.directions(written(text))
    assert [tags.lanes(written(text), side, sides == BOTH) for side in sides] == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        *[(f"barrier={kind}", "closed") for kind in ("bollard", "fence", "wall", "yes", "kissing_gate")],
        *[(f"barrier={kind}", "open") for kind in ("gate", "lift_gate", "toll_booth", "cattle_grid", "kerb", "no")],
        ("barrier=gate locked=yes", "closed"),
        ("barrier=gate access=residents", "closed"),
        ("barrier=kerb kerb=raised", "closed"),
        ("barrier=bollard motorcar=yes", "open"),
        ("barrier=gate access=destination", "destination"),
    ],
)
def test_a_barrier_stops_cars_unless_it_is_known_not_to(text, expected):
    assert tags.access_past(written(text)) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [("motorcar=yes foot=yes", True), ("", True), ("foot=yes", False), ("motor_vehicle=no", False)],
)
def test_which_ferries_carry_cars(text, expected):
    assert tags.is_car_ferry(written(f"route=ferry {text}")) == expected
