import gzip

import geopandas as gpd
import networkx as nx
import osmium
import pandas as pd
import pytest
import shapely
from maps import JUNCTION, degrees, matched, notices, osm, points, read, read_map

import mate

CROSS = [([(-200, 0), (0, 0)], {}), ([(0, 0), (200, 0)], {}), ([(0, -200), (0, 0)], {}), ([(0, 0), (0, 200)], {})]


def bans(study):
    return sorted(study.bans.map(study.links.link_id.get).agg(">".join, axis=1)) if len(study.bans) else []


def test_ways_become_directed_links_between_junctions(tmp_path):
    tagged = {"highway": "primary", "maxspeed": "30 mph", "lanes": "4", "name": "Bent Road"}
    ways = [([(0, 0), (300, 0), (300, 400)], tagged), ([(300, 400), (0, 400)], {"oneway": "-1"})]
    study = read_map(tmp_path, [*ways, ([(300, 0), (600, 0)], {"highway": "footway"})])
    links = study.links.set_index("link_id")
    assert links.index.tolist() == ["1_1f", "1_1b", "2_1b"] and study.speed_unit == "mph"
    assert links.loc["1_1b", ["from_node_id", "osm_way_id", "name", "lanes"]].tolist() == ["3", "1", "Bent Road", 2]
    assert links.length["1_1f"] == pytest.approx(700 / 1609.344, rel=0.005)
    assert 60 * links.length["1_1f"] / links.free_flow_time["1_1f"] == pytest.approx(30)
    assert shapely.get_num_points(shapely.from_wkt(links.geometry["1_1b"])) == 3
    assert "1 footway" in notices(study) and "residential 25 mph" in notices(study) and not study.link_features


@pytest.mark.parametrize("form", ["gz", "pbf", "nodes last", "negative ids"])
def test_every_form_of_file_gives_the_same_streets(tmp_path, form):
    expected, text = read_map(tmp_path, JUNCTION), osm(JUNCTION)
    path = tmp_path / f"other.osm.{form}" if " " not in form else tmp_path / "other.osm"
    if form == "pbf":
        with osmium.SimpleWriter(str(path)) as writer:
            for item in osmium.FileProcessor(str(tmp_path / "map.osm")):
                writer.add(item)
    elif form == "gz":
        path.write_bytes(gzip.compress(text.encode()))
    elif form == "nodes last":
        first, *items, last = text.splitlines()
        path.write_text("\n".join([first, *sorted(items, key=lambda line: line.startswith("<node")), last]))
    else:
        path.write_text(text.replace('<node id="', '<node id="-').replace('<nd ref="', '<nd ref="-'))
    columns = ["link_id", "free_flow_time", "geometry"]
    pd.testing.assert_frame_equal(read(path).links[columns], expected.links[columns])


def test_fragments_missing_nodes_and_barriers_are_not_fatal(tmp_path):
    street = [([(x, 0) for x in range(0, 1300, 100)], {}), *(([(x, 0), (x, 90)], {}) for x in range(0, 1300, 100))]
    text = osm([*street, ([(0, 500), (90, 500)], {})], node_tags={(1200, 0): {"barrier": "bollard"}})
    (tmp_path / "map.osm").write_text("\n".join(line for line in text.splitlines() if '<node id="14"' not in line))
    study = read(tmp_path)
    assert not {"2", "14", "15"} & set(study.links.osm_way_id) and len(study.links) == 2 * (12 + 11)
    assert "cut off where the file lacks their nodes: 2" in notices(study) and "2 fragments" in notices(study)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "the map is empty"),
        ('<osm version="0.6"></osm>', "no roads for cars"),
        (osm([([(0, 0), (9, 9)], {"highway": "footway"})]), "no roads for cars, only ways of the kinds 1 footway"),
        (osm(JUNCTION)[:900], "cut off, damaged"),
        ("\n".join(line for line in osm(JUNCTION).splitlines() if "<node" not in line), "lack their nodes"),
    ],
)
def test_a_map_that_cannot_be_used_says_why(tmp_path, text, cause):
    (tmp_path / "map.osm").write_text(text)
    with pytest.raises(mate.MateError, match=f"map.osm: .*{cause}"):
        read(tmp_path)


def test_a_link_table_comes_before_a_map_and_two_maps_need_a_choice(tmp_path):
    (tmp_path / "other.osm").write_text(osm(CROSS))
    with pytest.raises(mate.MateError, match="several street maps"):
        read_map(tmp_path, JUNCTION)
    assert len(read(tmp_path, files="links=other.osm").links) == 8
    (tmp_path / "link.csv").write_text("link_id,from_node_id,to_node_id,free_flow_time\na,1,2,3\n")
    assert len(read(tmp_path).links) == 1


@pytest.mark.parametrize(
    ("tags", "to", "expected"),
    [
        ({"restriction": "no_left_turn"}, 4, ["1_1f>4_1f"]),
        ({"restriction": "only_straight_on"}, 2, ["1_1f>1_1b", "1_1f>3_1b", "1_1f>4_1f"]),
        ({"restriction": "no_u_turn"}, 1, ["1_1f>1_1b"]),
        ({"restriction": "no_left_turn", "except": "bicycle;motorcar"}, 4, []),
        ({"restriction:hgv": "no_left_turn"}, 4, []),
    ],
)
def test_turn_restrictions(tmp_path, tags, to, expected):
    assert bans(read_map(tmp_path, CROSS, [(tags, [("from", 1), ("via", (0, 0)), ("to", to)])])) == expected


def test_a_table_of_movements_adds_to_the_map_s_restrictions(tmp_path):
    (tmp_path / "movement.csv").write_text("ib_link_id,ob_link_id,banned\n3_1f,2_1f,1\n")
    rule = ({"restriction": "no_left_turn"}, [("from", 1), ("via", (0, 0)), ("to", 4)])
    assert bans(read_map(tmp_path, CROSS, [rule])) == ["1_1f>4_1f", "3_1f>2_1f"]


def test_a_restriction_over_a_way_is_applied_only_where_it_binds_no_other_traffic(tmp_path):
    corners = [(0, 0), (200, 0), (200, 30), (0, 30)]
    ways = [([start, end], {"oneway": "yes"}) for start, end in zip(corners, corners[1:], strict=False)]
    ways += [([(200, 30), (400, 30)], {})]
    rule = [({"restriction": "no_u_turn"}, [("from", 1), ("via", 2), ("to", 3)])]
    assert bans(read_map(tmp_path, ways, rule)) == ["2_1f>3_1f"]
    study = read_map(tmp_path, [*ways, ([(400, 0), (200, 0)], {})], rule)
    assert bans(study) == [] and "are not applied: relations 1" in notices(study)


def test_an_osmnx_graph_and_its_tables():
    graph = nx.MultiDiGraph(crs="epsg:4326")
    for node, place in enumerate([(0, 0), (400, 0), (400, 300), (0, 300)], 1):
        graph.add_node(node, **dict(zip("xy", map(float, degrees(*place)), strict=True)))
    for u, v in ((1, 2), (2, 1)):
        graph.add_edge(
            u, v, osmid=[7, 8], highway="primary", oneway=False, lanes="4", maxspeed=["50", "30"], length=400.0
        )
    graph.add_edge(2, 3, osmid=9, highway=["residential", "footway"], oneway=True, lanes="2", length=300.0)
    graph.add_edge(3, 4, osmid=10, highway="footway", oneway=False, length=400.0)
    study = read(graph, observations=points((200, 5)))
    links = study.links
    assert links[["link_id", "osm_way_id", "lanes"]].values.tolist() == [
        ["1-2", "7;8", 2],
        ["2-1", "7;8", 2],
        ["2-3", "9", 2],
    ]
    assert 60 * 1.609344 * links.length[0] / links.free_flow_time[0] == pytest.approx(40)
    assert matched(study) == {"P1": ["1-2", "2-1"]} and "OpenStreetMap" in study.credit

    nodes = pd.DataFrame.from_dict(dict(graph.nodes(data=True)), "index").rename_axis("osmid")
    edges = nx.to_pandas_edgelist(graph, "u", "v", edge_key="key").set_index(["u", "v", "key"])
    lines = [shapely.LineString(nodes.loc[[u, v]].to_numpy()) for u, v, _ in edges.index]
    edges = gpd.GeoDataFrame(edges, geometry=lines, crs=4326).to_crs(32627)
    from_tables = read(links=edges, nodes=nodes, observations=points((200, 5)))
    assert matched(from_tables) == matched(study) == matched(read((nodes, edges), observations=points((200, 5))))
    with pytest.raises(mate.MateError, match="undirected"):
        read(graph.to_undirected())
    assert from_tables.links.free_flow_time.tolist() == pytest.approx(links.free_flow_time.tolist(), rel=0.01)


# One point in Leeds names the A61 and stands on the A639, so it is doubtful.
@pytest.mark.parametrize(("name", "links", "least_matched"), [("leeds", 34_000, 147), ("london", 1600, 25)])
def test_public_street_maps(public_data, name, links, least_matched):
    study = read(public_data / "streets" / name)
    assert len(study.links) > links and study.matches.dropna(subset="link_id").sensor_id.nunique() >= least_matched
