"""The best way round each link of a cheapest path, from only two trees (Malik, Mittal and Gupta, 1989)."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from mate.routes.graph import ZoneGraph
from mate.routes.trees import Forest


@dataclass(frozen=True, eq=False)
class Detours:
    graph: ZoneGraph
    cost: np.ndarray  # [edge]
    forward: sparse.csr_array
    backward: sparse.csr_array
    edges: np.ndarray  # the cheapest between each two vertices

    @classmethod
    def of(cls, graph: ZoneGraph, cost: np.ndarray) -> "Detours":
        weights, edges = graph.cheapest_edges(cost)
        return cls(graph, graph.edge_costs(cost), weights, weights.T.tocsr(), edges)

    def along(self, origin: int, destination: int) -> tuple[np.ndarray, np.ndarray]:
        """The links of two zones' cheapest path, and what it costs more to avoid each; infinite if nothing does."""
        graph = self.graph
        sink = graph.sinks[destination]
        from_origin, before = dijkstra(self.forward, indices=graph.sources[origin], return_predecessors=True)
        to_destination, after = dijkstra(self.backward, indices=sink, return_predecessors=True)
        outward = Forest.of_parents(before, self.edges, graph.tail, graph.head)
        homeward = Forest.of_parents(after, self.edges, graph.head, graph.tail)
        path = outward.trace(np.zeros(1, int), np.array([sink])).links
        on_path = np.zeros(len(self.cost), np.int32)
        on_path[path] = 1

        # The best way over any other edge leaves the path at one step and rejoins it at another.
        leaves = outward.sums(on_path)[graph.tail]
        rejoins = len(path) - homeward.sums(on_path)[graph.head]
        extra = from_origin[graph.tail] + self.cost + to_destination[graph.head] - from_origin[sink]
        others = (on_path == 0) & (leaves < rejoins)
        least = np.full((len(path) + 1,) * 2, np.inf)
        np.minimum.at(least, (leaves[others], rejoins[others]), extra[others])
        left_by = np.minimum.accumulate(least, axis=0)
        rejoined_from = np.minimum.accumulate(left_by[:, ::-1], axis=1)[:, ::-1]
        is_link = path < graph.link_count
        return path[is_link], rejoined_from.diagonal(1)[is_link]
