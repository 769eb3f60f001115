"""Tables that hold several years, or an agency's estimates beside its counts."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from mate.calendar.dates import date_of, days_of, year_of
from mate.io.network.directions import ENDS
from mate.io.network.turns import TURN_IDS
from mate.io.placing.places import COORDINATES
from mate.io.report import listing
from mate.io.table import Table
from mate.io.vocabulary import WORDS, among, each, is_one_of, mentions, truth

ONE_SEASON = 60  # days
ANNUAL_REMEDY = "Set the option annual to a year to estimate its average day"
SERIES = (
    "sensor_id",
    "link_id",
    *ENDS,
    *TURN_IDS,
    "via_node_id",
    "mvmt_id",
    "direction_code",
    "turn",
    "period",
    "time",
)


def without_estimates(table: Table) -> Table:
    """Estimates would be fitted and scored as if they had been counted."""
    for column in (column for column in table.frame if is_one_of(column, "count_methods")):
        cells = table.text(column)
        guessed = each(cells, lambda text: mentions(text, WORDS["estimated"]))
        guessed |= mentions(column, "estimated") & (each(cells, truth, 0) == 1)
        if guessed.all():
            table.report.notice(table.name, f"by {column} every row is an estimate; they are used as if counted")
        elif guessed.any():
            message = f"by {column}, {guessed.sum():,} rows are estimates and are left out"
            table.report.loss(table.name, f"{message}; {(~guessed).sum():,} counted rows remain")
            table = table.keep(~guessed)
    return table


def note_mixed_dates(table: Table, site: np.ndarray, dates: pd.Series) -> None:
    day = pd.Series(days_of(dates)).dropna()
    middles = day.groupby(site[day.index]).mean()
    if day.max() - day.min() > 366:
        years = listing(np.unique(year_of(day.to_numpy(int))), shown=25)
        message = f"rows of the years {years} are pooled, with no allowance for growth"
        table.report.notice(table.name, message, f"{ANNUAL_REMEDY}, or choose among them with the option years.")
    elif middles.max() - middles.min() > ONE_SEASON:
        first, last = date_of(np.array([day.min(), day.max()], int))
        message = f"sites are counted in different seasons, from {first} to {last}, with no allowance for that"
        table.report.notice(table.name, message, f"{ANNUAL_REMEDY}.")


def latest_years(table: Table, chosen: Collection[int] | None) -> Table:
    """Each site's latest of the `chosen` years, if rows have one. The dated rows of links are samples, and all stay."""
    is_dated = any(column in table for column in ("date", "timestamp", "end_time"))
    if "year" not in table or (is_dated and any(column in table for column in ("link_id", *ENDS))):
        return table
    year = pd.to_numeric(table.ids("year", required=False), errors="coerce")
    columns = [column for column in table.frame if column in SERIES or is_one_of(column, "bearings")]
    keys = [table.ids(column, required=False) for column in columns]
    if "sensor_id" not in table:
        places = [column for column in (*COORDINATES[0], *COORDINATES[1], "geometry", "position") if column in table]
        keys += [table.frame[column].astype("str") for column in places]
    if year.nunique() < 2 or not keys:
        return table
    counted = year.isin(chosen) if chosen else year.notna()
    is_chosen = counted.copy()
    if "flow" in table:  # codes such as -1, and a day without traffic, stand for a year without a count
        flow = table.as_written("flow", "flow")
        is_code = (flow < 0) | ((flow == 0) & (table.units.get("flow") == "day"))
        is_code |= among(table.text("flow").where(flow.isna()), "bad", "not_measured")
        counted &= table.text("flow").notna() & ~is_code
    latest = year.where(counted).groupby(keys, dropna=False).transform("max")
    older = is_chosen & ((year < latest) | ((year > latest) & table.has_key("year")))
    used = year[is_chosen & ~older].value_counts().sort_index(ascending=False)
    years = listing((f"{name:.0f} ({rows:,})" for name, rows in used.items()), shown=25)
    message = f"each site's latest year is used, with no allowance for growth; rows by year: {years}"
    if older.any():
        message += f". {older.sum():,} rows of earlier years are left out"
    remedy = ANNUAL_REMEDY + ", or choose others with the option years" * bool(older.any())
    table.report.notice(table.name, message, f"{remedy}.")
    return table.keep(~older)
