"""Whether a file that has a table's columns belongs to this study."""

from collections.abc import Mapping

import pandas as pd

from mate.io.network.directions import ENDS, ids_by_ends
from mate.io.plan.draft import Draft
from mate.io.table import Table, clean_ids
from mate.study import LINK_KEYS


def foreign_ids(draft: Draft, tables: Mapping[str, Table]) -> str:
    """Why the file's ids show that it belongs to another network, or nothing."""
    links = tables["links"]
    nodes = tables["nodes"]
    if not len(links) or {"credit", "centrelines"} & links.declared.keys():
        return ""
    keys = pd.DataFrame({column: links.ids(column, required=False) for column in LINK_KEYS})
    ends = pd.concat([keys[end] for end in ENDS])
    if draft.kind == "nodes":
        own = clean_ids(draft.cells.text(draft.meaning("node_id")[0].header))
        return "" if ends.dropna().isin(own).all() else "it lacks some of the links' nodes"
    places = pd.concat([ends, nodes.ids("node_id", required=False), nodes.ids("zone_id", required=False)])
    link_ids = ids_by_ends(keys)
    known = {"link_id": link_ids, "ib_link_id": link_ids, "from_node_id": places, "via_node_id": places}
    known |= {"o_zone_id": places, "zone_id": places}
    shares = [draft.distinct(column).isin(ids).mean() for name, ids in known.items() for column in draft.meaning(name)]
    shares = [share for share in shares if share >= 0]  # a blank column says nothing
    if shares and max(shares) <= 0.5 and "unlabelled_zones" not in draft.cells.declared:
        return "most of its ids are not the network's"
    return ""
