"""With the option periods: counts, times and trips are read by the hour or the day, and gathered into those spans."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mate.io.observed import stamps
from mate.io.observed.counts import MIN_COVERAGE
from mate.io.observed.dates import DAY, clean_periods, clock_span
from mate.io.observed.parts import flag_rows
from mate.io.options import Options
from mate.io.report import listing
from mate.io.table import Table
from mate.io.vocabulary import each, is_one_of
from mate.study.hours import HOURS, hourly_shares, minutes_within, share_within


@dataclass(frozen=True)
class NamedPeriods:
    """Only the given or the typical profile scales a count. A learned one would carry held-out counts into others."""

    clocks: Mapping[str, str]  # by name, as `07:00-19:00`
    profile: tuple[float, ...]

    @property
    def spans(self) -> dict[str, list[int]]:
        return {name: [int(minutes) for minutes in clock_span(text)] for name, text in self.clocks.items()}

    def by_the_clock(self, table: Table, options: Options) -> tuple[Table, Options]:
        """The observations with spans in place of the periods' names, and the options by which they are first read."""
        # The name of an hour is left to the usual rules, since the file may number its hours by their ends.
        is_hour = {name: [clock_span(name)[0], 60] == span for name, span in self.spans.items()}
        clocks = {name.casefold(): text for name, text in self.clocks.items() if not is_hour[name]}
        names = clean_periods(table.text("period"))
        start = stamps.read_spans(table.muted(), options)[0] % DAY
        distinct = names.unique()
        has_hours = any(name.casefold() in clocks or np.isfinite(clock_span(name)[0]) for name in distinct)
        is_daily = options.period_minutes == DAY or all(map(self._is_daily, distinct))
        if is_daily and start.nunique() < 2 and not has_hours:
            return table, replace(options, period_hours=HOURS)
        if len(self.clocks) == 1 and (is_untimed := (names == "") & start.isna()).any():
            table.flag(is_untimed, f"rows with no time are taken as the period {listing(self.clocks)}", fatal=False)
            names = names.mask(is_untimed, *self.clocks.values())
        if (names != "").any():
            spans = {name: clocks.get(name.casefold(), name) for name in distinct}
            table = table.assign(period=names.replace(spans))
        step = np.gcd.reduce([60, *np.ravel([*self.spans.values()])]) if (start % 60 > 0).any() else 60
        return table, replace(options, period_hours=step / 60)

    def overlaps(self, readings: pd.DataFrame) -> pd.DataFrame:
        """A row for each reading and period that overlap, under the reading's index. They have `clock` and `length`.

        `part` is the share of the reading's vehicles that are in the period, and `covers` the share of the period's.
        """
        shares = hourly_shares(self.profile)
        rows = []
        for clock, length in readings[["clock", "length"]].dropna().drop_duplicates().itertuples(index=False):
            read = minutes_within((clock, length))
            for name, span in self.spans.items():
                period = minutes_within(span)
                if both := share_within(read & period, shares):
                    part, covers = both / share_within(read, shares), both / share_within(period, shares)
                    rows.append((clock, length, name, part, covers))
        table = pd.DataFrame(rows, columns=["clock", "length", "period", "part", "covers"])
        table = table.astype(dict.fromkeys(table, float) | {"period": "str"}).set_index(["clock", "length"])
        return readings.drop(columns="period").join(table, on=["clock", "length"], how="inner")

    def assigned(self, readings: pd.DataFrame) -> pd.DataFrame:
        """Each reading in the period that holds most of it, if any. One of a whole day has no period."""
        is_daily = readings.length >= DAY
        within = self.overlaps(readings[~is_daily]).sort_values("part", ascending=False, kind="stable")
        within = within[~within.index.duplicated()]
        return pd.concat([within, readings[is_daily].assign(period="", covers=1.0)]).sort_index()

    def gathered(self, flows: pd.DataFrame, table: Table) -> pd.DataFrame:
        """A flow for each site, date and period. A site with no date that covers a period has its dates pooled."""
        is_daily = flows.length >= DAY
        message = f"the period is neither a time of day nor one of {listing(self.clocks)}"
        remedy = "Give a timestamp or one of those; or, for daily counts, set period_hours to 24."
        flag_rows(table, flows.row[flows.clock.isna() & ~is_daily], message, remedy, fatal=True)
        parts = self.overlaps(flows[~is_daily])
        outside = flows.row[~is_daily & flows.clock.notna()].drop(parts.index)
        flag_rows(table, outside, "counts outside the periods are left out")
        message = "counts that reach beyond a period are shared out by the hourly profile"
        flag_rows(table, parts.row[parts.part < 1 - 1e-9], message)

        parts = parts.assign(flow=parts.flow * parts.part, span=0)
        sums = dict.fromkeys(flows.columns, "first") | {"flow": "sum", "covers": "sum"}
        series = ["link", "period", "year"]
        dates = parts.groupby([*series, "date"]).agg(sums).reset_index(drop=True)
        is_whole = dates.covers >= MIN_COVERAGE
        has_whole = is_whole.groupby([dates[key] for key in series]).transform("any")
        message = f"dates on which under {MIN_COVERAGE:.0%} of a period is counted are left out"
        flag_rows(table, dates.row[has_whole & ~is_whole], f"{message}, as the site has fuller ones")
        pooled = dates[~has_whole].groupby(series).agg(sums)
        dates = pd.concat([dates[is_whole], pooled], ignore_index=True)
        message = "counts of a part of a period are scaled up by the hourly profile"
        flag_rows(table, dates.row[dates.covers < 1 - 1e-9], message)
        dates["flow"] /= dates.pop("covers")
        return pd.concat([dates, flows[is_daily].assign(period="")], ignore_index=True)

    def of_trips(self, trips: pd.DataFrame, table: Table) -> pd.DataFrame:
        """Trips by the hour are added up, and those of a day are split. Their amount is the last column."""
        spans = each(trips.period, lambda name: (0, DAY) if self._is_daily(name) else clock_span(name), (np.nan,) * 2)
        clock, length = spans.T
        is_timed = np.isfinite(clock) & ~trips.period.isin(self.clocks).to_numpy()
        if not is_timed.any():
            return trips
        *keys, amount = trips.columns
        parts = self.overlaps(trips.assign(clock=clock, length=np.nan_to_num(length, nan=60))[is_timed])
        covers = parts.drop_duplicates(["clock", "length", "period"]).groupby("period").covers.sum()
        parts[amount] *= parts.part / parts.period.map(covers)
        message = "its trips are gathered into the periods, by the hourly profile where their own times do not fit"
        table.report.notice(table.name, message)
        return pd.concat([parts, trips[~is_timed]]).groupby(keys, as_index=False, sort=False)[amount].sum()

    def _is_daily(self, name: str) -> bool:
        return is_one_of(name, "daily") and name.casefold() not in map(str.casefold, self.clocks)


def hourly_counts(flows: pd.DataFrame) -> pd.DataFrame:
    """`site, hour, flow`: the mean hourly rate of each site that is counted in several hours."""
    short = flows[(flows.length <= 60) & flows.clock.notna()]
    rates = pd.DataFrame({"site": short.link, "hour": short.clock // 60, "flow": short.flow * 60 / short.length})
    means = rates.astype({"hour": int}).groupby(["site", "hour"], as_index=False).flow.mean()
    by_site = means.groupby("site").flow
    return means[(by_site.transform("size") > 1) & (by_site.transform("sum") > 0)].reset_index(drop=True)


def read_profile(table: Table) -> tuple[float, ...]:
    """A share for each hour, on any scale; or none."""
    if not len(table):
        return ()
    hour = pd.Series(each(clean_periods(table.text("hour")), lambda text: clock_span(text)[0], np.nan) / 60)
    share = table.numbers("share")
    is_hour = hour.isin(range(HOURS))
    table.flag(~is_hour, "hour cannot be read", "Number the hours by their starts, from 0 to 23.", "hour")
    table.flag(is_hour & hour.duplicated(keep=False), "hours are repeated", "Keep one row for each.", "hour")
    table.flag(~(share > 0), "share is not above 0", "Give each hour's part of the day's traffic.", "share")
    if lacking := sorted(set(range(HOURS)) - set(hour)):
        table.report.error(table.name, f"it lacks the hours {listing(map(str, lacking))}", "Give all 24.")
    table.report.raise_errors()
    return tuple(share.iloc[np.argsort(hour)].tolist())
