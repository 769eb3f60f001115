"""The first and last stretch of trips, between their own street and the roads on which zones send traffic.

Without them, a cul-de-sac would carry nothing. They keep to the quickest way and delay no one, and add up at junctions.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import dijkstra

from mate.model.state import ModelState
from mate.routes.graph import ZoneGraph
from mate.routes.trees import Forest
from mate.study.sensors import Readings

THROUGH_FLOW = 0.1  # of a mean zone's trips: a link that is first given more is a through road
RATES = np.geomspace(1 / 8, 8, 25)  # beside the first guess
RATE_WIDTH, COUNT_WIDTH = 0.7, 0.6  # in logs
ROUNDS, LARGEST_STEP = 12, 0.5
STREET_GROWTH = 2.5  # a street's own traffic may be so much more than estimated, as a share
LEAST_SHARE = 0.02  # of a street's usual trips


class Ways(NamedTuple):
    """The quickest ways from the nearest of some vertices to every other, and back."""

    outward: Forest
    homeward: Forest
    reached: tuple[np.ndarray, np.ndarray]  # [vertex], in each direction

    @classmethod
    def of(cls, graph: ZoneGraph, cost: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> "Ways":
        (weights, edges), trees, reached = graph.cheapest_edges(cost), [], []
        edges = edges[edges < graph.link_count]
        for ways, roots, near, far in (
            (weights, starts, graph.tail, graph.head),
            (weights.T, ends, graph.head, graph.tail),
        ):
            time, parent, _ = dijkstra(ways, indices=roots, min_only=True, return_predecessors=True)
            link, used = np.full(graph.size, -1), edges[parent[far[edges]] == near[edges]]
            link[far[used]] = used
            trees.append(Forest(np.maximum(parent, -1), link))
            reached.append(np.isfinite(time))
        return cls(trees[0], trees[1], (reached[0], reached[1]))


@dataclass(frozen=True, eq=False)
class StreetTrips:
    """A street's trips come from the nearest through road, drive along it, and go on to the nearest through road."""

    streets: np.ndarray  # the links that have trips
    trips: np.ndarray  # [street]
    tail: np.ndarray  # [link], as vertices
    head: np.ndarray
    to_roads: Ways
    to_zones: Ways

    @classmethod
    def of(cls, guess: ModelState) -> "StreetTrips | None":
        study = guess.study
        if not (study.guessed_trips and "street_trips" in study.links):
            return None
        graph, cost, links = ZoneGraph(study), study.links.free_flow_time.to_numpy(), len(study.links)
        tail, head, trips = graph.tail[:links], graph.head[:links], study.links.street_trips.to_numpy(float)
        through = guess.flow.sum(axis=1) > THROUGH_FLOW * guess.trips.sum() / len(study.zones)
        to_roads = Ways.of(graph, cost, np.append(graph.sources, head[through]), np.append(graph.sinks, tail[through]))
        streets = np.flatnonzero(~through & (trips > 0) & to_roads.reached[0][tail] & to_roads.reached[1][head])
        to_zones = Ways.of(graph, cost, graph.sources, graph.sinks)
        return cls(streets, trips[streets], tail, head, to_roads, to_zones) if len(streets) else None

    def flow(self, trips: np.ndarray) -> np.ndarray:
        """[street, period] to [link, period]."""
        return np.column_stack([*map(self._flow, trips.T)])

    def _flow(self, trips: np.ndarray) -> np.ndarray:
        tail, head, links, vertices = self.tail, self.head, len(self.tail), len(self.to_roads.outward.link)
        flow = np.bincount(self.streets, trips, links) + self.to_roads.outward.load(tail[self.streets], trips, links)
        flow += self.to_roads.homeward.load(head[self.streets], trips, links)
        # On one-way streets, trips leave a through road at one junction and rejoin it at another. Zones make that up.
        surplus, every = np.bincount(head, flow, vertices) - np.bincount(tail, flow, vertices), np.arange(vertices)
        flow += self.to_zones.outward.load(every, np.maximum(-surplus, 0), links)
        return flow + self.to_zones.homeward.load(every, np.maximum(surplus, 0), links)

    def at_best_rate(self, assigned: np.ndarray, level: np.ndarray, counts: Readings) -> np.ndarray:
        """[street, period]. `level` is by how much each period's trips between zones were scaled to load `assigned`."""
        guess = np.outer(self.trips, level)
        through, own = counts.sites.measure(assigned), counts.sites.measure(self.flow(guess))
        floor, telling = np.median(guess, axis=0), (own > through).any(axis=1)

        def cost(rate: float) -> float:
            ratio = (through + rate * own + floor) / (counts.mean + floor)
            errors = np.nanmean(np.log(ratio[telling]) ** 2, axis=1) / COUNT_WIDTH**2
            return 5 * np.log1p(errors / 4).sum() + (np.log(rate) / RATE_WIDTH) ** 2  # Student's t, as for the counts

        return min(RATES, key=cost) * guess

    def fitted(self, trips: np.ndarray, through: np.ndarray, counts: Readings) -> np.ndarray:
        """Scaled along the ways that pass a counter, as far as its misfit can be theirs and not that of `through`."""
        sites, usual = counts.sites, trips
        own, passing = sites.measure(self.flow(trips)), sites.measure(through)
        aim = own + own / (own + passing + 1e-300) * np.nan_to_num(counts.mean - own - passing)
        for _ in range(ROUNDS):
            step = np.log((np.maximum(aim, 0) + 1e-9) / (sites.measure(self.flow(trips)) + 1e-9))
            on_links = sites.members.T @ (np.clip(step, -1, 1) * LARGEST_STEP)
            along = on_links[self.streets]
            for trees, end in ((self.to_roads.outward, self.tail), (self.to_roads.homeward, self.head)):
                along += np.column_stack([trees.sums(column)[end[self.streets]] for column in on_links.T])
            trips = np.maximum(trips * np.exp(np.clip(along, -LARGEST_STEP, LARGEST_STEP)), LEAST_SHARE * usual)
        return trips


def with_street_flow(columns: dict[str, np.ndarray], own: np.ndarray, counted: np.ndarray) -> dict[str, np.ndarray]:
    """The flows of a result, and their intervals, with the streets' `own`."""
    growth = np.full((len(own), 1), STREET_GROWTH)
    growth[counted] = 0
    flow = columns["flow"]
    below = np.hypot(flow - columns["flow_low"], own * growth / (1 + growth))
    above = np.hypot(columns["flow_high"] - flow, own * growth)
    ends = {"flow_low": np.maximum(flow + own - below, 0), "flow_high": flow + own + above}
    return {"flow": flow + own, "model_flow": columns["model_flow"] + own, **ends}
