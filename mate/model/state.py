"""The paper's parameters on a network, and its equations in NumPy, so that scenarios need no TensorFlow."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mate.delay import DelayFunction
from mate.model.equilibrium import Congestion, PeriodEquilibrium, QueueLimit, Solver, relative_gap
from mate.model.junction_delay import JunctionDelay
from mate.routes.demand import origin_features
from mate.routes.incidence import Routes, adjacency
from mate.routes.loading import Loading, RouteSet
from mate.study import Study
from mate.study.samples import period_features

ROUNDS, STEPS_PER_ROUND = 12, 2
SETTLED = 0.02  # of all flow: a round that moves less is the last


class Generation(NamedTuple):
    """Section 3.6.4: the parameters of the paper's generation and distribution steps."""

    kappa: np.ndarray  # [node feature, period]
    delta: np.ndarray  # [origin, period]
    omega: np.ndarray  # [pair, period]

    def trips(self, study: Study, routes: RouteSet) -> np.ndarray:
        """Section 3.6.4: g = max(O kappa + delta, 0), distributed. [pair, period]"""
        generated = np.maximum(origin_features(study, routes) @ self.kappa + self.delta, 0)
        return distribute(routes, generated, self.omega)


@dataclass(frozen=True, eq=False)
class ModelState:
    """Section 3.2: the parameters. Their last axis is the period, or has length 1 if periods share them."""

    study: Study
    routes: RouteSet
    curve: DelayFunction
    flow: np.ndarray  # [link, period]: the link flow parameters, x hat
    theta: np.ndarray  # [feature, period]: route choice coefficients, travel time first
    link_effect: np.ndarray  # [link, period or 1]: gamma
    trips: np.ndarray  # [pair, period]
    generation: Generation | None  # what gave the trips, so set it to None when you replace them with others
    curve_parameters: dict[str, np.ndarray]  # by the curve's own names: [link or 1, 1], or the polynomial's [degree, 1]
    kernel: np.ndarray | None  # the neural function's W: [non-zero of E, or 1 for a multiple of the identity, 1]
    free_flow: np.ndarray  # [link, 1]: the links' free-flow times, unless they were learned
    # [path, or link for bushes, period]. By default one row of zeros, which takes no memory and fits any routes.
    path_effect: np.ndarray
    street_flow: np.ndarray  # [link, period]: where zones were made, traffic within them, beside the equilibrium's
    queue_limit: QueueLimit | None = None  # without one, as in the paper, junctions delay no one either
    peaking: np.ndarray | None = None  # [level, period]: the rates of flow within each period, over their mean
    car_units: np.ndarray | None = None  # [link, period]: the capacity that the mean vehicle takes

    @classmethod
    def from_named(
        cls, study: Study, routes: RouteSet, values: dict[str, np.ndarray], curve: DelayFunction
    ) -> "ModelState":
        """Section 3.2: from arrays under the names that training and saved models give them."""
        generation = None if "od" in values else Generation(values["kappa"], values["delta"], values["omega"])
        periods = len(study.periods)
        return cls(
            study=study,
            routes=routes,
            curve=curve,
            flow=values["flow"],
            theta=values["theta"],
            link_effect=values["link_effect"],
            trips=values["od"] if generation is None else generation.trips(study, routes),
            generation=generation,
            curve_parameters={name: values[name] for name in curve.parameters},
            kernel=values.get("kernel"),
            free_flow=values.get("free_flow", study.links[["free_flow_time"]].to_numpy()),
            path_effect=values.get("path_effect", np.zeros((1, periods))),
            street_flow=values.get("street_flow", np.zeros((len(study.links), periods))),
            peaking=values.get("peaking"),
            car_units=values.get("car_units"),
        )

    def named(self) -> dict[str, np.ndarray]:
        """Section 3.2: the paper's parameters by name. It has no `free_flow`, `path_effect` or `street_flow`."""
        values = {"flow": self.flow, "theta": self.theta, "link_effect": self.link_effect}
        values |= {"od": self.trips} if self.generation is None else self.generation._asdict()
        values |= self.curve_parameters
        if self.kernel is not None:
            values["kernel"] = self.kernel
        return values

    @classmethod
    def before_fitting(
        cls, study: Study, routes: RouteSet, trips: np.ndarray, theta: np.ndarray, curve: DelayFunction
    ) -> "ModelState":
        """Section 5.2: travellers with the same coefficients in every period, and the curve at its starts."""
        values = {
            "flow": np.zeros((len(study.links), len(study.periods))),
            "od": trips,
            "theta": np.tile(theta[:, None], len(study.periods)),
            "link_effect": np.zeros((len(study.links), 1)),
            **curve.starts(study.links),
        }
        return cls.from_named(study, routes, values, curve)

    @property
    def listed_routes(self) -> Routes:
        """Section 3.6.1: D and M, which the paper's model always has."""
        assert isinstance(self.routes, Routes)
        return self.routes

    @property
    def total_flow(self) -> np.ndarray:
        """Section 3.6.1, extended: x hat with the streets' own traffic."""
        return self.flow + self.street_flow

    @cached_property
    def congestions(self) -> list[Congestion]:
        """Section 3.6.5: each period's performance function, in which a connector has no delay."""
        links = self.study.links
        kernel = sparse.eye_array(len(links))
        if self.kernel is not None:
            weights = self.kernel[:, 0]
            kernel = kernel * weights[0] if len(weights) == 1 else sparse.csr_array((weights, adjacency(self.study)))
        kernel = (sparse.diags_array(1.0 - links.connector.to_numpy()) @ kernel).tocsr()
        parameters = {name: value[:, 0] for name, value in self.curve_parameters.items()}
        junctions = JunctionDelay.of(self.study) if self.queue_limit else None
        capacity = np.outer(self.study.hours / self.study.period_hours, links.capacity)
        capacity /= 1 if self.car_units is None else self.car_units.T
        peaking = np.ones((1, len(capacity))) if self.peaking is None else self.peaking
        return [
            Congestion(self.free_flow[:, 0], own, self.curve, parameters, kernel, self.queue_limit, junctions, rates)
            for own, rates in zip(capacity, peaking.T[:, :, None], strict=True)
        ]

    def periods(self) -> list[PeriodEquilibrium]:
        """Section 3.7: each period's fixed-point problem, at the period's mean features."""
        other = np.einsum("klp,kp->lp", period_features(self.study), self.theta[1:]) + self.link_effect
        columns = self.trips.T.copy(), self.theta[0], other.T.copy(), self.congestions, self.path_effect.T.copy()
        return [PeriodEquilibrium(self.routes, *parts) for parts in zip(*columns, strict=True)]

    def at_equilibrium(self, tolerance: float, near: np.ndarray | None = None) -> "ModelState":
        """Section 3.7: with link flow parameters that solve each period's equilibrium on the present routes."""
        return self._starting_from(near)._solved(Solver(tolerance))

    def assigned(self, tolerance: float, near: np.ndarray | None = None) -> "ModelState":
        """Section 3.7: like `at_equilibrium`, but routes that adapt first follow the flows until those settle."""
        state = self._starting_from(near)
        for _ in range(ROUNDS if self.routes.adapts else 0):
            before = state.flow
            state = state.regrown()  # frees the earlier routes before solving
            state = state._solved(Solver(0.0, STEPS_PER_ROUND))
            if not relative_gap(state.flow.ravel(), before.ravel()) > SETTLED:
                break
        return state._solved(Solver(tolerance))

    def _starting_from(self, near: np.ndarray | None) -> "ModelState":
        """Section 3.7: with these flows as x hat, or else with empty roads."""
        empty = np.zeros((self.routes.link_count, len(self.study.periods)))
        return replace(self, flow=empty if near is None else near)

    def _solved(self, solver: Solver) -> "ModelState":
        """Section 3.7: with each period solved, starting from its x hat."""
        flows = [solver.solve(period, start).flow for period, start in self.period_flows()]
        return replace(self, flow=np.column_stack(flows))

    def regrown(self) -> "ModelState":
        """Section 3.6.2: with routes adapted to the periods' mean utility."""
        cost = np.mean([period.search_cost(flow) for period, flow in self.period_flows()], axis=0)
        return replace(self, routes=self.mean_loading().regrown(self.study, cost))

    def period_flows(self) -> list[tuple[PeriodEquilibrium, np.ndarray]]:
        """Section 3.7: each period's problem, with its x hat."""
        return list(zip(self.periods(), self.flow.T, strict=True))

    def mean_loading(self) -> Loading:
        """Section 3.6.3: f = (M' q) o p at the times of x hat, in the mean period."""
        return self.routes.mean_loading([period.travellers(flow) for period, flow in self.period_flows()])

    def loaded_flows(self) -> np.ndarray:
        """Section 3.6.1: x = D f, [link, period]. It conserves vehicles whatever the gap."""
        return np.column_stack([period.loading(flow).flow for period, flow in self.period_flows()])

    def travel_times(self, flow: np.ndarray | None = None) -> np.ndarray:
        """Section 3.6.5: t(x hat), or the times of other flows, [link, period]."""
        by_period = zip(self.congestions, (self.flow if flow is None else flow).T, strict=True)
        return np.column_stack([congestion.time(column) for congestion, column in by_period])

    def time_slopes(self) -> np.ndarray:
        """Section 3.6.5: the derivative of each link's time in its own x hat, [link, period]."""
        by_period = zip(self.congestions, self.flow.T, strict=True)
        return np.column_stack([congestion.slope(column) for congestion, column in by_period])


def distribute(routes: RouteSet, generated: np.ndarray | float, omega: np.ndarray) -> np.ndarray:
    """Sections 3.6.2 and 3.6.3: q = (L' g) o softmax(omega), [pair, period]."""
    top = np.maximum.reduceat(omega, np.searchsorted(routes.origin_zone, routes.origins))
    weight = np.exp(omega - top[routes.origin])
    return (generated / routes.by_origin(weight))[routes.origin] * weight
