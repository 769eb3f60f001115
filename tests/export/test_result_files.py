import csv
import os
import sqlite3
import subprocess
import sys
from contextlib import closing
from dataclasses import replace

import geopandas as gpd
import h5py
import numpy as np
import pandas as pd
import pyogrio
import pytest

from mate.errors import MateError, MateWarning
from mate.export.formats import write_csv, write_omx
from mate.export.results import check_destination, write_differences, write_results


def contents(folder):
    return {path.name: path.read_bytes() if path.is_file() else None for path in folder.iterdir()}


def without_coordinates(study):
    return replace(study, links=study.links.assign(geometry=None), nodes=study.nodes.assign(x_coord=np.nan))


def test_tables_come_back_unchanged_with_their_units(tmp_path, town, estimates, demand):
    extras = {"tables": {"audit": demand}, "files": {"summary.txt": lambda path: path.write_text("fine")}}
    write_results(tmp_path, replace(town, period_hours=24, speed_unit="km/h"), estimates, demand, **extras)
    for name, table in {"estimates": estimates, "demand": demand, "audit": demand}.items():
        pd.testing.assert_frame_equal(pd.read_csv(tmp_path / f"{name}.csv", dtype=dict(table.dtypes)), table)
    units = pd.read_csv(tmp_path / "units.csv").query("file == 'estimates.csv'").set_index("column").unit
    assert list(units.index) == list(estimates)
    assert list(units[["flow_low", "travel_time", "speed"]]) == ["vehicles per day", "minutes", "km/h"]
    assert (tmp_path / "summary.txt").read_text() == "fine"


def test_geopackage_has_crs_lines_ids_and_units(tmp_path, town, estimates, demand):
    write_results(tmp_path, town, estimates, demand)
    layer = gpd.read_file(tmp_path / "estimates.gpkg")
    assert layer.crs == "EPSG:4326"
    pd.testing.assert_frame_equal(layer[list(estimates)], estimates)
    assert layer.loc[0, ["length", "lanes", "capacity", "speed_limit", "count"]].tolist() == [0.7, 1, 900, 42, 110]
    assert layer.geometry[4].wkt == "LINESTRING (10.02 60, 10 60)"
    assert pyogrio.read_info(tmp_path / "estimates.gpkg")["layer_metadata"]["flow_unit"] == "vehicles per hour"
    with closing(sqlite3.connect(tmp_path / "estimates.gpkg")) as database:
        assert database.execute("select last_change from gpkg_contents").fetchone()[0].startswith("1970")


def test_a_missing_crs_and_unplaced_links_are_reported(tmp_path, town, estimates, demand):
    study = replace(town, crs=None, nodes=town.nodes.assign(x_coord=np.nan))
    with pytest.warns(MateWarning) as caught:
        write_results(tmp_path, study, estimates, demand)
    assert ["Set crs" in str(caught[0].message), "2 link(s)" in str(caught[1].message)] == [True, True]


def test_omx_has_a_matrix_a_period_and_keeps_text_ids(tmp_path, town, demand):
    write_omx(tmp_path / "demand.omx", town, demand)
    with h5py.File(tmp_path / "demand.omx") as file:
        assert (file.attrs["OMX_VERSION"], list(file.attrs["SHAPE"])) == (b"0.2", [2, 2])
        assert [zone.decode() for zone in file["lookup/zone_id"]] == ["007", "Süd"]
        assert file["data/8"][:].tolist() == [[0, 12.5], [0, 0]]
        assert file["data/pm%2Flate"][:].tolist() == [[0, 0], [3, 0]]
        assert dict(file["data/pm%2Flate"].attrs) == {"period": b"pm/late", "units": b"vehicles per hour"}
        assert h5py.h5o.get_info(file["data/8"].id).ctime == 0


def test_omx_lookup_is_sorted_integers_where_ids_allow(tmp_path, town, demand):
    study = replace(town, nodes=town.nodes.assign(zone_id=["10", None, "9"]))
    write_omx(tmp_path / "demand.omx", study, demand.replace({"007": "10", "Süd": "9"}))
    with h5py.File(tmp_path / "demand.omx") as file:
        assert file["lookup/zone_id"][:].tolist() == [9, 10]
        assert file["data/8"][1, 0] == 12.5


def read_cells(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


@pytest.mark.parametrize("text", ["=1+1", "@SUM(A1)", "-2+3", "+SUM(1,2)", "-a|b!c", " =1", "\t=1", "'=1", "＝1"])
def test_formulas_are_marked_as_text(tmp_path, text):
    with pytest.warns(MateWarning, match="apostrophe"):
        write_csv(tmp_path / "table.csv", pd.DataFrame({text: [text, None], "number": [-1.5, 2]}))
    assert read_cells(tmp_path / "table.csv") == [[f"'{text}", "number"], [f"'{text}", "-1.5"], ["", "2"]]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("text", ["-1576#1", "007", "-E3", "+12", "-", "a=b", "'s-Gravenweg", 'a,"b"', "a\r=1"])
def test_other_text_is_unchanged(tmp_path, text):
    write_csv(tmp_path / "table.csv", pd.DataFrame({"link_id": [text], "flow": 1}).set_index("link_id"))
    assert read_cells(tmp_path / "table.csv") == [["link_id", "flow"], [text, "1"]]


def test_a_rerun_gives_the_same_bytes(tmp_path, town, estimates, demand):
    for name in ("first", "second", "second"):
        write_results(tmp_path / name, town, estimates, demand)
    assert contents(tmp_path / "first") == contents(tmp_path / "second")


def test_stale_results_go_and_other_files_stay(tmp_path, town, estimates, demand):
    (tmp_path / "validation.csv").write_text("mine")
    write_results(tmp_path, town, estimates, demand, tables={"audit": demand})
    write_results(tmp_path, without_coordinates(town), estimates, demand)
    ours = {".mate-results", "demand.csv", "demand.omx", "estimates.csv", "units.csv"}
    assert set(contents(tmp_path)) == ours | {"validation.csv"}
    assert (tmp_path / "validation.csv").read_text() == "mine"


@pytest.mark.parametrize(("failure", "seen"), [(KeyboardInterrupt, KeyboardInterrupt), (OSError, MateError)])
def test_a_failed_run_leaves_earlier_results(tmp_path, town, estimates, demand, failure, seen):
    def fail(path):
        path.write_text("half")
        raise failure

    write_results(tmp_path, town, estimates, demand)
    earlier = contents(tmp_path)
    with pytest.raises(seen):
        write_results(tmp_path, town, estimates.assign(flow=1.0), demand, files={"model.mate": fail})
    assert contents(tmp_path) == earlier


@pytest.mark.parametrize("failing_move", [0, 3, 7, 11])
def test_a_failure_while_files_move_is_undone(tmp_path, town, estimates, demand, monkeypatch, failing_move):
    write_results(tmp_path, town, estimates, demand)
    earlier, move, moves = contents(tmp_path), os.replace, iter(range(100))

    def locked_once(source, target):
        if next(moves) == failing_move:
            raise PermissionError("in use")
        move(source, target)

    monkeypatch.setattr(os, "replace", locked_once)
    with pytest.raises(MateError, match="close any program"):
        write_results(tmp_path, without_coordinates(town), estimates.assign(flow=1.0), demand)
    assert contents(tmp_path) == earlier


def test_a_folder_in_a_result_s_place_is_kept(tmp_path, town, estimates, demand):
    (tmp_path / "map.html").mkdir()
    with pytest.raises(MateError, match="is a folder"):
        write_results(tmp_path, town, estimates, demand)
    assert contents(tmp_path) == {"map.html": None}


@pytest.mark.parametrize("name", ["link.csv", "Link.csv.gz", "links.gpkg", "city_net.tntp"])
def test_a_study_folder_is_refused(tmp_path, town, estimates, demand, name):
    (tmp_path / name).touch()
    with pytest.raises(MateError, match="holds a study"):
        write_results(tmp_path, town, estimates, demand)
    check_destination(tmp_path / "results" / "today")
    assert list(contents(tmp_path)) == [name]


@pytest.mark.parametrize("out", ["file", "file/below"])
def test_a_file_is_no_destination(tmp_path, out):
    (tmp_path / "file").touch()
    with pytest.raises(MateError, match="writable folder"):
        check_destination(tmp_path / out)


def test_tables_that_do_not_match_the_study_are_refused(tmp_path, town, estimates, demand):
    with pytest.raises(MateError, match="study's order"):
        write_results(tmp_path, town, estimates.sort_values("flow"), demand)
    with pytest.raises(MateError, match="zones or periods"):
        write_results(tmp_path, town, estimates, demand.assign(o_zone_id="elsewhere"))


def test_a_scenario_has_its_own_folder(tmp_path, town, estimates, demand, differences):
    write_results(tmp_path, town, estimates, demand)
    totals = pd.DataFrame({"measure": ["vehicle-hours"], "period": "8", "change": [-2.0]})
    with pytest.raises(MateError, match="another kind"):
        write_differences(tmp_path, town, differences, totals, demand[:0], demand)
    write_differences(tmp_path / "closure", town, differences, totals, demand[:0], demand)
    written = {".mate-results", "differences.csv", "totals.csv", "stranded.csv", "streets.csv", "units.csv", "map.html"}
    assert set(contents(tmp_path / "closure")) == written
    table = pd.read_csv(tmp_path / "closure" / "differences.csv", dtype=dict(differences.dtypes))
    pd.testing.assert_frame_equal(table, differences)


@pytest.mark.slow
def test_gis_and_plotting_libraries_wait_until_they_are_needed():
    script = "import sys, mate.api; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"geopandas", "pyogrio", "pyproj", "matplotlib", "seaborn"} & set(modules)
