"""Logit stochastic user equilibrium by Newton's method, in SciPy: no compilation, so scenarios start at once."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres

from mate.delay import DelayFunction
from mate.errors import warn
from mate.model.junction_delay import JunctionDelay
from mate.routes.loading import Loading, RouteSet, Travellers

NEWTON_STEPS = 60
MAX_KRYLOV = 200
STEP_TOLERANCE = 0.1
STAGE_GAP = 0.005
BENDS = 30  # iterations, at most, of finding the flow that has a given time
RADIUS = 2.0  # how far a link's utility may move in the first step
WIDENING, NARROWING = 2.0, 0.8  # of a link's last move, for the next: if it fell short, and if it overshot


class QueueLimit(NamedTuple):
    """Section 3.6.5, extended: what a queue allows of any curve's delay."""

    minutes: float  # by which the wait may grow past capacity, for each capacity's worth of flow
    longest_delay: float  # in free-flow times, or in delays at capacity if those are longer


@dataclass(frozen=True, eq=False)
class Congestion:
    """Section 3.6.5: the performance function. But for the neural one, W is the identity."""

    free_flow: np.ndarray  # [link]
    capacity: np.ndarray  # [link]
    curve: DelayFunction  # Phi
    parameters: dict[str, np.ndarray]  # the curve's, each [link or 1]
    kernel: sparse.csr_array  # W, [link, link]
    queue_limit: QueueLimit | None
    junctions: JunctionDelay | None
    peaking: np.ndarray  # [level, 1]: rates of flow, over their mean

    def time(self, flow: np.ndarray) -> np.ndarray:
        """Section 3.6.5: t = t_min (1 + (E o W) Phi(x))"""
        return self.free_flow * (1 + self.kernel @ self.phi(flow))

    def phi(self, flow: np.ndarray) -> np.ndarray:
        """Section 3.6.5: Phi(x). In a long period, it is the mean over the rates of flow that its vehicles meet."""
        saturation = self.peaking * np.maximum(flow, 0) / self.capacity
        delay = self._along_link(saturation)
        if self.junctions:
            delay[:, self.junctions.links] += self.junctions.delay(saturation[:, self.junctions.links])
        return delay.mean(axis=0)

    def phi_slope(self, flow: np.ndarray) -> np.ndarray:
        """Section 3.6.5: the derivative of Phi."""
        saturation = np.maximum(self.peaking * flow / self.capacity, 1e-9)
        slope = self._slope_along_link(saturation)
        if self.junctions:
            slope[:, self.junctions.links] += self.junctions.slope(saturation[:, self.junctions.links])
        return (self.peaking * slope).mean(axis=0) / self.capacity * (flow > 0)

    def _along_link(self, saturation: np.ndarray) -> np.ndarray:
        """Section 3.6.5: the curve, within the queue's limit."""
        delay = self.curve(saturation, **self.parameters) * (saturation > 0)
        if self.queue_limit is None:
            return delay
        delay = np.minimum(delay, self._queue_delay(saturation))
        excess = np.maximum(delay - self._knee, 0)
        return np.minimum(delay, self._knee) + excess * self._easing(delay)

    def _slope_along_link(self, saturation: np.ndarray) -> np.ndarray:
        """Section 3.6.5: its derivative in the saturation."""
        slope = self.curve.slope(saturation, self.parameters)
        if self.queue_limit is not None:
            on_curve = self.curve(saturation, **self.parameters)
            queued = self._queue_delay(saturation)
            easing = self._easing(np.minimum(on_curve, queued))
            slope = np.where(queued < on_curve, self._queue_slope, slope) * easing**2
        return slope

    def _queue_delay(self, saturation: np.ndarray) -> np.ndarray:
        """Section 3.6.5, extended: the curve's delay at capacity, and past it that of a deterministic queue."""
        return self._delay_at_capacity + self._queue_slope * np.maximum(saturation - 1, 0)

    def _easing(self, delay: np.ndarray) -> np.ndarray:
        """Section 3.6.5, extended: the share of the delay past the knee that is kept. Its square scales the slope."""
        return self._knee / np.maximum(delay, self._knee)

    @cached_property
    def _knee(self) -> np.ndarray:
        """Section 3.6.5, extended: half the longest delay, from where the delay levels off toward that."""
        assert self.queue_limit
        return self.queue_limit.longest_delay * np.maximum(self._delay_at_capacity, 1) / 2

    @cached_property
    def _delay_at_capacity(self) -> np.ndarray:
        """Section 3.6.5: Phi at a saturation of 1."""
        return self.curve(np.ones(len(self.capacity)), **self.parameters)

    @cached_property
    def _queue_slope(self) -> np.ndarray:
        """Section 3.6.5, extended: in free-flow times for each unit of saturation."""
        assert self.queue_limit
        return self.queue_limit.minutes / np.maximum(self.free_flow, 1e-9)

    def slope(self, flow: np.ndarray) -> np.ndarray:
        """Section 3.6.5: the derivative of each link's time in its own flow."""
        return self.free_flow * self.kernel.diagonal() * self.phi_slope(flow)


@dataclass(frozen=True, eq=False)
class PeriodEquilibrium:
    """Section 3.7: one period's fixed-point problem, x = D f(p(v(t(x))))."""

    routes: RouteSet
    trips: np.ndarray  # [pair]
    time_coefficient: float
    other_utility: np.ndarray  # [link]
    congestion: Congestion
    path_effect: np.ndarray | float = 0.0  # [path], or one for all

    def utility(self, flow: np.ndarray) -> np.ndarray:
        """Section 3.6.2: u = theta_t t + (Z theta + gamma) of each link, at the times of these flows."""
        return self.time_coefficient * self.congestion.time(flow) + self.other_utility

    def search_cost(self, flow: np.ndarray) -> np.ndarray:
        """Section 3.6.2: -u, kept positive so that cheapest paths can be found."""
        return np.maximum(-self.utility(flow), 0.1 * abs(self.time_coefficient) * self.congestion.time(flow))

    def travellers(self, flow: np.ndarray) -> Travellers:
        """Section 3.6.2: q and u, at the times of these flows."""
        return Travellers(self.trips, self.utility(flow), self.path_effect)

    def loading(self, flow: np.ndarray) -> Loading:
        """Sections 3.6.1 to 3.6.3: p = softmax(D' u), f = (M' q) o p and x = D f, at the times of these flows."""
        return self.routes.loading(self.travellers(flow))

    def softened(self, sharpness: float) -> "PeriodEquilibrium":
        """Section 3.6.2: with every utility multiplied by `sharpness`."""
        names = "time_coefficient", "other_utility", "path_effect"
        return replace(self, **{name: sharpness * getattr(self, name) for name in names})


def relative_gap(loaded: np.ndarray, flow: np.ndarray) -> np.ndarray:
    """Section 3.7: rho = |x - x hat| / |x|, over the first axis."""
    return np.abs(loaded - flow).sum(axis=0) / np.maximum(np.abs(loaded).sum(axis=0), 1e-300)


class Jacobian:
    """Section 3.7: I - dF/dx of the fixed point x = F(x), where F loads the network at the times of the flows x."""

    def __init__(
        self, period: PeriodEquilibrium, flow: np.ndarray, loading: Loading, damping: np.ndarray | float = 0.0
    ) -> None:
        congestion = period.congestion
        self._damping = damping
        self._loading = loading
        self._utility = period.time_coefficient * congestion.free_flow
        self._kernel, self._phi_slope = congestion.kernel, congestion.phi_slope(flow)
        self._flow, self._congestion = flow, congestion
        self._stiffness = np.abs(self._utility * self._kernel.diagonal()) * (loading.own_response() + damping)
        self._diagonal = 1 + self._stiffness * self._phi_slope

    def stepped(self, excess: np.ndarray) -> np.ndarray:
        """Section 3.7: the flows after a Newton step. On a congested link, it is the time that follows the tangent."""
        congestion, step = self._congestion, self.solve(excess, STEP_TOLERANCE)
        aim = self._flow + self._diagonal * step + self._stiffness * congestion.phi(self._flow)
        flow, least = np.maximum(self._flow + step, 0), 0.1 * (aim > 0)  # a concave curve would overshoot to zero
        for _ in range(BENDS):
            miss = flow + self._stiffness * congestion.phi(flow) - aim
            last, flow = (
                flow,
                np.maximum(flow - miss / (1 + self._stiffness * congestion.phi_slope(flow)), least * flow),
            )
            if not (np.abs(flow - last) > 1e-3 * flow).any():
                break
        return flow

    def _respond(self, utility_change: np.ndarray) -> np.ndarray:
        """Section 3.7: dF/du; as if `damping` more vehicles would leave a link for each unit of disutility."""
        return self._loading.response(utility_change) + self._damping * utility_change

    def times(self, step: np.ndarray) -> np.ndarray:
        """Section 3.7: the product with a change of flows."""
        return step - self._respond(self._utility * (self._kernel @ (self._phi_slope * step)))

    def solve(self, target: np.ndarray, tolerance: float) -> np.ndarray:
        """Section 3.7: a Newton step."""
        steps = min(len(target), MAX_KRYLOV)
        # Preconditioned on the right, so that the tolerance is that of the true residual.
        system = LinearOperator((len(target),) * 2, lambda x: self.times(x / self._diagonal), dtype=float)
        return gmres(system, target, rtol=tolerance, restart=steps, maxiter=1)[0] / self._diagonal


class EquilibriumFlows(NamedTuple):
    flow: np.ndarray
    loading: Loading
    gap: float


@dataclass(frozen=True)
class Solver:
    """Section 3.7: how far to solve a period. Given `steps`, it stops after so many, whatever the gap."""

    tolerance: float
    steps: int | None = None

    def solve(self, period: PeriodEquilibrium, near: np.ndarray | None = None) -> EquilibriumFlows:
        """Section 3.7: link flows that reproduce themselves. Flows `near` the solution save time.

        Newton's method stalls where choices are all but all-or-nothing. Then it starts again with indifferent
        travellers, and sharpens their choices in stages, each starting from the last one's flows.
        """
        tolerance = self.tolerance
        empty = np.zeros(period.routes.link_count)
        start = empty if near is None else near
        solution = _newton(period, start, tolerance, self.steps or NEWTON_STEPS)
        if self.steps or solution.gap <= tolerance:
            return solution
        del solution  # its loading is the largest array
        flow = period.softened(0.0).loading(empty).flow
        delay = -period.time_coefficient * (period.congestion.time(flow) - period.congestion.free_flow)
        sharpness = 1 / max(1.0, float(flow @ delay / max(period.trips.sum(), 1e-300)))
        while 0 < sharpness < 1:
            flow = _newton(period.softened(sharpness), flow, STAGE_GAP, NEWTON_STEPS).flow
            sharpness *= 3
        solution = _newton(period, flow, tolerance, 5 * NEWTON_STEPS)
        if not (gap := solution.gap) <= tolerance:
            warn(f"The equilibrium stopped at a relative gap of {gap:.1e}. Check capacities and the demand's units.")
        return solution


def _newton(period: PeriodEquilibrium, flow: np.ndarray, tolerance: float, steps: int) -> EquilibriumFlows:
    """Section 3.7: Newton's steps from `flow`, until the gap is within the tolerance or the steps run out.

    Where choices are nearly all-or-nothing, the Jacobian sees no response until it is too late. So each link's utility
    may move only within a radius, which widens while its flow falls short and narrows when it overshoots.
    """
    travellers = period.travellers(flow)
    loading = period.routes.loading(travellers)
    radius, least_radius = np.full(len(flow), RADIUS), RADIUS / 2
    gap = float(relative_gap(loading.flow, flow))
    for step in range(steps):
        if not gap > (tolerance if step else tolerance / 10):  # so that the flows follow even a small change
            break
        excess = loading.flow - flow
        flow = Jacobian(period, flow, loading, np.abs(excess) / radius).stepped(excess)
        del loading  # of a large network, it is the largest array
        last_utility, travellers = travellers.utility, period.travellers(flow)
        loading = period.routes.loading(travellers)
        last_gap, gap = gap, float(relative_gap(loading.flow, flow))
        least_radius /= 1 if gap < last_gap else 2
        moved, overshot = np.abs(travellers.utility - last_utility), excess * (loading.flow - flow) < 0
        narrowed = np.maximum(NARROWING * np.minimum(moved, radius / 2), least_radius)
        radius = np.where(overshot, narrowed, np.maximum(radius, WIDENING * moved))
    return EquilibriumFlows(flow, loading, gap)
