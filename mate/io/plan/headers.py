"""What stands above a table's cells: no header, a second row of units, or the zones of a matrix."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from mate.io.plan.draft import CELLS_TRIED, Draft
from mate.io.plan.entries import DROP, IGNORED, PLAN_FILE
from mate.io.plan.layouts import LAYOUTS
from mate.io.report import listing
from mate.io.table import Table, clean_ids
from mate.io.vocabulary import SIZES, is_one_of, unit_named

BARE_NUMBER = r"\s*[-+]?[\d.,]+([eE][-+]?\d+)?\s*"
NO_UNIT = r"[-–—=\[\]()\s]*"
TRIP_COLUMNS = ["o_zone_id", "d_zone_id", "volume"]


def header_remedy(headers: Collection[str]) -> str:
    numbers = sum(bool(re.fullmatch(BARE_NUMBER, header.partition(" (")[0])) for header in headers)
    remedy = f"Its first row holds numbers: add a header that names the columns, or put header=none in {PLAN_FILE}."
    return remedy if numbers > len(headers) / 3 else ""


def without_header(table: Table) -> Table:
    """With what was taken for the header as the first row, under `column 1` and so on."""
    headers = [f"column {number + 1}" for number in range(table.frame.shape[1])]
    first = pd.DataFrame([list(table.frame.columns)], columns=headers, dtype="str")
    frame = pd.concat([first, table.frame.astype("str").set_axis(headers, axis=1)], ignore_index=True)
    places = None if table.places is None else np.append(min(table.places, default=2) - 1, table.places)
    return replace(table, frame=frame, places=places)


def with_units_in_header(table: Table, kind: str) -> Table:
    """A first row of units, such as `km` under `length`, joins the header. One that names none in use is left out."""
    first = [cell.strip() if isinstance(cell, str) else "" for row in table.frame[:1].to_numpy(object) for cell in row]
    if len(table) < 2 or any(re.search(r"\d", cell) for cell in first):
        return table
    if table.frame[:1].select_dtypes("number").notna().any(axis=None):
        return table
    headers = list(table.frame.columns)
    words = {place: cell for place, cell in enumerate(first) if not re.fullmatch(NO_UNIT, cell)}
    for place, word in words.items():
        with_unit = f"{headers[place]} ({word})"
        if any(unit_named(word, dimension) for dimension in SIZES) and LAYOUTS[kind].meaning(with_unit):
            headers[place] = with_unit
    is_first = np.arange(len(table)) == 0
    if headers == list(table.frame.columns):
        if not any(first) or not all(_holds_quantities(table, kind, place) for place in words):
            return table
        message = f"a row of units is left out, and {listing(words.values())} is not applied"
        table.flag(is_first & bool(words), message, "Check that the numbers are in the study's units.", fatal=False)
    return replace(table, frame=table.frame.set_axis(headers, axis=1)).keep(~is_first)


def _holds_quantities(table: Table, kind: str, place: int) -> bool:
    """Whether the column has numbers or times under its first cell, and they are no ids."""
    meaning = LAYOUTS[kind].meaning(table.frame.columns[place])
    below = table.frame.iloc[1:CELLS_TRIED, place].astype("str")
    return not (meaning and meaning.column.endswith("_id")) and below.str.match(r"\W*\d").mean() > 1 / 2


def with_trip_headers(table: Table) -> Table:
    """Trips without a header get one: as three columns, or as a matrix whose zones go by position."""
    is_filled = [bool(str(header).strip()) or _texts(cells).any() for header, cells in table.frame.items()]
    table = replace(table, frame=table.frame.loc[:, is_filled])
    headers = [str(header).strip() for header in table.frame]
    is_number = [bool(re.fullmatch(BARE_NUMBER, header)) for header in headers]
    if not len(table) or _matrix_zones(table) is not None or not (all(is_number) or is_number[2:] == [True]):
        return table
    bare = without_header(table)
    size = len(headers)
    has_zero_diagonal = all(re.fullmatch(r"[0. ]+", str(cell)) for cell in np.diag(bare.frame.iloc[:3, :3]))
    if size == 3 and not (len(bare) == size and has_zero_diagonal):
        message = "it has no header, so its columns are taken as origin, destination and trips"
        table.report.notice(table.name, message, "Add the header o_zone_id,d_zone_id,volume to be sure.")
        return replace(bare, frame=bare.frame.set_axis(TRIP_COLUMNS, axis=1))
    if len(bare) != size:
        return table
    zones = [str(number + 1) for number in range(size)]
    frame = bare.frame.set_axis(zones, axis=1)
    frame.insert(0, "row number", pd.array(zones, dtype="str"))
    return replace(bare, frame=frame, declared={"unlabelled_zones": size})


def _texts(cells: pd.Series) -> pd.Series:
    return cells.astype("str").str.strip() > ""


def _is_zone(name: object) -> bool:
    return isinstance(name, str) and not is_one_of(name, "total", "all")


def _matrix_zones(table: Table) -> pd.Series | None:
    """The destination of each column after the first, if the table is a matrix with its origins in that."""
    headers = pd.Series(list(table.frame.columns), dtype="str").str.strip()
    if len(headers) < 2 or not len(table):
        return None
    origins = clean_ids(table.frame.iloc[:, 0].astype("str"))
    destinations = clean_ids(headers[1:])
    if origins.dropna().duplicated().any():
        return None
    if origins.str.fullmatch(r"\d+").sum() > len(origins) / 2:  # R heads the column of zone 1 with X1
        destinations = destinations.str.replace(r"(?i)^(?:x|z|d|to|zone|dest|taz)[ _.]?(\d+)$", r"\1", regex=True)
    rows, columns = (ids[ids.map(_is_zone).astype(bool)] for ids in (origins, destinations))
    shared = rows.isin(columns).sum()
    if headers.str.fullmatch(BARE_NUMBER).all() and not shared == len(rows) == len(columns):
        return None
    return destinations if columns.is_unique and shared > min(len(rows), len(columns)) / 2 else None


def decide_matrix(draft: Draft) -> None:
    """Origins down the side and destinations along the top, with or without totals."""
    named = ["" if not column.name else column.header for column in draft.columns]
    zones = _matrix_zones(replace(draft.cells, frame=draft.cells.frame.set_axis(named, axis=1)))
    if zones is None or any(column.line and column.meaning != IGNORED for column in draft.columns):
        return
    corner = draft.columns[0]
    corner.decide("o_zone_id", "the rows of a matrix")
    origins = clean_ids(draft.cells.frame[corner.header].astype("str")).fillna("")
    corner.values = {name: DROP for name in origins if not name or not _is_zone(name)}
    for column, zone in zip(draft.columns[1:], zones, strict=True):
        if not _is_zone(zone):
            column.decide(IGNORED, "it is a total, or has no zone's name")
        elif not column.line:
            column.decide("volume", "the columns of a matrix", keys={"destination": zone})
    if re.match(r"d(est\w*)?\W|to\W", corner.header.lower() + " "):
        message = f"its corner says {corner.header!r}, but rows are taken as origins and columns as destinations"
        draft.notice(message, "Transpose it if that is wrong.")
