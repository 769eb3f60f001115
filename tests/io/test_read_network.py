"""Links, zones, trips and paths."""

import geopandas as gpd
import pandas as pd
import pytest
import shapely
from village import FILES, errors, frame, notices, read, write

ROAD = "link_id,from_node_id,to_node_id,free_flow_time,capacity"
TWO_WAY = f"{ROAD},directed\na,1,2,1,900,false\nb,3,2,1,900,0\n"
TRIPS = "o_zone_id,d_zone_id,volume\n"
MAPPED = "node_id,x_coord,y_coord\n1,500000,4000000\n2,501000,4000000\n"
UTM = "EPSG:32617"


def test_undirected_links_run_both_ways():
    links = frame(TWO_WAY).assign(geometry=["LINESTRING (0 0, 1 1)", None])
    found = read(links=links).links
    assert (found.link_id + found.from_node_id + found.to_node_id).tolist() == ["a12", "a21", "b32", "b23"]
    assert found.geometry[1] == "LINESTRING (1 1, 0 0)"
    assert "would be doubled" in errors(links=frame(TWO_WAY + "c,2,1,1,900,false\n"))


def test_defaults_by_facility_type():
    header = "link_id,from_node_id,to_node_id,length,lanes,facility_type\n"
    study = read(links=frame(header + "a,1,2,13,3,Freeway\nb,2,3,7,0,motorway_link\nc,3,4,1,,\n"), period_hours=2)
    assert study.links.free_flow_time.tolist() == [12, 12, 2]
    assert study.links.capacity.tolist() == [12000, 3000, 1600]
    assert "Freeway 65, motorway_link 35, no type 30 mph" in notices(study)


def test_features_and_closed_links():
    links = frame(f"{ROAD},toll,grade,row_width,way_id,allowed_uses\n" + "a,1,2,0,9,,1,9,9,\nb,2,3,1,9,2,,9,9,auto\n")
    links.loc[2] = ["c", 3, 4, 1, 9, 0, 7, 9, 9, "walk, bike"]
    study = read(links=links, observations=frame("link_id,period,flow\nc,8,1\n"))
    assert study.links[list(study.link_features)].to_dict("list") == {"grade": [1, 1], "toll": [0, 2]}
    assert "rows on links closed to cars are left out" in notices(study)


def test_lengths_are_checked_against_the_map():
    links = frame("link_id,from_node_id,to_node_id,length,free_speed\na,1,2,3281,30\n")
    tables = {"links": links, "nodes": frame(MAPPED), "crs": UTM}
    assert "Set length_unit to foot" in errors(**tables)
    assert read(**tables, length_unit="ft").links.length[0] == pytest.approx(0.6214, abs=1e-4)
    assert "speeds are outside" in notices(read(links=links.assign(free_speed=900)))
    assert "not the longitude" in errors(**tables | {"crs": 4326})


def test_geometry_table_is_turned_to_the_direction_of_travel(tmp_path):
    line = "LINESTRING (500000 4000000, 500500 4000100, 501000 4000000)"
    link = f"{ROAD},geometry_id\na,1,2,1,9,g\nb,2,1,1,9,g\n"
    write(
        tmp_path, link=link, node=MAPPED, geometry=f'geometry_id,geometry\ng,"{line}"\n', demand=None, observations=None
    )
    assert read(tmp_path).links.geometry.tolist() == [line, shapely.from_wkt(line).reverse().wkt]


@pytest.mark.filterwarnings("ignore:Column names longer", "ignore:Normalized/laundered")
@pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson", "parquet"])
def test_links_from_gis_files(tmp_path, suffix):
    line = shapely.MultiLineString([[(500000, 4e6), (500400, 4e6)], [(500400, 4e6), (501000, 4e6)]])
    table = frame("link_id,from_node_id,to_node_id,free_speed,facility_type\n007,1,2,60,local\n")
    links, path = gpd.GeoDataFrame(table, geometry=[line], crs=UTM), tmp_path / f"link.{suffix}"
    (links.to_parquet if suffix == "parquet" else links.to_file)(path)
    study = read(tmp_path, speed_unit="km/h")
    assert (study.crs, study.links.link_id[0], study.links.facility_type[0]) == (UTM, "007", "local")
    assert study.links.free_flow_time[0] == pytest.approx(1)
    assert study.nodes.x_coord.tolist() == [500000, 501000]
    assert read(links=links, crs=4326).nodes.x_coord[0] == pytest.approx(-81)


@pytest.mark.parametrize(
    ("nodes", "trip", "loading"),
    [
        ("1,A,\n2,A,\n3,B,\n", "A,B", ["A", "A", "B"]),
        ("1,A,centroid\n2,A,\n3,B,\n", "A,B", ["A", "", "B"]),
        ("1,,\n2,,\n3,,\n", "1,3", ["1", "", "3"]),
        ("1,1,\n2,1,\n3,0,\n", "1,3", ["1", "", "3"]),
    ],
)
def test_loading_nodes(nodes, trip, loading):
    nodes, demand = frame("node_id,zone_id,node_type\n" + nodes), frame(f"{TRIPS}{trip},5\n")
    assert read(links=frame(TWO_WAY), nodes=nodes, demand=demand).nodes.zone_id.fillna("").tolist() == loading


def test_trips_without_a_path(tmp_path):
    write(tmp_path, demand=TRIPS + "A,B,10\nB,A,30\nA,A,10\n")
    assert "30.0 trips have no path: zone B to A (30.0); no path leaves zone B" in errors(tmp_path)
    study = read(tmp_path, drop_unreachable=True)
    assert study.demand.volume.tolist() == [10]
    assert "10.0 trips (20.0%) stay within a zone" in notices(study)
    assert "4.0 trips have no path: from zone B" in errors(write(tmp_path, generation="zone_id,trips\nA,1\nB,4\n"))
    assert read(
        write(tmp_path, demand=None, generation="zone_id,trips\nA,1\nB,0\n"), demand=pd.DataFrame()
    ).demand.empty


def test_no_path_crosses_a_centroid():
    nodes = frame("node_id,node_type\n1,\n2,centroid\n3,\n")
    assert "zone 1 to 3" in errors(links=frame(TWO_WAY), nodes=nodes, demand=frame(TRIPS + "1,3,5\n1,2,5\n"))


def test_counts_that_no_path_uses():
    links = frame(f"{ROAD}\nused,1,2,1,9\nspur,2,3,1,9\nback,3,2,1,9\nisland,8,9,1,9\n")
    counts = pd.DataFrame({"link_id": links.link_id, "period": 8, "flow": 1})
    study = read(links=links, demand=frame(TRIPS + "1,2,5\n"), observations=counts)
    assert "no path uses the counted links spur, back, island." in notices(study)


def test_periods(tmp_path):
    by_period = "o_zone_id,d_zone_id,volume,period\nA,B,1,10\nA,B,1,08\n"
    assert "no demand is given for period 17" in errors(write(tmp_path, demand=by_period))
    assert read(tmp_path, observations=pd.DataFrame()).periods == ("8", "10")
    assert "period 10 is left out" in notices(read(tmp_path, hours=8))
    assert read(write(tmp_path), observations=pd.DataFrame()).periods == ("all",)
    assert read(tmp_path, demand_period=17.0).demand_period == "17"
    assert "demand_period 9 is not among" in errors(tmp_path, demand_period=9)
    assert "no trips" in notices(read(tmp_path, demand=pd.DataFrame()))
    assert "rows are repeated: line 2" in errors(write(tmp_path, demand=TRIPS + "A,B,1\nA,B,2\n"))


@pytest.mark.parametrize("given", ["node_sequence\nA,B,1;2;4;5;", "link_sequence\nA,B,007;Café;out"])
def test_given_paths(tmp_path, given):
    study = read(write(tmp_path, paths=f"o_zone_id,d_zone_id,{given}\n"))
    assert study.paths.links[0].tolist() == [0, 3, 4]
    assert "no path in paths.csv uses the counted links 12" in notices(study)


def test_paths_along_undirected_links():
    paths = frame("o_zone_id,d_zone_id,link_sequence\n1,3,a;b\n3,1,b;a\n2,1,a\n")
    assert [links.tolist() for links in read(links=frame(TWO_WAY), paths=paths).paths.links] == [[0, 3], [2, 1], [1]]


@pytest.mark.parametrize(
    ("given", "files", "expected"),
    [
        ("node_sequence\nA,B,1;2;5", {}, "no link joins"),
        ("node_sequence\nA,B,1", {}, "only one node"),
        ("node_sequence\nA,B,1;9;5", {}, "not in the network (9)"),
        ("node_sequence\nA,B,1;2;4", {}, "not a loading node of its d_zone_id"),
        ("link_sequence\nA,B,007;out", {}, "does not start where"),
        ("node_sequence\nA,B,1;2;4;5", {"link": FILES["link"] + "twin,2,4,1,30\n"}, "parallel links"),
        ("node_sequence\nA,B,1;2;4;5", {"node": FILES["node"].replace("4,,", "4,,centroid")}, "through a centroid"),
        ("node_sequence\nA,B,1;2;4;5", {"demand": TRIPS + "B,A,3\n"}, "3.0 trips have no path in paths.csv"),
    ],
)
def test_bad_paths(tmp_path, given, files, expected):
    assert expected in errors(write(tmp_path, paths=f"o_zone_id,d_zone_id,{given}\n", **files))


def test_utility(tmp_path):
    study = read(write(tmp_path, utility="feature,coefficient,sign\nTravel Time,-0.5,Negative\n"))
    assert study.utility.to_numpy().tolist() == [["travel_time", -0.5, -1]]
    found = errors(write(tmp_path, utility="feature,coefficient,sign\ntoll,-1,\ntravel_time,1,negative\n"))
    assert "not in the study: line 2" in found
    assert "contradicts its sign: line 3" in found


def test_tntp(tmp_path):
    network = (
        "<NUMBER OF ZONES> 2\n<FIRST THRU NODE> 3\n<NUMBER OF LINKS> 2\n<END OF METADATA>\n"
        "~ tail head capacity length (ft) time b power ;\n"
        "\t1\t3\t10\t5280\t0\t0\t4\t;\n 3 2 20 2640 0.5 1e9 1 0 25 1;\n"
    )
    (tmp_path / "town_net.tntp").write_text(network)
    (tmp_path / "town_trips.tntp").write_text("<TOTAL OD FLOW> 6\n\nOrigin 1\n 1 : 0.0;  2 : 6.0;\n")
    study = read(tmp_path, time_unit="hours")
    columns = ["length", "free_flow_time", "connector", "bpr_alpha", "bpr_beta", "toll"]
    assert study.links[columns].to_numpy().tolist() == [[1, 0, True, 0, 4, 0], [0.5, 30, False, 1e9, 1, 25]]
    assert study.nodes.node_id[study.nodes.centroid].tolist() == study.zones.tolist() == ["1", "2"]
    assert study.demand.to_numpy().tolist() == [["1", "2", "", 6]]
    (tmp_path / "town_net.tntp").write_text(network.rsplit("\n", 2)[0])
    assert "declares 2 links and holds 1" in errors(tmp_path)
