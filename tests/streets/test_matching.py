import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from maps import JUNCTION, degrees, matched, notices, points, read, read_map

import mate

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
