"""What the user knows of route choice: a path set and utility coefficients."""

from collections.abc import Collection

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mate.io.network.road_network import RoadNetwork
from mate.io.options import Options
from mate.io.report import listing
from mate.io.table import Table, clean_ids, positions
from mate.io.trips.demand import PAIR, read_zone_columns
from mate.io.vocabulary import SIZES, standard_name

SIGNS = {"negative": -1, "-1": -1, "free": 0, "0": 0, "positive": 1, "1": 1}


def read_paths(table: Table, network: RoadNetwork) -> pd.DataFrame:
    paths = read_zone_columns(table, PAIR, network)
    if not len(table):
        return paths.assign(links=pd.Series(dtype=object))
    column = "link_sequence" if table.text("link_sequence").notna().any() else "node_sequence"
    text = table.text(column).str.strip("; ").fillna("")
    lists = pc.split_pattern(pa.array(text), ";")
    ids = clean_ids(pc.list_flatten(lists).to_pandas())
    owner = np.repeat(np.arange(len(table)), np.asarray(pc.list_value_length(lists)))
    sound = paths.notna().all(axis=1).to_numpy(copy=True)

    def reject(path_rows: np.ndarray, message: str, remedy: str) -> None:
        faulty = np.isin(np.arange(len(table)), path_rows) & sound
        table.flag(faulty, message, remedy, PAIR)
        sound[faulty] = False

    steps = positions(ids, network.links.link_id if column == "link_sequence" else network.nodes.node_id)
    message = f"{column} has ids that are not in the network ({listing(ids[steps < 0].fillna('a blank').unique())})"
    reject(owner[steps < 0], message, "Correct them, and separate ids with semicolons.")
    tails, heads = network.ends
    zone = network.nodes.zone_id
    if column == "node_sequence":
        reject(np.flatnonzero(np.bincount(owner) < 2), "the path has only one node", "List all its nodes.")
        inside = owner[1:] == owner[:-1]
        owner = owner[1:][inside]
        steps, parallel = network.links_between(steps[:-1][inside], steps[1:][inside])
        reject(owner[steps < 0], "no link joins two successive nodes", "List every node, in the direction of travel.")
        reject(owner[parallel], "parallel links make node_sequence ambiguous", "Give link_sequence in its place.")
    starts = np.searchsorted(owner, np.arange(len(table) + 1))
    if column == "link_sequence":
        for path in np.unique(owner[(network.twins[steps] >= 0) & sound[owner]]):
            _choose_directions(steps[starts[path] : starts[path + 1]], paths.o_zone_id[path], network)
    inside = owner[1:] == owner[:-1]
    gap = inside & (heads[steps[:-1]] != tails[steps[1:]])
    reject(owner[1:][gap], "a link does not start where the one before ends", "List every link in order.")
    crossed = inside & network.nodes.centroid.to_numpy()[heads[steps[:-1]]]
    reject(owner[1:][crossed], "the path passes through a centroid", "Remove it, or change the node's node_type.")
    rows = np.flatnonzero(sound)
    for end, nodes in zip(PAIR, (tails[steps[starts[rows]]], heads[steps[starts[rows + 1] - 1]]), strict=True):
        astray = zone.array.take(nodes) != paths[end].array.take(rows)
        reject(rows[astray], f"the path's end is not a loading node of its {end}", "Correct the zone or the path.")
    within = (paths.o_zone_id == paths.d_zone_id).to_numpy()
    table.flag(within, "paths within one zone are left out", show=PAIR, fatal=False)
    remedy = "Each copy takes its own share of the trips; remove it if that is not meant."
    table.flag(paths.assign(text=text).duplicated() & sound, "paths are repeated", remedy, PAIR, fatal=False)
    paths["links"] = pd.Series(np.split(steps, starts[1:-1]), dtype=object)
    return paths[sound & ~within].reset_index(drop=True)


def _choose_directions(steps: np.ndarray, origin: str, network: RoadNetwork) -> None:
    """Turn a path's undirected links, in place, so that each starts where the one before ends."""
    tails, heads = network.ends
    twins = network.twins
    if twins[first := steps[0]] >= 0:
        if len(steps) > 1:
            astray = heads[first] not in [tails[link] for link in (steps[1], twins[steps[1]]) if link >= 0]
        else:
            astray = network.nodes.zone_id[tails[first]] != origin
        steps[0] = twins[first] if astray else first
    for place, link in enumerate(steps[1:], 1):
        if twins[link] >= 0 and tails[link] != heads[steps[place - 1]]:
            steps[place] = twins[link]


def read_utility(table: Table, features: Collection[str]) -> pd.DataFrame:
    feature = table.ids("feature").map(standard_name, na_action="ignore").astype("str")
    known = ["travel_time", *features]
    remedy = f"Use one of {listing(known, shown=20)}."
    table.flag(feature.notna() & ~feature.isin(known), "the feature is not in the study", remedy, "feature")
    table.flag(feature.duplicated(keep=False), "the feature is repeated", "Keep one row for it.", "feature")
    coefficient = table.numbers("coefficient", signed=True)
    table.flag(table.text("coefficient").isna(), "coefficient is blank", "Give it, or 0 if unknown.", "feature")
    sign = table.ids("sign", required=False).str.lower().fillna("free").map(SIGNS).astype(float)
    table.flag(sign.isna(), "sign is unknown", "Write negative, positive or free.", "sign")
    table.flag(sign * coefficient < 0, "the coefficient contradicts its sign", "Change either.", "feature")
    return pd.DataFrame({"feature": feature, "coefficient": coefficient, "sign": sign.fillna(0).astype(int)})


def with_cost_factors(utility: pd.DataFrame, links: Table, options: Options) -> pd.DataFrame:
    """With the coefficients that the network implies, such as by TNTP's toll factor, where the study gives none."""
    time = utility.coefficient[utility.feature == "travel_time"].sum() or -1.0
    unit = SIZES["time"][options.time_unit or "minute"]
    factors = {feature: factor * unit for feature, factor in links.declared.get("time_per_unit", {}).items()}
    for feature, minutes in (factors | links.declared.get("minutes_per_unit", {})).items():
        if feature in links and feature not in utility.feature.tolist():
            if feature in factors:
                message = f"route choice starts from its {feature} factor: {minutes:g} minutes a unit"
                links.report.notice(links.name, message)
            row = pd.DataFrame({"feature": [feature], "coefficient": time * minutes, "sign": -1})
            utility = pd.concat([utility, row], ignore_index=True)
    return utility
