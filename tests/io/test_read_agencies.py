"""Counts as agencies publish them: keys in headers, columns known by their cells, parts and wholes, and series."""

import geopandas as gpd
import pandas as pd
import pytest
from crossroads import NORTH, WEST, counted, observe, tables, write
from village import errors, frame, notices, read


@pytest.mark.parametrize(
    ("headers", "cells"),
    [
        ("AADT_2020,AADT_2022,AADT_2024", "1000,2000,"),
        ("aadt24,aadt22,aadt20", "0,2000,1000"),
        ("2021 ADT,2022 ADT,2023 ADT,2045 ADT", "1000,2000,-1,9000"),
        ("2021,2022,2023", "1000,2000,no data"),
        ("truck_aadt_2023,aadt_2021,aadt_2022,truck_pct_2023", "90,1000,2000,4.5"),
    ],
)
def test_a_column_for_each_year(headers, cells):
    study = observe(f"link_id,{headers}\n45,{cells}\n")
    assert (counted(study), study.period_hours, study.sample_features) == ({"45": 2000}, 24, ())


def test_years_are_chosen_among_columns_and_timestamps():
    assert counted(observe("link_id,AADT_2020,AADT_2022\n45,1000,2000\n", years=2020)) == {"45": 1000}
    stamped = "link_id,timestamp,flow\n45,2023-03-07 08:00,100\n45,2024-03-05 08:00,200\n"
    assert counted(observe(stamped, years=2023)) == {"45": 100}
    assert "0 of 2 rows" in errors(**tables(stamped), years=2020)
    assert "without a date" in errors(**tables("link_id,period,flow\n45,8,1\n"), years=2020)


@pytest.mark.parametrize(
    ("stem", "first", "slots"), [("V{:02}", 0, 96), ("Q{}", 1, 96), ("{}", 1, 48), ("b_{}", 0, 288)]
)
def test_numbered_spans_of_a_day(stem, first, slots):
    row = {stem.format(first + slot): 1 + slot * 24 // slots for slot in range(slots)}
    table = pd.DataFrame([{"link_id": "45", "date": "2024-03-12", **row, "Total": 1}])
    assert counted(observe(table, hours="7-8"), "period") == {("45", "7"): slots / 3, ("45", "8"): 9 * slots / 24}


@pytest.mark.parametrize(
    "text",
    [
        "node_id,period,NBL,NBT,EBR,WBU\n5,8,10,20,30,4\n",
        "INTID,period,NB Left,NB Thru,EB_RT,Westbound U-Turn,NB Peds,NB Total\n5,8,10,20,30,4,99,30\n",
        "junction,period,From South Left,From South Through,From West Right,From East U\n5,8,10,20,30,4\n",
        "node_id,period,nb_cars_l,nb_bus_l,nb_cars_t,eb_cars_r,wb_cars_u,nb_bike_l\n5,8,9,1,20,30,4,7\n",
        "lon,lat,period,NBL,NBT,EBR,WBU\n10.0001,50.0,8,10,20,30,4\n",
        "node_id,period,movement,count\n5,8,NBL,10\n5,8,NBT,20\n5,8,EBR,30\n5,8,WBU,4\n",
        "node_id,period,approach,turn,count\n5,8,NB,Left,10\n5,8,NB,Thru,20\n5,8,EB,Right,30\n5,8,WB,U-turn,4\n",
        "link_id,period,turn,count\n35,8,L,10\n35,8,T,20\n45,8,R,30\n25,8,U,4\n",
    ],
)
def test_turns_by_compass(text):
    assert counted(observe(text)) == {"35>54": 10, "35>51": 20, "45>53": 30, "25>52": 4}


def test_a_turn_that_the_junction_lacks():
    given = tables("node_id,period,NBL,NBT\n5,8,10,0\n")
    given["links"] = given["links"].query("link_id != '51'")
    assert counted(read(**given)) == {"35>54": 10}
    given["observations"]["NBT"] = 5
    assert "no one road for this approach and turn: row 0" in errors(**given)
    assert "missing columns" in errors(**tables("node_id,period,North Left,North Right\n5,8,1,2\n"))


@pytest.mark.parametrize(
    ("column", "east", "south"),
    [
        ("direction", 3, 5),
        ("dir_cd", "03", "05"),
        ("direction", "3 - East", "5 - South"),
        ("Dir", 90, 180),
        ("cardinal", "E", "S"),
        ("richtung", "Eastbound", "SOUTHBOUND"),
    ],
)
def test_directions_of_points(column, east, south):
    study = observe(f"lon,lat,{column},flow\n{WEST},{east},10\n{NORTH},{south},20\n")
    assert counted(study) == {"45": 10, "15": 20}


def test_directions_that_cannot_be_known():
    assert "look like codes" in errors(**tables(f"lon,lat,direction,flow\n{WEST},2,10\n{NORTH},3,20\n"))
    sides = observe(f"lon,lat,side_of_street,holiday,flow\n{WEST},North,N,10\n{NORTH},East,N,20\n")
    assert counted(sides) == {"45+54": 10, "15+51": 20} and "side_of_street holds compass words" in notices(sides)
    assert counted(observe(f"lon,lat,dir,dir_name,flow\n{WEST},1,EB,10\n{WEST},2,WB,20\n")) == {"45": 10, "54": 20}


def test_a_direction_against_the_link():
    alone = observe("link_id,direction,flow\n45,WB,10\n")
    assert counted(alone) == {"45": 10} and "opposite to that of its link on the map" in notices(alone)
    assert counted(observe("link_id,direction,flow\n45,WB,10\n45,EB,20\n")) == {"54": 10, "45": 20}
    assert "direction" not in notices(observe("link_id,direction,flow\n45,EB,10\n"))


@pytest.mark.parametrize(
    ("column", "motor", "other"),
    [
        ("mode", "Vehicle", "Bicycle"),
        ("counter_type", "Motor traffic", "Pedestrians"),
        ("what", "car", "cyclists"),
        ("type", "Tube", "Bike"),
    ],
)
def test_other_modes_are_left_out(column, motor, other):
    study = observe(f"link_id,{column},vol\n45,{motor},100\n45,{other},7\n15,{other},9\n")
    assert counted(study) == {"45": 100} and f"whose {column} is {other} are left out" in str(study.notices[0])


@pytest.mark.parametrize(
    ("column", "main", "managed"), [("lane_type", "ML", "HV"), ("kind", "General Purpose", "HOV 2+")]
)
def test_stations_of_kinds_of_lane_are_added(column, main, managed):
    rows = f"a,{WEST},EB,{main},100\nb,{WEST},EB,{managed},20\nc,{NORTH},SB,{managed},30\n"
    study = observe(f"station_id,lon,lat,direction,{column},flow\n{rows}")
    assert counted(study) == {"45": 120} and "managed (HOV) lane are left out" in notices(study)


@pytest.mark.parametrize(
    "cell", ["(50.0, 9.992)", "9.992 50.0", "[9.992, 50.0]", "POINT (9.992 50)", '{"coordinates": [9.992, 50.0]}']
)
def test_a_place_in_one_cell(cell):
    assert counted(observe(pd.DataFrame({"where": [cell], "direction": "EB", "flow": 10}))) == {"45": 10}


CLASSES = pd.DataFrame(
    {"link_id": "45", "period": [7, 8, 9], "cars": [500, 600, 400], "rigid": [30, 41, 22], "artic": [9, 20, 13]}
)
HEAVY = CLASSES.rigid + CLASSES.artic
SUMS = {("45", "7"): 539, ("45", "8"): 661, ("45", "9"): 435}


@pytest.mark.parametrize(
    "more",
    [
        {"all_hgv": HEAVY, "hgv_pct": 7.5},
        {"Heavy vehicles": HEAVY, "% heavy": 7.5, "Bicycles": 12},
        {"Total trucks": HEAVY, "Total": HEAVY + CLASSES.cars},
        {"trucks": HEAVY, "axle_factor": 0.9},
    ],
    ids=lambda more: next(iter(more)),
)
def test_subtotals_and_shares_are_not_added(more):
    wide = CLASSES.assign(**more)
    long = wide.drop(columns="axle_factor", errors="ignore").melt(["link_id", "period"], var_name="vehicle_class")
    for table in (wide, long.rename(columns={"value": "flow"})):
        study = observe(table)
        assert counted(study, "period") == SUMS and study.sample_features == ()


@pytest.mark.parametrize(
    ("text", "total"),
    [
        ("link_id,cars,su_trucks,cu_trucks,trucks\n45,500,9,3,12\n", 512),
        ("link_id,class1,class2,unclassified\n45,500,10,2\n", 512),
        ("link_id,cars,vans,trucks\n45,50,30,20\n15,100,60,40\n25,150,90,60\n", 100),
        ("link_id,lane,flow\n45,1,500\n45,2,12\n45,1+2,512\n", 512),
        ("link_id,lane,flow\n45,1,500\n45,2,12\n45,0,512\n15,1,40\n15,2,3\n15,0,43\n", 512),
        ("link_id,7:00,7:15,7:30,7:45,7:00-8:00\n45,1,2,3,4,10\n", 10),
        ("link_id,start_time,end_time,flow\n45,07:00,07:30,5\n45,07:30,08:00,6\n45,07:00,08:00,11\n", 11),
    ],
)
def test_each_vehicle_is_counted_once(text, total):
    assert counted(observe(text))["45"] == total


def test_modes_that_are_not_understood_are_named():
    assert "mode has the values V, B, and all are taken" in notices(observe("link_id,mode,flow\n45,V,9\n15,B,7\n"))


def test_every_part_is_required_unless_it_is_usually_next_to_nothing():
    for column in ("cars", "rigid"):
        study = observe(CLASSES.assign(**{column: CLASSES[column].mask(CLASSES.period == 8)}))
        assert list(counted(study, "period")) == [("45", "7"), ("45", "9")] and "has no count" in notices(study)
    assert counted(observe(CLASSES.assign(buses=[2, None, 1])), "period")["45", "8"] == 661
    assert counted(observe("link_id,cars,trucks\n45,500,40\n15,,30\n")) == {"45": 540}
    assert counted(observe("link_id,Lane 1,Lane 2,Lane 3\n45,1,2,3\n15,10,20,\n")) == {"45": 6, "15": 30}


@pytest.mark.parametrize(
    ("headers", "two_days", "one_day"),
    [
        ("duration_hours", "48", "24"),
        ("Duration", "48", "24"),
        ("days_counted", "2", "1"),
        ("count_duration", "2 days", "24 h"),
        ("start_time,end_time", "2024-03-12 10:00,2024-03-14 10:00", "2024-03-12 14:00,2024-03-13 14:00"),
        ("start,end", "2024-03-12 10:00,2024-03-14 10:00", "2024-03-12 14:00,2024-03-13 14:00"),
        ("start_date,end_date", "2024-03-12,2024-03-13", "2024-03-12,2024-03-12"),
    ],
)
def test_totals_are_divided_by_their_days(headers, two_days, one_day):
    text = f"link_id,{headers},total_volume\n45,{two_days},9000\n15,{one_day},3000\n"
    study = observe(text)
    assert (counted(study), study.period_hours, len(study.periods)) == ({"45": 4500, "15": 3000}, 24, 1)
    assert "48 h cover more than a period" in notices(study)
    assert counted(observe(text.replace("total_volume", "adt"))) == {"45": 9000, "15": 3000}


def test_durations_beside_shorter_counts():
    mixed = observe("link_id,period,duration_hours,flow\n45,8,1,500\n15,,48,9000\n")
    assert counted(mixed, "period") == {("45", "8"): 500, ("15", ""): 4500}
    survey = "link_id,timestamp,duration_hours,flow\n45,2024-03-12 08:00,48,500\n45,2024-03-12 09:00,48,400\n"
    assert counted(observe(survey), "period") == {("45", "8"): 500, ("45", "9"): 400}
    assert counted(observe("link_id,duration_hours,flow\n45,24,5000\n15,12,3000\n", period_hours=24)) == {"45": 5000}


@pytest.mark.parametrize(
    "stamps",
    [
        ["2025-11-02T01:00:00-05:00", "2025-11-02T01:00:00-06:00"],
        ["2025-11-02 01:00 CDT", "2025-11-02 01:00 CST"],
        ["2025-10-26 02:00", "2025-10-26 02:00"],
        pd.date_range("2025-10-26 00:00", periods=2, freq="h", tz="UTC").tz_convert("Europe/Berlin"),
    ],
    ids=["offsets", "letters", "bare", "zone"],
)
def test_the_hour_that_clocks_repeat(stamps):
    study = observe(pd.DataFrame({"link_id": "45", "timestamp": stamps, "flow": [40, 30]}))
    assert counted(study) == {"45": 35} and "clocks repeat" in notices(study)


def test_the_hour_that_clocks_repeat_as_a_date_and_an_hour():
    rows = pd.DataFrame({"link_id": "45", "date": "26/10/2025", "hour": 1, "flow": [40, 30]})
    assert counted(observe(rows)) == {"45": 35}
    assert "different counts" in errors(**tables(rows.assign(hour=8).to_csv(index=False)))


@pytest.mark.parametrize(("name", "is_feature"), [("air_quality", True), ("bike_lane", True), ("data_quality", False)])
def test_a_plain_table_keeps_features_that_only_sound_like_counting(name, is_feature):
    study = observe(pd.DataFrame({"link_id": ["45", "15"], "flow": [40, 30], name: [2, 7]}))
    assert (name in study.sample_features) == is_feature


def test_two_counts_of_any_other_hour_conflict():
    assert "different counts" in errors(
        **tables("link_id,timestamp,flow\n45,2025-10-25 02:00,4\n45,2025-10-25 02:00,3\n")
    )


@pytest.mark.parametrize(
    ("counts", "sites"),
    [
        ("station_id,flow\nA,10\nB,20\n", f"station_id,lon,lat,direction\nA,{WEST},EB\nB,{NORTH},SB\n"),
        ("Site,flow\n7,10\n8,20\n", "ID;link_id\n007;45\n008;15\n009;25\n"),
        ("zst,flow\n1,10\n2,20\n", "zst,from_node,to_node\n1,4,5\n2,1,5\n"),
        ("site_id,dir,flow\nA,EB,10\nB,SB,20\n", f"code,lon,lat\nA,{WEST}\nB,{NORTH}\n"),
        ("site_id,dir,flow\nA,EB,10\nA,SB,20\n", "site_id,dir,link_id\nA,SB,15\nA,EB,45\n"),
        ("timestamp,S1,S2\n2024-03-12 08:00,10,20\n", "sensor,link_id\nS1,45\nS2,15\n"),
        ("detector,flow\nd1,4\nd2,6\nd3,20\n", "detector,link_id,lane\nd1,45,1\nd2,45,2\nd3,15,1\n"),
    ],
)
def test_a_second_table_places_the_sensors(tmp_path, counts, sites):
    assert counted(read(write(tmp_path, counts=counts, metadata=sites))) == {"45": 10, "15": 20}


def test_a_layer_or_the_links_place_the_sensors(tmp_path):
    write(tmp_path, observations="site_id,dir,flow\nA,EB,10\nZ,EB,5\n")
    assert "missing columns" in errors(tmp_path)
    links = pd.read_csv(tmp_path / "link.csv")
    links.assign(count_station=links.link_id.map({45: "A"})).to_csv(tmp_path / "link.csv", index=False)
    assert counted(read(tmp_path)) == {"45": 10}
    layer = gpd.GeoDataFrame({"site_id": ["A"]}, geometry=gpd.points_from_xy([9.992], [50.0]), crs=4326)
    layer.to_crs(25832).to_file(tmp_path / "places.gpkg")
    study = read(tmp_path)
    assert (counted(study), study.crs) == ({"45": 10}, "EPSG:4326") and "does not place (Z)" in str(study.notices[0])


def test_one_table_places_the_sensors_of_several_files(tmp_path):
    files = {"may": "n,vol\nA,10\n", "june": "n,vol\nB,20\n", "stations": "site_id,link_id\nA,45\nB,15\n"}
    plan = "file may.csv = observations\nfile j*.csv = observations\nn = sensor_id\n"
    assert counted(read(write(tmp_path, plan=plan, **files))) == {"45": 10, "15": 20}


def test_a_sensor_in_two_places_is_refused(tmp_path):
    write(tmp_path, observations="site_id,flow\nA,10\n", stations="site_id,link_id\nA,45\nA,15\n")
    assert "stations.csv: a sensor has several rows that differ: line 3 ('A')" in errors(tmp_path)


def hours(link, flows):
    stamps = [f"2024-03-{day} {hour}:00" for day in (12, 13, 14) for hour in range(10, 16)]
    return pd.DataFrame({"link_id": link, "timestamp": stamps, "flow": flows})


def test_a_series_is_compared_with_itself():
    sound = [400 + 7 * number for number in range(18)]
    faulty = [hours("45", sound[:12] + [0] * 6), hours("15", sound[:12] + [377] * 6), hours("25", [3, 0, 0] * 6)]
    said = notices(observe(pd.concat(faulty)))
    assert "12 readings of faulty counters are left out" in said
    assert "link 15 (stuck from 2024-03-14), link 45 (zeros from 2024-03-14)." in said
    assert "faulty" not in notices(observe(hours("45", sound)))


def test_a_series_is_compared_with_its_opposite():
    def said(*flows):
        return notices(observe(pd.DataFrame({"link_id": ["45", "54", "15", "51"], "aadt": flows})))

    assert "exactly the same counts on 2 of 2 streets" in said(9000, 9000, 4001, 4001)
    assert "over 10 times the traffic of the other: 45 and 54." in said(9000, 80, 4000, 4100)
    assert "direction" not in said(9000, 9100, 4000, 4000) + said(4500, 4500, 2000.5, 2000.5)


@pytest.mark.parametrize("header", ["total", "Vehicles", "Total Volume", "AADT"])
def test_a_count_beside_a_speed(header):
    study = observe(f"link_id,{header},avg_speed\n45,600,30\n")
    assert counted(study) == {"45": 600} and study.observations.travel_time.notna().all() and not study.sample_features


def test_day_beside_evening_and_night_is_a_period():
    study = observe("link_id,period,flow\n45,day,900\n45,evening,300\n45,night,100\n", period_hours=8)
    assert study.periods == ("day", "evening", "night") and study.totals.empty and "sound" not in notices(study)
    assert observe("link_id,period,flow\n45,day,9000\n45,8,700\n").periods == ("8",)


def test_which_numbers_beside_counts_are_features():
    more = {"seasonal_factor": 1.1, "% Observed": 90, "interval_minutes": 60, "trucks": 9, "rain": 1, "crowding": 2}
    table = frame("link_id,period,flow\n45,8,500\n").assign(**more)
    study = observe(table)
    assert study.sample_features == ("rain", "crowding") and "features of route choice: rain, crowding" in notices(
        study
    )
    portal = table.rename(columns={"flow": "Total Volume"})
    assert observe(portal).sample_features == ("rain",) and "not used: seasonal_factor, crowding" in notices(
        observe(portal)
    )
    asked = frame("feature,coefficient\nseasonal_factor,0\n")
    assert observe(portal, utility=asked).sample_features == ("seasonal_factor", "rain")


def test_turns_named_by_the_side_that_they_come_from():
    headers = "s_appr_cars_l,s_appr_bus_l,s_appr_cars_t,w_appr_cars_r,s_appr_peds,w_appr_bike"
    study = observe(f"lon,lat,period,{headers}\n10.0001,50.0,8,9,1,20,30,7,5\n")
    assert counted(study) == {"35>54": 10, "35>51": 20, "45>53": 30}


def test_turns_that_are_not_understood_are_no_vehicle_classes():
    assert "missing columns" in errors(**tables(f"lon,lat,period,n_cars_l,n_cars_t,n_cars_r\n{WEST},8,10,20,30\n"))


@pytest.mark.parametrize(
    ("header", "east", "west"),
    [("direction", "From West", "from the east"), ("direction", "Channel 1 - EB", "Channel 2 - WB")],
)
def test_directions_among_other_words(header, east, west):
    study = observe(f"lon,lat,{header},period,count\n{WEST},{east},8,10\n{WEST},{west},8,20\n")
    assert counted(study) == {"45": 10, "54": 20}


@pytest.mark.parametrize(("header", "one", "other"), [("sens", "Est", "Sud"), ("approach", "From West", "From North")])
def test_compass_words_that_are_not_read_are_pointed_out(header, one, other):
    study = observe(f"lon,lat,{header},period,count\n{WEST},{one},8,10\n{NORTH},{other},8,20\n")
    assert f"{header} holds compass words" in notices(study)


def test_ids_that_begin_with_a_compass_letter_are_no_directions():
    study = observe(f"lon,lat,tag,period,count\n{WEST},E1,8,10\n{NORTH},S2,8,20\n")
    assert {frozenset(site.split("+")): flow for site, flow in counted(study).items()} == {
        frozenset({"45", "54"}): 10,
        frozenset({"15", "51"}): 20,
    }


def test_two_tables_spell_a_direction_differently(tmp_path):
    sites = f"site_id,lon,lat,direction\nA,{WEST},EB\nA,{WEST},W\n"
    counts = "site_id,direction,period,count\nA,Eastbound,8,10\nA,West,8,20\n"
    study = read(write(tmp_path, observations=counts, stations=sites))
    assert counted(study) == {"45": 10, "54": 20}


def test_a_type_of_count_that_lasts_several_days_is_pointed_out():
    study = observe("link_id,count_type,volume\n45,48-Hour,9000\n15,24-Hour,4000\n", period_hours=24)
    assert "longer than a day (48-Hour)" in notices(study)
    assert "longer than" not in notices(observe("link_id,count_type,aadt\n45,48-Hour,9000\n"))


def test_a_detector_that_is_stuck_at_a_few_vehicles():
    sound = [400 + 7 * number for number in range(12)]
    assert "6 readings of faulty counters are left out: link 45 (stuck" in notices(
        observe(hours("45", sound + [1] * 6))
    )
    assert "faulty" not in notices(observe(hours("45", [3, 2] * 6 + [1] * 6)))


@pytest.mark.parametrize("header", ["Avg mph", "speed_avg"])
def test_other_names_of_a_count_and_its_speed(header):
    given = tables(f"link_id,period,Total Carriageway Flow,{header}\n45,8,600,30\n")
    study = read(**given | {"links": given["links"].assign(length=0.5)}, length_unit="mile", speed_unit="mph")
    assert study.observations[["flow", "travel_time"]].to_numpy().tolist() == [[600, 1]]
