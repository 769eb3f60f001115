"""The command line and the installed package."""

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
    assert "baseline" in capsys.readouterr().out
    estimates = pd.read_csv(tmp_path / "out" / "estimates.csv")
    np.testing.assert_allclose(estimates.flow, mate.load(tmp_path / "out" / "model.mate").estimates.flow, atol=0.01)


def test_bad_input_exits_2_with_every_problem(folder, tmp_path, capsys):
    (folder / "observations.csv").write_text("link_id,period,flow\nnope,am,3\nl1,am,-4\n")
    for command in (["check"], ["estimate", "--out", str(tmp_path / "out")]):
        assert main([*command, str(folder)]) == 2
        message = capsys.readouterr().err
        assert "nope" in message and "-4" in message and "Traceback" not in message
    assert not (tmp_path / "out").exists()


def test_only_the_paper_s_model_loads_tensorflow(folder):
    model = ROOT / "tests" / "saved" / "format-1-default.mate"
    script = f"""
import sys, mate, mate.__main__ as cli
assert cli.main(["check", {str(folder)!r}]) == 0
mate.load({str(model)!r}).scenario(demand_scale=2)
mate.fit(mate.read_study({str(folder)!r}))
print("tensorflow" in sys.modules)"""
    assert run("-c", script).stdout.endswith("False\n")


def test_the_installed_command_is_python_m_mate(folder):
    command = shutil.which("mate-traffic", path=sysconfig.get_path("scripts"))
    good, bad = (subprocess.run([command, "check", *given], capture_output=True, text=True) for given in ([folder], []))
    assert (good.returncode, good.stdout) == (0, run("-m", "mate", "check", folder).stdout)
    assert bad.returncode == 2 and "usage: mate-traffic check" in bad.stderr


def test_the_wheel_works_outside_the_checkout(folder, tmp_path):
    run("-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=ROOT)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    script = f"""
import mate
assert "site" in mate.__file__ and len(mate.example("sioux-falls").links) == 76
mate.estimate(mate.read_study({str(folder)!r}), "out", folds=0)"""
    run("-c", script, cwd=tmp_path / "site")
    assert (tmp_path / "site" / "out" / "map.html").stat().st_size > 5000
