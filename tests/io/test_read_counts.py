"""Count exports: shapes, stamps, lanes, codes and values that cannot be right."""

import numpy as np
import pandas as pd
import pytest
from village import errors, frame, notices, read

LINKS = frame(
    "link_id,from_node_id,to_node_id,length,free_flow_time,lanes,capacity,directed\n"
    "a,1,2,1,1,2,900,true\nb,2,3,2,2,1,900,false\nc,4,5,1,1,1,900,true\nd,6,7,1,1,1,900,true\n"
)
NODES = pd.DataFrame({"node_id": range(1, 8), "x_coord": 0, "y_coord": range(7)})


def tables(table):
    observations = frame(table) if isinstance(table, str) else table
    return {"links": LINKS, "nodes": NODES, "observations": observations, "length_unit": "mile"}


def observe(table, **options):
    return read(**tables(table), **options)


def flows(table, key="period", **options):
    found = observe(table, **options).observations.dropna(subset="flow")
    return dict(zip(found[key], found.flow, strict=True))


def series(start, step, values, link="a"):
    stamps = pd.date_range(f"2024-03-12 {start}", periods=len(values), freq=step)
    return pd.DataFrame({"link_id": link, "timestamp": stamps, "flow": values})


@pytest.mark.parametrize(
    "headers",
    [
        "11:00-12:00,12:00-13:00",
        "11,12",
        "H11,H12",
        "11 AM,12 PM",
        "11-12 pm,12-1 pm",
        "vol_1100,vol_1200",
        "11:00 - 11:59,12:00 - 12:59",
    ],
)
def test_hours_across_columns(headers):
    assert flows(f"link_id,date,{headers},Total\na,2024-03-12,30,45,75\n") == {"11": 30, "12": 45}


def test_a_day_across_columns_numbered_from_1():
    table = pd.DataFrame([{"link_id": "a", "date": "2024-03-12"} | {f"hr{end:02}": end for end in range(1, 25)}])
    assert flows(table) == {str(hour): hour + 1 for hour in range(24)}
    assert set(observe(table).observations.date) == {"2024-03-12"}


def test_other_things_across_columns():
    assert flows("link_id,7:00,7:15,7:30,7:45\na,1,2,3,4\n") == {"7": 10}
    assert flows("link_id,period,Lane 1,Lane 2\na,8,100,40\n") == {"8": 140}
    assert flows("link_id,period,cars,trucks\na,8,100,7\n") == {"8": 107}
    assert flows("link_id,period,AB_Count,BA_Count\nb,8,100,7\na,8,50,\n", "link") == {0: 50, 1: 100, 2: 7}
    links = LINKS.assign(link_id=["11", "12", "13", "14"])
    found = read(links=links, observations=frame("timestamp,11,14\n2024-03-12 08:00,5,6\n")).observations
    assert found[["link", "flow"]].to_numpy().tolist() == [[0, 5], [4, 6]]


def test_dates_and_times_in_parts():
    table = "link_id,year,month,day,hour,minute,count\na,2024,3,12,8,0,10\na,2024,3,12,8,30,15\n"
    assert observe(table).observations[["date", "period", "flow"]].to_numpy().tolist() == [["2024-03-12", "8", 25]]
    assert flows("link_id,date,time,flow\na,2024-03-12,0800,5\na,2024-03-12,0900,6\n") == {"8": 5, "9": 6}
    assert flows("link_id,date,flow\na,2024-03-12 17:00,5\n") == {"17": 5}


def test_counts_without_a_time_take_the_only_period():
    assert flows("link_id,flow\na,5\n") == {"all": 5}
    assert flows("link_id,flow\na,5\n", demand=frame("o_zone_id,d_zone_id,volume,period\n1,2,5,am\n")) == {"am": 5}


def test_daily_counts():
    study = observe("link_id,AADT\na,21000\n")
    assert (study.period_hours, study.links.capacity[0], study.observations.flow[0]) == (24, 43200, 21000)
    assert "vehicles a day, but a period is 1 h" in errors(**tables("link_id,AADT\na,21000\n"), period_hours=1)
    assert "does not sound 1 h long" in notices(observe("link_id,period,flow\na,2023,700\n"))
    assert "set period_hours to 24" in notices(observe("link_id,period,flow\na,x,7000\nc,x,3000\n"))


def test_stamps_at_the_end():
    quarters = series("07:15", "15min", [1, 2, 3, 4, 10, 20, 30, 41])
    assert flows(quarters) == {"7": 10, "8": 101}
    assert flows(quarters, stamps="start") == {"7": 8, "8": 64}
    assert flows(series("08:00", "h", [5, 6]), stamps="end") == {"7": 5, "8": 6}
    assert flows(series("10:00", "D", [5]), stamps="end", period_hours=3) == {"7": 5}
    midnight = observe("link_id,interval_end,flow\na,2024-03-12 23:00,5\na,2024-03-12 24:00,6\n").observations
    assert midnight[["date", "period"]].to_numpy().tolist() == [["2024-03-12", "22"], ["2024-03-12", "23"]]


@pytest.mark.parametrize(
    ("seconds", "hours", "taken"),
    [([-2, 3, -1], "789", "end"), ([-60, -60, -60], "789", "end"), ([4, 2, 7], ["8", "9", "10"], "start")],
)
def test_stamps_off_the_clock(seconds, hours, taken):
    table = series("08:00", "h", [5, 6, 7])
    table["timestamp"] += pd.to_timedelta(seconds, "s")
    assert flows(table) == dict(zip(hours, [5, 6, 7], strict=True))
    assert f"taken as the {taken}" in notices(observe(table))


def test_hours_numbered_to_24():
    table = pd.DataFrame({"link_id": "a", "period": range(1, 25), "flow": range(24)})
    assert flows(table) == {str(hour): hour for hour in range(24)}
    trips = pd.DataFrame({"o_zone_id": 1, "d_zone_id": 2, "volume": 5, "period": range(1, 25)})
    assert flows(table, demand=trips)["24"] == 23


def test_a_count_covers_the_time_that_its_row_states():
    table = "link_id,start_time,end_time,flow\na,08:00,08:44,30\nc,08:00,09:00,7\nd,08:00,20:00,900\n"
    assert flows(table, "link") == {0: 40, 3: 7}
    assert "more than a period are left out: row 2" in notices(observe(table))


@pytest.mark.parametrize(
    ("observed", "given", "name"),
    [("8:15", "08:15", "8:15"), ("08:15", "08:15", "08:15"), ("AM", "am", "am"), ("5 pm", "17", "17")],
)
def test_spellings_of_one_period(observed, given, name):
    trips = frame(f"o_zone_id,d_zone_id,volume,period\n1,2,5,{given}\n")
    study = observe(f"link_id,period,flow\na,{observed},5\n", demand=trips)
    assert study.periods == (name,) == tuple(study.demand.period)


@pytest.mark.parametrize(("zone", "said"), [("Etc/UTC", True), ("Etc/GMT", True), ("Europe/London", False)])
def test_utc_under_any_name(zone, said):
    table = series("08:00", "h", [5])
    assert ("in UTC" in notices(observe(table.assign(timestamp=table.timestamp.dt.tz_localize(zone))))) == said


def test_rates():
    counts = np.array([31, 42, 57, 60, 23, 38, 49, 75, 11, 12, 13, 14])
    table, hours = series("07:00", "15min", 4 * counts), {"7": 190, "8": 185, "9": 50}
    assert flows(table) == flows(table.rename(columns={"flow": "Flow (veh/h)"})) == hours
    assert flows(table, flow_unit="count")["7"] == 760
    assert flows(table[:4])["7"] == 760  # too few to rule out chance
    assert flows(series("07:00", "15min", [101, 99, 100, 100]), flow_unit="vph") == {"7": 100}


def test_lanes_and_classes_are_added():
    header = "link_id,period,sensor_id,lane,vehicle_class,flow\n"
    rows = "a,8,x,1,car,50\na,8,x,1,hgv,5\na,8,x,1,bicycle,9\na,8,y,2,car,30\n"
    assert flows(header + rows) == {"8": 85}
    assert flows(header + rows + "a,8,y,2,Total,33\n") == {"8": 88}
    assert flows(header + rows + "a,8,z,all,all,90\n") == {"8": 90}
    assert flows(header + rows + "a,9,x,1,car,50\na,9,y,2,car,-1\n") == {"8": 85}
    assert "fewer lanes are counted than the link has" in notices(observe(header + "a,8,x,1,car,50\n"))


@pytest.mark.parametrize(
    ("column", "good", "bad"), [("is_valid", 1, 0), ("Error", "N", "Y"), ("Status", "OK", "Faulty")]
)
def test_failed_rows_are_left_out(column, good, bad):
    table = series("08:00", "h", [50, -7]).assign(speed=[30, 999], **{column: [good, bad]})
    study = observe(table)
    assert study.observations[["period", "flow", "travel_time"]].to_numpy().tolist() == [["8", 50, 2]]
    assert study.sample_features == ()


def test_unknown_status_codes_are_named():
    study = observe(series("08:00", "h", [50, 60]).assign(qc_flag=[0, 4]))
    assert len(study.observations) == 2 and "qc_flag is not applied to rows with the codes 0, 4" in notices(study)


@pytest.mark.parametrize("code", [-1, -9999, 9999, 65535, "no data"])
def test_codes_for_no_count(code):
    assert flows(series("08:00", "h", [500, code, 0])) == {"8": 500, "10": 0}


def test_a_true_count_of_nines_stays():
    assert flows("link_id,period,flow\na,day,9999\nc,day,7000\n", "link", period_hours=24) == {0: 9999, 3: 7000}


def test_links_that_are_always_zero():
    table = "link_id,period,flow\na,8,500\nc,8,0\nd,8,0\n"
    assert "every count is zero on 2 of 3 links (c, d)" in notices(observe(table))
    assert flows(table, "link", missing=0) == {0: 500}


def test_counts_beyond_the_road():
    table = pd.concat([series("06:00", "h", [300, 350, 400, 380, 3100]), series("06:00", "h", [90, 2100], "c")])
    assert "2,100 on link c (capacity 900), 3,100 on link a (capacity 1,800)" in notices(observe(table))
    assert "capacity" not in notices(observe(series("06:00", "h", [900, 1500, 1900, 1400])))


def test_one_series_on_roads_apart():
    def on(links):
        return notices(
            observe(pd.concat(series("07:00", "h", [5, 8, 6], link) for link in links).assign(sensor_id="K"))
        )

    assert "copied to links that do not meet: K on a, c, d" in on("acd")
    assert "copied" not in on("ac")  # two carriageways


def test_the_direction_of_a_count():
    header = "link_id,direction,period,flow\n"
    assert flows(header + "b,BA,8,5\nb,AB,8,6\n", "link") == {2: 5, 1: 6}
    assert flows(header + "b,Southbound,8,5\nb,NB,8,6\n", "link") == {2: 5, 1: 6}
    assert "ambiguous" in errors(**tables(header + "b,EB,8,5\n"))
    assert flows(header + "b,both,8,5\na,both,8,6\n", "link") == {0: 6}
    assert "opposite directions" in notices(observe("link_id,direction,period,flow,sensor_id\na,N,8,5,x\na,S,8,6,y\n"))


def test_units_of_times_and_speeds():
    for column, value in (
        ("travel_time_seconds", 90),
        ("Travel Times", 1.5),
        ("tt", "0:01:30"),
        ("avg_speed_kph", 64.37376),
    ):
        table = pd.DataFrame({"link_id": ["a"], "period": 8, column: value})
        assert observe(table).observations.travel_time[0] == pytest.approx(1.5), column
    assert "typically 0.62 times" in notices(observe("link_id,period,speed\na,8,97\n"))


def test_a_second_measurement_is_no_feature():
    study = observe("link_id,period,flow,obs_count,rain\na,8,5,900,1\n")
    assert study.sample_features == ("rain",) and "measurements are not used: obs_count" in notices(study)


def test_classes_across_columns_are_added_only_if_all_are_understood():
    assert flows("link_id,period,Lights,Single-Unit Trucks,Buses,Bicycles on Road\na,8,200,15,5,40\n") == {"8": 220}
    assert "missing columns" in errors(**tables("link_id,period,SU,Buses\na,8,200,5\n"))
    run = ",".join(f"V{number:02}" for number in range(90))  # no whole day
    assert "missing columns" in errors(**tables(f"link_id,{run}\na{',1' * 90}\n"))


def test_hours_across_columns_that_are_ends_or_words():
    assert flows("link_id,HE08,HE09\na,5,6\n") == {"7": 5, "8": 6}
    assert flows("link_id,11 AM,Noon\na,5,6\n") == {"11": 5, "12": 6}
    hours = [f"{hour % 12 or 12}{'AM' if hour % 24 < 12 else 'PM'}" for hour in range(1, 25)]
    assert flows(pd.DataFrame([{"link_id": "a"} | dict(zip(hours, range(24), strict=True))]))["23"] == 23


def test_a_file_of_speeds_across_columns_holds_no_counts(tmp_path):
    (tmp_path / "speeds.csv").write_text("link_id,07:00,08:00\na,30,20\n")
    found = read(**tables("link_id\n") | {"observations": tmp_path / "speeds.csv"}).observations
    assert found.travel_time.tolist() == [2, 3] and found.flow.isna().all()


def test_intervals_stated_in_the_row():
    assert flows("link_id,time,flow\na,07:00-07:45,30\n") == {"7": 40}
    assert flows("link_id,time_period,flow\na,0700_0800,30\n") == {"7": 30}
    assert "none of its rows gives a flow" in notices(observe("link_id,timestamp,interval,flow\na,07:00,15,68\n"))


def test_a_lane_s_time_counts_by_its_vehicles():
    found = observe("link_id,period,lane,flow,travel_time\na,8,1,90,1\na,8,2,10,11\n").observations
    assert found.travel_time.tolist() == pytest.approx([2])


def test_times_that_end_move_by_their_own_step():
    speeds = series("07:15", "15min", 30 * np.ones(4)).rename(columns={"flow": "speed"})
    assert observe(pd.concat([series("08:00", "h", [5]), speeds]), stamps="end").periods == ("7",)
