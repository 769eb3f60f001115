"""Tables that hold several years, or an agency's estimates beside its counts."""

from collections.abc import Collection

import pandas as pd

from mate.io.network.directions import ENDS
from mate.io.network.turns import TURN_IDS
from mate.io.placing.places import COORDINATES
from mate.io.report import listing
from mate.io.table import Table
from mate.io.vocabulary import WORDS, each, is_one_of, mentions, truth

SERIES = ("sensor_id", "link_id", *ENDS, *TURN_IDS, "mvmt_id", "direction_code", "period", "time")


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
            table.report.notice(table.name, f"{message}; {(~guessed).sum():,} counted rows remain")
            table = table.keep(~guessed)
    return table


def note_pooled_years(table: Table, dates: pd.Series) -> None:
    days = pd.to_datetime(dates.unique(), format="%Y-%m-%d", errors="coerce").dropna()
    if len(days) and (days.max() - days.min()).days > 366:
        years = listing(sorted(days.year.unique()), shown=25)
        message = f"rows of the years {years} are pooled, with no allowance for growth"
        table.report.notice(table.name, message, "Remove the years that are out of date.")


def chosen_years(table: Table, years: Collection[int] | None) -> Table:
    if not years:
        return table
    chosen = pd.to_numeric(table.ids("year", required=False), errors="coerce").isin(years)
    message = f"{chosen.sum():,} of {len(table):,} rows have a column year with one of the chosen years"
    table.report.add(table.name, message, "" if chosen.any() else "Choose others.", fatal=not chosen.any())
    return table.keep(chosen) if chosen.any() else table


def latest_years(table: Table) -> Table:
    """Each site's latest year, where rows have a year. The dated rows of links are samples, and are all kept."""
    is_dated = any(column in table for column in ("date", "timestamp", "end_time"))
    if "year" not in table or (is_dated and any(column in table for column in ("link_id", *ENDS))):
        return table
    year = pd.to_numeric(table.ids("year", required=False), errors="coerce")
    keys = [
        table.ids(column, required=False) for column in table.frame if column in SERIES or is_one_of(column, "bearings")
    ]
    if "sensor_id" not in table:
        places = [column for column in (*COORDINATES[0], *COORDINATES[1], "geometry") if column in table]
        keys += [table.frame[column].astype("str") for column in places]
    if year.nunique() < 2 or not keys:
        return table
    counted = table.text("flow").notna() if "flow" in table else year.notna()
    older = year < year.where(counted).groupby(keys, dropna=False).transform("max")
    used = year[~older].value_counts().sort_index(ascending=False)
    years = listing((f"{name:.0f} ({rows:,})" for name, rows in used.items()), shown=25)
    message = f"each site's latest year is used, with no allowance for growth; rows by year: {years}"
    message += f". {older.sum():,} rows of earlier years are left out" * bool(older.any())
    table.report.notice(table.name, message, "Choose others with the option years." * bool(older.any()))
    return table.keep(~older)
