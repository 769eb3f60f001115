"""The posterior of the linearised model, which chooses the widths of the priors and of the errors."""

import numpy as np
from scipy import sparse

from mate.estimators.bayes.prior import Prior
from mate.estimators.bayes.sensitivity import MIN_ELASTICITY, Sensitivity
from mate.estimators.log_readings import FLOOR_SHARE, LogReadings, split_by_period
from mate.estimators.variance_components import VarianceComponents, fit_variance_components
from mate.model.state import ModelState
from mate.spec import Spec
from mate.study import SOURCES

# Standard deviations before any evidence, in logs or as shares of a link's time.
START_WIDTHS = {
    "level": 0.3,
    "reach": 0.3,
    "origin_reach": 0.1,
    "origin": 0.2,
    "destination": 0.3,
    "zone": 0.5,
    "district": 0.4,
    "gate_ends": 0.4,
    "exchange": 0.25,
    "pair": 0.3,
    "sharpness": 1.2,
    "habit": 0.1,
    "route": 0.05,
    "flow": 0.1,
    "small_flow": 0.1,
    "travel_time": 0.1,
}
OWN_PERIOD_SHARE = 0.5
ESTIMATED_WIDTHS = tuple(name for name in START_WIDTHS if name not in ("level", "sharpness", "travel_time"))
MIN_ERROR = 0.01
UNKNOWN = 1e4  # a variance: of what a daily total says of one period against the others
MIN_TIMES = 10
MAD_TO_SD = 1.4826
MAX_COUNTS = 2000
DRAWS, DRAWS_AT_ONCE = 48, 8


def misfit(variances: dict[str, float], source: str, inverse_flow: np.ndarray | float) -> np.ndarray:
    """The variance of what the model cannot explain on a link. For flows it grows as they get small."""
    return np.asarray(MIN_ERROR**2 + variances[source] + (source == "flow") * variances["small_flow"] * inverse_flow)


def inverse_flow(logs: LogReadings, flow: np.ndarray) -> np.ndarray:
    """About 1 for a typical count, and inverse to the flow."""
    return logs.floor / FLOOR_SHARE["flow"] / (flow + logs.floor)


class LinearisedPosterior:
    """A fit, judged through its linear version: the strengths it supports, its held-out errors and its variances."""

    def __init__(
        self,
        state: ModelState,
        effects: dict[str, np.ndarray] | None,
        prior: Prior,
        logs: dict[str, LogReadings],
        spec: Spec,
        earlier: tuple[dict[str, float], dict[str, float]] = ({}, {}),
    ) -> None:
        """`effects` are [item, period], or None at the prior. The search for strengths goes on from `earlier`."""
        self.logs, self.spec = logs, spec
        self.fitted = {"flow": state.flow, "travel_time": state.travel_times()}
        counts, times = logs["flow"], logs["travel_time"]
        sampled = np.random.default_rng(spec.seed).permutation(len(counts.links))[:MAX_COUNTS]
        linear = self.linear = Sensitivity(state, prior, counts.sites.members[sampled].indices)
        self.per_vehicle = {
            "flow": 1 / (linear.flow + logs["flow"].floor),
            "travel_time": linear.slope / (linear.time + logs["travel_time"].floor),
        }
        congested = linear.rows[linear.elasticity[linear.rows] > MIN_ELASTICITY]
        self.used = {"flow": np.isin(range(len(counts.links)), sampled), "travel_time": np.isin(times.links, congested)}
        flow = {source: logs[source].sites.members @ linear.flow for source in SOURCES}
        gain = {"flow": 1 / (flow["flow"] + counts.floor), "travel_time": self.per_vehicle["travel_time"][times.links]}
        members = sparse.vstack([logs[source].sites.only(self.used[source]).members for source in SOURCES], "csr")
        # [reading, row]: how far each reading moves, in logs, for a vehicle more on each row of the linear model.
        self.gains = (sparse.diags_array(self._stack(gain)) @ members[:, linear.rows]).tocsr()
        self.is_count = np.arange(members.shape[0]) < self.used["flow"].sum()
        self.residual = {source: logs[source].residual(self.fitted[source]) for source in SOURCES}

        # What the sensors would have said of the prior: the residual plus what the effects have explained.
        innovation = self._stack(self.residual) + (self._at_sensors(effects) if effects else 0.0)
        kernels = {name: self.gains @ (self.gains @ kernel).T for name, kernel in linear.kernels()}
        kernels |= {"flow": 1.0 * self.is_count, "travel_time": 1.0 * ~self.is_count}
        kernels["small_flow"] = self.is_count * inverse_flow(counts, self._stack(flow))
        mean, around = split_by_period(innovation)
        periods = innovation.shape[1]
        self.centring_factor = np.sqrt(periods / np.maximum(np.isfinite(innovation).sum(axis=1, keepdims=True) - 1, 1))
        self.shared: VarianceComponents = self._fit_variances(mean, kernels, 0, earlier[0])
        self.own: VarianceComponents | None = None
        if periods > 1:
            # Centring, and periods without a reading, leave a row less than its full variance.
            around *= self.centring_factor
            self.own = self._fit_variances(around, kernels, 1, earlier[1])

    def _at_sensors(self, effects: dict[str, np.ndarray]) -> np.ndarray:
        return self.gains @ self.linear.on_rows(effects)

    def _stack(self, by_source: dict[str, np.ndarray]) -> np.ndarray:
        return np.concatenate([by_source[source][self.used[source]] for source in SOURCES])

    def _unstack(self, stacked: np.ndarray, source: str, elsewhere: np.ndarray) -> np.ndarray:
        values = elsewhere.copy()
        values[self.used[source]] = stacked[self.is_count == (source == "flow")]
        return values

    def _fit_variances(
        self, innovation: np.ndarray, kernels: dict, part: int, earlier: dict[str, float]
    ) -> VarianceComponents:
        """`part` is 0 for what all periods share and 1 for what is each period's own."""
        usual = {name: (width * OWN_PERIOD_SHARE**part) ** 2 for name, width in START_WIDTHS.items() if name in kernels}
        start = usual | earlier
        noise = {s: np.nanmean(logs.noise, axis=1) if part else logs.mean_noise for s, logs in self.logs.items()}
        noise["flow"] = noise["flow"] + part * UNKNOWN * self.logs["flow"].sites.daily
        # Most times say nothing of flows and stay out of the linear model, so their misfit is read from the residuals.
        times = self.residual["travel_time"]
        repeated = np.isfinite(times) & (np.isfinite(times).sum(axis=1, keepdims=True) > 1) if part else ...
        times = split_by_period(times)[part][repeated]
        if len(times) >= MIN_TIMES and self.spec.choose_priors:
            spread = (MAD_TO_SD * np.median(np.abs(times))) ** 2
            start["travel_time"] = max(spread - np.median(noise["travel_time"]), 0.0)
        sensor = self._stack({source: logs.sensor for source, logs in self.logs.items()})
        chosen = {name: usual[name] for name in ESTIMATED_WIDTHS if self.spec.choose_priors and name in usual}
        noises = self._stack(noise) + MIN_ERROR**2
        return fit_variance_components(innovation, kernels, noises, sensor, start, chosen, self.spec.robust)

    def error_variance(self, source: str) -> np.ndarray:
        """[observed link, 1 + period]: of a reading's error in its mean over periods, and in each period around it."""
        logs = self.logs[source]
        small = inverse_flow(logs, logs.sites.members @ self.linear.flow)
        inflation = self._unstack(self.shared.inflation, source, np.zeros(len(logs.links)))
        mean = logs.mean_noise + misfit(self.shared.variances, source, small) + inflation
        around = logs.noise + misfit((self.own or self.shared).variances, source, small)[:, None]
        return np.column_stack([mean, np.nan_to_num(around, nan=1.0)])

    def posterior_error(
        self, effects: dict, components: VarianceComponents, noise: np.ndarray | float = 0.0
    ) -> dict[str, np.ndarray]:
        """`effects` less what the sensors would find out about them."""
        seen = self._at_sensors(effects) + noise
        found = self.linear.on_rows_transposed(self.gains.T @ (components.precision @ seen))
        return {name: effects[name] - components.variances[name] * found[name] for name in found}

    def scored_readings(self, source: str) -> LogReadings:
        """The readings against which `held_out` is a fair prediction. A time outside the linear model moves no flow."""
        logs = self.logs[source]
        return logs.only(self.used[source]) if source == "flow" else logs

    def held_out(self, source: str) -> np.ndarray:
        """[link, period], in logs: the fit, but on a link with a sensor what the fit would be without that sensor."""
        logs, residual = self.logs[source], self.residual[source]
        error = self.shared.held_out_error + (self.own.held_out_error / self.centring_factor if self.own else 0)
        shift = logs.sites.onto_links(np.nan_to_num(residual - self._unstack(error, source, residual)))
        floor = logs.sites.onto_links(logs.floor / logs.sites.sizes[:, None])  # the links of a sum share its floor
        return logs.to_log(np.maximum((self.fitted[source] + floor) * np.exp(shift) - floor, 0))

    def mean_held_out_error(self, source: str) -> float:
        """Absolute, in logs; never quite zero."""
        logs = self.scored_readings(source)
        errors = np.abs(logs.residual(logs.from_log(self.held_out(source))))
        return MIN_ERROR / 10 + (float(np.nanmean(errors)) if len(errors) else 0.0)

    def variances(self) -> dict[str, np.ndarray]:
        """By source, [link]: the variance of the error of `held_out`."""
        flow_variance, result = self._flow_variance(), {}
        for source, logs in self.logs.items():
            variance = flow_variance * self.per_vehicle[source] ** 2
            at_sites = self._unstack(self.shared.held_out_variance, source, variance[logs.links])
            links = logs.sites.members.indices
            variance[links] = logs.sites.onto_links(at_sites[:, None])[links, 0]
            small = inverse_flow(self.logs["flow"], self.linear.flow)
            result[source] = variance + misfit(self.shared.variances, source, small)
        return result

    def _flow_variance(self) -> np.ndarray:
        rng = np.random.default_rng(self.spec.seed)
        batches = (self.linear.on_links(self.draw(rng, DRAWS_AT_ONCE)) for _ in range(DRAWS // DRAWS_AT_ONCE))
        return np.sum([(errors**2).sum(axis=1) for errors in batches], axis=0) / DRAWS

    def draw(self, rng: np.random.Generator, count: int) -> dict[str, np.ndarray]:
        """Errors of the effects, [item, draw]: draws of the prior, less what sensors would have found out of them."""
        components = self.shared
        effects = {
            name: np.sqrt(components.variances[name]) * rng.standard_normal((size, count))
            for name, size in self.linear.sizes().items()
        }
        noise = np.sqrt(components.noise)[:, None] * rng.standard_normal((len(self.is_count), count))
        return self.posterior_error(effects, components, noise)
