"""Nodes, demand and count points with the rows and cells that spreadsheets add."""

import pytest
from crossroads import LINKS, NODES, NORTH, WEST, counted, write
from village import assert_same, errors, notices, read

FILES = {
    "node": NODES.assign(jobs=[10, 20, 30, 40, 0]).to_csv(index=False),
    "demand": "o_zone_id,d_zone_id,volume\n4,2,100\n1,3,200\n",
    "observations": f"lon,lat,direction,date,time,flow\n{WEST},EB,2024-03-12,8:00,10\n{NORTH},SB,2024-03-12,8:00,20\n",
}


@pytest.mark.parametrize(
    ("stem", "units"),
    [
        ("node", ",-,-,-"),
        ("node", ",deg,deg,persons"),
        ("demand", "-,-,[-]"),
        ("demand", ",,trips"),
        ("observations", "-,-,,,,-"),
        ("observations", "°,°,,yyyy-mm-dd,hh:mm,veh"),
    ],
)
def test_a_row_of_units(tmp_path, stem, units):
    study = read(write(tmp_path / "units", **FILES | {stem: FILES[stem].replace("\n", f"\n{units}\n", 1)}))
    assert_same(study, read(write(tmp_path / "plain", **FILES)))
    assert counted(study) == {"45": 10, "15": 20}


def test_a_unit_that_is_not_applied_is_named(tmp_path):
    study = read(write(tmp_path, demand="o_zone_id,d_zone_id,volume\n,,veh/day\n4,2,100\n"))
    assert study.demand.volume.tolist() == [100]
    assert "veh/day is not applied: line 2" in notices(study)


def test_mistyped_ids_are_no_units(tmp_path):
    assert "line 2" in errors(write(tmp_path, demand="o_zone_id,d_zone_id,volume\nA,B,\n4,2,100\n"))


@pytest.mark.parametrize(
    ("header", "start", "total"),
    [("", "", "Total,100.005,,30"), ("road_name,", "Elm,", "Total,,,,30"), ("notes,", ",", "Sum,19.992,100.005,,30")],
)
def test_a_total_under_count_points(tmp_path, header, start, total):
    counts = f"{header}lon,lat,direction,flow\n{start}{WEST},EB,10\n{start}{NORTH},SB,20\n{total}\n"
    study = read(write(tmp_path, observations=counts))
    assert counted(study) == {"45": 10, "15": 20}
    assert "rows of totals are left out: line 4" in notices(study)


@pytest.mark.parametrize(("cell", "said"), [("", "is blank"), ("(10)", "not a number"), ("#REF!", "spreadsheet's")])
def test_a_node_without_a_place_is_the_only_error(tmp_path, cell, said):
    links = LINKS.drop(columns="free_flow_time").to_csv(index=False)
    nodes = FILES["node"].replace("1,10.0,", f"1,{cell},")
    (error,) = errors(write(tmp_path, **FILES | {"link": links, "node": nodes})).splitlines()
    assert "node.csv" in error and "line 2" in error and said in error


def test_an_error_in_a_feature_is_a_blank(tmp_path):
    study = read(write(tmp_path, **FILES | {"node": FILES["node"].replace(",20\n", ",#DIV/0!\n")}))
    assert study.nodes.jobs.tolist() == [10, 0, 30, 40, 0]
    assert "taken as blank: line 3 ('#DIV/0!')" in notices(study)


def test_a_damaged_workbook_of_a_rare_format_is_named(tmp_path):
    (write(tmp_path) / "demand.ods").write_bytes(b"no workbook")
    assert "demand.ods: it is not read, since it cannot be opened" in notices(read(tmp_path))
