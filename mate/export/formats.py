"""Writers for CSV and OMX. The same input gives the same bytes.

HDF5 writes into memory: on a full disk it may crash, or leave out a part in silence.
"""

import re
from pathlib import Path

import h5py
import numpy as np
import pandas as pd

from mate.errors import warn
from mate.io.formats.text import FORMULA
from mate.study import Study

# A sign before a plain name, as in -1576#1 or -E3, can call no function and reach no program or file.
SIGNED_NAME = re.compile(r"[+-][\w#.:-]*")


def write_csv(path: Path, table: pd.DataFrame) -> None:
    """Write UTF-8, with an apostrophe before any text that a spreadsheet could run as a formula."""
    if any(name is not None for name in table.index.names):
        table = table.reset_index()
    words = table.select_dtypes(exclude=["number", "bool", "datetime"]).astype(object)
    texts = {*table.columns, *(text for column in words for text in words[column].unique())}
    marked = {text: f"'{text}" for text in texts if _is_formula(text)}
    if marked:
        warn(
            f"{path.name}: {len(marked)} text value(s), such as {min(marked)!r}, would run as spreadsheet formulas "
            "and are written with a leading apostrophe. Rename them to have them written unchanged."
        )
        table = table.copy()
        table[words.columns] = words.map(lambda text: marked.get(text, text))
        table = table.rename(columns=marked)
    # With CRLF endings, as RFC 4180 has them, text that holds either character is quoted.
    table.to_csv(path, index=False, float_format="%.10g", lineterminator="\r\n")


def _is_formula(text: object) -> bool:
    return isinstance(text, str) and bool(FORMULA.match(text)) and not SIGNED_NAME.fullmatch(text)


def write_omx(path: Path, study: Study, demand: pd.DataFrame) -> None:
    """Write a matrix named after each period, with the lookup `zone_id`."""
    zones = study.zones
    # Modelling packages expect integer lookups, but 007 must stay 007.
    if all(re.fullmatch(r"0|[1-9][0-9]{0,8}", zone) for zone in zones):
        zones = pd.Index(sorted(zones, key=int))
        lookup = np.array([int(zone) for zone in zones], dtype=np.int32)
    else:
        lookup = np.array([zone.encode() for zone in zones])
    with h5py.File(path, "w", driver="core", backing_store=False) as file:
        file.attrs["OMX_VERSION"] = np.bytes_("0.2")
        file.attrs["SHAPE"] = np.array([len(zones), len(zones)], dtype=np.int32)
        file.create_group("lookup").create_dataset("zone_id", data=lookup, track_times=False)
        matrices = file.create_group("data")
        for period in study.periods:
            trips = demand[demand.period == period]
            volumes = np.zeros((len(zones), len(zones)))
            cells = zones.get_indexer(trips.o_zone_id), zones.get_indexer(trips.d_zone_id)
            np.add.at(volumes, cells, trips.volume.to_numpy())
            name = re.sub(r"[/%]|^\.$", lambda found: f"%{ord(found[0]):X}", period)
            matrix = matrices.create_dataset(name, data=volumes, compression=1, shuffle=True, track_times=False)
            matrix.attrs["period"] = np.bytes_(period.encode())
            matrix.attrs["units"] = np.bytes_(study.flow_unit)
        file.flush()
        path.write_bytes(file.id.get_file_image())
