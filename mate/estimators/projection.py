"""The loading that is closest to some link flows, by maximum entropy (Van Zuylen and Willumsen, 1980).

Path flows become f exp(D' lambda), with a multiplier for each link. Only the loading and its transpose are used.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import kl_div

from mate.routes.loading import Loading

NEWTON_STEPS, KRYLOV_STEPS, SHORTENINGS = 25, 30, 15
SETTLED, KRYLOV_SETTLED = 0.001, 0.1  # shares of the cost, and of a step's gain, that are not worth going on for


@dataclass(frozen=True, eq=False)
class Targets:
    """Of one period. A target's flow x costs weight x KL(x + floor, flow + floor), by Kullback and Leibler.

    Far from the target that cost grows only linearly, as Huber's loss does, so that `largest` bounds the multiplier.
    """

    members: sparse.csr_array  # [target, link]: the links whose flows it adds up
    flow: np.ndarray  # [target], like the rest
    floor: np.ndarray
    weight: np.ndarray
    largest: np.ndarray

    def cost(self, flow: np.ndarray) -> float:
        aim = self.flow + self.floor
        kink = np.exp(np.minimum(self.largest / np.maximum(self.weight, 1e-9), 50))
        within = np.clip(flow + self.floor, aim / kink, aim * kink)
        return float(self.weight @ kl_div(within, aim) + self.largest @ np.abs(flow + self.floor - within))

    def pull(self, flow: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cost's first derivative, negated; and its second, or past the kink a secant's slope.

        That is iteratively reweighted least squares. The true slope there is 0, with which steps overshoot by far.
        """
        pull = self.weight * np.log((self.flow + self.floor) / (flow + self.floor))
        kept = self.largest / np.maximum(np.abs(pull), self.largest + 1e-300)
        return kept * pull, kept * self.weight / (flow + self.floor)


class Projection(NamedTuple):
    cost: float
    multiplier: np.ndarray  # [target]
    loadings: list[Loading]
    flow: np.ndarray  # [target]


def closest_loading(
    starts: Sequence[Loading],
    targets: Targets,
    near: np.ndarray | None = None,
    on_step: Callable[[], None] = lambda: None,
) -> Projection:
    """With the least sum of the targets' cost and KL(path flows, those of `starts`), by damped Newton steps.

    The flows of the `starts` add up. Multipliers `near` the solution save time.
    """

    def at(multiplier: np.ndarray) -> Projection:
        multiplier = multiplier.clip(-targets.largest, targets.largest)
        with np.errstate(over="ignore", invalid="ignore"):  # a step that overflows is shortened like any other
            loadings = [start.scaled(targets.members.T @ multiplier) for start in starts]
            flow = targets.members @ sum(loading.flow for loading in loadings)
            lost_trips = sum((old.trips - new.trips).sum() for old, new in zip(starts, loadings, strict=True))
            cost = targets.cost(flow) + multiplier @ flow + lost_trips
        return Projection(cost if np.isfinite(cost) else np.inf, multiplier, loadings, flow)

    point = at(np.zeros(len(targets.flow)))
    if near is not None:
        point = min(point, at(near), key=lambda one: one.cost)
    for _ in range(NEWTON_STEPS):
        on_step()
        last = point
        step, gain = _newton_step(point, targets)
        trials = (at(last.multiplier + length * step) for length in 0.5 ** np.arange(SHORTENINGS))
        point = next((trial for trial in trials if trial.cost < last.cost), last)
        if point is last or gain <= SETTLED * point.cost:
            break
    return point


def _newton_step(point: Projection, targets: Targets) -> tuple[np.ndarray, float]:
    """Solves (I + stiffness C) step = pull - multiplier, where C = D diag(f) D'; and the fall in cost that it promises.

    Conjugate gradients in C's inner product, which SciPy's lack, descend however early they stop. They also spend
    nothing on multipliers that cancel along every path, which are large wherever the targets do not conserve vehicles.
    """
    pull, stiffness = targets.pull(point.flow)
    residual = pull - point.multiplier
    step, direction, moved = np.zeros((3, len(pull)))
    gain = 0.0
    last_size = np.inf
    for _ in range(KRYLOV_STEPS):
        on_links = targets.members.T @ residual
        response = targets.members @ sum(loading.growth(on_links) for loading in point.loadings)
        size = residual @ response
        if not size > 2 * KRYLOV_SETTLED * gain:
            break
        direction = residual + size / last_size * direction
        moved = response + size / last_size * moved
        pushed = direction + stiffness * moved
        length = size / (moved @ pushed)
        step += length * direction
        residual -= length * pushed
        gain += length * size / 2
        last_size = size
    return step, gain
