"""Turns named by their junction, the heading of approach and the side: `NBL` is northbound, turning left."""

from functools import cache

import numpy as np
import shapely

from mate.io.network.road_network import RoadNetwork
from mate.io.options import Options
from mate.io.placing.headings import compass_heading, turn_named
from mate.io.placing.places import Plane, has_places
from mate.io.table import Table, positions
from mate.study.geometry import flattened, lines_between

WIDEST_ANGLE = np.radians(60)  # between a road and the heading that names it
LEAST_LEAD = np.radians(20)  # by which the best road must beat the next
REACH = 40.0  # metres from a point to its junction
NEAR_END = 0.25  # the share of a link over which its heading at a junction is taken


def find_compass_turns(table: Table, network: RoadNetwork, options: Options) -> np.ndarray:
    """[row, 2]: the links before and after each row's turn, or -1. A `link_id` may name the approach instead."""
    tail, head = network.ends
    leaving, arriving = _headings(network, options)
    junction = network.node_rows(table.ids("via_node_id", required=False))
    if "via_node_id" not in table and "link_id" not in table and has_places(table):
        junction = _nearest_junctions(table, network, options)
    approach = positions(table.ids("link_id", required=False), network.links.link_id)
    is_road = ~network.links.connector.to_numpy()

    @cache
    def links_of(junction: int, link: int, direction: str, turn: str) -> tuple[int, int]:
        heading, side = turn_named(turn) or (0j, 0j)
        if link < 0 or network.twins[link] >= 0:
            ways_in = [link, network.twins[link]] if link >= 0 else np.flatnonzero(is_road & (head == junction))
            link = _nearest(np.array(ways_in, int), arriving, heading or compass_heading(direction))
        if link < 0:
            return -1, -1
        ways_out = np.flatnonzero(is_road & (tail == head[link]))
        is_back = head[ways_out] == tail[link]
        onward = _nearest(ways_out[is_back == (side == -1)], leaving, arriving[link] * side)
        return (link, onward) if onward >= 0 else (-1, -1)

    return np.array([*map(links_of, junction, approach, table.text("direction_code").fillna(""), table.text("turn"))])


def _nearest(links: np.ndarray, headings: np.ndarray, wanted: complex) -> int:
    """The one of these links that clearly has this heading, or -1."""
    angles = np.abs(np.angle(headings[links] * np.conj(wanted)))
    best, second = np.sort([*angles, np.inf, np.inf])[:2]
    return int(links[np.nanargmin(angles)]) if wanted and best < WIDEST_ANGLE and second - best > LEAST_LEAD else -1


def _headings(network: RoadNetwork, options: Options) -> tuple[np.ndarray, np.ndarray]:
    """[link]: where it starts and where it ends; NaN without coordinates."""
    lines = flattened(lines_between(network.links, network.nodes, network.ends), options.crs)
    points = [shapely.line_interpolate_point(lines, at, normalized=True) for at in (0, NEAR_END, 1 - NEAR_END, 1)]
    start, after_start, before_end, end = (shapely.get_x(point) + 1j * shapely.get_y(point) for point in points)
    return after_start - start, end - before_end


def _nearest_junctions(table: Table, network: RoadNetwork, options: Options) -> np.ndarray:
    """[row]: the nearest node at which a route has a choice, or -1."""
    plane = Plane(network, options)
    (tail, head) = network.ends
    places = plane.read(table)
    has_choice = np.bincount(tail, minlength=len(network.nodes)) > 1
    links = np.flatnonzero(has_choice[head] & ~shapely.is_missing(plane.lines))
    row, nearest = shapely.STRtree(shapely.get_point(plane.lines[links], -1)).query_nearest(
        places, max_distance=REACH, all_matches=False
    )
    junction = np.full(len(table), -1)
    junction[row] = head[links[nearest]]
    return junction
