"""The level of demand and the sharpness of route choice from which a fit starts."""

from dataclasses import replace

import numpy as np

from mate.estimators.bayes.prior import Prior, demand_factors
from mate.estimators.log_readings import LogReadings
from mate.study.sensors import Readings

KP=2/3
CLEAR_GAIN = 1.5
SOFTENINGS = 3.0 ** -np.arange(5)
WIDTHS = {"count": 0.2, "level": 1.0, "sharpness": 1.5}  # in logs


def softened(prior: Prior, counts: Readings) -> Prior:
    """With route choice as soft as the counts ask for. No gradient leads to a route that all but nobody takes."""
    state = prior.state
    logs = LogReadings.of("flow", counts, state.values["flow"])
    periods = list(zip(state.periods(), state.values["flow"].T, strict=True))

    def cost(sharpness: float) -> float:
        flows = np.column_stack([period.load(period.shares(flow, sharpness)) for period, flow in periods])
        factors = demand_factors(flows, counts)
        errors = np.nanmean(logs.residual(factors * flows) ** 2, axis=1) / WIDTHS["count"] ** 2
        moves = np.log(factors).mean() / WIDTHS["level"], np.log(sharpness) / WIDTHS["sharpness"]
        return 5 * np.log1p(errors / 4).sum() + np.square(moves).sum()  # Student's t with 4 degrees of freedom

    sharpness = min(SOFTENINGS, key=cost)
    if not cost(1.0) - cost(sharpness) > CLEAR_GAIN * len(counts):
        return prior
    state = replace(state, values=state.values | {"theta": sharpness * state.values["theta"]})
    k = sharpness**-KP
    return replace(prior, state=state, link_effect_scale=k*prior.link_effect_scale, road_type_minutes=k*prior.road_type_minutes)
