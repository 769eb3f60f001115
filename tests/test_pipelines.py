import ast
import json
import re
import runpy
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
import yaml
from dvc.repo import Repo

from mate.notebook import ASSIGNED, HEADLINES

ROOT = Path(__file__).resolve().parents[1]
FRESNO = ROOT / "notebooks" / "fresno"
NOTEBOOKS = sorted([*FRESNO.parent.glob("*.ipynb"), *FRESNO.glob("*.ipynb")])
FLOW_CONTROL = (ast.For, ast.While, ast.If, ast.IfExp, ast.comprehension, ast.FunctionDef, ast.Lambda)
RUN = re.compile(r" run\s+(\S+)\s+(\S+)")
NOT_TRAINING = (
    *("mate/io/folder.py", "mate/io/fresno.py", "mate/io/vocabulary.toml", "mate/io/formats", "mate/streets"),
    *(
        "mate/estimators/default.py",
        "mate/estimators/flows.py",
        "mate/estimators/constants.py",
        "mate/routes/bushes.py",
    ),
    *("mate/analysis", "mate/api", "mate/export/webmap.py", "mate/export/page/draw.js"),
)
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.relative_to(ROOT).as_posix())


def code_cells(path):
    return [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]


def checked_cells(path):
    return [cell for cell in code_cells(path) if "nbval-check-output" in cell.metadata.get("tags", [])]


def read_yaml(path):
    return yaml.safe_load(path.read_text("utf-8"))


@pytest.fixture(scope="module")
def stages():
    """Of both pipelines, by name, as DVC reads them."""
    with Repo(str(ROOT)) as repo:
        return {stage.name if stage.wdir == str(ROOT) else f"fresno {stage.name}": stage for stage in repo.index.stages}


def paths(entries):
    return {Path(entry.fs_path).resolve() for entry in entries}


def code_run_by(stage):
    (trace,) = (path for path in paths(stage.outs) if path.is_relative_to(ROOT / "reports" / "traces"))
    return {ROOT / name for name in trace.read_text("utf-8").split()}


def with_folders(files):
    return {path for file in files for path in (file, *file.parents)}


def depends_on(stage, path):
    """On the file, or on any part of the folder."""
    deps = paths(stage.deps)
    return path in with_folders(deps) or bool(deps & set(path.parents))


@each_notebook
def test_a_notebook_checks_its_parameters_first_and_leaves_logic_to_the_library(path):
    cells = code_cells(path)
    assert nbformat.read(path, 4).metadata.kernelspec.name == "python3"
    assert cells[0].metadata.tags == ["parameters"]
    assert "Page(report)" in cells[1].source
    logic = [node for cell in cells for node in ast.walk(ast.parse(cell.source)) if isinstance(node, FLOW_CONTROL)]
    assert [getattr(node, "name", node) for node in logic] == ["threshold"] * (path.stem == "own_model")


@each_notebook
def test_nbval_has_stored_outputs_to_compare(path):
    checked = checked_cells(path)
    assert checked
    assert all(cell.outputs and "OUTSIDE" not in str(cell.outputs) for cell in checked)


def test_every_committed_result_lies_in_its_notebook_s_range():
    reports = sorted(ROOT.glob("reports/**/notebook.ipynb"))
    assert len(reports) >= len(NOTEBOOKS)
    assert not [path for path in reports if "OUTSIDE" in str([cell.outputs for cell in checked_cells(path)])]


@pytest.mark.parametrize("folder", [ROOT, FRESNO], ids=["root", "fresno"])
def test_each_stage_tracks_its_notebook_and_parameters_that_exist(folder):
    params = read_yaml(folder / "params.yaml")
    stages = {name: stage for name, stage in read_yaml(folder / "dvc.yaml")["stages"].items() if "params" in stage}
    assert stages.keys() == params.keys() - {"prepare"}
    for name, stage in stages.items():
        notebook, report = RUN.search(stage["cmd"]).groups()
        assert stage["params"] == [Path(report).name] == [name]
        assert notebook in stage["deps"]
        assert params[name].keys() <= set(ASSIGNED.findall(code_cells(folder / notebook)[0].source))


def test_a_stage_depends_on_the_code_that_it_ran_and_on_the_versions_of_libraries(stages):
    omitted = []
    for name, stage in stages.items():
        deps = paths(stage.deps)
        needed = sorted([*code_run_by(stage), ROOT / "constraints.txt"])
        omitted += [f"{name}: {file.relative_to(ROOT)}" for file in needed if not deps & with_folders([file])]
    assert not omitted, "Add these to `deps`"


def test_a_stage_depends_on_no_code_that_it_did_not_run(stages):
    idle = []
    for name, stage in stages.items():
        listed = [dep for dep in paths(stage.deps) if dep.is_relative_to(ROOT / "mate")]
        ran = with_folders(code_run_by(stage))
        idle += [f"{name}: {dep.relative_to(ROOT)}" for dep in listed if dep not in ran]
    assert not idle, "Remove these from `deps`"


def test_an_edit_outside_the_paper_s_model_does_not_retrain_it(stages):
    training = [name for name, stage in stages.items() if ROOT / "mate/estimators/adam.py" in code_run_by(stage)]
    assert {"in_sample", "paper_scores", "fresno train"} <= set(training)
    for edited in NOT_TRAINING:
        assert (ROOT / edited).exists()
        assert not [name for name in training if depends_on(stages[name], ROOT / edited)], edited


def test_an_edit_to_the_web_map_reruns_only_the_stages_that_write_results(stages):
    rerun = {name for name, stage in stages.items() if depends_on(stage, ROOT / "mate/export/page/draw.js")}
    assert (
        {"estimate", "scenario"}
        <= rerun
        <= {"estimate", "scenario", "streets", "days", "classes", "sites", "select_link"}
    )


def test_the_guide_to_the_notebooks_names_each_notebook_stage_and_report(stages):
    rows = (FRESNO.parent / "README.md").read_text("utf-8").splitlines()
    for stage in stages.values():
        if run := RUN.search(stage.cmd):
            notebook, report = (Path(stage.wdir, path).resolve().relative_to(ROOT) for path in run.groups())
            links = f"({notebook.relative_to('notebooks').as_posix()})", f"(../{report.as_posix()}/notebook.ipynb)"
            assert any(all(part in row for part in (*links, f"`{report.name}`")) for row in rows), report


def test_the_root_pipeline_needs_no_output_of_fresno_s(stages):
    downloaded = {path for name, stage in stages.items() if name.startswith("fresno") for path in paths(stage.outs)}
    needed = {path for name, stage in stages.items() if not name.startswith("fresno") for path in paths(stage.deps)}
    assert downloaded and not downloaded & needed and FRESNO / "dvc.lock" in needed


def test_dvc_s_table_of_metrics_has_few_columns_and_its_plots_have_data(stages):
    files = paths(out for stage in stages.values() for out in stage.outs if out.metric)
    assert {name for file in files for name in json.loads(file.read_text("utf-8"))} == set(HEADLINES.values())
    for folder in (ROOT, FRESNO):
        for plot in read_yaml(folder / "dvc.yaml")["plots"]:
            (settings,) = plot.values()
            for file, column in settings["y"].items():
                header = (folder / file).read_text("utf-8").splitlines()[0]
                assert {settings["x"], column} <= set(header.split(","))


@pytest.mark.slow
def test_a_lock_file_is_stale_after_an_edit_but_not_where_data_are_only_missing(tmp_path, monkeypatch):
    stale_stages = runpy.run_path(str(ROOT / ".ci" / "locks.py"))["stale_stages"]
    monkeypatch.chdir(tmp_path)
    Path("code.txt").write_text("1")
    Path("dvc.yaml").write_text(
        """stages:
  first: {cmd: echo a > data.txt, deps: [code.txt], outs: [data.txt]}
  second: {cmd: echo b > report.txt, deps: [data.txt], outs: [{report.txt: {cache: false}}]}"""
    )
    for command in (["init", "--no-scm"], ["config", "core.analytics", "false"], ["repro"]):
        subprocess.run([sys.executable, "-m", "dvc", *command, "--quiet"], check=True)
    Path("data.txt").unlink()
    assert stale_stages() == []
    Path("code.txt").write_text("22")
    assert stale_stages() == ["first"]
    Path("code.txt").write_text("1")
    Path("report.txt").write_text("edited")
    assert stale_stages() == ["second"]
