"""Guesses that close or turn roads, weighed by ids alone against the trips, paths and counts that need those roads."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from mate.io.network import access
from mate.io.network.connectivity import check_connectivity, search
from mate.io.network.directions import ENDS, end_keys
from mate.io.network.road_network import Closing, open_links, read_nodes
from mate.io.options import Options
from mate.io.report import Report
from mate.io.table import Table, positions
from mate.io.trips.demand import PAIR, loading_zones, named_zones
from mate.io.vocabulary import WORDS, each, names_only
from mate.study import Study
from mate.study.junctions import split_junctions

STEERING = "direction_code oneway two_way allowed_uses open_flag closed_flag free_flow_time centroid_flag node_type"
FOOTWAYS = ("links", "facility_type")  # the guess that a type such as `footway` closes a link
INSIST = "Set infer to true to have this as an error."

Guess = tuple[str, str]  # a table and its column


class Losses(NamedTuple):
    stranded: int  # O-D pairs, and zones that generate trips
    broken: int  # steps of paths, and counts, whose link is missing or ambiguous
    closed: int  # counts on links that are closed


def weigh_closures(tables: dict[str, Table], options: Options) -> tuple[dict[str, Table], Closing]:
    """The tables without the guessed columns that the study contradicts, and the signs that do close a link."""
    closing = Closing(by_type=options.infers, without_lanes=options.infers)
    links = tables["links"]
    if not options.infers or ENDS[0] not in links:
        return tables, closing
    for guess in _contradicted(tables, _guesses(tables), options):
        kind, column = guess
        table = tables[kind]
        name = column.rpartition("@")[2] if column[-3:-2] != "@" else column
        message = f"by {name}, the study's own trips, paths or counts would have no link or an ambiguous one"
        table.report.notice(table.name, f"{message}, so it closes and turns no link", INSIST)
        if guess == FOOTWAYS:
            closing = closing._replace(by_type=False)
        else:
            tables = tables | {kind: table.ignoring(column, "the trips, paths or counts contradict it")}
    lanes = [links.text(column) for column in links.frame if column.partition("@")[0] == "lanes"]
    if any(cells.str.fullmatch(access.ZERO).any() for cells in lanes) and _may_close_for_lanes(tables, closing):
        opened = closing._replace(without_lanes=False)
        if sum(_losses(tables, opened, options)) < sum(_losses(tables, closing, options)):
            message = "trips, paths or counts need links with 0 lanes, so 0 is taken as unknown and not as closed"
            links.report.notice(links.name, message, "Give the open links their lanes.")
            closing = opened
    return tables, closing


def _may_close_for_lanes(tables: Mapping[str, Table], closing: Closing) -> bool:
    directed, *_ = open_links(tables["links"].muted(), tables["use_group"], closing._replace(without_lanes=False))
    return bool(access.without_lanes(directed).any())


def _guesses(tables: Mapping[str, Table]) -> list[Guess]:
    """Those that steer traffic, and that the tables can do without."""
    guesses = [
        (kind, column)
        for kind in ("links", "nodes")
        for column in sorted(tables[kind].optional)
        if column.partition("@")[0] in STEERING.split() or column.endswith("@ba")
        if not any(entry.line for entry in tables[kind].planned(column))
    ]
    has_footways = each(tables["links"].text("facility_type"), lambda text: names_only(text, WORDS["no_road"])).any()
    return [*guesses, *[FOOTWAYS] * bool(has_footways)] if tables["links"].gives_way else []


def _contradicted(tables: Mapping[str, Table], guesses: list[Guess], options: Options) -> list[Guess]:
    """Those that would stop a study which is sound without them."""

    def stops(omitted: Collection[Guess]) -> bool:
        columns = [guess for guess in omitted if guess != FOOTWAYS]
        kept = {kind: table.without(*(name for own, name in columns if own == kind)) for kind, table in tables.items()}
        losses = _losses(kept, Closing(by_type=FOOTWAYS not in omitted, without_lanes=False), options)
        return losses.broken > 0 or (losses.stranded > 0 and not options.drop_unreachable)

    if not guesses or not stops([]) or stops(guesses):
        return []
    omitted = guesses
    for guess in guesses:
        if not stops(fewer := [other for other in omitted if other != guess]):
            omitted = fewer
    return omitted


def _losses(tables: Mapping[str, Table], closing: Closing, options: Options) -> Losses:
    tables = {kind: table.muted() for kind, table in tables.items()}
    table, _, closed = open_links(tables["links"], tables["use_group"], closing)
    links = pd.DataFrame({column: table.ids(column) for column in ("link_id", *ENDS)})
    pairs = end_keys(links)[0]
    counts = tables["observations"]
    paths = tables["paths"]
    ids = counts.ids("link_id", required=False)
    ends = counts.ids(ENDS[0], required=False) + "\n" + counts.ids(ENDS[1], required=False)
    is_closed = (ids.isin(closed.link_id) & ~ids.isin(links.link_id)) | ends.isin(pd.concat(end_keys(closed)))
    is_closed &= ~ends.isin(pairs)
    is_measured = np.any([counts.text(name).str.contains("[1-9]") for name in ("flow", "travel_time", "speed")], axis=0)
    is_ambiguous = ids.isin(links.link_id[links.link_id.duplicated()]) & ends.isna() & ("direction_code" not in counts)
    is_astray = ends.notna() & ~ends.isin(pairs) & ~is_closed & (ENDS[0] not in counts.optional)
    steps = paths.text("link_sequence").str.split(";").explode().dropna().astype("str").str.strip()
    steps = pd.concat([steps, counts.ids("ib_link_id", required=False), counts.ids("ob_link_id", required=False)])
    stops = paths.text("node_sequence").str.split(";").explode().dropna().astype("str").str.strip()
    hops = (stops + "\n" + stops.groupby(level=0).shift(-1)).dropna()
    broken = steps.isin(closed.link_id).sum() + (~hops.isin(pairs) & ~hops.str.endswith("\n")).sum()
    broken += is_ambiguous.sum() + is_astray.sum() + links.empty
    return Losses(_stranded(tables, links, options), broken, (is_closed & is_measured).sum())


def _stranded(tables: Mapping[str, Table], links: pd.DataFrame, options: Options) -> int:
    demand = tables["demand"]
    generation = tables["generation"]
    node_table = tables["nodes"]
    if not len(node_table):
        every_end = pd.concat([tables["links"].ids(end) for end in ENDS]).drop_duplicates()
        node_table = Table("", pd.DataFrame({"node_id": every_end.array}))
    nodes = read_nodes(node_table, options)[0]
    nodes["zone_id"] = loading_zones(nodes, named_zones(tables), node_table)
    zones = pd.Index(nodes.zone_id.dropna().unique())
    ends = np.array([positions(links[end], nodes.node_id) for end in ENDS])
    origin, destination = (positions(demand.ids(end), zones)[demand.numbers("volume") > 0] for end in PAIR)
    is_trip = (origin >= 0) & (destination >= 0) & (origin != destination)
    producer = positions(generation.ids("zone_id"), zones)[generation.numbers("trips") > 0]
    origins = np.union1d(origin[is_trip], producer[producer >= 0])
    if not len(origins):
        return 0
    joined, _ = search(nodes, list(ends[:, (ends >= 0).all(axis=0)]), zones, origins, origins)
    return (~joined[origin[is_trip], destination[is_trip]]).sum() + (~joined[producer].any(axis=1)).sum()


def without_stranding_bans(study: Study, files: Mapping[str, str], options: Options, report: Report) -> Study:
    """A movement.csv may have been written for another tool, and list only some of the turns."""

    def strands(version: Study) -> bool:
        check_connectivity(split_junctions(version), files, options.drop_unreachable, trial := Report())
        return trial.errors > 0

    unbanned = replace(study, bans=study.bans[:0])
    has_trips = len(study.demand) or study.generation.trips.any()
    if study.bans.empty or not has_trips or report.errors or not strands(study) or strands(unbanned):
        return study
    report.notice(files["movement"], "its bans would leave trips with no path, so none is applied", INSIST)
    return unbanned
