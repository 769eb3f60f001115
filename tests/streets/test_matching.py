import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from maps import JUNCTION, degrees, matched, notices, points, read, read_map

import mate
from mate.streets.matching import name_keys, resemble

A1, LANE = ["1_1f", "2_2f"], ["4_1b", "4_1f"]


def match(folder, *places, **columns):
    return matched(read_map(folder, JUNCTION, observations=points(*places, **columns)))


def test_a_point_with_no_direction_counts_both_directions_or_carriageways(tmp_path):
    study = read_map(tmp_path, JUNCTION, observations=points((250, 3), (503, 200), aadt=[30_000, 4000]))
    assert matched(study) == {"P1": A1, "P2": ["3_4b", "3_4f"]}
    assert study.totals.flow.tolist() == [30_000, 4000] and study.observations.empty and study.period_hours == 24
    assert study.matches.distance.tolist() == pytest.approx([3] * 4, abs=0.1)


def test_name_number_and_class_outweigh_a_few_metres(tmp_path):
    assert match(tmp_path, (250, -17)) == {"P1": LANE}
    assert match(tmp_path, (250, -17), road_name="A 1") == {"P1": A1}
    assert match(tmp_path, (250, -15), road_type="Major") == {"P1": A1}
    assert match(tmp_path, (250, -7), street="MILL LN") == {"P1": LANE}
    assert match(tmp_path, (850, -12), road="A1") == {"P1": ["1_3f", "2_1f"]}


@pytest.mark.parametrize("direction", [{"direction": ["EB", "west"]}, {"bearing": [80, 275]}, {"dir": ["100", "260"]}])
def test_a_direction_chooses_the_carriageway_even_if_the_other_is_nearer(tmp_path, direction):
    assert match(tmp_path, (250, 14), (250, 6), **direction) == {"P1": ["1_1f"], "P2": ["2_2f"]}


def test_a_doubtful_or_distant_point_is_reported_and_not_used(tmp_path):
    study = read_map(tmp_path, JUNCTION, observations=points((250, 3), (250, -12), (250, 200)))
    assert matched(study) == {"P1": A1, "P2": [], "P3": []} and len(study.totals) == 1
    assert "(doubtful): P2" in notices(study) and "(too far): P3" in notices(study)
    assert "180 m away" in study.matches.reason.iloc[-1]


def test_corrected_matches_are_given_back(tmp_path):
    counts = points((250, 3), (250, -12), (503, 200))
    counts.to_csv(tmp_path / "traffic_census.csv", index=False)
    matches = read_map(tmp_path, JUNCTION).matches
    corrected = [
        matches[matches.sensor_id == "P1"],
        pd.DataFrame({"sensor_id": ["P2", "P2", "P3"], "link_id": [*LANE, ""]}),
    ]
    pd.concat(corrected).to_csv(tmp_path / "matches.csv", index=False)
    assert matched(read(tmp_path)) == {"P1": A1, "P2": LANE, "P3": []}
    with pytest.raises(mate.MateError, match="link_id is not a road of the study: row 0 .'9_9f'"):
        read(tmp_path, observations=counts, matches=pd.DataFrame({"sensor_id": ["P1"], "link_id": "9_9f"}))


@pytest.mark.parametrize("name", ["sites.gpkg", "sites.shp", "sites.xlsx", "sites.csv"])
def test_points_in_any_file_and_coordinate_system(tmp_path, name):
    table = points((250, 3))
    layer = gpd.GeoDataFrame(table[["sensor_id", "aadt"]], geometry=gpd.points_from_xy(table.longitude, table.latitude))
    layer, options = layer.set_crs(4326).to_crs(32627), {}
    if name.endswith("xlsx"):
        table.to_excel(tmp_path / name, index=False)
    elif name.endswith("csv"):
        layer.assign(easting=layer.geometry.x, northing=layer.geometry.y).drop(columns="geometry").to_csv(
            tmp_path / name
        )
        with pytest.raises(mate.MateError, match="coordinate system is unknown. Set points_crs"):
            read_map(tmp_path, JUNCTION)
        options = {"points_crs": 32627}
    else:
        layer.to_file(tmp_path / name)
    study = read_map(tmp_path, JUNCTION, **options)
    assert matched(study) == {"P1": A1} and study.crs == "EPSG:4326"


def test_corrections_survive_a_spreadsheet_and_place_a_point_without_coordinates(tmp_path):
    counts = points((250, 3), (250, 3), (np.nan, np.nan), sensor_id=["001", "001", "002"], direction=["EB", "WB", None])
    given = pd.DataFrame({"sensor_id": [1, 2, 1], "direction": ["E", "both", "N"], "link_id": ["4_1f", "3_4f", "3_4f"]})
    assert "(no valid coordinates): 002" in notices(read_map(tmp_path, JUNCTION, observations=counts))
    study = read(tmp_path, observations=counts, matches=given)
    assert matched(study) == {"001": ["2_2f", "4_1f"], "002": ["3_4f"]}
    assert "no count point has their sensor_id and direction: row 2" in notices(study)


def test_the_shapes_in_which_agencies_publish_points(tmp_path):
    def flows(table):
        study = read_map(tmp_path, JUNCTION, observations=table)
        return sorted([*study.observations.flow, *study.totals.flow])

    place = points((250, 3), (503, 200)).drop(columns=["sensor_id", "aadt"])
    quarters = place.iloc[[0] * 4].assign(id=range(4), time=["8:00", "8:15", "8:30", "8:45"], flow=[101, 102, 103, 104])
    assert flows(quarters) == [410]
    assert flows(place.assign(aadt_eb=[10, None], aadt_wb=[20, None], aadt_nb=[None, 30], aadt_sb=[None, 40])) == [
        10,
        20,
        30,
        40,
    ]
    assert flows(place.assign(aadt=[9000, 4000], **{"07:00": [700, None], "08:00": [800, None]})) == [
        700,
        800,
        4000,
        9000,
    ]
    dated = place.iloc[[0, 0]].assign(year=[2003, 2023], date=["2003-05-01", "2023-05-01"], aadt=[1000, 5000])
    assert flows(dated) == [5000]
    assert "years 2003, 2023 are pooled" in notices(read(tmp_path, observations=dated.drop(columns="year")))
    line = shapely.LineString(np.transpose(degrees([500, 500], [20, 300])))
    assert flows(gpd.GeoDataFrame({"aadt": [5000]}, geometry=[line], crs=4326)) == [5000]


def test_points_off_the_map_are_refused_with_the_cause(tmp_path):
    table = points((250, 3), (503, 200))
    with pytest.raises(mate.MateError, match="latitude and longitude .* look swapped"):
        read_map(tmp_path, JUNCTION, observations=table.assign(longitude=table.latitude, latitude=table.longitude))
    with pytest.raises(mate.MateError, match="nearest is 40 km away, as if in another town"):
        read_map(tmp_path, JUNCTION, observations=points((250, 40_300)))


def test_the_latest_counted_year_is_used_and_other_columns_are_no_features(tmp_path):
    table = points(*[(250, 3)] * 3, (503, 200), sensor_id=["a", "a", "a", "b"], year=[2017, 2018, 2019, 2015])
    table = table.drop(columns="aadt").assign(
        all_motor_vehicles=[100, 200, 300, 400], cars_and_taxis=[90, 180, 270, 360]
    )
    table.assign(estimation_method=["Counted", "Counted", "Estimated", "Counted"]).to_csv(
        tmp_path / "aadf.csv", index=False
    )
    study = read_map(tmp_path, JUNCTION)
    assert study.totals.flow.tolist() == [200, 400] and study.period_hours == 24 and not study.sample_features
    assert read(tmp_path, years="2010-2017").totals.flow.tolist() == [100, 400]
    assert "1 rows are estimates" in notices(study) and "2018 (1), 2015 (1). 1 rows of earlier" in notices(study)


def test_points_on_a_network_of_tables():
    nodes = points((0, 0), (400, 0), (400, 300))[["longitude", "latitude"]].assign(node_id=[*"abc"])
    links = pd.DataFrame({"link_id": ["x", "y"], "from_node_id": [*"ab"], "to_node_id": [*"bc"], "directed": False})
    counts = points((200, 5), (200, 5), (404, 100), direction=["WB", "EB", None], speed=[None, None, 20])
    study = read(
        links=links, nodes=nodes, observations=counts.drop(columns="aadt").assign(flow=[100, 200, 500]), crs=4326
    )
    rows = study.observations.join(study.links, on="link")
    assert rows.dropna(subset="flow").set_index("from_node_id").flow.to_dict() == {"a": 200, "b": 100}
    assert rows.dropna(subset="travel_time").link_id.tolist() == ["y", "y"]
    assert [list(links) for links in study.totals.links] == [[2, 3]]


# A motorway, a lane that bridges it, an unnamed main road, and a small street that stops 70 m short of that.
BRIDGE = [
    ([(0, 0), (1000, 0)], {"highway": "motorway", "ref": "M1"}),
    ([(1000, 20), (0, 20)], {"highway": "motorway", "ref": "M1"}),
    ([(500, -300), (500, 300)], {"name": "Mill Lane"}),
    ([(0, 20), (0, 0), (0, -300), (500, -300), (1000, -300), (1000, 0), (1000, 20)], {"highway": "primary"}),
    ([(500, 300), (200, -230)], {"name": "North Acacia Avenue"}),
]
M1 = ["1_1f", "2_1f"]


def on_bridge(folder, *places, **columns):
    return read_map(folder, BRIDGE, observations=points((100, 2), *places, **columns))


@pytest.mark.parametrize("name", ["Orchard Close", "Acacia Ave"])
def test_a_named_street_s_count_is_not_put_on_a_road_without_that_name(tmp_path, name):
    study = on_bridge(tmp_path, (200, -299), road_name=["M1", name])
    assert matched(study) == {"P1": M1, "P2": []}
    assert "does not have its name" in study.matches.reason.iloc[-1] and study.matches.confidence.iloc[-1] < 0.6


@pytest.mark.parametrize(
    ("one", "other", "expected"),
    [
        ("N Main St", "Main Street", True),
        ("Main St north of Oak Ave", "Main Street", True),
        ("SR-60", "TN 60", True),
        ("A58", "A58(M)", True),
        ("Kirkstal Road", "Kirkstall Rd", True),
        ("W 5th St", "5th Street", True),
        ("5th Street", "15th Street", False),
        ("5th Street", "5th Avenue", False),
        ("A6", "A61", False),
        ("Mill Lane", "Mill Road", False),
        ("Mill Road", "Hill Road", False),
        ("North Street", "Main Street", False),
        ("North Street", "South Street", False),
    ],
)
def test_names_that_are_written_another_way(one, other, expected):
    assert resemble(*name_keys(one), *name_keys(other)) == expected


def test_the_names_of_sites_cast_no_doubt(tmp_path):
    study = on_bridge(tmp_path, (200, -299), name=["Western counter", "By the school"])
    assert all(matched(study).values()) and "other names are ignored" in notices(study)


def test_a_point_at_a_bridge_over_a_motorway_needs_more_than_distance(tmp_path):
    assert matched(on_bridge(tmp_path, (525, 0)))["P2"] == []
    assert 0.6 < on_bridge(tmp_path, (500, -30)).matches.confidence.iloc[-1] < 0.9
    for columns in ({"road": "M1"}, {"road_type": "Major"}):
        study = on_bridge(tmp_path, (525, 0), **columns)
        assert matched(study)["P2"] == M1 and study.matches.confidence.min() > 0.9
    assert matched(on_bridge(tmp_path, (525, 0), direction="EB"))["P2"] == ["1_1f"]


def test_a_count_unlike_its_road_is_flagged_and_changes_no_match(tmp_path):
    usual = on_bridge(tmp_path, (500, 200), aadt=[80_000, 3000])
    swapped = on_bridge(tmp_path, (500, 200), aadt=[3000, 80_000])
    pd.testing.assert_frame_equal(usual.matches.drop(columns="row_mean"), swapped.matches.drop(columns="row_mean"))
    assert swapped.totals.flow.tolist() == [3000, 80_000] and "far from the usual" not in notices(usual)
    assert "P1 (about 1,500 a day each way on motorway" in notices(swapped)
    assert "P2 (about 40,000 a day each way on residential" in notices(swapped)
    hourly = points((100, 2)).drop(columns="aadt").assign(flow=200)
    assert "far from the usual" in notices(read(tmp_path, observations=hourly.assign(period=8)))
    assert "far from the usual" not in notices(read(tmp_path, observations=hourly.assign(period=3)))


def test_a_two_way_total_on_a_road_with_no_route_is_reported():
    links = pd.DataFrame({"link_id": [*"xy"], "from_node_id": [1, 3], "to_node_id": [2, 4], "free_flow_time": 1})
    demand = pd.DataFrame({"o_zone_id": [1, 2], "d_zone_id": [2, 1], "volume": 50})
    counts = pd.DataFrame({"link_id": [*"xy"], "direction": "both", "flow": 100})
    study = read(links=links.assign(directed=False), demand=demand, observations=counts)
    assert "no path uses the counted links y." in notices(study)
