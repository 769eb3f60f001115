"""Carrying what is known of each link back into trips and routes, by maximum entropy.

Path flows become f exp(D' lambda), with a multiplier for each link. Only the loading and its transpose are used.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import kl_div

from mate.model.state import ModelState
from mate.routes.loading import Loading

LEAST_FLOW = 0.01  # with which a link on a path starts, as a share of the floor: a factor cannot lift nothing
NEWTON_STEPS, KRYLOV_STEPS, SHORTENINGS = 25, 30, 15
SETTLED, KRYLOV_SETTLED = 0.005, 0.1  # shares of the cost, and of a step's gain, that are not worth going on for


@dataclass(frozen=True, eq=False)
class LinkTargets:
    """For one period. Flows x cost weight x KL(x + floor, flow + floor), with Kullback and Leibler's divergence."""

    flow: np.ndarray  # [link], and then one for each of the `sums`
    weight: np.ndarray  # likewise; 0 leaves a link free
    floor: float
    sums: sparse.csr_array | None = None  # [sum, link]

    def measured(self, on_links: np.ndarray) -> np.ndarray:
        return on_links if self.sums is None else np.append(on_links, self.sums @ on_links)

    def on_links(self, values: np.ndarray) -> np.ndarray:
        """The transpose of `measured`."""
        if self.sums is None:
            return values
        own, of_sums = np.split(values, [self.sums.shape[1]])
        return own + self.sums.T @ of_sums


class _Point(NamedTuple):
    cost: float
    multiplier: np.ndarray
    loading: Loading
    loaded: np.ndarray  # link flows, plus the floor


def closest_loading(start: Loading, targets: LinkTargets) -> Loading:
    """With the least sum of the targets' cost and KL(path flows, those of `start`), by damped Newton steps."""
    start = start.lifted(LEAST_FLOW * targets.floor)
    weight, aim = targets.weight, targets.flow + targets.floor

    def at(multiplier: np.ndarray) -> _Point:
        with np.errstate(over="ignore", invalid="ignore"):  # a step that overflows is shortened like any other
            loading = start.scaled(targets.on_links(multiplier))
            loaded = (flow := targets.measured(loading.flow)) + targets.floor
            cost = weight @ kl_div(loaded, aim) + multiplier @ flow + (start.trips - loading.trips).sum()
        return _Point(cost if np.isfinite(cost) else np.inf, multiplier, loading, loaded)

    point = at(np.zeros(len(aim)))
    for _ in range(NEWTON_STEPS):
        last, wanted = point, weight * np.log(aim / point.loaded) - point.multiplier
        step, gain = _newton_step(point.loading, targets, weight / point.loaded, wanted)
        trials = (at(last.multiplier + length * step) for length in 0.5 ** np.arange(SHORTENINGS))
        point = next((trial for trial in trials if trial.cost < last.cost), last)
        if point is last or gain <= SETTLED * point.cost:
            break
    return point.loading


def _newton_step(
    loading: Loading, targets: LinkTargets, stiffness: np.ndarray, wanted: np.ndarray
) -> tuple[np.ndarray, float]:
    """Solves (I + stiffness C) step = wanted, where C = D diag(f) D'; and the fall in cost that the step promises.

    Conjugate gradients in C's inner product, which SciPy's lack, descend however early they stop. They also spend
    nothing on multipliers that cancel along every path, which are large wherever the targets do not conserve vehicles.
    """
    step, direction, moved, residual = *np.zeros((3, len(wanted))), wanted.copy()
    gain, last_size = 0.0, np.inf
    for _ in range(KRYLOV_STEPS):
        response = targets.measured(loading.growth(targets.on_links(residual)))
        if not (size := residual @ response) > 2 * KRYLOV_SETTLED * gain:
            break
        direction, moved = residual + size / last_size * direction, response + size / last_size * moved
        pushed = direction + stiffness * moved
        length = size / (moved @ pushed)
        step += length * direction
        residual -= length * pushed
        gain, last_size = gain + length * size / 2, size
    return step, gain


def at_loadings(state: ModelState, loadings: Iterable[Loading]) -> ModelState:
    """With the trips and path effects at which these loadings, one for each period, are the equilibrium."""
    periods = [
        (loading.trips, loading.flow, loading.path_effect(period.utility(loading.flow)))
        for period, loading in zip(state.periods(), loadings, strict=True)
    ]
    trips, flow, effect = map(np.column_stack, zip(*periods, strict=True))
    return replace(state, trips=trips, flow=flow, path_effect=effect)
