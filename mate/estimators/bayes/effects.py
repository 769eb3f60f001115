"""The paper's parameters as the prior's, moved by effects; and the chain rule back to the effects.

An effect is [item, period], or [item, 1] where periods cannot differ. The derivatives are written out so that the
default estimator need not load TensorFlow, and are tested against the paper's graph.
"""

from dataclasses import replace

import numpy as np

from mate.delay import BPR, STEP, Bounded
from mate.estimators.bayes.prior import Prior
from mate.model.equilibrium import Congestion
from mate.model.state import distribute, period_equilibria
from mate.routes.loading import Loading

Effects = dict[str, np.ndarray]
# Prior standard deviations, in logs, of the effects that the linear model leaves out. The two alphas move the first
# parameter of the delay function, and beta has an item for each of the others.
PERFORMANCE_WIDTHS = {"alpha": 1.0, "class_alpha": 0.3, "beta": 0.25, "free_flow": 0.2, "class_free_flow": 0.1}
CHOICE_WIDTHS = {"taste": 1.0}
MAX_SHARPNESS = 4.0  # in logs; choices so sharp are all but deterministic, and sharper ones only slow the solver
# Link effects, in minutes, shrink by this power of the sharpness. Else sharp choices would let them explain any count.
LINK_EFFECT_DAMPING = 2 / 3
TRIP_LENGTH = ("reach", "origin_reach")  # these move trips among an origin's destinations, and add none


class ModelAtEffects:
    def __init__(self, prior: Prior, effects: Effects) -> None:
        self.prior, start, routes = prior, prior.state.named(), prior.state.routes
        moves = {name: design @ effects[name] for name, design in prior.designs.items()}
        tilt = sum(moves.pop(name) for name in TRIP_LENGTH)
        self.destination_shares = distribute(routes, 1.0, np.log(start["od"] + 1e-300) + tilt)
        trips = routes.by_origin(start["od"])[routes.origin] * self.destination_shares * np.exp(sum(moves.values()))
        saturation = np.tanh(np.maximum(effects["sharpness"], 0) / MAX_SHARPNESS)
        sharpness = np.minimum(effects["sharpness"], 0) + MAX_SHARPNESS * saturation
        self.sharpness_slope = 1 - saturation**2
        time_coefficient = start["theta"][:1] * np.exp(sharpness)
        self.link_coefficient = time_coefficient * np.exp(-sharpness * LINK_EFFECT_DAMPING)
        link_minutes = prior.link_effect_scale[:, None] * effects["route"] + prior.road_type_minutes @ effects["habit"]
        # A coefficient whose sign is known is learned in logs, and so keeps it.
        known, scale, sign = -start["theta"][1:, :1] / start["theta"][0, 0], prior.feature_scale, prior.feature_sign
        signed = sign * np.where(known == 0, 0.2 * scale, np.abs(known)) * np.exp(effects["taste"])
        feature_minutes = np.where(sign == 0, known + scale * effects["taste"], signed)
        self.taste_slope = np.where(sign == 0, scale, signed)

        def by_class(name: str) -> np.ndarray:
            return effects[name] + prior.classes @ effects[f"class_{name}"]

        congestion = prior.state.congestion
        on_curve = zip(congestion.curve.parameters.items(), [by_class("alpha"), *effects["beta"]], strict=False)
        curve = {name: _moved(start[name], bounds, effect) for (name, bounds), effect in on_curve}
        free_flow = congestion.free_flow[:, None] * np.exp(by_class("free_flow"))
        self.values = {
            "od": trips,
            "theta": np.vstack([time_coefficient, -time_coefficient * feature_minutes]),
            "link_effect": self.link_coefficient * link_minutes,
            **curve,
            "free_flow": free_flow,
        }
        parameters = {name: values[:, 0] for name, values in curve.items()}
        self.congestion = replace(congestion, parameters=parameters, free_flow=free_flow[:, 0])
        no_effect = np.zeros((1, trips.shape[1]))
        self.periods = period_equilibria(
            routes, trips, self.values["theta"], self.values["link_effect"], no_effect, prior.features, self.congestion
        )

    def gradient(self, flow: np.ndarray, loadings: list[Loading], d_loading: np.ndarray, d_time: np.ndarray) -> Effects:
        """Of a cost with these slopes in the loaded flows and in the times, at fixed link flow parameters `flow`.

        `d_x` is the cost's derivative in x, and `loadings` are those at `flow`. Every last axis is the period.
        """
        prior, routes, values = self.prior, self.prior.state.routes, self.values
        theta, by_period = values["theta"], list(zip(loadings, d_loading.T, strict=True))
        d_log_trips = np.column_stack([loading.along_trips(slope) for loading, slope in by_period])
        d_omega = d_log_trips - self.destination_shares * routes.by_origin(d_log_trips)[routes.origin]
        gradient = {name: d.T @ (d_omega if name in TRIP_LENGTH else d_log_trips) for name, d in prior.designs.items()}

        time = np.column_stack([self.congestion.time(column) for column in flow.T])
        d_utility = np.column_stack([loading.response(slope) for loading, slope in by_period])
        d_theta = np.vstack([(d_utility * time).sum(axis=0), (d_utility * prior.features).sum(axis=1)])
        d_link_effects = (1 - LINK_EFFECT_DAMPING) * (d_utility * values["link_effect"]).sum(axis=0)
        d_sharpness = (d_theta * theta).sum(axis=0) + d_link_effects
        gradient["sharpness"] = self.sharpness_slope * d_sharpness
        gradient["taste"] = -self.taste_slope * (d_theta[1:] @ theta[:1].T)
        gradient["route"] = prior.link_effect_scale[:, None] * self.link_coefficient * d_utility
        gradient["habit"] = prior.road_type_minutes.T @ (self.link_coefficient * d_utility)

        d_log_time = (d_time + theta[0] * d_utility) * time
        for *at, slope in zip(flow.T, time.T, d_log_time.T, strict=True):
            for name, design in performance_designs(self.congestion, prior.classes, *at).items():
                gradient[name] = gradient.get(name, 0) + design.T @ slope[:, None]
        return gradient


def _moved(start: np.ndarray, bounds: Bounded, effect: np.ndarray | float) -> np.ndarray:
    """By `effect` in the log odds between the bounds. Between 0 and infinity, that is a factor exp(effect)."""
    room = start - bounds.lower
    grown = room * np.exp(effect)
    return bounds.lower + grown / (1 + (grown - room) / (bounds.upper - bounds.lower))


def performance_designs(congestion: Congestion, classes: np.ndarray, flow: np.ndarray, time: np.ndarray) -> Effects:
    """By performance effect, the change in each link's log time at this flow and time, [link, item]."""
    first, others = map(np.ascontiguousarray, np.hsplit(_curve_designs(congestion, flow, time), [1]))
    return {
        "alpha": first,
        "class_alpha": first * classes,
        "beta": others,
        "free_flow": np.ones_like(first),
        "class_free_flow": classes,
    }


def _curve_designs(congestion: Congestion, flow: np.ndarray, time: np.ndarray) -> np.ndarray:
    """The same for an effect on each parameter of the delay function, [link, parameter]."""
    parameters = congestion.parameters
    if isinstance(congestion.curve, BPR):
        delay = (1 - congestion.free_flow / np.maximum(time, 1e-12)) * (time > 0)
        load = np.log(np.maximum(flow / congestion.capacity, 1e-9))
        return np.column_stack([delay, delay * load * parameters["beta"]])
    designs = np.zeros((len(flow), max(len(parameters), 1)))
    for column, (name, bounds) in enumerate(congestion.curve.parameters.items()):
        sides = (parameters | {name: _moved(parameters[name], bounds, step)} for step in (STEP, -STEP))
        more, less = (replace(congestion, parameters=side).time(flow) for side in sides)
        designs[:, column] = (more - less) / (2 * STEP * np.maximum(time, 1e-12))
    return designs
