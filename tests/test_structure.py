"""The rules of docs/architecture.md. The layers themselves are held by import-linter; see pyproject.toml."""

import ast
import graphlib
import re

import pytest
from imports import MODULES, PACKAGE, imports_of, loaded_by

HEAVY = {"tensorflow", "geopandas", "pyogrio", "pyproj", "h5py", "igraph", "numba", "papermill", "jinja2"}
HEAVY |= {"matplotlib", "sklearn"}
# And the parts on which no stage that trains the paper's model may depend.
HEAVY |= {"mate.io.folder", "mate.estimators.default", "mate.estimators.prior", "mate.analysis.document"}
HEAVY |= {"mate.calendar.annual"}


def test_no_modules_import_each_other_in_a_circle():
    graph = {module: imports_of(module) & MODULES.keys() for module in MODULES}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == MODULES.keys()


def test_few_files_lie_at_the_top():
    assert len(list(PACKAGE.glob("*.py"))) <= 8


def test_an_import_inside_a_function_puts_off_a_heavy_library():
    for module in MODULES.keys() - {"mate"}:
        for deferred in imports_of(module) - imports_of(module, deferred=False):
            assert HEAVY & (loaded_by(deferred) - loaded_by(module)), f"{module} can import {deferred} at its top"


def test_the_tests_folders_mirror_the_package():
    def folders(root, pattern):
        return {path.parent.name for path in root.glob(f"*/{pattern}")}

    assert folders(PACKAGE.with_name("tests"), "test_*.py") == folders(PACKAGE, "__init__.py")


@pytest.mark.parametrize("path", sorted(PACKAGE.glob("model/[a-z]*.py")), ids=lambda path: path.name)
def test_each_function_of_the_model_names_its_section(path):
    top = ast.parse(path.read_text("utf-8")).body
    methods = [node for owner in top if isinstance(owner, ast.ClassDef) for node in owner.body]
    functions = [node for node in top + methods if isinstance(node, ast.FunctionDef) and node.name[:2] != "__"]
    assert functions
    assert not [node.name for node in functions if not re.match(r"Sections? \d\.\d", ast.get_docstring(node) or "")]
