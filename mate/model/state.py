"""The paper's parameters on a network, and its equations in NumPy, so that scenarios need no TensorFlow."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from mate.delay import DelayFunction
from mate.model.equilibrium import Congestion, PeriodEquilibrium, Solver, relative_gap
from mate.routes.demand import origin_features
from mate.routes.incidence import Routes, adjacency
from mate.routes.loading import Loading, RouteSet
from mate.study import Study
from mate.study.samples import period_features

ROUNDS, STEPS_PER_ROUND = 12, 2
SETTLED = 0.02  # of all flow: a round that moves less is the last


@dataclass(frozen=True, eq=False)
class ModelState:
    """Section 3.2: the parameters, in `values`. Their last axis is the period, or has length 1 if periods share them.

    flow [link]            the link flow parameters, x hat
    theta [feature]        route choice coefficients, travel time first
    link_effect [link]     gamma
    od [pair]              direct O-D parameters; or else
    kappa [node feature], delta [origin], omega [pair]
    alpha, beta [link or 1]   or whatever else the parameters of the `curve` are named. The neural function has
    polynomial [degree], kernel [non-zero of E, or 1 for a multiple of the identity]
    free_flow [link]       free-flow times, where they were learned
    path_effect [path, or link for bushes]   only in the default estimator's result
    street_flow [link]     likewise, where zones were made: traffic within them, beside the equilibrium's
    """

    study: Study
    routes: RouteSet
    values: dict[str, np.ndarray]
    curve: DelayFunction

    @classmethod
    def before_fitting(
        cls, study: Study, routes: RouteSet, trips: np.ndarray, theta: np.ndarray, curve: DelayFunction
    ) -> "ModelState":
        """Section 5.2: travellers with the same coefficients in every period, and the curve at its starts."""
        values = {
            "od": trips,
            "theta": np.tile(theta[:, None], len(study.periods)),
            "link_effect": np.zeros((len(study.links), 1)),
            **curve.starts(study.links),
        }
        return cls(study, routes, values, curve)

    @cached_property
    def trips(self) -> np.ndarray:
        """Section 3.6.4: g = max(O kappa + delta, 0), distributed. [pair, period]"""
        values, routes = self.values, self.routes
        if "od" in values:
            return values["od"]
        generated = np.maximum(origin_features(self.study, routes) @ values["kappa"] + values["delta"], 0)
        return distribute(routes, generated, values["omega"])

    @property
    def listed_routes(self) -> Routes:
        """Section 3.6.1: D and M, which the paper's model always has."""
        assert isinstance(self.routes, Routes)
        return self.routes

    @property
    def path_effect(self) -> np.ndarray:
        """Section 3.6.2, extended: a constant in each path's utility, [path, period]."""
        return self.values.get("path_effect", np.zeros((self.routes.effect_count, len(self.study.periods))))

    @property
    def street_flow(self) -> np.ndarray:
        """Section 3.6.1, extended: flow that belongs to no pair, [link, period]."""
        return self.values.get("street_flow", np.zeros((len(self.study.links), len(self.study.periods))))

    @cached_property
    def congestion(self) -> Congestion:
        """Section 3.6.5: the performance function, in which a connector has no delay."""
        values, links = self.values, self.study.links
        kernel = sparse.eye_array(len(links))
        if "kernel" in values:
            weights = values["kernel"][:, 0]
            kernel = kernel * weights[0] if len(weights) == 1 else sparse.csr_array((weights, adjacency(self.study)))
        free_flow = values["free_flow"][:, 0] if "free_flow" in values else links.free_flow_time.to_numpy()
        kernel = (sparse.diags_array(1.0 - links.connector.to_numpy()) @ kernel).tocsr()
        parameters = {name: values[name][:, 0] for name in self.curve.parameters}
        return Congestion(free_flow, links.capacity.to_numpy(), self.curve, parameters, kernel)

    def periods(self) -> list[PeriodEquilibrium]:
        """Section 3.7: each period's fixed-point problem, at the period's mean features."""
        return period_equilibria(self.routes, self.trips, self.values, period_features(self.study), self.congestion)

    def with_flow(self, flow: np.ndarray) -> "ModelState":
        """Section 3.2: with other link flow parameters, [link, period]."""
        return replace(self, values=self.values | {"flow": flow})

    def equilibrated(
        self,
        solvers: Iterable[Solver],
        reroute: Callable[["ModelState"], "ModelState | None"] | None = None,
        near: np.ndarray | None = None,
        settled: float | None = None,
    ) -> "ModelState":
        """Section 3.7: the one loop toward equilibrium. For each solver in turn, reroute and then solve each period.

        It starts from the flows `near`, or from empty roads. It ends early once `reroute` gives None, or a round moves
        no more than the share `settled` of all flow.
        """
        state = self.with_flow(np.zeros((self.routes.link_count, len(self.study.periods))) if near is None else near)
        for solver in solvers:
            before = state.values["flow"]
            if (rerouted := reroute(state) if reroute else state) is None:
                break
            state = rerouted  # frees the earlier routes
            flow = np.column_stack([solver.solve(period, start).flow for period, start in state.period_flows()])
            state = state.with_flow(flow)
            if settled is not None and not relative_gap(flow.ravel(), before.ravel()) > settled:
                break
        return state

    def at_equilibrium(self, tolerance: float, near: np.ndarray | None = None) -> "ModelState":
        """Section 3.7: with link flow parameters that solve each period's equilibrium on the present routes."""
        return self.equilibrated([Solver(tolerance)], near=near)

    def assigned(self, tolerance: float, near: np.ndarray | None = None) -> "ModelState":
        """Section 3.7: like `at_equilibrium`, but routes that adapt first follow the flows until those settle."""
        rounds = [Solver(0.0, STEPS_PER_ROUND)] * ROUNDS if self.routes.adapts else []
        state = self.equilibrated(rounds, ModelState.regrown, near, SETTLED)
        return state.at_equilibrium(tolerance, state.values["flow"])

    def regrown(self, closed: np.ndarray | bool = False) -> "ModelState":
        """Section 3.6.2: with routes adapted to the periods' mean utility. A closure may leave fewer pairs."""
        cost = np.mean([period.search_cost(flow) for period, flow in self.period_flows()], axis=0)
        return replace(self, routes=self.mean_loading().regrown(self.study, np.where(closed, np.inf, cost)))

    def period_flows(self) -> list[tuple[PeriodEquilibrium, np.ndarray]]:
        """Section 3.7: each period's problem, with its x hat."""
        return list(zip(self.periods(), self.values["flow"].T, strict=True))

    def mean_loading(self) -> Loading:
        """Section 3.6.3: f = (M' q) o p at the times of x hat, in the mean period."""
        return self.routes.mean_loading([period.travellers(flow) for period, flow in self.period_flows()])

    def loaded_flows(self) -> np.ndarray:
        """Section 3.6.1: x = D f, [link, period]. It conserves vehicles whatever the gap."""
        return np.column_stack([period.loading(flow).flow for period, flow in self.period_flows()])

    def travel_times(self) -> np.ndarray:
        """Section 3.6.5: t(x hat), [link, period]."""
        return np.column_stack([self.congestion.time(flow) for flow in self.values["flow"].T])


def distribute(routes: RouteSet, generated: np.ndarray | float, omega: np.ndarray) -> np.ndarray:
    """Sections 3.6.2 and 3.6.3: q = (L' g) o softmax(omega), [pair, period]."""
    top = np.maximum.reduceat(omega, np.searchsorted(routes.origin_zone, routes.origins))
    weight = np.exp(omega - top[routes.origin])
    return (generated / routes.by_origin(weight))[routes.origin] * weight


def period_equilibria(
    routes: RouteSet, trips: np.ndarray, values: dict[str, np.ndarray], features: np.ndarray, congestion: Congestion
) -> list[PeriodEquilibrium]:
    """Section 3.6.2: u = theta_t t + (Z theta + gamma), in which only the first term depends on the flows."""
    theta = values["theta"]
    other = np.einsum("klp,kp->lp", features, theta[1:]) + values["link_effect"]
    path_effects = values["path_effect"].T.copy() if "path_effect" in values else np.zeros(theta.shape[1])
    columns = zip(trips.T.copy(), theta[0], other.T.copy(), path_effects, strict=True)
    return [PeriodEquilibrium(routes, q, theta_t, u, congestion, effect) for q, theta_t, u, effect in columns]
