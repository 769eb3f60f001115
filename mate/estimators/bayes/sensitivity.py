"""The model made linear around a fit, in which held-out errors and the evidence for priors have closed forms."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from mate.estimators.bayes.prior import Prior
from mate.model.state import ModelState
from mate.routes.products import membership

MAX_CONGESTED = 500
MIN_ELASTICITY = 0.02  # of time in flow; under it a link counts as uncongested


class Sensitivity:
    """How the flows on a few links (`rows`) respond to each effect, in the mean period, congestion included."""

    def __init__(self, state: ModelState, prior: Prior, counted: np.ndarray) -> None:
        routes = self.routes = state.routes
        self.prior = prior
        periods = state.periods()
        flows = state.values["flow"]
        self.flow, self.trips = flows.mean(axis=1), state.trips.mean(axis=1)
        self.path_flow = state.path_flows().mean(axis=1)
        self.shares = self.path_flow / routes.of_paths(np.maximum(self.trips, 1e-300))
        self.time_coefficient = state.values["theta"][0].mean()
        self.slope = np.mean([state.congestion.slope(flow) for flow in flows.T], axis=0)
        self.time = np.mean([state.congestion.time(flow) for flow in flows.T], axis=0)
        other = np.mean([period.other_utility / period.time_coefficient for period in periods], axis=0)
        # By effect, the minutes that it adds to each link, [link, item].
        self._costs = {"habit": prior.road_type_minutes, "sharpness": (self.time + other)[:, None]}
        totals = np.maximum(routes.by_origin(self.trips), 1e-300)[:, None]
        mean_length = routes.by_origin(self.trips[:, None] * prior.trip_length) / totals
        self._designs = replace(prior, trip_length=prior.trip_length - mean_length[routes.origin]).designs
        self.elasticity = self.slope * self.flow / np.maximum(self.time, 1e-12)
        congested = np.argsort(-self.elasticity * self.flow, kind="stable")[:MAX_CONGESTED]
        self.rows = np.union1d(counted, congested[self.elasticity[congested] > MIN_ELASTICITY]).astype(int)

    def _at_fixed_times(self) -> tuple[sparse.csr_array, np.ndarray]:
        """At fixed times: each pair's trips over the rows, [row, pair], and d flow / d minutes, [row, link]."""
        routes = self.routes
        to_pair = membership(routes.pair, len(self.trips))
        path_flows = (routes.incidence(self.rows).T * self.path_flow).tocsr()
        pair_flows = path_flows @ to_pair
        response, to_paths = np.empty((len(self.rows), routes.link_count)), to_pair.T.tocsr()
        for chunk in np.array_split(np.arange(len(self.rows)), 1 + len(self.rows) * len(routes.pair) // 10**8):
            centred = path_flows[chunk] - (pair_flows[chunk] @ to_paths) * self.shares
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
        jacobians = {name: pair_flows @ design for name, design in self._designs.items()}
        jacobians = {
            name: _dense(part) if part.nnz > 0.2 * np.prod(part.shape) else part for name, part in jacobians.items()
        }
        jacobians |= {name: response @ minutes for name, minutes in self._costs.items()}
        response *= self.prior.link_effect_scale
        return jacobians | {"route": response}

    def kernels(self) -> Iterator[tuple[str, np.ndarray]]:
        """By effect, the covariance of the rows' flows if each of its items has unit variance."""
        for name, jacobian in self._jacobians.items():
            if jacobian.shape[1] < len(self.rows):
                moved = self.feedback @ _dense(jacobian)
                yield name, moved @ moved.T
            else:
                yield name, self.feedback @ _dense(jacobian @ jacobian.T) @ self.feedback.T

    def on_rows(self, effects: dict[str, np.ndarray]) -> np.ndarray:
        """Change of the rows' flows, [row, column], for effects [item, column]."""
        return self.feedback @ sum(jacobian @ effects[name] for name, jacobian in self._jacobians.items())

    def on_rows_transposed(self, on_rows: np.ndarray) -> dict[str, np.ndarray]:
        moved = self.feedback.T @ on_rows
        return {name: jacobian.T @ moved for name, jacobian in self._jacobians.items()}

    def on_links(self, effects: dict[str, np.ndarray]) -> np.ndarray:
        """Like `on_rows`, for every link."""
        routes, shares, path_flow = self.routes, self.shares[:, None], self.path_flow[:, None]
        minutes = self.prior.link_effect_scale[:, None] * effects["route"]
        minutes += sum(costs @ effects[name] for name, costs in self._costs.items())
        minutes[self.rows] += self.slope[self.rows, None] * self.on_rows(effects)
        growth = sum(design @ effects[name] for name, design in self._designs.items())
        utility = routes.along_paths(self.time_coefficient * minutes)
        return routes.onto_links(path_flow * (utility + routes.of_paths(growth - routes.by_pair(shares * utility))))

    def sizes(self) -> dict[str, int]:
        return {name: jacobian.shape[1] for name, jacobian in self._jacobians.items()}


def _dense(matrix: sparse.csr_array | np.ndarray) -> np.ndarray:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
