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
