"""Opens a file, one of its sheets or layers, or a DataFrame as a `Table` of the cells under its own headers."""

import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from mate.errors import StudyError, lacks_memory
from mate.io import limits
from mate.io.formats import frames, graphs, omx, osm, sheets, tntp, workbook
from mate.io.formats.text import HEADER_WITHIN_LINES, read_text, split_cells
from mate.io.network import tagged_tables
from mate.io.options import Options
from mate.io.report import Report, refusal
from mate.io.table import Table
from mate.io.vocabulary import standard_name

TableSource = pd.DataFrame | str | Path | None
GIS_SUFFIXES = (".gpkg", ".shp", ".geojson", ".dbf")
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xls", ".xlsb", ".ods")
BINARY_SUFFIXES = (".parquet", ".omx", *GIS_SUFFIXES, *WORKBOOK_SUFFIXES)
STANDARD_SUFFIXES = (".csv", ".tsv", ".txt", ".parquet", ".omx", ".xlsx", ".gpkg", ".shp", ".geojson")
SUFFIXES = tuple(dict.fromkeys((*STANDARD_SUFFIXES, *BINARY_SUFFIXES)))
SNIFFED_BYTES = 5_000_000  # a larger file is opened only if its name suggests a table that the study lacks


@dataclass(frozen=True)
class Part:
    """A file, or one of its several sheets or layers."""

    path: Path
    name: str = ""

    def __str__(self) -> str:
        return f"{self.path.name}#{self.name}" if self.name else self.path.name

    @property
    def title(self) -> str:
        """The words that may tell what it holds."""
        return self.name or Path(self.path.name.removesuffix(".gz")).stem

    @property
    def is_small(self) -> bool:
        """Or one of several sheets or layers, whose name is all the same no proof."""
        return bool(self.name) or self.path.stat().st_size < SNIFFED_BYTES


def suffix_of(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


def is_sidecar(path: Path) -> bool:
    beside = path.suffix.lower() in (".dbf", ".shx", ".prj", ".cpg", ".qix", ".sbn", ".sbx")
    return beside and any(path.with_suffix(suffix).exists() for suffix in (".shp", ".SHP"))


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        # The libraries for binary formats tell of damage under many types of exception.
        is_damage = isinstance(error, OSError | EOFError | zlib.error) or suffix_of(path) in BINARY_SUFFIXES
        if isinstance(error, StudyError) or lacks_memory(error) or not is_damage:
            raise
        cause = getattr(error, "strerror", None) or str(error).rstrip(".")
        raise refusal(str(path), f"cannot be read: {cause}", "Check the path, or save the file again.") from None


def open_street_map(source: Any) -> osm.StreetMap:
    if not isinstance(source, str | Path):
        return tagged_tables.from_edges(graphs.edges_in_memory(source))
    path = Path(source).expanduser()
    with _reading(path):
        try:
            if not path.stat().st_size:
                raise refusal(path.name, "the map is empty", "Download or export it again.")
            limits.check_size(path.name, path.stat().st_size, limits.FILE_BYTES, "bytes")
            if path.suffix.lower() == osm.GRAPHML:
                return tagged_tables.from_edges(graphs.read_graphml(path))
            return osm.read_osm(path)
        except (RuntimeError, EOFError, SyntaxError) as error:  # XML's ParseError is a SyntaxError
            if lacks_memory(error):
                raise
            message = f"the map is cut off, damaged or no OpenStreetMap data ({error})"
            raise refusal(path.name, message, "Download or export it again.") from None


def _part_names(path: Path) -> list[str]:
    with _reading(path):
        limits.check_size(path.name, path.stat().st_size, limits.FILE_BYTES, "bytes")
        if suffix_of(path) in WORKBOOK_SUFFIXES:
            return sheets.sheets_of(path)
        return frames.layers_of(path) if suffix_of(path) in GIS_SUFFIXES else [""]


def parts_of(path: Path) -> list[Part]:
    names = _part_names(path)
    return [Part(path, name) for name in names] if len(names) > 1 else [Part(path)]


def check_fits(path: Path) -> None:
    """Refuse a workbook that is too large to open. Unlike a damaged file, it is known to hold a table."""
    try:
        if suffix_of(path) in WORKBOOK_SUFFIXES:
            sheets.sheets_of(path)
    except Exception as error:
        if isinstance(error, StudyError) or lacks_memory(error):
            raise


def open_cells(kind: str, source: Any, options: Options, is_header: Callable[[str], bool]) -> Table:
    """The cells of a `Part` or DataFrame without empty rows, and with a report of their own."""
    report = Report()
    if isinstance(source, Mapping) and kind == "config":
        source = pd.DataFrame([source])
    if isinstance(source, pd.DataFrame):
        table = _from_frame(kind, _with_keys(kind, source), 0, report)
    elif isinstance(source, Part):
        with _reading(source.path):
            table = _from_file(kind, source, options, is_header, report)
    else:
        raise refusal(kind, f"a {type(source).__name__} is not a table", "Give a DataFrame or a file path.")
    table.decimal = table.decimal or options.decimal
    blank = np.ones(len(table), dtype=bool)
    for _, cells in table.frame.items():
        if blank.any():
            blank &= cells.isna() | (cells.dtype == "str" and cells.str.strip() == "")
    if blank.all() and not isinstance(source, pd.DataFrame):
        report.notice(table.name, "it holds no rows", "Check that it was saved whole.")
    return table.keep(~blank) if blank.any() else table


def _with_keys(kind: str, frame: pd.DataFrame) -> pd.DataFrame:
    """With its index as columns, if that has names or holds the origins of a matrix."""
    keyed = any(name and standard_name(name) not in frame for name in frame.index.names)
    square = kind == "demand" and len(frame) > 0 and list(map(str, frame.index)) == list(map(str, frame.columns))
    return frame.reset_index(drop=not (keyed or square), allow_duplicates=True)


def _from_file(kind: str, part: Part, options: Options, is_header: Callable[[str], bool], report: Report) -> Table:
    path = part.path
    name = str(part)
    suffix = suffix_of(part.path)
    inside = part.name or next(iter(_part_names(path)), "")
    if suffix == ".omx":
        return omx.read_omx(path, options, report)
    if suffix in GIS_SUFFIXES:
        return _from_frame(name, frames.read_layer(kind, path, inside, options.encoding, report), 1, report)
    if suffix == ".parquet":
        return _from_frame(name, frames.read_parquet(kind, path), 1, report)
    if suffix in WORKBOOK_SUFFIXES:
        return workbook.read_sheet(path, inside, name, is_header, report)
    text = read_text(path, options.encoding, report)
    if (lines := text.count("\n")) > limits.ROWS[kind] + HEADER_WITHIN_LINES:
        limits.check_size(name, lines, limits.ROWS[kind], "rows")
    if suffix == ".tntp" or text[:100].lstrip().upper().startswith("<NUMBER OF"):
        return tntp.read_tntp(kind, text, name, report)
    return split_cells(text, name, is_header, report)


def _from_frame(name: str, frame: pd.DataFrame, first_row: int, report: Report) -> Table:
    table = Table(name, pd.DataFrame(frame).copy(deep=False), report, first_row + np.arange(len(frame)), "row")
    for place, (_, cells) in enumerate(table.frame.items()):
        if isinstance(cells.dtype, pd.ArrowDtype):
            table.frame.isetitem(place, cells := pa.array(cells).to_pandas().set_axis(cells.index))
        if cells.dtype == object and pd.api.types.infer_dtype(cells) == "bytes":
            table.frame.isetitem(place, cells.str.decode("utf-8", "replace"))
    if shapes := getattr(frame, "active_geometry_name", None):
        table.frame = table.frame.drop(columns=[shapes, "geometry"], errors="ignore")
        table.frame["geometry"] = np.asarray(frame.geometry.array)
        table.declared["crs"] = frame.crs and frame.crs.to_string()
    return table
