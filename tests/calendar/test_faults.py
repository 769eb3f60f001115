import numpy as np
import pandas as pd
import pytest
from weeks import during, hourly, notices, read

import mate


@pytest.fixture(scope="module")
def sound():
    return hourly()


def spells(table):
    return [(row[0], str(row[1])[:13], str(row[2])[:13], row[3]) for row in table.itertuples(index=False)]


def scaled(rows, factor, *spell):
    return rows.assign(flow=rows.flow.mask(during(rows, *spell), (factor * rows.flow).round()))


def test_sound_counters_and_a_holiday_have_no_fault(sound):
    holiday = sound.timestamp.dt.normalize() == "2024-05-16"
    study = read(sound.assign(flow=sound.flow.mask(holiday, (0.5 * sound.flow).round())))
    assert study.faults.empty and study.events.empty and len(study.observations) == len(sound)


@pytest.mark.parametrize(
    ("factor", "first", "last", "fault"),
    [
        (0, "2024-05-10", "2024-05-26", "zeros"),
        (0.5, "2024-05-20", "2024-05-26", "step down"),
        (0.67, "2024-05-15", "2024-05-26", "step down"),  # for longer than it was sound
        (2, "2024-05-08", "2024-05-11", "step up"),
        (3, "2024-05-19", "2024-05-19", "spike"),
    ],
)
def test_a_fault_is_listed_and_left_out(sound, factor, first, last, fault):
    study = read(scaled(sound, factor, "bc", first, last))
    ((sensor, start, end, found),) = study.faults.iloc[:, :4].itertuples(index=False)
    assert (sensor, found) == ("BC", fault)
    assert abs(start - pd.Timestamp(first)) <= pd.Timedelta(hours=3)
    assert abs(end - pd.Timestamp(f"{last} 23:00")) <= pd.Timedelta(hours=3)
    left = study.observations.query("link == 1")
    assert left.date.between(first, last).sum() <= 3
    assert notices(study).count("faulty") == 1


def test_a_stuck_value_a_wild_hour_and_the_option_that_keeps_them(sound):
    rows = sound.assign(flow=sound.flow.mask(during(sound, "de", "2024-05-14", "2024-05-15"), 812))
    rows.loc[(rows.link_id == "far3") & (rows.timestamp == "2024-05-21 03:00"), "flow"] = 2500
    expected = [("DE", "2024-05-14 00", "2024-05-15 23", "stuck"), ("FAR3", "2024-05-21 03", "2024-05-21 03", "spike")]
    study, kept = read(rows), read(rows, keep_faults=True)
    assert spells(study.faults) == spells(kept.faults) == expected
    assert (len(study.observations), len(kept.observations)) == (len(rows) - 49, len(rows))


def test_a_closure_that_the_neighbours_confirm_is_an_event(sound):
    rows = scaled(scaled(sound, 0, "bc", "2024-05-15"), 0, "cd", "2024-05-15")
    rows = scaled(scaled(rows, 4.5, "bx", "2024-05-15"), 4.5, "xd", "2024-05-15")
    study = read(rows)
    assert study.faults.empty and set(study.events.sensor_id) == {"BC", "CD", "BX", "XD"}
    assert len(study.observations) == len(rows)


def test_neither_the_other_direction_nor_a_failed_feed_confirms_anything(sound):
    station = read(scaled(scaled(sound, 0, "cd", "2024-05-15"), 0, "dc", "2024-05-15"))
    assert set(station.faults.sensor_id) == {"CD", "DC"} and station.events.empty
    feed = read(sound.assign(flow=sound.flow.mask(sound.timestamp.dt.day == 15, 0)))
    assert len(feed.faults) == sound.sensor_id.nunique() and feed.events.empty


def test_one_of_two_counters_on_a_link_is_judged_by_itself(sound):
    second = hourly(links=["far0"], seed=1).assign(sensor_id="SECOND")
    study = read(pd.concat([sound, scaled(second, 0.5, "far0", "2024-05-20", "2024-05-26")]))
    assert list(study.faults.sensor_id) == ["SECOND"] and len(study.observations) == len(sound)


def test_a_season_is_no_step_and_a_copied_average_is_not_stuck():
    rows = hourly("2024-01-01", 200)
    daily = rows.groupby(["link_id", rows.timestamp.dt.date.rename("date")], as_index=False).flow.sum()
    summer = 1 + np.sin(np.pi * daily.groupby("link_id").cumcount() / 200) ** 2
    daily["flow"] = daily.flow.mask(daily.link_id == "far1", (daily.flow * summer).round())
    daily["flow"] = daily.flow.mask(daily.link_id == "far2", 9600)
    faults = read(daily.astype({"date": "str"}), period_hours=24).faults
    assert "link far1" not in set(faults.sensor_id) and "stuck" not in set(faults.fault)


def test_faults_planted_in_berlin_are_found(public_data):
    folder = public_data / "studies" / "berlin"
    rows = pd.read_parquet(folder / "observations.parquet").astype({"flow": float})
    busy = rows.groupby("sensor_id").flow.agg(["size", "mean"]).query("size == size.max() and mean > 200").index[::10]
    is_planted = rows.sensor_id.isin(busy) & (
        rows.timestamp.dt.day - rows.sensor_id.map(dict(zip(busy, range(99), strict=False))) % 7
    ).between(14, 18)
    factor = rows.sensor_id.map(dict(zip(busy, [0, 0.5, 2] * 9, strict=False)))
    with pytest.warns(mate.MateWarning):
        study = mate.read_study(
            folder,
            observations=rows.assign(flow=rows.flow.mask(is_planted, (rows.flow * factor).round())),
            drop_unreachable=True,
        )
    assert busy.isin(study.faults.sensor_id).mean() >= 0.9
    assert len(study.observations) > 0.97 * (~is_planted).sum()
