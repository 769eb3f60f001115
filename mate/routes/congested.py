"""Path sets found under congested, perturbed costs. No observation enters the search."""

from collections.abc import Callable

import numpy as np

from mate.routes.graph import ZoneGraph
from mate.routes.incidence import Paths
from mate.routes.products import random_keys
from mate.routes.via import paths_for_unused_links

WARM_UP_ROUNDS = 6
ROUNDS = 18, 36  # the fewest and the most: a small matrix can afford a richer set, which scenarios gain from
SEARCHES = 360_000  # pairs x rounds, between those two
MIN_ROUNDS = 2
COST_NOISE = 0.3  # in logs, reached in the last round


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
    rounds = int(np.clip(SEARCHES / len(trips), *ROUNDS))
    rounds_of_pair = _rounds_by_trips(trips, rounds)
    keys, flow = random_keys(graph.link_count), np.zeros(graph.link_count)
    found, fingerprints = [], np.zeros((WARM_UP_ROUNDS + rounds, len(trips)), np.uint64)
    for number, step in enumerate(range(-WARM_UP_ROUNDS, rounds)):
        noise = COST_NOISE * max(step, 0) / rounds
        # The first round's free-flow paths serve the quieter periods.
        keeps = rounds_of_pair > step if step >= 0 else (rounds_of_pair > MIN_ROUNDS) & (number == 0)
        loaded = np.zeros_like(flow)
        for trees in graph.trees(cost_of(flow) * np.exp(noise * graph.draw(rng)), np.unique(origin)):
            pair, end = trees.ends(origin, destination)
            loaded += trees.load(end, trips[pair], graph.link_count)
            pair, end = pair[keeps[pair]], end[keeps[pair]]
            if len(pair):
                fingerprints[number, pair] = trees.sums(keys)[end]
                new = (fingerprints[:number, pair] != fingerprints[number, pair]).all(axis=0)
                found.append(trees.trace(pair[new], end[new]))
        flow += (loaded - flow) * 2 / (number + 2)
    paths = Paths.joined(found)
    return Paths.joined([paths, paths_for_unused_links(graph, origin, destination, trips, cost_of(flow), paths)])


def _rounds_by_trips(trips: np.ndarray, rounds: int) -> np.ndarray:
    """Every round for the pairs that carry two thirds of all trips, and fewer for smaller pairs."""
    ordered = np.sort(trips)
    large = ordered[np.searchsorted(np.cumsum(ordered), ordered.sum() / 3)]
    return np.clip(rounds * np.sqrt(trips / max(large, 1e-12)), MIN_ROUNDS, rounds)
