"""Volume-delay functions. Each is written once, for the paper's training, the default estimator and scenarios."""

import math
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any, Literal, NamedTuple

import cloudpickle
import numpy as np

from mate.errors import MateError

Values = Mapping[str, Any]  # by parameter: a number, or one for each link
SATURATIONS = np.linspace(0, 5, 41)  # at which a curve is checked, and recognised
STEP = 1e-6  # of a numerical derivative
ROUNDING = 1e-9


class Bounded(NamedTuple):
    start: float
    lower: float = 0.0
    upper: float = math.inf


class DelayFunction:
    """A volume-delay function of your own, to give to a `Spec` as its `performance`.

    A link's time is `t0 * (1 + formula(flow / capacity, **parameters))`, where `t0` is its free-flow time. Call the
    object with a saturation, which is flow over capacity, to see the delay at the parameters' starting values.

    Parameters
    ----------
    formula
        A function of the saturation and the parameters, each an array with a value for each link. Write it with
        arithmetic and NumPy's elementwise functions. It must be zero on an empty road, stay finite and never fall,
        which is checked up to a saturation of 5. Both branches of an `np.where` must be defined everywhere. The paper's
        model allows only `<`, `<=`, `>`, `>=` and NumPy's `square, sqrt, hypot, absolute, exp, expm1, log, log1p,
        logaddexp, tanh, arctan, minimum, maximum, clip, where` beside arithmetic.
    **parameters
        What a fit learns, each as a positive starting value or as `(start, lower bound, upper bound)`. Put first the
        one that scales the delay, since the default model learns only that one for each class of road. The paper's
        learns each of them for each link, unless `link_specific` is false.

    Examples
    --------
    >>> import numpy as np
    >>> def exponential(saturation, scale, growth):
    ...     return scale * np.expm1(growth * saturation)
    >>> curve = mate.DelayFunction(exponential, scale=0.1, growth=(1.5, 0, 5))
    >>> print(curve(1.0).round(2))
    0.35
    >>> mate.Spec(performance=curve).performance
    exponential(scale, growth)
    """

    def __init__(self, formula: Callable[..., Any], /, **parameters: float | Sequence[float]) -> None:
        self.formula = formula
        self.name = getattr(formula, "__name__", type(formula).__name__)
        self.parameters = {name: self._bounded(name, given) for name, given in parameters.items()}
        self._check()

    def __call__(self, saturation: Any, /, **values: Any) -> Any:
        """The delay in free-flow times. Parameters that are not given are at their starts."""
        starts = {name: parameter.start for name, parameter in self.parameters.items()}
        return self.formula(saturation, **starts | values)

    def __repr__(self) -> str:
        return f"{self.name}({', '.join(self.parameters)})"

    def __getstate__(self) -> bytes:
        """A formula from a notebook, or a lambda, must reach the workers and come back."""
        return cloudpickle.dumps(vars(self))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(cloudpickle.loads(state))

    def starts(self, links: Any) -> dict[str, np.ndarray]:
        """Each parameter's value on these links before any fit, [link, 1]."""
        return {name: np.full((len(links), 1), parameter.start) for name, parameter in self.parameters.items()}

    def slope(self, saturation: np.ndarray, values: Values) -> np.ndarray:
        """The derivative of the delay in the saturation."""
        above = saturation + STEP * (1 + saturation)
        below = np.maximum(2 * saturation - above, 0)
        return (self(above, **values) - self(below, **values)) / (above - below)

    def _bounded(self, name: str, given: Any) -> Bounded:
        numbers = list(given) if isinstance(given, tuple | list) else [given]
        if 1 <= len(numbers) <= 3 and all(isinstance(number, Real) for number in numbers):
            parameter = Bounded(*map(float, numbers))
            if -math.inf < parameter.lower < parameter.start < parameter.upper:
                return parameter
        raise MateError(
            f"Delay function {self.name}: {name} is {given!r}. Give a positive start, or (start, lower, upper) with "
            "the start strictly between the bounds and a finite lower bound."
        )

    def _on_links(self, saturation: np.ndarray, invalid: Literal["ignore", "raise"] = "ignore") -> np.ndarray:
        """At the starts, with a value of each parameter for each link, as in a fit."""
        values = {name: np.full_like(saturation, parameter.start) for name, parameter in self.parameters.items()}
        with np.errstate(all="ignore", invalid=invalid):
            return np.asarray(self(saturation.copy(), **values), float)

    def _check(self) -> None:
        title = f"Delay function {self.name}"
        try:
            delay = self._on_links(SATURATIONS)
            alone = [self._on_links(saturation) for saturation in SATURATIONS[:, None]]
        except Exception as error:  # the formula is the user's, and may raise anything
            raise MateError(
                f"{title} cannot be evaluated ({error}). It takes the links' saturations, then its parameters by name, "
                "all as arrays. Give each parameter a start, and use NumPy in place of `math` and of `if`."
            ) from error
        if delay.shape != SATURATIONS.shape or not np.isfinite(delay).all():
            raise MateError(f"{title} must give a finite delay at every saturation, past capacity too. Cap its growth.")
        if not np.allclose(delay, np.ravel(alone)):
            raise MateError(f"{title} mixes links. Use only elementwise functions, such as np.maximum for np.max.")
        try:
            self._on_links(SATURATIONS[1:], invalid="raise")
        except FloatingPointError as error:
            raise MateError(
                f"{title} has no gradient where a branch of np.where is undefined ({error}). Keep both branches "
                "defined, as with np.maximum(saturation - 1, 0)."
            ) from error
        if abs(delay[0]) > ROUNDING:
            raise MateError(f"{title} gives {delay[0]:g} on an empty road. Return the delay alone: t / t0 - 1.")
        if (falls := np.diff(delay) < -ROUNDING).any():
            where = SATURATIONS[falls.argmax()]
            raise MateError(f"{title} falls after a saturation of {where:g}. An equilibrium needs one that never does.")


def fingerprint(curve: DelayFunction, values: Values) -> list[float]:
    """Delays by which a saved model knows its curve again: at the least, mean and greatest of each fitted value."""
    rows = []
    for statistic in (np.min, np.mean, np.max):
        typical = {name: statistic(values[name]) for name in curve.parameters}
        rows.append(curve(SATURATIONS, **typical))
    return np.ravel(rows).tolist()


def bpr(saturation: Any, alpha: Any, beta: Any) -> Any:
    """The curve of the US Bureau of Public Roads (1964)."""
    return alpha * saturation**beta


def conical(saturation: Any, steepness: Any) -> Any:
    """Spiess (1990): the time doubles at capacity, and its slope stays under twice the steepness."""
    offset = (2 * steepness - 1) / (2 * steepness - 2)
    spare = steepness * (1 - saturation)
    return 1 + np.sqrt(spare**2 + offset**2) - spare - offset


def davidson(saturation: Any, friction: Any, knee: Any) -> Any:
    """Davidson's queueing curve as Akçelik (1978) modified it: past the knee it follows its tangent."""
    capped = np.minimum(saturation, knee)
    return friction * (capped / (1 - capped) + (saturation - capped) / (1 - knee) ** 2)


def polynomial(saturation: Any, polynomial: Any) -> Any:
    """The paper's Phi (section 3.6.5), with a coefficient for each power from the first."""
    total = 0.0
    for coefficient in reversed(polynomial):
        total = (total + coefficient) * saturation
    return total


class BPR(DelayFunction):
    """The one curve whose parameters a study gives, link by link. Its derivative is written out for speed."""

    def starts(self, links: Any) -> dict[str, np.ndarray]:
        return {name: links[[f"bpr_{name}"]].to_numpy() for name in self.parameters}

    def slope(self, saturation: np.ndarray, values: Values) -> np.ndarray:
        return values["alpha"] * values["beta"] * saturation ** (values["beta"] - 1)


class Polynomial(DelayFunction):
    """Its one parameter holds a number for each power, and not for each link."""

    def __call__(self, saturation: Any, /, **values: Any) -> Any:
        return self.formula(saturation, values.get("polynomial", [1.0]))

    def _check(self) -> None:
        """The checks are for a value on each link."""


_PHI = Polynomial(polynomial, polynomial=1.0)
CURVES = {
    "neural": _PHI,
    "neural_clipped": _PHI,
    "bpr": BPR(bpr, alpha=0.15, beta=4.0),
    "conical": DelayFunction(conical, steepness=(4.0, 1.01, 50.0)),
    "davidson": DelayFunction(davidson, friction=0.1, knee=(0.8, 0.0, 0.98)),
}
