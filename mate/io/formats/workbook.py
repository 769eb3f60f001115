"""Excel and OpenDocument workbooks to cells with their row numbers."""

import datetime
import zipfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from python_calamine import CalamineWorkbook

from mate.io import limits
from mate.io.formats.text import HEADER_WITHIN_LINES, find_header
from mate.io.report import refusal


def _opened(path: Path) -> CalamineWorkbook:
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(entry.file_size for entry in archive.infolist())
        limits.check_size(path.name, unpacked, limits.FILE_BYTES, "bytes")
    return CalamineWorkbook.from_path(path)


def sheets_of(path: Path) -> list[str]:
    with _opened(path) as workbook:
        return workbook.sheet_names


def read_sheet(path: Path, sheet: str, file: str, is_known: Callable[[str], bool]) -> tuple[pd.DataFrame, np.ndarray]:
    """The cells under the header as strings, and the number of each row."""
    with _opened(path) as workbook:
        cells = workbook.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
    rows = [[_as_text(cell) for cell in row] for row in cells]
    if not any(map(any, rows)):
        raise refusal(file, "the sheet is empty", "Give it a header row, or remove it.")
    number, _ = find_header(rows[:HEADER_WITHIN_LINES], is_known)
    frame = pd.DataFrame(rows[number + 1 :], columns=rows[number], dtype="str")
    return frame, np.arange(number + 2, len(rows) + 1)


def _as_text(cell: object) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, datetime.timedelta):  # a time of 24:00 or later, or a duration
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(cell, datetime.datetime):
        return str(pd.Timestamp(cell).round("s"))
    return str(cell)
