"""A folder of tables, or DataFrames, to a checked `Study`."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from mate.errors import needing_memory, warn
from mate.io.assembly import assemble
from mate.io.formats import osm
from mate.io.options import check_option_names
from mate.io.plan.entries import IGNORED, Plan
from mate.io.plan.inventory import Inventory
from mate.io.plan.plan_file import read_plan
from mate.io.plan.planner import read_tables
from mate.io.plan.roles import Roles
from mate.io.plan.settings import Settings
from mate.io.plan.sources import TableSource
from mate.io.report import Report, headline, listing, refusal
from mate.study import Study


def read_study(
    source: Any = None,
    *,
    links: TableSource = None,
    nodes: TableSource = None,
    demand: TableSource = None,
    generation: TableSource = None,
    observations: TableSource = None,
    paths: TableSource = None,
    utility: TableSource = None,
    config: TableSource | Mapping[str, Any] = None,
    movement: TableSource = None,
    matches: TableSource = None,
    land_use: TableSource = None,
    factors: TableSource = None,
    profile: TableSource = None,
    **options: Any,
) -> Study:
    """Read a road network, its sensors' readings and any trips, and check them.

    Each argument from `links` to `profile` is a DataFrame or a file, and replaces the folder's table of that kind. An
    empty DataFrame leaves the table out. docs/formats.md gives the columns of each.

    Parameters
    ----------
    source
        A folder of GMNS-style tables, TNTP files or a street map; or a street map alone. A `mate-plan.txt` in the
        folder is obeyed.
    links
        The roads: a link table, an OpenStreetMap file, an OSMnx graph, its GraphML file, or its table of edges.
    nodes
        The nodes, with their coordinates and zones. Without this table they come from the links.
    demand
        The trips between each pair of zones.
    generation
        The trips that leave each zone. With neither this nor `demand`, the trips are learned from the counts.
    observations
        The counts, travel times and speeds.
    paths
        The paths between zones, if MaTE is not to find its own.
    utility
        What is known of the coefficients of route choice.
    config
        Reading options, as a table of one row or a dictionary.
    movement
        The turns that are allowed or banned.
    matches
        The right links for count points that were placed wrongly.
    land_use
        Where people live and work. It is read only if there are no trips.
    factors
        An agency's factors from short counts to an annual average. They are read only with the option `annual`.
    profile
        Each hour's share of a day's traffic, by which the option `periods` splits daily counts.
    **options
        Any of the reading options, which docs/reference.md lists, such as `speed_unit="km/h"` or `weekdays="tue-thu"`.

    Returns
    -------
    Study
        Whatever was assumed or left out is in its `notices`, and is also given as a `MateWarning`.

    Raises
    ------
    MateError
        If the study cannot be used. The message lists every problem that was found.

    Examples
    --------
    >>> import pandas as pd
    >>> links = pd.DataFrame({"link_id": ["a", "b"], "from_node_id": [1, 2], "to_node_id": [2, 3]})
    >>> links = links.assign(free_flow_time=3, capacity=900)
    >>> trips = pd.DataFrame({"o_zone_id": [1], "d_zone_id": 3, "volume": 500})
    >>> mate.read_study(links=links, demand=trips)
    Study 'study': 2 links (0 counted, 0 timed), 2 zones, periods all
    """
    given = {"links": links, "nodes": nodes, "demand": demand, "generation": generation, "config": config}
    given |= {"observations": observations, "paths": paths, "utility": utility}
    given |= {"movement": movement, "matches": matches, "land_use": land_use, "factors": factors, "profile": profile}
    study = read_by_plan(source, given, options, Plan())
    for notice in study.notices:
        warn(headline(notice))
    return study


@needing_memory("read the study")
def read_by_plan(source: Any, given: dict[str, Any], keywords: dict[str, Any], plan: Plan) -> Study:
    """As `read_study`, without warnings. `plan` then says how each file and column is read, even after an error."""
    check_option_names(keywords)
    if isinstance(source, tuple) and len(source) == 2:  # the nodes and edges of osmnx.graph_to_gdfs
        source = source[1]
    if osm.is_street_map(source):
        given = given | {"links": source}
        source = None
    if not isinstance(source, str | PathLike | None):
        message = f"a {type(source).__name__} is neither a folder nor a street map"
        raise refusal("source", message, "Give a folder, or name each table, as in links=roads.")
    folder = None if source is None else Path(source).expanduser()
    if folder is not None and not folder.is_dir():
        raise refusal(str(folder), "there is no such folder", "Give the folder that holds the network.")
    given = {kind: table for kind, table in given.items() if table is not None}
    report = Report()
    with report.collecting():
        study = _read(folder, given, keywords, plan, report)
    report.raise_errors()
    return replace(study, notices=report.notices())


def _read(folder: Path | None, given: dict[str, Any], keywords: dict[str, Any], plan: Plan, report: Report) -> Study:
    settings = Settings(read_plan(folder, report), keywords, report)
    plan.options = settings.entries()
    roles = Roles(Inventory(folder, settings.files), given, settings, plan)
    read_tables(roles)
    tables = roles.tables
    if "links" not in roles.unreadable and not len(tables["links"].frame.columns):
        remedy = "Add link.csv, a TNTP network or an OpenStreetMap file."
        raise refusal(str(folder or "links"), "there is no link table", remedy)
    if roles.unreadable & {"links", "nodes", "config"}:
        report.raise_errors()
    read = [file for file in plan.files if file.role not in (IGNORED, "config")]
    unused = [old for old in settings.options.rename or {} if not any(file.renamed_by(old) for file in read)]
    if unused and not roles.unreadable:
        report.notice("rename", f"no table has the columns {listing(unused)}", "Write each as old=new.")
    name = settings.config.get("dataset_name") or (folder.resolve().name if folder else "study")
    return assemble(name, tables, settings.final_options(tables), report, complete=not roles.unreadable)
