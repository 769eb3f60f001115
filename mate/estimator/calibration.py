"""Fitting the effects: L-BFGS on the posterior, alternating with the choice of strengths."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.optimize import OptimizeResult, minimize

from mate.errors import MateError
from mate.estimator.logs import LogReadings
from mate.estimator.prior import Prior
from mate.estimator.sensitivity import DEMAND_EFFECTS, Sensitivity
from mate.estimator.strengths import Review, Strengths, misfit, smallness
from mate.model.layers import Network
from mate.model.parameters import known_utility
from mate.model.posterior import DEGREES_OF_FREEDOM, Deviation, Problem, cost_and_gradient, settled_values
from mate.model.state import State
from mate.model.tensors import Groups, floats, integers
from mate.samples import period_features
from mate.spec import Spec
from mate.study import SOURCES

import os

# Prior standard deviations of the few effects that many readings bear on, in logs.
WIDTHS = {
    "sharpness": float(os.environ.get("SW", 0.3)),
    "taste": 1.0,
    "alpha": 1.0,
    "class_alpha": 0.3,
    "beta": 0.25,
    "free_flow": 0.2,
    "class_free_flow": 0.1,
}
# A stage ends when the cost falls by less than this, for each reading, over PATIENCE iterations.
TOLERANCES = eval(os.environ.get("TOL", "(1e-2, 1e-3)"))
PATIENCE = 10


@dataclass(frozen=True, eq=False)
class Calibration:
    state: State
    review: Review
    strengths: Strengths
    history: pd.DataFrame
    converged: bool


def calibrate(prior: Prior, logs: dict[str, LogReadings], spec: Spec) -> Calibration:
    state, strengths = prior.state, Strengths.starting(logs)
    fixed = _fixed_inputs(prior, logs)
    stiffness = Sensitivity(state, prior, np.empty(0, int)).stiffness
    effects: dict[str, np.ndarray] = {}
    history = []
    reading_count = max(sum(len(readings.links) for readings in logs.values()), 100)
    for stage, tolerance in enumerate(TOLERANCES, 1):
        problem = _with_strengths(fixed, prior, logs, strengths, stiffness, spec)
        steps = {name: problem.step[name].numpy() for name in sorted(problem.step)}
        position = np.concatenate([(effects.get(name, 0.0) / step).ravel() for name, step in steps.items()])
        position, costs, converged = _descend(position, problem, tolerance * reading_count, spec.max_iterations)
        history.append(pd.DataFrame({"stage": stage, "cost": costs}))
        pieces = np.split(position, np.cumsum([step.size for step in steps.values()])[:-1])
        effects = {
            name: step * piece.reshape(step.shape) for (name, step), piece in zip(steps.items(), pieces, strict=True)
        }
        values = settled_values(position, problem)
        by_period = _by_period(effects, values.pop("route") / prior.route_scale[:, None])
        state = replace(state, values=values)
        review = Review(state, by_period, prior, logs, spec)
        used, strengths, stiffness = strengths, review.strengths(), review.linear.stiffness
    table = pd.concat(history, ignore_index=True).rename_axis("iteration").reset_index()
    return Calibration(state, review, used, table, converged)


def _by_period(effects: dict[str, np.ndarray], route: np.ndarray) -> dict[str, np.ndarray]:
    periods = route.shape[1]
    whole = {name: effects[name][:, :1] + (effects[name][:, 1:] if periods > 1 else 0) for name in DEMAND_EFFECTS}
    return whole | {"habit": np.tile(effects["habit"], periods), "route": route}


def _descend(
    position: np.ndarray, problem: Problem, tolerance: float, limit: int
) -> tuple[np.ndarray, list[float], bool]:
    costs = [cost_and_gradient(position, problem)[0]]
    if not np.isfinite(costs[0]):
        raise MateError("The loss is not finite: travel times overflow. Check capacities and the units of the demand.")

    def stop_when_flat(intermediate_result: OptimizeResult) -> None:
        costs.append(intermediate_result.fun)
        if len(costs) > PATIENCE and costs[-PATIENCE - 1] - costs[-1] < tolerance:
            raise StopIteration

    def objective(trial: np.ndarray) -> tuple[float, np.ndarray]:
        cost, gradient = cost_and_gradient(trial, problem)
        # A trial step that overflows must be shortened, not end the search.
        return (cost, gradient) if np.isfinite(cost + gradient.sum()) else (2 * costs[0] + 1, np.zeros_like(trial))

    result = minimize(
        objective, position, jac=True, method="L-BFGS-B", callback=stop_when_flat, options={"maxiter": limit}
    )
    return result.x, costs, result.nit < limit


def _fixed_inputs(prior: Prior, logs: dict[str, LogReadings]) -> Problem:
    study, routes, values = prior.state.study, prior.state.routes, prior.state.values
    start = {name: values[name] for name in ("flow", "theta", "alpha", "beta")}
    start |= {"generated": routes.by_origin(values["od"]), "omega": np.log(values["od"] + 1e-300)}
    return Problem(
        Network.of(study, routes),
        {name: floats(value) for name, value in start.items()},
        floats(period_features(study)),
        Groups(integers(routes.destination_zone), len(study.zones)),
        Groups(integers(prior.road_class), int(prior.road_class.max()) + 1),
        floats(prior.reach),
        floats(prior.habits),
        floats(prior.feature_scale[:, None]),
        floats(known_utility(study).sign.to_numpy()[1:, None]),
        {source: floats(logs[source].floor) for source in SOURCES},
        step={},
        width={},
        deviation={},
    )


def _with_strengths(
    problem: Problem,
    prior: Prior,
    logs: dict[str, LogReadings],
    strengths: Strengths,
    stiffness: np.ndarray,
    spec: Spec,
) -> Problem:
    links, periods = prior.state.values["flow"].shape
    origins, classes = problem.network.pairs_of_origin.size, problem.links_of_class.size
    items = {
        "reach": prior.reach.shape[1],
        "origin_reach": origins,
        "origin": origins,
        "destination": problem.pairs_of_destination.size,
        "pair": len(prior.reach),
        "habit": prior.habits.shape[1],
        "taste": len(prior.feature_scale),
        "class_alpha": classes,
        "class_free_flow": classes,
    }
    own_columns = periods if periods > 1 else 0
    widths = {name: np.sqrt([strengths.shared[name]] + [strengths.own[name]] * own_columns) for name in DEMAND_EFFECTS}
    widths |= {
        name: np.array([width]) for name, width in (WIDTHS | {"habit": strengths.shared["habit"] ** 0.5}).items()
    }
    steps = {}
    for name, width in widths.items():
        count = items.get(name, 1)
        # An effect with few items moves many readings at once, so the optimiser takes shorter steps in it.
        steps[name] = np.tile(np.minimum(width, float(os.environ.get("ST", 0.01)) * np.sqrt(count)), (count, 1))
    shared, own = (prior.route_scale[:, None] * np.sqrt(part["route"]) for part in (strengths.shared, strengths.own))
    steps["offset"] = np.tile(
        (np.minimum(own, shared) if own_columns else shared)
        / (1 + stiffness[:, None]) ** float(os.environ.get("SP", 0.5)),
        periods,
    )

    tail = 1 / DEGREES_OF_FREEDOM if spec.robust else 1e-9
    deviation = {source: _reading_deviation(source, logs[source], strengths, links, tail) for source in SOURCES}
    everywhere = np.ones((links, periods))
    deviation["route"] = Deviation(*map(floats, (0 * everywhere, everywhere, shared, own * everywhere, 1e-9)))
    return problem._replace(
        step={name: floats(step) for name, step in steps.items()},
        width={name: floats(width) for name, width in widths.items()},
        deviation=deviation,
    )


def _reading_deviation(source: str, logs: LogReadings, strengths: Strengths, links: int, tail: float) -> Deviation:
    def on_all_links(values: np.ndarray, elsewhere: float) -> np.ndarray:
        spread = np.full((links, values.shape[1]), elsewhere)
        spread[logs.links] = np.nan_to_num(values, nan=elsewhere)
        return spread

    small = smallness(logs, np.nanmean(logs.natural(logs.value), axis=1))
    shared = logs.mean_noise + misfit(strengths.shared, source, small) + strengths.inflation[source]
    own = logs.noise + misfit(strengths.own, source, small)[:, None]
    arrays = [
        on_all_links(logs.value, 0.0),
        on_all_links(1.0 * np.isfinite(logs.value), 0.0),
        on_all_links(np.sqrt(shared)[:, None], 1.0),
        on_all_links(np.sqrt(own), 1.0),
    ]
    return Deviation(*map(floats, arrays), floats(tail))
