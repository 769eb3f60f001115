"""Counts of any length, cut at each hour of the clock."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from mate.calendar.dates import DAY, HOURS, year_of
from mate.calendar.factors import hour_shares, of_period


@dataclass(frozen=True, eq=False)
class Spans:
    """A *piece* is a count's part of one hour, a *day* is a site's date, and a *survey* is a site's year."""

    counts: pd.DataFrame  # `site, facility_type, start, minutes, flow`, with a default index
    count: np.ndarray  # [piece]: its row of `counts`
    hour: np.ndarray  # [piece]
    fill: np.ndarray  # [piece]: the share of that hour which it covers
    day: np.ndarray  # [piece]: its row of `days`
    days: pd.DataFrame  # `site, facility_type, day, year, survey`

    @classmethod
    def of(cls, counts: pd.DataFrame) -> "Spans":
        counts = counts.reset_index(drop=True)
        start = counts.start.to_numpy() / 60
        end = start + counts.minutes.to_numpy() / 60
        sizes = (np.ceil(end - 1e-6) - np.floor(start)).astype(int)
        count = np.repeat(np.arange(len(counts)), sizes)
        clock = np.floor(start[count]).astype(int) + np.arange(len(count)) - (np.cumsum(sizes) - sizes)[count]
        fill = np.minimum(end[count], clock + 1) - np.maximum(start[count], clock)

        pieces = pd.DataFrame({"site": counts.site.to_numpy()[count], "day": clock // HOURS, "count": count})
        by_day = pieces.groupby(["site", "day"])
        days = by_day["count"].first().reset_index()
        first = counts.iloc[days.pop("count")]
        days["facility_type"] = first.facility_type.array
        # A count over the New Year belongs to the year in which it began.
        days["year"] = year_of((first.start.to_numpy() // DAY).astype(int))
        days["survey"] = days.groupby(["site", "year"]).ngroup()
        return cls(counts, count, clock % HOURS, fill, by_day.ngroup().to_numpy(), days)

    @cached_property
    def class_days(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The distinct pairs of class and date, as two arrays, and each day's position among them."""
        groups = self.days.groupby(["facility_type", "day"])
        pairs = groups.size().reset_index()
        return pairs.facility_type.to_numpy(), pairs.day.to_numpy(), groups.ngroup().to_numpy()

    def shares(self, factors: pd.DataFrame) -> np.ndarray:
        """[piece]: its share of its day's traffic."""
        classes, days, position = self.class_days
        return self.fill * hour_shares(factors, classes, days)[position[self.day], self.hour]

    def whole_days(self, factors: pd.DataFrame) -> pd.DataFrame:
        """`days` with the `flow` of all 24 hours, the `share` of that which was counted, and whether it `is_apart`:
        counted by itself, and not in one total with other days."""
        shares = self.shares(factors)
        vehicles = self.counts.flow.to_numpy()[self.count] * shares / np.bincount(self.count, shares)[self.count]
        by_count = pd.Series(self.day).groupby(self.count)
        is_joined = (by_count.min() != by_count.max()).to_numpy()[self.count]
        share = np.bincount(self.day, shares)
        is_apart = np.bincount(self.day, is_joined * shares) < share / 4
        return self.days.assign(flow=np.bincount(self.day, vehicles) / share, share=share, is_apart=is_apart)


def whole_days(counts: pd.DataFrame, factors: pd.DataFrame) -> pd.DataFrame:
    """`Spans.whole_days` for counts of several periods, without the annual averages among them."""
    none = pd.DataFrame({"site": [], "day": [], "flow": [], "share": []}).astype({"site": int, "day": int})
    by_period = counts[counts.start.notna()].groupby("period")
    days = [Spans.of(rows).whole_days(of_period(factors, period)) for period, rows in by_period]
    return pd.concat([none, *days], ignore_index=True)
