"""Shortest paths between zones."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from mate.routes.incidence import Paths
from mate.routes.trees import Trees
from mate.study import Study
from mate.study.fingerprints import link_keys, node_keys, normal
from mate.study.junctions import turn_links

TREE_CELLS = 200_000  # origins x vertices at once: few enough to stay in the processor's cache
MIN_COST = 1e-7


class ZoneGraph:
    """The road network with a source and a sink for each zone.

    A centroid is split into a vertex that links enter and one that they leave, so no path can cross it.
    Edges are the links, in order, then the edges that tie zones to their nodes.

    Ties between paths are broken by the links' keys, so that no id changes the default estimator's routes. The searches
    that the paper's model shares break them `by_id`, on which its published results rest.
    """

    def __init__(self, study: Study) -> None:
        nodes, zones = len(study.nodes), len(study.zones)
        centroids = np.flatnonzero(study.nodes.centroid)
        leave = np.arange(nodes)
        leave[centroids] = nodes + np.arange(len(centroids))
        self.sources = nodes + len(centroids) + np.arange(zones)
        self.sinks = self.sources + zones
        self.size = nodes + len(centroids) + 2 * zones
        loading = np.flatnonzero(study.nodes.zone_id.notna())
        zone = study.zones.get_indexer(study.nodes.zone_id.iloc[loading])
        tail, head = study.link_ends
        self.tail = np.concatenate([leave[tail], self.sources[zone], loading])
        self.head = np.concatenate([head, leave[loading], self.sinks[zone]])
        self.link_count = len(tail)
        self._junction_reached = np.where(turn_links(study), -1, study.junction_ends[1])
        self._study = study
        self._loading = loading

    @cached_property
    def keys(self) -> np.ndarray:
        """[link]"""
        return link_keys(self._study)

    @cached_property
    def _id_rank(self) -> np.ndarray:
        return np.argsort(self._study.links.sort_values(["link_id", "from_node_id"]).index.to_numpy())

    @cached_property
    def _tie_break(self) -> np.ndarray:
        """[edge]"""
        of_nodes = node_keys(self._study, self.keys)[self._loading]
        return MIN_COST * np.exp(0.3 * normal(np.concatenate([self.keys, of_nodes, of_nodes])))

    def has_loop(self, links: list[int]) -> bool:
        """A path may pass a split junction twice without passing any vertex twice."""
        junctions = [junction for junction in self._junction_reached[links].tolist() if junction >= 0]
        return len(set(junctions)) < len(junctions)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """A standard normal number for each link, in the order of their ids."""
        return rng.standard_normal(self.link_count)[self._id_rank]

    def edge_costs(self, cost: np.ndarray, by_id: bool = False) -> np.ndarray:
        if not by_id:
            return np.pad(cost, (0, len(self.tail) - self.link_count)) + self._tie_break
        tie_break = MIN_COST * np.exp(0.3 * self.draw(np.random.default_rng(0)))
        return np.concatenate([cost + tie_break, np.full(len(self.tail) - self.link_count, MIN_COST)])

    def cheapest_edges(self, cost: np.ndarray, by_id: bool = False) -> tuple[sparse.csr_array, np.ndarray]:
        """The least cost between adjacent vertices, and the edges that have it. An infinite cost closes a link."""
        weight = self.edge_costs(cost, by_id)
        order = np.lexsort((weight, self.head, self.tail))
        order = order[np.isfinite(weight[order])]
        edges = order[np.diff(self.tail[order] * self.size + self.head[order], prepend=-1) > 0]
        cells = self.tail[edges].astype(np.int32), self.head[edges].astype(np.int32)
        return sparse.csr_array((weight[edges], cells), (self.size, self.size)), edges

    def _batches(self, zones: np.ndarray) -> list[np.ndarray]:
        return np.array_split(zones, min(len(zones), 1 + len(zones) * self.size // TREE_CELLS))

    def skim(self, cost: np.ndarray) -> np.ndarray:
        """Least cost, [zone, zone]; infinite where there is no path."""
        weights, _ = self.cheapest_edges(cost, by_id=True)
        return np.vstack([dijkstra(weights, indices=batch)[:, self.sinks] for batch in self._batches(self.sources)])

    def trees(self, cost: np.ndarray, zones: np.ndarray) -> Iterator[Trees]:
        """Shortest-path trees from these origin zones, a batch at a time."""
        weights, edges = self.cheapest_edges(cost, by_id=True)
        edges = edges[edges < self.link_count]
        for batch in self._batches(zones):
            _, previous = dijkstra(weights, indices=self.sources[batch], return_predecessors=True)
            link = np.full(previous.shape, -1, np.int32)
            tree, arrival = np.nonzero(previous[:, self.head[edges]] == self.tail[edges])
            link[tree, self.head[edges[arrival]]] = edges[arrival]
            parent = np.where(previous < 0, -1, previous + self.size * np.arange(len(batch))[:, None]).astype(np.int32)
            yield Trees(parent.ravel(), link.ravel(), batch, parent[:, self.sinks])

    def k_shortest(self, cost: np.ndarray, origin: np.ndarray, destination: np.ndarray, k: int) -> Paths:
        """The k cheapest loop-free paths of each pair, or as many as it has."""
        weights, _ = self.cheapest_edges(cost, by_id=True)
        edge_cost = self.edge_costs(cost, by_id=True)
        to_sink = dijkstra(weights.T, indices=self.sinks)
        pairs, sequences = [], []
        for zone in np.unique(origin):
            source = int(self.sources[zone])
            through_edge = dijkstra(weights, indices=source)[self.tail] + edge_cost
            for pair in np.flatnonzero(origin == zone).tolist():
                best_through = through_edge + to_sink[destination[pair], self.head]
                for path in self._yen(edge_cost, best_through, source, self.sinks[destination[pair]], k):
                    pairs.append(pair)
                    sequences.append(path[1:-1])
        return Paths.listed(pairs, sequences)

    def _yen(self, cost: np.ndarray, best_through: np.ndarray, source: int, sink: int, k: int) -> Iterator[np.ndarray]:
        """Yen's search on only the edges that can lie on a path under a cost bound, widened until k paths fit it."""
        import igraph  # slow to load, and only the paper's path sets need it

        usable = np.isfinite(best_through)
        if not usable.any():
            return
        for detour in (1.03, 1.15, 1.6, np.inf):
            bound = detour * best_through.min()
            edges = np.flatnonzero(usable & (best_through <= bound))
            _, ends = np.unique(np.r_[source, self.tail[edges], sink, self.head[edges]], return_inverse=True)
            tails, heads = ends.reshape(2, -1).tolist()
            graph = igraph.Graph(list(zip(tails[1:], heads[1:], strict=True)), directed=True)
            found = graph.get_k_shortest_paths(tails[0], heads[0], k, weights=cost[edges].tolist(), output="epath")
            if len(found) == k and cost[edges[found[-1]]].sum() <= bound:
                break
        yield from (edges[path] for path in found)
