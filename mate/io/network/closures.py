"""Guesses that close or turn roads, weighed against the trips, paths and counts that need those roads."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from mate.errors import Problem
from mate.io.network import access
from mate.io.network.connectivity import check_connectivity
from mate.io.network.directions import ENDS
from mate.io.network.road_network import read_graph
from mate.io.options import Options
from mate.io.placing.sites import named_links
from mate.io.report import Report
from mate.io.table import Table
from mate.io.trips.choices import read_paths
from mate.io.trips.demand import read_zones_and_trips
from mate.study import Study, empty_table
from mate.study.junctions import split_junctions

STEERING = "direction_code oneway two_way allowed_uses open_flag closed_flag free_flow_time centroid_flag node_type"
FOOTWAYS = ("links", "facility_type")  # the guess that a type such as `footway` closes a link
INSIST = "Set infer to true to have this as an error."

Guess = tuple[str, str]  # a table and its column


class Fit(NamedTuple):
    """How the trips, paths and counts fare on one version of the roads."""

    errors: set[Problem]
    served: int  # rows of trips that have a path, and of counts that have a link


def weigh_closures(tables: dict[str, Table], options: Options) -> tuple[dict[str, Table], set[str]]:
    """The tables without the guessed columns that the study contradicts, and the signs that do close a link."""
    closing = access.SIGNS if options.infers else set()
    links = tables["links"]
    if not options.infers or ENDS[0] not in links:
        return tables, closing
    for kind, column in _contradicted(tables, options) if links.gives_way else ():
        table = tables[kind]
        name = column.rpartition("@")[2] if column[-3:-2] != "@" else column
        message = f"by {name}, the study's own trips, paths or counts would have no link or an ambiguous one"
        table.report.notice(table.name, f"{message}, so it closes and turns no link", INSIST)
        if (kind, column) == FOOTWAYS:
            closing = closing - {column}
        else:
            tables = tables | {kind: table.ignoring(column, "the trips, paths or counts contradict it")}
    if any(links.text(column).str.fullmatch(access.ZERO).any() for column in ("lanes", *links.tagged("lanes"))):
        opened = closing - {"lanes"}
        if_open, if_closed = (_fit(tables, version, options) for version in (opened, closing))
        if (len(if_open.errors), -if_open.served) < (len(if_closed.errors), -if_closed.served):
            message = "trips, paths or counts need links with 0 lanes, so 0 is taken as unknown and not as closed"
            links.report.notice(links.name, message, "Give the open links their lanes.")
            closing = opened
    return tables, closing


def _contradicted(tables: Mapping[str, Table], options: Options) -> list[Guess]:
    """The guesses that bring errors which the study does not have without them."""
    guesses = [
        (kind, column)
        for kind in ("links", "nodes")
        for column in sorted(tables[kind].optional)
        if column.partition("@")[0] in STEERING.split() or column.endswith("@ba")
        if not any(entry.line for entry in tables[kind].planned(column))
    ]
    if access.is_no_road(tables["links"]).any():
        guesses.append(FOOTWAYS)

    def errors_without(omitted: Collection[Guess]) -> set[Problem]:
        columns = [guess for guess in omitted if guess != FOOTWAYS]
        kept = {kind: table.without(*(name for own, name in columns if own == kind)) for kind, table in tables.items()}
        return _fit(kept, () if FOOTWAYS in omitted else ["facility_type"], options).errors

    if not guesses or not (errors := errors_without([])) or not (own_errors := errors_without(guesses)) < errors:
        return []
    omitted = guesses
    for guess in guesses:
        if errors_without(fewer := [other for other in omitted if other != guess]) <= own_errors:
            omitted = fewer
    return omitted


def _fit(tables: Mapping[str, Table], closing: Collection[str], options: Options) -> Fit:
    """By ids alone: no link is measured, no point matched and no count read."""
    report = Report()
    tables = {kind: replace(table.muted(), report=report) for kind, table in tables.items()}
    served = 0
    with report.collecting():
        network, demand, generation = read_zones_and_trips(tables, read_graph(tables, options, closing))
        paths = read_paths(tables["paths"], network)
        if not report.errors:
            unobserved = empty_table({"link": int, "flow": float})
            study = Study("", network.links, network.nodes, demand, generation, unobserved, paths, pd.DataFrame(), ())
            files = {kind: kind for kind in tables}
            study = check_connectivity(study, files, options.drop_unreachable, report)
            served += len(study.demand) + len(study.generation)
        counts = tables["observations"]
        measures = [counts.text(name).str.contains("[1-9]") for name in ("flow", "travel_time", "speed")]
        served += int(np.count_nonzero(np.any(measures, axis=0) & (named_links(counts, network) >= 0)))
    return Fit({problem for problem in report.problems if problem.fatal}, served)


def without_stranding_bans(study: Study, files: Mapping[str, str], options: Options, report: Report) -> Study:
    """A movement.csv may have been written for another tool, and list only some of the turns."""

    def strands(version: Study) -> bool:
        check_connectivity(split_junctions(version), files, options.drop_unreachable, trial := Report())
        return trial.errors > 0

    unbanned = replace(study, bans=study.bans[:0])
    if study.bans.empty or report.errors or not strands(study) or strands(unbanned):
        return study
    report.notice(files["movement"], "its bans would leave trips with no path, so none is applied", INSIST)
    return unbanned
