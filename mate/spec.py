"""Every model in this project is one value of `Spec`."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from mate.delay import CURVES, DelayFunction
from mate.errors import MateError

# "curve" stands for every parameter of a delay function, but for the functions that have groups of their own.
GROUPS = ("flow", "theta", "link_effect", "delta", "omega", "od", "alpha", "beta", "polynomial", "kernel", "curve")
RESERVED = {*GROUPS, "kappa", "free_flow", "path_effect", "street_flow"} - {"alpha", "beta"}
NEURAL = ("neural", "neural_clipped")
WITH_OWN_GROUPS = (*NEURAL, "bpr")
CHOICES = {"method": ("posterior", "adam"), "demand": ("generation", "od")}
SHARED = ("method", "seed", "congested_paths", "paths", "performance")
POSTERIOR_ONLY = ("choose_priors", "robust", "gravity", "correction", "max_iterations")
SWITCHES = dict.fromkeys(("true", "yes", "1", "1.0"), True) | dict.fromkeys(("false", "no", "0", "0.0", "none"), False)
COUNTS = {"paths": 1, "degree": 1, "batch_size": 1, "max_iterations": 1, "epochs": 0, "seed": 0}


@dataclass(frozen=True, kw_only=True)
class Spec:
    """The choice of model and its settings. `Spec()` is the default model, and `Spec.paper()` is the paper's.

    Both models read the fields up to `performance`. Only the default reads those from `choose_priors` to
    `max_iterations`, and only the paper's reads the rest. Changing a field that the model does not read is an error. A
    switch also takes the text `"true"` or `"false"`. docs/method.md describes both models.

    Parameters
    ----------
    method
        `"posterior"` for the default model, or `"adam"` for the paper's. `Spec.paper` sets it.
    seed
        The seed of the draws for intervals, of the paper's training, and of the folds in `mate.estimate`.
    congested_paths
        Whether to find the paths between zones under congestion. It is false in `Spec.paper`.
    paths
        The number of shortest paths at free flow that each pair of zones gets, if `congested_paths` is false.
    performance
        The volume-delay function: `"neural"`, `"bpr"`, `"conical"`, `"davidson"` or a `DelayFunction`. In the default
        model `"neural"` means BPR. The paper's also takes `"neural_clipped"`, which follows the authors' code: the
        bounds of the weights W clip the forward pass, and W's diagonal is learned as logarithms.
    choose_priors
        Whether the data choose the priors' standard deviations. If false, these are fixed.
    robust
        Whether readings that conflict with the others lose weight.
    gravity
        Whether a gravity model shares zone totals among destinations. If false, they are shared equally, and the fit
        has no term for the lengths of trips.
    correction
        Whether a link's departure from the traffic model informs the estimates of similar links.
    max_iterations
        The limit on Gauss-Newton steps. No fit takes more than six.
    demand
        `"generation"` learns the trips that leave each zone and their destinations. `"od"` learns a parameter for each
        pair of zones, as the earlier model TVODLULPE does.
    link_specific
        Whether each link has its own weights in W, or its own parameters of the delay function. If false, all links
        share them.
    degree
        The degree of the neural delay function's polynomial.
    kernel_floor
        The lower bound on the diagonal of W.
    learn
        The groups of parameters to learn, by default all. In the paper's symbols they are `flow` (x̂), `theta`,
        `link_effect` (γ), `delta`, `omega`, `od` (q), `alpha`, `beta`, `polynomial` (βₖ) and `kernel` (W). The
        parameters of any other delay function go by their own names, or together as `curve`.
    start
        Starting values by group, such as `{"theta": -1.0}`. `curve` cannot be given one.
    epochs
        The number of passes over the samples. A sample is one day's observations of one period.
    batch_size
        The number of samples in each step.
    learning_rate, learning_rates
        Adam's learning rate, and other rates for some groups.
    decay_share
        The last share of the epochs, over which the rates fall linearly. With 0 they stay constant, as in the paper.
    flow_weight, travel_time_weight, equilibrium_weight
        The weights in the loss of the errors in flow, the errors in time, and the distance from equilibrium.
    od_weight, generation_weight
        The weights in the loss of the distance from the study's trips, by pair and by origin.
    target_gap
        The relative gap at which training stops early.
    round_gradients
        Whether to round each gradient to 9 binary digits and a multiple of 2⁻³⁰, so that other processors give the same
        fit.

    Examples
    --------
    >>> spec = mate.Spec(performance="conical", robust=False)
    >>> spec.method, spec.robust
    ('posterior', False)
    """

    method: str = "posterior"
    seed: int = 0
    congested_paths: bool = True
    paths: int = 3
    performance: str | DelayFunction = "neural"  # for method "posterior", which has no neural function, this means BPR

    # Read by method "posterior". Each switch turns one addition off.
    choose_priors: bool = True
    robust: bool = True
    gravity: bool = True
    correction: bool = True
    max_iterations: int = 1000

    # Read by method "adam".
    demand: str = "generation"
    link_specific: bool = True
    degree: int = 3
    kernel_floor: float = 1e-5
    learn: tuple[str, ...] = GROUPS
    start: Mapping[str, float] = field(default_factory=dict)
    epochs: int = 60
    batch_size: int = 1
    learning_rate: float = 0.05
    learning_rates: Mapping[str, float] = field(default_factory=lambda: {"delta": 10.0})
    # At a constant rate Adam never settles: errors leap now and then, and might do so in the last epoch.
    decay_share: float = 0.25
    flow_weight: float = 1.0
    travel_time_weight: float = 1.0
    equilibrium_weight: float = 1.0
    od_weight: float = 0.0
    generation_weight: float = 0.0
    target_gap: float = 0.0
    round_gradients: bool = False

    @classmethod
    def paper(cls, **changes: Any) -> "Spec":
        """Choose the model of Guarda and Qian's paper, which is trained with TensorFlow.

        Parameters
        ----------
        **changes
            Any fields of `Spec` that are to differ from the paper's.

        Returns
        -------
        Spec
            The settings, to give to `mate.fit`.

        Examples
        --------
        >>> spec = mate.Spec.paper(epochs=20)
        >>> spec.method, spec.epochs
        ('adam', 20)
        """
        return cls(**{"method": "adam", "congested_paths": False, **changes})

    @property
    def is_neural(self) -> bool:
        return self.method == "adam" and self.performance in NEURAL

    @property
    def curve(self) -> DelayFunction:
        """The delay function that is fitted."""
        return CURVES["neural"] if self.is_neural else self.reference_curve

    @property
    def reference_curve(self) -> DelayFunction:
        """That of an assignment before any fit. The study's BPR curves stand in for an untrained neural function."""
        if isinstance(self.performance, DelayFunction):
            return self.performance
        return CURVES["bpr" if self.performance in NEURAL else self.performance]

    def __post_init__(self) -> None:
        for f in fields(self):
            object.__setattr__(self, f.name, _plain(getattr(self, f.name)))
        self._check_choices()
        self._check_groups()
        self._check_numbers()
        self._check_every_change_is_read()

    def _check_choices(self) -> None:
        for name, options in CHOICES.items():
            if getattr(self, name) not in options:
                raise MateError(f"Spec.{name} is {getattr(self, name)!r}. Use one of {', '.join(options)}.")
        for name in (f.name for f in fields(self) if f.type is bool):
            if (switch := SWITCHES.get(str(getattr(self, name)).lower())) is None:
                raise MateError(f"Spec.{name} is {getattr(self, name)!r}. Use True or False.")
            object.__setattr__(self, name, switch)
        if isinstance(self.performance, DelayFunction):
            if taken := sorted(RESERVED & self.performance.parameters.keys()):
                raise MateError(f"The model has a parameter {taken[0]!r} already. Use another name in {self.curve}.")
        elif self.performance not in list(CURVES):
            raise MateError(
                f"Spec.performance is {self.performance!r}. Use one of {', '.join(CURVES)}, or a mate.DelayFunction."
            )

    def _check_groups(self) -> None:
        if isinstance(self.learn, str) or not isinstance(self.learn, Iterable):
            raise MateError(f"Spec.learn is {self.learn!r}. Use a list of groups, such as ['flow', 'theta'].")
        learn = tuple(self.learn)
        if (*learn, "curve") == GROUPS and self.performance in WITH_OWN_GROUPS:  # as older saved settings have it
            learn = GROUPS
        object.__setattr__(self, "learn", learn)
        for name in ("start", "learning_rates"):
            if not isinstance(getattr(self, name), Mapping):
                raise MateError(f"Spec.{name} is {getattr(self, name)!r}. Use a dictionary, such as {{'theta': 0.1}}.")
        known = dict.fromkeys([*GROUPS, *self.curve.parameters])
        if unknown := {*self.learn, *self.start, *self.learning_rates} - known.keys():
            raise MateError(f"Unknown parameter groups {sorted(unknown)}. Use some of {', '.join(known)}.")
        if "curve" in self.start:
            raise MateError(f"Spec.start cannot give a whole curve one value. Use the names in {self.curve}.")
        for name, (_, lower, upper) in self.curve.parameters.items():
            start = self.start.get(name, lower)
            if group_of(name, self) == "curve" and not (isinstance(start, int | float) and lower <= start <= upper):
                raise MateError(f"Spec.start[{name!r}] is {start!r}. Use a number from {lower:g} to {upper:g}.")

    def _check_numbers(self) -> None:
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

    def _check_every_change_is_read(self) -> None:
        for f in fields(self):
            value = getattr(self, f.name)
            default = f.default_factory() if callable(f.default_factory) else f.default
            is_read = f.name in SHARED or (f.name in POSTERIOR_ONLY) == (self.method == "posterior")
            if f.name == "performance" and value == "neural_clipped":
                is_read = self.method == "adam"
            if not is_read and value != default:
                other = "Spec.paper(...)" if self.method == "posterior" else "Spec(...)"
                raise MateError(f"Spec.{f.name} has no effect on method {self.method!r}. Use {other}, or leave it out.")


def group_of(parameter: str, spec: Spec) -> str:
    """The name under which `Spec.learn` and `Spec.learning_rates` may also know it."""
    return "curve" if parameter in spec.curve.parameters and spec.performance not in WITH_OWN_GROUPS else parameter


def as_spec(spec: object) -> Spec:
    """What the public functions take: a `Spec`, the name of a preset, or None for the default."""
    if isinstance(spec, str) and spec:
        return preset(spec)
    if not isinstance(spec := spec or Spec(), Spec):
        raise MateError(f"Expected a Spec, not {spec!r}. Use mate.Spec(...) or mate.Spec.paper(...).")
    return spec


def _plain(value: Any) -> Any:
    """With Python's numbers in place of NumPy's, so that a fit and its saved copy have the same settings."""
    if isinstance(value, Mapping):
        return {key: _plain(part) for key, part in value.items()}
    return value.tolist() if hasattr(value, "tolist") else value


def preset(name: str, seed: int = 0, performance: str = "") -> Spec:
    """With the preset's own delay function, unless `performance` names another."""
    presets = {"default": Spec, "paper": Spec.paper}
    if name not in presets:
        raise MateError(f"Unknown preset {name!r}. Use 'default' or 'paper'.")
    return presets[name](seed=seed, performance=performance or Spec.performance)  # type: ignore[operator]
