"""A route as links in the order of travel, from a list of them or from its two ends."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np
import shapely
from scipy.sparse.csgraph import dijkstra

from mate.analysis.arguments import LinkKey, as_id, link_rows, listed
from mate.analysis.places import as_shape
from mate.errors import MateError
from mate.routes.graph import ZoneGraph
from mate.study import Study
from mate.study.geometry import flattened
from mate.study.junctions import turn_links

Place = str | int | tuple[float, float] | None
MARGIN = 0.1  # of the network's extent: a point further from every junction is not on the map


def listed_route(study: Study, keys: Iterable[LinkKey]) -> np.ndarray:
    """Of an id that both directions share, the one that leads on."""
    keys = listed(keys, "link_id")
    if not keys:
        raise MateError("The route has no link. List its links in the order of travel.")
    tail, head = study.junction_ends
    routes = [[link] for link in link_rows(study, keys[0])]
    for before, key in pairwise(keys):
        links = link_rows(study, key)
        routes = [[*route, link] for route in routes for link in links if tail[link] == head[route[-1]]]
        if not routes:
            raise MateError(f"Link {key} does not start where {before} ends. List every link, in the order of travel.")
    if len(routes) > 1:
        raise MateError(f"The route can run either way. Give {keys[0]} as (from_node_id, to_node_id).")
    return np.array(routes[0])


def fastest_routes(study: Study, origin: Place, destination: Place, times: np.ndarray) -> list[np.ndarray]:
    """One for each period of `times`, [link, period]. They obey banned turns."""
    start = _node(study, origin)
    end = _node(study, destination)
    if start == end:
        raise MateError(f"Both ends are at node {study.nodes.node_id[start]}. Give two places further apart.")
    graph = ZoneGraph(study)
    is_own = ~turn_links(study)
    tail, head = study.junction_ends
    sources = graph.tail[np.flatnonzero(is_own & (tail == start))]
    targets = graph.head[np.flatnonzero(is_own & (head == end))]
    routes = []
    for time in times.T:
        weights, edges = graph.cheapest_edges(time)
        minutes, parent, _ = dijkstra(weights, indices=sources, min_only=True, return_predecessors=True)
        if not np.isfinite(minutes[targets]).any():
            raise MateError(f"No road leads from {origin} to {destination}. Check one-way streets near both.")
        arrivals = edges[parent[graph.head[edges]] == graph.tail[edges]]
        arrival = dict(zip(graph.head[arrivals].tolist(), arrivals.tolist(), strict=True))
        vertex = targets[minutes[targets].argmin()]
        links = []
        while vertex in arrival:
            links.append(arrival[vertex])
            vertex = parent[vertex]
        routes.append(np.array([link for link in reversed(links) if is_own[link]]))
    return routes


def _node(study: Study, place: Place) -> int:
    """The row of a node's id, or of the junction that is nearest to a point."""
    nodes = study.nodes
    if not isinstance(place, tuple | list):
        if not len(rows := np.flatnonzero(nodes.node_id == as_id(place))):
            raise MateError(f"There is no node {place!r}. Give a node's id, or (longitude, latitude).")
        return int(rows[0])
    if len(place) != 2 or not all(isinstance(value, int | float | np.number) for value in place):
        raise MateError(f"{place!r} is no point. Give (longitude, latitude), or a node's id.")
    on_roads = np.unique(study.junction_ends[0][~study.links.connector.to_numpy()])
    junctions = nodes.iloc[on_roads][["x_coord", "y_coord"]].dropna()
    if junctions.empty:
        raise MateError("The study has no coordinates. Give the ends as node ids.")
    points = shapely.points(junctions.to_numpy())
    flat = flattened(points, study.crs)
    distance = shapely.distance(
        flat, flattened(np.array([as_shape(place, "point", study.crs)]), study.crs, like=points)
    )
    if not distance.min() <= MARGIN * np.ptp(shapely.get_coordinates(flat), axis=0).max():
        raise MateError("A point of the route is not on the map. Give it as (longitude, latitude), in that order.")
    return int(junctions.index[distance.argmin()])
