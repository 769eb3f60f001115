"""Formats that a library reads whole into a DataFrame: Parquet, and GIS layers."""

from pathlib import Path

import pandas as pd
from pyarrow import parquet

from mate.errors import StudyError
from mate.io import limits
from mate.io.columns import LAYOUTS
from mate.io.report import listing, refusal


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


def read_layer(kind: str, path: Path) -> pd.DataFrame:
    import pyogrio

    try:
        layers = [name for name, _ in pyogrio.list_layers(path)]
        stems = LAYOUTS[kind].file_stems.split()
        chosen = layers if len(layers) == 1 else [name for name in layers if name.lower() in stems]
        if not chosen:
            raise refusal(path.name, f"it has the layers {listing(layers)}", f"Name one of them {stems[0]!r}.")
        about = pyogrio.read_info(path, layer=chosen[0])
        limits.check_size(path.name, about["features"], limits.ROWS[kind], "rows")
        # A GeoPackage may keep the id as its primary key, which is not among the fields.
        key = about["fid_column"] if about["fid_column"] not in about["fields"] else ""
        frame = pyogrio.read_dataframe(path, layer=chosen[0], fid_as_index=bool(key))
        return frame.rename_axis(key or None).reset_index(drop=not key)
    except StudyError:
        raise
    except (RuntimeError, ValueError) as error:
        raise OSError(str(error)) from None
