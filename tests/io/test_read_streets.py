"""Link and node tables as other tools write them: names, units, directions, access and capacity."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from village import FILES, errors, frame, notices, read, write

ROAD = "link_id,from_node_id,to_node_id,length,free_speed,lanes,capacity"
UNITS = {"length_unit": "mile", "speed_unit": "mph"}


def streets(**columns):
    """A chain of links from node 1, with these columns added or replaced."""
    size = len(next(iter(columns.values())))
    chain = {"link_id": list("abcdefgh")[:size], "from_node_id": range(1, size + 1), "to_node_id": range(2, size + 2)}
    table = pd.DataFrame(chain | {"length": 1.0, "free_speed": 30, "lanes": 1, "capacity": 800} | columns)
    return table.dropna(axis=1, how="all")


def ways(links, **options):
    found = read(links=links, **options).links
    return (found.link_id + found.from_node_id + found.to_node_id).tolist()


def kept(links, **options):
    return "".join(read(links=links, **options).links.link_id)


@pytest.mark.parametrize(
    ("column", "codes"),
    [
        ("oneway", ["yes", "no", "-1"]),
        ("One Way", ["1", "", "reverse"]),
        ("oneway", ["F", "B", "T"]),
        ("ONEWAY", ["FT", "", "TF"]),
        ("Dir", [1, 0, -1]),
        ("direction", ["AB", "both", "BA"]),
    ],
)
def test_direction_codes(column, codes):
    assert ways(streets(**{column: codes})) == ["a12", "b23", "b32", "c43"]


def test_other_columns_about_direction():
    assert ways(streets(two_way=["N", "Y"])) == ["a12", "b23", "b32"]
    assert ways(streets(oneway=[0, 0], directed=True)) == ["a12", "b23"]
    assert read(links=streets(direction=[90, 275])).link_features == ("direction",)
    assert "oneway is not understood" in notices(read(links=streets(oneway=["yes", "mornings"])))


def test_a_table_with_both_directions_is_not_doubled():
    links = frame(f"{ROAD},oneway\na,1,2,1,30,1,800,False\nb,2,1,1,30,1,800,False\nc,2,3,1,30,1,800,True\n")
    assert ways(links) == ["a12", "b21", "c23"]


def test_each_direction_takes_its_own_columns():
    sides = {"AB_Lanes": [3, 1, 2], "BA_Lanes": [2, 0, 1], "Speed AB": [60, 30, 30], "Speed BA": [20, 30, 15]}
    links = streets(**sides, Dir=[0, 0, -1], free_speed=None, lanes=None, geometry="LINESTRING (0 0, 1 1)")
    found = read(links=links).links
    assert ways(links) == ["a12", "a21", "b23", "c43"]
    assert found[["capacity", "free_flow_time"]].to_numpy().tolist() == [[2400, 1], [1600, 3], [800, 2], [800, 4]]
    assert found.geometry[3] == "LINESTRING (1 1, 0 0)"


def test_an_id_serves_two_directions_and_no_more():
    rows = f"{ROAD}\na,1,2,1,30,1,800\nb,2,3,1,30,1,800\na,2,1,1,30,2,800\n"
    study = read(links=frame(rows), observations=frame("link_id,from_node_id,to_node_id,period,flow\na,2,1,8,70\n"))
    assert study.observations.link.tolist() == [2]
    paths = frame("o_zone_id,d_zone_id,link_sequence\n2,1,a\n1,3,a;b\n")
    assert [path.tolist() for path in read(links=frame(rows), paths=paths).paths.links] == [[2], [0, 1]]
    assert "link_id is repeated" in errors(links=frame(rows + "a,1,2,1,30,1,800\n"))


def test_links_without_ids_are_named_by_their_ends():
    links = frame("A,B,free_flow_time\n1,2,1\n2,1,1\n1,2,3\n")
    assert read(links=links).links.link_id.tolist() == ["1-2", "2-1", "1-2#2"]


@pytest.mark.parametrize(
    "columns",
    [
        {"drive_access": [1, 0, 1]},
        {"motorcar": ["yes", "no", "destination"]},
        {"bus_only": [False, True, False], "rail_only": 0},
        {"allowed_uses": ["cwb", "wb", "c"]},
        {"modes": ["abp", "bp", "ta"]},
        {"TSysSet": ["B,C", None, "C"]},
        {"allowed_uses": ["auto", "hcv,pt", "auto,lcv,hcv"]},
        {"allowed_uses": ["bicycle;Auto", "bicycle;coach", "HOV3+"]},
        {"facility_type": ["Local", "Shared Use Path", "Trail Collector"]},
        {"highway": ["residential", "steps", "living_street"]},
        {"free_flow_time": [1, np.inf, 1]},
        {"lanes": [1, 0, np.nan]},
    ],
    ids=str,
)
def test_links_closed_to_cars(columns):
    assert kept(streets(**columns)) == "ac"
    assert "left out: row 1 ('b'" in notices(read(links=streets(**columns)))


def test_zero_lanes_mean_unknown_where_the_study_shows_it():
    assert kept(streets(lanes=[1, 0, 0], facility_type=["local", "local", "connector"])) == "abc"
    assert kept(streets(lanes=[1, 0, 1]), demand=frame("o_zone_id,d_zone_id,volume\n1,2,5\n")) == "ac"
    for tables in (
        {"demand": frame("o_zone_id,d_zone_id,volume\n1,2,5\n1,4,5\n"), "drop_unreachable": True},
        {"observations": frame("link_id,period,flow\nb,8,5\n")},
    ):
        study = read(links=streets(lanes=[1, 0, 1]), **tables)
        assert len(study.links) == 3 and "0 is taken as unknown" in notices(study) and "left out" not in notices(study)


def test_use_groups_are_resolved(tmp_path):
    link = streets(allowed_uses=["General Traffic", "active", "priority"]).to_csv(index=False)
    groups = 'use_group,uses\nGeneral Traffic,"light, truck"\nlight,"SOV,HOV2"\nactive,"walk,bike"\n'
    groups += 'priority,"bus,priority"\n'
    assert kept(None, source=write(tmp_path, link=link, use_group=groups, demand=None, observations=None)) == "a"


def test_types_match_by_whole_words():
    types = ["Freeway Connector Ramp", "CentroidConnector", "Zone Connectors", "non-connector", "Trampoline Arterial"]
    links = read(links=streets(facility_type=types, capacity=None)).links
    assert links.capacity.tolist() == [1500, np.inf, np.inf, 800, 800]
    nodes = frame("node_id,node_type\n1,Zone Centroid\n2,non-centroid\n3,not centroid\n")
    assert read(links=streets(lanes=[1, 1]), nodes=nodes).nodes.centroid.tolist() == [True, False, False]


def test_names_and_flags_for_connectors():
    assert read(links=streets(link_type=["centroid_connector", "primary"])).links.connector.tolist() == [True, False]
    assert read(links=streets(link_type=[1, 2])).links.facility_type.tolist() == ["", ""]
    assert read(links=streets(centroidconnect=[0, 1])).links.connector.tolist() == [False, True]


def test_a_cell_s_unit_comes_before_the_header_s_and_the_option():
    links = streets(**{"Speed Limit (km/h)": ["30 mph", "96.56064"]}, free_speed=None, length=["1.609344km", "2"])
    assert read(links=links, **UNITS).links.free_flow_time.tolist() == pytest.approx([2, 2])
    assert "not a number: row 0 ('30 furlongs')" in errors(links=streets(free_speed=["30 furlongs"]))
    study = read(links=streets(maxspeed=["20", "20", "signals"], free_speed=None), **UNITS)
    assert study.links.free_flow_time.tolist() == [3, 3, 2] and "taken as blank: row 2" in notices(study)


def test_a_row_of_units(tmp_path):
    link = f"{ROAD}\n,,,[m],m/s,,veh/h\na,1,2,600,10,1,800\nb,2,3,1200,10,1,800\nTotal,,,1800,,,\n"
    study = read(write(tmp_path, link=link, demand=None, observations=None))
    assert study.links.free_flow_time.tolist() == pytest.approx([1, 2])


def test_vdf_columns():
    vdf = {"VDF_fftt1": [5, 0], "VDF_cap1": [3000, 500], "VDF_alpha1": 0.8, "VDF_PHF1": 0.9}
    study = read(links=streets(**vdf, lanes=[2, 1], capacity=None))
    assert study.links[["free_flow_time", "capacity", "bpr_alpha"]].to_numpy().tolist() == [
        [5, 3000, 0.8],
        [2, 500, 0.8],
    ]
    assert study.link_features == ()


@pytest.mark.parametrize(
    ("given", "options", "expected", "said"),
    [
        ([1900, 3800, 5700], {}, [1900, 3800, 5700], "read as such"),
        ([1900, 3800, 5700], {"capacity_per": "lane"}, [1900, 7600, 17100], ""),
        ([600, 1200, 1800], {}, [600, 2400, 5400], "though it looks like the total"),
        ([600, 1200, 1800], {"capacity_per": "link"}, [600, 1200, 1800], ""),
        ([1700, 1900, 2000], {}, [1700, 3800, 6000], ""),
    ],
)
def test_capacity_of_a_lane_or_of_the_link(given, options, expected, said):
    study = read(links=streets(capacity=given, lanes=[1, 2, 3]), **UNITS, **options)
    assert study.links.capacity.tolist() == expected
    assert said in notices(study) and bool(said) == ("capacity" in notices(study))


def test_columns_that_are_no_features():
    links = streets(AADT_2022=[9000, 400], restricted_turn_nodes=[3, None], grade=[1, 2])
    study = read(links=links)
    assert study.link_features == ("grade",)
    assert "measurements are not used: aadt_2022" in notices(study) and "turn bans are not applied" in notices(study)


def test_a_feature_that_utility_names_keeps_its_name():
    links = streets(distance=[1, 2], free_flow_time=1, length=None)
    assert read(links=links).links.length.tolist() == [1, 2]
    assert read(links=links, utility=frame("feature,coefficient\ndistance,-1\n")).link_features == ("distance",)


@pytest.mark.parametrize(
    ("columns", "options", "said"),
    [
        ({"capacity": [1, 900]}, UNITS, "capacity looks like a placeholder: row 0"),
        ({"capacity": [900, 99999]}, UNITS, "capacity looks like a placeholder: row 1"),
        ({"free_flow_time": [0, 0]}, UNITS, "free_flow_time is zero on most roads"),
        ({"bpr_alpha": [0, 0]}, UNITS, "can never be congested"),
        ({"free_speed": [25, 35, 35, 45, 30]}, {"speed_unit": "km/h"}, "look like mph"),
        ({"free_speed": [50, 50, 80, 100, 30]}, UNITS, "look like km/h"),
        ({"free_speed": [13.89, 13.89, 8.33, 22.22, 27.78]}, UNITS, "look like m/s"),
        ({"free_speed": [50, 70]}, {"length_unit": "km"}, "speeds are taken as km/h"),
    ],
)
def test_unlikely_links(columns, options, said):
    assert said in notices(read(links=streets(**columns), **options))


@pytest.mark.parametrize(("speeds", "unit"), [([25, 35, 30, 55, 70], "mph"), ([30, 50, 50, 80, 110], "km/h")])
def test_usual_speed_limits_raise_no_doubt(speeds, unit):
    assert "speed" not in notices(read(links=streets(free_speed=speeds), speed_unit=unit))


def layer(**columns):
    return gpd.GeoDataFrame(streets(**columns), geometry=[shapely.LineString([(5e5, 4e6), (501600, 4e6)])], crs=32617)


def test_a_saved_qgis_style_is_no_second_layer(tmp_path):
    import pyogrio

    layer(lanes=[2]).to_file(tmp_path / "link.gpkg", layer="roads 2024")
    pyogrio.write_dataframe(pd.DataFrame({"styleQML": ["<qgis/>"]}), tmp_path / "link.gpkg", layer="layer_styles")
    assert read(tmp_path).links.capacity.tolist() == [1600]


@pytest.mark.filterwarnings("ignore:Column names longer", "ignore:Normalized/laundered")
def test_the_code_page_of_a_shapefile(tmp_path):
    layer(link_id=["Łódź"]).to_file(tmp_path / "link.shp", encoding="cp1250")
    assert read(tmp_path, encoding="cp1251").links.link_id[0] == "Łódź"
    (tmp_path / "link.cpg").unlink()
    assert read(tmp_path, encoding="cp1250").links.link_id[0] == "Łódź"
    assert "no .cpg file" in notices(read(tmp_path))


@pytest.mark.filterwarnings("ignore:.*leading apostrophe")
def test_ids_that_were_written_with_a_guard_read_back(tmp_path):
    from mate.export.formats import write_csv

    ids = ["=A1", "+4 1", "'@x", "'t Zand", "-7#1"]
    write_csv(write(tmp_path, demand=None, observations=None, node=None) / "link.csv", streets(link_id=ids))
    assert "'=A1" in (tmp_path / "link.csv").read_text() != FILES["link"]
    assert read(tmp_path).links.link_id.tolist() == ids
