"""Carrying what is known of each link back into trips and routes, by maximum entropy.

Path flows become f exp(D' lambda), with a multiplier for each link. Only the loading and its transpose are used.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import kl_div

from mate.model.state import ModelState
from mate.routes.incidence import Routes

LEAST_FLOW = 0.01  # with which a link on a path starts, as a share of the floor: a factor cannot lift nothing
LEAST_TRIPS = 1e-200
NEWTON_STEPS, KRYLOV_STEPS, SHORTENINGS = 25, 30, 15
SETTLED, KRYLOV_SETTLED = 0.005, 0.1  # shares of the cost, and of a step's gain, that are not worth going on for


@dataclass(frozen=True, eq=False)
class LinkTargets:
    """For one period. Flows x cost weight x KL(x + floor, flow + floor), with Kullback and Leibler's divergence."""

    flow: np.ndarray  # [link]
    weight: np.ndarray  # [link]; 0 leaves a link free
    floor: float


class _Point(NamedTuple):
    cost: float
    multiplier: np.ndarray
    path_flow: np.ndarray
    loaded: np.ndarray  # link flows, plus the floor


def closest_path_flows(routes: Routes, start: np.ndarray, targets: LinkTargets) -> np.ndarray:
    """With the least sum of the targets' cost and KL(path flows, start), by damped Newton steps."""
    start = _with_traffic_on_every_link(routes, start, LEAST_FLOW * targets.floor)
    weight, aim = targets.weight, targets.flow + targets.floor

    def at(multiplier: np.ndarray) -> _Point:
        growth = np.minimum(routes.along_paths(multiplier), 50)
        path_flow = start * np.exp(growth)
        loaded = routes.onto_links(path_flow) + targets.floor
        cost = weight @ kl_div(loaded, aim) + (path_flow * (growth - 1) + start).sum()
        return _Point(cost, multiplier, path_flow, loaded)

    point = at(np.zeros(routes.link_count))
    for _ in range(NEWTON_STEPS):
        last, wanted = point, weight * np.log(aim / point.loaded) - point.multiplier
        step, gain = _newton_step(routes, point.path_flow, weight / point.loaded, wanted)
        trials = (at(last.multiplier + length * step) for length in 0.5 ** np.arange(SHORTENINGS))
        point = next((trial for trial in trials if trial.cost < last.cost), last)
        if point is last or gain <= SETTLED * point.cost:
            break
    return point.path_flow


def _newton_step(
    routes: Routes, path_flow: np.ndarray, stiffness: np.ndarray, wanted: np.ndarray
) -> tuple[np.ndarray, float]:
    """Solves (I + stiffness C) step = wanted, where C = D diag(f) D'; and the fall in cost that the step promises.

    Conjugate gradients in C's inner product, which SciPy's lack, descend however early they stop. They also spend
    nothing on multipliers that cancel along every path, which are large wherever the targets do not conserve vehicles.
    """
    step, direction, moved, residual = *np.zeros((3, len(wanted))), wanted.copy()
    gain, last_size = 0.0, np.inf
    for _ in range(KRYLOV_STEPS):
        response = routes.onto_links(path_flow * routes.along_paths(residual))
        if not (size := residual @ response) > 2 * KRYLOV_SETTLED * gain:
            break
        direction, moved = residual + size / last_size * direction, response + size / last_size * moved
        pushed = direction + stiffness * moved
        length = size / (moved @ pushed)
        step += length * direction
        residual -= length * pushed
        gain, last_size = gain + length * size / 2, size
    return step, gain


def _with_traffic_on_every_link(routes: Routes, path_flow: np.ndarray, least: float) -> np.ndarray:
    """Paths over an all but empty link draw from their pair's other paths, up to half of its trips."""
    trips = routes.of_paths(routes.by_pair(path_flow))
    path_flow = np.maximum(path_flow, LEAST_TRIPS * trips)
    shortfall = least / np.maximum(routes.onto_links(path_flow), LEAST_TRIPS * least)
    lift = np.maximum.reduceat(np.maximum(shortfall, 1)[routes.links], routes.starts[:-1])
    lifted = np.maximum(path_flow, np.minimum(lift * path_flow, trips))
    return lifted * trips / np.maximum(routes.of_paths(routes.by_pair(lifted)), 1e-300)


def at_path_flows(state: ModelState, path_flow: np.ndarray) -> ModelState:
    """With the trips and path effects at which these flows, [path, period], are the equilibrium."""
    routes = state.routes
    trips, flow = routes.by_pair(path_flow), routes.onto_links(path_flow)
    shares = np.maximum(path_flow, 1e-300) / routes.of_paths(routes.by_pair(np.maximum(path_flow, 1e-300)))
    utility = np.column_stack([period.utility(x) for period, x in zip(state.periods(), flow.T, strict=True)])
    effect = np.log(shares) - routes.along_paths(utility)
    # Only differences within a pair matter. With a mean of zero, a path that a scenario adds needs no effect.
    effect -= routes.of_paths(routes.by_pair(shares * effect))
    return replace(state, values=state.values | {"od": trips, "flow": flow, "path_effect": effect})
