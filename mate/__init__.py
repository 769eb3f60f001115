"""MaTE, the Macroscopic Traffic Estimator: flow and travel time on every link, from sparse sensors.

The names here are the public interface. Everything else in the package may change between releases.
"""

from typing import TYPE_CHECKING, Any

from mate.importing import import_quickly

if TYPE_CHECKING:
    from mate.errors import MateError, MateWarning
    from mate.fitting import fit
    from mate.io.folder import read_study
    from mate.result import Fit
    from mate.run import estimate
    from mate.spec import Spec
    from mate.storage import load
    from mate.study import Study
    from mate.synthetic import example
    from mate.validation.cross import cross_validate

__all__ = [
    "Fit",
    "MateError",
    "MateWarning",
    "Spec",
    "Study",
    "cross_validate",
    "estimate",
    "example",
    "fit",
    "load",
    "read_study",
]
_HOMES = {
    "Fit": "result",
    "MateError": "errors",
    "MateWarning": "errors",
    "Spec": "spec",
    "Study": "study",
    "cross_validate": "validation.cross",
    "estimate": "run",
    "example": "synthetic",
    "fit": "fitting",
    "load": "storage",
    "read_study": "io.folder",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that checking a study does not wait for the libraries that fitting needs."""
    if name not in _HOMES:
        raise AttributeError(f"module 'mate' has no attribute {name!r}")
    return getattr(import_quickly(f"mate.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
