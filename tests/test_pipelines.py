import ast
import re
from pathlib import Path

import nbformat
import pytest
import yaml
from imports import MODULES, PACKAGE, imported, imports_of, reachable

from mate.notebook import ASSIGNED

ROOT = Path(__file__).resolve().parents[1]
FRESNO = ROOT / "notebooks" / "fresno"
NOTEBOOKS = sorted([*FRESNO.parent.glob("*.ipynb"), *FRESNO.glob("*.ipynb")])
FLOW_CONTROL = (ast.For, ast.While, ast.If, ast.IfExp, ast.comprehension, ast.FunctionDef, ast.Lambda)


def code_cells(path):
    return [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]


def read_yaml(path):
    return yaml.safe_load(path.read_text("utf-8"))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.relative_to(ROOT).as_posix())
def test_a_notebook_checks_its_parameters_first_and_leaves_logic_to_the_library(path):
    cells = code_cells(path)
    assert nbformat.read(path, 4).metadata.kernelspec.name == "python3"
    assert cells[0].metadata.tags == ["parameters"]
    assert "Page(report)" in cells[1].source
    assert not [node for cell in cells for node in ast.walk(ast.parse(cell.source)) if isinstance(node, FLOW_CONTROL)]


@pytest.mark.parametrize("path", sorted(FRESNO.parent.glob("*.ipynb")), ids=lambda path: path.name)
def test_nbval_has_stored_outputs_to_compare(path):
    checked = [cell for cell in code_cells(path) if "nbval-check-output" in cell.metadata.get("tags", [])]
    assert checked
    assert all(cell.outputs and "OUTSIDE" not in str(cell.outputs) for cell in checked)


@pytest.mark.parametrize("folder", [ROOT, FRESNO], ids=["root", "fresno"])
def test_each_stage_tracks_its_notebook_and_parameters_that_exist(folder):
    params = read_yaml(folder / "params.yaml")
    stages = {name: stage for name, stage in read_yaml(folder / "dvc.yaml")["stages"].items() if "params" in stage}
    assert stages.keys() == params.keys() - {"prepare"}
    for name, stage in stages.items():
        notebook, report = stage["cmd"].split()[-2:]
        assert stage["params"] == [Path(report).name] == [name]
        assert notebook in stage["deps"]
        assert params[name].keys() <= set(ASSIGNED.findall(code_cells(folder / notebook)[0].source))


STAGES = {
    f"{label} {name}": (folder, stage)
    for label, folder in {"root": ROOT, "fresno": FRESNO}.items()
    for name, stage in read_yaml(folder / "dvc.yaml")["stages"].items()
}
# Imports inside functions, which happen only in a stage whose command or notebook matches. All others always count.
ONLY_WITH = {
    ("mate.api", "mate.export.results"): r"\bestimate\(|write_scenario\(|\.write\(",
    ("mate.notebook", "mate.export.results"): r"\bopen_fit\(",
    ("mate.paper.__main__", "mate.paper.runner"): "mate.paper run",
    ("mate.paper.__main__", "mate.io.fresno"): "mate.paper fresno",
    ("mate.paper.__main__", "mate.paper.report"): "mate.paper report",
    ("mate.paper.__main__", "mate.paper.verify"): "mate.paper verify",
}


def files_imported(folder, stage):
    code = "\n".join(
        cell.source for dep in stage["deps"] if dep.endswith(".ipynb") for cell in code_cells(folder / dep)
    )
    idle = {edge for edge, sign in ONLY_WITH.items() if not re.search(sign, stage["cmd"] + code)}
    start = {"mate.paper.__main__", *imported(ast.walk(ast.parse(code)))}
    modules = reachable(start, lambda module: {other for other in imports_of(module) if (module, other) not in idle})
    files = {MODULES[module] for module in modules & MODULES.keys()}
    return files | {up / "__init__.py" for file in files for up in file.parents if up.is_relative_to(PACKAGE)}


def library_deps(folder, stage):
    return {path for dep in stage["deps"] if (path := (folder / dep).resolve()).is_relative_to(PACKAGE)}


@pytest.mark.parametrize("name", STAGES)
def test_a_stage_lists_the_code_that_it_imports_and_no_other_folder(name):
    files, listed = files_imported(*STAGES[name]), library_deps(*STAGES[name])
    assert not [file for file in files if not any(map(file.is_relative_to, listed))]
    assert not [dep for dep in listed if not any(file.is_relative_to(dep) for file in files)]


def test_an_edit_to_the_web_map_reruns_only_the_stages_that_write_one():
    script = PACKAGE / "export" / "map.js"
    writing = ["estimate", "scenario", "streets", "sites", "select_link"]
    rerun = [name for name, stage in STAGES.items() if any(map(script.is_relative_to, library_deps(*stage)))]
    assert script.is_file() and rerun == [f"root {name}" for name in writing]


def test_the_guide_to_the_notebooks_names_each_notebook_stage_and_report():
    rows = (FRESNO.parent / "README.md").read_text("utf-8").splitlines()
    for folder, stage in STAGES.values():
        if "params" in stage:
            notebook, report = ((folder / path).resolve().relative_to(ROOT) for path in stage["cmd"].split()[-2:])
            links = f"({notebook.relative_to('notebooks').as_posix()})", f"(../{report.as_posix()}/notebook.ipynb)"
            assert any(all(part in row for part in (*links, f"`{report.name}`")) for row in rows), report


def test_the_root_pipeline_needs_no_output_of_fresno_s():
    needed = {dep for stage in read_yaml(ROOT / "dvc.yaml")["stages"].values() for dep in stage["deps"]}
    assert {dep for dep in needed if "fresno" in dep} == {"notebooks/fresno/dvc.lock"}
