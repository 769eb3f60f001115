"""What pyproject.toml declares, against what the package imports."""

import re
import sys
import tomllib

from imports import MODULES, PACKAGE, imports_of

PROJECT = tomllib.loads(PACKAGE.with_name("pyproject.toml").read_text("utf-8"))["project"]
DISTRIBUTIONS = {"PIL": "pillow", "sklearn": "scikit-learn", "yaml": "pyyaml"}


def undeclared(modules, requirements):
    libraries = {name for module in modules for name in imports_of(module)} - MODULES.keys() - sys.stdlib_module_names
    needed = {DISTRIBUTIONS.get(name, name.lower().replace("_", "-")) for name in libraries}
    return needed - {re.match(r"[\w-]+", requirement)[0] for requirement in requirements}


def test_every_imported_library_is_declared():
    for_notebooks = {module for module in MODULES if module.startswith(("mate.paper", "mate.notebook"))}
    assert not undeclared(MODULES.keys() - for_notebooks, PROJECT["dependencies"])
    assert not undeclared(for_notebooks, PROJECT["dependencies"] + PROJECT["optional-dependencies"]["notebooks"])
