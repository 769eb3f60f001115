"""A loop-free path through each link that no other path uses, so that every through road can carry traffic."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from mate.routes.graph import ZoneGraph
from mate.routes.incidence import Paths

DETOUR_AVERSION = 10.0  # a pair must have e times the trips to be chosen for a detour longer by a tenth of a mean trip
ORIGINS_TRIED = 4


def paths_for_unused_links(
    graph: ZoneGraph, origin: np.ndarray, destination: np.ndarray, trips: np.ndarray, cost: np.ndarray, known: Paths
) -> Paths:
    """Each goes to a large pair for which the link is a short detour. A dead end gets none."""
    best = np.full(len(trips), np.inf)
    np.minimum.at(best, known.pair, known.sums(cost))
    aversion = DETOUR_AVERSION / max(np.average(best, weights=trips), 1e-9)
    appeal = np.log(trips + 1e-300) + aversion * best
    forward, edges = graph.cheapest_edges(cost)
    backward = forward.T.tocsr()
    edges = edges[edges < graph.link_count]
    link_between = dict(zip(zip(graph.tail[edges], graph.head[edges], strict=True), edges, strict=True))
    sources, sinks = graph.sources[origin], graph.sinks[destination]
    unused = np.bincount(known.links, minlength=graph.link_count) == 0
    pairs, sequences = [], []

    def links_along(vertices: list[int]) -> list[int]:
        return [link_between[ends] for ends in zip(vertices[:-1], vertices[1:], strict=True)]

    for link in np.argsort(graph.rank):
        tail, head = graph.tail[link], graph.head[link]
        if not unused[link] or tail == head:
            continue
        after, _ = _tree(forward, head, avoiding=[tail])
        if not np.isfinite(after[graph.sinks]).any():
            continue
        before, towards_tail = _tree(backward, tail, avoiding=[head])
        score = appeal - aversion * (before[sources] + after[sinks])
        for _ in range(ORIGINS_TRIED):
            if score.max() == -np.inf:
                break
            source = sources[score.argmax()]
            approach, own = _climb(towards_tail, source), np.flatnonzero(sources == source)
            onward, towards_head = _tree(forward, head, avoiding=approach)
            pair = own[(appeal[own] - aversion * onward[sinks[own]]).argmax()]
            if np.isfinite(onward[sinks[pair]]):
                leaving = _climb(towards_head, sinks[pair])[::-1]
                path = [*links_along(approach[1:]), link, *links_along(leaving[:-1])]
                if not graph.has_loop(path):
                    pairs.append(pair)
                    sequences.append(path)
                    unused[path] = False
                    break
            score[own] = -np.inf
    return Paths.listed(pairs, sequences)


def _tree(weights: sparse.csr_array, root: int, avoiding: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """Each vertex's distance from the root, and the vertex before it."""
    barred = np.zeros(weights.shape[0], bool)
    barred[avoiding] = True
    parts = np.where(barred[weights.indices], np.inf, weights.data), weights.indices, weights.indptr
    return dijkstra(sparse.csr_array(parts, weights.shape), indices=root, return_predecessors=True)


def _climb(previous: np.ndarray, vertex: int) -> list[int]:
    """From a vertex to the root of its tree."""
    vertices = [vertex]
    while previous[vertices[-1]] >= 0:
        vertices.append(previous[vertices[-1]])
    return vertices
