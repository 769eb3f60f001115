"""When each observation was made: its date and period, and the choice of days and hours."""

import numpy as np
import pandas as pd

from mate.io.dates import format_dates, parse_dates
from mate.io.options import Options
from mate.io.table import Table, clean_periods

DAY = 24 * 60
CLOCK_ONLY = r"(?i)\d{1,2}:\d\d(:\d\d)? ?([ap]m)?"
NO_DATE = "1900-01-01"


def read_samples(table: Table, options: Options) -> pd.DataFrame:
    """For each row `date`, `period`, `minute` (its timestamp as a number, or NaN) and whether it is `chosen`."""
    stamps, timed = _read_stamps(table, options)
    period, labels = clean_periods(table.text("period")), table.ids("date", required=False).mask(timed)
    table.flag(~timed & (period == ""), "neither a time nor a period is given", "Fill one in or remove the row.")
    days = parse_dates(table, "date", labels, options.day_first)
    if days.notna().any():  # otherwise they are only names of samples
        table.flag(labels.notna() & days.isna(), "date cannot be read", "Write it as 2024-03-12.", "date")
    minute = (stamps - pd.Timestamp(0)) / pd.Timedelta(minutes=1)
    hour = stamps.dt.hour
    if stamps.notna().any():
        start = _period_starts(minute, options)
        codes, clocks = pd.factorize(start % DAY)
        names = [f"{int(clock) // 60}:{int(clock) % 60:02}".removesuffix(":00") for clock in clocks]
        derived = pd.Series(pd.array(names, dtype="str").take(codes, allow_fill=True))
        message = "period differs from the time's own, which is used"
        table.flag(stamps.notna() & (period != "") & (period != derived), message, show="period", fatal=False)
        period = derived.fillna(period)
        days = days.fillna(pd.to_datetime(start * 60, unit="s").where(stamps.dt.year > 1900))
    chosen = (period != "") & (stamps.notna() | ~timed)
    if options.weekdays:
        table.flag(chosen & days.isna(), "weekdays cannot be chosen without a date", "Add dates or drop the option.")
        chosen &= days.dt.day_of_week.isin(options.weekdays)
    if options.hours:
        hour = hour.fillna(pd.to_numeric(period[hour.isna()].str.replace(":.*", "", regex=True), errors="coerce"))
        message = "hours cannot be chosen where the period is not an hour"
        table.flag(chosen & hour.isna(), message, "Give timestamps or drop the option.", "period")
        chosen &= hour.isin(options.hours)
    if (options.weekdays or options.hours) and len(table):
        message = f"{chosen.sum():,} of {len(table):,} rows are in the chosen weekdays and hours"
        table.report.add(table.name, message, "" if chosen.any() else "Choose others.", fatal=not chosen.any())
    date = format_dates(days).fillna(labels).fillna("")
    return pd.DataFrame({"date": date, "period": period, "minute": minute, "chosen": chosen})


def _read_stamps(table: Table, options: Options) -> tuple[pd.Series, pd.Series]:
    """Each row's time, and whether it gives one at all."""
    column = "time" if "timestamp" not in table and "period" not in table else "timestamp"
    if column in table and pd.api.types.is_datetime64_any_dtype(stamps := table.frame[column]):
        if str(stamps.dt.tz) == "UTC":
            table.report.notice(table.name, f"{column} is in UTC, and so are the periods", "Convert it to local time.")
        stamps = stamps.dt.tz_localize(None)
        timed = stamps.notna()
    else:
        text = table.text(column)
        distinct = pd.Series(text.unique())
        timed, clock_only = text.notna(), text.isin(distinct[distinct.str.fullmatch(CLOCK_ONLY)])
        if clock_only.any():
            dates = table.ids("date", required=False)
            days = parse_dates(table, "date", dates, options.day_first)
            table.flag(dates.notna() & days.isna(), "date cannot be read", "Write it as 2024-03-12.", "date")
            text = text.mask(clock_only, format_dates(days).fillna(NO_DATE) + " " + text)
        stamps = parse_dates(table, column, text, options.day_first)
        table.flag(timed & stamps.isna(), f"{column} cannot be read", "Write it as 2024-03-12 08:00.", column)
    known = stamps.dropna()
    if len(known) and options.period_hours < 24 and (known == known.dt.normalize()).all():
        message = f"{column} holds no time of day, so all rows are taken as the period that starts at midnight"
        table.report.notice(table.name, message, "For daily counts set period_hours to 24.")
    return stamps, timed


def _period_starts(minute: pd.Series, options: Options) -> pd.Series:
    """Periods follow each other from midnight, or from the start of each run of chosen hours."""
    length = options.period_minutes
    if length > 60 and np.diff(np.unique(minute.dropna() // 60)).min(initial=length) * 60 >= length:
        return minute // 60 * 60  # each row is a whole period already
    clock, hours = minute % DAY, options.hours or ()
    run_starts = [60 * hour for hour in hours if (hour - 1) % 24 not in hours] or [0]
    elapsed = np.min([(clock - start) % DAY for start in run_starts], axis=0)
    return (minute - elapsed % length).round()
