"""The shapes in which people keep tables, to one row for each thing: matrices, rows of units and of totals."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from mate.io import limits
from mate.io.columns import BARE_NUMBER, LAYOUTS
from mate.io.table import Table, clean_ids
from mate.io.trips.demand import PAIR
from mate.io.vocabulary import SIZES, among, each, is_one_of, unit_named

KEYS = (
    "link_id",
    "node_id",
    "from_node_id",
    "o_zone_id",
    "d_zone_id",
    "zone_id",
    "timestamp",
    "time",
    "date",
    "period",
)
AMOUNTS = ("flow", "volume", "trips")


def with_units_in_header(table: Table) -> Table:
    """A first row of units, such as `km` under `length`, joins the header."""
    first = [cell if isinstance(cell, str) else "" for row in table.frame[:1].to_numpy(object) for cell in row]
    is_unit = [any(unit_named(cell, dimension) for dimension in SIZES) for cell in first]
    numeric = table.frame[:1].select_dtypes("number").notna().any(axis=None)
    if not any(is_unit) or numeric or any(re.search(r"\d", cell) for cell in first) or len(table) < 2:
        return table
    layouts = LAYOUTS.values()
    headers = [
        named if unit and any(layout.meaning(named := f"{header} ({cell})") for layout in layouts) else header
        for header, cell, unit in zip(table.frame.columns, first, is_unit, strict=True)
    ]
    if headers == list(table.frame.columns):
        return table
    return replace(table, frame=table.frame.set_axis(headers, axis=1)).keep(np.arange(len(table)) > 0)


def without_totals(table: Table) -> Table:
    """Without the rows that a spreadsheet adds up, which have a word such as `Total` in place of an id or time."""
    for column in (column for column in KEYS if column in table and table.frame[column].dtype in ("str", object)):
        cells = table.frame[column].astype("str")
        distinct = pd.Series(cells.unique())
        if (candidates := distinct[distinct.str.contains("total|sum", case=False)]).empty:
            continue
        maybe = cells.where(cells.isin(candidates))
        total = each(maybe, lambda text: is_one_of(text, "total") or bool(re.search(r"(?i)\stotal$", text)))
        if "to_node_id" in table and "length" in table:  # a link with both ends is a link, whatever its name
            total &= table.text("to_node_id").isna().to_numpy()
        if column == "period" and total.any():  # it may be a period in its own right
            amounts = table.as_written(next((name for name in AMOUNTS if name in table), column), "flow")
            total &= among(maybe, "total") & np.isclose(amounts[total].sum(), amounts[~total].sum(), rtol=0.01)
        if total.any() and not total.all():
            table.flag(total, "rows of totals are left out", show=column, fatal=False)
            table = table.keep(~total)
    return table


def as_trip_rows(table: Table) -> Table:
    """A matrix with origins down the side, or a table without a header, as rows of origin, destination and volume."""
    headers, cells = np.array([str(header).strip() for header in table.frame], dtype=object), table.frame.astype("str")
    filled = [bool(header) or (cells.iloc[:, place].str.strip() > "").any() for place, header in enumerate(headers)]
    headers, cells = headers[filled], cells.loc[:, filled]
    if len(headers) < 2 or not len(table):
        return table
    origins, destinations = clean_ids(cells.iloc[:, 0]), clean_ids(pd.Series(headers[1:], dtype="str"))
    if origins.str.fullmatch(r"\d+").sum() > len(origins) / 2:  # R heads the column of zone 1 with X1
        destinations = destinations.str.replace(r"(?i)^(?:x|z|d|to|zone|dest|taz)[ _.]?(\d+)$", r"\1", regex=True)
    rows, columns = (~each(ids, lambda text: is_one_of(text, "total", "all"), True) for ids in (origins, destinations))
    is_numbers = all(re.fullmatch(BARE_NUMBER, header) for header in headers)
    shared = origins[rows].isin(destinations[columns]).sum()
    labelled = (
        origins[rows].is_unique and destinations[columns].is_unique and shared > min(rows.sum(), columns.sum()) / 2
    )
    if labelled and (not is_numbers or shared == rows.sum() == columns.sum()):
        cells = cells.iloc[:, 1:].loc[rows, columns]
        matrix = _unfolded(
            replace(table, frame=table.frame[[]]).keep(rows), cells, origins[rows], destinations[columns]
        )
        fates = ["o_zone_id", *np.where(columns, "volume", "")]
        if not columns.all() or not rows.all():
            table.report.notice(table.name, "rows and columns of totals, or with no zone's name, are left out")
        matrix.uses["volume"] = "trips from the row's zone to the column's"
        if re.match(r"d(est\w*)?\W|to\W", headers[0].lower() + " "):
            message = f"its corner says {headers[0]!r}, but rows are taken as origins and columns as destinations"
            table.report.notice(table.name, message, "Transpose it if that is wrong.")
        return replace(matrix, headers=dict(zip(headers, fates, strict=True)))
    if not (is_numbers or (len(headers) == 3 and re.fullmatch(BARE_NUMBER, headers[2]))):
        return table
    cells = pd.concat([pd.DataFrame([headers], dtype="str"), cells.set_axis(range(len(headers)), axis=1)])
    places = None if table.places is None else np.append(table.places[0] - 1, table.places)
    bare = replace(table, frame=cells.reset_index(drop=True), places=places)
    zero_diagonal = cells.shape == (3, 3) and all(re.fullmatch(r"[0. ]+", str(cells.iloc[i, i])) for i in range(3))
    if len(headers) == 3 and not zero_diagonal:
        message = "it has no header, so its columns are taken as origin, destination and trips"
        table.report.notice(table.name, message, "Add the header o_zone_id,d_zone_id,volume to be sure.")
        return replace(bare, frame=bare.frame.set_axis([*PAIR, "volume"], axis=1))
    if len(cells) != len(headers):
        return table
    zones = pd.Series(np.arange(1, len(cells) + 1)).astype("str")
    matrix = _unfolded(bare, cells, zones, zones)
    return replace(matrix, declared={"unlabelled_zones": len(zones)})


def _unfolded(table: Table, cells: pd.DataFrame, origins: pd.Series, destinations: pd.Series) -> Table:
    limits.check_size(table.name, cells.size, limits.PAIRS, "O-D pairs")
    row, column = np.divmod(np.arange(cells.size), cells.shape[1])
    ends = {"o_zone_id": origins.array.take(row), "d_zone_id": destinations.array.take(column)}
    frame = pd.DataFrame(ends).assign(volume=pd.array(cells.to_numpy(object).ravel(), dtype="str"))
    matrix = replace(table, frame=frame, places=None if table.places is None else table.places[row])
    return matrix.keep(matrix.text("volume").notna())
