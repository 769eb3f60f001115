"""Layers of road centrelines with no node ids. They are drawn in metres."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from village import assert_same, errors, notices, read

UTM, WEST, SOUTH = 32617, 500_000, 4_000_000
MILE = 1609.344
CROSS = ["0 0, 100 0", "100 0, 200 0", "100 -100, 100 0", "100 0, 100 100"]
TOWN = ["0 0, 300 0, 900 0", "0 300, 300 300, 900 300", "300 -200, 300 0, 300 300, 300 500", "600 0.2, 600 299.9"]


def layer(*lines, **columns):
    drawn = shapely.from_wkt([line if "(" in line else f"LINESTRING ({line})" for line in lines])
    return gpd.GeoDataFrame(columns, geometry=gpd.GeoSeries(drawn, crs=UTM).translate(WEST, SOUTH))


def size(*lines, **columns):
    """Nodes, and streets between them."""
    study = read(links=layer(*lines, **columns))
    return len(study.nodes), study.links.link_id.nunique()


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        pytest.param(["0 0, 100 0", "100.05 0.03, 200 0"], (3, 2), id="ends that miss"),
        pytest.param(["0 0, 200 0", "100 0.3, 100 100"], (4, 3), id="an end short of a middle"),
        pytest.param(["0 0, 200 0", "100 -0.3, 100 100"], (4, 3), id="an end beyond a middle"),
        pytest.param(["0 0, 200 0", "100 0, 100 100", "100.2 0, 100 -100"], (5, 4), id="ends on both sides"),
        pytest.param(["0 0, 200 0", "100 -100, 100 100"], (4, 2), id="a bridge"),
        pytest.param(["0 0, 100 0, 200 0", "100 -100, 100 0, 100 100"], (5, 4), id="a shared vertex"),
        pytest.param(["MULTILINESTRING ((100 0, 200 0), (0 0, 100 0))"], (2, 1), id="parts that join"),
        pytest.param(["MULTILINESTRING ((0 0, 100 0), (150 0, 200 0))"], (4, 2), id="parts with a gap"),
        pytest.param(["0 0, 100 0", "100 0, 200 0, 200 50, 100 0"], (4, 4), id="a loop"),
        pytest.param(["0 0, 100 0, 200 0, 200 50, 100 0"], (4, 4), id="a line that ends on itself"),
        pytest.param(["0 0, 100 0", "100 0, 50 50, 0 0"], (4, 4), id="a crescent"),
        pytest.param(["0 0, 100 0", "100 0, 100.3 0", "100.3 0, 200 0"], (3, 2), id="a sliver"),
        pytest.param(["0 0, 50 9, 100 0"] * 2, (2, 1), id="a copy"),
        pytest.param(["0 0 5, 100 0 9", "100 0 0, 200 0 0"], (3, 2), id="heights that disagree"),
        pytest.param(["0 0 0, 100 0 0, 200 0 0", "100 -99 7, 100 0 7, 100 99 7"], (4, 2), id="a bridge by its height"),
    ],
)
def test_where_lines_meet(lines, expected):
    assert size(*lines) == expected
    assert len(read(links=layer(*lines)).links) == 2 * expected[1]


def test_a_bridge_that_is_split_where_it_crosses():
    assert size(*CROSS) == (5, 4)
    assert size(*CROSS, F_ZLEV=[0, 0, 0, 1], T_ZLEV=[0, 0, 1, 0]) == (6, 4)
    assert size(*CROSS, bridge=["no", None, "yes", "yes"]) == (6, 4)
    assert size(*CROSS, road_class=["Interstate", "Interstate", "Local", "Local"]) == (6, 4)
    assert size(*CROSS, bridge=["no", "no", "no", "yes"]) == (5, 4)
    assert size(*CROSS, road_class=["Interstate", "Arterial", "Local", "Local"]) == (5, 4)


def test_a_path_neither_cuts_nor_displaces_a_road():
    kinds = ["footway", "residential", "footway"]
    study = read(links=layer("0 0, 200 0", "0 0, 200 0", "100 0, 100 50", id=[*"abc"], road_class=kinds))
    assert study.links.link_id.tolist() == ["b", "b"]


def test_what_was_chosen_or_looks_wrong_is_said():
    said = notices(read(links=layer("0 0, 200 0", "100 -100, 100 100", "50 3, 50 90", "POINT (1 1)", id=[*"abcd"])))
    assert "nodes are built" in said and "no column marks one-way roads" in said
    assert "do not meet: row 0 ('a'), row 1 ('b')" in said
    assert "within 5 m of a road that they do not meet: row 2" in said
    assert "no line are left out: row 3" in said and "fall into 3 parts" in said


def test_one_way_flags_follow_the_drawing():
    study = read(links=layer("0 0, 100 0", "100 0, 200 0", "200 0, 300 0", id=[*"abc"], ONEWAY=["FT", "TF", None]))
    x = study.nodes.set_index("node_id").x_coord - WEST
    ways = zip(study.links.link_id, x[study.links.from_node_id], x[study.links.to_node_id], strict=True)
    assert list(ways) == [("a", 0, 100), ("b", 200, 100), ("c", 200, 300), ("c", 300, 200)]
    assert len(read(links=layer("0 0, 50 9, 100 0", "100 0, 50 9, 0 0", "100 0, 200 0")).links) == 4


def test_the_pieces_of_a_line_share_its_quantities_and_the_middle_one_keeps_its_id():
    columns = {"id": [*"ab"], "length_km": [2, 1], "free_flow_time": ["4 min", "60 s"], "ZIP": [37311, 37312]}
    study = read(links=layer("0 0, 400 0", "100 0, 100 50", oneway="yes", **columns))
    assert study.links.link_id.tolist() == ["a#2", "a", "b"] and not study.link_features
    assert study.links.free_flow_time.tolist() == pytest.approx([1, 3, 1])
    assert (study.links.length * MILE).tolist() == pytest.approx([500, 1500, 1000])


@pytest.mark.parametrize("crs", [UTM, 4326, 3857, 2264])
def test_metres_degrees_feet_and_a_web_map_give_one_network(crs):
    links = read(links=layer(*TOWN, length=[1234.0] * 4).to_crs(crs)).links
    assert links.link_id.nunique() == 10
    assert links.length.sum() * MILE == pytest.approx(2 * 2800, rel=0.002)


def test_ids_do_not_depend_on_the_order_of_rows():
    roads = layer(*TOWN, "900 0.1, 950 150, 900.1 300", "900 300, 900 0", TOWN[0], lanes=range(1, 8))
    study = read(links=roads)
    shuffled = read(links=roads.iloc[::-1])
    pd.testing.assert_frame_equal(study.nodes, shuffled.nodes)
    pd.testing.assert_frame_equal(
        *(one.links.sort_values(["link_id", "from_node_id"], ignore_index=True) for one in (study, shuffled))
    )


@pytest.mark.parametrize("name", ["roads.gpkg", "Street_Centerlines.shp", "centrelines.geojson", "streets.csv"])
def test_a_layer_and_count_points_are_a_study(tmp_path, name):
    roads = layer(*TOWN, ST_NAME=["High St", "Low St", "Mill Ln", None], type=["arterial"] * 2 + ["local"] * 2)
    roads = roads.to_crs(4326)
    if name.endswith("csv"):
        roads.to_wkt(rounding_precision=-1).to_csv(tmp_path / name, index=False)
    else:
        roads.to_file(tmp_path / name)
    sites = layer("POINT (450 4)", "POINT (450 296)", site_id=[1, 2], aadt=[9000, 4000], road=["HIGH STREET", None])
    sites.to_file(tmp_path / "survey.gpkg")
    study = read(tmp_path)
    assert study.guessed_trips and study.totals.flow.tolist() == [9000, 4000]
    assert "of its name" in study.matches.reason[0]
    assert_same(study, read(links=roads, observations=sites))


def test_given_nodes_keep_their_ids_and_zones():
    nodes = pd.DataFrame({"node_id": [1, 2], "x_coord": [WEST, WEST + 900.2], "y_coord": SOUTH, "zone_id": [*"AB"]})
    demand = pd.DataFrame({"o_zone_id": ["A"], "d_zone_id": "B", "volume": 50})
    study = read(links=layer(*TOWN), nodes=nodes, demand=demand)
    assert len(study.nodes) == 10 and study.demand.volume.tolist() == [50]


def test_people_at_given_nodes_make_trips_beside_built_nodes():
    nodes = pd.DataFrame({"node_id": [1, 2], "x_coord": [WEST, WEST + 900], "y_coord": SOUTH, "population": [100, 200]})
    sites = layer("POINT (450 4)", site_id=[1], aadt=[9000])
    study = read(links=layer(*TOWN), nodes=nodes, observations=sites)
    assert study.guessed_trips
    assert "the people and land use in nodes" in notices(study)


def test_a_backdrop_does_not_displace_links_with_node_ids(tmp_path):
    layer(*TOWN).to_file(tmp_path / "streets.gpkg")
    (tmp_path / "model_links.csv").write_text("link_id,from_node_id,to_node_id,free_flow_time\na,1,2,3\n")
    assert read(tmp_path).links.link_id.tolist() == ["a"]


def test_layers_that_cannot_be_joined_are_refused():
    bare = pd.DataFrame(layer(*TOWN).to_wkt())
    assert "no coordinate system" in errors(links=bare)
    assert "not the longitude" in errors(links=bare, crs=4326)
    assert np.isfinite(read(links=bare, crs=UTM).links.length).all()
    assert "missing columns: from_node_id" in errors(links=layer("POINT (0 0)"))
    assert "no lines that cars may use" in errors(links=layer("0 0, 90 0", road_class=["footway"]))
    assert "too short to leave their junctions" in errors(links=layer("0 0, 0.1 0"))
