"""The default estimator's objective on the paper's graph: priors on effects, and a robust loss in logs.

Each effect is [item, 1 + period]: a part that all periods share, then each period's own (absent with one period).
Travellers see each link's time plus a free offset. Whatever they see beyond the loaded time is the link's effect
gamma, which has a prior, so every iterate is an exact equilibrium and none has to be solved for.
"""

from typing import NamedTuple

import numpy as np

from mate.model.layers import Network, Tensors, distribution, forward
from mate.model.tensors import Groups, compiled, tf

DEGREES_OF_FREEDOM = 4.0


class Deviation(NamedTuple):
    """How far values [link, period] may lie from a target: in their mean over periods, and around that mean."""

    target: tf.Tensor
    present: tf.Tensor  # 1 or 0
    shared: tf.Tensor  # standard deviation, [link, 1]
    own: tf.Tensor  # standard deviation, [link, period]
    tail: tf.Tensor  # 1 / degrees of freedom; near 0 for a normal distribution

    def cost(self, values: tf.Tensor) -> tf.Tensor:
        error = (values - self.target) * self.present
        periods = tf.maximum(tf.reduce_sum(self.present, axis=1, keepdims=True), 1)
        mean = tf.reduce_sum(error, axis=1, keepdims=True) / periods
        parts = [mean / self.shared] + [(error - mean) * self.present / self.own] * (values.shape[1] > 1)
        scores = tf.concat(parts, axis=1)
        return (1 + self.tail) / (2 * self.tail) * tf.reduce_sum(tf.math.log1p(self.tail * tf.square(scores)))


class Problem(NamedTuple):
    network: Network
    start: Tensors  # the prior's parameter values
    features: tf.Tensor  # [feature, link, period]
    pairs_of_destination: Groups
    links_of_class: Groups
    reach: tf.Tensor
    habits: tf.Tensor
    feature_scale: tf.Tensor  # [feature, 1]
    feature_sign: tf.Tensor  # [feature, 1]
    floor: Tensors  # by source: added before the logarithm
    step: Tensors  # by effect: its change for a unit step of the optimiser
    width: Tensors  # by effect: its prior standard deviation
    deviation: dict[str, Deviation]  # of flow, travel_time and route


def parameter_values(problem: Problem, effects: Tensors) -> Tensors:
    """The paper's parameters, from the effects."""
    network, start, origins = problem.network, problem.start, problem.network.pairs_of_origin
    by_period = {name: e if e.shape[1] == 1 or name == "offset" else e[:, :1] + e[:, 1:] for name, e in effects.items()}
    tilt = problem.reach @ by_period["reach"] + problem.reach[:, :1] * origins.spread(by_period["origin_reach"])
    trips = distribution(network, start["generated"], start["omega"] + tilt) * tf.exp(
        by_period["level"]
        + origins.spread(by_period["origin"])
        + problem.pairs_of_destination.spread(by_period["destination"])
        + by_period["pair"]
    )
    time_coefficient = start["theta"][:1] * tf.exp(effects["sharpness"])
    known, taste, sign = -start["theta"][1:] / start["theta"][:1], effects["taste"], problem.feature_sign
    signed = sign * tf.where(known == 0, 0.02 * problem.feature_scale, tf.abs(known)) * tf.exp(taste)
    minutes = tf.where(sign == 0, known + 0.1 * problem.feature_scale * taste, signed)

    def by_class(name: str) -> tf.Tensor:
        return tf.exp(effects[name] + problem.links_of_class.spread(effects[f"class_{name}"]))

    return {
        "flow": start["flow"] * tf.exp(by_period["level"]),
        "od": trips,
        "theta": tf.concat([time_coefficient, -time_coefficient * minutes], axis=0),
        "link_effect": time_coefficient * (effects["offset"] + problem.habits @ effects["habit"]),
        "alpha": start["alpha"] * by_class("alpha"),
        "beta": start["beta"] * tf.exp(effects["beta"]),
        "free_flow": network.free_flow * by_class("free_flow"),
    }


@compiled
def _evaluate(position: tf.Tensor, problem: Problem) -> tuple[tf.Tensor, tf.Tensor, Tensors]:
    with tf.GradientTape() as tape:
        tape.watch(position)
        names = sorted(problem.step)
        pieces = tf.split(position, [problem.step[name].shape.num_elements() for name in names])
        effects = {
            n: problem.step[n] * tf.reshape(p, problem.step[n].shape) for n, p in zip(names, pieces, strict=True)
        }
        values = parameter_values(problem, effects)
        outputs = forward(problem.network, values, problem.features)
        lag = outputs["expected_time"] - outputs["travel_time"]
        route = lag + effects["offset"]
        cost = problem.deviation["route"].cost(route)
        for source, floor in problem.floor.items():
            cost += problem.deviation[source].cost(tf.math.log(outputs[source] + floor))
        for name, width in problem.width.items():
            cost += 0.5 * tf.reduce_sum(tf.square(effects[name] / width))
    settled = {
        "flow": outputs["flow"],
        "link_effect": values["link_effect"] + values["theta"][:1] * lag,
        "route": route,
    }
    return cost, tape.gradient(cost, position), values | settled


def cost_and_gradient(position: np.ndarray, problem: Problem) -> tuple[float, np.ndarray]:
    cost, gradient, _ = _evaluate(tf.constant(position), problem)
    return float(cost), gradient.numpy()


def settled_values(position: np.ndarray, problem: Problem) -> dict[str, np.ndarray]:
    """Parameter values whose flows are an exact equilibrium, and under "route" each link's own effect in minutes."""
    return {name: value.numpy() for name, value in _evaluate(tf.constant(position), problem)[2].items()}
