"""Whether the counters around an odd spell saw it too, so that it happened on the road and not in the detector."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from mate.calendar.spells import SPIKE, STEP_UP, STUCK, ZEROS, rows_of
from mate.calendar.usual import History, Usual

NEIGHBOURS = 6
DETOUR = 1.2  # on the quickest way, within which two links count as being on one route
DEVIATIONS = 3.0
LEAST_SHIFT = 0.1  # in logs
CONFIRMED_SHARE = 0.4  # of the vehicles that a spell lost or gained: so many must show at its neighbours


@dataclass(frozen=True, eq=False)
class Surroundings:
    """Where the series were counted."""

    links: pd.DataFrame  # with `free_flow_time` and `connector`
    ends: tuple[np.ndarray, np.ndarray]
    link: np.ndarray  # [series]
    sensor: np.ndarray  # [series]: one sensor cannot confirm itself
    _found: dict[int, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)

    def neighbours(self, series: int) -> tuple[np.ndarray, np.ndarray]:
        """The nearest other series, and whether each is up or down the road from this one."""
        if series not in self._found:
            self._found[series] = self._search(series)
        return self._found[series]

    def _search(self, series: int) -> tuple[np.ndarray, np.ndarray]:
        tail, head = (end[self.link] for end in self.ends)
        own = [tail[series], head[series]]
        apart = dijkstra(self._roads, directed=False, indices=own, min_only=True)
        apart = apart[tail] + apart[head]
        is_other = (self.sensor != self.sensor[series]) & (self.link != self.link[series]) & np.isfinite(apart)
        near = np.flatnonzero(is_other)[np.argsort(apart[is_other], kind="stable")[:NEIGHBOURS]]

        minutes = self._minutes[self.link]
        is_on_route = np.zeros(len(near), bool)
        for roads, ends, start, finish in ((self._roads, own, tail, head), (self._roads.T, own[::-1], head, tail)):
            from_start, from_finish = dijkstra(roads, indices=ends)
            over_both = minutes[series] + from_finish[start[near]] + minutes[near]
            is_on_route |= over_both < DETOUR * from_start[finish[near]]
        return near, is_on_route

    @cached_property
    def _minutes(self) -> np.ndarray:
        return self.links.free_flow_time.fillna(0).to_numpy() + 1e-6

    @cached_property
    def _roads(self) -> sparse.csr_array:
        tail, head = self.ends
        roads = pd.Series(self._minutes, [tail, head])[~self.links.connector.to_numpy()].groupby(level=[0, 1]).min()
        cells = roads.index.get_level_values(0), roads.index.get_level_values(1)
        return sparse.csr_array((roads.to_numpy(), cells), (max(tail.max(), head.max()) + 1,) * 2)


class Judged(NamedTuple):
    counts: History
    residual: np.ndarray  # [row]
    usual: Usual


def confirmed(spells: pd.DataFrame, judged: Judged, surroundings: Surroundings) -> np.ndarray:
    """[spell]: whether the same change shows along the road, or the opposite one on other roads, at just that time."""
    counts = judged.counts
    is_dark = np.zeros(len(counts), bool)
    is_dark[rows_of(spells[spells.fault == ZEROS])] = True
    # When most counters fall silent together, it is their feed that has failed.
    is_blind = is_dark & (np.bincount(counts.sample, is_dark) >= np.bincount(counts.sample) / 2)[counts.sample]
    is_blind[rows_of(spells[spells.fault == STUCK])] = True
    judged = judged._replace(residual=np.where(is_blind, np.nan, judged.residual))

    def is_confirmed(series: int, fault: int, first: int, last: int) -> bool:
        if fault == STUCK:
            return False
        sign = 1 if fault in (STEP_UP, SPIKE) else -1
        own = _vehicles(judged, slice(first, last + 1))
        seen = 0.0
        for other, is_on_route in zip(*surroundings.neighbours(series), strict=True):
            change = _change(judged, other, counts.time[first], counts.time[last])
            seen += max(change * (sign if is_on_route else -sign), 0)
        return seen > CONFIRMED_SHARE * abs(own)

    return np.array([is_confirmed(*spell) for spell in spells[["series", "fault", "first", "last"]].to_numpy()], bool)


def _change(judged: Judged, series: int, first: int, last: int) -> float:
    """The vehicles a period that a series gained in this time, if the change is clear and comes and goes with it."""
    counts = judged.counts
    periods = counts.shape[1]
    rows = counts.rows_between(series, first, last)
    during = _finite(judged.residual[rows])
    if not len(during):
        return 0.0
    shift = np.median(during)
    # The periods of a day err together, so they count as four readings at most.
    independent = min(len(during), 4 * (1 + len(during) // periods))
    error = np.median(judged.usual.spread[series, counts.period[rows]]) / np.sqrt(independent)
    if abs(shift) < max(DEVIATIONS * error, LEAST_SHIFT):
        return 0.0

    # A day on either side of each end.
    before = counts.rows_between(series, first - 7 * periods, first - 1)
    after = counts.rows_between(series, last + 1, last + 7 * periods)
    outside = _finite(judged.residual[before])[-periods:], _finite(judged.residual[after])[:periods]
    for inner, outer in zip((during[:periods], during[-periods:]), outside, strict=True):
        jump = np.median(inner) - (np.median(outer) if len(outer) else 0)
        if jump / shift < 0.5:
            return 0.0
    return _vehicles(judged, rows)


def _vehicles(judged: Judged, rows: slice) -> float:
    """Beyond the usual, in the mean period. NaN if that is unknown."""
    counts = judged.counts
    gained = (counts.value[rows] + judged.usual.floor[counts.series[rows]]) * -np.expm1(-judged.residual[rows])
    known = _finite(gained)
    return float(known.mean()) if len(known) else np.nan


def _finite(values: np.ndarray) -> np.ndarray:
    return values[np.isfinite(values)]
