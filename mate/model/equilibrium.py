"""Logit stochastic user equilibrium by Newton's method, in SciPy: no compilation, so scenarios start at once."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres

from mate.errors import warn
from mate.routes.incidence import Routes

MAX_STEPS = 300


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

    def jacobian(self, flow: np.ndarray) -> sparse.csr_array:
        ratio = np.maximum(flow / self.capacity, 1e-9)
        slope = (self.coefficient * self.power * ratio ** (self.power - 1)).sum(axis=0) / self.capacity * (flow > 0)
        return (sparse.diags_array(self.free_flow) @ self.kernel @ sparse.diags_array(slope)).tocsr()


@dataclass(frozen=True, eq=False)
class Market:
    """One period's trips and tastes on a network."""

    routes: Routes
    trips: np.ndarray  # [pair]
    time_coefficient: float
    other_utility: np.ndarray  # [link]
    congestion: Congestion

    def shares(self, flow: np.ndarray, sharpness: float = 1.0) -> np.ndarray:
        return self.routes.shares(sharpness * (self.time_coefficient * self.congestion.time(flow) + self.other_utility))

    def load(self, shares: np.ndarray) -> np.ndarray:
        return self.routes.onto_links(self.trips[self.routes.pair] * shares)


def relative_gap(loaded: np.ndarray, flow: np.ndarray) -> np.ndarray:
    """The paper's gap, over the first axis."""
    return np.abs(loaded - flow).sum(axis=0) / np.maximum(np.abs(loaded).sum(axis=0), 1e-300)


def solve_equilibrium(
    market: Market, tolerance: float = 1e-6, near: np.ndarray | None = None
) -> tuple[np.ndarray, float]:
    """Link flows that reproduce themselves, and their relative gap.

    Newton's method stalls where choices are nearly all-or-nothing, so it starts from indifferent travellers and
    sharpens their choices in stages, each starting from the last one's flows. Flows `near` the solution skip that.
    """
    flow = market.load(market.shares(np.zeros(market.routes.link_count), 0.0))
    delay = -market.time_coefficient * (market.congestion.time(flow) - market.congestion.free_flow)
    sharpness = 1 / max(1.0, float(flow @ delay / max(market.trips.sum(), 1e-300)))
    if near is not None:
        flow, sharpness = near, 1.0
    for _ in range(MAX_STEPS):
        shares = market.shares(flow, sharpness)
        loaded = market.load(shares)
        gap = float(relative_gap(loaded, flow))
        if sharpness == 1 and gap <= tolerance:
            return np.maximum(flow, 0), gap
        if sharpness < 1 and gap < 0.02:
            sharpness = min(1.0, 3 * sharpness)
        else:
            flow = _newton_step(market, flow, shares, loaded - flow, sharpness)
    gap = float(relative_gap(market.load(market.shares(flow)), flow))
    warn(f"The equilibrium stopped at a relative gap of {gap:.1e}. Check capacities and the units of the demand.")
    return np.maximum(flow, 0), gap


def _newton_step(
    market: Market, flow: np.ndarray, shares: np.ndarray, excess: np.ndarray, sharpness: float
) -> np.ndarray:
    routes, size = market.routes, len(flow)
    path_flow = market.trips[routes.pair] * shares
    utility_slope = sharpness * market.time_coefficient * market.congestion.jacobian(flow)
    # Scaling by the root of the diagonal evens out links whose slopes differ by many orders of magnitude.
    scale = np.sqrt(1 + np.abs(utility_slope.diagonal()) * routes.onto_links(path_flow * (1 - shares)))

    def apply(step: np.ndarray) -> np.ndarray:
        return step - routes.flow_response(shares, path_flow, utility_slope @ step)

    system = LinearOperator((size, size), lambda scaled: apply(scaled / scale**2), dtype=float)
    step = gmres(system, excess, rtol=0.03, restart=min(size, 200), maxiter=1)[0] / scale**2
    for length in 0.5 ** np.arange(20):
        trial = flow + length * step
        remaining = market.load(market.shares(trial, sharpness)) - trial
        if np.linalg.norm(remaining) < (1 - 0.1 * length) * np.linalg.norm(excess):
            break
    return trial
