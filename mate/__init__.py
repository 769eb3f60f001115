"""MaTE, the Macroscopic Traffic Estimator: flow and travel time on every link, from sparse sensors.

Read a network and its counts into a `Study`, fit a model to it, and put questions to the `Fit`. The names that
docs/reference.md lists are public and stay compatible. Everything else in the package may change between releases.

Examples
--------
All the examples start from these names. `fit` is of Sioux Falls, whose links are numbered. `town` is the fit of an
invented town, whose streets have names.

>>> import mate
>>> from mate.paper.town import fitted_town
>>> study = mate.example("sioux-falls")
>>> fit = mate.fit(study)
>>> town = fitted_town()
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mate.api import Fit, cross_validate, estimate, fit, load
    from mate.delay import DelayFunction
    from mate.errors import MateError, MateWarning
    from mate.io.folder import read_study
    from mate.spec import Spec
    from mate.study import Study
    from mate.synthetic import example

__all__ = [
    "DelayFunction",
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
_OUTSIDE_API = {
    "DelayFunction": "delay",
    "MateError": "errors",
    "MateWarning": "errors",
    "Spec": "spec",
    "Study": "study",
    "example": "synthetic",
    "read_study": "io.folder",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that checking a study does not wait for the libraries that fitting needs."""
    if name not in __all__:
        raise AttributeError(f"module 'mate' has no attribute {name!r}")
    return getattr(import_module(f"mate.{_OUTSIDE_API.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return __all__
