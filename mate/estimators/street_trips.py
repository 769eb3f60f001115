"""The first and last stretch of trips, between their own street and the roads on which zones send traffic.

Without them, a cul-de-sac would carry nothing. They keep to the quickest way and delay no one, and add up at junctions.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import dijkstra

from mate.model.state import ModelState
from mate.routes.graph import ZoneGraph
from mate.routes.incidence import PathLoading, Paths
from mate.routes.loading import Loading
from mate.routes.trees import Forest
from mate.study.junctions import turn_links

THROUGH_FLOW = 0.1  # of a mean zone's trips: a link that is first given more is a through road
TURN_SHARE = 0.1  # of a mean link's own trips


class Ways(NamedTuple):
    """The quickest ways from the nearest of some vertices to every other, or the other way round."""

    trees: Forest
    reached: np.ndarray  # [vertex]

    @classmethod
    def of(cls, graph: ZoneGraph, cost: np.ndarray, roots: np.ndarray, backward: bool = False) -> "Ways":
        weights, edges = graph.cheapest_edges(cost)
        ends = (graph.head, graph.tail) if backward else (graph.tail, graph.head)
        ways = weights.T if backward else weights
        time, parent, _ = dijkstra(ways, indices=roots, min_only=True, return_predecessors=True)
        return cls(Forest.of_parents(parent, edges[edges < graph.link_count], *ends), np.isfinite(time))


@dataclass(frozen=True, eq=False)
class StreetTrips:
    """A street's trips come from the nearest through road, drive along it, and go on to the nearest through road."""

    loading: PathLoading  # of the first guess, with a path for each street. Its links are in no order
    tail: np.ndarray  # [link], as vertices
    head: np.ndarray
    from_zones: Forest
    to_zones: Forest

    @classmethod
    def of(cls, guess: ModelState) -> "StreetTrips | None":
        study = guess.study
        if not (study.guessed_trips and "street_trips" in study.links):
            return None
        graph = ZoneGraph(study)
        cost = study.links.free_flow_time.to_numpy()
        tail = graph.tail[: len(cost)]
        head = graph.head[: len(cost)]
        trips = study.links.street_trips.to_numpy(float)
        # A turn has no frontage, but a count of it must find some trips to scale.
        trips = np.where(turn_links(study), TURN_SHARE * trips.mean(), trips)
        through = guess.flow.sum(axis=1) > THROUGH_FLOW * guess.trips.sum() / len(study.zones)
        outward = Ways.of(graph, cost, np.append(graph.sources, head[through]))
        homeward = Ways.of(graph, cost, np.append(graph.sinks, tail[through]), backward=True)
        streets = np.flatnonzero(~through & (trips > 0) & outward.reached[tail] & homeward.reached[head])
        if not len(streets):
            return None

        number = np.arange(len(streets))
        own = Paths(number, np.ones(len(streets), int), streets.astype(np.int32))
        parts = [outward.trees.trace(number, tail[streets]), own, homeward.trees.trace(number, head[streets])]
        in_order = Paths.joined(parts).take((number[:, None] + len(streets) * np.arange(3)).ravel())
        lengths = np.sum([part.lengths for part in parts], axis=0)
        routes = Paths(number, lengths, in_order.links).routes(number, number, len(cost))
        from_zones = Ways.of(graph, cost, graph.sources).trees
        to_zones = Ways.of(graph, cost, graph.sinks, backward=True).trees
        return cls(PathLoading(routes, trips[streets]), tail, head, from_zones, to_zones)

    def loading_at(self, level: float) -> PathLoading:
        return PathLoading(self.loading.routes, level * self.loading.path_flow)

    def flow(self, loading: Loading) -> np.ndarray:
        """On one-way streets, trips leave a through road and rejoin it elsewhere. Zones make up the difference."""
        vertices = np.arange(len(self.to_zones.link))
        entering = np.bincount(self.head, loading.flow, len(vertices))
        surplus = entering - np.bincount(self.tail, loading.flow, len(vertices))
        outward = self.from_zones.load(vertices, np.maximum(-surplus, 0), len(self.tail))
        return loading.flow + outward + self.to_zones.load(vertices, np.maximum(surplus, 0), len(self.tail))
