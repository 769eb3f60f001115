"""The stamps and durations that rows give, and which end of its interval a stamp marks."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from mate.io.network.directions import ENDS
from mate.io.observed.dates import DAY, UTC, clock_minutes, clock_span, format_dates, note_utc, parse_dates
from mate.io.options import Options
from mate.io.plan.entries import PLAN_FILE
from mate.io.table import Table
from mate.io.vocabulary import each, is_one_of

NO_DATE = "1900-01-01"
JITTER = {60: 3.0, 30: 2.0, 15: 1.0, 10: 0.5, 5: 0.34}  # by the minutes between stamps, how far a logger may be off
SERIES = ["link_id", *ENDS, "direction_code", "turn", "via_node_id", "sensor_id", "lane", "lane_type", "vehicle_class"]
TIME_COLUMNS = ("end_date", "end_time", "date", "time", "timestamp")
LONGEST_COUNT = 31 * DAY  # two dates further apart bound a survey, or the days of an average


def with_usable_times(table: Table, options: Options) -> Table:
    """With dates and times that come in parts joined, and without a guessed column that is neither needed nor sound."""
    parts = ["year", "month", "day_of_month"]
    if all(part in table for part in parts) and "date" not in table and "timestamp" not in table:
        year, month, day = (table.ids(part, required=False) for part in parts)
        dates = year + "-" + month + "-" + day
        if pd.to_datetime(dates, format="%Y-%m-%d", errors="coerce").notna().all():
            table = table.assign(date=dates)
    if "minute" in table and any(column.name != "period" for column in table.planned("period")):
        table = table.assign(time=table.ids("period") + ":" + table.ids("minute").str.zfill(2)).without("period")
    for column in (name for name in TIME_COLUMNS if name in table.optional and name in table):
        if not any(entry.line for entry in table.planned(column)) and (fault := _fault(table, column, options)):
            keys = [name for name in (*SERIES, *TIME_COLUMNS, "period") if name in table and name != column]
            if not table.frame[keys][table.text("flow").notna()].astype("str").duplicated().any():
                table.report.notice(table.name, f"{fault}, so it is not used")
                table = table.ignoring(column, "its cells cannot all be read as times")
    return table


def _fault(table: Table, column: str, options: Options) -> str:
    distinct = table.muted().keep(~table.text(column).duplicated())
    if column in ("date", "end_date"):
        text = distinct.ids(column, required=False)
        days = parse_dates(distinct, column, text, options.day_first)
        distinct.flag(text.notna() & days.isna() & days.notna().any(), f"{column} cannot be read", show=column)
    else:
        is_blank = ~_read_minutes(distinct, column, options)[1]
        distinct.flag(is_blank & (column == _stamp_column(table)), f"{column} is blank")
    return next((problem.message for problem in distinct.report.problems if problem.fatal), "")


def read_spans(table: Table, options: Options) -> tuple[pd.Series, pd.Series, pd.Series]:
    """Each row's stamp in minutes since 1970, the minutes that it says it covers, and whether it has a stamp."""
    column = _stamp_column(table)
    stamp, is_stamped = _read_minutes(table, column, options)
    stated = table.quantity("count_minutes", "duration", "minute").replace(0, np.nan)
    minutes = stated.fillna(_minutes_to_end(table, column, stamp, options))
    if minutes.isna().all():
        return stamp, minutes, is_stamped
    # Beside a period's name, or where it runs over later counts, a duration is that of the survey or its raw data.
    is_open = each(table.text("period"), lambda name: is_one_of(name, "daily"), True)
    is_long = (minutes > options.period_minutes) | ((minutes >= 60) & (options.period_minutes >= DAY))
    is_day = (minutes == DAY) & (minutes != DAY).any()
    applies = is_stamped | (is_open & is_long) | is_day
    if set(table.optional) & {"count_minutes", "end_time", "end_date"} and _overlap(table, stamp, minutes):
        applies = is_day & ~is_stamped
    is_idle = ~applies & minutes.notna() & (minutes != options.period_minutes)
    message = "the duration in a row is not applied to its count, which has a period or other counts within that time"
    remedy = f"Check period_hours, and the column's unit in {PLAN_FILE}."
    table.flag(is_idle, message, remedy, ["count_minutes", "end_time", "end_date"], fatal=False)
    return stamp, minutes.where(applies), is_stamped


def _minutes_to_end(table: Table, column: str, stamp: pd.Series, options: Options) -> pd.Series:
    if "end_date" in table:
        first, last = (parse_dates(table, name, table.text(name), options.day_first) for name in ("date", "end_date"))
        between = (last - first) / pd.Timedelta(minutes=1)
        if "time" in table and "end_time" in table:
            return between + _read_minutes(table, "end_time", options)[0] - stamp
        between += DAY * (not (stamp % DAY).any())  # without times, both days are counted
        return between.where(between.between(1, LONGEST_COUNT))
    if column != "end_time" and "end_time" in table:
        between = (_read_minutes(table, "end_time", options)[0] - stamp).round()
        between = between.where(between.between(1, LONGEST_COUNT), between % DAY).replace(0, DAY)
        return between + (between % 5 == 4) * (between > 5)  # 08:00 to 08:14 is a quarter
    if column == "time":
        return pd.Series(each(table.text(column), lambda text: clock_span(text)[1], np.nan))
    return stamp * np.nan


def _overlap(table: Table, stamp: pd.Series, minutes: pd.Series) -> bool:
    """Whether a detector's counts would begin before its earlier ones end."""
    keys = [table.text(name) for name in SERIES if name in table] or [stamp * 0]
    rows = pd.DataFrame({"stamp": stamp, "minutes": minutes})
    rows = rows[table.text("flow").notna() & stamp.notna()].sort_values("stamp")
    series = rows.groupby(keys, dropna=False)
    steps = -series.stamp.diff(-1)
    # A total may stand among its own shorter counts.
    is_total = rows.minutes > series.minutes.transform("min") * 1.9
    return bool(((steps > 0) & (steps < 0.9 * rows.minutes) & ~is_total).any())


def as_starts(
    table: Table,
    stamp: pd.Series,
    minutes: pd.Series,
    is_total: pd.Series,
    options: Options,
    fits_trips: Callable[[pd.Series], bool],
) -> pd.Series:
    """The start of each row's interval. Stamps are not guessed to be ends if only as starts they fit the trips."""
    column = _stamp_column(table)
    has_end = column != "end_time" and ("end_time" in table or table.text("time").str.contains(r"\d\s*[-–]").any())
    marks = "end" if column == "end_time" else table.units.get(column, "start" if has_end else "")
    marks = options.stamps or marks.replace("utc", "")
    counted = stamp.notna() & ~is_total & (table.as_written("flow", "flow").notna() if "flow" in table else False)
    sign = ""
    if counted.any() and options.infers:
        stamp, sign = _without_jitter(table, column, stamp, counted, marks)
        sign = "" if marks else sign or _run_from_end_to_end(column, stamp[counted], options)
    if marks == "end" or sign:
        start = stamp.copy()
        for rows, stated in ((counted, options.count_minutes), (~counted & ~is_total, None)):
            steps = np.ceil(np.diff(np.unique(stamp[rows].dropna()))).astype(int)
            start[rows] = stamp - minutes.fillna(stated or np.gcd.reduce([options.period_minutes, *steps]))
        if not sign or fits_trips(start) or not fits_trips(stamp):
            if sign:
                table.report.notice(table.name, sign, "Set stamps to end to confirm that, or to start.")
            table.explain(column, "the end of each interval", "end")
            return start
    table.explain(column, "the start of each interval")
    shorter = stamp[~is_total].dropna()
    if len(shorter) and options.period_hours < 24 and not (shorter % DAY).any():
        message = f"{column} holds no time of day, so all rows are taken as the period that starts at midnight"
        table.report.notice(table.name, message, "For daily counts set period_hours to 24.")
    return stamp


def clocks_go_back(table: Table, rows: pd.DataFrame, twins: pd.Series, day_first: bool | None) -> pd.Series:
    """Of rows with the same `start`, numbered by `twins`: whether they are the two of an hour that clocks repeat."""
    table = table.keep(rows.index).muted()
    stamps = table.text(_stamp_column(table)).set_axis(rows.index)
    offsets = stamps.str.extract(r":\d\d(?:\.\d+)? ?([-+]\d\d:?\d*)$", expand=False).groupby(twins)
    days = parse_dates(table, "date", table.ids("date", required=False), day_first)
    clock = each(table.ids("period", required=False), clock_minutes, np.nan)
    of_named_hours = (days + pd.to_timedelta(clock, unit="min")).set_axis(rows.index)
    at = pd.to_datetime(60 * rows.start, unit="s").fillna(of_named_hours)
    # The last Sunday of October in Europe, the first of November in America, and the first of April in Australia.
    is_autumn = ((at.dt.month == 10) & (at.dt.day > 24)) | (at.dt.month.isin([4, 11]) & (at.dt.day < 8))
    by_calendar = is_autumn & (at.dt.day_of_week == 6) & (at.dt.hour < 4) & (offsets.transform("count") == 0)
    return (twins.groupby(twins).transform("size") == 2) & ((offsets.transform("nunique") == 2) | by_calendar)


def _stamp_column(table: Table) -> str:
    if "timestamp" in table or "period" in table:
        return "timestamp"
    if "time" in table:
        return "time"
    clocks = table.text("date").drop_duplicates().str.extract(r"(\d:\d\d)", expand=False).dropna()
    if (clocks != "0:00").any():
        return "date"
    return "end_time" if "end_time" in table else "timestamp"


def _read_minutes(table: Table, column: str, options: Options) -> tuple[pd.Series, pd.Series]:
    """Each row's time in minutes since 1970, and whether it gives one at all."""
    if table.units.get(column) == "utc":
        note_utc(table, column)
    if column in table and pd.api.types.is_datetime64_any_dtype(stamps := table.frame[column]):
        if re.search(UTC, str(stamps.dt.tz)):
            note_utc(table, column)
        stamps = stamps.dt.tz_localize(None)
        timed = stamps.notna()
    else:
        text = table.text(column)
        bare_hours = "date" in table and column != "timestamp"  # elsewhere a bare number may be anything
        distinct = pd.Series(text.unique(), dtype="str")
        clocks = distinct[
            (distinct.str.len() < 20)
            & ~distinct.str.contains(r"\d{4}[-/.]\d\d?[-/.]|\d[-/.]\d\d?[-/.]\d")
            & (bare_hours | distinct.str.contains("(?i):|m$"))
        ]
        timed = text.notna()
        clock = each(text.where(text.isin(clocks)), _clock, np.nan)
        if (clock_only := ~np.isnan(clock)).any():
            dates = table.ids("date", required=False)
            days = parse_dates(table, "date", dates, options.day_first)
            table.flag(dates.notna() & days.isna(), "date cannot be read", "Write it as 2024-03-12.", "date")
            text = text.mask(clock_only, format_dates(days).fillna(NO_DATE))
        stamps = parse_dates(table, column, text, options.day_first)
        stamps = stamps + pd.to_timedelta(np.round(60 * np.nan_to_num(clock)), unit="s").as_unit("s")
        table.flag(timed & stamps.isna(), f"{column} cannot be read", "Write it as 2024-03-12 08:00.", column)
    return (stamps.dt.as_unit("ms") - pd.Timestamp(0).as_unit("ms")) / pd.Timedelta(minutes=1), timed


def _clock(text: str) -> float:
    found = re.fullmatch(r"(\d+:\d\d):([0-5]\d)(.*)", text)
    return clock_minutes(found[1] + found[3]) + int(found[2]) / 60 if found else clock_span(text.removesuffix(".0"))[0]


def _without_jitter(
    table: Table, column: str, minute: pd.Series, counted: pd.Series, marks: str
) -> tuple[pd.Series, str]:
    """Counts' stamps rounded to the clock that they all but keep; and a sign, if many come before it as ends can."""
    distinct = minute[counted].unique()
    for step, tolerance in JITTER.items():
        offset = distinct - step * np.round(distinct / step)
        if not offset.any():
            break
        if np.abs(offset).max() > tolerance:
            continue
        rounded = minute.mask(counted, step * (minute / step).round())
        series = table.frame[[name for name in SERIES if name in table]][counted]
        if series.assign(at=rounded).duplicated().sum() > series.assign(at=minute).duplicated().sum():
            break
        early = bool(((minute - rounded)[counted] < 0).mean() > 0.2)
        message = f"{column} is up to {60 * np.abs(offset).max():.0f} seconds off the clock, and is rounded"
        if early and not marks:
            return rounded, f"{message} and taken as the end of each count"
        taken = "" if marks else " and taken as the start of each count"
        table.report.notice(table.name, message + taken, "" if marks else "Set stamps to start or end to settle it.")
        return rounded, ""
    return minute, ""


def _run_from_end_to_end(column: str, minute: pd.Series, options: Options) -> str:
    """A sign, if counts run as 07:15 to 09:00 or 01:00 to 24:00 do: whole hours or days only if stamps are ends."""
    distinct = np.sort(minute.unique())
    steps = np.diff(distinct)
    if not len(steps) or (step := steps.min()) > 60:
        return ""
    whole = 60 if step < min(60, options.period_minutes) else DAY
    breaks = np.flatnonzero(steps > min(whole, DAY / 2))
    first = distinct[np.append(0, breaks + 1)]
    last = distinct[np.append(breaks, -1)]
    if ((first % whole == step) & (last % whole == 0)).mean() <= 0.5:
        return ""
    span = " to ".join(f"{int(at % DAY) // 60:02}:{int(at % 60):02}" for at in (first[0], last[0]))
    return f"{column} runs from {span}, so it is taken as the end of each count"
