"""The node and link tables to a directed road network."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import shapely

from mate.io import roads, shapes
from mate.io.columns import LAYOUTS
from mate.io.formats import tntp
from mate.io.options import BOOLEANS, Options
from mate.io.report import listing
from mate.io.table import Table, positions
from mate.study import SOURCES
from mate.study.geometry import coordinate_system

CAR_USES = (
    r"(?i)(?:^|[\s,;|])(?:all|any|auto|autos|car|cars|sov|hov\d?\+?|drive|motor_?vehicle|vehicle|a|c)(?:$|[\s,;|])"
)
ENDS = ["from_node_id", "to_node_id"]


@dataclass(frozen=True)
class RoadNetwork:
    links: pd.DataFrame
    nodes: pd.DataFrame
    link_features: tuple[str, ...]
    node_features: tuple[str, ...]
    closed: pd.DataFrame  # ids and ends of the links that cars may not use
    two_way: np.ndarray  # marks the first direction of an undirected link; the other is the next row

    def node_rows(self, ids: pd.Series) -> np.ndarray:
        return positions(ids, self.nodes.node_id)

    @cached_property
    def ends(self) -> tuple[np.ndarray, np.ndarray]:
        return self.node_rows(self.links.from_node_id), self.node_rows(self.links.to_node_id)

    def links_between(self, tails: np.ndarray, heads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For pairs of node rows, the first link that joins each (or -1), and whether others do too."""
        width = len(self.nodes) + 1
        keys, first, counts = np.unique(self.ends[0] * width + self.ends[1], return_index=True, return_counts=True)
        found = np.where((tails < 0) | (heads < 0), -1, pd.Index(keys).get_indexer(tails * width + heads))
        return np.where(found < 0, -1, first[found]), (found >= 0) & (counts[found] > 1)


def read_network(table: Table, node_table: Table, shape_table: Table, options: Options) -> RoadNetwork:
    links = pd.DataFrame({column: table.ids(column) for column in ("link_id", *ENDS)})
    repeated = links.link_id.duplicated(keep=False) & links.link_id.notna()
    table.flag(repeated, "link_id is repeated", "Give each row its own id.", "link_id")
    uses = table.text("allowed_uses")
    allowed = (uses.isna() | uses.str.contains(CAR_USES)).to_numpy()
    message, remedy = "links closed to cars are left out", "To keep one, add auto to its allowed_uses."
    table.flag(~allowed, message, remedy, ["link_id", "allowed_uses"], fatal=False)
    closed, links, table = links[~allowed], links[allowed].reset_index(drop=True), table.keep(allowed)
    if not len(table):
        table.report.error(table.name, "it holds no links that cars may use", "Add the roads of the study area.")
        table.report.raise_errors()

    lines = shapes.read_lines(table, shape_table, options.crs)
    if not len(node_table):
        node_table = _implied_nodes(links, lines, table)
    if "first_through_node" in table.declared:
        node_table = tntp.with_zones(node_table, table)
    nodes, node_features = _read_nodes(node_table, options)
    points = np.vstack([nodes[["x_coord", "y_coord"]], [np.nan, np.nan]])  # the last row stands for unknown nodes
    rows = {column: positions(links[column], nodes.node_id) for column in ENDS}
    for column in ENDS:
        unknown = (rows[column] < 0) & links[column].notna()
        table.flag(unknown, f"{column} is not in {node_table.name}", "Add the node or correct the id.", column)
    tails, heads = (points[rows[column]] for column in ENDS)
    lines = shapes.oriented(lines, tails, heads, table)
    features = _link_features(table)
    attributes = roads.read_attributes(table, shapes.ground_miles(lines, tails, heads, options.crs), options)
    links = pd.concat([links, attributes, shapes.as_text(lines).rename("geometry"), features], axis=1)

    two_way = _two_way(table, links)
    back = links[two_way].rename(columns=dict(zip(ENDS, ENDS[::-1], strict=True)))
    back["geometry"] = shapes.as_text(shapely.reverse(lines[two_way])).array
    links = pd.concat([links, back]).sort_index(kind="stable")
    first_of_two = links.index.duplicated(keep="last")
    return RoadNetwork(links.reset_index(drop=True), nodes, tuple(features), node_features, closed, first_of_two)


def _implied_nodes(links: pd.DataFrame, lines: np.ndarray, table: Table) -> Table:
    nodes = pd.DataFrame(np.vstack(shapes.line_ends(lines)), columns=["x_coord", "y_coord"])
    nodes["node_id"] = pd.concat([links[column] for column in ENDS], ignore_index=True)
    return Table(table.name, nodes.groupby("node_id", sort=False, as_index=False).first(), table.report)


def _read_nodes(table: Table, options: Options) -> tuple[pd.DataFrame, tuple[str, ...]]:
    ids = table.ids("node_id")
    table.flag(ids.duplicated(keep=False) & ids.notna(), "node_id is repeated", "Give each row its own id.", "node_id")
    x, y = (table.numbers(column, signed=True) for column in ("x_coord", "y_coord"))
    if "geometry" in table and (table.declared.get("crs") or x.isna().any()):
        points = shapes.coordinates(shapes.read_shapes(table, options.crs))
        x, y = (pd.Series(drawn).fillna(given) for drawn, given in zip(points.T, (x, y), strict=True))
    if options.crs is None and x.notna().any():
        message = "the coordinates have no crs, so lengths are not checked against them"
        table.report.notice(table.name, message, "Set crs, such as EPSG:4326 for longitude and latitude.")
    elif options.crs is not None:
        outside = ((x.abs() > 360) | (y.abs() > 90)) & coordinate_system(options.crs).is_geographic
        message = f"coordinates are not the longitude (x) and latitude (y) that {options.crs} needs"
        table.flag(outside, message, "Swap them or correct crs.", ["x_coord", "y_coord"])
    features = table.features(LAYOUTS["nodes"].columns)
    centroid = table.text("node_type").str.lower().str.contains("centroid")
    nodes = pd.DataFrame(
        {"node_id": ids, "x_coord": x, "y_coord": y, "zone_id": table.ids("zone_id", required=False)}
    ).assign(centroid=centroid)
    return pd.concat([nodes, features], axis=1), tuple(features)


def _link_features(table: Table) -> pd.DataFrame:
    if measured := [column for column in (*SOURCES, "speed") if column in table]:
        remedy = "Put measurements in the observations, and free-flow values in free_speed or free_flow_time."
        table.report.notice(table.name, f"columns that are not used: {listing(measured)}", remedy)
    features = table.features([*LAYOUTS["links"].columns, *measured, "toll"])
    for name in features:
        median = features[name].median()
        table.flag(features[name].isna(), f"blank {name} is taken as the median, {median:g}", fatal=False)
    features = features.fillna(features.median())
    return features.assign(toll=table.numbers("toll").fillna(0)) if "toll" in table else features


def _two_way(table: Table, links: pd.DataFrame) -> np.ndarray:
    words = table.ids("directed", required=False).str.lower()
    directed = words.map(BOOLEANS)
    table.flag(words.notna() & directed.isna(), "directed is neither true nor false", "Correct it.", "directed")
    unstated = words.isna() & ("directed" in table or table.ids("dir_flag", required=False) == "0")
    remedy = "Set directed to false for a row that stands for both directions."
    table.flag(unstated, "directed is not given, so the row is taken as one-way", remedy, fatal=False)
    two_way = (directed.eq(False) & (links.from_node_id != links.to_node_id)).to_numpy()
    if two_way.any():
        has_opposite = pd.MultiIndex.from_frame(links[ENDS[::-1]]).isin(pd.MultiIndex.from_frame(links[ENDS]))
        message = "undirected links would be doubled, since another row holds the opposite direction"
        table.flag(two_way & has_opposite, message, "Set directed to true, or keep one row of each pair.", "link_id")
    return two_way
