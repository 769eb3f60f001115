"""What released programs and copied notebooks use. Add to released_names.txt at a release, and never remove from it."""

import inspect
import pkgutil
import re
from pathlib import Path

RELEASED = Path(__file__).with_name("released_names.txt").read_text("utf-8").splitlines()


def exists(name):
    path, attribute = re.fullmatch(r"(.*)[.:](\w+)", name).groups()
    owner = pkgutil.resolve_name(path)
    return hasattr(owner, attribute) or attribute in getattr(owner, "__dataclass_fields__", ())


def arguments(function):
    """As in the file, where `=` marks an argument that may be left out."""
    for item in inspect.signature(function).parameters.values():
        optional = item.default is not item.empty or item.kind in (item.VAR_KEYWORD, item.VAR_POSITIONAL)
        yield item.name + "=" * optional


def test_every_released_name_exists():
    assert RELEASED and not [line for line in RELEASED if not exists(line.partition("(")[0])]


def test_every_released_function_takes_its_arguments_and_needs_no_more():
    for name, _, listed in (line.partition("(") for line in RELEASED if "(" in line):
        old, new = listed.strip(")").replace(",", "").split(), list(arguments(function := pkgutil.resolve_name(name)))
        keywords = inspect.getfullargspec(inspect.unwrap(function)).kwonlyargs
        old_by_place, new_by_place = (
            [item for item in side if item.rstrip("=") not in keywords] for side in (old, new)
        )
        assert new_by_place[: len(old_by_place)] == old_by_place and set(old) <= set(new), name
        assert all(added.endswith("=") for added in set(new) - set(old)), name
