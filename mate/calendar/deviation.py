"""How one date differs from the usual at every detector, given the readings of some.

In logs, the deviations are normal. Their covariance has a part that all share, one along the differences between
kinds of day (so that a holiday can pass for a Sunday), and the principal components of the detectors' own history.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import eigh
from scipy.special import ndtri

from mate.calendar.dates import KINDS, kind_of, month_of, weekday_of, year_of
from mate.calendar.usual import ASSUMED_SPREAD, FEWEST_DAYS, SD_PER_MAD, Usual

COMPONENTS = 50
LATEST_SAMPLES = 2000  # from which they are learned
SHRINKAGE = 2.0  # samples for each series, with which their correlations count for half
LEAST_OWN = 0.25  # of a series' variance
CLIP = 2.0  # standard deviations, beyond which a residual teaches them no more
OUTLIER = 2.0  # standard deviations, beyond which a deviation is more and more its detector's own
ROUNDS = 3
DRIFT_MEMORY = 10  # days in which a detector's drift fades by a factor of e
FEW_READINGS = 10  # with so many, their own errors count for half in the intervals


class Deviation(NamedTuple):
    """By series, in logs."""

    shared: np.ndarray  # the posterior mean of what it shares with the others
    variance: np.ndarray  # of the whole deviation, if it has no reading
    surprise: np.ndarray  # what an outlying reading has beyond that, as an incident does


class DayModel:
    def __init__(self, usual: Usual) -> None:
        self.usual = usual

    def expected(self, day: int) -> np.ndarray:
        """[series, period]: log(reading + floor) on such a day, by the calendar alone."""
        usual = self.usual
        return usual.level + usual.pattern[:, kind_of(day)] + self.of_calendar(np.array([day]))[0] + self._drift(day)

    def of_calendar(self, days: np.ndarray) -> np.ndarray:
        """[day, period]: what all detectors usually share on its weekday, in its month and in its year."""
        total = np.zeros((len(days), self.usual.history.shape[1]))
        for key, effects in zip(_calendar_keys(days), self._calendar[0], strict=True):
            total += effects.reindex(key).fillna(0).to_numpy()
        return total

    @property
    def common_spread(self) -> np.ndarray:
        """[period]: the standard deviation of what all detectors share beyond the calendar."""
        return self._calendar[1]

    def deviation(self, day: int, period: int, seen: np.ndarray, coverage: float) -> Deviation:
        """`seen` is each series' log less the `expected`, or NaN. Intervals are to hold the share `coverage`."""
        is_read = np.isfinite(seen)
        values = seen[is_read]
        loadings, own = self._covariance(day, period, values)
        read = loadings[is_read]
        extra = np.zeros(len(values))
        for _ in range(ROUNDS):
            noise = own[is_read] + extra
            posterior = np.linalg.inv(np.eye(read.shape[1]) + (read.T / noise) @ read)
            scores = posterior @ (read.T @ (values / noise))
            weights = (values - read @ scores) / noise
            # Leave-one-out errors, as in Rasmussen and Williams (2006), equation 5.12.
            precision = (1 - ((read @ posterior) * read).sum(axis=1) / noise) / noise
            sound = np.maximum(1 / precision - extra, own[is_read])
            errors = np.abs(weights / precision) / np.sqrt(sound)
            surprise = extra * weights
            scale = max(SD_PER_MAD * np.median(errors), 1) if len(values) >= FEW_READINGS else 1
            extra = sound * np.maximum((errors / scale / OUTLIER) ** 2 - 1, 0)

        variance = own + ((loadings @ posterior) * loadings).sum(axis=1)
        if len(values):
            factor = max(np.quantile(errors, coverage) / ndtri((1 + coverage) / 2), 1e-3)
            variance *= factor ** (2 * len(values) / (len(values) + FEW_READINGS))
        surprises = np.zeros(len(seen))
        surprises[is_read] = surprise
        return Deviation(loadings @ scores, variance, surprises)

    def _covariance(self, day: int, period: int, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As loadings x their transpose + diag(own)."""
        usual = self.usual
        spread = usual.spread[:, period]
        # A holiday is far beyond the usual spread, so the common part is as large as three readings agree that it is.
        common = max(self.common_spread[period], abs(np.median([*seen, 0, 0])))
        pattern = usual.pattern[:, :, period]
        other_kinds = (pattern - pattern[:, [kind_of(day)]]) / np.sqrt(len(KINDS))
        loadings = np.column_stack([np.full(len(spread), common), other_kinds, spread[:, None] * self._components])
        # A level that rests on few days is uncertain itself.
        total = 1 + FEWEST_DAYS / np.maximum(usual.days[:, period], 1) ** 1.5
        return loadings, spread**2 * np.maximum(total - (self._components**2).sum(axis=1), LEAST_OWN)

    @cached_property
    def _components(self) -> np.ndarray:
        """[series, component]: the residuals' correlations, shrunk toward none as far as samples are few."""
        usual = self.usual
        history = usual.history
        series_count = history.shape[0]
        sample = history.sample.max(initial=0) - history.sample
        rows = sample < LATEST_SAMPLES
        scores = np.zeros((series_count, sample[rows].max(initial=0) + 1), np.float32)
        standard = (usual.residual - usual.drift) / usual.spread[history.series, history.period]
        scores[history.series[rows], sample[rows]] = np.nan_to_num(standard[rows]).clip(-CLIP, CLIP)
        scores /= np.sqrt(scores.shape[1] + SHRINKAGE * series_count)
        if scores.shape[1] <= COMPONENTS or not series_count:
            return scores
        is_wide = series_count < scores.shape[1]
        gram = scores @ scores.T if is_wide else scores.T @ scores
        values, vectors = eigh(gram, subset_by_index=(max(len(gram) - COMPONENTS, 0), len(gram) - 1))
        return vectors * np.sqrt(np.maximum(values, 0)) if is_wide else scores @ vectors

    @cached_property
    def _calendar(self) -> tuple[list[pd.DataFrame], np.ndarray]:
        """For each of `_calendar_keys`, its effects by period; and by period, the spread of what is left."""
        history = self.usual.history
        periods = range(history.shape[1])
        day, period = np.divmod(np.unique(history.time), len(periods))
        left = pd.Series(self.usual.common, [day, period]).unstack().reindex(columns=periods)
        effects: list[pd.DataFrame] = []
        for key in _calendar_keys(left.index.to_numpy(int)):
            days = left.groupby(key).count()
            effects.append(left.groupby(key).median() * days / (days + (len(effects) > 0)))
            left = left - effects[-1].loc[key].to_numpy()
        spread = (SD_PER_MAD * left.abs().median()).where(left.count() >= 2 * FEWEST_DAYS, ASSUMED_SPREAD)
        return effects, spread.to_numpy()

    def _drift(self, day: int) -> np.ndarray:
        """[series, 1]: that of its nearest day."""
        nearest = self._drifts.assign(apart=(self._drifts.day - day).abs()).sort_values("apart", kind="stable")
        nearest = nearest.drop_duplicates("series").set_index("series")
        drift = nearest.drift * np.exp(-nearest.apart / DRIFT_MEMORY)
        return drift.reindex(range(self.usual.history.shape[0]), fill_value=0).to_numpy()[:, None]

    @cached_property
    def _drifts(self) -> pd.DataFrame:
        history = self.usual.history
        rows = pd.DataFrame({"series": history.series, "day": history.day, "drift": self.usual.drift})
        return rows.drop_duplicates(["series", "day"])


def _calendar_keys(days: np.ndarray) -> list[np.ndarray]:
    return [kind_of(days), weekday_of(days), year_of(days), month_of(days)]
