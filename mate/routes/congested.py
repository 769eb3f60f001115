"""Path sets found under congested, perturbed costs. No observation enters the search."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mate.routes.graph import ZoneGraph
from mate.routes.incidence import Paths
from mate.routes.products import offsets
from mate.routes.sweeps import _compiled
from mate.study.fingerprints import normal

WARM_UP_ROUNDS = 6
ROUNDS = 18, 36  # the fewest and the most: a small matrix can afford a richer set, which scenarios gain from
SEARCHES = 360_000  # pairs x rounds, between those two
MIN_ROUNDS = 2
COST_NOISE = 0.3  # in logs, reached in the last round


class Ways(NamedTuple):
    """A graph's edges, listed by the vertex from which a search takes them. Unsigned indices are faster."""

    first: np.ndarray  # [vertex + 1]
    near: np.ndarray  # [way], a vertex
    far: np.ndarray  # [way], a vertex
    edge: np.ndarray  # [way]
    cost: np.ndarray  # [way]
    band: float  # about the cost of two links; it sets only the speed of a search

    @classmethod
    def of(cls, graph: ZoneGraph, cost: np.ndarray, backward: bool = False) -> "Ways":
        near = graph.head if backward else graph.tail
        far = graph.tail if backward else graph.head
        edge = np.argsort(near, kind="stable")
        first = offsets(np.bincount(near, minlength=graph.size))
        indices = [part.astype(np.uint32) for part in (first, near[edge], far[edge], edge)]
        band = 2 * float(np.median(cost[cost > 0])) if cost.any() else 1.0
        return cls._make([*indices, graph.edge_costs(cost)[edge], band])


def congested_paths(
    graph: ZoneGraph,
    origin: np.ndarray,
    destination: np.ndarray,
    trips: np.ndarray,
    cost_of: Callable[[np.ndarray], np.ndarray],
    seed: int,
) -> tuple[Paths, np.ndarray]:
    """Assign `trips` by successive averages, and keep the shortest paths met once costs have settled.

    A pair's share of the rounds grows with its trips, so the many tiny pairs of a large matrix cost little.
    Also returns the links' settled costs.
    """
    rounds = int(np.clip(SEARCHES / len(trips), *ROUNDS))
    rounds_of_pair = _rounds_by_trips(trips, rounds)
    flow = np.zeros(graph.link_count)
    found = []
    fingerprints = np.zeros((WARM_UP_ROUNDS + rounds, len(trips)), np.uint64)
    for number, step in enumerate(range(-WARM_UP_ROUNDS, rounds)):
        noise = COST_NOISE * max(step, 0) / rounds
        # The first round's free-flow paths serve the quieter periods.
        keeps = rounds_of_pair > step if step >= 0 else (rounds_of_pair > MIN_ROUNDS) & (number == 0)
        cost = cost_of(flow) * np.exp(noise * normal(graph.keys, seed, number))
        paths = cheapest_paths(graph, cost, origin, destination)
        loaded = np.bincount(paths.links, np.repeat(trips[paths.pair], paths.lengths), graph.link_count)
        flow += (loaded - flow) * 2 / (number + 2)
        fingerprints[number, paths.pair] = paths.sums(graph.keys)
        fingerprints[number, ~keeps] = 0
        new = keeps & (fingerprints[:number] != fingerprints[number]).all(axis=0)
        found.append(paths.take(np.flatnonzero(new[paths.pair])))
    return Paths.joined(found), cost_of(flow)


def _rounds_by_trips(trips: np.ndarray, rounds: int) -> np.ndarray:
    """Every round for the pairs that carry two thirds of all trips, and fewer for smaller pairs."""
    ordered = np.sort(trips)
    large = ordered[np.searchsorted(np.cumsum(ordered), ordered.sum() / 3)]
    return np.clip(rounds * np.sqrt(trips / max(large, 1e-12)), MIN_ROUNDS, rounds)


def cheapest_paths(graph: ZoneGraph, cost: np.ndarray, origin: np.ndarray, destination: np.ndarray) -> Paths:
    """Of each pair that has one. Pairs are sorted by origin."""
    ways = Ways.of(graph, cost)
    zones, starts = np.unique(origin, return_index=True)
    lengths = []
    links = []
    for root, ends in zip(graph.sources[zones], np.split(graph.sinks[destination], starts[1:]), strict=True):
        _, arrival = search(ways, root, ends, ends[:0], np.inf)
        length, along = climb(ways, arrival, ends, graph.link_count)
        lengths.append(length)
        links.append(along)
    counts = np.concatenate(lengths)
    return Paths(np.flatnonzero(counts), counts[counts > 0], np.concatenate(links))


@_compiled
def search(ways: Ways, root: int, ends: np.ndarray, barred: np.ndarray, radius: float) -> tuple[np.ndarray, np.ndarray]:
    """Each vertex's distance, and the way by which it is reached, until all `ends` or the `radius` are passed.

    Beyond that, they are infinity and -1. Each pass goes on from all waiting vertices within a band of the nearest.
    A few must then be visited again, which costs less than keeping them in order as Dijkstra's search does.
    """
    distance = np.full(len(ways.first) - 1, np.inf)
    arrival = np.full(len(distance), -1, np.int32)
    is_waiting = np.zeros(len(distance), np.bool_)
    waiting = np.empty(len(distance) + 1, np.uint32)
    due = np.empty_like(waiting)
    distance[barred] = -1.0  # no way improves on that
    distance[root] = 0.0
    waiting[0] = root
    count = 1
    settled_ends = 0
    while True:
        nearest = np.inf  # no distance up to this one can fall any more
        for vertex in waiting[:count]:
            nearest = min(nearest, distance[vertex])
        while settled_ends < len(ends) and distance[ends[settled_ends]] <= nearest:
            settled_ends += 1
        if settled_ends == len(ends) or nearest > radius:
            break
        due_count = 0
        kept = 0
        for vertex in waiting[:count]:  # without a branch, which the processor would often guess wrong
            is_due = distance[vertex] <= nearest + ways.band
            due[due_count] = vertex
            waiting[kept] = vertex
            due_count += is_due
            kept += not is_due
        count = kept
        for vertex in due[:due_count]:
            is_waiting[vertex] = False
            here = distance[vertex]
            for way in range(ways.first[vertex], ways.first[vertex + 1]):
                onward = ways.far[way]
                reached = here + ways.cost[way]
                is_better = reached < distance[onward]
                distance[onward] = min(reached, distance[onward])
                arrival[onward] += is_better * (np.int32(way) - arrival[onward])
                waiting[count] = onward
                count += is_better & ~is_waiting[onward]
                is_waiting[onward] |= is_better
    for vertex in range(len(distance)):
        is_settled = (distance[vertex] >= 0) & (distance[vertex] <= min(nearest, radius))
        distance[vertex] = distance[vertex] if is_settled else np.inf
        arrival[vertex] = arrival[vertex] if is_settled else -1
    return distance, arrival


@_compiled
def climb(ways: Ways, arrival: np.ndarray, ends: np.ndarray, link_count: int) -> tuple[np.ndarray, np.ndarray]:
    """The number of links from a search's root to each of the `ends`, and those links, path after path."""
    lengths = np.zeros(len(ends), np.int64)
    for path, end in enumerate(ends):
        way = arrival[end]
        while way >= 0:
            lengths[path] += ways.edge[way] < link_count
            way = arrival[ways.near[way]]
    links = np.empty(lengths.sum(), np.int32)
    for position, end in zip(np.cumsum(lengths), ends):  # noqa: B905, numba has no `strict`
        way = arrival[end]
        while way >= 0:
            if ways.edge[way] < link_count:
                position -= 1
                links[position] = ways.edge[way]
            way = arrival[ways.near[way]]
    return lengths, links
