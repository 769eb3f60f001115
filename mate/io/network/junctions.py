"""The links' columns `control` and `goods_access`, from a street map's tags or a table's own words."""

import numpy as np
import pandas as pd

from mate.io.network.roads import is_ramp, road_ranks
from mate.io.options import Options
from mate.io.report import listing
from mate.io.table import Table, positions
from mate.io.vocabulary import VOCABULARY, each, key_of
from mate.streets.controls import Approaches

Ends = tuple[np.ndarray, np.ndarray]  # the rows of each link's two nodes


def read_rules(
    links: pd.DataFrame, table: Table, nodes: Table, ends: Ends, span: np.ndarray, options: Options
) -> dict[str, pd.Series]:
    """Those of the two columns that say anything."""
    rules = {"goods_access": _meanings(table, "goods_access", "goods_access")}
    if options.junction_delay is not False and min(end.min() for end in ends) >= 0:
        rules["control"] = _controls(links, table, nodes, ends, span, options)
    return {name: column.astype("str") for name, column in rules.items() if (column != "").any()}


def _controls(
    links: pd.DataFrame, table: Table, nodes: Table, ends: Ends, span: np.ndarray, options: Options
) -> pd.Series:
    """A travel model's times and curves mostly allow for its junctions, so nothing is guessed of those unless asked."""
    is_map = "credit" in table.declared or "centrelines" in table.declared
    guesses = is_map or bool(options.junction_delay)
    if not (guesses or "control" in table or "ctrl_type" in nodes):
        return pd.Series("", links.index)
    tagged = _meanings(table, "control", "controls")
    if "control" not in table:
        of_nodes = np.append(_meanings(nodes, "ctrl_type", "node_controls"), "")
        tagged = pd.Series(of_nodes[positions(links.to_node_id, nodes.ids("node_id", required=False))])
    elif not guesses:
        return tagged.mask(links.connector, "")
    approaches = Approaches(
        *ends,
        miles=links.length.to_numpy(),
        span=span,
        rank=road_ranks(links.facility_type),
        is_road=~links.connector.to_numpy(),
        is_ramp=each(links.facility_type, is_ramp),
        is_circle=(table.text("osm_roundabout") == "True").to_numpy(),
    )
    control = approaches.controls(tagged, guesses)
    if len(found := control[control != ""].value_counts()):
        kinds = listing(f"{number:,} {kind}" for kind, number in found.items())
        source = "as is usual where such roads meet, unless the map says otherwise" if guesses else "by ctrl_type"
        message = f"links wait at their junctions {source}: {kinds}"
        table.report.routine("junctions", table.name, message, "Set junction_delay to false to leave that out.")
    return control


def _meanings(table: Table, column: str, vocabulary: str) -> pd.Series:
    meanings = {key_of(word): meaning for meaning, words in VOCABULARY[vocabulary].items() for word in words.split()}
    cells = table.ids(column, required=False)
    found = pd.Series(each(cells, lambda text: meanings.get(key_of(text), "?"), ""))
    remedy = f"Write one of {', '.join(words.split()[0] for words in VOCABULARY[vocabulary].values())}."
    table.flag(found == "?", f"{column} is not understood, and is taken as blank", remedy, column, fatal=False)
    return found.replace({"?": "", "none": ""})
