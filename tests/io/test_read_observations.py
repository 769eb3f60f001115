"""Counts and times: keys, dates, sums to periods, sensors and features."""

import pandas as pd
import pytest
from village import errors, frame, notices, read

LINKS = frame(
    "link_id,from_node_id,to_node_id,length,free_flow_time,capacity,directed\n"
    "a,1,2,1,1,900,true\nb,2,3,2,2,900,false\nc,3,4,1,1,900,true\nd,3,4,1,1,900,true\n"
)


def observe(table, **options):
    return read(links=LINKS, observations=frame(table) if isinstance(table, str) else table, **options)


def refused(table, **options):
    return errors(links=LINKS, observations=frame(table) if isinstance(table, str) else table, **options)


def counts(step, number, start="2024-03-12 08:00", link="a"):
    return pd.DataFrame({"link_id": link, "timestamp": pd.date_range(start, periods=number, freq=step), "flow": 10})


@pytest.mark.parametrize(
    "stamp",
    [
        "2024-03-13T17:00:00-05:00",
        "2024/3/13 17:00",
        "13.03.2024 17:00",
        "3/13/24 5:00 PM",
        "13-Mar-2024 17:00",
        "Wednesday, March 13, 2024 5:00 PM",
        "20240313 17:00",
        45364.708333,
        pd.Timestamp("2024-03-13 17:00", tz="America/Chicago"),
    ],
)
def test_date_spellings(stamp):
    found = observe(pd.DataFrame({"link_id": ["a"], "timestamp": [stamp], "flow": 5})).observations
    assert found[["date", "period", "flow"]].to_numpy().tolist() == [["2024-03-13", "17", 5]]


def test_two_digit_years_may_be_of_the_last_century():
    found = observe("link_id,timestamp,flow\na,3/13/98 08:00,5\na,3/13/05 08:00,5\n").observations
    assert found.date.tolist() == ["1998-03-13", "2005-03-13"]


def test_day_or_month_first():
    table = "link_id,timestamp,flow\na,01/02/2024 08:00,5\n"
    assert "day or the month first: row 0 ('01/02/2024 08:00')" in refused(table)
    assert [observe(table, day_first=first).observations.date[0] for first in (True, False)] == [
        "2024-02-01",
        "2024-01-02",
    ]
    assert "cannot be read: row 0 ('8')" in refused("link_id,timestamp,flow\na,8,5\n")


def test_dates_beside_clock_times_or_periods():
    assert observe("link_id,date,time,flow\na,13/3/2024,08:00,5\n").observations.date.tolist() == ["2024-03-13"]
    assert observe("link_id,timestamp,flow\na,08:00,5\n").observations.date.tolist() == [""]
    assert observe("link_id,date,period,flow\na,1,am,5\na,2,am,6\n").observations.date.tolist() == ["1", "2"]


def test_each_sensor_is_summed_at_its_own_step():
    table = pd.concat([counts("5min", 24), counts("15min", 8, link="c"), counts("h", 2, link="d")])
    assert observe(table).observations.flow.tolist() == [120, 120, 40, 40, 10, 10]


def test_incomplete_hours():
    table = counts("15min", 12)
    study = observe(table.assign(flow=table.flow.mask(table.index == 5)).drop([9, 10]))
    assert study.observations[["period", "flow"]].to_numpy().tolist() == [["8", 40], ["9", 40]]
    assert "scaled up" in notices(study)
    assert "under 75% of their counts are left out: row 8" in notices(study)
    assert observe(counts("h", 3), count_minutes=15).observations.empty
    assert "overlap" in refused(counts("15min", 4), count_minutes=60)


@pytest.mark.parametrize(
    ("table", "options", "expected"),
    [
        (counts("h", 24, "2024-03-12"), {"period_hours": 24}, [["0", 240]]),
        (counts("h", 24, "2024-03-12"), {"period_hours": 3, "hours": "7-9,16-18"}, [["7", 30], ["16", 30]]),
        (counts("D", 1, "2024-03-12 07:00"), {"period_hours": 3}, [["7", 10]]),
        (counts("5min", 6), {"period_hours": 0.25}, [["8", 30], ["8:15", 30]]),
    ],
)
def test_other_period_lengths(table, options, expected):
    assert sorted(observe(table, **options).observations[["period", "flow"]].to_numpy().tolist()) == sorted(expected)


def test_weekdays_and_hours():
    found = observe(counts("h", 24 * 7, "2024-03-11"), weekdays="Sun-Mon", hours=[23]).observations
    assert found[["date", "period"]].to_numpy().tolist() == [["2024-03-11", "23"], ["2024-03-17", "23"]]
    assert "0 of 1 rows" in refused(counts("h", 1), hours=3)
    assert "without a date" in refused("link_id,period,flow\na,8,1\n", weekdays="mon")


def test_repeated_counts():
    assert observe("link_id,period,flow\na,8,5\na,8,5\n").observations.flow.tolist() == [5]
    assert "different counts at the same time: row 0 ('a'), row 1" in refused("link_id,period,flow\na,8,5\na,8,6\n")
    study = observe("link_id,period,flow,sensor_id\na,8,5,x\na,8,7,y\n")
    assert study.observations.flow.tolist() == [6]
    assert "averaged" in notices(study)


def test_links_by_end_nodes():
    header = "link_id,from_node_id,to_node_id,period,flow\n"
    assert observe(header + ",1,2,8,1\n,3,2,8,1\nb,2,3,8,1\nd,3,4,8,1\n").observations.link.tolist() == [0, 1, 2, 4]
    found = refused(header + "b,,,8,1\n,3,4,8,1\n,2,1,8,1\na,2,3,8,1\n")
    for expected in ("ambiguous: row 0", "several links run between", "no link runs between", "not those of the link"):
        assert expected in found


def test_sources_are_merged_with_their_sensors():
    study = observe(
        "link_id,period,flow,speed,sensor_id,rain\n"
        "a,8,5,,loop,\na,8,,30,probe,\na,8,,,,2\na,9,0,0,loop,\nc,8,,20,,\nd,8,,,,4\nd,9,,,,\n"
    )
    assert study.sample_features == ("rain",)
    assert study.observations.drop(columns="date").fillna(-1).to_numpy().tolist() == [
        [0, "8", 5, 2, "loop", "probe", 2],
        [0, "9", 0, -1, "loop", "probe", 2],
        [3, "8", -1, 3, "link c", "link c", 3],
        [4, "8", -1, -1, "link d", "link d", 4],
    ]
    assert "zero is taken as missing: row 3" in notices(study)


def test_implausible_times():
    assert "speeds are implausible" in notices(observe("link_id,period,speed\na,8,400\n"))
    assert "typically 70 times the free-flow time" in notices(observe("link_id,period,travel_time\na,8,70\n"))
