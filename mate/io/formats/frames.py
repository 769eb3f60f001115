"""Formats that a library reads whole into a DataFrame: Parquet, and GIS layers."""

import warnings
from pathlib import Path

import pandas as pd
from pyarrow import parquet

from mate.io import limits
from mate.io.report import Report

STYLE_LAYERS = ("layer_styles", "qgis_projects")  # what QGIS saves beside the data
CODE_PAGES = (".cpg", ".CPG")


def read_parquet(kind: str, path: Path) -> pd.DataFrame:
    about = parquet.read_metadata(path)
    limits.check_size(path.name, about.num_rows, limits.ROWS[kind], "rows")
    unpacked = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
    limits.check_size(path.name, max(unpacked, 8 * about.num_rows * about.num_columns), limits.FILE_BYTES, "bytes")
    if b"geo" in (about.metadata or {}):
        import geopandas

        frame = geopandas.read_parquet(path)
    else:
        frame = pd.read_parquet(path)
    return frame.reset_index(drop=not any(frame.index.names), allow_duplicates=True)


def layers_of(path: Path) -> list[str]:
    import pyogrio

    return [name for name, _ in pyogrio.list_layers(path) if name not in STYLE_LAYERS]


def read_layer(kind: str, path: Path, layer: str, encoding: str | None, report: Report) -> pd.DataFrame:
    import pyogrio

    # Of the GIS formats, only a shapefile's table may leave its code page unsaid.
    unsaid = path.suffix.lower() in (".shp", ".dbf") and not any(path.with_suffix(end).exists() for end in CODE_PAGES)
    encoding = encoding if unsaid else None
    about = pyogrio.read_info(path, layer=layer, encoding=encoding)
    limits.check_size(path.name, about["features"], limits.ROWS[kind], "rows")
    # A GeoPackage may keep the id as its primary key, which is not among the fields.
    key = about["fid_column"] if about["fid_column"] not in about["fields"] else ""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Could not parse column")  # OSMnx's lists, which are wanted as text
        frame = pyogrio.read_dataframe(path, layer=layer, fid_as_index=bool(key), encoding=encoding)
    texts = (cells for _, cells in frame.select_dtypes("str").items())
    if unsaid and not encoding and not all(cells.dropna().str.isascii().all() for cells in texts):
        remedy = "If its names look wrong, give its code page with the encoding option."
        report.notice(path.name, "it has no .cpg file, so its code page is assumed", remedy)
    return frame.rename_axis(key or None).reset_index(drop=not key)
