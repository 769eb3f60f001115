"""Names, values and files that only look like another tool's: a study that is sound as written stays as it is."""

import pandas as pd
import pyarrow as pa
import pytest
from village import FILES, assert_same, errors, frame, notices, read, write

LINKS = frame(
    "link_id,from_node_id,to_node_id,length,free_speed,lanes,capacity\n"
    "a,1,2,1,30,2,900\nb,2,1,1,30,2,900\nc,2,3,1,30,2,900\n"
)
TRIPS = frame("o_zone_id,d_zone_id,trips\n1,3,500\n")
COUNTS = frame("link_id,period,volume\na,8,210\nb,8,220\nc,8,230\n")


def study(**changes):
    return read(**{"links": LINKS, "demand": TRIPS, "observations": COUNTS} | changes)


@pytest.mark.parametrize(
    "changes",
    [
        {"demand": TRIPS.assign(volume_2040=900)},
        {"observations": COUNTS.assign(flow_2019=900)},
        {"observations": COUNTS.assign(timestamp_utc="2024-03-12 15:00")},
        {"observations": COUNTS.assign(direction=["AB", "BA", "reverse"])},
        {"observations": COUNTS.assign(direction=["A", "B", "A"])},
        {"observations": COUNTS.assign(interval_minutes=15)},
        {"observations": COUNTS.assign(remarks="")},
        {"observations": COUNTS.assign(from_node="Elm St", to_node="Oak St")},
        {"observations": COUNTS.convert_dtypes(dtype_backend="pyarrow").assign(photo=b"\xff")},
        {"links": LINKS.assign(oneway=None)},
        {"links": LINKS.assign(access="No", allowed_uses="auto")},
        {"links": LINKS.assign(allowed_uses=["auto", "auto,lcv,hcv", "auto,pt"])},
        {"nodes": pd.DataFrame({"node_id": [1, 2, 3], "taz_id": [10, 11, 12]})},
    ],
    ids=lambda changes: next(iter(changes.values())).columns[-1],
)
@pytest.mark.slow
def test_a_column_that_changes_nothing(changes):
    assert_same(study(**changes), study())


@pytest.mark.parametrize("kind", ["Urban Corridor", "Road with bike lane", "Bike Boulevard", "Oak Trail"])
def test_roads_whose_type_has_a_footpath_s_word(kind):
    assert len(read(links=LINKS.assign(facility_type=kind)).links) == 3


def test_words_that_are_joined_or_qualified():
    links = read(
        links=LINKS.assign(facility_type=["ZONECONNECTOR", "minorarterial", "Connector Road"], capacity=0)
    ).links
    assert links.capacity.tolist() == [float("inf"), 1600, 1600] and links.free_flow_time[1] == 60 / 30
    nodes = frame("node_id,node_type,is_centroid\n1,tazcentroid,-1\n2,,-1\n3,,1\n")
    assert study(nodes=nodes).nodes.centroid.tolist() == [True, False, True]


def test_true_values_that_resemble_codes_or_ends():
    peak = frame("link_id,period,flow\na,3,12\na,5,80\na,8,255\nc,8,999\n")
    assert study(observations=peak).observations.flow.tolist() == [12, 80, 255, 999]
    halves = frame("link_id,timestamp,flow\na,07:30,5\na,08:00,6\n")
    assert study(observations=halves, period_hours=0.5).periods == ("7:30", "8")
    named = frame("link_id,period,flow\na,6,5\na,12,6\na,24,7\n")
    assert study(observations=named).periods == ("6", "12", "24")
    assert study(observations=frame("link_id,period,flow\na,am,5\na,total,60\n")).periods == ("am", "total")


def test_an_inference_that_leads_to_an_error_is_given_up():
    links = LINKS.assign(oneway=[1, 1, 0])  # which would leave the count on c without a direction
    found = study(links=links)
    assert len(found.links) == 3 and "by oneway, the study's own trips, paths or counts would have" in notices(found)
    assert "ambiguous" in errors(links=links, demand=TRIPS, observations=COUNTS, infer=True)


@pytest.mark.parametrize("closure", [{"drive_access": [1, 1, 0]}, {"facility_type": ["local", "local", "footway"]}])
@pytest.mark.parametrize(
    "need",
    [
        {"demand": TRIPS, "drop_unreachable": True},
        {"demand": TRIPS, "paths": frame("o_zone_id,d_zone_id,link_sequence\n1,3,a;c\n")},
        {"observations": frame("from_node_id,via_node_id,to_node_id,flow\n1,2,3,50\n")},
    ],
    ids=["every trip", "a path", "a turn"],
)
def test_a_closure_gives_way_to_whatever_it_would_make_an_error(closure, need):
    found = read(links=LINKS.assign(**closure), **need)
    assert len(found.links) == 3 and "so it closes and turns no link" in notices(found)


@pytest.mark.parametrize(
    "changes",
    [
        {"links": LINKS.assign(modes="bus")},
        {"links": LINKS.assign(drive_access=[1, 1, 0])},
        {"links": LINKS.assign(dir=-1)},
        {"nodes": pd.DataFrame({"node_id": [1, 2, 3], "is_centroid": 1})},
        {"observations": COUNTS.assign(count_date="01/02/2024")},
        {"observations": COUNTS.assign(avg_speed="1x")},
        {"observations": COUNTS.assign(duration_hours=48)},
        {"observations": COUNTS.assign(lane_type="HOV")},
        {"observations": COUNTS.assign(from_link="x", to_link="y")},
    ],
    ids=lambda changes: next(iter(changes.values())).columns[-1],
)
def test_a_guess_that_the_study_contradicts_gives_way_with_a_notice(changes):
    found, plain = study(**changes), study()
    assert_same(found, plain)
    assert set(found.notices) - set(plain.notices)


@pytest.mark.parametrize(
    ("name", "text", "said"),
    [
        ("movement.csv", "ib_link_id,ob_link_id,banned\n007,12,1\n007,Café,1\n", "so none is applied"),
        ("movement.csv", "a,b\n1,2\n", "lacks the columns"),
        ("counts.csv", "lon,lat,flow\n10,50,1\n", "none of its places is on the map"),
        ("observations.xls", "rubbish", "may hold observations"),
    ],
)
def test_a_file_of_another_tool_or_place_gives_way(tmp_path, name, text, said):
    (write(tmp_path, observations=None) / name).write_text(text, "utf-8")
    found = read(tmp_path)
    assert said in notices(found) and found.bans.empty and found.observations.empty


def test_without_inference_columns_are_features_and_values_are_as_written():
    links = LINKS.assign(oneway=0, lanes=[3, 2, 0], capacity=[5400, 3600, 1800], vdf_toll=1, aadt=9)
    found = study(links=links, observations=COUNTS.assign(lane=1, is_valid=0), infer=False)
    assert (found.link_features, found.sample_features) == (("oneway", "vdf_toll", "aadt"), ("lane", "is_valid"))
    assert found.links.capacity.tolist() == [16200, 7200, 1800] and len(found.observations) == 3


def test_a_column_that_utility_names_is_a_feature_even_if_it_is_applied():
    found = study(links=LINKS.assign(oneway=1), utility=frame("feature,coefficient\noneway,-1\n"))
    assert found.link_features == ("oneway",)


def test_other_files_never_stop_a_study(tmp_path):
    others = {"streets": '"Street name"\n"Elm St"\n', "survey": "Date,Count,Date,Count\n1,2,3,4\n", "empty": ""}
    folder = write(tmp_path / "untidy", observations=None, counts="link_id,flow\nX1,5\n", **others)
    pd.DataFrame({"zone": [1], "shape": [b"\xff\x01"]}).to_parquet(folder / "zones.parquet")
    for name in ("config.ods", "node.dbf", "old.xlsx", "map.gpkg", "other.tntp"):
        (folder / name).write_text("<TOTAL OD FLOW> 5\nOrigin 9\n")
    assert_same(read(folder), read(write(tmp_path / "tidy", observations=None)))


def test_arrow_timestamps():
    stamps = pd.array([pd.Timestamp("2024-03-12 08:00")], pd.ArrowDtype(pa.timestamp("s")))
    assert study(observations=COUNTS[:1].drop(columns="period").assign(timestamp=stamps)).periods == ("8",)


def test_a_stopped_check_calls_no_column_unused(tmp_path, capsys):
    from mate.__main__ import main

    assert main(["check", str(write(tmp_path, node=FILES["node"].replace("node_id", "what")))]) == 2
    assert "not used" not in capsys.readouterr().out
