"""The command line and the installed package."""

import os
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mate
from mate.__main__ import main

ROOT = Path(__file__).parents[1]
FILES = {"links": "link", "nodes": "node"}


def run(*arguments, **options):
    return subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True, text=True, **options)


@pytest.fixture
def folder(city, tmp_path):
    (tmp_path / "city").mkdir()
    for name, table in city[0].items():
        table = pd.DataFrame([table]) if isinstance(table, dict) else table
        table.to_csv(tmp_path / "city" / f"{FILES.get(name, name)}.csv", index=False)
    return tmp_path / "city"


def test_estimate_writes_the_results_and_the_verdict(folder, tmp_path, capsys):
    assert main(["estimate", str(folder), "--out", str(tmp_path / "out"), "--folds", "2"]) == 0
    written = {path.name for path in (tmp_path / "out").iterdir()}
    assert {"estimates.csv", "demand.csv", "demand.omx", "validation.csv", "audit.csv", "model.mate"} <= written
    assert {"estimates.gpkg", "map.html", "summary.txt", "units.csv"} <= written
    printed = " ".join(capsys.readouterr().out.split())
    assert "The estimated flows are " in printed and "kind of road" in printed and "report.html" in printed
    assert "%RMSE" not in printed and len(printed.split()) < 200
    estimates = pd.read_csv(tmp_path / "out" / "estimates.csv")
    np.testing.assert_allclose(estimates.flow, mate.load(tmp_path / "out" / "model.mate").estimates.flow, atol=0.01)


def test_bad_input_exits_2_with_every_problem(folder, tmp_path, capsys):
    (folder / "observations.csv").write_text("link_id,period,flow\nnope,am,3\nl1,am,-4\n")
    for command in (["check"], ["estimate", "--out", str(tmp_path / "out")]):
        assert main([*command, str(folder)]) == 2
        message = capsys.readouterr().err
        assert "nope" in message and "-4" in message and "Traceback" not in message
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_only_the_paper_s_model_loads_tensorflow(folder):
    model = ROOT / "tests" / "saved" / "format-1-default.mate"
    script = f"""
import sys, mate, mate.__main__ as cli
assert cli.main(["check", {str(folder)!r}]) == 0
mate.load({str(model)!r}).scenario(demand_scale=2)
mate.fit(mate.read_study({str(folder)!r}))
print("tensorflow" in sys.modules)"""
    assert run("-c", script).stdout.endswith("False\n")


@pytest.mark.slow
def test_the_installed_command_is_python_m_mate(folder):
    command = shutil.which("mate-traffic", path=sysconfig.get_path("scripts"))
    good, bad = (subprocess.run([command, "check", *given], capture_output=True, text=True) for given in ([folder], []))
    assert (good.returncode, good.stdout) == (0, run("-m", "mate", "check", folder).stdout)
    assert bad.returncode == 2 and "usage: mate-traffic check" in bad.stderr


@pytest.mark.slow
def test_the_wheel_works_outside_the_checkout(folder, tmp_path):
    run("-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=ROOT)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    script = f"""
import mate
assert "site" in mate.__file__ and len(mate.example("sioux-falls").links) == 76
mate.estimate(mate.read_study({str(folder)!r}), "out", folds=0)"""
    run("-c", script, cwd=tmp_path / "site")
    assert (tmp_path / "site" / "out" / "map.html").stat().st_size > 5000


def test_a_cut_off_zone_with_totals_can_be_dropped(folder, city, tmp_path):
    links, demand = city[0]["links"], city[0]["demand"]
    links[links.from_node_id != "c0"].to_csv(folder / "link.csv", index=False)
    demand.groupby("o_zone_id").volume.sum().rename_axis("zone_id").rename("trips").to_csv(folder / "generation.csv")
    (folder / "demand.csv").unlink()
    assert main(["estimate", str(folder), "--out", str(tmp_path / "out"), "--folds", "0", "--drop-unreachable"]) == 0
    assert "from zone z0" in str(mate.load(tmp_path / "out" / "model.mate").study.notices)


@pytest.mark.slow
def test_any_name_can_be_printed_and_no_file_takes_the_system_s_encoding(folder, tmp_path):
    study, out = folder.rename(tmp_path / "Łódź"), tmp_path / "Łódź-results"
    strict = ["-X", "warn_default_encoding", "-W", "always::EncodingWarning"]
    console = {"env": os.environ | {"PYTHONIOENCODING": "cp1252"}, "encoding": "cp1252"}
    for command in (["check"], ["estimate", "--out", out, "--folds", 0]):
        outcome = run(*strict, "-m", "mate", *command, study, **console)
        assert r"\u0141ód\u017a" in outcome.stdout and str(ROOT / "mate") not in outcome.stderr
    assert "Łódź" in (out / "summary.txt").read_text("utf-8")
    script = "import mate.paper.__main__ as cli, mate.paper.verify as v; v.verify = lambda **_: print('Łódź')"
    assert r"\u0141" in run("-c", f"{script}; cli.main(['verify'])", **console).stdout
