"""A layer of road centrelines with no node ids, to a link table and its nodes."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import shapely

from mate.io.network import shapes
from mate.io.network.directions import ENDS, has_opposite, numbered
from mate.io.network.roads import is_ramp, road_rank
from mate.io.options import Options
from mate.io.report import refusal
from mate.io.table import Table
from mate.io.vocabulary import SIZES, VOCABULARY, each, is_one_of, names_only, truth
from mate.streets import centrelines as geometry
from mate.study.geometry import CITY_DEGREES, coordinate_system

METRES_PER_DEGREE = 111_200
FLAGS = ("directed", "oneway", "two_way", "direction_code")
# By the words that name a column, what its level adds to a line's start and end.
LEVELS = {"start_levels": [1, 0], "end_levels": [0, 1], "levels": [1, 1], "tunnels": [-1, -1]}
PEOPLE = " ".join(names for rates in VOCABULARY["trip_rates"].values() for names in rates)


def recognised(table: Table, options: Options) -> dict[str, Any]:
    """What a table with a geometry and no end nodes declares: that it holds `centrelines`, if those are lines."""
    drawn = shapes.read_shapes(table, None)
    if not (shapely.get_dimensions(drawn) == 1).any():
        return {}
    declared = table.declared | {"centrelines": True}
    west, south, east, north = shapely.total_bounds(drawn)
    is_city = max(east - west, north - south) < CITY_DEGREES
    if shapes.like_degrees(drawn) and is_city and not (options.crs or declared.get("crs")):
        table.report.notice(table.name, "its lines are taken as longitude and latitude", "If they are not, set crs.")
        declared["crs"] = shapes.DEGREES
    return declared


def with_nodes(table: Table, given: pd.DataFrame, options: Options) -> tuple[Table, pd.DataFrame]:
    """A row for each piece of a line between two nodes; and the nodes that are not among those `given`."""
    if options.crs is None:
        message = "its lines have no coordinate system, so they cannot be joined or measured"
        raise refusal(table.name, message, "Set crs, such as EPSG:27700, or save the layer with it.")
    lines, row = _single_lines(table, options.crs)
    scale = _metres_per_unit(table, lines, options.crs)
    lines = shapely.transform(lines, lambda points: points * [*scale, 1], include_z=True)
    kinds = table.text("facility_type")
    ramps = each(kinds, is_ramp)
    motorways = (each(kinds, road_rank, np.nan) == 0) & ~ramps
    graph = geometry.build_graph(geometry.Centrelines(lines, _levels(table)[row], motorways[row], ramps[row]))
    pieces = graph.pieces.assign(row=row[graph.pieces.line])
    _report(table, graph, row)

    places = (graph.places / scale).round(9)
    names = _node_ids(places, given, scale, options.crs)
    pieces["from_node_id"] = names.array[pieces.from_node]
    pieces["to_node_id"] = names.array[pieces.to_node]
    pieces["geometry"] = shapely.transform(pieces.geometry.to_numpy(), lambda points: (points / scale).round(9))
    links = _link_table(table, pieces, options)
    nodes = pd.DataFrame({"node_id": names, "x_coord": places[:, 0], "y_coord": places[:, 1], "centroid": False})
    is_used = names.isin(links.frame[ENDS].to_numpy().ravel())
    return _with_directions(links), nodes[is_used & ~names.isin(given.node_id)]


def _single_lines(table: Table, crs: str) -> tuple[np.ndarray, np.ndarray]:
    """Each part of each line, and its row. Their order is that of their shapes and cells, and not of the rows."""
    drawn = shapes.read_shapes(table, crs)
    is_multipart = shapely.get_type_id(drawn) == shapely.GeometryType.MULTILINESTRING
    drawn[is_multipart] = shapely.line_merge(drawn[is_multipart], directed=True)
    lines, row = shapely.get_parts(drawn, return_index=True)
    length = shapely.length(lines)
    usable = (shapely.get_type_id(lines) == shapely.GeometryType.LINESTRING) & (length > 0) & np.isfinite(length)
    if not usable.any():
        raise refusal(table.name, "it holds no lines that cars may use", "Check its geometry, road types and crs.")
    lines = lines[usable]
    row = row[usable]
    no_line = np.setdiff1d(np.arange(len(table)), row)
    _tell(table, no_line, "rows that have no line are left out", "Draw them if they are roads.")
    cells = pd.util.hash_pandas_object(table.frame.assign(geometry="").astype("str"), index=False)
    order = np.lexsort([cells.to_numpy()[row], shapely.to_wkb(lines, hex=True)])
    return lines[order], row[order]


def _metres_per_unit(table: Table, lines: np.ndarray, crs: str) -> np.ndarray:
    """Of x and of y."""
    system = coordinate_system(crs)
    if not system.is_geographic:
        return np.full(2, system.axis_info[0].unit_conversion_factor)
    latitudes = shapely.get_coordinates(lines)[:, 1]
    if np.abs(latitudes).max() > 90:
        message = f"its coordinates are not the longitude (x) and latitude (y) that {crs} needs"
        raise refusal(table.name, message, "Save the layer with its true coordinate system, or correct crs.")
    return METRES_PER_DEGREE * np.array([np.cos(np.radians(np.median(latitudes))), 1])


def _levels(table: Table) -> np.ndarray:
    """[row, 2]: the level of each line's start and end."""
    levels = np.zeros((len(table), 2))
    for column in table.frame:
        for words, effect in LEVELS.items():
            if is_one_of(column, words):
                cells = table.text(column)
                level = pd.to_numeric(cells, errors="coerce").fillna(pd.Series(each(cells, truth, 0.0))).fillna(0)
                levels += np.outer(level, effect)
    return levels


def _node_ids(places: np.ndarray, given: pd.DataFrame, scale: np.ndarray, crs: str) -> pd.Series:
    """A node is named by where it is, so its id outlasts a change elsewhere in the layer. A given node keeps its id."""
    points = shapely.points(places)
    degrees = shapely.get_coordinates(shapes.projected(points, crs, shapes.DEGREES))
    texts = [f"{abs(y):.5f}{'S' if y < 0 else 'N'}{abs(x):.5f}{'W' if x < 0 else 'E'}" for x, y in degrees]
    names = numbered(pd.Series(texts, dtype="str"))
    known = given.dropna(subset=["x_coord", "y_coord"])
    tree = shapely.STRtree(shapely.points(places * scale))
    known_points = shapely.points(known[["x_coord", "y_coord"]].to_numpy(float) * scale)
    source, node = tree.query_nearest(known_points, max_distance=geometry.SNAP, all_matches=False)
    names.iloc[node] = known.node_id.to_numpy()[source]
    return names


def _link_table(table: Table, pieces: pd.DataFrame, options: Options) -> Table:
    length = pieces.stop - pieces.start
    pieces["share"] = length / length.groupby(pieces.row).transform("sum")
    flags = {name: table.text(name).array[pieces.row] for name in FLAGS}
    is_copy = pieces[ENDS].assign(**flags).duplicated()
    _tell(table, pieces.row[is_copy], "lines that repeat another line are left out where they do")
    # The piece at a line's middle keeps the line's id, and with it any count that names the id.
    off_middle = (pieces.groupby("row").share.cumsum() - 0.5).round(9)
    pieces["is_side"] = (off_middle < 0) | (off_middle >= pieces.share)
    pieces = pieces[~is_copy].sort_values("is_side", kind="stable")
    own_ids = table.ids("link_id", required=False).iloc[pieces.row].set_axis(pieces.index)
    pieces["link_id"] = numbered(own_ids.fillna(pieces.from_node_id + "-" + pieces.to_node_id))
    pieces = pieces.sort_values(["row", "line", "start"], ignore_index=True)

    if not (options.length_unit or "length" in table.units):  # a bare length may be in any unit, even degrees
        table = table.without("length")
    amounts = _amounts(table, options) if (pieces.share < 1).any() else {}
    shares = {column: amount.to_numpy()[pieces.row] * pieces.share for column, amount in amounts.items()}
    links = table.keep(pieces.row).assign(**shares, **pieces[["link_id", *ENDS, "geometry"]])
    return replace(links, declared=table.declared | {"crs": options.crs})


def _amounts(table: Table, options: Options) -> dict[str, pd.Series]:
    """The columns that add up along a line, as numbers in the column's unit."""
    quantities = {"length": ("length", options.units[0]), "free_flow_time": ("time", options.time_unit or "minute")}
    amounts = {}
    for column in table.frame:
        name = column.partition("@")[0]
        if name in quantities:
            dimension, usual = quantities[name]
            unit = table.units.get(name, usual)
            amounts[column] = table.quantity(column, dimension, unit) / SIZES[dimension][unit]
        elif name == "toll":
            amounts[column] = table.numbers(column)
        elif names_only(column, PEOPLE):
            amounts[column] = table.as_written(column, "flow")
    return amounts


def _with_directions(links: Table) -> Table:
    has_flags = any(links.text(name).notna().any() for name in FLAGS)
    if has_flags or any(column.endswith("@ba") for column in links.frame):
        return links
    message = "no column marks one-way roads, so each line runs both ways, unless it is drawn once for each direction"
    remedy = "Add a column oneway, above all for ramps and divided roads. Lanes are taken as those of one direction."
    links.report.notice(links.name, message, remedy)
    return links.assign(directed=has_opposite(links.frame))


def _tell(table: Table, rows: Any, message: str, remedy: str = "") -> None:
    table.flag(np.isin(np.arange(len(table)), rows), message, remedy, "link_id", fatal=False)


def _report(table: Table, graph: geometry.Graph, row_of_line: np.ndarray) -> None:
    row = row_of_line[graph.pieces.line]
    if not len(row):
        raise refusal(table.name, "all its lines are too short to leave their junctions", "Check crs.")
    message = (
        f"it has no node ids, so {len(graph.places):,} nodes are built and named by latitude and longitude. Lines meet "
        f"where an end is within {geometry.SNAP:g} m of another line and where they share a vertex, unless one passes "
        "over the other by its level, by its Z or as a motorway. Unknown columns are no features"
    )
    table.report.notice(table.name, message, "Give from_node_id and to_node_id to join the lines in another way.")
    _tell(table, np.setdiff1d(row_of_line, row), "lines too short to leave their junction are left out")
    _tell(table, np.flatnonzero(np.bincount(row) > 1), "lines are cut into several links, as in 12, 12#2 and 12#3")
    remedy = "If they do meet, split them there."
    _tell(table, row[geometry.crossings(graph)], "lines that cross with no end or shared vertex do not meet", remedy)
    message = f"lines end within {geometry.NEAR_MISS:g} m of a road that they do not meet"
    _tell(table, row[geometry.near_misses(graph)], message, "If they should, snap their ends to it.")
    part = geometry.parts(graph.pieces.from_node, graph.pieces.to_node)
    message = f"the roads fall into {len(np.unique(part)):,} parts, and these lines are cut off from the largest"
    _tell(table, row[part != np.bincount(part).argmax()], message, "Join them to it, or remove them.")
