"""Choices that no gradient can make, before a fit: among path sets, and of a far softer route choice."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mate.estimators.bayes.effects import LINK_EFFECT_DAMPING
from mate.estimators.bayes.posterior import LinearisedPosterior
from mate.estimators.bayes.prior import Prior, demand_factors
from mate.estimators.log_readings import LogReadings
from mate.spec import Spec

RIVAL_ERROR = 0.95  # of the first prior's, under which another is preferred
SOFTENINGS = 3.0 ** -np.arange(5)
WIDTHS = {"count": 0.2, "level": 1.0, "sharpness": 1.5}  # in logs
CLEAR_GAIN = 1.5  # for each count, in twice the log posterior


def best_predicting(priors: Sequence[Prior], logs: dict[str, LogReadings], spec: Spec) -> Prior:
    """By the errors of each one's linear model on held-out sensors."""
    if len(priors) == 1 or not logs["flow"].are_enough:
        return priors[0]
    posteriors = (LinearisedPosterior(prior.state, None, prior, logs, spec) for prior in priors)
    errors = np.array([np.abs(posterior.shared.held_out_error).mean() for posterior in posteriors])
    errors[0] *= RIVAL_ERROR
    return priors[int(errors.argmin())]


def softened(prior: Prior, logs: LogReadings) -> Prior:
    """With route choice as soft as the counts plainly ask for, as when one finds traffic on an all but empty route."""
    state = prior.state
    periods = state.period_flows()

    def flows_at(sharpness: float) -> np.ndarray:
        return np.column_stack([period.softened(sharpness).loading(flow).flow for period, flow in periods])

    def cost(sharpness: float) -> float:
        flows = flows_at(sharpness)
        factors = demand_factors(flows, logs)
        errors = np.nanmean(logs.residual(factors * flows) ** 2, axis=1) / WIDTHS["count"] ** 2
        level = np.log((factors * state.trips).sum() / prior.given_trips)
        moves = level / WIDTHS["level"], np.log(sharpness) / WIDTHS["sharpness"]
        return 5 * np.log1p(errors / 4).sum() + np.square(moves).sum()  # Student's t with 4 degrees of freedom

    costs = np.array([cost(sharpness) for sharpness in SOFTENINGS])
    # The sharpest that none clearly beats, so that one count more or less moves the choice by a step at most.
    sharpness = SOFTENINGS[(costs <= costs.min() + CLEAR_GAIN * len(logs.links)).argmax()]
    if sharpness == 1:
        return prior
    softer = replace(state, theta=sharpness * state.theta, flow=flows_at(sharpness))
    minutes = {name: getattr(prior, name) for name in ("link_effect_scale", "road_type_minutes")}
    minutes = {name: value * sharpness**-LINK_EFFECT_DAMPING for name, value in minutes.items()}
    return replace(prior, state=softer, **minutes).rescaled(logs)
