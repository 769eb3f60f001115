"""Where each observation was made: on a directed link, across several, or on a turn."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from mate.io.network.directions import ENDS, end_keys
from mate.io.network.road_network import RoadNetwork
from mate.io.network.turns import TURN_IDS, TURN_NODES, find_turns, with_movement_links
from mate.io.options import Options
from mate.io.placing.compass_turns import find_compass_turns
from mate.io.placing.headings import compass_heading
from mate.io.placing.places import has_places
from mate.io.placing.points import PointReader
from mate.io.table import Table, positions
from mate.io.vocabulary import among, each

LEAST_COSINE = 0.3  # a road that runs nearly east tells little of which way is northbound
UNKNOWN_TURN = "a turn's links are unknown or do not meet"


class Sum(NamedTuple):
    links: tuple[int, ...]
    turn: bool = False


class Located(NamedTuple):
    site: np.ndarray  # [row]: a link; or the number of links plus a position in `sums`; or -1
    sums: list[Sum]
    sensor: pd.Series  # [row]; missing where it has no name
    matches: pd.DataFrame


def locate(table: Table, network: RoadNetwork, tables: Mapping[str, Table], options: Options) -> Located:
    table = with_movement_links(table, tables["movement"])
    on_turn, turns = _turns(table, network, options)
    at_point = np.zeros(len(table), bool)
    if has_places(table):
        ids, tails = (table.ids(column, required=False) for column in ("link_id", ENDS[0]))
        is_foreign = "credit" in network.table.declared and not ids.isin(network.links.link_id).any()
        at_point = ~on_turn & (is_foreign | (ids.isna() & tails.isna())).to_numpy()
    site = np.full(len(table), -1)
    sensor = table.ids("sensor_id", required=False).copy()
    matches = pd.DataFrame()
    sums: dict[Sum, int] = {}

    def numbered(found: list[Sum]) -> list[int]:
        first = len(network.links)
        return [sums.setdefault(s, first + len(sums)) if len(s.links) > 1 else max(s.links, default=-1) for s in found]

    if len(rows := np.flatnonzero(~on_turn & ~at_point)):
        part = table if len(rows) == len(table) else table.keep(rows)
        site[rows] = link = _find_links(part, network)
        if (both := among(part.ids("direction_code", required=False), "both") & (link >= 0)).any():
            site[rows[both]] = numbered(_two_way_totals(part.keep(both), link[both], PointReader(network, options)))
    if len(rows := np.flatnonzero(at_point)):
        links, names, matches = PointReader(network, options).read(table.keep(rows), tables["matches"])
        site[rows] = numbered([Sum(tuple(sorted(row))) for row in links])
        sensor.iloc[rows] = names.array
    if len(rows := np.flatnonzero(on_turn)):
        site[rows] = numbered([Sum((a, b) if a >= 0 else (), turn=True) for a, b in turns[rows].tolist()])
        table.report.notice(table.name, f"counts of {sum(s.turn for s in sums):,} turning movements are fitted")
    return Located(site, list(sums), sensor, matches)


def named_links(table: Table, network: RoadNetwork) -> np.ndarray:
    """[row]: the link that it names, or the first of the turn that it names by ids; else -1."""
    on_turn = _names_turn(table)
    on_link = ~on_turn & table.text("turn").isna() & (table.text("link_id").notna() | table.text(ENDS[0]).notna())
    link = np.full(len(table), -1)
    link[on_link] = _find_links(table.keep(on_link), network)
    link[on_turn] = find_turns(table.keep(on_turn), network)[:, 0]
    table.flag(on_turn & (link < 0), UNKNOWN_TURN)
    return link


def _names_turn(table: Table) -> np.ndarray:
    by_links = np.any([table.text(column).notna() for column in TURN_IDS], axis=0)
    return by_links | np.all([table.text(column).notna() for column in TURN_NODES], axis=0)


def _turns(table: Table, network: RoadNetwork, options: Options) -> tuple[np.ndarray, np.ndarray]:
    """Whether each row is of a turn, and [row, 2]: the links before and after it, or -1."""
    by_ids = _names_turn(table)
    by_compass = ~by_ids & table.text("turn").notna().to_numpy()
    turns = np.full((len(table), 2), -1)
    turns[by_ids] = find_turns(table.keep(by_ids), network)
    if by_compass.any():
        turns[by_compass] = find_compass_turns(table.keep(by_compass), network, options)
    on_turn = by_ids | by_compass
    is_unknown = turns[:, 0] < 0
    shown = [*TURN_IDS, *TURN_NODES, "sensor_id", "direction_code", "turn"]
    if set(table.optional) & {*TURN_IDS, "via_node_id", "turn"} and ("link_id" in table or ENDS[0] in table):
        table.flag(on_turn & is_unknown, "rows name no turn, so they count their link", show=shown, fatal=False)
        on_turn &= ~is_unknown
    table.flag(on_turn & by_ids & is_unknown, UNKNOWN_TURN, "Correct them; a U-turn may need its node_id.", shown)
    # A junction's table has a column for every turn, with zeros for those that it lacks.
    is_driven = table.text("flow").fillna("0").str.contains("[1-9]").to_numpy()
    message = "the junction is unknown, or has no one road for this approach and turn"
    remedy = "Check the junction and the nodes' coordinates, or name the turn by ib_link_id and ob_link_id."
    table.flag(on_turn & by_compass & is_unknown & is_driven, message, remedy, shown)
    crossing = ~is_unknown & network.nodes.centroid.to_numpy()[network.ends[1][turns[:, 0]]]
    table.flag_loss(crossing, "counts of turns at a centroid, which no route crosses, are left out", show=shown)
    turns[crossing] = -1
    return on_turn, turns


def _two_way_totals(table: Table, link: np.ndarray, points: PointReader) -> list[Sum]:
    opposite = points.network.opposite
    other = {one: opposite[one] if opposite[one] >= 0 else points.other_carriageway(one) for one in set(link.tolist())}
    alone = np.array([other[one] < 0 for one in link.tolist()])
    table.flag(~alone, "totals of both directions are fitted as the sum of two links", show="link_id", fatal=False)
    message = "no other direction is found for totals of both, so they are taken as the link's own"
    table.flag(alone, message, "For a divided road, give the count coordinates.", "link_id", fatal=False)
    return [Sum(tuple(sorted({one, int(other[one])} - {-1}))) for one in link.tolist()]


def _find_links(table: Table, network: RoadNetwork) -> np.ndarray:
    """Each row's link, or -1."""
    links = network.links
    closed = network.closed
    ids, tails, heads = (table.ids(column, required=False) for column in ("link_id", *ENDS))
    if "link_id" in table and not all(column in table for column in ENDS):
        ids = table.ids("link_id")
    else:
        table.flag(ids.isna() & (tails.isna() | heads.isna()), "no link is named", "Give link_id or both end nodes.")
    has_id = ids.notna().to_numpy()
    has_ends = (tails.notna() & heads.notna()).to_numpy()
    link = positions(ids, links.link_id)
    is_closed = (link < 0) & (positions(ids, closed.link_id) >= 0)
    table.flag(has_id & (link < 0) & ~is_closed, "link_id is not in the link table", "Correct the id.", "link_id")
    twin = np.where(link < 0, -1, network.twins[link])
    if has_ends.any():
        tail = network.node_rows(tails)
        head = network.node_rows(heads)
        link_tails, link_heads = network.ends
        link = np.where(has_ends & (twin >= 0) & (link_tails[link] != tail), twin, link)
        astray = has_ends & (link >= 0) & ((link_tails[link] != tail) | (link_heads[link] != head))
        joining, parallel = network.links_between(tail, head)
        by_ends = has_ends & ~has_id
        if len(closed):
            shut = positions(tails + "\n" + heads, pd.concat(end_keys(closed))) >= 0
            is_closed |= shut & (joining < 0) & (by_ends | astray)
        is_sure = not set(table.optional) & set(ENDS)
        message = "the end nodes are not those of the link" + ("" if is_sure else ", and are not used")
        table.flag(astray & ~is_closed, message, "Correct them.", ["link_id", *ENDS], fatal=is_sure)
        remedy = "Check the ids and their order."
        table.flag(by_ends & (joining < 0) & ~is_closed, "no link runs between these nodes", remedy, ENDS)
        table.flag(by_ends & parallel, "several links run between these nodes", "Give link_id as well.", ENDS)
        link = np.where(by_ends, joining, link)
    table.flag_loss(is_closed, "rows on links closed to cars are left out", show=["link_id", *ENDS])
    return _by_direction(table, network, np.where(is_closed, -1, link), (twin >= 0) & ~has_ends, has_ends)


def _by_direction(
    table: Table, network: RoadNetwork, link: np.ndarray, unclear: np.ndarray, has_ends: np.ndarray
) -> np.ndarray:
    """Apply the direction column. `unclear` marks the rows whose id is that of both directions of a street."""
    if "direction_code" in table:
        words = table.ids("direction_code", required=False)
        tail, head = (ends[link] for ends in network.ends)
        opposite = network.opposite[link]
        both = among(words, "both")
        along, against = (among(words, side) for side in ("ab", "ba"))
        if (words == "-1").any():
            along = along | (words == "1").to_numpy()
            against = against | (words == "-1").to_numpy()
        # With end nodes, AB is from the first to the second. With an id, it is as the link's row is written.
        turned = np.where(network.against[link] & ~has_ends, along, against)
        turned &= unclear | table.has_key("direction")
        places = (network.nodes.x_coord + 1j * network.nodes.y_coord).to_numpy()
        compass = each(words, compass_heading, 0j)
        cosine = np.cos(np.angle(places[head] - places[tail]) - np.angle(compass)) * (compass != 0)
        by_compass = unclear & (np.abs(cosine) > LEAST_COSINE)
        is_contrary = ~unclear & (link >= 0) & (cosine < -LEAST_COSINE)
        # An id under which both directions are filed stands for the street.
        is_street = np.isin(link, link[cosine > LEAST_COSINE]) & (opposite >= 0)
        turned |= (by_compass & (cosine < 0)) | (is_contrary & is_street)
        message = "counts against the direction of their link are put on the link that runs the other way"
        table.flag(is_contrary & is_street, message, show=["link_id", *ENDS, "direction_code"], fatal=False)
        message = "the direction of a count is opposite to that of its link on the map, yet it stays on that link"
        remedy = "Check its link_id, unless the direction is only how the road is signed."
        table.flag(is_contrary & ~is_street, message, remedy, ["link_id", *ENDS, "direction_code"], fatal=False)
        # Two rows with one id are each written from their own first node, so AB says nothing.
        stated = (along | against) & (network.against[link] != network.against[opposite])
        unclear = unclear & ~(stated | by_compass | both)
        lost = turned & (link >= 0) & (opposite < 0) & (table.text("flow").fillna("0") != "0").to_numpy()
        message = "counts against the direction of a one-way link are left out"
        table.flag_loss(lost, message, "Check the link's direction.", ["link_id", *ENDS])
        link = np.where(link < 0, -1, np.where(turned, opposite, link))
        named = pd.Series(compass + 2 * (along.astype(int) - against))[lambda ways: (ways != 0) & (link >= 0)]
        mixed = named.groupby(link[named.index]).transform(lambda ways: ways.isin(-ways)).reindex(words.index)
        message = "counts in opposite directions are filed under one directed link"
        remedy = "Give each the id or end nodes of its own direction."
        table.flag(mixed.eq(True), message, remedy, ["link_id", "direction_code"], fatal=False)
    message = "the link is undirected, so the direction observed is ambiguous"
    remedy = "Add from_node_id and to_node_id for the direction of travel, or the direction both for a two-way total."
    table.flag(unclear, message, remedy, "link_id")
    return np.where(unclear, -1, link)
