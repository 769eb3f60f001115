"""What each detector usually reads, by period and kind of day. Medians keep a few odd days from mattering."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from mate.calendar.dates import KINDS, kind_of

FLOOR_SHARE = 0.05  # of a series' mean, added before the logarithm
FEWEST_DAYS = 3  # from which a spread can be told
ASSUMED_SPREAD = 0.07  # in logs, where no series has so many
LEAST_SPREAD = 0.005
PRIOR_DAYS = 2  # a series' own pattern counts for half with so many
DRIFT_DAYS = 5  # weekdays
SD_PER_MAD = 1.4826


def medians(values: np.ndarray, group: np.ndarray, groups: int) -> np.ndarray:
    """[group]; NaN for one without a value."""
    return pd.Series(values).groupby(group).median().reindex(range(groups)).to_numpy()


def means(values: np.ndarray, group: np.ndarray, groups: int, prior: float = 0.0) -> np.ndarray:
    """[group], as if each also had `prior` zeros; NaN for one with nothing."""
    is_known = np.isfinite(values)
    total = np.bincount(group[is_known], values[is_known], groups)
    count = np.bincount(group[is_known], minlength=groups) + prior
    return np.divide(total, count, out=np.full(groups, np.nan), where=count > 0)


@dataclass(frozen=True, eq=False)
class History:
    """Dated readings of one source, sorted by series and then by time. A series is one detector's readings."""

    series: np.ndarray
    day: np.ndarray
    period: np.ndarray  # numbered through the day
    value: np.ndarray
    shape: tuple[int, int]  # the numbers of series and of periods

    @classmethod
    def of(
        cls, series: np.ndarray, day: np.ndarray, period: np.ndarray, value: np.ndarray, shape: tuple[int, int]
    ) -> tuple["History", np.ndarray]:
        """Of those readings that have a day and a value; and the position that each was given in."""
        rows = np.flatnonzero(np.isfinite(day) & np.isfinite(value))
        rows = rows[np.lexsort((period[rows], day[rows], series[rows]))]
        return cls(series[rows], day[rows].astype(int), period[rows], value[rows], shape), rows

    def __len__(self) -> int:
        return len(self.value)

    @cached_property
    def time(self) -> np.ndarray:
        """A number for each day and period, in their order."""
        return self.day * self.shape[1] + self.period

    @cached_property
    def sample(self) -> np.ndarray:
        """Likewise, from 0 and without gaps."""
        return pd.factorize(self.time, sort=True)[0]

    @cached_property
    def cell(self) -> np.ndarray:
        """A position in a flat array of [series, period]."""
        return self.series * self.shape[1] + self.period

    def rows_between(self, series: int, first: int, last: int) -> slice:
        """Of one series, from one `time` to another."""
        start, stop = np.searchsorted(self.series, [series, series + 1])
        return slice(*(start + np.searchsorted(self.time[start:stop], [first, last + 1])))


class Usual:
    """log(reading + floor) = level[series, period] + pattern[series, kind of day, period] + common[sample] + residual.

    It is fitted by one sweep of Tukey's (1977) median polish. The part of the residual that lasts for days, as through
    roadworks or after the loss of a lane, is the `drift`, and bends no other term.
    """

    def __init__(self, history: History, is_sound: np.ndarray, typical: np.ndarray | None = None) -> None:
        """Only the readings that are sound teach it. A series with few days stays near its `typical` values."""
        series_count, periods = history.shape
        cell = history.cell
        cells = series_count * periods
        values = np.where(is_sound, history.value, np.nan)
        days = np.bincount(cell[is_sound], minlength=cells)
        self.history = history
        self.days = days.reshape(history.shape)
        self.floor = FLOOR_SHARE * np.nan_to_num(means(values, history.series, series_count)) + 1e-9
        if typical is None:
            typical = medians(values, cell, cells).reshape(history.shape)
        level = np.log(typical + self.floor[:, None]).ravel()
        logs = np.log(history.value + self.floor[history.series])

        left = np.where(is_sound, logs - level[cell], np.nan)
        self.common = np.nan_to_num(medians(left, history.sample, history.sample.max(initial=-1) + 1))
        common = self.common[history.sample]
        kind = _kinds_by_traffic(history, common)
        self.drift = _drift(history, np.where(kind == 0, left - common, np.nan))
        left -= common + self.drift
        own = np.nan_to_num(medians(left, cell, cells)) * days / (days + 1)
        self.level = (level + own).reshape(history.shape)
        self.pattern = _pattern(history, kind, left - own[cell])
        self.residual = logs - self.level.ravel()[cell] - self.pattern[history.series, kind, history.period] - common
        is_telling = is_sound & (days[cell] >= FEWEST_DAYS)
        self.spread = _spread(history, np.where(is_telling, self.residual - self.drift, np.nan))

    def of_rows(self, readings: History) -> np.ndarray:
        """The logs that these readings would have if all the detectors together were at their typical values."""
        level = self.level[readings.series, readings.period]
        return level + self.pattern[readings.series, kind_of(readings.day), readings.period]


def _kinds_by_traffic(history: History, common: np.ndarray) -> np.ndarray:
    """[row]: its kind of day. A weekday whose traffic is nearer to a Sunday's is a holiday, and counts as one."""
    kind = kind_of(history.day)
    periods = history.shape[1]
    profiles = medians(common, kind * periods + history.period, len(KINDS) * periods).reshape(len(KINDS), periods)
    from_weekday, _, from_sunday = (common - profiles[:, history.period]) ** 2
    day = pd.factorize(history.day)[0]
    is_holiday = np.bincount(day, from_sunday - from_weekday)[day] < 0
    return np.where(is_holiday & (kind == 0), KINDS.index("sun"), kind)


def _drift(history: History, left: np.ndarray) -> np.ndarray:
    """[row]: the running median of its series' days, less the median of that. A day without a value has the last's."""
    is_new_day = (np.diff(history.series, prepend=-1) != 0) | (np.diff(history.day, prepend=0) != 0)
    day = np.cumsum(is_new_day) - 1
    series = history.series[is_new_day]
    of_days = pd.Series(medians(left, day, len(series))).dropna()
    running = of_days.groupby(series[of_days.index]).rolling(DRIFT_DAYS, min_periods=1, center=True).median()
    running = running.droplevel(0).reindex(range(len(series))).groupby(series).ffill().groupby(series).bfill()
    return (running - running.groupby(series).transform("median")).fillna(0).to_numpy()[day]


def _pattern(history: History, kind: np.ndarray, left: np.ndarray) -> np.ndarray:
    """[series, kind, period]: how a whole kind of day differs, and then each of its periods."""
    series_count, periods = history.shape
    groups = series_count * len(KINDS)
    group = history.series * len(KINDS) + kind
    of_day = np.nan_to_num(medians(left, group, groups))
    left = left - of_day[group]
    cell = group * periods + history.period
    median = medians(left, cell, groups * periods)[cell]
    reach = 2 * SD_PER_MAD * medians(np.abs(left), history.cell, series_count * periods)[history.cell]
    of_period = means(np.clip(left, median - reach, median + reach), cell, groups * periods, PRIOR_DAYS)
    return (of_day[:, None] + of_period.reshape(groups, periods)).reshape(series_count, len(KINDS), periods)


def _spread(history: History, residual: np.ndarray) -> np.ndarray:
    """[series, period]: a standard deviation, as the product of the period's and a factor for the series."""
    series_count, periods = history.shape
    of_period = SD_PER_MAD * medians(np.abs(residual), history.period, periods)
    of_period = np.maximum(np.nan_to_num(of_period, nan=ASSUMED_SPREAD), LEAST_SPREAD)
    of_series = SD_PER_MAD * medians(np.abs(residual) / of_period[history.period], history.series, series_count)
    known = np.bincount(history.series, np.isfinite(residual), series_count)
    of_series = (known * np.nan_to_num(of_series) + 10) / (known + 10)  # a few readings say little of their spread
    return np.maximum(np.outer(of_series, of_period), LEAST_SPREAD)
