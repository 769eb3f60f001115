"""When each observation was made: a start and a duration, and from those its date and period."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from mate.io.observed import stamps
from mate.io.observed.dates import DAY, clean_periods, clock_minutes, clock_names, clock_span, format_dates, parse_dates
from mate.io.options import Options
from mate.io.report import listing
from mate.io.table import Table
from mate.io.vocabulary import each, is_one_of, standard_name

FIRST_DATED_MINUTE = (pd.Timestamp("1901-01-01") - pd.Timestamp(0)) / pd.Timedelta(minutes=1)


def read_timing(table: Table, options: Options, trip_periods: Collection[str]) -> pd.DataFrame:
    """For each row its `start` in minutes since 1970, the `minutes` that it says it covers, its `date` and `period`,
    and whether it is `chosen`.

    A row that only names its period has no start. A day's total among shorter counts has no period.
    """
    start, minutes, is_stamped = stamps.read_spans(table, options)
    names = clean_periods(table.text("period"))
    is_total = _daily_totals(names, minutes, options, trip_periods)
    start = stamps.as_starts(table, start, minutes, is_total, options, lambda at: _fits(at, options, trip_periods))
    period = _named_periods(table, names.mask(is_total, ""), options, trip_periods)
    if not (is_stamped & ~is_total).any() and (period == "").all():
        period = period.mask(~is_total, _only_period(table, options, trip_periods))
    is_timed = is_stamped | (period != "") | is_total
    table.flag(~is_timed, "neither a time nor a period is given", "Fill one in or remove the row.")

    labels = table.ids("date", required=False).mask(is_stamped)
    days = parse_dates(table, "date", labels, options.day_first)
    if days.notna().any():  # otherwise they are only names of samples
        table.flag(labels.notna() & days.isna() & ~is_total, "date cannot be read", "Write it as 2024-03-12.", "date")
    if start.notna().any():
        period_start = _period_starts(start.mask(is_total), options).mask(minutes >= DAY, start // DAY * DAY)
        derived = clock_names(period_start.mask(is_total))
        differs = derived.notna() & (period != "") & (clean_periods(period, derived.dropna().unique()) != derived)
        table.flag(differs, "period differs from the time's own, which is used", show="period", fatal=False)
        period = derived.fillna(period)
        seconds = 60 * period_start.fillna(start).where(start > FIRST_DATED_MINUTE)
        days = days.fillna(pd.to_datetime(seconds, unit="s"))
    timing = pd.DataFrame(
        {
            "start": start,
            "minutes": minutes,
            "date": format_dates(days).fillna(labels).fillna(""),
            "period": clean_periods(period, trip_periods),
        }
    )
    is_readable = is_timed & (start.notna() | ~is_stamped)
    return timing.assign(chosen=_chosen(table, timing, days, is_readable, options))


def lasts_whole_days(table: Table, options: Options) -> bool:
    """Whether every count says that it covers a day or more."""
    if not any(column in table for column in ("count_minutes", "end_time", "end_date")) or not len(table):
        return False
    first_rows = table.keep(np.arange(min(len(table), 1000)))  # which spare most tables a second reading
    return all((stamps.read_spans(part.muted(), options)[1] >= DAY).all() for part in (first_rows, table))


def _daily_totals(names: pd.Series, minutes: pd.Series, options: Options, trip_periods: Collection[str]) -> pd.Series:
    """Rows of whole days, beside others that are not. With trips of its own, `daily` is a period like any other."""
    whole_days = [] if any(is_one_of(name, "daily") for name in trip_periods) else _names_of_whole_days(names.unique())
    is_total = names.isin(whole_days) | (minutes >= DAY)
    return is_total & (options.infers and options.period_minutes < DAY and not is_total.all())


def _names_of_whole_days(names: Collection[str]) -> list[str]:
    """Beside `evening` or `night`, `day` is the daytime, unless that has another name."""
    has_night, has_midday = (any(is_one_of(name, words) for name in names) for words in ("nights", "middays"))
    daytime = "day" if has_night and not has_midday else ""
    return [name for name in names if is_one_of(name, "daily") and name.lower() != daytime]


def _only_period(table: Table, options: Options, trip_periods: Collection[str]) -> str:
    name = next(iter(trip_periods)) if len(trip_periods) == 1 else "all"
    message = f"it gives no time of day, so its rows are taken as the period {name}, of {options.period_hours:g} h"
    remedy = "If that is wrong, add timestamp or period, or set period_hours."
    if options.periods:  # they are daily totals, or are refused
        return name
    if options.period_minutes == DAY:
        table.report.routine("the period", table.name, message, remedy)
    else:
        table.report.notice(table.name, message, remedy)
    return name


def _named_periods(table: Table, period: pd.Series, options: Options, trip_periods: Collection[str]) -> pd.Series:
    """The period column, with hours that are named by their end moved to their start."""
    names = [name for name in period.unique() if name]
    if not options.periods:
        _check_lengths_in_names(table, names, options)
    of_trips = clean_periods(pd.Series(sorted(trip_periods), dtype="str"), names)
    is_own = any(standard_name(column.header) == "period" for column in table.plan) and set(of_trips) <= set(names)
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
    table.explain("period", "the end of each period", "end")
    return period.map(clock_names(clocks - options.period_minutes)).fillna("").astype("str")


def _check_lengths_in_names(table: Table, names: list[str], options: Options) -> None:
    """A name such as `07:00-09:00`, `daily` or `2024` suggests a length."""
    whole_days = [*_names_of_whole_days(names), *(name for name in names if re.fullmatch(r"(199|20[0-4])\d", name))]
    lengths = {name: DAY if name in whole_days else clock_span(name)[1] for name in names}
    odd = [name for name, minutes in lengths.items() if abs(minutes - options.period_minutes) > 0]
    if odd and (len(odd) == len(names) or not odd[0].isdecimal()):  # among 1900 and 2100, 2000 is a time
        message = f"period {listing(odd)} does not sound {options.period_hours:g} h long, as periods are taken to be"
        table.report.notice(table.name, message, "Set period_hours, to 24 for daily counts.")


def _period_starts(start: pd.Series, options: Options) -> pd.Series:
    """Periods follow each other from midnight, or from the start of each run of chosen hours."""
    length = options.period_minutes
    if length > 60 and np.diff(np.unique(start.dropna() // 60)).min(initial=length) * 60 >= length:
        return start // 60 * 60  # each row is a whole period already
    clock = start % DAY
    hours = options.hours or ()
    run_starts = [60 * hour for hour in hours if (hour - 1) % 24 not in hours] or [0]
    elapsed = np.min([(clock - first) % DAY for first in run_starts], axis=0)
    return (start - elapsed % length).round()


def _fits(start: pd.Series, options: Options, trip_periods: Collection[str]) -> bool:
    """Whether the trips have the periods that these starts give."""
    names = clock_names(_period_starts(start.dropna().drop_duplicates(), options))
    return not trip_periods or bool(clean_periods(names, trip_periods).isin(trip_periods).all())


def _chosen(table: Table, timing: pd.DataFrame, days: pd.Series, chosen: pd.Series, options: Options) -> pd.Series:
    """By the options years, weekdays and hours. A daily total has no hour, and may have no date."""
    is_total = timing.period == ""
    if options.years:
        year = pd.to_numeric(table.ids("year", required=False), errors="coerce").fillna(days.dt.year)
        message = "years cannot be chosen without a date or a column year"
        table.flag(chosen & year.isna().all(), message, "Add one or drop the option.")
        chosen = chosen & year.isin(options.years)
    if options.weekdays:
        is_undated = chosen & days.isna()
        table.flag(is_undated & ~is_total, "weekdays cannot be chosen without a date", "Add dates or drop the option.")
        chosen = chosen & (days.dt.day_of_week.isin(options.weekdays) | (is_undated & is_total))
    if options.hours:
        named = pd.Series(each(timing.period, lambda name: clock_span(name)[0], np.nan))
        hour = (timing.start % DAY).fillna(named) // 60
        hour = hour.fillna(
            pd.to_numeric(timing.period[hour.isna()].str.replace(":.*", "", regex=True), errors="coerce")
        )
        message = "hours cannot be chosen where the period is not an hour"
        table.flag(chosen & hour.isna() & ~is_total, message, "Give timestamps or drop the option.", "period")
        chosen = chosen & (hour.isin(options.hours) | is_total)
    asked = [name for name in ("years", "weekdays", "hours") if getattr(options, name)]
    if asked and len(table):
        message = f"{chosen.sum():,} of {len(table):,} rows are in the chosen {' and '.join(asked)}"
        table.report.add(table.name, message, "" if chosen.any() else "Choose others.", fatal=not chosen.any())
    return chosen
