"""Imports point only back along the flow of data, and only the model loads TensorFlow."""

import ast
import doctest
from importlib import import_module
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "mate"
LAYERS = [
    "errors importing metrics spec study",
    "io",
    "attributes demand routes samples",
    "model",
    "estimator changes",
    "result",
    "fitting prediction scenario storage synthetic",
    "validation",
    "export plots",
    "summary",
    "run",
    "notebook paper __main__ __init__",
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names.split()}


def imports(path):
    """At the top of a module. The methods of Fit and Scenario reach forward, but only when they are called."""
    for node in ast.parse(path.read_text()).body:
        if isinstance(node, ast.Import | ast.ImportFrom):
            yield from ([node.module] if isinstance(node, ast.ImportFrom) else [alias.name for alias in node.names])


@pytest.mark.parametrize("path", sorted(PACKAGE.rglob("*.py")), ids=lambda path: str(path.relative_to(PACKAGE)))
def test_imports_point_back(path):
    part = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
    for module in imports(path):
        assert module.split(".")[0] != "tensorflow" or part == "model"
        assert not module.startswith("mate.") or LEVEL[module.split(".")[1]] <= LEVEL[part], module


@pytest.mark.parametrize("module", ["mate.spec", "mate.synthetic"])
def test_docstring_examples_run(module):
    result = doctest.testmod(import_module(module))
    assert result.attempted and not result.failed
