"""A folder of tables, or DataFrames, to a checked `Study`."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from mate.errors import warn
from mate.io.choices import read_paths, read_utility
from mate.io.columns import LAYOUTS
from mate.io.connectivity import check_connectivity
from mate.io.demand import PAIR, label_by_position, place_zones, read_demand, read_trips
from mate.io.network import read_network
from mate.io.observations import read_observations
from mate.io.options import OPTION_NAMES, Options
from mate.io.report import Report, listing, refusal
from mate.io.sources import TableSource, find_file, open_table
from mate.io.table import Table, clean_periods, in_natural_order
from mate.study import Study


def read_study(
    source: str | Path | None = None,
    *,
    links: TableSource = None,
    nodes: TableSource = None,
    demand: TableSource = None,
    generation: TableSource = None,
    observations: TableSource = None,
    paths: TableSource = None,
    utility: TableSource = None,
    config: TableSource | Mapping[str, Any] = None,
    **options: Any,
) -> Study:
    """Read and check a study. docs/formats.md describes the tables and the options.

    Parameters
    ----------
    source
        A folder of GMNS-style tables or TNTP files.
    links, nodes, demand, generation, observations, paths, utility, config
        A DataFrame or a file to use in place of the folder's. An empty DataFrame leaves that table out.
    **options
        `length_unit, speed_unit, time_unit, crs, period_hours, demand_period, weekdays, hours, count_minutes, rename,
        day_first, decimal, encoding, omx_matrix, omx_lookup, drop_unreachable`. Each overrides its column of `config`.

    Raises
    ------
    StudyError
        With every problem found, if any is fatal. Otherwise each notice is a `MateWarning` and is in `Study.notices`.

    Examples
    --------
    >>> links = pd.DataFrame({"link_id": [1], "from_node_id": 1, "to_node_id": 2, "free_flow_time": 3, "capacity": 900})
    >>> read_study(links=links, demand=pd.DataFrame({"o_zone_id": [1], "d_zone_id": 2, "volume": 500}))
    Study 'study': 1 links (0 counted, 0 timed), 2 zones, periods all
    """
    if unknown := [name for name in options if name not in OPTION_NAMES]:
        raise refusal("options", f"unknown options: {listing(unknown)}", f"Use {', '.join(OPTION_NAMES)}.")
    folder = None if source is None else Path(source).expanduser()
    if folder is not None and not folder.is_dir():
        raise refusal(str(folder), "there is no such folder", "Give the folder that holds link.csv or a TNTP network.")
    given = {"links": links, "nodes": nodes, "demand": demand, "generation": generation, "config": config}
    given |= {"observations": observations, "paths": paths, "utility": utility}
    report = Report()
    with report.collecting():
        study = _read(folder, given, options, report)
    report.raise_errors()
    for notice in report.problems:
        warn(str(notice))
    return replace(study, notices=tuple(report.problems))


def _read(folder: Path | None, given: dict[str, Any], keywords: dict[str, Any], report: Report) -> Study:
    unreadable: set[str] = set()

    def load(kind: str, options: Options) -> Table:
        source = given.get(kind)
        if source is None and folder is not None:
            source = find_file(folder, kind, report)
        if source is not None:
            with report.collecting():
                return open_table(kind, source, options, report)
            unreadable.add(kind)
        return Table(kind, pd.DataFrame(), report)

    def merged_options(*layers: tuple[str, Mapping[str, Any]]) -> Options:
        options = Options()
        for file, values in (*layers, ("options", keywords)):
            options = options.updated(values, file, report)
        return options

    config = load("config", replace(merged_options(), rename=None))
    settings = _read_config(config)
    options = merged_options((config.name, settings))
    tables = {kind: load(kind, options) for kind in LAYOUTS if kind != "config"}
    if "links" not in unreadable and not len(tables["links"].frame.columns):
        raise refusal(str(folder or "links"), "there is no link table", "Add link.csv or a TNTP network.")
    if unreadable & {"links", "nodes", "config"}:
        report.raise_errors()
    options = merged_options(*((table.name, table.declared) for table in tables.values()), (config.name, settings))
    renamed = {old for table in tables.values() for old in table.declared.get("renamed", ())}
    if not unreadable and (unused := [old for old in options.rename or {} if old not in renamed]):
        report.notice("rename", f"no table has the columns {listing(unused)}", "Write each as old=new.")
    name = settings.get("dataset_name") or (folder.resolve().name if folder else "study")
    return _assemble(name, tables, options, report, complete=not unreadable)


def _read_config(table: Table) -> dict[str, Any]:
    if len(table) > 1:
        table.report.error(
            table.name, f"it has {len(table)} rows", "Write the names in a header and values in one row."
        )
    if unknown := [column for column in table.frame if column not in LAYOUTS["config"].columns]:
        table.report.notice(table.name, f"unknown columns are not used: {listing(unknown)}", "Check their spelling.")
    if len(table) != 1:
        return {}
    cells = {column: table.frame[column].iloc[0] for column in table.frame if table.text(column).notna().all()}
    return {column: cell.strip() if isinstance(cell, str) else cell for column, cell in cells.items()}


def _assemble(name: str, tables: dict[str, Table], options: Options, report: Report, *, complete: bool) -> Study:
    """Checks that compare tables are skipped where an earlier error would make them mislead."""
    files = {kind: table.name for kind, table in tables.items()}
    network = read_network(tables["links"], tables["nodes"], tables["geometry"], options)
    if "unlabelled_zones" in tables["demand"].declared:
        tables["demand"] = label_by_position(tables["demand"], network)
    named = [tables[kind].ids(end) for kind in ("demand", "paths") for end in PAIR]
    network = place_zones(network, pd.concat([*named, tables["generation"].ids("zone_id")]), tables["nodes"])
    demand = read_demand(tables["demand"], network)
    generation = read_trips(tables["generation"], ["zone_id"], "trips", network)
    observations, sample_features = read_observations(tables["observations"], network, options)
    errors = report.errors
    paths = read_paths(tables["paths"], network)
    routable = complete and report.errors == errors and all((rows >= 0).all() for rows in network.ends)
    study = Study(
        name=str(name),
        links=network.links,
        nodes=network.nodes,
        demand=demand,
        generation=generation,
        observations=observations,
        paths=paths,
        utility=read_utility(tables["utility"], (*network.link_features, *sample_features)),
        periods=(),
        link_features=network.link_features,
        node_features=network.node_features,
        sample_features=sample_features,
        period_hours=options.period_hours,
        demand_period=clean_periods(pd.Series([options.demand_period])).item(),
        crs=options.crs,
        speed_unit=options.units[1],
    )
    study = _with_periods(study, files, options, report)
    if study.demand.empty and not study.generation.trips.any():
        if complete and not report.errors:
            report.notice(files["demand"], "the study has no trips", "Add demand.csv or generation.csv to fit it.")
    elif routable and network.nodes.node_id.is_unique:
        study = check_connectivity(study, files, options.drop_unreachable, report)
    return study


def _with_periods(study: Study, files: dict[str, str], options: Options, report: Report) -> Study:
    """The periods are those observed, or else those of the trips."""
    trips: dict[str, Any] = {"demand": study.demand, "generation": study.generation}
    supplied = {*study.demand.period.unique(), *study.generation.period[study.generation.trips > 0].unique()}
    periods = set(study.observations.period.unique())
    if not periods:
        periods = {p for p in supplied if p and not (options.hours and p.isdecimal() and int(p) not in options.hours)}
    periods = periods or {study.demand_period or "all"}
    if supplied and "" not in supplied and (bare := in_natural_order(periods - supplied)):
        message = f"no demand is given for period {listing(bare)}, only for {listing(in_natural_order(supplied))}"
        report.error(files["observations"], message, "Add its trips, or choose periods with the hours option.")
    for kind, table in trips.items():
        wanted = table.period.isin([*periods, ""])
        if not wanted.all():
            others = listing(in_natural_order(table.period[~wanted].unique()))
            report.notice(files[kind], f"period {others} is left out, as it is not observed or not chosen")
            trips[kind] = table[wanted].reset_index(drop=True)
    ordered = tuple(in_natural_order(periods))
    if study.demand_period and study.demand_period not in periods:
        message = f"demand_period {study.demand_period} is not among the periods {listing(ordered)}"
        report.error("options", message, "Name one of them, or leave it blank.")
    return replace(study, periods=ordered, **trips)
