"""Loading large libraries sooner."""

import gc
import sys
from importlib import import_module
from types import ModuleType


def import_quickly(name: str, without: str | None = None) -> ModuleType:
    """`without` names a module that the library loads if it can, and that can still be imported afterwards."""
    hidden = [without] if without and without not in sys.modules else []
    collecting = gc.isenabled()
    gc.disable()  # imports make many objects and no garbage, so collections take a fifth of their time for nothing
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        return import_module(name)
    finally:
        for module in hidden:
            del sys.modules[module]
        if collecting:
            gc.enable()
