"""A sheet's values by calamine, which is fast and reads every format, but has two faults to work around.

It gives an error cell as a blank. And it allocates every cell up to the last one, and aborts the process if it cannot.
"""

import datetime
import io
import re
import subprocess
import sys
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import openpyxl
from python_calamine import CalamineWorkbook

from mate.io import limits
from mate.io.report import refusal

XLSX_BOOK = "xl/workbook.xml"
XLSX_CELL = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Z]+)(\d+)[^>]*(?<!/)>""")
XLSX_MERGE = re.compile(rb"""mergeCell\s+ref=["']([A-Z]+)(\d+):[A-Z]+(\d+)""")
XLSX_ERROR = re.compile(rb"""(\st=["'])e(?=["'][^<>]*>)""")
ODS_CONTENT = "content.xml"
ODS_ERROR = re.compile(rb'office:value-type="\w+"[^<>]*calcext:value-type="error"')
ODS_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
DENSE_CELLS = 10_000_000  # which take calamine 320 MB
TRIAL = """
import contextlib, sys, python_calamine
with contextlib.suppress(Exception):
    import resource
    resource.setrlimit(resource.RLIMIT_AS, (int(sys.argv[2]),) * 2)
with contextlib.suppress(Exception):
    book = python_calamine.CalamineWorkbook.from_path(sys.argv[1])
    for name in sys.argv[3:]:
        book.get_sheet_by_name(name)
"""


class Merge(NamedTuple):
    """The first column of merged cells. Rows and columns are counted from 0."""

    top: int
    left: int
    bottom: int


class Sheet(NamedTuple):
    rows: Iterable[Sequence[object]]  # from the cell A1
    merges: list[Merge]
    shows_errors: bool


def sheets_of(path: Path) -> list[str]:
    if XLSX_BOOK not in _members(path):
        _try_apart(path, path.stat().st_mtime_ns)
    with CalamineWorkbook.from_path(path) as workbook:
        return workbook.sheet_names


def load_sheet(path: Path, name: str) -> Sheet:
    members = _members(path)
    if XLSX_BOOK in members:
        return _xlsx_sheet(path, name)
    _try_apart(path, path.stat().st_mtime_ns, name)
    if ODS_CONTENT in members:
        return _ods_sheet(path, name)
    with CalamineWorkbook.from_path(path) as workbook:
        sheet = workbook.get_sheet_by_name(name)
    merges = [Merge(top, left, bottom) for (top, left), (bottom, _) in sheet.merged_cell_ranges or ()]
    return Sheet(sheet.to_python(skip_empty_area=False), merges, shows_errors=False)


def _members(path: Path) -> list[str]:
    if not zipfile.is_zipfile(path):
        return []
    with zipfile.ZipFile(path) as archive:
        unpacked = sum(entry.file_size for entry in archive.infolist())
        limits.check_size(path.name, unpacked, limits.FILE_BYTES, "bytes")
        return archive.namelist()


@lru_cache
def _try_apart(path: Path, version: int, *sheets: str) -> None:
    """Open each `version` of a file once in another process, which may abort. Other faults show when it is read."""
    command = [sys.executable, "-P", "-c", TRIAL, str(path), str(limits.FILE_BYTES), *sheets]
    if subprocess.run(command, capture_output=True).returncode not in (0, 1):  # 1 is an exception, and no abort
        message = "a sheet spans more cells than fit in memory, as when a stray cell lies far from the table"
        raise refusal(path.name, message, "Delete the rows and columns beyond the table, or save it as .xlsx.")


def _values(archive: zipfile.ZipFile, member: str, content: bytes, name: str) -> Iterable[Sequence[object]]:
    """The values of a sheet, from a copy of the workbook in which one member has this content."""
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as mended:
        for other in archive.namelist():
            if other == member:
                mended.writestr(member, content)
            else:
                mended.writestr(other, b"" if "worksheets/sheet" in other else archive.read(other))
    copy.seek(0)
    with CalamineWorkbook.from_filelike(copy) as workbook:
        return workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)


def _xlsx_sheet(path: Path, name: str) -> Sheet:
    with zipfile.ZipFile(path) as archive:
        member = _xlsx_member(archive, name)
        content = archive.read(member)
        ranges = XLSX_MERGE.findall(content)
        merges = [Merge(int(top) - 1, _column(left), int(bottom) - 1) for left, top, bottom in ranges]
        height = 0
        columns = {b"A"}
        for cell in XLSX_CELL.finditer(content):
            columns.add(cell[1])
            height = max(height, int(cell[2]))
        width = max(map(_column, columns)) + 1
        # A cell takes more than 20 bytes of XML, so a sheet within the second bound is large and not sparse.
        if height * width > max(DENSE_CELLS, len(content) / 20):
            return Sheet(_sparse_values(path, name), merges, shows_errors=True)
        errors_as_text = XLSX_ERROR.sub(rb"\1str", content)
        return Sheet(_values(archive, member, errors_as_text, name), merges, shows_errors=True)


def _xlsx_member(archive: zipfile.ZipFile, name: str) -> str:
    sheets = ElementTree.fromstring(archive.read(XLSX_BOOK)).iterfind(".//{*}sheet")
    sheet = next(sheet for sheet in sheets if sheet.get("name") == name)
    key = next(value for attribute, value in sheet.items() if attribute.endswith("}id"))
    relations = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(relation.attrib["Target"] for relation in relations if relation.get("Id") == key)
    wanted = "xl/" + target.lstrip("/").removeprefix("xl/")
    return next(member for member in archive.namelist() if member.lower() == wanted.lower())


def _column(letters: bytes) -> int:
    return sum((letter - ord("@")) * 26**place for place, letter in enumerate(reversed(letters))) - 1


def _sparse_values(path: Path, name: str) -> Iterator[Sequence[object]]:
    """openpyxl is far slower, but holds one row at a time."""
    with path.open("rb") as file, closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as workbook:
        sheet = workbook[name]
        sheet.reset_dimensions()
        for row in sheet.iter_rows(values_only=True):
            yield [cell.date() if _is_midnight(cell) else cell for cell in row]  # as calamine gives a date


def _is_midnight(cell: object) -> bool:
    return isinstance(cell, datetime.datetime) and cell.time() == datetime.time()


def _ods_sheet(path: Path, name: str) -> Sheet:
    with zipfile.ZipFile(path) as archive:
        content = archive.read(ODS_CONTENT)
        errors_as_text = ODS_ERROR.sub(b'office:value-type="string"', content)
        rows = _values(archive, ODS_CONTENT, errors_as_text, name)
    merges = list(_ods_merges(content, name)) if b"-spanned" in content else []
    return Sheet(rows, merges, shows_errors=True)


def _ods_merges(content: bytes, name: str) -> Iterator[Merge]:
    tables = ElementTree.fromstring(content).iter(f"{ODS_TABLE}table")
    table = next(table for table in tables if table.get(f"{ODS_TABLE}name") == name)
    top = 0
    for row in table.iter(f"{ODS_TABLE}table-row"):
        left = 0
        for cell in row:
            height = _ods_number(cell, "rows-spanned")
            if height * _ods_number(cell, "columns-spanned") > 1:
                yield Merge(top, left, top + height - 1)
            left += _ods_number(cell, "columns-repeated")
        top += _ods_number(row, "rows-repeated")


def _ods_number(element: ElementTree.Element, what: str) -> int:
    return int(element.get(f"{ODS_TABLE}number-{what}", 1))
