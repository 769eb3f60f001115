"""Tables of OpenStreetMap's tags give the streets that the map itself gives."""

import geopandas as gpd
import networkx as nx
import pandas as pd
import pytest
import shapely
from maps import degrees, notices, read, read_map

import mate

A, B, C, D, E = (0, 0), (400, 0), (400, 300), (0, 300), (800, 0)
NODES = {A: 1, B: 2, C: 3, D: 4, E: 5}
WAYS = [
    ([A, B], {"highway": "primary", "maxspeed": "30 mph", "lanes": "6", "lanes:bus": "2", "name": "St John's Road"}),
    ([B, C], {"highway": "secondary", "maxspeed": "20 mph", "lanes": "3", "lanes:forward": "2"}),
    ([C, D], {"highway": "tertiary", "maxspeed": "20 mph", "lanes": "2", "oneway": "yes"}),
    ([D, A], {"highway": "residential", "maxspeed": "20 mph"}),
    ([A, C], {"highway": "residential", "access": "private"}),
    ([B, E], {"highway": "service"}),
]


def line(points):
    return shapely.LineString([degrees(*point) for point in points])


def edges():
    """As `osmnx.graph_to_gdfs` gives them."""
    rows = []
    for way, (points, tags) in enumerate(WAYS, 1):
        for ends in [points] if "oneway" in tags else [points, points[::-1]]:
            about = {"osmid": way, **tags, "oneway": "oneway" in tags, "reversed": ends != points}
            rows.append({"u": NODES[ends[0]], "v": NODES[ends[1]], "key": 0, **about, "geometry": line(ends)})
    return gpd.GeoDataFrame(rows, crs=4326)


def undirected_edges():
    """As in OSMnx's default GeoPackage, which keeps either direction and has `u` and `v` in any order."""
    rows = edges().drop_duplicates("osmid", keep="last")
    ends = rows[["u", "v"]]
    return rows.assign(**{"from": rows.u, "to": rows.v, "u": ends.max(axis=1), "v": ends.min(axis=1)})


def ways():
    rows = [{"id": f"way/{way}", **tags, "geometry": line(points)} for way, (points, tags) in enumerate(WAYS, 1)]
    return gpd.GeoDataFrame(rows, crs=4326)


def save_graphml(path, kind=nx.MultiDiGraph):
    graph = kind(crs="epsg:4326")
    for point, node in NODES.items():
        graph.add_node(node, **dict(zip("xy", map(str, degrees(*point)), strict=True)))
    for row in pd.DataFrame(edges()).drop(columns=["geometry", "key"]).to_dict("records"):
        graph.add_edge(row.pop("u"), row.pop("v"), **{key: str(cell) for key, cell in row.items() if pd.notna(cell)})
    nx.write_graphml(graph, path)


def save_as_gdal_does(path):
    packed = [",".join(f'"{key}"=>"{value}"' for key, value in tags.items()) for _, tags in WAYS]
    ways()[["highway", "name", "geometry"]].assign(osm_id=range(1, 7), other_tags=packed).to_file(path)


def streets(study):
    links = study.links
    starts = shapely.get_coordinates(shapely.get_point(shapely.from_wkt(links.geometry), 0)).round(5)
    table = links[["osm_way_id", "name", "facility_type", "lanes", "capacity", "free_flow_time"]]
    return table.assign(x=starts[:, 0], y=starts[:, 1]).sort_values(["osm_way_id", "x", "y"], ignore_index=True)


SAVED = {
    "edges.csv": lambda path: edges().to_csv(path, index=False),
    "roads.csv": lambda path: (
        edges().rename(columns=lambda name: name.upper().replace(":", "_")).to_csv(path, index=False)
    ),
    "edges.parquet": lambda path: edges().set_index(["u", "v", "key"]).to_parquet(path),
    "edges.gpkg": lambda path: undirected_edges().to_file(path),
    "edges.shp": lambda path: undirected_edges().rename(columns=lambda name: name[:10].replace(":", "_")).to_file(path),
    "town.graphml": save_graphml,
    "streets.geojson": lambda path: ways().to_file(path),
    "roads.gpkg": save_as_gdal_does,
}


@pytest.mark.parametrize("name", SAVED)
def test_every_form_gives_the_map_s_streets(tmp_path, name):
    expected = read_map(tmp_path, WAYS)
    (tmp_path / "map.osm").unlink()
    SAVED[name](tmp_path / name)
    study = read(tmp_path)
    pd.testing.assert_frame_equal(streets(study), streets(expected), rtol=1e-3)
    assert streets(study).lanes.tolist() == [2, 2, 2, 1, 2, 1, 1]
    assert study.speed_unit == "mph" and study.is_street_map and not study.link_features


def test_lists_saved_as_text_are_lists(tmp_path):
    merged = {"osmid": "[7, 8]", "highway": "['service', 'primary']", "lanes": "['2', '6']", "lanes:bus": None}
    merged |= {"maxspeed": "['20 mph', '40 mph']", "name": """["St John's Road", 'High Road']""", "length": 1609.344}
    table = pd.DataFrame(edges()).drop(columns="geometry").assign(**merged)
    table["access"] = table.access.replace("private", "['yes', 'private']")
    links = read(links=table).links.set_index("link_id")
    columns = ["osm_way_id", "facility_type", "lanes", "name"]
    assert links.loc["1-2", columns].tolist() == ["7;8", "primary", 2, "High Road;St John's Road"]
    assert links.free_flow_time["1-2"] == pytest.approx(2) and "1-3" not in links.index


def test_whole_ways_meet_at_a_shared_vertex_and_stop_at_a_barrier():
    shapes = [line([A, B, E]), line([(400, -300), B, C, D]), shapely.Point(degrees(*C))]
    columns = {"osm_id": [1, 2, 3], "highway": ["primary", "tertiary", None], "barrier": [None, None, "bollard"]}
    study = read(links=gpd.GeoDataFrame(columns, geometry=shapes, crs=4326))
    assert set(study.links.link_id.str[:-1]) == {"1_1", "1_2", "2_1", "2_2", "2_3"}
    assert len(study.nodes) == 7 and "(bollard)" in notices(study)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("other", [{}, {"barrier": "cattle_grid"}, {"access": "yes"}, {"highway": "traffic_signals"}])
def test_another_point_at_a_barrier_s_place_does_not_open_it(other, order):
    ways = [{"highway": "primary", "geometry": line(points)} for points in ([A, B, E], [(400, -300), B, C, D])]
    points = [{**tags, "geometry": shapely.Point(degrees(*C))} for tags in ({"barrier": "bollard"}, other)]
    study = read(links=gpd.GeoDataFrame(ways + points[::order], crs=4326).assign(osm_id=range(1, 5)))
    assert len(study.nodes) == 7 and "(bollard)" in notices(study)


@pytest.mark.parametrize("order", [1, -1])
def test_another_point_at_a_sign_s_place_does_not_hide_it(order):
    ways = [{"highway": "primary", "geometry": line(points)} for points in ([A, B, E], [(400, -300), B, C])]
    points = [
        {**tags, "geometry": shapely.Point(degrees(*B))} for tags in ({"highway": "stop"}, {"barrier": "entrance"})
    ]
    study = read(links=gpd.GeoDataFrame(ways + points[::order], crs=4326).assign(osm_id=range(1, 5)))
    assert (study.links.control == "stop").sum() == 4


def test_geofabrik_s_columns():
    columns = {"osm_id": [1, 2, 3], "fclass": "primary", "oneway": ["B", "F", "T"], "maxspeed": [50, 30, 0]}
    study = read(links=gpd.GeoDataFrame(columns, geometry=[line([A, B]), line([B, C]), line([A, C])], crs=4326))
    assert study.links.link_id.tolist() == ["1_1f", "1_1b", "2_1f", "3_1b"] and study.speed_unit == "km/h"


def test_a_study_that_names_the_table_s_nodes_keeps_its_rows_and_columns():
    table = pd.DataFrame(edges()).assign(capacity=700, income=range(11), width=5.0)
    demand = pd.DataFrame({"o_zone_id": [1], "d_zone_id": 5, "volume": 100})
    counts = pd.DataFrame({"from_node_id": [2, 1], "to_node_id": [5, 3], "flow": 90})
    utility = pd.DataFrame({"feature": ["width"], "coefficient": 1})
    study = read(links=table, demand=demand, observations=counts, utility=utility)
    links = study.links.set_index("link_id")
    assert "2-5" in links.index and links.capacity["1-2"] == 1400 and study.link_features == ("income", "width")
    assert len(study.observations) == 1 and "rows on links closed to cars are left out" in notices(study)


def test_a_modeller_s_table_keeps_its_ids_and_units():
    ends = {"link_id": ["a", "b"], "from_node_id": [1, 2], "to_node_id": [2, 3]}
    table = pd.DataFrame(ends).assign(highway="primary", oneway=["no", "yes"], lanes=4, maxspeed=30, length=1)
    links = read(links=table, speed_unit="mph").links
    assert links[["link_id", "lanes", "free_flow_time"]].values.tolist() == [["a", 2, 2], ["a", 2, 2], ["b", 4, 2]]
    assert read(links=pd.concat([pd.DataFrame({"u": [7, 8], "v": 9}), table], axis=1)).links.from_node_id[0] == "1"
    for plain in (
        read(links=table.drop(columns="maxspeed")),
        read(links=table.assign(directed=True)),
        read(links=table.assign(direction=1)),
        read(links=table, rename="highway=facility_type"),
    ):
        assert set(plain.links.lanes) == {4} and not plain.is_street_map


def test_graphml_yields_to_a_table_or_a_map(tmp_path):
    save_graphml(tmp_path / "town.graphml")
    assert read_map(tmp_path, WAYS[:1]).links.link_id.tolist() == ["1_1f", "1_1b"]
    (tmp_path / "map.osm").unlink()
    (tmp_path / "roads.csv").write_text("link_id,from_node_id,to_node_id,free_flow_time\na,1,2,3\n")
    assert read(tmp_path).links.link_id.tolist() == ["a"]


@pytest.mark.parametrize(
    ("save", "cause"),
    [
        (lambda path: save_graphml(path, nx.MultiGraph), "undirected"),
        (lambda path: nx.write_graphml(nx.DiGraph([(1, 2)]), path), "node 1 or node 2 lacks its x and y"),
        (lambda path: nx.write_graphml(nx.DiGraph(), path), "no edges with a highway tag"),
        (lambda path: path.write_text("<graphml><graph"), "cut off, damaged"),
        (lambda path: path.write_text("<html/>"), "holds no graph"),
    ],
)
def test_graphml_that_cannot_be_used_says_why(tmp_path, save, cause):
    save(tmp_path / "town.graphml")
    with pytest.raises(mate.MateError, match=f"town.graphml: .*{cause}"):
        read(tmp_path)
