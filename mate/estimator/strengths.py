"""Choosing the widths of the priors and of the errors from the training sensors."""

from dataclasses import dataclass

import numpy as np

from mate.estimator.evidence import Evidence, weigh_evidence
from mate.estimator.logs import LogReadings, split_by_period
from mate.estimator.prior import Prior
from mate.estimator.sensitivity import Sensitivity
from mate.model.state import State
from mate.spec import Spec
from mate.study import SOURCES

# Standard deviations before any evidence, in logs or as shares of a link's time.
START = {
    "level": 0.3,
    "reach": 0.3,
    "origin_reach": 0.1,
    "origin": 0.2,
    "destination": 0.2,
    "pair": 0.4,
    "habit": 0.1,
    "route": 0.1,
    "flow": 0.1,
    "small_flow": 0.1,
    "travel_time": 0.1,
}
OWN_PERIOD_SHARE = 0.5
CHOSEN = ("reach", "origin_reach", "origin", "destination", "pair", "habit", "route", "flow", "small_flow")
LEAST_ERROR = 0.01
MOST_COUNTS = 2000
DRAWS, DRAWS_AT_ONCE = 48, 8


@dataclass(frozen=True, eq=False)
class Strengths:
    """Variances by effect and source: of what all periods share, and of what is each period's own."""

    shared: dict[str, float]
    own: dict[str, float]
    inflation: dict[str, np.ndarray]  # by source, [observed link]

    @classmethod
    def starting(cls, logs: dict[str, LogReadings]) -> "Strengths":
        return cls(
            {name: width**2 for name, width in START.items()},
            {name: (OWN_PERIOD_SHARE * width) ** 2 for name, width in START.items()},
            {source: np.zeros(len(logs[source].links)) for source in SOURCES},
        )


def misfit(variances: dict[str, float], source: str, smallness: np.ndarray | float) -> np.ndarray:
    """The variance of what the model cannot explain on a link. For flows it grows as they get small."""
    return np.asarray(LEAST_ERROR**2 + variances[source] + (source == "flow") * variances["small_flow"] * smallness)


def smallness(logs: LogReadings, flow: np.ndarray) -> np.ndarray:
    """About 1 for a typical count, and inverse to the flow."""
    return 10 * logs.floor / (flow + logs.floor)


class Review:
    """A fit, judged through its linear version: the strengths it supports, its held-out errors and its variances."""

    def __init__(
        self,
        state: State,
        effects: dict[str, np.ndarray],
        prior: Prior,
        logs: dict[str, LogReadings],
        spec: Spec,
    ) -> None:
        """`effects` are [item, period]."""
        self.logs, self.spec = logs, spec
        self.fitted = {"flow": state.values["flow"], "travel_time": state.travel_times()}
        counted = logs["flow"].links
        some = np.random.default_rng(spec.seed).permutation(counted)[:MOST_COUNTS]
        linear = self.linear = Sensitivity(state, prior, some)
        self.per_vehicle = {
            "flow": 1 / (linear.flow + logs["flow"].floor),
            "travel_time": linear.slope / (linear.time + logs["travel_time"].floor),
        }
        telling = {"flow": some, "travel_time": linear.rows[linear.elasticity[linear.rows] > 0.02]}
        self.used = {source: np.isin(logs[source].links, telling[source]) for source in SOURCES}
        self.links = self._stack({source: logs[source].links for source in SOURCES})
        self.row = np.searchsorted(linear.rows, self.links)
        self.gain = self._stack({source: self.per_vehicle[source][logs[source].links] for source in SOURCES})
        self.is_count = np.arange(len(self.row)) < self.used["flow"].sum()
        self.residual = {source: logs[source].residual(self.fitted[source]) for source in SOURCES}

        # What the sensors would have said of the prior: the residual plus what the effects have explained.
        surprise = self._stack(self.residual) + self.gain[:, None] * linear.on_rows(effects)[self.row]
        cells, gains = np.ix_(self.row, self.row), np.outer(self.gain, self.gain)
        kernels = {name: kernel[cells] * gains for name, kernel in linear.kernels().items()}
        kernels |= {"flow": 1.0 * self.is_count, "travel_time": 1.0 * ~self.is_count}
        kernels["small_flow"] = self.is_count * smallness(logs["flow"], linear.flow[self.links])
        start = Strengths.starting(logs)
        mean, around = split_by_period(surprise)
        periods = surprise.shape[1]
        self.shared = self._weigh(mean, kernels, start.shared, 0)
        self.own = (
            self._weigh(around * np.sqrt(periods / (periods - 1)), kernels, start.own, 1) if periods > 1 else None
        )

    def _stack(self, by_source: dict[str, np.ndarray]) -> np.ndarray:
        return np.concatenate([by_source[source][self.used[source]] for source in SOURCES])

    def _unstack(self, stacked: np.ndarray, source: str, elsewhere: np.ndarray) -> np.ndarray:
        values = elsewhere.copy()
        values[self.used[source]] = stacked[self.is_count == (source == "flow")]
        return values

    def _weigh(self, surprise: np.ndarray, kernels: dict, start: dict[str, float], part: int) -> Evidence:
        noise = {s: np.nanmean(logs.noise, axis=1) if part else logs.mean_noise for s, logs in self.logs.items()}
        # Most times say nothing of flows and stay out of the linear model, so their misfit is read from the residuals.
        times = split_by_period(self.residual["travel_time"])[part]
        if len(times) >= 10 and self.spec.choose_priors:
            spread = (1.4826 * np.median(np.abs(times))) ** 2
            start = start | {"travel_time": max(spread - np.median(noise["travel_time"]), 0.0)}
        sensor = self._stack({source: logs.sensor for source, logs in self.logs.items()})
        free = CHOSEN if self.spec.choose_priors else ()
        noises = self._stack(noise) + LEAST_ERROR**2
        return weigh_evidence(surprise, kernels, noises, sensor, start, free, self.spec.robust)

    def strengths(self) -> Strengths:
        start = Strengths.starting(self.logs)
        inflation = {
            source: self._unstack(self.shared.inflation, source, start.inflation[source]) for source in SOURCES
        }
        return Strengths(self.shared.variances, self.own.variances if self.own else start.own, inflation)

    def judged(self, source: str) -> LogReadings:
        """The readings against which `held_out` is a fair prediction. A time outside the linear model moves no flow."""
        logs = self.logs[source]
        return logs.only(self.used[source]) if source == "flow" else logs

    def held_out(self, source: str) -> np.ndarray:
        """[link, period], in logs: the fit, but on a link with a sensor what the fit would be without that sensor."""
        logs, periods = self.logs[source], self.fitted[source].shape[1]
        error = self.shared.held_out_error + (self.own.held_out_error * np.sqrt(1 - 1 / periods) if self.own else 0)
        residual = self.residual[source]
        values = logs.scaled(self.fitted[source])
        values[logs.links] += np.nan_to_num(residual - self._unstack(error, source, residual))
        return np.maximum(values, np.log(logs.floor))

    def variances(self) -> dict[str, np.ndarray]:
        """By source, [link]: the variance of the error of `held_out`."""
        flow_variance, result = self._flow_variance(), {}
        for source, logs in self.logs.items():
            variance = flow_variance * self.per_vehicle[source] ** 2
            variance[logs.links] = self._unstack(self.shared.held_out_variance, source, variance[logs.links])
            small = smallness(self.logs["flow"], self.linear.flow)
            result[source] = variance + misfit(self.shared.variances, source, small)
        return result

    def _flow_variance(self) -> np.ndarray:
        """From posterior draws: each is a draw of the prior, less what sensors would have found out about it."""
        rng, linear, evidence = np.random.default_rng(self.spec.seed), self.linear, self.shared
        squares = np.zeros(len(linear.flow))
        for _ in range(DRAWS // DRAWS_AT_ONCE):
            draw = {
                name: np.sqrt(evidence.variances[name]) * rng.standard_normal((size, DRAWS_AT_ONCE))
                for name, size in linear.sizes().items()
            }
            noise = np.sqrt(evidence.noise)[:, None] * rng.standard_normal((len(self.row), DRAWS_AT_ONCE))
            seen = self.gain[:, None] * linear.on_rows(draw)[self.row] + noise
            pull = np.zeros((len(linear.rows), DRAWS_AT_ONCE))
            np.add.at(pull, self.row, self.gain[:, None] * (evidence.precision @ seen))
            found = linear.pull_back(pull)
            unknown = {name: draw[name] - evidence.variances[name] * found[name] for name in draw}
            squares += (linear.on_links(unknown) ** 2).sum(axis=1)
        return squares / DRAWS
