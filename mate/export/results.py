"""A folder of results, written whole or not at all."""

import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

from mate.errors import MateError
from mate.export.formats import write_csv, write_geopackage, write_omx
from mate.export.units import units_table
from mate.export.webmap import write_difference_map, write_estimate_map
from mate.io.atomic import replacing_files
from mate.io.sources import table_files
from mate.study import LINK_KEYS, Study
from mate.study.geometry import link_lines

# The kind of results, then the files written, a line each: a later run removes these files and no others.
RECORD = ".mate-results"


def check_destination(out: str | Path, kind: str = "estimates") -> None:
    """Raise a `MateError` unless `out` can take results of this kind, "estimates" or "scenario". Creates nothing."""
    out = Path(out)
    try:
        nearest = next(path for path in (out, *out.absolute().parents) if os.path.lexists(path))
        tempfile.TemporaryFile(dir=nearest).close()
        link_tables = table_files(out, "links") if nearest == out else []
        earlier_kind = _read_record(out)[:1]
    except OSError as error:
        raise MateError(f"Cannot write in {out}: {error.strerror}. Choose a writable folder for results.") from error
    if link_tables:
        raise MateError(
            f"{out} holds a study ({link_tables[0].name}), whose demand.csv results would overwrite. "
            f"Choose another folder, such as {out / 'results'}."
        )
    if earlier_kind not in ([], [kind]):
        raise MateError(
            f"{out} holds results of another kind ({earlier_kind[0]}), which would be lost. "
            f"Choose another folder, such as {out / kind}."
        )


def write_results(
    out: str | Path,
    study: Study,
    estimates: pd.DataFrame,
    demand: pd.DataFrame,
    *,
    tables: dict[str, pd.DataFrame] | None = None,
    files: dict[str, Callable[[Path], object]] | None = None,
) -> None:
    """Write the files of docs/outputs.md, each of `tables` as NAME.csv, and each of `files` through its callback."""
    _check_rows(study, estimates)
    zones = pd.concat([demand.o_zone_id, demand.d_zone_id])
    if not (zones.isin(study.zones).all() and demand.period.isin(study.periods).all()):
        raise MateError("The demand table has zones or periods that the study lacks. Pass the fit's own study.")
    with _staged(Path(out), "estimates") as folder:
        _write_tables(folder, study, {"estimates": estimates, "demand": demand, **(tables or {})})
        write_omx(folder / "demand.omx", study, demand)
        if (lines := link_lines(study)) is not None:
            write_geopackage(folder / "estimates.gpkg", study, estimates, lines)
            write_estimate_map(folder / "map.html", study, estimates, lines)
        for name, write in (files or {}).items():
            write(folder / name)


def write_differences(
    out: str | Path, study: Study, differences: pd.DataFrame, totals: pd.DataFrame, stranded: pd.DataFrame
) -> None:
    """Write a scenario's differences.csv, totals.csv, stranded.csv, units.csv and, with coordinates, map.html."""
    _check_rows(study, differences)
    with _staged(Path(out), "scenario") as folder:
        _write_tables(folder, study, {"differences": differences, "totals": totals, "stranded": stranded})
        if (lines := link_lines(study)) is not None:
            write_difference_map(folder / "map.html", study, differences, lines)


@contextmanager
def _staged(out: Path, kind: str) -> Iterator[Path]:
    check_destination(out, kind)
    earlier = _read_record(out)[1:]
    try:
        with replacing_files(out, obsolete=[path.name for path in out.glob("*") if path.name in earlier]) as folder:
            yield folder
            (folder / RECORD).write_text("\n".join([kind, *sorted(os.listdir(folder)), ""]), encoding="utf-8")
    except OSError as error:
        raise MateError(
            f"Could not write results in {out}: {error}. Check the free space, close any program that has them open "
            "and run again."
        ) from error


def _read_record(out: Path) -> list[str]:
    return (out / RECORD).read_text(encoding="utf-8", errors="replace").splitlines() if (out / RECORD).is_file() else []


def _write_tables(folder: Path, study: Study, tables: dict[str, pd.DataFrame]) -> None:
    for name, table in {**tables, "units": units_table(study, tables)}.items():
        write_csv(folder / f"{name}.csv", table)


def _check_rows(study: Study, table: pd.DataFrame) -> None:
    """Rows meet their lines by position, so another order would put values on the wrong roads."""
    links = np.tile(study.links[LINK_KEYS].to_numpy(), (len(study.periods), 1))
    periods = np.repeat(study.periods, len(study.links))
    if not (np.array_equal(table[LINK_KEYS].to_numpy(), links) and np.array_equal(table.period.to_numpy(), periods)):
        raise MateError("Results need a row for each period and link, in the study's order. Pass the table unsorted.")
