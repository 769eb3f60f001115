"""The time at which each observation's interval starts, whichever end its file stamps."""

import re

import numpy as np
import pandas as pd

from mate.io.network.directions import ENDS
from mate.io.observed.dates import DAY, UTC, clock_minutes, clock_span, format_dates, note_utc, parse_dates
from mate.io.options import Options
from mate.io.table import Table
from mate.io.vocabulary import each

NO_DATE = "1900-01-01"
JITTER = {60: 3.0, 30: 2.0, 15: 1.0, 10: 0.5, 5: 0.34}  # by the minutes between stamps, how far a logger may be off
SERIES = ["link_id", *ENDS, "direction_code", "sensor_id", "lane", "vehicle_class"]


def read_starts(table: Table, options: Options) -> pd.DataFrame:
    """For each row its start as a `minute` number, the `minutes` that it says it covers, and whether it is `timed`."""
    column = _stamp_column(table)
    minute, timed = _read_minutes(table, column, options)
    minutes, has_end = _stated_minutes(table, column, minute, options)
    marks = "end" if column == "end_time" else table.units.get(column, "start" if has_end else "")
    marks = options.stamps or marks.replace("utc", "")
    counted = minute.notna() & (table.as_written("flow", "flow").notna() if "flow" in table else False)
    if counted.any() and options.infers:
        minute, early = _without_jitter(table, column, minute, counted, marks)
        marks = marks or ("end" if early or _run_from_end_to_end(table, column, minute[counted], options) else "")
    if column in table:
        table.uses[column] = f"the {marks or 'start'} of each interval"
    if marks == "end":
        for rows, stated in ((counted, options.count_minutes), (~counted, None)):
            steps = np.ceil(np.diff(np.unique(minute[rows].dropna()))).astype(int)
            minute = minute.mask(
                rows, minute - minutes.fillna(stated or np.gcd.reduce([options.period_minutes, *steps]))
            )
    elif minute.notna().any() and options.period_hours < 24 and not (minute.dropna() % DAY).any():
        message = f"{column} holds no time of day, so all rows are taken as the period that starts at midnight"
        table.report.notice(table.name, message, "For daily counts set period_hours to 24.")
    return pd.DataFrame({"minute": minute, "minutes": minutes, "timed": timed})


def _stated_minutes(table: Table, column: str, minute: pd.Series, options: Options) -> tuple[pd.Series, bool]:
    """The minutes that each row with a time says it covers, and whether rows give an end as well as a start."""
    if minute.isna().all():
        return minute, False
    between = pd.Series(np.nan, index=minute.index)
    if column != "end_time" and "end_time" in table:
        between = ((_read_minutes(table, "end_time", options)[0] - minute) % DAY).round().replace(0, DAY)
        between += (between % 5 == 4) * (between > 5)  # 08:00 to 08:14 is a quarter
    elif column == "time":
        between[:] = each(table.text(column), lambda text: clock_span(text)[1], np.nan)
    stated = table.quantity("count_minutes", "time", "minute").replace(0, np.nan)
    return stated.fillna(between).where(minute.notna()), between.notna().any()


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
        timed, table.uses[column] = stamps.notna(), ""
    else:
        text = table.text(column)
        bare_hours = "date" in table and column != "timestamp"  # elsewhere a bare number may be anything
        distinct = pd.Series(text.unique(), dtype="str")
        clocks = distinct[
            (distinct.str.len() < 20)
            & ~distinct.str.contains(r"\d{4}[-/.]\d\d?[-/.]|\d[-/.]\d\d?[-/.]\d")
            & (bare_hours | distinct.str.contains("(?i):|m$"))
        ]
        timed, clock = text.notna(), each(text.where(text.isin(clocks)), _clock, np.nan)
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
) -> tuple[pd.Series, bool]:
    """Counts' stamps rounded to the clock that they all but keep, and whether many come before it, as only ends can."""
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
        taken = "" if marks else f" and taken as the {'end' if early else 'start'} of each count"
        table.report.notice(table.name, message + taken, "" if marks else "Set stamps to start or end to settle it.")
        return rounded, early
    return minute, False


def _run_from_end_to_end(table: Table, column: str, minute: pd.Series, options: Options) -> bool:
    """Whether counts run as 07:15 to 09:00 does, or 01:00 to 24:00: whole hours or days only if stamps are ends."""
    distinct = np.sort(minute.unique())
    steps = np.diff(distinct)
    if not len(steps) or (step := steps.min()) > 60:
        return False
    whole = 60 if step < min(60, options.period_minutes) else DAY
    breaks = np.flatnonzero(steps > min(whole, DAY / 2))
    first, last = distinct[np.append(0, breaks + 1)], distinct[np.append(breaks, -1)]
    if ((first % whole == step) & (last % whole == 0)).mean() <= 0.5:
        return False
    span = " to ".join(f"{int(at % DAY) // 60:02}:{int(at % 60):02}" for at in (first[0], last[0]))
    message = f"{column} runs from {span}, so it is taken as the end of each count"
    table.report.notice(table.name, message, "Set stamps to end to confirm that, or to start.")
    return True
