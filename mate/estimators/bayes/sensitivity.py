"""The model made linear around a fit, in which held-out errors and the evidence for priors have closed forms."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from mate.estimators.bayes.prior import Prior, trip_length_designs
from mate.model.state import ModelState
from mate.study.matrices import membership

MAX_CONGESTED = 500
MAX_DOUBLES = 2 * 10**6  # a larger Jacobian is held in single precision, for half the time and memory
MIN_ELASTICITY = 0.02  # of time in flow; under it a link counts as uncongested


class Sensitivity:
    """How the flows on a few links (`rows`) respond to each effect, in the mean period, congestion included."""

    def __init__(self, state: ModelState, prior: Prior, counted: np.ndarray) -> None:
        self.prior, periods, flows = prior, state.periods(), state.flow
        self.flow, trips, routes = flows.mean(axis=1), state.trips.mean(axis=1), state.routes
        self.paths, pairs = state.mean_loading().listed()
        self.time_coefficient = state.theta[0].mean()
        self.slope = np.mean([state.congestion.slope(flow) for flow in flows.T], axis=0)
        self.time = np.mean([state.congestion.time(flow) for flow in flows.T], axis=0)
        other = np.mean([period.other_utility / period.time_coefficient for period in periods], axis=0)
        # By effect, the minutes that it adds to each link, [link, item].
        self._costs = {"habit": prior.road_type_minutes, "sharpness": (self.time + other)[:, None]}
        totals = np.maximum(routes.by_origin(trips), 1e-300)[:, None]
        self._mean_length = routes.by_origin(trips[:, None] * prior.trip_length) / totals
        self._designs = self.demand_designs(pairs)
        # A sampled pair stands for others too, but its own effects move only itself.
        own_part = sparse.diags_array(trips[pairs] / np.maximum(self.paths.trips, 1e-300))
        self._designs |= {name: own_part @ self._designs[name] for name in ("exchange", "pair")}
        self.elasticity = self.slope * self.flow / np.maximum(self.time, 1e-12)
        congested = np.argsort(-self.elasticity * self.flow, kind="stable")[:MAX_CONGESTED]
        self.rows = np.union1d(counted, congested[self.elasticity[congested] > MIN_ELASTICITY]).astype(int)
        self._precision = np.float32 if len(self.rows) * routes.link_count > MAX_DOUBLES else np.float64

    def demand_designs(self, pairs: np.ndarray | slice) -> dict[str, sparse.csr_array]:
        """By demand effect, the change in these pairs' log trips, [pair, item]."""
        designs = {name: design[pairs] for name, design in self.prior.designs.items()}
        centred = self.prior.trip_length[pairs] - self._mean_length[self.prior.state.routes.origin[pairs]]
        return designs | trip_length_designs(designs["origin"], centred)

    def _at_fixed_times(self) -> tuple[sparse.csr_array, np.ndarray]:
        """At fixed times: each pair's trips over the rows, [row, pair], and d flow / d minutes, [row, link]."""
        routes = self.paths.routes
        to_pair = membership(routes.pair, len(routes.origin))
        path_flows = (routes.incidence(self.rows).T * self.paths.path_flow).tocsr()
        pair_flows = path_flows @ to_pair
        response, to_paths = np.empty((len(self.rows), routes.link_count), self._precision), to_pair.T.tocsr()
        for chunk in np.array_split(np.arange(len(self.rows)), 1 + len(self.rows) * len(routes.pair) // 10**8):
            centred = path_flows[chunk] - (pair_flows[chunk] @ to_paths) * self.paths.shares
            for factor in reversed(routes.factors):
                centred = centred.tocsr() @ factor
            response[chunk] = self.time_coefficient * centred.toarray()
        return pair_flows, response

    @cached_property
    def feedback(self) -> np.ndarray:
        """From changes at fixed times to changes at equilibrium, [row, row]."""
        by_vehicle = self._jacobians["route"][:, self.rows] * (self.slope / self.prior.link_effect_scale)[self.rows]
        return np.linalg.inv(np.eye(len(self.rows)) - by_vehicle)

    @cached_property
    def _jacobians(self) -> dict[str, sparse.csr_array | np.ndarray]:
        pair_flows, response = self._at_fixed_times()
        jacobians = {name: (pair_flows @ design).astype(self._precision) for name, design in self._designs.items()}
        jacobians = {
            name: _dense(part) if part.nnz > 0.2 * np.prod(part.shape) else part for name, part in jacobians.items()
        }
        jacobians |= {name: response @ minutes.astype(self._precision) for name, minutes in self._costs.items()}
        response *= self.prior.link_effect_scale
        return jacobians | {"route": response}

    def kernels(self) -> Iterator[tuple[str, np.ndarray]]:
        """By effect, the covariance of the rows' flows if each of its items has unit variance."""
        feedback = self.feedback.astype(self._precision)
        for name, jacobian in self._jacobians.items():
            if jacobian.shape[1] < len(self.rows):
                moved = feedback @ _dense(jacobian)
                yield name, moved @ moved.T
            else:
                yield name, feedback @ _dense(jacobian @ jacobian.T) @ feedback.T

    def on_rows(self, effects: dict[str, np.ndarray]) -> np.ndarray:
        """Change of the rows' flows, [row, column], for effects [item, column]."""
        moves = (jacobian @ effects[name].astype(jacobian.dtype) for name, jacobian in self._jacobians.items())
        return self.feedback @ sum(moves)

    def on_rows_transposed(self, on_rows: np.ndarray) -> dict[str, np.ndarray]:
        moved = (self.feedback.T @ on_rows).astype(self._precision)
        return {name: jacobian.T @ moved for name, jacobian in self._jacobians.items()}

    def link_minutes(self, effects: dict[str, np.ndarray]) -> np.ndarray:
        """What these effects add to each link's cost, [link, column]."""
        by_kind = sum(costs @ effects[name] for name, costs in self._costs.items() if name in effects)
        return self.prior.link_effect_scale[:, None] * effects["route"] + by_kind

    def on_links(self, effects: dict[str, np.ndarray]) -> np.ndarray:
        """Like `on_rows`, for every link."""
        routes, shares, path_flow = self.paths.routes, self.paths.shares[:, None], self.paths.path_flow[:, None]
        minutes = self.link_minutes(effects)
        minutes[self.rows] += self.slope[self.rows, None] * self.on_rows(effects)
        growth = sum(design @ effects[name] for name, design in self._designs.items())
        utility = routes.along_paths(self.time_coefficient * minutes)
        return routes.onto_links(path_flow * (utility + routes.of_paths(growth - routes.by_pair(shares * utility))))

    def sizes(self) -> dict[str, int]:
        return {name: jacobian.shape[1] for name, jacobian in self._jacobians.items()}


def _dense(matrix: sparse.csr_array | np.ndarray) -> np.ndarray:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
