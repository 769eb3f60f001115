"""Logit stochastic user equilibrium by Newton's method, in SciPy: no compilation, so scenarios start at once."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres

from mate.errors import warn
from mate.routes.incidence import Routes

NEWTON_STEPS = 30
MAX_KRYLOV, REDUCED_KRYLOV = 200, 25
STEP_TOLERANCE = 0.05
STAGE_GAP = 0.02


@dataclass(frozen=True, eq=False)
class Congestion:
    """Section 3.6.5: Phi(x) = sum_k coefficient_k (x / capacity)^power_k. BPR is one term, with W the identity."""

    free_flow: np.ndarray  # [link]
    capacity: np.ndarray  # [link]
    coefficient: np.ndarray  # [term, link or 1]
    power: np.ndarray  # [term, link or 1]
    kernel: sparse.csr_array  # W, [link, link]

    def time(self, flow: np.ndarray) -> np.ndarray:
        """Section 3.6.5: t = t_min (1 + (E o W) Phi(x))"""
        ratio = np.maximum(flow, 0) / self.capacity
        return self.free_flow * (1 + self.kernel @ (self.coefficient * ratio**self.power * (ratio > 0)).sum(axis=0))

    def phi_slope(self, flow: np.ndarray) -> np.ndarray:
        """Section 3.6.5: the derivative of Phi."""
        ratio = np.maximum(flow / self.capacity, 1e-9)
        return (self.coefficient * self.power * ratio ** (self.power - 1)).sum(axis=0) / self.capacity * (flow > 0)

    def slope(self, flow: np.ndarray) -> np.ndarray:
        """Section 3.6.5: the derivative of each link's time in its own flow."""
        return self.free_flow * self.kernel.diagonal() * self.phi_slope(flow)


@dataclass(frozen=True, eq=False)
class PeriodEquilibrium:
    """Section 3.7: one period's fixed-point problem, x = D f(p(v(t(x))))."""

    routes: Routes
    trips: np.ndarray  # [pair]
    time_coefficient: float
    other_utility: np.ndarray  # [link]
    congestion: Congestion
    path_effect: np.ndarray | float = 0.0  # [path]

    @cached_property
    def path_trips(self) -> np.ndarray:
        """Section 3.6.3: M' q"""
        return self.routes.of_paths(self.trips)

    def utility(self, flow: np.ndarray) -> np.ndarray:
        """Section 3.6.2: u = theta_t t + (Z theta + gamma) of each link, at the times of these flows."""
        return self.time_coefficient * self.congestion.time(flow) + self.other_utility

    def shares(self, flow: np.ndarray, sharpness: float = 1.0) -> np.ndarray:
        """Section 3.6.2: p = softmax(D' u), at the times of these flows."""
        return self.routes.shares(sharpness * self.utility(flow), sharpness * self.path_effect)

    def load(self, shares: np.ndarray) -> np.ndarray:
        """Sections 3.6.1 and 3.6.3: x = D ((M' q) o p)"""
        return self.routes.onto_links(self.path_trips * shares)


def relative_gap(loaded: np.ndarray, flow: np.ndarray) -> np.ndarray:
    """Section 3.7: rho = |x - x hat| / |x|, over the first axis."""
    return np.abs(loaded - flow).sum(axis=0) / np.maximum(np.abs(loaded).sum(axis=0), 1e-300)


class ReducedJacobian(NamedTuple):
    """Section 3.7: a cheaper Jacobian and its preconditioner, for solving many similar Newton systems."""

    routes: Routes  # the pairs whose choices matter
    paths: np.ndarray  # their paths' places among all paths
    links: np.ndarray  # the most congested
    inverse: np.ndarray  # of a similar system on those links


class Jacobian:
    """Section 3.7: I - dF/dx of the fixed point x = F(x), where F loads the network at the times of the flows x."""

    def __init__(
        self,
        period: PeriodEquilibrium,
        flow: np.ndarray,
        shares: np.ndarray,
        reduced: ReducedJacobian | None,
        sharpness: float = 1.0,
    ) -> None:
        routes, congestion = period.routes, period.congestion
        path_flow = period.path_trips * shares
        if reduced:
            routes, shares, path_flow = reduced.routes, shares.take(reduced.paths), path_flow.take(reduced.paths)
        self._respond, self._reduced = partial(routes.flow_response, shares, path_flow), reduced
        self._utility = sharpness * period.time_coefficient * congestion.free_flow
        self._kernel, self._phi_slope = congestion.kernel, congestion.phi_slope(flow)
        own_slope = np.abs(self._utility * self._kernel.diagonal() * self._phi_slope)
        self._diagonal = 1 + own_slope * routes.onto_links(path_flow * (1 - shares))

    def solve(self, target: np.ndarray, tolerance: float, transposed: bool = False) -> np.ndarray:
        """Section 3.7: a Newton step; or, transposed, a gradient passed back through the equilibrium."""
        reduced, kernel = self._reduced, self._kernel.T if transposed else self._kernel

        def precondition(values: np.ndarray) -> np.ndarray:
            result = values / self._diagonal
            if reduced:
                result[reduced.links] = (reduced.inverse.T if transposed else reduced.inverse) @ values[reduced.links]
            return result

        def apply(step: np.ndarray) -> np.ndarray:
            if transposed:
                return step - self._phi_slope * (kernel @ (self._utility * self._respond(step)))
            return step - self._respond(self._utility * (kernel @ (self._phi_slope * step)))

        steps = min(len(target), REDUCED_KRYLOV if reduced else MAX_KRYLOV)
        # Preconditioned on the right, so that the tolerance is that of the true residual.
        system = LinearOperator((len(target),) * 2, lambda values: apply(precondition(values)), dtype=float)
        return precondition(gmres(system, target, rtol=tolerance, restart=steps, maxiter=1)[0])


class EquilibriumFlows(NamedTuple):
    flow: np.ndarray
    shares: np.ndarray
    gap: float


def solve_equilibrium(
    period: PeriodEquilibrium, tolerance: float = 1e-6, near: np.ndarray | None = None
) -> tuple[np.ndarray, float]:
    """Section 3.7: link flows that reproduce themselves, and their relative gap. Flows `near` the solution save time.

    Newton's method stalls where choices are nearly all-or-nothing, so from cold it starts with indifferent travellers
    and sharpens their choices in stages, each starting from the last one's flows.
    """
    found = None if near is None else newton(period, near, tolerance)
    if found is None or not found.gap <= tolerance:
        flow = period.load(period.shares(np.zeros(period.routes.link_count), 0.0))
        delay = -period.time_coefficient * (period.congestion.time(flow) - period.congestion.free_flow)
        sharpness = 1 / max(1.0, float(flow @ delay / max(period.trips.sum(), 1e-300)))
        while 0 < sharpness < 1:
            flow, sharpness = newton(period, flow, STAGE_GAP, sharpness=sharpness).flow, 3 * sharpness
        found = newton(period, flow, tolerance, steps=10 * NEWTON_STEPS)
    if not found.gap <= tolerance:
        warn(f"The equilibrium stopped at a relative gap of {found.gap:.1e}. Check capacities and the demand's units.")
    return found.flow, found.gap


def newton(
    period: PeriodEquilibrium,
    flow: np.ndarray,
    tolerance: float,
    reduced: ReducedJacobian | None = None,
    sharpness: float = 1.0,
    steps: int = NEWTON_STEPS,
) -> EquilibriumFlows:
    """Section 3.7: damped Newton steps from `flow`, until the gap is within the tolerance or the steps run out."""
    shares = period.shares(flow, sharpness)
    loaded = period.load(shares)
    for _ in range(steps):
        if not relative_gap(loaded, flow) > tolerance:
            break
        start, excess = flow, loaded - flow
        step = Jacobian(period, flow, shares, reduced, sharpness).solve(excess, STEP_TOLERANCE)
        for length in 0.5 ** np.arange(15):
            flow = np.maximum(start + length * step, 0)
            shares = period.shares(flow, sharpness)
            loaded = period.load(shares)
            if np.linalg.norm(loaded - flow) < (1 - 0.1 * length) * np.linalg.norm(excess):
                break
    return EquilibriumFlows(flow, shares, float(relative_gap(loaded, flow)))
