import numpy as np
import pandas as pd
import pytest
from maps import notices, read
from networks import street

import mate
from mate.__main__ import main
from mate.errors import StudyError
from mate.study.hours import TYPICAL_PROFILE

NOISE = {"day": "07:00-19:00", "evening": "19:00-23:00", "night": "23:00-07:00"}
LINKS = street(ab="a b 1", bc="b c 1", cd="c d 1")
DEMAND = pd.DataFrame({"o_zone_id": ["a"], "d_zone_id": "d", "volume": 10_000.0})
DAILY = pd.DataFrame({"link_id": ["bc"], "aadt": 10_000.0})


def by_hour(start="2024-05-07", hours=24, link="ab"):
    """A hundred vehicles, and one more for each hour since midnight."""
    stamps = pd.date_range(start, periods=hours, freq="h")
    return pd.DataFrame({"link_id": link, "timestamp": stamps, "flow": 100.0 + stamps.hour})


def study_of(rows, periods=NOISE, demand=DEMAND, **more):
    return read(links=LINKS, demand=demand, observations=rows, periods=periods, **more)


def flows(study):
    return study.observations.groupby("period").flow.mean().to_dict()


SUMS = {"day": 1350, "evening": 482, "night": 844}


def test_hours_are_added_up_into_periods_of_any_length_in_the_order_given():
    study = study_of(by_hour(), dict(reversed(NOISE.items())))
    assert study.periods == ("night", "evening", "day") and list(study.hours) == [8, 4, 12]
    assert flows(study) == pytest.approx(SUMS) and study.flow_unit == "vehicles per period"


@pytest.mark.parametrize("names", [NOISE, NOISE.values(), ["Day", "EVENING", "Night"]], ids=["names", "spans", "case"])
def test_rows_may_be_whole_periods_already(names):
    rows = pd.DataFrame({"link_id": "ab", "period": list(names), "flow": list(SUMS.values())})
    assert flows(study_of(rows)) == pytest.approx(SUMS)
    assert flows(study_of(rows, flow_unit="hour"))["night"] == pytest.approx(8 * 844)


def test_a_period_named_day_is_no_daily_total():
    rows = pd.DataFrame({"link_id": ["ab", "ab", "bc"], "period": ["am", "day", "daily"], "flow": [5, 9, 30]})
    study = study_of(rows, {"am": "7-10", "day": "10-16"})
    assert flows(study) == {"am": 5, "day": 9} and list(study.totals.flow) == [30]


def test_a_period_may_begin_within_an_hour():
    stamps = pd.date_range("2024-05-07 07:00", periods=12, freq="15min")
    rows = pd.DataFrame({"link_id": "ab", "timestamp": stamps, "flow": np.arange(12.0)})
    assert flows(study_of(rows, "peak=07:30-09:00")) == pytest.approx({"peak": 2 + 3 + 4 + 5 + 6 + 7})
    hourly = study_of(by_hour(), "peak=07:30-09:00")
    assert flows(hourly) == pytest.approx({"peak": 107 / 2 + 108}) and "shared out" in notices(hourly)


def test_a_count_from_noon_to_noon_is_one_whole_day():
    assert flows(study_of(by_hour("2024-05-07 12:00"), "day=7-19")) == pytest.approx({"day": 1350})


def test_a_part_of_a_period_is_scaled_by_the_profile_unless_the_site_has_whole_ones():
    part = study_of(by_hour("2024-05-07 07:00", 3))
    share = sum(TYPICAL_PROFILE[7:10]) / sum(TYPICAL_PROFILE[7:19])
    assert flows(part) == pytest.approx({"day": (107 + 108 + 109) / share}) and "scaled up" in notices(part)
    both = study_of(by_hour("2024-05-07 07:00", 27))
    assert flows(both)["day"] == pytest.approx(1350) and "fuller ones" in notices(both)


def test_a_period_s_time_is_that_of_its_mean_vehicle():
    rows = by_hour().assign(travel_time=lambda rows: np.where(rows.timestamp.dt.hour == 6, 5.0, 1.0))
    night = study_of(rows).observations.set_index("period").travel_time["night"]
    assert night == pytest.approx(1 + 4 * TYPICAL_PROFILE[6] / (sum(TYPICAL_PROFILE[:7]) + TYPICAL_PROFILE[23]))


def test_trips_by_the_hour_are_added_up_too():
    demand = pd.concat(DEMAND.assign(period=hour, volume=10.0) for hour in range(24))
    assert study_of(by_hour(), demand=demand).demand.set_index("period").volume.to_dict() == pytest.approx(
        {"day": 120, "evening": 40, "night": 80}
    )


def test_daily_counts_go_with_trips_of_a_day_or_of_the_periods():
    of_day = study_of(
        pd.DataFrame({"link_id": ["bc"], "period": "Daily", "flow": 9}), demand=DEMAND.assign(period="daily")
    )
    assert list(of_day.demand.volume) == pytest.approx([7620, 1320, 1060]) and list(of_day.totals.flow) == [9]
    of_periods = study_of(DAILY, demand=pd.concat(DEMAND.assign(period=name) for name in NOISE))
    assert list(of_periods.demand.volume) == list(of_periods.totals.flow) * 3


def shares_on(fit, link):
    flow = fit.estimates[fit.estimates.link_id == link].flow
    return list(flow / flow.sum())


def test_daily_counts_follow_the_typical_profile_with_a_notice_and_wide_intervals():
    study = study_of(DAILY)
    rows = mate.fit(study).estimates.query("link_id == 'bc'")
    assert "typical profile" in notices(study)
    assert list(rows.flow) == pytest.approx([7620, 1320, 1060], rel=0.01)
    day, _, night = (rows.flow_high - rows.flow_low) / rows.flow
    assert night > 0.5 and day < night / 2


def test_daily_counts_follow_a_given_profile_or_the_sites_that_have_hours():
    flat = pd.DataFrame({"hour": range(24), "share": 1})
    assert shares_on(mate.fit(study_of(DAILY, profile=flat)), "bc") == pytest.approx([1 / 2, 1 / 6, 1 / 3], rel=0.01)
    total = sum(SUMS.values())
    rows = pd.concat([by_hour(), pd.DataFrame({"link_id": ["cd"], "period": "daily", "flow": total})])
    study = study_of(rows)
    assert shares_on(mate.fit(study), "cd") == pytest.approx([flow / total for flow in SUMS.values()], rel=0.01)
    assert study.without(["ab"]).hourly_shares == pytest.approx(np.array(TYPICAL_PROFILE) / 100)


def test_daily_counts_give_hours_and_periods_that_do_not_fill_the_day():
    hourly = mate.fit(study_of(DAILY, "hourly")).estimates.query("link_id == 'bc'")
    assert list(hourly.flow) == pytest.approx(100 * np.array(TYPICAL_PROFILE), rel=0.01)
    peak = mate.fit(study_of(DAILY, {"am": "7-9"})).estimates.query("link_id == 'bc'")
    assert list(peak.flow) == pytest.approx([1330], rel=0.01)


def test_a_date_s_new_hours_and_an_annual_average_are_gathered_alike():
    rows = by_hour(hours=24 * 7)
    day = mate.fit(study_of(rows)).on("2024-06-04", by_hour("2024-06-04").assign(flow=lambda new: 1.2 * new.flow))
    assert list(day.estimates.query("link_id == 'ab'").flow) == pytest.approx([1620, 578, 1013], rel=0.02)
    assert flows(study_of(rows, annual=2024)) == pytest.approx(SUMS, rel=0.01)


@pytest.mark.parametrize("periods", ["a=7-10,b=9-12", "a=7-10,A=12-13", "a=morning", "a=7", "7-10", {"": "7-10"}])
def test_periods_that_overlap_or_are_no_spans_are_refused(periods):
    with pytest.raises(StudyError, match="periods cannot be .* do not overlap"):
        study_of(by_hour(), periods)


def test_rows_of_no_period_and_a_short_profile_are_refused():
    with pytest.raises(StudyError, match="neither a time of day nor one of day, evening, night: row 0"):
        study_of(pd.DataFrame({"link_id": ["ab"], "period": "lunch", "flow": 1}))
    with pytest.raises(StudyError, match="lacks the hours 23"):
        study_of(DAILY, profile=pd.DataFrame({"hour": range(23), "share": 1}))
    with pytest.raises(mate.MateError, match="these are 12, 4 and 8 h"):
        mate.fit(study_of(by_hour()), "paper")


def test_periods_are_a_flag_and_a_column_of_config_and_the_profile_is_a_file(tmp_path, capsys):
    flat = pd.DataFrame({"hour": range(24), "percent": 100 / 24})
    for name, table in {"link": LINKS, "demand": DEMAND, "observations": DAILY, "profile": flat}.items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    assert main(["check", str(tmp_path), "--periods", "day=07:00-19:00,night=19:00-07:00"]) == 0
    assert "periods day, night" in capsys.readouterr().out
    (tmp_path / "config.csv").write_text("periods\nday=7-19;night=19-7\n")
    assert list(read(tmp_path).period_shares) == pytest.approx([0.5, 0.5])
