"""Logit stochastic user equilibrium by Newton's method, in SciPy: no compilation, so scenarios start at once."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mate.errors import warn
from mate.routes.incidence import Routes

NEWTON_STEPS = 30
MAX_KRYLOV, GUIDED_KRYLOV = 200, 25
STEP_TOLERANCE = 0.05
STAGE_GAP = 0.02


@dataclass(frozen=True, eq=False)
class Congestion:
    """t = free_flow (1 + W sum_k coefficient_k (x / capacity)^power_k). BPR is one term with W the identity."""

    free_flow: np.ndarray  # [link]
    capacity: np.ndarray  # [link]
    coefficient: np.ndarray  # [term, link or 1]
    power: np.ndarray  # [term, link or 1]
    kernel: sparse.csr_array  # W, [link, link]

    def time(self, flow: np.ndarray) -> np.ndarray:
        ratio = np.maximum(flow, 0) / self.capacity
        return self.free_flow * (1 + self.kernel @ (self.coefficient * ratio**self.power * (ratio > 0)).sum(axis=0))

    def steepness(self, flow: np.ndarray) -> np.ndarray:
        """The derivative of the sum over k."""
        ratio = np.maximum(flow / self.capacity, 1e-9)
        return (self.coefficient * self.power * ratio ** (self.power - 1)).sum(axis=0) / self.capacity * (flow > 0)

    def slope(self, flow: np.ndarray) -> np.ndarray:
        """Of each link's time in its own flow."""
        return self.free_flow * self.kernel.diagonal() * self.steepness(flow)


@dataclass(frozen=True, eq=False)
class Market:
    """One period's trips and tastes on a network."""

    routes: Routes
    trips: np.ndarray  # [pair]
    time_coefficient: float
    other_utility: np.ndarray  # [link]
    congestion: Congestion

    @cached_property
    def path_trips(self) -> np.ndarray:
        return self.routes.of_paths(self.trips)

    def shares(self, flow: np.ndarray, sharpness: float = 1.0) -> np.ndarray:
        return self.routes.shares(sharpness * (self.time_coefficient * self.congestion.time(flow) + self.other_utility))

    def load(self, shares: np.ndarray) -> np.ndarray:
        return self.routes.onto_links(self.path_trips * shares)


def relative_gap(loaded: np.ndarray, flow: np.ndarray) -> np.ndarray:
    """The paper's gap, over the first axis."""
    return np.abs(loaded - flow).sum(axis=0) / np.maximum(np.abs(loaded).sum(axis=0), 1e-300)


class Guide(NamedTuple):
    """Short cuts for solving many similar Newton systems."""

    routes: Routes  # the pairs whose choices matter
    paths: np.ndarray  # their paths' places among all paths
    links: np.ndarray  # the most congested
    inverse: np.ndarray  # of a similar system on those links


class Tangent:
    """The system I - dF/dx, where F loads the network at the times of the flows x."""

    def __init__(
        self, market: Market, flow: np.ndarray, shares: np.ndarray, guide: Guide | None, sharpness: float = 1.0
    ) -> None:
        routes, congestion = market.routes, market.congestion
        path_flow = market.path_trips * shares
        if guide:
            routes, shares, path_flow = guide.routes, shares.take(guide.paths), path_flow.take(guide.paths)
        self._respond, self._guide = partial(routes.flow_response, shares, path_flow), guide
        self._utility = sharpness * market.time_coefficient * congestion.free_flow
        self._kernel, self._steepness = congestion.kernel, congestion.steepness(flow)
        own_slope = np.abs(self._utility * self._kernel.diagonal() * self._steepness)
        self._diagonal = 1 + own_slope * routes.onto_links(path_flow * (1 - shares))

    def solve(self, target: np.ndarray, tolerance: float, transposed: bool = False) -> np.ndarray:
        guide, kernel = self._guide, self._kernel.T if transposed else self._kernel

        def guess(values: np.ndarray) -> np.ndarray:
            result = values / self._diagonal
            if guide:
                result[guide.links] = (guide.inverse.T if transposed else guide.inverse) @ values[guide.links]
            return result

        def apply(step: np.ndarray) -> np.ndarray:
            if transposed:
                return step - self._steepness * (kernel @ (self._utility * self._respond(step)))
            return step - self._respond(self._utility * (kernel @ (self._steepness * step)))

        return _gmres(apply, guess, target, tolerance, min(len(target), GUIDED_KRYLOV if guide else MAX_KRYLOV))


def _gmres(apply: Callable, guess: Callable, target: np.ndarray, tolerance: float, steps: int) -> np.ndarray:
    """Walker and Zhou's simpler GMRES for apply(x) = target, preconditioned by `guess`.

    Systems here take about four products, and SciPy's version costs as much as two more.
    """
    directions, images = np.empty((2, steps, len(target)))
    solution, residual, goal = np.zeros(len(target)), target, tolerance**2 * (target @ target)
    for step in range(steps):
        if residual @ residual <= goal < np.inf:
            break
        direction = guess(images[step - 1] if step else target)
        image = apply(direction)
        overlap = images[:step] @ image
        image -= overlap @ images[:step]
        if (size := np.sqrt(image @ image)) == 0:
            break
        images[step], directions[step] = image / size, (direction - overlap @ directions[:step]) / size
        share = images[step] @ residual
        solution, residual = solution + share * directions[step], residual - share * images[step]
    return solution


class Equilibrium(NamedTuple):
    flow: np.ndarray
    shares: np.ndarray
    gap: float


def solve_equilibrium(
    market: Market, tolerance: float = 1e-6, near: np.ndarray | None = None
) -> tuple[np.ndarray, float]:
    """Link flows that reproduce themselves, and their relative gap. Flows `near` the solution save time.

    Newton's method stalls where choices are nearly all-or-nothing, so from cold it starts with indifferent travellers
    and sharpens their choices in stages, each starting from the last one's flows.
    """
    found = None if near is None else newton(market, near, tolerance)
    if found is None or not found.gap <= tolerance:
        flow = market.load(market.shares(np.zeros(market.routes.link_count), 0.0))
        delay = -market.time_coefficient * (market.congestion.time(flow) - market.congestion.free_flow)
        sharpness = 1 / max(1.0, float(flow @ delay / max(market.trips.sum(), 1e-300)))
        while 0 < sharpness < 1:
            flow, sharpness = newton(market, flow, STAGE_GAP, sharpness=sharpness).flow, 3 * sharpness
        found = newton(market, flow, tolerance, steps=10 * NEWTON_STEPS)
    if not found.gap <= tolerance:
        warn(f"The equilibrium stopped at a relative gap of {found.gap:.1e}. Check capacities and the demand's units.")
    return found.flow, found.gap


def newton(
    market: Market,
    flow: np.ndarray,
    tolerance: float,
    guide: Guide | None = None,
    sharpness: float = 1.0,
    steps: int = NEWTON_STEPS,
) -> Equilibrium:
    """Damped Newton steps from `flow`, until the gap is within the tolerance or the steps run out."""
    shares = market.shares(flow, sharpness)
    loaded = market.load(shares)
    for _ in range(steps):
        if not relative_gap(loaded, flow) > tolerance:
            break
        start, excess = flow, loaded - flow
        step = Tangent(market, flow, shares, guide, sharpness).solve(excess, STEP_TOLERANCE)
        for length in 0.5 ** np.arange(15):
            flow = np.maximum(start + length * step, 0)
            shares = market.shares(flow, sharpness)
            loaded = market.load(shares)
            if np.linalg.norm(loaded - flow) < (1 - 0.1 * length) * np.linalg.norm(excess):
                break
    return Equilibrium(flow, shares, float(relative_gap(loaded, flow)))
