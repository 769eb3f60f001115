"""With the option annual: the counts as spans of time, the agency's factors, and each site's annual average."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mate.calendar.annual import annualise
from mate.calendar.dates import DAY, WEEKDAYS, year_of
from mate.calendar.factors import COLUMNS, GIVEN, KEYS, TIME_KEYS
from mate.errors import MateError
from mate.io.observed.dates import clean_periods, clock_span, format_dates, parse_dates
from mate.io.observed.parts import flag_rows
from mate.io.options import Options
from mate.io.report import listing, refusal
from mate.io.table import Table
from mate.io.vocabulary import is_one_of, mentions

WHOLE_DAY = "all"  # the one period of a study of daily averages
MONTH_NAMES = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def is_of_whole_days(tables: Mapping[str, Table], options: Options) -> bool:
    """Whether the annual average is of the whole day, since nothing asks for periods."""
    if not options.annual or options.hours or options.demand_period or options.periods:
        return False
    names = tables["observations"].text("period").dropna().unique()
    is_named = any(np.isnan(clock_span(name)[0]) and not is_one_of(name, "daily", "all") for name in names)
    return not is_named and not any(tables[kind].text("period").notna().any() for kind in ("demand", "generation"))


def with_spans(when: pd.DataFrame, table: Table, options: Options) -> pd.DataFrame:
    """The timing with each row's `year`, and the `span` in minutes of a count that is longer than a period."""
    minutes = when.minutes.fillna(options.count_minutes or np.nan)
    span = minutes.where(minutes > options.period_minutes, np.where(when.period == "", DAY, 0))
    year = pd.to_numeric(table.ids("year", required=False), errors="coerce")
    return when.assign(
        span=span, minutes=minutes.where(span > 0, when.minutes), year=year.fillna(0) * bool(options.annual)
    )


def as_dated_counts(flows: pd.DataFrame, table: Table, options: Options, whole_days: bool) -> pd.DataFrame:
    """With the columns of `Study.dated_counts`, from `link, row, flow, start` and each one's sample."""
    minutes = flows.span.where(flows.span > 0, options.period_minutes)
    is_part = minutes % DAY > 0
    start = DAY * flows.day + flows.clock.where(is_part, flows.clock.fillna(0))
    start = start.mask(flows.span > 0, flows.start.fillna(start))
    flow = flows.flow * np.maximum(minutes / DAY, 1)  # which has been divided by its days
    if whole_days:
        message = "counts of a part of a day cannot be made annual without their date and time"
        remedy = "Give a timestamp; or, for daily counts, set period_hours to 24."
        flag_rows(table, flows.row[is_part & start.isna()], message, remedy, fatal=True)
    else:  # each period is a series of its own, with a value for each day
        start = DAY * flows.day
        minutes = np.ceil(minutes / DAY) * DAY
    year = pd.Series(year_of(flows.day.fillna(0).to_numpy(int)), flows.index).where(flows.day.notna(), flows.year)
    is_published = start.isna() | any(mentions(column.name, "aadt aadf") for column in table.planned("flow"))
    message = f"counts without a date or year are taken as averages of {options.annual}"
    flag_rows(table, flows.row[year == 0], message, "Add a column date or year.")
    return flows.assign(
        period=WHOLE_DAY if whole_days else flows.period,
        year=year.replace(0, options.annual).astype(int),
        start=start.mask(is_published),
        minutes=minutes.astype(float),
        flow=flow.mask(is_published, flows.flow),
    )


def annual_flows(
    counts: pd.DataFrame, tables: Mapping[str, Table], options: Options
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row for each site, with `link, period, flow, flow_sd, annual_site, sensor`; and the factors."""
    table = tables["observations"]
    given = read_factors(tables["factors"], options)
    table.report.raise_errors()
    try:
        annual = annualise(counts, given, int(options.annual or 0))
    except MateError as error:
        remedy = "Give those factors in factors.csv (see docs/days.md), or estimate chosen hours with the option hours."
        raise refusal(tables["factors"].name if len(given) else table.name, str(error), remedy) from None
    if annual.unknown:
        message = f"too few sites are counted at several times to give factors for {listing(annual.unknown)}"
        remedy = "The intervals allow for that. Add permanent or repeated counts, or the agency's factors.csv."
        table.report.notice(table.name, message, remedy)
    sites = counts.groupby("site").agg({"link": "first", "period": "first", "sensor": "min"})
    return sites.join(annual.sites).reset_index(names="annual_site"), annual.factors


def read_factors(table: Table, options: Options) -> pd.DataFrame:
    keys = pd.DataFrame({key: table.ids(key, required=False) for key in KEYS})
    choices: dict[str, dict[str, Any]] = {
        "year": {str(year): year for year in range(1900, 2200)},
        "month": {name: number for number, word in enumerate(MONTH_NAMES, 1) for name in (word, str(number))},
        "weekday": dict(zip(WEEKDAYS, WEEKDAYS, strict=True)),
        "hour": {str(hour): hour for hour in range(24)},
    }
    for key, meanings in choices.items():
        words = clean_periods(keys[key]).str.lower().str.replace(r"^([a-z]{3}).*", r"\1", regex=True)
        keys[key] = words.map({word: str(meaning) for word, meaning in meanings.items()}).astype("str")
        remedy = f"Write it as {next(iter(meanings))}, or leave it blank."
        table.flag((words != "") & keys[key].isna(), f"{key} cannot be read", remedy, key)
    dates = format_dates(parse_dates(table, "date", keys.date, options.day_first))
    table.flag(keys.date.notna() & dates.isna(), "date cannot be read", "Write it as 2024-03-12.", "date")
    keys = keys.assign(date=dates, period=clean_periods(keys.period)).fillna("")

    factor = table.numbers("factor")
    table.flag(~(factor > 0), "factor is not above 0", "Give what a count is multiplied by.", "factor")
    table.flag((keys[TIME_KEYS] == "").all(axis=1), "the factor is for no time", f"Fill in {' or '.join(TIME_KEYS)}.")
    table.flag(keys.duplicated(keep=False), "factors are repeated", "Keep one for each time and facility_type.")
    return keys.assign(factor=factor, source=GIVEN)[COLUMNS].astype({"source": "str"})
