"""Finds a study's files and opens each, or a DataFrame, as a `Table`."""

import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from mate.io import limits
from mate.io.columns import LAYOUTS, standard_name
from mate.io.formats import frames, omx, tntp
from mate.io.formats.text import HEADER_WITHIN_LINES, read_text, split_cells
from mate.io.options import Options
from mate.io.report import Report, listing, refusal
from mate.io.table import Table

TableSource = pd.DataFrame | str | Path | None
GIS_SUFFIXES = (".gpkg", ".shp", ".geojson")
SUFFIXES = (".csv", ".tsv", ".txt", ".parquet", ".omx", ".xlsx", *GIS_SUFFIXES)
TNTP_ENDINGS = {"links": "_net.tntp", "nodes": "_node.tntp", "demand": "_trips.tntp"}


def table_files(folder: Path, kind: str) -> list[Path]:
    """The folder's files for this table, in the order of `SUFFIXES`."""
    files = {path: path.name.lower().removesuffix(".gz") for path in sorted(folder.iterdir())}
    names = [stem + suffix for suffix in SUFFIXES for stem in LAYOUTS[kind].file_stems.split()]
    found = [path for name in names for path in files if files[path] == name]
    if not found and kind in TNTP_ENDINGS:
        found = [path for path in files if files[path].endswith(TNTP_ENDINGS[kind]) and path.name[0] != "."]
    return found


def find_file(folder: Path, kind: str, report: Report) -> Path | None:
    found = table_files(folder, kind)
    if len(found) > 1:
        others = listing(path.name for path in found[1:])
        report.notice(found[0].name, f"read in place of {others}", "Keep one file for each table.")
    return found[0] if found else None


def open_table(kind: str, source: Any, options: Options, report: Report) -> Table:
    """The table with standard column names and no empty rows."""
    if isinstance(source, Mapping) and kind == "config":
        source = pd.DataFrame([source])
    if isinstance(source, pd.DataFrame):
        limits.check_size(kind, len(source), limits.ROWS[kind], "rows")
        keyed = any(name and standard_name(name) not in source for name in source.index.names)
        table = _from_frame(kind, source.reset_index(drop=not keyed, allow_duplicates=True), 0, report)
    elif isinstance(source, str | Path):
        path = Path(source).expanduser()
        try:
            table = _from_file(kind, path, options, report)
        except (OSError, EOFError, zlib.error, pa.ArrowException) as error:
            cause = getattr(error, "strerror", None) or str(error).rstrip(".")
            raise refusal(str(path), f"cannot be read: {cause}", "Check the path, or save the file again.") from None
    else:
        raise refusal(kind, f"a {type(source).__name__} is not a table", "Give a DataFrame or a file path.")
    table.decimal = table.decimal or options.decimal
    _name_columns(table, kind, options)
    blank = np.ones(len(table), dtype=bool)
    for _, cells in table.frame.items():
        if blank.any():
            blank &= cells.isna() | (cells.dtype == "str" and cells.str.strip() == "")
    if blank.all() and not isinstance(source, pd.DataFrame):
        report.notice(table.name, "it holds no rows", "Check that it was saved whole.")
    return table.keep(~blank) if blank.any() else table


def _from_file(kind: str, path: Path, options: Options, report: Report) -> Table:
    limits.check_size(path.name, path.stat().st_size, limits.FILE_BYTES, "bytes")
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix == ".omx":
        return omx.read_omx(path, options, report)
    if suffix in GIS_SUFFIXES:
        return _from_frame(path.name, frames.read_layer(kind, path), 1, report)
    if suffix == ".parquet":
        return _from_frame(path.name, frames.read_parquet(kind, path), 1, report)
    text = read_text(path, options.encoding, report)
    if (lines := text.count("\n")) > limits.ROWS[kind] + HEADER_WITHIN_LINES:
        limits.check_size(path.name, lines, limits.ROWS[kind], "rows")
    if suffix == ".tntp":
        return tntp.read_tntp(kind, text, path.name, report)
    known = {*LAYOUTS[kind].columns, *LAYOUTS[kind].other_names, *_renames(kind, options)}
    cells, places, separator = split_cells(text, path.name, lambda header: standard_name(header) in known)
    return Table(path.name, cells, report, places, separator=separator)


def _from_frame(name: str, frame: pd.DataFrame, first_row: int, report: Report) -> Table:
    table = Table(name, pd.DataFrame(frame), report, first_row + np.arange(len(frame)), "row")
    if shapes := getattr(frame, "active_geometry_name", None):
        table.frame = table.frame.drop(columns=[shapes, "geometry"], errors="ignore")
        table.frame["geometry"] = np.asarray(frame.geometry.array)
        table.declared["crs"] = frame.crs and frame.crs.to_string()
    return table


def _renames(kind: str, options: Options) -> dict[str, str]:
    renames = (options.rename or {}).items()
    return {standard_name(old.removeprefix(f"{kind}.")): standard_name(new) for old, new in renames}


def _name_columns(table: Table, kind: str, options: Options) -> None:
    layout, renames = LAYOUTS[kind], _renames(kind, options)
    headers = [standard_name(header) for header in table.frame.columns]
    asked = options.rename or {}
    table.declared["renamed"] = [old for old in asked if standard_name(old.removeprefix(f"{kind}.")) in headers]
    names = [renames.get(name, name) for name in headers]
    for other, name in layout.other_names.items():
        if other in names and name not in names:
            names[names.index(other)] = name
    named = [bool(name) and not name.startswith("unnamed:") for name in names]
    table.frame = table.frame.set_axis(names, axis=1).loc[:, named]
    columns = table.frame.columns
    if columns.has_duplicates:
        raise refusal(table.name, f"repeated columns: {listing(columns[columns.duplicated()])}", "Keep one of each.")
    if (lacking := layout.lacking(set(columns))) and (len(columns) or len(table) or kind == "links"):
        message = f"missing columns: {'; '.join(lacking)}. It has {listing(columns, shown=20) or 'none'}"
        raise refusal(
            table.name, message, f"Add them, or map your names with rename, as in Old={lacking[0].split()[0]}."
        )
