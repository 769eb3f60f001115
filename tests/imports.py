"""What the package's modules import, read from their source."""

import ast
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1] / "mate"
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def imported(nodes):
    """Modules of MaTE by their full names, and other libraries by their first."""
    names = set()
    for node in nodes:
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            members = {f"{node.module}.{alias.name}" for alias in node.names}
            names |= {member if member in MODULES else node.module for member in members}
    return {name if name in MODULES else name.partition(".")[0] for name in names}


@cache
def imports_of(module, deferred=True):
    if module not in MODULES:
        return set()
    tree = ast.parse(MODULES[module].read_text("utf-8"))
    at_once = [part for node in tree.body for part in (node.body if isinstance(node, ast.Try) else [node])]
    return imported(ast.walk(tree) if deferred else at_once)


def reachable(start, step):
    found, waiting = set(), set(start)
    while waiting:
        found |= waiting
        waiting = {other for module in waiting for other in step(module)} - found
    return found


def loaded_by(module):
    """Everything that importing it loads at once."""
    return reachable([module], lambda other: imports_of(other, deferred=False))
