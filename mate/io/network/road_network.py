"""The node and link tables to a directed road network."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import shapely

from mate.io.formats import tntp
from mate.io.network import access, centrelines, roads, shapes
from mate.io.network.directions import ENDS, directed_rows, end_keys, ids_by_ends
from mate.io.network.junctions import read_rules
from mate.io.options import Options
from mate.io.table import Table, positions
from mate.io.vocabulary import WORDS, each, is_one_of, mentions, truth
from mate.study import LINK_KEYS
from mate.study.geometry import coordinate_system


@dataclass(frozen=True)
class RoadNetwork:
    links: pd.DataFrame
    nodes: pd.DataFrame
    link_features: tuple[str, ...]
    node_features: tuple[str, ...]
    closed: pd.DataFrame  # ids and ends of the links that cars may not use
    twins: np.ndarray  # for each link, the row of the other direction if that has the same id, or -1
    against: np.ndarray  # whether a link runs from the second node of its row in the file to the first
    table: Table  # the row of each link

    def node_rows(self, ids: pd.Series) -> np.ndarray:
        return positions(ids, self.nodes.node_id)

    @cached_property
    def ends(self) -> tuple[np.ndarray, np.ndarray]:
        return self.node_rows(self.links.from_node_id), self.node_rows(self.links.to_node_id)

    @cached_property
    def opposite(self) -> np.ndarray:
        """For each link, the one that runs back between its nodes, or -1. Of several, that nearest in length."""
        links = self.links.reindex(columns=["length"]).assign(tail=self.ends[0], head=self.ends[1]).reset_index()
        pairs = links.merge(links, left_on=["tail", "head"], right_on=["head", "tail"]).query("index_x != index_y")
        pairs = pairs.iloc[np.argsort((pairs.length_x - pairs.length_y).abs().to_numpy(), kind="stable")]
        back = pairs.groupby("index_x").index_y.first().reindex(links.index, fill_value=-1).to_numpy()
        return np.where(self.twins >= 0, self.twins, back)

    def links_between(self, tails: np.ndarray, heads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For pairs of node rows, the first link that joins each (or -1), and whether others do too."""
        width = len(self.nodes) + 1
        keys, first, counts = np.unique(self.ends[0] * width + self.ends[1], return_index=True, return_counts=True)
        found = np.where((tails < 0) | (heads < 0), -1, pd.Index(keys).get_indexer(tails * width + heads))
        return np.where(found < 0, -1, first[found]), (found >= 0) & (counts[found] > 1)


def read_network(tables: Mapping[str, Table], options: Options, closing: Collection[str]) -> RoadNetwork:
    """`closing` has those of `access.SIGNS` that close a link."""
    network = read_graph(tables, options, closing)
    table = network.table
    lines = network.links.geometry.to_numpy()
    points = np.vstack([network.nodes[["x_coord", "y_coord"]], [np.nan, np.nan]])  # the last row is of unknown nodes
    tails, heads = (points[rows] for rows in network.ends)
    lines = shapes.oriented(lines, tails, heads, table)
    features = _link_features(table)
    ground_miles = shapes.ground_miles(lines, tails, heads, options.crs)
    if options.crs and "centrelines" not in table.declared:
        _require_coordinates(tables["nodes"], network, ground_miles)
    attributes = roads.read_attributes(table, ground_miles, options)
    attributes["geometry"] = pd.Series(shapely.to_wkt(lines, rounding_precision=-1), dtype="str")
    links = pd.concat([network.links[LINK_KEYS], attributes, features], axis=1)
    if "osm_way_id" in table and "credit" in table.declared:
        links = links.assign(osm_way_id=table.text("osm_way_id"), name=table.text("name"), ref=table.text("osm_ref"))
    rules = read_rules(links, table, tables["nodes"], network.ends, (heads - tails) @ [1, 1j], options)
    return replace(network, links=links.assign(**_labels(table, links), **rules), link_features=tuple(features))


def _labels(table: Table, links: pd.DataFrame) -> dict[str, pd.Series]:
    """The `name` and `ref` of a link table, each from the first column that holds one."""
    labels: dict[str, pd.Series] = {}
    for column in table.frame:
        if is_one_of(column, "road_names") and column not in table.feature_names and table.text(column).notna().any():
            labels.setdefault("ref" if is_one_of(column, "road_numbers") else "name", table.text(column))
    return {name: label for name, label in labels.items() if name not in links}


def read_graph(tables: Mapping[str, Table], options: Options, closing: Collection[str]) -> RoadNetwork:
    """The nodes, and the links with only their ids, ends and shapes."""
    table = tables["links"]
    node_table = tables["nodes"]
    built = None
    if "centrelines" in table.declared:
        # A path or a railway must neither cut a road nor displace one that it is drawn along.
        table = table.keep(~access.closed_to_cars(table, tables["use_group"], closing))
        given, _ = _read_nodes(node_table, options)
        table, built = centrelines.with_nodes(table, given, options)
    table, against, closed = _open_links(table, tables["use_group"], closing)
    if not len(table):
        table.report.error(table.name, "it holds no links that cars may use", "Add the roads of the study area.")
        table.report.raise_errors()
    lines = shapes.read_lines(table, tables["geometry"], options.crs)
    links = _keys(table).assign(geometry=np.where(against, shapely.reverse(lines), lines))
    if not len(node_table) and built is None:
        node_table = _implied_nodes(links, table)
    if "first_through_node" in table.declared:
        node_table = tntp.with_zones(node_table, table)
    nodes, node_features = _read_nodes(node_table, options)
    nodes = pd.concat([nodes, built], ignore_index=True)
    for column in ENDS:
        unknown = (positions(links[column], nodes.node_id) < 0) & links[column].notna()
        table.flag(unknown, f"{column} is not in {node_table.name}", "Add the node or correct the id.", column)
    return RoadNetwork(links, nodes, (), node_features, closed, _twins(table, links), against, table)


def _open_links(table: Table, use_groups: Table, closing: Collection[str]) -> tuple[Table, np.ndarray, pd.DataFrame]:
    """A row for each direction that cars may use; whether it runs `against` its row; and the links that are closed."""
    if "link_id" not in table:
        message = "it has no link_id, so each link is named by its end nodes, as in 5-6"
        table.report.routine("link ids", table.name, message)
        table = table.assign(link_id=ids_by_ends(_keys(table)))
    table, footpaths = _without(table, access.closed_to_cars(table, use_groups, closing))
    table, against = directed_rows(table)
    shut = access.closed_to_cars(table, use_groups, closing)  # by what one direction alone says
    if "lanes" in closing:
        shut |= access.without_lanes(table, ~shut)
    table, closed = _without(table, shut)
    return table, against[~shut], pd.concat([footpaths, closed])


def _require_coordinates(table: Table, network: RoadNetwork, ground_miles: pd.Series) -> None:
    """Name the nodes for want of whose place links have no length, and stop before the links are blamed."""
    links = network.table
    is_unmeasured = ground_miles.isna() & links.text("length").isna() & links.text("free_flow_time").isna()
    is_unplaced = network.nodes[["x_coord", "y_coord"]].isna().any(axis=1)
    is_needed = is_unplaced & network.nodes.node_id.isin(network.links[ENDS][is_unmeasured].to_numpy().ravel())
    if is_needed.any() and len(table) and "x_coord" in table and "y_coord" in table:
        if not any(problem.fatal and problem.file == table.name for problem in table.report.problems):
            message = "x_coord or y_coord is blank, so the node's links cannot be measured"
            table.flag(is_needed, message, "Fill it in, or give those links a length.", "node_id")
        table.report.raise_errors()


def _keys(table: Table) -> pd.DataFrame:
    return pd.DataFrame({column: table.ids(column) for column in LINK_KEYS})


def _without(table: Table, closed: np.ndarray) -> tuple[Table, pd.DataFrame]:
    return table.keep(~closed) if closed.any() else table, _keys(table.keep(closed))


def _twins(table: Table, links: pd.DataFrame) -> np.ndarray:
    if links.link_id.is_unique:
        return np.full(len(links), -1)
    forward, backward = (links.link_id + "\n" + keys for keys in end_keys(links))
    twins = np.where(forward == backward, -1, positions(backward, forward))
    rows_of_id = links.link_id.map(links.link_id.value_counts())
    remedy = "Give each row its own id. Only the two directions of one street may share one."
    table.flag(rows_of_id > 1 + (twins >= 0), "link_id is repeated", remedy, "link_id")
    return twins


def _implied_nodes(links: pd.DataFrame, table: Table) -> Table:
    nodes = pd.DataFrame(np.vstack(shapes.line_ends(links.geometry.to_numpy())), columns=["x_coord", "y_coord"])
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
    features = table.features()
    centroid = each(table.text("node_type"), lambda text: mentions(text, WORDS["centroid"]))
    flags = table.ids("centroid_flag", required=False)
    marked = (each(flags, truth, 0) == 1) | flags.str.fullmatch(r"[1-9]\d*").to_numpy()  # TransCAD gives the zone's id
    centroid |= marked if marked.any() else (flags == "-1").to_numpy()  # true, in Access and dBase
    nodes = pd.DataFrame(
        {"node_id": ids, "x_coord": x, "y_coord": y, "zone_id": table.ids("zone_id", required=False)}
    ).assign(centroid=centroid)
    return pd.concat([nodes, features], axis=1), tuple(features)


def _link_features(table: Table) -> pd.DataFrame:
    features = table.features()
    for name in features:
        median = features[name].median()
        table.flag(features[name].isna(), f"blank {name} is taken as the median, {median:g}", fatal=False)
    features = features.fillna(features.median())
    return features.assign(toll=table.numbers("toll").fillna(0)) if "toll" in table else features
