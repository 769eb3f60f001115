"""A loop-free path through each link that no other path uses, so that every through road can carry traffic."""

import numpy as np

from mate.routes.congested import Ways, climb, search
from mate.routes.graph import ZoneGraph
from mate.routes.incidence import Paths
from mate.routes.products import spans

DETOUR_AVERSION = 10.0  # a pair must have e times the trips to be chosen for a detour longer by a tenth of a mean trip
ORIGINS_TRIED = 4
# In mean trips. A link's pair is sought among the zones nearby, and among all only if that gives no short detour.
NEARBY = 1.0
SHORT_DETOUR = 0.5


def paths_for_unused_links(
    graph: ZoneGraph, origin: np.ndarray, destination: np.ndarray, trips: np.ndarray, cost: np.ndarray, known: Paths
) -> Paths:
    """Each goes to a large pair for which the link is a short detour. A dead end gets none.

    Pairs are sorted by origin.
    """
    best = np.full(len(trips), np.inf)
    np.minimum.at(best, known.pair, known.sums(cost))
    mean_trip = max(np.average(best, weights=trips), 1e-9)
    aversion = DETOUR_AVERSION / mean_trip
    appeal = np.log(trips + 1e-300) + aversion * best
    forward = Ways.of(graph, cost)
    backward = Ways.of(graph, cost, backward=True)
    first_pair = np.searchsorted(origin, np.arange(len(graph.sources) + 1))
    pair_count = np.diff(first_pair)
    sources = graph.sources[origin]
    sinks = graph.sinks[destination]

    def path_through(link: int, radius: float) -> tuple[int, list[int]] | None:
        tail = graph.tail[link]
        head = graph.head[link]
        after, _ = search(forward, head, graph.sinks, np.array([tail]), radius)
        if after[graph.sinks].min() == np.inf:
            return None
        before, towards_tail = search(backward, tail, graph.sources, np.array([head]), radius)
        zones = np.flatnonzero(before[graph.sources] < np.inf)
        near = spans(first_pair[zones], pair_count[zones])
        score = appeal[near] - aversion * (before[sources[near]] + after[sinks[near]])
        for _ in range(ORIGINS_TRIED):
            if score.max(initial=-np.inf) == -np.inf:
                break
            source = sources[near[[score.argmax()]]]
            is_own = sources[near] == source
            own = near[is_own]
            approach = [*climb(backward, towards_tail, source, graph.link_count)[1][::-1].tolist(), link]
            onward, towards_head = search(forward, head, sinks[own], graph.tail[approach], radius)
            pair = own[(appeal[own] - aversion * onward[sinks[own]]).argmax()]
            path = approach + climb(forward, towards_head, sinks[[pair]], graph.link_count)[1].tolist()
            if onward[sinks[pair]] < np.inf and not graph.has_loop(path):
                return pair, path
            score[is_own] = -np.inf
        return None

    unused = np.bincount(known.links, minlength=graph.link_count) == 0
    pairs = []
    sequences = []
    for link in np.argsort(graph.keys).tolist():
        if not unused[link] or graph.tail[link] == graph.head[link]:
            continue
        found = path_through(link, NEARBY * mean_trip)
        if not found or cost[found[1]].sum() - best[found[0]] > SHORT_DETOUR * mean_trip:
            found = path_through(link, np.inf) or found
        if found:
            pair, path = found
            pairs.append(pair)
            sequences.append(path)
            unused[path] = False
    return Paths.listed(pairs, sequences)
