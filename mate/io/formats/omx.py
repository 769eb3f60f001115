"""Open Matrix files to demand tables."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mate.io import limits
from mate.io.options import Options
from mate.io.report import Report, listing, refusal
from mate.io.table import Table, clean_ids

BLOCK_ROWS = 256


def read_omx(path: Path, options: Options, report: Report) -> Table:
    """The non-zero cells, summed by period. Without a lookup, zones count from 1 and are `unlabelled_zones`."""
    import h5py

    with h5py.File(path, "r") as file:
        matrices = _arrays(file.get("data"))
        lookups = _arrays(file.get("lookup"))
        chosen: dict[str, dict[str, Any]] = {}
        for period, names in options.omx_matrix or [("", "")]:
            for name in [names] if names in matrices else re.split("[+,;]", names):
                matrix = _choose(matrices, name.strip(), "omx_matrix", path.name)
                chosen.setdefault(period, {})[matrix.name.rpartition("/")[2]] = matrix
        used = {name: matrix for summed in chosen.values() for name, matrix in summed.items()}
        size = max((matrix.shape or (0,))[0] for matrix in used.values())
        if not size or any(m.shape != (size, size) or m.dtype.kind not in "fiu" for m in used.values()):
            raise refusal(path.name, "the matrix is not a square of numbers", "Give trips from zones to zones.")
        limits.check_size(path.name, size, limits.ZONES, "zones")
        labelled = bool(lookups or options.omx_lookup)
        zones = pd.Series(np.arange(1, size + 1)).astype("str")
        if labelled:
            zones = _zone_ids(_choose(lookups, options.omx_lookup or "", "omx_lookup", path.name), size, path.name)
        parts = []
        count = 0
        for period, summed in chosen.items():
            for start in range(0, size, BLOCK_ROWS):
                block = np.sum([_rows(one, start, file.attrs, path.name, report) for one in summed.values()], axis=0)
                rows, columns = np.nonzero(block)
                count += len(rows)
                limits.check_size(path.name, count, limits.PAIRS, "or more O-D pairs")
                ends = {"o_zone_id": zones.array.take(start + rows), "d_zone_id": zones.array.take(columns)}
                parts.append(pd.DataFrame(ends).assign(period=period, volume=block[rows, columns]))
    declared = {} if labelled else {"unlabelled_zones": size}
    return Table(path.name, pd.concat(parts, ignore_index=True), report, declared=declared)


def _rows(matrix: Any, start: int, defaults: Any, file: str, report: Report) -> Any:
    """A block of rows, with no trips in the cells that hold the value of the attribute NA."""
    block = matrix[start : start + BLOCK_ROWS]
    marks = np.ravel(matrix.attrs.get("NA", defaults.get("NA", [])))
    for mark in pd.to_numeric(pd.Series(marks.astype(str)), errors="coerce").dropna():
        absent = block == float(mark)  # a Python float compares at the matrix's own precision
        if mark and absent.any():
            report.notice(file, f"cells of {mark:g}, which the file marks as missing (NA), are taken as no trips")
            block[absent] = 0
    return block.astype(float)


def _arrays(group: Any) -> dict[str, Any]:
    return {name: item for name, item in group.items() if hasattr(item, "shape")} if hasattr(group, "items") else {}


def _choose(items: dict[str, Any], name: str, option: str, file: str) -> Any:
    if not name and len(items) == 1:
        return next(iter(items.values()))
    if name not in items:
        what = option.removeprefix("omx_")
        problem = f"no {what} is chosen" if not name else f"it has no {what} {name!r}"
        raise refusal(file, f"{problem}; it holds {listing(items, shown=20) or 'none'}", f"Name one with {option}.")
    return items[name]


def _zone_ids(lookup: Any, size: int, file: str) -> pd.Series:
    if lookup.shape != (size,):
        raise refusal(file, f"the lookup has shape {lookup.shape} for {size} zones", "Write one id for each row.")
    zones = clean_ids(
        pd.Series([v.decode(errors="replace") if isinstance(v, bytes) else v for v in lookup[:].tolist()])
    )
    if (bad := zones.duplicated() | zones.isna()).any():
        message = f"the lookup has blank or repeated ids: {listing(zones[bad])}"
        raise refusal(file, message, "Name the lookup of zone ids with omx_lookup.")
    return zones
