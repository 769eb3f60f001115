"""The directed link on which each observation was made."""

import numpy as np
import pandas as pd

from mate.io.directions import ENDS, end_keys
from mate.io.network import RoadNetwork
from mate.io.table import Table, positions
from mate.io.vocabulary import among, each, is_one_of

COMPASS = {"north": 1j, "east": 1, "south": -1j, "west": -1}
LEAST_COSINE = 0.3  # a road that runs nearly east tells little of which way is northbound


def find_links(table: Table, network: RoadNetwork) -> np.ndarray:
    """Each row's link, or -1."""
    links, closed = network.links, network.closed
    ids, tails, heads = (table.ids(column, required=False) for column in ("link_id", *ENDS))
    if "link_id" in table and not all(column in table for column in ENDS):
        ids = table.ids("link_id")
    else:
        table.flag(ids.isna() & (tails.isna() | heads.isna()), "no link is named", "Give link_id or both end nodes.")
    has_id, has_ends = ids.notna().to_numpy(), (tails.notna() & heads.notna()).to_numpy()
    link = positions(ids, links.link_id)
    is_closed = (link < 0) & (positions(ids, closed.link_id) >= 0)
    table.flag(has_id & (link < 0) & ~is_closed, "link_id is not in the link table", "Correct the id.", "link_id")
    twin = np.where(link < 0, -1, network.twins[link])
    if has_ends.any():
        tail, head = network.node_rows(tails), network.node_rows(heads)
        link_tails, link_heads = network.ends
        link = np.where(has_ends & (twin >= 0) & (link_tails[link] != tail), twin, link)
        astray = has_ends & (link >= 0) & ((link_tails[link] != tail) | (link_heads[link] != head))
        joining, parallel = network.links_between(tail, head)
        by_ends = has_ends & ~has_id
        if len(closed):
            shut = positions(tails + "\n" + heads, pd.concat(end_keys(closed))) >= 0
            is_closed |= shut & (joining < 0) & (by_ends | astray)
        table.flag(astray & ~is_closed, "the end nodes are not those of the link", "Correct them.", ["link_id", *ENDS])
        remedy = "Check the ids and their order."
        table.flag(by_ends & (joining < 0) & ~is_closed, "no link runs between these nodes", remedy, ENDS)
        table.flag(by_ends & parallel, "several links run between these nodes", "Give link_id as well.", ENDS)
        link = np.where(by_ends, joining, link)
    table.flag(is_closed, "rows on links closed to cars are left out", show=["link_id", *ENDS], fatal=False)
    return _by_direction(table, network, np.where(is_closed, -1, link), (twin >= 0) & ~has_ends, has_ends)


def _by_direction(
    table: Table, network: RoadNetwork, link: np.ndarray, unclear: np.ndarray, has_ends: np.ndarray
) -> np.ndarray:
    """Apply the direction column. `unclear` marks the rows whose id is that of both directions of a street."""
    if "direction_code" in table:
        words = table.ids("direction_code", required=False)
        tail, head = (ends[link] for ends in network.ends)
        opposite = np.where(network.twins[link] >= 0, network.twins[link], network.links_between(head, tail)[0])
        both = among(words, "both") & (link >= 0) & (opposite >= 0)
        message, remedy = "totals of both directions are left out", "Give each direction its own row."
        table.flag(both, message, remedy, ["link_id", *ENDS, "direction_code"], fatal=False)
        along, against = (among(words, side) for side in ("ab", "ba"))
        if (words == "-1").any():
            along, against = along | (words == "1").to_numpy(), against | (words == "-1").to_numpy()
        # With end nodes, AB is from the first to the second. With an id, it is as the link's row is written.
        turned = np.where(network.against[link] & ~has_ends, along, against)
        turned &= unclear | (table.declared.get("across") == "direction_code")
        places = (network.nodes.x_coord + 1j * network.nodes.y_coord).to_numpy()
        compass = each(words, lambda text: next((way for name, way in COMPASS.items() if is_one_of(text, name)), 0), 0)
        cosine = np.cos(np.angle(places[head] - places[tail]) - np.angle(compass)) * (compass != 0)
        by_compass = unclear & (np.abs(cosine) > LEAST_COSINE)
        turned |= by_compass & (cosine < 0)
        # Two rows with one id are each written from their own first node, so AB says nothing.
        stated = (along | against) & (network.against[link] != network.against[opposite])
        unclear = unclear & ~(stated | by_compass | both)
        lost = turned & (link >= 0) & (opposite < 0) & (table.text("flow").fillna("0") != "0").to_numpy()
        message = "counts against the direction of a one-way link are left out"
        table.flag(lost, message, "Check the link's direction.", ["link_id", *ENDS], fatal=False)
        link = np.where(both | (link < 0), -1, np.where(turned, opposite, link))
        named = pd.Series(compass + 2 * (along.astype(int) - against))[lambda ways: (ways != 0) & (link >= 0)]
        mixed = named.groupby(link[named.index]).transform(lambda ways: ways.isin(-ways)).reindex(words.index)
        message = "counts in opposite directions are filed under one directed link"
        remedy = "Give each the id or end nodes of its own direction."
        table.flag(mixed.eq(True), message, remedy, ["link_id", "direction_code"], fatal=False)
    message = "the link is undirected, so the direction observed is ambiguous"
    table.flag(unclear, message, "Add from_node_id and to_node_id for the direction of travel.", "link_id")
    return np.where(unclear, -1, link)
