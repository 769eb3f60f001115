"""Observations that name only their sensor, joined to the table or layer that says where each stands."""

from dataclasses import replace

import pandas as pd

from mate.io.placing.headings import compass_heading
from mate.io.plan.draft import Draft
from mate.io.plan.entries import FEATURE, IGNORED, LABEL, Column
from mate.io.plan.layouts import MEASURES
from mate.io.report import listing
from mate.io.table import Table, as_known, clean_ids, positions

UNUSED = (IGNORED, LABEL, FEATURE)
LEAST_SHARE = 0.5  # of the sensors, that a table must have in order to be theirs


def lacks_only_places(counts: Draft) -> bool:
    return counts.has(*MEASURES) and any(need.startswith("link_id") for need in counts.lacking())


def names_sensors_across(counts: Draft) -> bool:
    """Whether the headers, which are taken as links, may be sensors instead."""
    return any("link" in column.keys and not column.line for column in counts.columns)


def share_sensor_ids(counts: Draft, sites: Draft) -> bool:
    """Whether the sites place most of the sensors. If so, the columns that name those become `sensor_id` in both."""
    if any(not need.startswith("sensor_id") for need in sites.lacking()):
        return False
    across = [column for column in counts.columns if {"link", "sensor"} & set(column.keys)]
    for own, theirs in _pairs_of_ids(counts, sites, bool(across)):
        ids = counts.distinct(own) if own else pd.Series([[*one.keys.values()][-1] for one in across], dtype="str")
        known = clean_ids(sites.cells.text(theirs.header))
        if not len(ids) or as_known(ids, known).isin(known).mean() < LEAST_SHARE:
            continue
        for column in (*sites.meaning("sensor_id"), own, theirs):
            if column and (column.meaning == "sensor_id") != (column is own or column is theirs):
                is_shared = column.meaning != "sensor_id"
                column.decide("sensor_id" if is_shared else IGNORED, "both tables have its ids" * is_shared)
        for column in across:
            column.keys = {"sensor" if key == "link" else key: value for key, value in column.keys.items()}
        return True
    return False


def _pairs_of_ids(counts: Draft, sites: Draft, is_across: bool) -> list[tuple[Column | None, Column]]:
    """The columns that may hold the same ids. Unless one is known to name sensors, they must have one name."""
    theirs = sites.meaning("sensor_id")
    if not any(column.line for column in theirs):
        theirs = theirs + [column for column in sites.columns if column.meaning in UNUSED and not column.line]
    if is_across or counts.meaning("sensor_id"):
        own = None if is_across else counts.meaning("sensor_id")[0]
        named = [one for one in theirs if one.meaning == "sensor_id" or (own and one.name == own.name)]
        # Small numbers agree by chance, so other columns must at least sound like ids.
        others = [one for one in theirs if one not in named and _sounds_like_ids(sites, one)]
        return [(own, column) for column in (*named, *others)]
    unknown = [column for column in counts.columns if column.meaning in UNUSED and not column.line]
    return [(own, one) for one in theirs for own in unknown if own.name == one.name or one.meaning == "sensor_id"]


def _sounds_like_ids(sites: Draft, column: Column) -> bool:
    return column.name.endswith(("id", "no", "nr", "number", "code", "ref", "key")) or not sites.has_numbers(column)


def _in_one_spelling(table: Table, column: str) -> pd.Series:
    """So that `EB` in one table is `Eastbound` in the other."""
    cells = table.ids(column, required=False).fillna("")
    if column == "direction_code":
        cells = cells.map({text: str(compass_heading(text) or text) for text in cells.unique()}).astype("str")
    return cells.str.lower()


def with_places(counts: Table, sites: Table) -> Table:
    """The observations with their sensors' columns. Both may name a direction or lane, if a sensor has several."""
    sites = sites.keep(sites.text("sensor_id").notna())
    added = [column for column in sites.frame if column not in counts.frame]
    known = sites.ids("sensor_id")
    ids = as_known(counts.ids("sensor_id"), known)
    for column in ("direction_code", "lane"):
        if column in sites and column in counts and known.duplicated().any():
            known = known + "\n" + _in_one_spelling(sites, column)
            ids = ids + "\n" + _in_one_spelling(counts, column)
    placing = [column for column in added if sites.planned(column)[0].meaning != LABEL]
    differs = known.duplicated() & ~sites.frame[placing].astype("str").assign(sensor=known).duplicated()
    remedy = "Keep one row for each sensor, or give both tables a column direction."
    sites.flag(differs & known.isin(ids), "a sensor has several rows that differ", remedy, "sensor_id")
    rows = positions(ids, known)
    if (rows < 0).any():
        missing = listing(counts.ids("sensor_id")[rows < 0].dropna().unique())
        message = f"counts of sensors that {sites.name} does not place ({missing}) are left out"
        counts.flag_loss(rows < 0, message, "Add them there.")
    # The two files may differ in their decimal marks.
    numbers = [column for column in added if column in ("longitude", "latitude", "x_coord", "y_coord")]
    columns = sites.assign(**{column: sites.numbers(column, signed=True) for column in numbers}).frame[added]
    counts = counts.keep(rows >= 0).assign(**columns.iloc[rows[rows >= 0]].reset_index(drop=True))
    return replace(
        counts,
        units=sites.units | counts.units,
        declared=counts.declared | sites.declared,
        plan=[*counts.plan, *(column for column in sites.plan if column.becomes in added)],
    )
