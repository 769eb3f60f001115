"""Routes that are never listed. An origin's bush is an acyclic part of the network, and all its paths are choices.

Memory grows with origins x links, and not with pairs x path length.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from joblib import cpu_count
from scipy import sparse

from mate.routes import sweeps
from mate.routes.graph import ZoneGraph
from mate.routes.incidence import PathLoading, Paths
from mate.routes.loading import CORE_SHARERS, Loading, RouteSet, Travellers
from mate.routes.products import offsets, random_keys
from mate.study import Study

KEPT_SHARE = 0.05  # of some destination's trips: a way that brings more stays in a regrown bush
BLOCK_EDGES, MAX_BLOCKS = 500_000, 32
DRAWS = 3, 30  # paths of a sampled pair: the fewest, and the most for one with many trips
OWN_RESPONSE = 0.2  # of a link's flow; the exact value would take a sweep for each link, and only preconditions
TRICKLE = 0.5  # of the mean edge's flow: a rough response leaves out the edges with less
GAP_PER_EDGE, ROUGHEST_GAP = 1e-11, 3e-4  # in a jammed metropolis, each further digit of the gap takes minutes
THREADS = cpu_count()


def _in_blocks(task: Callable[[np.ndarray], Any], origins: int, edges: int) -> list:
    """The blocks do not depend on the number of cores, so neither do sums over them."""
    blocks = np.array_split(np.arange(origins), max(1, min(edges // BLOCK_EDGES, MAX_BLOCKS, origins)))
    threads = min(THREADS // CORE_SHARERS.get(), len(blocks))
    if threads <= 1:
        return [task(block) for block in blocks]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(task, blocks))


@dataclass(frozen=True, eq=False)
class Bushes(RouteSet):
    """The fields are those of `sweeps.Layout`."""

    end: np.ndarray
    first_edge: np.ndarray
    tail: np.ndarray
    head: np.ndarray
    link: np.ndarray
    adapts = True

    @classmethod
    def grown(
        cls,
        graph: ZoneGraph,
        cost: np.ndarray,
        origin: np.ndarray,
        destination: np.ndarray,
        earlier: "BushLoading | None" = None,
    ) -> "Bushes":
        """Around the cheapest paths of those pairs that have one. Costs are disutilities; infinity closes a link.

        A new bush holds only ways that are nearly the cheapest all along, so under congestion it would swing from one
        corridor to another. The ways that an `earlier` loading uses are therefore kept.
        """
        network, roots, sinks = _network(graph)
        cost, zones = graph.edge_costs(cost), np.flatnonzero(np.bincount(origin))
        ends = np.split(sinks[destination], np.searchsorted(origin, zones[1:]))
        index = np.uint16 if max(graph.size, graph.link_count) < 2**16 else np.uint32
        earlier_numbers = {zone: number for number, zone in enumerate(earlier.routes.origins)} if earlier else {}

        def grow(number: int) -> list[np.ndarray]:
            kept = np.zeros(len(cost), bool)
            if earlier and (old := earlier_numbers.get(zones[number])) is not None:
                kept = sweeps.in_use(earlier.routes.layout, old, earlier.shares, cost, KEPT_SHARE, graph.link_count)
            return [part.astype(index) for part in sweeps.grow(network, cost, kept, roots[zones[number]], ends[number])]

        blocks = _in_blocks(lambda block: [*map(grow, block)], len(zones), len(zones) * graph.link_count)
        edges, numbers = zip(*(bush for block in blocks for bush in block), strict=True)
        end, sizes = np.concatenate(numbers), np.array([bush.shape[1] for bush in edges])
        served = slice(None) if end.all() else end > 0
        pairs = origin[served], destination[served]
        return cls(*pairs, graph.link_count, end[served], offsets(sizes[sizes > 0]), *np.hstack(edges))

    def check(self) -> None:
        first, (first_pair, end, *_) = self.first_edge, self.layout
        fits = len(first) == len(first_pair) and len(end) == len(self.origin_zone) and first[0] == 0
        fits = fits and first[-1] == len(self.tail) == len(self.head) == len(self.link) and (np.diff(first) > 0).all()
        if fits and all(part.dtype.kind == "u" for part in (end, self.tail, self.head, self.link)):
            last = self.head[first[1:] - 1]
            inside = (np.maximum.reduceat(self.head, first[:-1]) == last).all() and (end <= last[self.origin]).all()
            if inside and (self.tail < self.head).all() and self.link.max() <= self.link_count:
                return
        raise ValueError("the bushes are inconsistent")

    @cached_property
    def used(self) -> np.ndarray:
        used = np.zeros(self.link_count + 1, bool)
        used[self.link] = True
        return used[:-1]

    @property
    def effect_count(self) -> int:
        return self.link_count

    @property
    def least_gap(self) -> float:
        return float(np.clip(GAP_PER_EDGE * len(self.link), super().least_gap, ROUGHEST_GAP))

    def with_turn_marked(self, before: int, after: int) -> "Bushes":
        """A bush has no turns, so the link `after` gets its own copy of the junction and of the ways into it."""
        mark = self.link_count
        index = self.link.dtype if max(mark, int(self.head.max())) + 1 < 2**16 else np.uint32
        edges = np.array([self.tail, self.head, self.link], index)
        edges[2, edges[2] == mark] += 1  # the ties to zones stay one past the last link
        bushes = np.split(edges, self.first_edge[1:-1], axis=1)
        ends = np.split(self.end.astype(index), self.layout.first_pair[1:-1])
        for number, (tail, head, link) in enumerate(bushes):
            if not len(junction := np.intersect1d(head[link == before], tail[link == after])):
                continue
            entering = np.flatnonzero(head == junction[0])
            copies = bushes[number][:, entering]
            copies[1] += 1
            copies[2, copies[2] == before] = mark
            for vertices in (tail, head, ends[number]):
                vertices[vertices > junction[0]] += 1
            tail[link == after] = junction[0] + 1
            bushes[number] = np.insert(bushes[number], [entering[-1] + 1], copies, axis=1)
        first_edge = offsets(np.array([bush.shape[1] for bush in bushes]))
        return Bushes(
            self.origin_zone, self.destination_zone, mark + 1, np.hstack(ends), first_edge, *np.hstack(bushes)
        )

    def skim(self, link_costs: np.ndarray) -> np.ndarray:
        sharpness = 1e9  # so that rounding to steps of utility does not matter
        return -self.loading(Travellers(np.zeros(len(self.end)), -sharpness * link_costs)).sums[0] / sharpness

    def loading(self, travellers: Travellers) -> "BushLoading":
        return BushLoading(self, travellers.trips, travellers.utility + travellers.path_effect)

    def mean_loading(self, periods: Sequence[Travellers]) -> "BushLoading":
        return self.loading(Travellers(*(np.mean(parts, axis=0) for parts in zip(*periods, strict=True))))

    @cached_property
    def layout(self) -> sweeps.Layout:
        first_pair = np.append(np.searchsorted(self.origin_zone, self.origins), len(self.end))
        return sweeps.Layout(first_pair, self.end, self.first_edge, self.tail, self.head, self.link)

    def sweep(self, kernel: Callable, *arguments: object) -> list:
        """A kernel's result for each block of origins."""
        layout = self.layout
        return _in_blocks(lambda block: kernel(block, layout, *arguments), len(self.origins), len(self.link))


class BushLoading(Loading):
    """Flows are exact. Derivatives are in single precision, which halves their time."""

    routes: Bushes

    def __init__(self, routes: Bushes, trips: np.ndarray, utility: np.ndarray) -> None:
        if (len(trips), len(utility)) != (len(routes.end), routes.link_count):
            raise ValueError("A loading needs trips for each pair, and a utility for each link.")
        self.routes, self.trips, self.utility = routes, np.require(trips, float, ["C", "W"]), utility
        self.shares, self.sums = np.empty(len(routes.link), np.float32), np.empty((2, len(trips)))
        self.flow = self._onto_links(sweeps.load, np.append(utility, 0.0), self.sums)

    def _onto_links(self, kernel: Callable, *arguments: object) -> np.ndarray:
        return np.sum(self.routes.sweep(kernel, self.shares, self.trips, *arguments), axis=0, dtype=float)[:-1]

    def regrown(self, study: Study, cost: np.ndarray) -> Bushes:
        return Bushes.grown(ZoneGraph(study), cost, self.routes.origin_zone, self.routes.destination_zone, self)

    def along_trips(self, link_values: np.ndarray) -> np.ndarray:
        means = np.empty(len(self.trips))
        self.routes.sweep(sweeps.average, self.shares, _single(link_values), means)
        return self.trips * means

    def trip_response(self, growth: np.ndarray) -> np.ndarray:
        return self._onto_links(sweeps.carry, growth, self.routes.link_count)

    def turning(self, turns: np.ndarray) -> np.ndarray:
        first = np.searchsorted(turns[:, 0], np.arange(self.routes.link_count + 2))
        return self._onto_links(sweeps.turn, first, turns[:, 1].copy())

    def response(self, utility_change: np.ndarray) -> np.ndarray:
        return self._onto_links(sweeps.respond, _single(utility_change), False)

    def rough_response(self) -> Callable[[np.ndarray], np.ndarray]:
        """On the busiest edges, which are a fifth to a third of all. The flow of the others responds link by link."""
        routes = self.routes
        if len(routes.link) < BLOCK_EDGES or not self.flow.any():
            return self.response
        # A power of two, so that two loadings that differ little are thinned alike.
        least = 2 ** np.floor(np.log2(TRICKLE * self.flow.sum() / len(routes.link)))

        def thin(block: np.ndarray) -> tuple[list, np.ndarray]:
            kept_flow = np.zeros(routes.link_count + 1)
            return [
                sweeps.thin(routes.layout, one, self.shares, self.trips, least, kept_flow) for one in block
            ], kept_flow

        blocks, kept_flows = zip(*_in_blocks(thin, len(routes.origins), len(routes.link)), strict=True)
        left_out = np.maximum(self.flow - np.sum(kept_flows, axis=0)[:-1], 0)
        edges, shares, leaving = zip(*(bush for block in blocks for bush in block if len(bush[1])), strict=True)
        # Every vertex is a destination, of the vehicles that leave the thinned bush there.
        end = np.concatenate([np.arange(1, len(part) + 1, dtype=routes.end.dtype) for part in leaving])
        first_pair, first_edge = (offsets(np.array([*map(len, parts)])) for parts in (leaving, shares))
        layout = sweeps.Layout(first_pair, end, first_edge, *np.concatenate(edges, axis=1))
        thinned = layout, np.concatenate(shares), np.concatenate(leaving)
        size = len(edges), first_edge[-1]

        def response(utility_change: np.ndarray) -> np.ndarray:
            change = _single(utility_change)
            parts = _in_blocks(lambda block: sweeps.respond(block, *thinned, change, False), *size)
            return np.sum(parts, axis=0, dtype=float)[:-1] + OWN_RESPONSE * left_out * utility_change

        return response

    def own_response(self) -> np.ndarray:
        return OWN_RESPONSE * self.flow

    def scaled(self, multiplier: np.ndarray) -> "BushLoading":
        utility = self.utility + multiplier
        best, weight = BushLoading(self.routes, self.trips, utility).sums
        return BushLoading(self.routes, self.trips * np.exp(best - self.sums[0]) * weight / self.sums[1], utility)

    def growth(self, multiplier: np.ndarray) -> np.ndarray:
        return self._onto_links(sweeps.respond, _single(multiplier), True)

    def path_effect(self, utility: np.ndarray) -> np.ndarray:
        return self.utility - utility

    def sample(self, study: Study, size: int) -> tuple[PathLoading, np.ndarray]:
        """A pair's paths are drawn at random, and more of them the more trips it has."""
        routes = self.routes
        pair_keys, weight = self._sampled_pairs(study, size)
        taken = weight > 0
        draws = np.minimum(np.rint(DRAWS[0] * weight / weight[taken].min()), DRAWS[1]).astype(int)
        blocks = routes.sweep(sweeps.draw, self.shares, draws, pair_keys, routes.link_count)
        lengths, links = (np.concatenate(parts)[::-1] for parts in zip(*blocks, strict=True))
        paths = Paths(np.repeat(np.arange(len(draws)), draws)[::-1], lengths, links)
        keys = paths.sums(random_keys(routes.link_count)) + paths.pair.astype(np.uint64)
        _, first, times = np.unique(keys, return_index=True, return_counts=True)
        order = np.argsort(paths.pair[first], kind="stable")
        paths = paths.take(first[order])
        sample = paths.routes(routes.origin_zone, routes.destination_zone, routes.link_count)
        return PathLoading(sample, times[order] * weight[paths.pair] / draws[paths.pair]), np.flatnonzero(taken)


def _single(link_values: np.ndarray) -> np.ndarray:
    return np.append(link_values, 0.0).astype(np.float32)


def _in_dead_ends(graph: ZoneGraph) -> np.ndarray:
    """[edge]: whether it is in a branch without zones, which no trip enters. A third of a street map is."""
    ends = np.append(graph.tail, graph.head), np.append(graph.head, graph.tail)
    neighbours = sparse.csr_array((ends[0] != ends[1], ends), (graph.size,) * 2).astype(np.int32)
    is_junction = np.arange(graph.size) < graph.sources[0]
    is_left = np.ones(graph.size, bool)
    while (is_tip := is_left & is_junction & (neighbours @ is_left <= 1)).any():
        is_left &= ~is_tip
    return ~(is_left[graph.tail] & is_left[graph.head])


def _network(graph: ZoneGraph) -> tuple[sweeps.Network, np.ndarray, np.ndarray]:
    """And each zone's first and last vertex. A zone with a single node needs no edges to tie it there."""
    tail, head, links = graph.tail, graph.head, graph.link_count
    starting, ending = np.split(np.arange(links, len(tail)), 2)
    zone = tail[starting] - graph.sources[0]
    single = np.bincount(zone)[zone] == 1
    roots, sinks = graph.sources.copy(), graph.sinks.copy()
    roots[zone[single]], sinks[zone[single]] = head[starting[single]], tail[ending[single]]
    edges = np.concatenate([np.argsort(graph.keys), starting[~single], ending[~single]])
    edges = edges[~_in_dead_ends(graph)[edges]]
    terminal = (np.bincount(head[edges], minlength=graph.size) > 0) & ~np.isin(np.arange(graph.size), tail[:links])

    def listed(edges: np.ndarray, by: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        first = offsets(np.bincount(by[edges], minlength=graph.size))
        return first.astype(np.uint32), edges[np.argsort(by[edges], kind="stable")].astype(np.uint32)

    leaving, entering = listed(edges[~terminal[head[edges]]], tail), listed(edges, head)
    tail, head, terminals = (part.astype(np.uint32) for part in (tail, head, np.flatnonzero(terminal)))
    return sweeps.Network(tail, head, links, *leaving, *entering, terminals), roots, sinks
