"""Excel and OpenDocument workbooks to cells with their row numbers."""

import datetime
from collections.abc import Callable
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from mate.io import limits
from mate.io.formats.sheets import Merge, load_sheet
from mate.io.formats.text import HEADER_WITHIN_LINES, find_header
from mate.io.report import Report, listing, refusal
from mate.io.table import Table

Rows = dict[int, dict[int, str]]  # the cells that hold something, by row and column from 0


def read_sheet(path: Path, name: str, file: str, is_known: Callable[[str], bool], report: Report) -> Table:
    """The cells under the header as strings."""
    sheet = load_sheet(path, name)
    rows: Rows = {}
    for number, row in enumerate(sheet.rows):
        texts = {column: _as_text(cell) for column, cell in enumerate(row) if cell is not None and cell != ""}
        if filled := {column: text for column, text in texts.items() if text.strip()}:
            rows[number] = filled
    if not rows:
        raise refusal(file, "the sheet is empty", "Give it a header row, or remove it.")
    columns = sorted(set().union(*rows.values()))
    limits.check_size(file, len(rows) * len(columns), limits.SHEET_CELLS, "cells")

    def in_columns(row: dict[int, str]) -> list[str]:
        return [row.get(column, "") for column in columns]

    top = {number: dict(row) for number, row in islice(rows.items(), HEADER_WITHIN_LINES)}
    _fill_down(top, sheet.merges)
    place, _ = find_header([in_columns(row) for row in top.values()], is_known)
    header = list(top)[place]
    body = {number: row for number, row in rows.items() if number > header}
    merges = [merge for merge in sheet.merges if merge.top in body and merge.left in body[merge.top]]
    _fill_down(body, merges)
    frame = pd.DataFrame([in_columns(row) for row in body.values()], columns=in_columns(top[header]), dtype="str")
    numbers = np.array(list(body), dtype=int) + 1

    if merges:
        places = listing(f"row {number}" for number in sorted({merge.top + 1 for merge in merges}))
        message = f"merged cells give their value to each of their rows, in their first column only: {places}"
        report.notice(file, message, "Unmerge any that holds a total of its rows, or stands for several columns.")
    if len(unavailable := numbers[(frame == "#N/A").any(axis=1)]):
        places = listing(f"row {number}" for number in unavailable)
        report.notice(file, f"#N/A is taken as blank: {places}", "If a lookup has failed, correct it.")
    if not sheet.shows_errors and (frame == "").any(axis=None):
        message = "in this format, a blank cell cannot be told from an error such as #REF!"
        report.notice(file, message, "Save the workbook as .xlsx to have its errors and merged cells found.")
    return Table(file, frame, report, numbers, "row", decimal=".")


def _fill_down(rows: Rows, merges: list[Merge]) -> None:
    """A row with no cell of its own stays out, or a record that is merely drawn two rows high would count twice."""
    last = max(rows, default=0)
    for merge in merges:
        if value := rows.get(merge.top, {}).get(merge.left):
            for number in range(merge.top + 1, min(merge.bottom, last) + 1):
                if number in rows:
                    rows[number][merge.left] = value


def _as_text(cell: object) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, datetime.timedelta):  # a time of 24:00 or later, or a duration
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(cell, datetime.datetime):
        return str(pd.Timestamp(cell).round("s"))
    return str(cell)
