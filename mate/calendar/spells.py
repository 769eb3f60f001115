"""Spells in which a counter's readings are unlike its own past and the other counters at that time."""

import numpy as np
import pandas as pd

from mate.calendar.usual import SD_PER_MAD, History, Usual, medians

FAULTS = ("zeros", "stuck", "step up", "step down", "spike")
ZEROS, STUCK, STEP_UP, STEP_DOWN, SPIKE = range(len(FAULTS))
SOUND = -1

BUSY = 30  # vehicles in a period, at which a count of none is no chance
MISSED = 100  # vehicles that a spell of zeros must have missed
FEW = 10  # vehicles, which a quiet road may well count again and again
SHORTEST_STUCK = 4  # periods
FALSE_ALARMS = 0.01  # the chance that a study of sound counts has a run that passes for stuck
FEWEST_DAYS = 5  # of a series, for a step or a spike to be told
FEWEST_COUNTERS = 3  # at one time, likewise: fewer cannot tell a fault from a holiday
LEAST_STEP = np.log(1.3)  # under the loss of one lane in four
LEAST_SPIKE = np.log(2.5)
DEVIATIONS = 4.0
FIRST_DAYS = 7  # so many make a past


def find_spells(counts: History) -> tuple[pd.DataFrame, Usual]:
    """The table of `as_spells`, and what the counters usually read."""
    usual = Usual(counts, counts.value > 0)
    if not len(counts):
        return as_spells(counts, np.zeros(0, int)), usual
    frozen = frozen_readings(counts, usual)
    if (frozen != SOUND).any():
        usual = Usual(counts, (counts.value > 0) & (frozen == SOUND))
    fault = np.where(frozen == SOUND, _steps(usual, frozen == SOUND), frozen)
    fault[(fault == SOUND) & _spikes(usual)] = SPIKE
    return as_spells(counts, fault), usual


def as_spells(counts: History, fault: np.ndarray) -> pd.DataFrame:
    """`series, fault`, and the `first` and `last` row of each run of one fault."""
    rows = pd.DataFrame({"series": counts.series, "fault": fault, "run": _runs(counts.series, fault)})
    runs = rows[fault != SOUND].reset_index(names="row").groupby(["run", "series", "fault"]).row
    spells = runs.agg(["first", "last"]).reset_index().drop(columns="run")
    is_brief = counts.time[spells["last"]] - counts.time[spells["first"]] < 1.25 * counts.shape[1]
    return spells.assign(fault=spells.fault.mask(is_brief & (spells.fault == STEP_UP), SPIKE))


def rows_of(spells: pd.DataFrame) -> np.ndarray:
    ranges = map(np.arange, spells["first"], spells["last"] + 1)
    return np.concatenate([*ranges, np.zeros(0, int)])


def frozen_readings(counts: History, usual: Usual) -> np.ndarray:
    """[row]: ZEROS or STUCK in a run of one value that chance does not explain, and else SOUND."""
    run = _runs(counts.series, counts.value)
    length = np.bincount(run)[run]
    expected = np.exp(usual.of_rows(counts)) - usual.floor[counts.series]
    is_busy = (expected >= BUSY) & (usual.days[counts.series, counts.period] > 1)
    missed = np.bincount(run, np.where(is_busy, expected, 0))[run]

    # A Poisson count repeats the last with a chance of at most 1 / sqrt(2 pi mean). Rounded ones do so more often.
    is_repeat = np.diff(run, prepend=-1) == 0
    repeats = pd.Series(is_repeat[counts.value >= FEW]).groupby(counts.series[counts.value >= FEW]).mean()
    chance = np.maximum((2 * np.pi * np.maximum(counts.value, 1)) ** -0.5, repeats.median() if len(repeats) > 2 else 0)
    is_unlikely = (length - 1) * np.log(chance) < np.log(FALSE_ALARMS / max(len(counts), 1))
    is_long_busy = np.bincount(run, is_busy)[run] >= SHORTEST_STUCK
    is_stuck = np.where(counts.value >= FEW, is_unlikely & (length >= SHORTEST_STUCK), is_long_busy)
    # A value that a series never leaves is an average that was copied to every date.
    past = usual.history
    is_stuck &= (np.bincount(past.series, past.value != _first(past), counts.shape[0]) > 0)[counts.series]
    return np.select([(counts.value == 0) & (missed >= MISSED), is_stuck], [ZEROS, STUCK], SOUND)


def _first(counts: History) -> np.ndarray:
    """[row]: the first value of its series."""
    return counts.value[np.searchsorted(counts.series, counts.series)]


def _runs(*columns: np.ndarray) -> np.ndarray:
    """[row]: a number that rises whenever one of the columns changes."""
    changes = np.any([np.diff(column, prepend=np.nan) != 0 for column in columns], axis=0)
    return np.cumsum(changes) - 1


def _can_be_judged(usual: Usual) -> np.ndarray:
    counts = usual.history
    has_past = np.bincount(counts.cell)[counts.cell] >= FEWEST_DAYS
    has_past &= np.isfinite(usual.residual)
    return has_past & (np.bincount(counts.sample, has_past)[counts.sample] >= FEWEST_COUNTERS)


def _steps(usual: Usual, is_live: np.ndarray) -> np.ndarray:
    """[row]: STEP_UP, STEP_DOWN or SOUND, by the running median of a day's residuals, which keeps a step's edges."""
    counts = usual.history
    fault = np.full(len(counts), SOUND)
    rows = np.flatnonzero(is_live & _can_be_judged(usual))
    if not len(rows):
        return fault
    series = counts.series[rows]
    window = counts.shape[1] // 2 * 2 + 1
    residual = (usual.residual - _higher_past(usual))[rows]
    shift = pd.Series(residual).groupby(series).rolling(window, min_periods=1, center=True).median().to_numpy()
    limit = _limit(shift, series, counts.sample[rows], window)

    # A spell runs from the first reading beyond the limit to the last, through those that are half as far.
    run = _runs(series, np.sign(shift) * (np.abs(shift) > limit / 2))
    beyond = np.flatnonzero(np.abs(shift) > limit)
    for first, last in pd.Series(beyond).groupby(run[beyond]).agg(["first", "last"]).to_numpy():
        start, stop = np.searchsorted(series, [series[first], series[first] + 1])
        is_clear = abs(np.median(residual[first : last + 1])) > np.median(limit[first : last + 1])
        if (
            is_clear
            and last - first >= window // 2
            and _is_abrupt(shift[start:stop], first - start, last - start, window)
        ):
            fault[rows[first : last + 1]] = STEP_UP if shift[first] > 0 else STEP_DOWN
    return fault


def _higher_past(usual: Usual) -> np.ndarray:
    """[row]: lanes are lost more often than gained, so a higher first week is right even if the rest is longer."""
    counts = usual.history
    by_series = pd.Series(counts.day).groupby(counts.series)
    is_early = by_series.rank(method="dense") <= FIRST_DAYS
    past = pd.Series(usual.drift).where(is_early).groupby(counts.series).transform("min").to_numpy()
    return np.where(past > LEAST_STEP, past, 0)


def _limit(shift: np.ndarray, series: np.ndarray, sample: np.ndarray, window: int) -> np.ndarray:
    """[row]: wider for a counter that varies much from day to day, and at a time when all differ, as on a holiday."""
    change = pd.Series(shift).groupby(series).diff(window).abs().to_numpy()
    spread = SD_PER_MAD * np.nan_to_num(medians(change, series, series.max() + 1)) / np.sqrt(2)
    of_time = np.median(spread[series]) * (_unrest(shift, sample) - 1)
    return np.maximum(DEVIATIONS * np.hypot(spread[series], of_time), LEAST_STEP)


def _unrest(residual: np.ndarray, sample: np.ndarray) -> np.ndarray:
    """[row]: how many times more than usual the counters differ from one another at its time, and at least 1."""
    sizes = medians(np.abs(residual), sample, sample.max() + 1)
    return np.maximum(sizes / (pd.Series(sizes).median() + 1e-3), 1)[sample]


def _is_abrupt(shift: np.ndarray, first: int, last: int, window: int) -> bool:
    """Whether it comes or goes within a day or so, as a fault does and a season does not."""
    size = np.median(shift[first : last + 1])
    reach = max(window, 2)
    sides = shift[max(first - reach, 0) : first], shift[last + 1 : last + 1 + reach]
    edges = shift[first : last + 1][:reach], shift[first : last + 1][-reach:]
    jumps = [np.median(edge) - np.median(side) for edge, side in zip(edges, sides, strict=True) if len(side)]
    return any(jump / size > 0.5 for jump in jumps)


def _spikes(usual: Usual) -> np.ndarray:
    """[row]: far above the usual, by a good part of what the counter sees at its busiest."""
    counts = usual.history
    spread = usual.spread[counts.series, counts.period]
    limit = np.maximum(DEVIATIONS * spread * _unrest(usual.residual / spread, counts.sample), LEAST_SPIKE)
    excess = (counts.value + usual.floor[counts.series]) * -np.expm1(-usual.residual)
    busiest = np.exp(np.fmax.reduce(usual.level, axis=1))
    return _can_be_judged(usual) & (usual.residual > limit) & (excess > np.maximum(busiest / 2, BUSY)[counts.series])
