"""Turns from one link to the next: those that are banned, and those that are counted."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from mate.io.network.access import allows_cars
from mate.io.network.road_network import RoadNetwork
from mate.io.report import Report, listing
from mate.io.table import Table, positions
from mate.io.vocabulary import each, truth
from mate.study import BANS, Study, empty_table

RESTRICTIONS = "restrictions"  # the table of a street map's own bans
TURN_IDS = ["ib_link_id", "ob_link_id"]
TURN_NODES = ["from_node_id", "via_node_id", "to_node_id"]


def find_turns(table: Table, network: RoadNetwork) -> np.ndarray:
    """[row, 2]: the links before and after each row's turn, or -1 unless both are known and meet."""
    tail, head = network.ends
    if not all(column in table for column in TURN_IDS):
        start, via, end = (network.node_rows(table.ids(column, required=False)) for column in TURN_NODES)
        turns = np.column_stack([network.links_between(start, via)[0], network.links_between(via, end)[0]])
        return np.where((turns >= 0).all(axis=1, keepdims=True), turns, -1)
    before, after = (positions(table.ids(column, required=False), network.links.link_id) for column in TURN_IDS)
    junction = network.node_rows(table.ids("via_node_id", required=False))
    turns = np.full((len(table), 2), -1)
    unclear = np.zeros(len(table), bool)
    for way_in in (before, np.where(before < 0, -1, network.twins[before])):  # an id may stand for both directions
        for way_out in (after, np.where(after < 0, -1, network.twins[after])):
            meet = (way_in >= 0) & (way_out >= 0) & (head[way_in] == tail[way_out])
            meet &= (junction < 0) | (head[way_in] == junction)
            unclear |= meet & (turns[:, 0] >= 0)
            turns[meet] = np.column_stack([way_in, way_out])[meet]
    return np.where(unclear[:, None], -1, turns)


def with_movement_links(table: Table, movements: Table) -> Table:
    """Rows that name a `mvmt_id` take its links."""
    if "mvmt_id" not in table or all(column in table for column in TURN_IDS):
        return table
    ids = table.ids("mvmt_id", required=False)
    rows = positions(ids, movements.ids("mvmt_id", required=False))
    table.flag(ids.notna() & (rows < 0), "mvmt_id is not in movement.csv", "Correct it, or add that file.", "mvmt_id")
    columns = (*TURN_IDS, "via_node_id")
    return table.assign(**{c: movements.ids(c, required=False).reindex(rows).reset_index(drop=True) for c in columns})


def read_bans(tables: Mapping[str, Table], network: RoadNetwork) -> pd.DataFrame:
    found = [_bans(tables[kind], tables["use_group"], network) for kind in ("movement", RESTRICTIONS) if kind in tables]
    return pd.concat(found).drop_duplicates().sort_values(list(BANS), ignore_index=True)


def _bans(table: Table, use_groups: Table, network: RoadNetwork) -> pd.DataFrame:
    """The turns that a table of movements marks as banned, closes to cars, or omits from an approach that it lists."""
    if not len(table):
        return empty_table(BANS)
    turns = pd.DataFrame(find_turns(table, network), columns=list(BANS))
    known = (turns.from_link >= 0).to_numpy()
    on_closed = np.any([table.ids(c, required=False).isin(network.closed.link_id) for c in TURN_IDS], axis=0)
    message = "movements between links that are unknown or do not meet are left out"
    table.flag(~known & ~on_closed, message, "Correct their ids.", TURN_IDS, fatal=False)
    is_open = allows_cars(table.text("allowed_uses"), use_groups, blank_is_open=True)
    is_open &= each(table.text("banned"), truth, 0) != 1
    allowed = turns[known & is_open]
    bans = turns[known & ~is_open]
    if "banned" not in table:
        (tail, head) = network.ends
        roads = np.flatnonzero(~network.links.connector)
        approaches = np.intersect1d(allowed.from_link, roads)
        possible = pd.DataFrame({"from_link": approaches, "at": head[approaches]})
        bans = pd.concat([bans, possible.merge(pd.DataFrame({"to_link": roads, "at": tail[roads]}))[list(BANS)]])
    # Lane by lane, one turn may have a row for buses and another for cars.
    bans = bans[~pd.MultiIndex.from_frame(bans).isin([*allowed.itertuples(index=False)])].drop_duplicates()
    named = (f"{network.links.link_id[before]} to {network.links.link_id[after]}" for before, after in bans.to_numpy())
    why = "" if "banned" in table else ", as closed to cars or missing among an approach's movements"
    table.report.notice(table.name, f"banned turns{why}: {listing(named) or 'none'}")
    if "penalty" in table and table.as_written("penalty", "time").any():
        table.report.notice(table.name, "turn penalties are not applied")
    return bans


def obeying_bans(study: Study, files: Mapping[str, str], report: Report) -> Study:
    """Without the counts of banned turns. A given path is the user's word against the ban, and is kept."""
    if not (bans := set(study.bans.itertuples(index=False, name=None))):
        return study
    totals = study.totals
    ids = study.links.link_id
    banned = totals.turn & np.array([tuple(links) in bans for links in totals.links], bool)
    if len(driven := totals.links[banned & (totals.flow > 0)]):
        turns = listing(dict.fromkeys(f"{ids[before]} to {ids[after]}" for before, after in driven))
        report.loss(files["observations"], f"counts of banned turns are left out: {turns}", "Check the bans.")
    if breaking := sum(not bans.isdisjoint(pairwise(path)) for path in study.paths.links):
        report.notice(files["paths"], f"{breaking:,} paths make a banned turn and are kept", "Remove them.")
    return replace(study, totals=totals[~banned].reset_index(drop=True))
