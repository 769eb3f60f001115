"""The default estimator's objective on the paper's graph: a robust loss in logs, at exact equilibrium.

The link flow parameters are solved for and not learned. The gradient passes through them by the implicit function
theorem, at the price of one linear solve.
"""

from threading import Lock
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from mate.model.layers import Tensors, distribution, forward, travel_time
from mate.model.parameters import known_utility
from mate.model.prior import Prior
from mate.model.tensors import floats, tf
from mate.model.uncompiled import ScipyGroups, Traced, uncompiled_network
from mate.routes.incidence import Routes
from mate.samples import period_features


class Deviation(NamedTuple):
    """How far log(value + floor), [link, period], may lie from readings: in its mean over periods, and around it."""

    floor: tf.Tensor
    readings: tf.Tensor
    present: tf.Tensor  # 1 or 0
    spread: tf.Tensor  # standard deviations, [link, 1 + period], or [link, 1] with one period
    tail: tf.Tensor  # 1 / degrees of freedom of Student's t; near 0 for a normal distribution

    def cost(self, values: tf.Tensor) -> tf.Tensor:
        error = (tf.math.log(values + self.floor) - self.readings) * self.present
        if values.shape[1] > 1:
            periods = tf.maximum(tf.reduce_sum(self.present, axis=1, keepdims=True), 1)
            mean = tf.reduce_sum(error, axis=1, keepdims=True) / periods
            error = tf.concat([mean, error - mean * self.present], axis=1)
        squares = tf.square(error / self.spread)
        return (1 + self.tail) / (2 * self.tail) * tf.reduce_sum(tf.math.log1p(self.tail * squares))


class Graph:
    """The three traced steps of an evaluation. They depend on no observation, so folds share them."""

    _known: WeakKeyDictionary[Routes, "Graph"] = WeakKeyDictionary()
    _lock = Lock()

    @classmethod
    def of(cls, prior: Prior) -> "Graph":
        with cls._lock:
            if prior.state.routes not in cls._known:
                cls._known[prior.state.routes] = cls(prior)
            return cls._known[prior.state.routes]

    def __init__(self, prior: Prior) -> None:
        study, routes, values = prior.state.study, prior.state.routes, prior.state.values
        self.network = uncompiled_network(study, routes)
        self.pairs_of_destination = ScipyGroups(routes.destination_zone, len(study.zones))
        self.pairs_of_exchange = ScipyGroups(prior.exchange, prior.exchange.max() + 1)
        self.fixed = {name: floats(values[name]) for name in ("theta", "alpha", "beta")}
        self.features = floats(period_features(study))
        self.reach, self.habits, self.classes = floats(prior.reach), floats(prior.habits), floats(prior.classes)
        self.route_scale, self.feature_scale = floats(prior.route_scale[:, None]), prior.feature_scale[:, None]
        self.feature_sign = known_utility(study).sign.to_numpy()[1:, None]
        self.feature_minutes = -values["theta"][1:, :1] / values["theta"][:1, :1]
        self.values, self.misfit, self.gradient = Traced(self._values), Traced(self._misfit), Traced(self._gradient)

    def _values(self, effects: Tensors, start: Tensors) -> Tensors:
        """The paper's parameters, from the effects and the prior's `generated` and `omega`."""
        origins = self.network.pairs_of_origin
        tilt = self.reach @ effects["reach"] + self.reach[:, :1] * origins.spread(effects["origin_reach"])
        generated = start["generated"] * tf.exp(effects["level"] + effects["origin"])
        pair = self.pairs_of_exchange.spread(effects["exchange"]) + effects["pair"]
        attraction = tf.exp(self.pairs_of_destination.spread(effects["destination"]) + pair)
        # Sharper choices would let ever smaller link effects explain any count. So sharpness has a ceiling, and
        # link effects keep the mean of their sizes in minutes and in utility.
        sharpness = tf.minimum(effects["sharpness"], 0) + tf.tanh(tf.nn.relu(effects["sharpness"]))
        time_coefficient = self.fixed["theta"][:1] * tf.exp(sharpness)
        link_minutes = self.route_scale * effects["route"] + self.habits @ effects["habit"]
        # A coefficient whose sign is known is learned in logs, and so keeps it.
        known, scale, sign = self.feature_minutes, self.feature_scale, self.feature_sign
        signed = sign * np.where(known == 0, 0.2 * scale, np.abs(known)) * tf.exp(effects["taste"])
        minutes = tf.where(sign == 0, known + scale * effects["taste"], signed)

        def by_class(name: str) -> tf.Tensor:
            return tf.exp(effects[name] + self.classes @ effects[f"class_{name}"])

        return {
            "od": distribution(self.network, generated, start["omega"] + tilt) * attraction,
            "theta": tf.concat([time_coefficient, -time_coefficient * minutes], axis=0),
            "link_effect": time_coefficient * tf.exp(-sharpness / 2) * link_minutes,
            "alpha": self.fixed["alpha"] * by_class("alpha"),
            "beta": self.fixed["beta"] * tf.exp(effects["beta"]),
            "free_flow": self.network.free_flow * by_class("free_flow"),
        }

    def _misfit(self, values: Tensors, deviation: dict[str, Deviation]) -> tuple[tf.Tensor, Tensors]:
        """The cost of the readings, and its direct gradient in the flows and the performance parameters."""
        with tf.GradientTape() as tape:
            tape.watch(values)
            time = travel_time(self.network, values, values["flow"])
            cost = deviation["flow"].cost(values["flow"]) + deviation["travel_time"].cost(time)
        return cost, tape.gradient(cost, values)

    def _gradient(self, effects: Tensors, start: Tensors, flow: tf.Tensor, slopes: Tensors) -> Tensors:
        """In the effects. `slopes` are those of `_misfit`, with the flows' passed back through the equilibrium."""
        with tf.GradientTape() as tape:
            tape.watch(effects)
            values = self._values(effects, start)
            values["flow"] = forward(self.network, values | {"flow": flow}, self.features)["flow"]
        return tape.gradient({name: values[name] for name in slopes}, effects, slopes)
