"""A folder of results, written whole or not at all."""

from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from mate.analysis.annual import annual_table
from mate.errors import MateError
from mate.export.formats import write_csv, write_omx
from mate.export.geopackage import write_geopackage
from mate.export.units import units_table
from mate.export.webmap import write_day_map, write_difference_map, write_estimate_map, write_selection_map
from mate.io.atomic import OutputFolder
from mate.io.formats.osm import is_street_map
from mate.io.plan.inventory import table_files
from mate.study import LINK_KEYS, Study
from mate.study.geometry import link_lines

RECORD, CREDIT = ".mate-results", "credit.txt"
# By kind of results: the files that are always written, and those that need coordinates.
FILES = {
    "estimates": (["estimates.csv", "demand.csv", "demand.omx", "units.csv"], ["estimates.gpkg", "map.html"]),
    "scenario": (["differences.csv", "totals.csv", "stranded.csv", "streets.csv", "units.csv"], ["map.html"]),
    "selection": (["pairs.csv", "flows.csv", "units.csv"], ["map.html"]),
    "day": (["estimates.csv", "differences.csv", "units.csv"], ["map.html"]),
    "comparison": (["comparison.csv"], []),
    "sites": (["sites.csv", "units.csv"], []),
}


def check_destination(
    out: str | Path, kind: str = "estimates", study: Study | None = None, extras: Iterable[str] = ()
) -> OutputFolder:
    """Raise a `MateError` unless `out` can take a study's results of this kind, and `extras`. Creates nothing."""
    folder, (always, placed) = OutputFolder(Path(out), kind, RECORD), FILES[kind]
    folder.check([])
    inside = sorted(folder.path.iterdir()) if folder.path.is_dir() else []
    if inside and (link_tables := [*table_files(folder.path, "links"), *filter(is_street_map, inside)]):
        raise MateError(
            f"{out} holds a study ({link_tables[0].name}), whose demand.csv results would overwrite. "
            f"Choose another folder, such as {folder.path / 'results'}."
        )
    has_lines = isinstance(study, Study) and link_lines(study) is not None
    described = [f"{name}.csv" for name in study_tables(study)] if study and kind == "estimates" else []
    folder.check(
        [*always, *extras, *described, *(placed if has_lines else []), *[CREDIT] * bool(study and study.credit)]
    )
    return folder


def write_results(
    out: str | Path,
    study: Study,
    estimates: pd.DataFrame,
    demand: pd.DataFrame,
    *,
    tables: dict[str, pd.DataFrame] | None = None,
    files: dict[str, Callable[[Path], object]] | None = None,
    streets: pd.DataFrame | None = None,
) -> None:
    """Write the files of docs/outputs.md, each of `tables` as NAME.csv, and each of `files` through its callback."""
    _check_rows(study, estimates)
    zones = pd.concat([demand.o_zone_id, demand.d_zone_id])
    if not (zones.isin(study.zones).all() and demand.period.isin(study.periods).all()):
        raise MateError("The demand table has zones or periods that the study lacks. Pass the fit's own study.")
    with check_destination(out, "estimates").staged(remove_earlier=True) as folder:
        _write_tables(
            folder, study, {"estimates": estimates, "demand": demand, **study_tables(study), **(tables or {})}
        )
        write_omx(folder / "demand.omx", study, demand)
        if (lines := link_lines(study)) is not None:
            write_geopackage(folder / "estimates.gpkg", study, estimates, lines, streets)
            write_estimate_map(folder / "map.html", study, estimates, lines, streets, (tables or {}).get("audit"))
        for name, write in (files or {}).items():
            write(folder / name)


def write_differences(
    out: str | Path,
    study: Study,
    differences: pd.DataFrame,
    totals: pd.DataFrame,
    stranded: pd.DataFrame,
    streets: pd.DataFrame,
    banned: pd.DataFrame | None = None,
) -> None:
    """Write a scenario's tables, units.csv and, with coordinates, map.html, which also names the `banned` turns."""
    _check_rows(study, differences)
    with check_destination(out, "scenario").staged(remove_earlier=True) as folder:
        tables = {"differences": differences, "totals": totals, "stranded": stranded, "streets": streets}
        _write_tables(folder, study, tables)
        if (lines := link_lines(study)) is not None:
            write_difference_map(folder / "map.html", study, differences, lines, totals, stranded, banned)


def write_comparison(out: str | Path, study: Study, comparison: pd.DataFrame) -> None:
    with check_destination(out, "comparison").staged(remove_earlier=True) as folder:
        write_credit(folder, study)
        write_csv(folder / "comparison.csv", comparison)


def write_selection(
    out: str | Path, study: Study, pairs: pd.DataFrame, flows: pd.DataFrame, **tables: pd.DataFrame
) -> None:
    """Write pairs.csv, flows.csv, any other `tables`, units.csv and, with coordinates, map.html."""
    _check_rows(study, flows)
    with check_destination(out, "selection").staged(remove_earlier=True) as folder:
        _write_tables(folder, study, {"pairs": pairs, "flows": flows, **tables})
        if (lines := link_lines(study)) is not None:
            write_selection_map(folder / "map.html", study, flows, lines)


def write_day(out: str | Path, study: Study, date: str, estimates: pd.DataFrame, differences: pd.DataFrame) -> None:
    """Write a date's estimates.csv, differences.csv, units.csv and, with coordinates, map.html."""
    _check_rows(study, estimates)
    _check_rows(study, differences)
    with check_destination(out, "day", study).staged(remove_earlier=True) as folder:
        _write_tables(folder, study, {"estimates": estimates, "differences": differences}, date)
        if (lines := link_lines(study)) is not None:
            write_day_map(folder / "map.html", study, date, differences, lines)


def write_sites(out: str | Path, study: Study, sites: pd.DataFrame) -> None:
    with check_destination(out, "sites").staged(remove_earlier=True) as folder:
        _write_tables(folder, study, {"sites": sites})


def study_tables(study: Study) -> dict[str, pd.DataFrame]:
    """What MaTE decided in reading the study: where its count points lie and its trips load, and its calendar."""
    tables = {name: getattr(study, name) for name in ("matches", "faults", "events", "factors")}
    tables = {name: table for name, table in tables.items() if len(table)}
    if study.spans:
        tables["profile"] = pd.DataFrame({"share": study.hourly_shares}).reset_index(names="hour")
    if study.annual:
        tables["annual"] = annual_table(study)
    if study.guessed_trips:
        tables["zones"] = study.nodes.dropna(subset="zone_id")[["zone_id", "node_id", "x_coord", "y_coord"]]
    return tables


def write_credit(folder: Path, study: Study) -> None:
    if study.credit:
        (folder / CREDIT).write_bytes(f"{study.credit}.\n".encode())


def _write_tables(folder: Path, study: Study, tables: dict[str, pd.DataFrame], date: str = "") -> None:
    write_credit(folder, study)
    for name, table in {**tables, "units": units_table(study, tables, date)}.items():
        write_csv(folder / f"{name}.csv", table)


def _check_rows(study: Study, table: pd.DataFrame) -> None:
    """Rows meet their lines by position, so another order would put values on the wrong roads."""
    links = np.tile(study.links[LINK_KEYS].to_numpy(), (len(study.periods), 1))
    periods = np.repeat(study.periods, len(study.links))
    if not (np.array_equal(table[LINK_KEYS].to_numpy(), links) and np.array_equal(table.period.to_numpy(), periods)):
        raise MateError("Results need a row for each period and link, in the study's order. Pass the table unsorted.")
