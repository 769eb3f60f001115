"""When each observation was made: its date and period, and the choice of days and hours."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from mate.io.columns import WHOLE_DAY
from mate.io.observed.dates import DAY, clean_periods, clock_minutes, clock_names, clock_span, format_dates, parse_dates
from mate.io.observed.stamps import read_starts
from mate.io.options import Options
from mate.io.report import listing
from mate.io.table import Table
from mate.io.vocabulary import each, is_one_of, standard_name

FIRST_DATED_MINUTE = (pd.Timestamp("1901-01-01") - pd.Timestamp(0)) / pd.Timedelta(minutes=1)


def read_samples(table: Table, options: Options, trip_periods: Collection[str]) -> pd.DataFrame:
    """For each row `date`, `period`, whether it is `chosen`, and the `minute` and `minutes` of `read_starts`.

    A day's total among shorter counts has the period "".
    """
    if not (daily := _daily_totals(table, options, trip_periods)).any():
        return _read_samples(table, options, trip_periods)
    rows, days = table.frame.index, table.keep(daily)
    dates = days.ids("date", required=False).fillna(days.text("timestamp").str[:10]).fillna("")
    totals = pd.DataFrame({"date": dates, "period": "", "chosen": True, "timed": False}).set_axis(rows[daily])
    if options.weekdays:
        parsed = parse_dates(days, "date", dates.mask(dates == ""), options.day_first)
        totals["chosen"] = (parsed.isna() | parsed.dt.day_of_week.isin(options.weekdays)).to_numpy()
        days.flag(~totals.chosen, "daily totals of other weekdays are left out", fatal=False)
    shorter = _read_samples(table.keep(~daily), options, trip_periods).set_axis(rows[~daily])
    return pd.concat([shorter, totals]).sort_index()


def _daily_totals(table: Table, options: Options, trip_periods: Collection[str]) -> np.ndarray:
    """Rows of a whole day, beside others that are not. With trips of its own, `daily` is a period like any other."""
    daily = (table.text(WHOLE_DAY) == "True").to_numpy()
    if not any(is_one_of(name, "daily") for name in trip_periods):
        daily = daily | each(table.text("period"), lambda name: is_one_of(name, "daily"))
    if "count_minutes" in table:
        daily = daily | (table.quantity("count_minutes", "time", "minute") == DAY).to_numpy()
    return daily & (options.infers and options.period_minutes < DAY and not daily.all())


def _read_samples(table: Table, options: Options, trip_periods: Collection[str]) -> pd.DataFrame:
    starts = read_starts(table, options)
    minute, timed = starts.minute, starts.timed
    period, labels = _named_periods(table, options, trip_periods), table.ids("date", required=False).mask(timed)
    if not timed.any() and (period == "").all():
        period[:] = next(iter(trip_periods)) if len(trip_periods) == 1 else "all"
        message = (
            f"it gives no time of day, so its rows are taken as the period {period[0]}, of {options.period_hours:g} h"
        )
        table.report.notice(table.name, message, "If that is wrong, add timestamp or period, or set period_hours.")
    table.flag(~timed & (period == ""), "neither a time nor a period is given", "Fill one in or remove the row.")
    days = parse_dates(table, "date", labels, options.day_first)
    if days.notna().any():  # otherwise they are only names of samples
        table.flag(labels.notna() & days.isna(), "date cannot be read", "Write it as 2024-03-12.", "date")
    if minute.notna().any():
        start = _period_starts(minute, options)
        derived = clock_names(start)
        differs = minute.notna() & (period != "") & (clean_periods(period, derived.dropna().unique()) != derived)
        table.flag(differs, "period differs from the time's own, which is used", show="period", fatal=False)
        period = derived.fillna(period)
        days = days.fillna(pd.to_datetime((start * 60).where(start > FIRST_DATED_MINUTE), unit="s"))
    chosen = (period != "") & (minute.notna() | ~timed)
    if options.weekdays:
        table.flag(chosen & days.isna(), "weekdays cannot be chosen without a date", "Add dates or drop the option.")
        chosen &= days.dt.day_of_week.isin(options.weekdays)
    if options.hours:
        hour = (minute % DAY // 60).fillna(pd.Series(each(period, lambda name: clock_span(name)[0] // 60, np.nan)))
        hour = hour.fillna(pd.to_numeric(period[hour.isna()].str.replace(":.*", "", regex=True), errors="coerce"))
        message = "hours cannot be chosen where the period is not an hour"
        table.flag(chosen & hour.isna(), message, "Give timestamps or drop the option.", "period")
        chosen &= hour.isin(options.hours)
    if (options.weekdays or options.hours) and len(table):
        message = f"{chosen.sum():,} of {len(table):,} rows are in the chosen weekdays and hours"
        table.report.add(table.name, message, "" if chosen.any() else "Choose others.", fatal=not chosen.any())
    date = format_dates(days).fillna(labels).fillna("")
    daily = (starts.minutes == DAY) & (starts.minutes < DAY).any() & (options.period_minutes < DAY)
    return starts.assign(date=date, period=clean_periods(period, trip_periods).mask(daily, ""), chosen=chosen)


def _named_periods(table: Table, options: Options, trip_periods: Collection[str]) -> pd.Series:
    """The period column, with hours that are named by their end moved to their start."""
    period = clean_periods(table.text("period"))
    names = [name for name in period.unique() if name]
    odd = [name for name in names if _minutes_in_name(name) not in (None, options.period_minutes)]
    if odd and (len(odd) == len(names) or not odd[0].isdecimal()):  # among 1900 and 2100, 2000 is a time
        message = f"period {listing(odd)} does not sound {options.period_hours:g} h long, as periods are taken to be"
        table.report.notice(table.name, message, "Set period_hours, to 24 for daily counts.")
    is_own = "period" in map(standard_name, table.headers) and not set(
        clean_periods(pd.Series(sorted(trip_periods), dtype="str"), names)
    ) - set(names)
    spans = pd.DataFrame([clock_span(name) for name in names], names, ["start", "minutes"], dtype=float)
    if names and (spans.minutes == options.period_minutes).all() and not is_own:
        return clean_periods(period.map(clock_names(spans.start)).astype("str"))  # DTALite's 0700_0800 is the hour 7
    clocks = pd.Series([clock_minutes(name) for name in names], names, dtype=float)
    if not names or clocks.isna().any():
        return period
    marks = options.stamps or table.units.get("period")
    if not marks and options.infers and clocks.max() == DAY and clocks.min() == options.period_minutes < DAY:
        # Trips that have periods may number them in the same way.
        marks = "start" if trip_periods and not set(trip_periods) & {"0"} else "end"
        taken = "so each is taken as an end" if marks == "end" else "as ends do, but are kept to match the trips"
        remedy = "Set stamps to end or start." if marks == "end" else "If they are ends, number both tables from 0."
        table.report.notice(table.name, f"periods run up to 24 with no 0, {taken}", remedy)
    if marks != "end":
        return period
    table.uses["period"] = "the end of each period"
    return period.map(clock_names(clocks - options.period_minutes)).fillna("").astype("str")


def _minutes_in_name(period: str) -> float | None:
    """The length that a name such as `07:00-09:00`, `daily` or `2024` suggests."""
    if is_one_of(period, "daily") or re.fullmatch(r"(199|20[0-4])\d", period):
        return DAY
    minutes = clock_span(period)[1]
    return None if np.isnan(minutes) else minutes


def _period_starts(minute: pd.Series, options: Options) -> pd.Series:
    """Periods follow each other from midnight, or from the start of each run of chosen hours."""
    length = options.period_minutes
    if length > 60 and np.diff(np.unique(minute.dropna() // 60)).min(initial=length) * 60 >= length:
        return minute // 60 * 60  # each row is a whole period already
    clock, hours = minute % DAY, options.hours or ()
    run_starts = [60 * hour for hour in hours if (hour - 1) % 24 not in hours] or [0]
    elapsed = np.min([(clock - start) % DAY for start in run_starts], axis=0)
    return (minute - elapsed % length).round()
