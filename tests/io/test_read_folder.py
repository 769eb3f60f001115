"""Which file holds what, matrices, workbooks and TNTP sets, and the account that `check` gives."""

import h5py
import numpy as np
import pandas as pd
import pytest
from village import FILES, assert_same, errors, frame, notices, read, write

from mate.__main__ import main

MORE_COUNTS = "link_id,timestamp,flow\n12,2024-03-20 08:00,950\n"
RING = frame("link_id,from_node_id,to_node_id,free_flow_time\na,1,2,1\nb,2,3,1\nc,3,1,1\n")
NETWORK = "<NUMBER OF ZONES> 2\n<NUMBER OF LINKS> 2\n{}<END OF METADATA>\n{}\n"
NETWORK += "1 2 900 3 4 0.15 4 0 50 1 ;\n2 1 900 3 4 0.15 4 0 0 1 ;\n"
TRIPS = "<TOTAL OD FLOW> {}\n<END OF METADATA>\nOrigin 1\n2 : 1234.0;\n"


def test_check_accounts_for_every_file_and_column(tmp_path, capsys):
    link = FILES["link"].replace("length", "Dist (km)").replace("facility_type", "facility_type,street,surface,grade")
    write(tmp_path, link=link.replace("local", "local,Elm,tar,2"), link_tod="link_id,lanes\n12,1\n", survey=MORE_COUNTS)
    (tmp_path / "notes.docx").touch()
    assert main(["check", str(tmp_path)]) == 0
    out, err = capsys.readouterr()
    for line in (
        "link.csv: links, 5 rows",
        "    Dist (km): read as length, unit km (a known name)",
        "    capacity: read, vehicles an hour for each lane",
        "    street: a label",
        "    surface: not used",
        "    grade: a feature",
        "    timestamp: read, the start of each interval",
        *(f"{name}: not read" for name in ("link_tod.csv", "survey.csv", "notes.docx")),
    ):
        assert line in out.splitlines()
    assert "time of day are not applied" in err and "survey.csv: it is not read, though it may hold observations" in err


def test_the_account_comes_with_errors_too(tmp_path, capsys):
    assert main(["check", str(write(tmp_path, demand="x,y\n"))]) == 2
    assert {"demand.csv: demand, refused", "    jobs: a feature"} <= set(capsys.readouterr().out.splitlines())


def test_files_under_other_names(tmp_path):
    clean = read(write(tmp_path / "clean"))
    others = {"Roads 2024": FILES["link"], "od_matrix": FILES["demand"], "Traffic Counts": FILES["observations"]}
    folder = write(tmp_path / "other", link=None, demand=None, observations=None, link_types="link_type\n1\n", **others)
    assert_same(read(folder), clean)
    (folder / "counts_spring.csv").write_text(MORE_COUNTS)
    assert read(folder).observations.empty and "each could be the observations" in notices(read(folder))
    assert read(folder, files="observations=*counts*").observations.flow.sum() == 2050
    assert "no file matches" in errors(folder, files="observations=tubes.csv")


def test_another_trip_table_never_joins_the_study_s_own(tmp_path):
    study = read(write(tmp_path, demand=None, generation="zone_id,trips\nA,5\n", demand_2040=FILES["demand"]))
    assert study.demand.empty and "demand_2040.csv: it is not read" in notices(study)


def test_rows_of_joined_files_are_named_by_file(tmp_path):
    write(tmp_path, more=MORE_COUNTS.replace("12,", "13,"))
    assert "line 2 of more.csv ('13')" in errors(tmp_path, files={"observations": ["observations.csv", "more.csv"]})


def test_counts_in_the_link_table(tmp_path):
    link = "link_id,from_node_id,to_node_id,length,speed,count\na,1,2,1,30,400\nb,2,3,1,30,-1\nc,3,4,1,30,\n"
    write(tmp_path, link=link, demand=None, observations=None)
    assert "files=observations=link.csv" in notices(read(tmp_path))
    study = read(tmp_path, files="observations=link.csv")
    assert study.observations[["link", "flow"]].to_numpy().tolist() == [[0, 400]]
    assert study.observations.travel_time.isna().all() and "measurements are not used" not in notices(study)


def test_a_study_in_one_workbook(tmp_path):
    sheets = {
        "Read me": pd.DataFrame({"About": ["Village"]}),
        "Links": frame(FILES["link"]),
        "Nodes": frame(FILES["node"]),
    }
    sheets |= {"OD": frame(FILES["demand"]), "Counts": frame(FILES["observations"]).astype({"timestamp": "M8[s]"})}
    with pd.ExcelWriter(tmp_path / "village.xlsx") as book:
        for name, table in sheets.items():
            table.to_excel(book, sheet_name=name, index=False, startrow=2, startcol=1)
    assert_same(read(tmp_path), read(write(tmp_path / "clean")))
    assert read(links=tmp_path / "village.xlsx").links.link_id[0] == "007"
    assert "none of its sheets or layers could be the paths" in errors(tmp_path, paths=tmp_path / "village.xlsx")


@pytest.mark.parametrize(
    "text",
    [
        "from/to,1,2,3\n1,0,5,\n2,0,0,7.5\n3,9,0,0\n",
        "Morning trips\n;3;2;1;Sum\n1;0;5;0;5\n2;7,5;0;0;7,5\n3;0;0;9;9\nSum;7,5;5;9;21,5\n",
        ",Destination,,\nOrigin,1,2,3\n1,-,5,0\n2,0,-,7.5\n3,9,0,-\n",
        '"",X1,X2,X3\n1,0,5,0\n2,0,0,7.5\n3,9,0,0\n',
        "O,D,Trips\n1,2,5\n2,3,7.5\n3,1,9\n",
        "0,5,0\n0,0,7.5\n9,0,0\n",
        "1,2,5\n2,3,7.5\n3,1,9\n",
        "  1  2  5\n  2  3  7.5\n  3  1  9\n",
    ],
)
def test_trip_tables_of_any_shape(tmp_path, text):
    (tmp_path / "trips.csv").write_text(text)
    demand = read(links=RING, demand=tmp_path / "trips.csv").demand
    assert demand.to_numpy().tolist() == [["1", "2", "", 5], ["2", "3", "", 7.5], ["3", "1", "", 9]]


def test_a_square_dataframe():
    matrix = pd.DataFrame([[0, 5], [2, 0]], [3, 1], [3, 1])
    assert read(links=RING, demand=matrix).demand.to_numpy().tolist() == [["3", "1", "", 5], ["1", "3", "", 2]]


def test_other_tables_need_their_header(tmp_path):
    assert "add a header" in errors(write(tmp_path, observations="12,8,500\n12,9,500\n"))


def test_omx_classes_are_added_without_their_missing_cells(tmp_path):
    with h5py.File(write(tmp_path, demand=None, observations=None) / "demand.omx", "w") as file:
        file["data/cars"], file["data/vans"] = np.float32([[0, 50], [99999.9, 0]]), [[0, 7], [-1, 0]]
        file["data/cars"].attrs["NA"], file["data/vans"].attrs["NA"] = 99999.9, -1
    for chosen in ("8=cars,8=vans", "8=cars+vans", {"8": ["cars", "vans"]}):
        assert read(tmp_path, omx_matrix=chosen).demand.to_numpy().tolist() == [["A", "B", "8", 57]]


def tntp(folder, network=None, trips=None, names=("x_net.tntp", "x_trips.tntp"), **options):
    for name, text in zip(names, (network or NETWORK.format("", ""), trips or TRIPS.format(1234)), strict=True):
        (folder / name).write_text(text)
    return read(folder, length_unit="mile", **options)


@pytest.mark.parametrize("names", [("x_net_2019.tntp", "x_pm.tntp"), ("x_trips.tntp", "x_net.tntp")])
def test_tntp_files_are_known_by_their_content(tmp_path, names):
    study = tntp(tmp_path, names=names)
    assert (len(study.links), study.demand.volume.tolist()) == (2, [1234])
    assert ("swapped" in notices(study)) == (names[1] == "x_net.tntp")


@pytest.mark.parametrize(
    "header",
    [
        "~ init_node term_node capacity free_flow_time length b power",
        "~ Init node Term node Capacity Free Flow Time Length B Power",
        "~\tTail\tHead\tCap\tFree Flow Time (min)\tLength\tB\tPower\t;",
    ],
)
def test_tntp_columns_follow_the_header(tmp_path, header):
    links = tntp(tmp_path, NETWORK.format("", header)).links
    assert links[["length", "free_flow_time", "toll"]].to_numpy().tolist() == [[4, 3, 50], [4, 3, 0]]


@pytest.mark.parametrize(
    ("total", "doubted"), [("1.234E+003", False), ("1.2e3", False), ("1,234", False), ("1.3e3", True)]
)
def test_tntp_total(tmp_path, total, doubted):
    assert ("it declares" in notices(tntp(tmp_path, trips=TRIPS.format(total)))) == doubted


def test_tntp_flows_are_refused_as_observations(tmp_path):
    flows = write(tmp_path) / "town_flow.tntp"
    flows.write_text("From To Volume Cost\n1 2 5 1\n")
    assert "the observations cannot be read from a TNTP file" in errors(tmp_path, observations=flows)


def test_counts_on_a_parallel_link_without_an_id_are_of_the_study(tmp_path):
    (tmp_path / "link.csv").write_text("from_node_id,to_node_id,free_flow_time\n1,2,3\n1,2,4\n")
    (tmp_path / "demand.csv").write_text("o_zone_id,d_zone_id,volume\n1,2,9\n")
    (tmp_path / "city_counts.csv").write_text("link_id,flow\n1-2#2,5\n")
    assert read(tmp_path).observations.flow.tolist() == [5]


def test_tntp_toll_and_distance_factors_enter_route_choice(tmp_path):
    network = NETWORK.format("<TOLL FACTOR> 0.02\n<DISTANCE FACTOR> 0.5\n", "")
    study = tntp(tmp_path, network)
    assert study.utility.to_numpy().tolist() == [["toll", -0.02, -1], ["distance", -0.5, -1]]
    assert study.links.distance.tolist() == [3, 3]
    own = frame("feature,coefficient\ntravel_time,-2\ntoll,-3\n")
    assert tntp(tmp_path, network, utility=own).utility.coefficient.tolist() == [-2, -3, -1]
