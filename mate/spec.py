"""Every model in this project is one value of `Spec`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from mate.errors import MateError

GROUPS = ("flow", "theta", "link_effect", "delta", "omega", "od", "alpha", "beta", "polynomial", "kernel")
CHOICES = {
    "method": ("posterior", "adam"),
    "demand": ("generation", "od"),
    "performance": ("neural", "neural_clipped", "bpr"),
}
SHARED = ("method", "seed", "congested_paths", "paths")
POSTERIOR_ONLY = ("choose_priors", "robust", "gravity", "correction", "max_iterations")
COUNTS = {"paths": 1, "degree": 1, "batch_size": 1, "max_iterations": 1, "epochs": 0, "seed": 0}


@dataclass(frozen=True, kw_only=True)
class Spec:
    """What to fit and how. `Spec()` is the default estimator and `Spec.paper()` the paper's model.

    docs/method.md describes each field.
    """

    method: str = "posterior"
    seed: int = 0
    congested_paths: bool = True
    paths: int = 3

    # Read by method "posterior". Each switch turns one addition off.
    choose_priors: bool = True
    robust: bool = True
    gravity: bool = True
    correction: bool = True
    max_iterations: int = 1000

    # Read by method "adam".
    demand: str = "generation"
    performance: str = "neural"
    link_specific: bool = True
    degree: int = 3
    kernel_floor: float = 1e-5
    learn: tuple[str, ...] = GROUPS
    start: Mapping[str, float] = field(default_factory=dict)
    epochs: int = 60
    batch_size: int = 1
    learning_rate: float = 0.05
    learning_rates: Mapping[str, float] = field(default_factory=lambda: {"delta": 10.0})
    flow_weight: float = 1.0
    travel_time_weight: float = 1.0
    equilibrium_weight: float = 1.0
    od_weight: float = 0.0
    generation_weight: float = 0.0
    target_gap: float = 0.0
    round_gradients: bool = False

    @classmethod
    def paper(cls, **changes: Any) -> "Spec":
        """The model of Guarda and Qian, with any fields changed.

        >>> Spec.paper(epochs=20).epochs
        20
        """
        return cls(**{"method": "adam", "congested_paths": False, **changes})

    def __post_init__(self) -> None:
        for f in fields(self):
            object.__setattr__(self, f.name, _plain(getattr(self, f.name)))
        object.__setattr__(self, "learn", tuple(self.learn))
        for name, options in CHOICES.items():
            if getattr(self, name) not in options:
                raise MateError(f"Spec.{name} is {getattr(self, name)!r}. Use one of {', '.join(options)}.")
        for name, least in COUNTS.items():
            value = getattr(self, name)
            if not hasattr(value, "__index__") or value < least:
                raise MateError(f"Spec.{name} is {value!r}. Use a whole number of at least {least}.")
            object.__setattr__(self, name, int(value))
        amounts = {f.name: getattr(self, f.name) for f in fields(self) if f.type is float}
        amounts |= {f"learning_rates[{group!r}]": rate for group, rate in self.learning_rates.items()}
        for name, value in amounts.items():
            if not isinstance(value, int | float) or not 0 <= value < math.inf:
                raise MateError(f"Spec.{name} is {value!r}. Use a number of at least 0 (in YAML, 1.0e-5, not 1e-5).")
        if unknown := {*self.learn, *self.start, *self.learning_rates} - set(GROUPS):
            raise MateError(f"Unknown parameter groups {sorted(unknown)}. Use some of {', '.join(GROUPS)}.")
        for f in fields(self):
            is_read = f.name in SHARED or (f.name in POSTERIOR_ONLY) == (self.method == "posterior")
            default = f.default_factory() if callable(f.default_factory) else f.default
            if not is_read and getattr(self, f.name) != default:
                other = "Spec.paper(...)" if self.method == "posterior" else "Spec(...)"
                raise MateError(f"Spec.{f.name} has no effect on method {self.method!r}. Use {other}, or leave it out.")


def _plain(value: Any) -> Any:
    """With Python's numbers in place of NumPy's, so that a fit and its saved copy have the same settings."""
    if isinstance(value, Mapping):
        return {key: _plain(part) for key, part in value.items()}
    return value.tolist() if hasattr(value, "tolist") else value


def preset(name: str, seed: int = 0) -> Spec:
    presets = {"default": Spec, "paper": Spec.paper}
    if name not in presets:
        raise MateError(f"Unknown preset {name!r}. Use 'default' or 'paper'.")
    return presets[name](seed=seed)  # type: ignore[operator]
