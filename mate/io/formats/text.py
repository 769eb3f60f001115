"""Text files, however they were saved, to cells with their line numbers."""

import codecs
import csv
import gzip
import io
import re
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path

import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from mate.io import limits
from mate.io.report import Report, refusal
from mate.io.table import Table
from mate.io.vocabulary import is_one_of

BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
SEPARATORS = ",;\t|"
HEADER_WITHIN_LINES = 50
NUMERAL = re.compile(r"\s*-?\d")
FORMULA = re.compile(r"[\s']*[=+\-@＝＋－＠]")
GUARD = re.compile(f"'({FORMULA.pattern})")  # the apostrophe that keeps a spreadsheet from running text


def read_text(path: Path, encoding: str | None, report: Report) -> str:
    """The text of a plain or gzipped file, with every line ending as a newline."""
    content = _read_bytes(path)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise refusal(path.name, "this is a workbook or a zip archive, not text", "Save the table as CSV or .xlsx.")
    unicode = next((name for mark, name in BYTE_ORDER_MARKS.items() if content.startswith(mark)), "utf-8")
    start = content[:200]
    if unicode == "utf-8" and start.count(0) > len(start) / 4:
        unicode = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    remedy = "Save it as UTF-8, or name its code page with the encoding option."
    try:
        text = content.decode(unicode)
    except UnicodeDecodeError:
        try:
            text = content.decode((encoding or "cp1252") if unicode == "utf-8" else unicode)
        except UnicodeDecodeError as error:
            line = content.count(b"\n", 0, error.start) + 1
            raise refusal(path.name, f"line {line} cannot be decoded as text", remedy) from None
        if not encoding:
            report.notice(path.name, "not UTF-8, so read as Windows-1252", remedy)
    text = text.lstrip("\ufeff").rstrip("\x1a\x00\r\n")
    if text.startswith("```"):  # pasted with its code fence, of which the first line passes for a title
        text = text.removesuffix("```").rstrip("\r\n")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _read_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        if file.read(2) != b"\x1f\x8b":
            return path.read_bytes()
        file.seek(-4, io.SEEK_END)
        limits.check_size(path.name, int.from_bytes(file.read(), "little"), limits.FILE_BYTES, "bytes")
    with gzip.open(path) as unpacked:
        # The declared size wraps at 4 GiB, so measure as well. Seeking keeps nothing in memory.
        limits.check_size(path.name, unpacked.seek(limits.FILE_BYTES + 1), limits.FILE_BYTES, "bytes or more")
        unpacked.seek(0)
        return unpacked.read()


def split_cells(text: str, file: str, is_known: Callable[[str], bool], report: Report) -> Table:
    """The cells under the header as strings. The rows above any damage are kept, to tell what the file holds."""
    csv.field_size_limit(max(csv.field_size_limit(), 1 << 26))  # long geometries
    top = [match[0] for match in islice(re.finditer(r"[^\n]*\n?", text), HEADER_WITHIN_LINES)]
    if not "".join(top).strip():
        raise refusal(file, "the file is empty", "Give it a header row, or remove it.")
    splits = {
        separator: [next(csv.reader([line.rstrip("\n")], delimiter=separator, skipinitialspace=True)) for line in top]
        for separator in SEPARATORS
    }
    found = {separator: find_header(rows, is_known) for separator, rows in splits.items()}

    def fit(separator: str) -> tuple[int, int, int]:
        number, known = found[separator]
        width = len(splits[separator][number])
        return known, sum(len(row) == width > 1 for row in splits[separator]), width

    separator = max(SEPARATORS, key=fit)
    number = found[separator][0]
    header = splits[separator][number]
    if len(header) == 1 and not found[separator][1] and " " in header[0].strip():  # columns set apart by spaces
        return split_cells(re.sub(r"[^\S\n]+", "\t", re.sub(r"(?m)^[^\S\n]+", "", text)), file, is_known, report)
    body = text[sum(map(len, top[: number + 1])) :]
    first_line = number + 2
    cells = None if f'{separator} "' in body else _split_regular(body, separator, len(header))
    if cells is None:
        rows: dict[int, list[str]] = {}
        with report.collecting():
            rows.update(_split_irregular(body, separator, len(header), first_line, file))
        cells = pd.DataFrame(list(rows.values()), list(rows), range(len(header)), dtype="str")
    else:
        cells.index += first_line
    if "'" in body and GUARD.search(body):
        cells = cells.apply(lambda column: column.str.replace(f"^{GUARD.pattern}", r"\1", regex=True))
    frame = cells.set_axis(header, axis=1).reset_index(drop=True)
    return Table(file, frame, report, cells.index.to_numpy(int), separator=separator)


def find_header(rows: list[list[str]], is_known: Callable[[str], bool]) -> tuple[int, int]:
    """The row with the most known column names, or else the first that is no title; and the number of those names."""
    filled = [[cell for cell in row if cell.strip()] for row in rows]
    widest = max(map(len, filled))
    wide = [len(cells) >= max(widest - 1, min(widest, 2)) for cells in filled]  # a matrix has an empty corner
    # Beside a number, a lone letter such as A or x is more likely a code than a name.
    names = [{cell for cell in cells if len(cell) > 1 or not any(map(NUMERAL.match, cells))} for cells in filled]
    known = [sum(map(is_known, cells)) for cells in names]
    if max(known) < 2:
        is_total = [bool(cells) and is_one_of(cells[0], "total") for cells in filled]
        known = [count * is_wide * (not total) for count, is_wide, total in zip(known, wide, is_total, strict=True)]
    return max(enumerate(known), key=lambda row: (row[1], wide[row[0]]))


def _split_regular(body: str, separator: str, width: int) -> pd.DataFrame | None:
    """The fast way, for one complete row on every line."""
    if body.count('"') % 2:
        return None
    names = [str(column) for column in range(width)]
    try:
        cells = arrow_csv.read_csv(
            io.BytesIO(body.encode()),
            arrow_csv.ReadOptions(column_names=names),
            arrow_csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    return cells.to_pandas() if len(cells) == body.count("\n") + 1 else None


def _split_irregular(body: str, separator: str, width: int, first: int, file: str) -> Iterator[tuple[int, list[str]]]:
    """Each row with the number of its line."""
    reader = csv.reader(io.StringIO(body), delimiter=separator, skipinitialspace=True, strict=True)
    line = first
    try:
        for row in reader:
            if "".join(row[width:]).strip():
                remedy = "Name every column, and put double quotes round values that hold the separator."
                raise refusal(file, f"line {line} has {len(row)} cells and the header has {width}", remedy)
            yield line, row[:width] + [""] * (width - len(row))
            line = first + reader.line_num
    except csv.Error:
        raise refusal(file, f"line {line} has a stray or unclosed quote", "Close or remove it.") from None
