"""Traffic that belongs to no pair of zones: side streets' own, and what the counts add to the model or take from it.

A fit holds only its flow on each link. Where a scheme touches it, that flow is taken apart into legs, each of which
leads either away from the through roads or toward them. A leg is then a trip like any other, but it delays no one.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from mate.analysis.schemes.choices import Choices, KnownRoutes
from mate.analysis.schemes.extension import Extension
from mate.analysis.schemes.rerouting import Equilibrium
from mate.estimators.street_trips import THROUGH_FLOW
from mate.routes.graph import ZoneGraph
from mate.routes.incidence import PathLoading, Paths
from mate.routes.loading import Travellers
from mate.study import Study
from mate.study.junctions import split_junctions, whole_junctions

DUST = 1e-6  # vehicles
THROUGH_COST = 1e-3  # of a through road's minutes, in the distance by which legs lead outward


@dataclass(frozen=True, eq=False)
class LocalTraffic:
    extension: Extension
    base: Equilibrium
    new: Equilibrium

    def rerouted(self, flow: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The change of these flows, [link, period], which may be negative; and the vehicles stranded, [period]."""
        own = len(self._study.links)
        change = np.zeros(flow.shape)
        stranded = np.zeros(flow.shape[1])
        for sign in (1, -1):
            if legs := self._legs(np.maximum(sign * flow[:own], 0)):
                moved, lost = self._chosen_again(legs)
                change[:own] += sign * moved
                stranded += sign * lost
        return change, stranded

    @cached_property
    def _study(self) -> Study:
        return whole_junctions(self.extension.study)

    @cached_property
    def _after(self) -> np.ndarray:
        """The utilities with the scheme. They are at the flows before it, so that only the legs on it respond."""
        return replace(self.new, expected=self.base.expected).utilities

    @cached_property
    def _closed(self) -> np.ndarray:
        """[link]: with those that the scheme cuts off from all traffic."""
        closed = self.new.choices.closed[: len(self._study.links)]
        was_joined = self._joined(self.extension.added[: len(closed)], self.base.flow)
        return closed | (was_joined & ~self._joined(closed, self.new.flow))

    def _joined(self, closed: np.ndarray, flow: np.ndarray) -> np.ndarray:
        """[link]: whether it can be reached from a road that zones' trips use, and one such road from it."""
        tail, head = self._study.junction_ends
        used = flow[: len(tail)].sum(axis=1) > DUST
        if not used.any():
            return used
        graph = self._graph(np.where(closed, np.inf, 1.0))
        roots = np.union1d(tail[used], head[used])
        outward, homeward = (dijkstra(ways, indices=roots, min_only=True) for ways in (graph, graph.T))
        return np.isfinite(outward[tail] + homeward[head])

    def _graph(self, cost: np.ndarray) -> sparse.csr_array:
        tail, head = self._study.junction_ends
        is_open = np.isfinite(cost)
        return sparse.csr_array((cost[is_open], (tail[is_open], head[is_open])), (len(self._study.nodes),) * 2)

    @cached_property
    def _touched(self) -> np.ndarray:
        """[link]: closed, edited, leading to a banned turn, or at the junction of a new road."""
        tail, head = self._study.junction_ends
        is_edited = ~np.isclose(self._after, self.base.choices.before).all(axis=1)
        touched = self._closed | is_edited[: len(tail)]
        touched[self.extension.bans[:, 0]] = True
        added = self.extension.added[: len(tail)]
        junctions = np.union1d(tail[added], head[added])
        return touched | np.isin(tail, junctions) | np.isin(head, junctions)

    @cached_property
    def _leads_outward(self) -> np.ndarray:
        """[link]: whether it leads away from the through roads, or on those away from the nearest zone."""
        study = self._study
        tail, head = study.junction_ends
        fitted = self.extension.fitted
        is_through = self.base.flow[: len(tail)].sum(axis=1) > THROUGH_FLOW * fitted.trips.sum() / len(study.zones)
        cost = (study.links.free_flow_time.to_numpy() + DUST) * np.where(is_through, THROUGH_COST, 1)
        graph = self._graph(np.where(self.extension.added[: len(tail)], np.inf, cost))
        distance = dijkstra(graph, directed=False, indices=np.flatnonzero(study.nodes.zone_id.notna()), min_only=True)
        rank = np.argsort(np.argsort(distance, kind="stable"))
        return rank[head] > rank[tail]

    def _legs(self, flow: np.ndarray) -> dict[tuple[int, ...], np.ndarray]:
        """By their links, the vehicles of the legs that the scheme touches, [period]."""
        legs: dict[tuple[int, ...], np.ndarray] = defaultdict(lambda: np.zeros(flow.shape[1]))
        if not (flow > DUST).any() or not (flow[self._touched] > DUST).any():
            return legs
        tail, head = self._study.junction_ends
        for way in (self._leads_outward, ~self._leads_outward):
            for period, column in enumerate(flow.T):
                for links, volume in paths_over(tail, head, column * (way & (tail != head)), self._touched):
                    legs[links][period] += volume
        return legs

    def _chosen_again(self, legs: dict[tuple[int, ...], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        whole = self._study
        tail, head = whole.junction_ends
        ends = np.array([(tail[links[0]], head[links[-1]]) for links in legs])
        places, zone = np.unique(ends, return_inverse=True)
        nodes = whole.nodes.assign(zone_id=whole.nodes.node_id.where(whole.nodes.index.isin(places)))
        graph = ZoneGraph(split_junctions(replace(whole, nodes=nodes)))

        def on_graph(values: np.ndarray) -> np.ndarray:
            """Its turns differ from the scenario's, but they cost nothing."""
            return np.pad(values[: len(tail)], [(0, graph.link_count - len(tail))] + [(0, 0)] * (values.ndim - 1))

        keys, pair = np.unique(zone.reshape(-1, 2) @ [len(places), 1], return_inverse=True)
        routes = Paths.listed(pair, [*legs]).routes(*np.divmod(keys, len(places)), graph.link_count)
        volumes = np.array([*legs.values()])[np.argsort(pair, kind="stable")]
        before, after = on_graph(self.base.choices.before), on_graph(self._after)
        by_period = zip(volumes.T, before.T, strict=True)
        effect = np.column_stack([PathLoading(routes, volume).path_effect(utility) for volume, utility in by_period])
        closed, added = on_graph(self._closed), on_graph(self.extension.added)
        known = KnownRoutes.of(routes, sparse.eye_array(graph.link_count, format="csr"), effect)
        known = known.closing(closed, self.extension.bans.tolist())
        choices = Choices.displacing(known, graph, np.zeros((2, 0), int), closed, added, 0 * before, before)
        choices = choices.reconsidered(after, on_graph(self.new.search_cost), None, improves=True)

        trips = routes.by_pair(volumes)
        travellers = [Travellers(*columns, 1.0) for columns in zip(trips.T, after.T, strict=True)]
        flow = np.column_stack([choices.in_period(number).loading(one).flow for number, one in enumerate(travellers)])
        return (flow - routes.onto_links(volumes))[: len(tail)], (trips * choices.stranded).sum(axis=0)


def paths_over(
    tail: np.ndarray, head: np.ndarray, flow: np.ndarray, wanted: np.ndarray
) -> Iterator[tuple[tuple[int, ...], float]]:
    """Of flows without cycles: paths and their vehicles, until those of the `wanted` links are all taken.

    A path goes on by the fullest link, and stops where more of the flow ends than that link has left.
    """
    size = max(tail.max(), head.max()) + 1
    left = flow.copy()
    ending = np.bincount(head, flow, size) - np.bincount(tail, flow, size)
    used = np.flatnonzero(flow > DUST)
    leaving, entering = (sparse.csr_array((flow[used], (end[used], used)), (size, len(flow))) for end in (tail, head))

    def onward(link: int, ways: sparse.csr_array, far: np.ndarray, sign: int) -> tuple[list[int], float]:
        """The further links one way, and how many vehicles can stop at their end."""
        links: list[int] = []
        while True:
            node = far[link]
            options = ways.indices[ways.indptr[node] : ways.indptr[node + 1]]
            if not len(options) or left[link := options[left[options].argmax()]] <= DUST:
                return links, np.inf
            if sign * ending[node] >= left[link]:
                return links, sign * ending[node]
            links.append(int(link))

    for link in np.flatnonzero(wanted & (flow > DUST)).tolist():
        while left[link] > DUST:
            earlier, starting = onward(link, entering, tail, -1)
            later, stopping = onward(link, leaving, head, 1)
            links = [*reversed(earlier), link, *later]
            volume = min(left[links].min(), starting, stopping)
            left[links] -= volume
            ending[tail[links[0]]] += volume
            ending[head[links[-1]]] -= volume
            yield tuple(links), volume
