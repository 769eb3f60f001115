"""Opens a file, one of its sheets or layers, or a DataFrame as a `Table` with standard names and shape."""

import zlib
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from mate.errors import StudyError, lacks_memory
from mate.io import limits, reshape
from mate.io.columns import LAYOUTS, WHOLE_DAY, header_remedy, renames, with_standard_names
from mate.io.formats import frames, omx, osm, sheets, tntp, workbook
from mate.io.formats.text import HEADER_WITHIN_LINES, read_text, split_cells
from mate.io.network import centrelines
from mate.io.options import Options
from mate.io.report import Report, listing, refusal
from mate.io.table import Table
from mate.io.vocabulary import mentions, standard_name
from mate.io.wide import as_observation_rows

TableSource = pd.DataFrame | str | Path | None
GIS_SUFFIXES = (".gpkg", ".shp", ".geojson", ".dbf")
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xls", ".xlsb", ".ods")
BINARY_SUFFIXES = (".parquet", ".omx", *GIS_SUFFIXES, *WORKBOOK_SUFFIXES)
STANDARD_SUFFIXES = (".csv", ".tsv", ".txt", ".parquet", ".omx", ".xlsx", ".gpkg", ".shp", ".geojson")
SUFFIXES = tuple(dict.fromkeys((*STANDARD_SUFFIXES, *BINARY_SUFFIXES)))
TNTP_ENDINGS = {"links": "_net.tntp", "nodes": "_node.tntp", "demand": "_trips.tntp"}


@dataclass(frozen=True)
class Part:
    """A file, or one of its several sheets or layers."""

    path: Path
    name: str = ""

    def __str__(self) -> str:
        return f"{self.path.name}#{self.name}" if self.name else self.path.name


def suffix_of(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


def table_files(folder: Path, kind: str) -> list[Path]:
    """The folder's files that have this table's own name, in the order of `SUFFIXES`."""
    files = {path: path.name.lower().removesuffix(".gz") for path in sorted(folder.iterdir()) if not is_sidecar(path)}
    names = [stem + suffix for suffix in SUFFIXES for stem in LAYOUTS[kind].files.split()]
    found = [path for name in names for path in files if files[path] == name]
    if not found and kind in TNTP_ENDINGS:
        found = [path for path in files if files[path].endswith(TNTP_ENDINGS[kind]) and path.name[0] != "."]
    return found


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
        return osm.from_osmnx(source)
    path = Path(source).expanduser()
    with _reading(path):
        try:
            if not path.stat().st_size:
                raise refusal(path.name, "the map is empty", "Download or export it again.")
            return osm.read_osm(path)
        except RuntimeError as error:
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


def holds(kind: str, part: Part, options: Options) -> bool:
    """Whether it has the columns of this table, and some rows."""
    with suppress(Exception):  # a file that the study may not even need must not stop it
        return len(open_table(kind, part, options, Report())) > 0
    return False


def holding(kind: str, parts: list[Part], options: Options) -> list[Part]:
    """The parts that hold this table. Centrelines yield to links with node ids, beside which they are a backdrop."""
    found = [part for part in parts if holds(kind, part, options)]
    if kind != "links" or len(found) < 2:
        return found
    return [part for part in found if "centrelines" not in open_table(kind, part, options, Report()).declared] or found


def choose_part(kind: str, path: Path, options: Options) -> Part:
    """The file's only sheet or layer, or the one named after the table, or the only one with its columns."""
    parts = parts_of(path)
    named = [part for part in parts if len(parts) == 1 or part.name.lower() in LAYOUTS[kind].files.split()]
    fitting = named[:1] or holding(kind, parts, options)
    if len(fitting) > 1:
        fitting = [part for part in fitting if mentions(part.name, LAYOUTS[kind].hints)] or fitting
    if len(fitting) != 1:
        message = f"{len(fitting) or 'none'} of its sheets or layers could be the {kind}: "
        remedy = f"Choose with the files option, as in {kind}={(fitting or parts)[0]}, or * for all."
        raise refusal(path.name, message + listing(part.name for part in fitting or parts), remedy)
    return fitting[0]


def open_table(kind: str, source: Any, options: Options, report: Report, features: Collection[str] = ()) -> Table:
    """The table with standard column names, a row for each thing, and no empty rows or totals."""
    if isinstance(source, Mapping) and kind == "config":
        source = pd.DataFrame([source])
    if isinstance(source, str | Path):
        source = choose_part(kind, Path(source).expanduser(), options)
    if isinstance(source, pd.DataFrame):
        limits.check_size(kind, len(source), limits.ROWS[kind], "rows")
        table = _from_frame(kind, _with_keys(kind, source), 0, report)
    elif isinstance(source, Part):
        with _reading(source.path):
            table = _from_file(kind, source, options, report)
    else:
        raise refusal(kind, f"a {type(source).__name__} is not a table", "Give a DataFrame or a file path.")
    table.decimal = table.decimal or options.decimal
    blank = np.ones(len(table), dtype=bool)
    for _, cells in table.frame.items():
        if blank.any():
            blank &= cells.isna() | (cells.dtype == "str" and cells.str.strip() == "")
    if blank.all() and not isinstance(source, pd.DataFrame):
        report.notice(table.name, "it holds no rows", "Check that it was saved whole.")
    table = _standardised(kind, table.keep(~blank) if blank.any() else table, options, features)
    table = centrelines.recognised(table, options) if kind == "links" else table
    if "centrelines" in table.declared:
        return table
    columns = table.frame.columns
    if (lacking := LAYOUTS[kind].lacking(columns)) and (len(columns) or len(table) or kind == "links"):
        message = f"missing columns: {'; '.join(lacking)}. It has {listing(columns, shown=20) or 'none'}"
        remedy = f"Add them, or map your names with rename, as in Old={lacking[0].split()[0]}."
        raise refusal(table.name, message, header_remedy(table.headers) or remedy)
    return table


def _standardised(kind: str, table: Table, options: Options, features: Collection[str]) -> Table:
    if not options.infers:
        return with_standard_names(table, kind, options, features)
    if kind == "demand" and sum(map(_knows(kind, options), table.frame.columns)) < 3:
        table = reshape.as_trip_rows(table)
    if kind in ("links", "observations"):
        table = reshape.with_units_in_header(table)
    table = reshape.without_totals(with_standard_names(table, kind, options, features))
    return as_observation_rows(table) if kind == "observations" else table


def _knows(kind: str, options: Options) -> Callable[[str], bool]:
    layout, asked = LAYOUTS[kind], renames(kind, options)
    known = {*asked, *layout.unused.split()}
    return lambda header: standard_name(header) in known or layout.meaning(header) is not None


def _with_keys(kind: str, frame: pd.DataFrame) -> pd.DataFrame:
    """With its index as columns, if that has names or holds the origins of a matrix."""
    keyed = any(name and standard_name(name) not in frame for name in frame.index.names)
    square = kind == "demand" and len(frame) > 0 and list(map(str, frame.index)) == list(map(str, frame.columns))
    return frame.reset_index(drop=not (keyed or square), allow_duplicates=True)


def _from_file(kind: str, part: Part, options: Options, report: Report) -> Table:
    path, name, suffix = part.path, str(part), suffix_of(part.path)
    inside = part.name or next(iter(_part_names(path)), "")
    if suffix == ".omx":
        return omx.read_omx(path, options, report)
    if suffix in GIS_SUFFIXES:
        return _from_frame(name, frames.read_layer(kind, path, inside, options.encoding, report), 1, report)
    if suffix == ".parquet":
        return _from_frame(name, frames.read_parquet(kind, path), 1, report)
    if suffix in WORKBOOK_SUFFIXES:
        cells, rows = workbook.read_sheet(path, inside, name, _knows(kind, options), report)
        limits.check_size(name, len(cells), limits.ROWS[kind], "rows")
        return Table(name, cells, report, rows, "row", decimal=".")
    text = read_text(path, options.encoding, report)
    if (lines := text.count("\n")) > limits.ROWS[kind] + HEADER_WITHIN_LINES:
        limits.check_size(name, lines, limits.ROWS[kind], "rows")
    if suffix == ".tntp" or text[:100].lstrip().upper().startswith("<NUMBER OF"):
        return tntp.read_tntp(kind, text, name, report)
    cells, places, separator = split_cells(text, name, _knows(kind, options))
    return Table(name, cells, report, places, separator=separator)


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


def joined(tables: list[Table]) -> Table:
    """Several files of one table, whose rows are then named by line and file."""
    if len(tables) == 1:
        return tables[0]
    daily = [table.units.get("flow") == "day" for table in tables]
    if any(daily) and not all(daily):
        tables = [
            replace(table, units={}).assign(**{WHOLE_DAY: True}) if is_daily else table
            for table, is_daily in zip(tables, daily, strict=True)
        ]
    first = tables[0]
    for table in tables[1:]:
        differing = [name for name in table.frame if name in first and table.units.get(name) != first.units.get(name)]
        if differing or (table.separator == ";") != (first.separator == ";"):
            message = f"it differs from {first.name} in {'the unit of ' + differing[0] if differing else 'separator'}"
            raise refusal(table.name, message, "Write the files of one table alike.")
        table.uses = first.uses
    frame = pd.concat([table.frame for table in tables], ignore_index=True)
    places = np.concatenate([np.strings.add(np.asarray(t.places).astype(str), f" of {t.name}") for t in tables])
    units = {name: unit for table in tables for name, unit in table.units.items()}
    return replace(first, name=listing(table.name for table in tables), frame=frame, places=places, units=units)
