"""Tensors that NumPy's elementwise functions accept, so that a delay function need not be written twice."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mate.delay import DelayFunction, Polynomial
from mate.errors import MateError
from mate.routes.tensors import floats, tf


def _learned_power(base: tf.Tensor, exponent: tf.Tensor) -> tf.Tensor:
    """Section 3.6.5: with a learned exponent, in which 0 ** exponent would have no gradient."""
    is_zero = base == 0
    power = tf.exp(exponent * tf.math.log(tf.where(is_zero, tf.ones_like(base), base)))
    return tf.where(is_zero, tf.zeros_like(power), power)


OPERATIONS: dict[str, Callable[..., tf.Tensor]] = {
    "add": tf.add,
    "subtract": tf.subtract,
    "multiply": tf.multiply,
    "divide": tf.divide,
    "negative": tf.negative,
    "power": tf.pow,
    "square": tf.square,
    "sqrt": tf.sqrt,
    "hypot": lambda a, b: tf.sqrt(a * a + b * b),
    "absolute": tf.abs,
    "exp": tf.exp,
    "expm1": tf.math.expm1,
    "log": tf.math.log,
    "log1p": tf.math.log1p,
    "logaddexp": lambda a, b: a + tf.math.softplus(b - a),
    "tanh": tf.tanh,
    "arctan": tf.atan,
    "minimum": tf.minimum,
    "maximum": tf.maximum,
    "clip": lambda value, lower, upper: tf.minimum(tf.maximum(value, lower), upper),
    "less": tf.less,
    "less_equal": tf.less_equal,
    "greater": tf.greater,
    "greater_equal": tf.greater_equal,
    "where": lambda condition, a, b: tf.where(condition != 0, a, b),
}
REMEDY = f"Write it with arithmetic and NumPy's {', '.join(list(OPERATIONS)[6:])}"


class Traced(np.lib.mixins.NDArrayOperatorsMixin):
    """A tensor of doubles. A comparison gives 0 or 1."""

    def __init__(self, tensor: tf.Tensor) -> None:
        self.tensor = tensor

    def __array_ufunc__(self, function: np.ufunc, method: str, *operands: Any, **options: Any) -> "Traced":
        """Section 4.3: arithmetic, and functions such as np.exp."""
        name = function.__name__ if method == "__call__" else f"{function.__name__}.{method}"
        options.pop("out", None)  # from `a += b`, which then binds the result to `a`
        return _applied(name, operands, options)

    def __array_function__(self, function: Callable, types: Any, operands: tuple, options: dict) -> "Traced":
        """Section 4.3: np.where and np.clip."""
        return _applied(function.__name__, operands, options)

    def __array__(self, *_: Any, **__: Any) -> np.ndarray:
        """Section 4.3: an array would have no gradient."""
        raise MateError(f"The paper's training cannot differentiate a delay function that makes arrays. {REMEDY}.")

    def __reversed__(self) -> Any:
        """Section 3.6.5: the polynomial's coefficients, from the highest power."""
        return map(Traced, reversed(tf.unstack(self.tensor)))


def _applied(name: str, operands: tuple, options: dict) -> Traced:
    """Section 4.3: TensorFlow's operation of this name, which it can differentiate."""
    if name == "clip":
        operands = tuple(
            limit if given is None else given for given, limit in zip(operands, (None, -np.inf, np.inf), strict=False)
        )
    if name not in OPERATIONS or options:
        raise MateError(f"The paper's training cannot differentiate this call of np.{name}. {REMEDY}.")
    tensors = [operand.tensor if isinstance(operand, Traced) else floats(operand) for operand in operands]
    operation = _learned_power if name == "power" and isinstance(operands[1], Traced) else OPERATIONS[name]
    return Traced(tf.cast(operation(*tensors), tf.float64))


def traced_delay(curve: DelayFunction, saturation: tf.Tensor, values: dict[str, tf.Tensor]) -> tf.Tensor:
    """Section 3.6.5: Phi(x). An empty link has no delay, and most curves are kept from it for lack of a gradient."""
    parameters = {name: Traced(values[name]) for name in curve.parameters}
    if isinstance(curve, Polynomial):
        return curve(Traced(saturation), **parameters).tensor
    loaded = saturation > 0
    try:
        delay = curve(Traced(tf.where(loaded, saturation, tf.ones_like(saturation))), **parameters).tensor
    except (AttributeError, TypeError) as error:  # it was used as an array, by a method or an index
        raise MateError(f"The paper's training cannot differentiate {curve} ({error}). {REMEDY}.") from error
    return tf.where(loaded, delay, tf.zeros_like(saturation))
