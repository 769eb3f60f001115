import ast
from pathlib import Path

import nbformat
import pytest
import yaml

from mate.notebook import ASSIGNED

ROOT = Path(__file__).resolve().parents[2]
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
def test_each_stage_tracks_its_notebook_the_library_and_parameters_that_exist(folder):
    params = read_yaml(folder / "params.yaml")
    stages = {name: stage for name, stage in read_yaml(folder / "dvc.yaml")["stages"].items() if "params" in stage}
    assert stages.keys() == params.keys() - {"prepare"}
    for name, stage in stages.items():
        notebook, report = stage["cmd"].split()[-2:]
        assert stage["params"] == [Path(report).name] == [name]
        assert {folder / notebook, ROOT / "mate"} <= {(folder / dep).resolve() for dep in stage["deps"]}
        assert params[name].keys() <= set(ASSIGNED.findall(code_cells(folder / notebook)[0].source))


def test_the_root_pipeline_needs_no_output_of_fresno_s():
    needed = {dep for stage in read_yaml(ROOT / "dvc.yaml")["stages"].values() for dep in stage["deps"]}
    assert {dep for dep in needed if "fresno" in dep} == {"notebooks/fresno/dvc.lock"}
