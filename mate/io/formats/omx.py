"""Open Matrix files to demand tables."""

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
    """The non-zero cells. Without a lookup, zones are numbered from 1 and the table declares `unlabelled_zones`."""
    import h5py

    with h5py.File(path, "r") as file:
        matrices, lookups = _arrays(file.get("data")), _arrays(file.get("lookup"))
        wanted = options.omx_matrix or {"": ""}
        chosen = {period: _choose(matrices, name, "omx_matrix", path.name) for period, name in wanted.items()}
        size = max((matrix.shape or (0,))[0] for matrix in chosen.values())
        if not size or any(m.shape != (size, size) or m.dtype.kind not in "fiu" for m in chosen.values()):
            raise refusal(path.name, "the matrix is not a square of numbers", "Give trips from zones to zones.")
        limits.check_size(path.name, size, limits.ZONES, "zones")
        labelled = bool(lookups or options.omx_lookup)
        zones = pd.Series(np.arange(1, size + 1)).astype("str")
        if labelled:
            zones = _zone_ids(_choose(lookups, options.omx_lookup or "", "omx_lookup", path.name), size, path.name)
        parts, count = [], 0
        for period, matrix in chosen.items():
            for start in range(0, size, BLOCK_ROWS):
                block = matrix[start : start + BLOCK_ROWS]
                rows, columns = np.nonzero(block)
                count += len(rows)
                limits.check_size(path.name, count, limits.PAIRS, "or more O-D pairs")
                ends = {"o_zone_id": zones.array.take(start + rows), "d_zone_id": zones.array.take(columns)}
                parts.append(pd.DataFrame(ends).assign(period=period, volume=block[rows, columns].astype(float)))
    declared = {} if labelled else {"unlabelled_zones": size}
    return Table(path.name, pd.concat(parts, ignore_index=True), report, declared=declared)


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
