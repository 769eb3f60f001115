"""The traffic model made linear in its effects, around an equilibrium and in the mean period."""

import numpy as np
from scipy import sparse

from mate.estimators.log_readings import LogReadings
from mate.estimators.prior import Effects, Prior, applied
from mate.model.state import ModelState
from mate.study.matrices import membership

SAMPLED_SHARE = 1 / 8  # of all pairs of zones
SAMPLED_PAIRS = 20_000, 400_000  # the fewest and the most
MAX_CONGESTED = 400  # links whose times respond to their flows
LEAST_ELASTICITY = 0.02  # of time in flow; under it a link counts as uncongested


def sample_size(zones: int) -> int:
    """Of pairs: enough for each zone's effects to be seen."""
    return int(np.clip(SAMPLED_SHARE * zones**2, *SAMPLED_PAIRS))


class LinearisedModel:
    """How the logs of some counts and times, stacked in that order, respond to each effect, congestion included.

    It rests on a weighted sample of the paths.
    """

    def __init__(self, prior: Prior, state: ModelState, counts: LogReadings, times: LogReadings) -> None:
        self.paths, self.pairs = state.mean_loading().sample(state.study, sample_size(len(state.study.zones)))
        self._time_coefficient = state.theta[0].mean()
        flow = state.flow.mean(axis=1)
        time = state.travel_times()
        slope = state.time_slopes()
        # A period's flow is taken to change in proportion to the mean period's.
        slope *= (state.flow + 1e-9) / (flow[:, None] + 1e-9)
        self._slope = slope.mean(axis=1)
        self.time_per_vehicle = (slope / (time + times.floor)).mean(axis=1)  # [link], in logs
        elasticity = self.time_per_vehicle * flow
        congested = np.argsort(-elasticity * flow * (elasticity > LEAST_ELASTICITY), kind="stable")[:MAX_CONGESTED]
        self._congested = np.sort(congested[elasticity[congested] > LEAST_ELASTICITY])
        self._rows = np.unique(np.concatenate([counts.links, times.links, self._congested]))
        self._congested_rows = np.searchsorted(self._rows, self._congested)

        self._demand = prior.demand_designs(state, self.pairs)
        # A sampled pair stands for others too, but its own effect moves only itself.
        own_part = state.trips[self.pairs].mean(axis=1) / np.maximum(self.paths.trips, 1e-300)
        self._demand["pair"] = sparse.diags_array(own_part) @ self._demand["pair"]
        self._path_scale = np.sqrt(self.paths.path_flow * np.average(flow + 1e-300, weights=flow + 1e-300))
        of_times = prior.time_designs(state) if len(times) else {}
        self.minutes = prior.cost_designs(state) | {name: design.mean(axis=2) for name, design in of_times.items()}

        self._jacobians, self._feedback = self._at_fixed_times()
        counted = counts.sites.members @ (state.total_flow + counts.floor).mean(axis=1)
        per_vehicle = sparse.vstack(
            [counts.sites.members / counted[:, None], times.sites.members * self.time_per_vehicle], format="csc"
        )[:, self._rows]
        self._gain = per_vehicle.toarray()  # [reading, row]
        self._gain[:, self._congested_rows] += per_vehicle @ self._feedback
        timed = times.sites.first_links
        # Effects on the curves move times even where they move no flow.
        self._direct = {
            name: np.pad((design[timed] / (time + times.floor)[timed, None]).mean(axis=2), [(len(counts), 0), (0, 0)])
            for name, design in of_times.items()
        }

    def _at_fixed_times(self) -> tuple[dict[str, sparse.csr_array | np.ndarray], np.ndarray]:
        """By effect, the change of the rows' flows, [row, item]; and what congestion adds, [row, congested row]."""
        routes = self.paths.routes
        on_rows = routes.incidence(self._rows).T.tocsr()
        path_flows = (on_rows * self.paths.path_flow).tocsr()
        pair_flows = path_flows @ membership(routes.pair, len(routes.origin))
        jacobians = {name: pair_flows @ design for name, design in self._demand.items()}
        jacobians["path"] = (on_rows * self._path_scale).tocsr()
        for name, minutes in self.minutes.items():
            jacobians[name] = path_flows @ self._path_gains(minutes)

        congested = self._congested_rows
        shares = pair_flows[congested] / np.maximum(self.paths.trips, 1e-300)
        covariance = (path_flows @ on_rows[congested].T - pair_flows @ shares.T).toarray()
        response = self._time_coefficient * covariance * self._slope[self._congested]
        return jacobians, response @ np.linalg.inv(np.eye(len(congested)) - response[congested])

    def _path_gains(self, minutes: np.ndarray) -> np.ndarray:
        """The change in each path's log share when the links cost these minutes more, [path, column]."""
        routes = self.paths.routes
        utility = routes.along_paths(self._time_coefficient * minutes)
        return utility - routes.of_paths(routes.by_pair(self.paths.shares[:, None] * utility))

    @property
    def sizes(self) -> dict[str, int]:
        """By effect, the number of its items."""
        return {name: jacobian.shape[1] for name, jacobian in self._jacobians.items()}

    def kernels(self) -> dict[str, np.ndarray]:
        """By effect, the covariance of the readings if each of its items has unit variance."""
        gain = self._gain.astype(np.float32)
        kernels = {}
        for name, jacobian in self._jacobians.items():
            if sparse.issparse(jacobian) and jacobian.shape[1] > 2 * len(self._rows):
                kernels[name] = gain @ (jacobian @ jacobian.T).astype(np.float32).toarray() @ gain.T
            else:
                dense = jacobian if isinstance(jacobian, np.ndarray) else jacobian.toarray()
                design = (gain @ dense.astype(np.float32) + self._direct.get(name, 0)).astype(np.float32)
                kernels[name] = design @ design.T
        return kernels

    def at_readings(self, effects: Effects) -> np.ndarray:
        """[reading, column]"""
        return self._gain @ applied(self._jacobians, effects) + applied(self._direct, effects)

    def transposed(self, weights: np.ndarray, variances: dict[str, float]) -> Effects:
        """Those effects that have a variance: that variance times the transpose of `at_readings`."""
        on_rows = self._gain.T @ weights
        effects = {}
        for name in self._jacobians.keys() & variances.keys():
            direct = self._direct[name].T @ weights if name in self._direct else 0
            effects[name] = variances[name] * (self._jacobians[name].T @ on_rows + direct)
        return {name: effects[name] for name in self._jacobians if name in effects}

    def on_links(self, effects: Effects) -> np.ndarray:
        """The change of every link's flow, [link, column]."""
        congested = self._congested_rows
        at_fixed_times = applied(self._jacobians, effects)[congested]
        minutes = np.zeros((len(self._slope), at_fixed_times.shape[1]))
        minutes[self._congested] = at_fixed_times + self._feedback[congested] @ at_fixed_times
        minutes *= self._slope[:, None]
        minutes += applied(self.minutes, effects)
        routes = self.paths.routes
        growth = applied(self._demand, effects)
        change = self.paths.path_flow[:, None] * (routes.of_paths(growth) + self._path_gains(minutes))
        return routes.onto_links(change + self._path_scale[:, None] * effects["path"])
