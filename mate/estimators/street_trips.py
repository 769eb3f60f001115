"""The first and last stretch of trips, between their own street and the node at which a made zone loads.

Without them, a cul-de-sac would carry nothing. They keep to the quickest way and delay no one, and add up at junctions.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import dijkstra

from mate.routes.graph import ZoneGraph
from mate.routes.trees import Trees
from mate.study import Study
from mate.study.sensors import Readings

import os
def P(n,d): return type(d)(os.environ.get(n,d))
RATES = np.geomspace(1 / 16, 4, 25)  # beside the first guess
RATE_WIDTH, COUNT_WIDTH = 1.0, 0.6  # in logs
ROUNDS, LARGEST_STEP = 12, 0.5
LEAST_SHARE = 0.02  # of a street's usual trips


@dataclass(frozen=True, eq=False)
class StreetTrips:
    """A street's trips come from the nearest zone node, drive along it, and go on to the nearest zone node."""

    streets: np.ndarray  # the links that have trips
    trips: np.ndarray  # [street]
    trees: tuple[tuple[Trees, np.ndarray], ...]  # to the streets and from them, each with the streets' cells
    link_count: int

    @classmethod
    def of(cls, study: Study) -> "StreetTrips | None":
        if not (study.guessed_trips and "street_trips" in study.links):
            return None
        graph, trips = ZoneGraph(study), study.links.street_trips.to_numpy(float)
        weights, edges = graph.cheapest_edges(study.links.free_flow_time.to_numpy())
        edges, found = edges[edges < graph.link_count], []
        for ways, roots, near, far in (
            (weights, graph.sources, graph.tail, graph.head),
            (weights.T, graph.sinks, graph.head, graph.tail),
        ):
            time, parent, _ = dijkstra(ways, indices=roots, min_only=True, return_predecessors=True)
            link, used = np.full(graph.size, -1), edges[parent[far[edges]] == near[edges]]
            link[far[used]] = used
            found.append((Trees(roots, np.maximum(parent, -1), link, link), near[: len(trips)]))
            trips = trips * np.isfinite(time[near[: len(trips)]])
        streets = np.flatnonzero(trips)
        return cls(streets, trips[streets], tuple((trees, cells[streets]) for trees, cells in found), len(trips))

    def flow(self, trips: np.ndarray) -> np.ndarray:
        """[street, period] to [link, period]."""
        flow = np.zeros((self.link_count, trips.shape[1]))
        flow[self.streets] = trips
        for trees, cells in self.trees:
            flow += np.column_stack([trees.load(cells, column, self.link_count) for column in trips.T])
        return flow

    def at_best_rate(self, assigned: np.ndarray, level: np.ndarray, counts: Readings) -> np.ndarray:
        """[street, period]. `level` is by how much each period's trips between zones were scaled to load `assigned`."""
        guess = np.outer(self.trips, level) * P("SR",0.5)
        through, own = counts.sites.measure(assigned), counts.sites.measure(self.flow(guess))
        floor = np.median(guess, axis=0)

        def cost(rate: float) -> float:
            errors = np.nanmean(np.log((through + rate * own + floor) / (counts.mean + floor)) ** 2, axis=1)
            return 5 * np.log1p(errors / COUNT_WIDTH**2 / 4).sum() + (np.log(rate) / RATE_WIDTH) ** 2

        return min(RATES, key=cost) * guess

    def fitted(self, trips: np.ndarray, through: np.ndarray, counts: Readings) -> np.ndarray:
        """Scaled along the ways that pass a counter, as far as its misfit can be theirs and not that of `through`."""
        sites, usual = counts.sites, trips
        passing = sites.measure(through)
        share = (own := sites.measure(self.flow(trips))) / (own + passing + 1e-300)
        aim = own + share * np.nan_to_num(counts.mean - own - passing)
        for _ in range(ROUNDS):
            step = np.log((np.maximum(aim, 0) + 1e-9) / (sites.measure(self.flow(trips)) + 1e-9))
            on_links = sites.members.T @ (np.clip(step, -1, 1) * LARGEST_STEP)
            along = on_links[self.streets]
            for trees, cells in self.trees:
                along += np.column_stack([trees.sums(column)[cells] for column in on_links.T])
            trips = np.maximum(trips * np.exp(np.clip(along, -LARGEST_STEP, LARGEST_STEP)), LEAST_SHARE * usual)
        return trips
