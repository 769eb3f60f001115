"""Path sets found under congested, perturbed costs. No observation enters the search."""

from collections.abc import Callable

import numpy as np

from mate.routes.graph import ZoneGraph
from mate.routes.incidence import Paths

WARM_UP_ROUNDS = 8
ROUNDS = 24
COVER_ROUNDS = 4
COST_NOISE = 0.15


def congested_paths(
    graph: ZoneGraph,
    origin: np.ndarray,
    destination: np.ndarray,
    trips: np.ndarray,
    cost_of: Callable[[np.ndarray], np.ndarray],
    seed: int,
) -> Paths:
    """Assign `trips` by successive averages, and keep the shortest paths met once costs have settled.

    A pair's share of the rounds grows with its trips, so the many tiny pairs of a large matrix cost little.
    """
    rng = np.random.default_rng(seed)
    everyone = np.arange(len(trips))
    rounds_of_pair = _rounds_by_trips(trips)
    flow = np.zeros(graph.link_count)
    found, known = [], np.empty(0, np.uint64)
    for step in range(-WARM_UP_ROUNDS, ROUNDS):
        noise = COST_NOISE * max(step, 0) / ROUNDS * 2
        paths = graph.shortest(cost_of(flow) * np.exp(noise * graph.draw(rng)), origin, destination, everyone)
        loaded = np.bincount(paths.links, np.repeat(trips[paths.pair], paths.lengths), graph.link_count)
        flow += (loaded - flow) * 2 / (step + WARM_UP_ROUNDS + 2)
        if step >= 0:
            prints = paths.fingerprints(graph.link_count)
            new = np.flatnonzero((step < rounds_of_pair[paths.pair]) & ~np.isin(prints, known))
            found.append(paths.take(new))
            known = np.concatenate([known, prints[new]])
    for _ in range(COVER_ROUNDS):
        found.append(_cover(graph, origin, destination, trips, cost_of(flow), found))
    return Paths.joined(found)


def _rounds_by_trips(trips: np.ndarray) -> np.ndarray:
    """Every round for the pairs that carry two thirds of all trips, and at least two for any pair."""
    ordered = np.sort(trips)
    large = ordered[np.searchsorted(np.cumsum(ordered), ordered.sum() / 3)]
    return np.clip(ROUNDS * np.sqrt(trips / max(large, 1e-12)), 2, ROUNDS)


def _cover(
    graph: ZoneGraph,
    origin: np.ndarray,
    destination: np.ndarray,
    trips: np.ndarray,
    cost: np.ndarray,
    found: list[Paths],
) -> Paths:
    """Paths for links that have none yet: make them cheap, and keep the largest pair that is drawn onto each."""
    unused = sum(np.bincount(part.links, minlength=graph.link_count) for part in found) == 0
    paths = graph.shortest(np.where(unused, 0.4, 1.0) * cost, origin, destination, np.arange(len(trips)))
    on_unused = np.flatnonzero(unused[paths.links])
    path = np.searchsorted(paths.starts, on_unused, side="right") - 1
    order = np.argsort(-trips[paths.pair[path]], kind="stable")
    _, largest = np.unique(paths.links[on_unused[order]], return_index=True)
    return paths.take(np.unique(path[order][largest]))
