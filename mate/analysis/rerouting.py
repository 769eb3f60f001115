"""The equilibria before and after a change, with the routes that the change makes worth taking."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mate.model.equilibrium import Solver
from mate.model.state import ModelState
from mate.routes.graph import ZoneGraph
from mate.routes.incidence import Paths, Routes
from mate.routes.products import offsets

FINAL = Solver(1e-7, stops_at_least_gap=True)
SEARCH_ROUNDS = 8
MIN_UTILITY_GAIN = 0.5  # utility by which a new path must gain on a pair's known paths to join them
NEW_ROAD_GAIN = 0.01  # likewise over a new road, which must not stay empty while it is the best way
BUSH_ROUNDS = 3
ROUGH_GAP = 2e-3  # of all rounds but the last


class Base(NamedTuple):
    """The side of a scenario that its changes leave alone."""

    state: ModelState
    savings: list[np.ndarray]  # on listed paths, by period and pair: by how much an unknown path beats the known ones


def before_and_after(
    base: Base, changed: ModelState, trips: np.ndarray, closed: np.ndarray, added: np.ndarray
) -> tuple[ModelState, ModelState, np.ndarray]:
    """The two equilibria, and which pairs still have a path."""
    if isinstance(changed.routes, Routes):
        new = _on_new_paths(changed, base, trips, closed, added)
    else:
        # Bushes shift a little at each regrowth. Both sides get as many, so that this cancels out.
        effect = base.state.path_effect
        new = _on_new_bushes(replace(changed, path_effect=effect, trips=trips, generation=None), closed)
    if new is None:
        return base.state, replace(changed, flow=0 * changed.flow), np.zeros(len(trips), bool)
    return base.state, new, _served(changed, new)


def solve_base(state: ModelState, added: np.ndarray) -> Base:
    """With the `added` links closed."""
    if isinstance(state.routes, Routes):
        solved = state.equilibrated([FINAL], near=state.flow)
        graph = ZoneGraph(state.study)
        paths = Paths.of(state.routes)
        costs = (np.where(added, np.inf, cost) for cost in _costs(solved))
        return Base(solved, [_cheapest_paths(graph, state.routes, paths, cost)[1] for cost in costs])
    if state.queue_limit is None:  # a model from before format 7, whose effects have no bound
        # An effect that filled a slow road for a few origins must not make it a short cut for all that come to hold it.
        state = replace(state, path_effect=np.minimum(state.path_effect, -state.theta[0] * state.free_flow))
    return Base(_on_new_bushes(state, added) or state, [])


def _served(old: ModelState, new: ModelState) -> np.ndarray:
    """[pair of `old`]: whether `new` has it."""
    zones = len(old.study.zones)
    pairs = (state.routes.origin_zone * zones + state.routes.destination_zone for state in (old, new))
    return np.isin(*pairs, kind="table")


def _on_new_bushes(state: ModelState, closed: np.ndarray) -> ModelState | None:
    """The equilibrium, or None if no pair has a path."""

    def regrown(old: ModelState) -> ModelState | None:
        new = old.regrown(closed)
        if not (served := _served(old, new)).any():
            return None
        return replace(new, trips=old.trips[served], generation=None, flow=old.flow * ~closed[:, None])

    rough = Solver(ROUGH_GAP)
    solved = state.equilibrated([rough] * (BUSH_ROUNDS - 1) + [FINAL], regrown, state.flow)
    return None if solved.routes is state.routes else solved


def _on_new_paths(
    changed: ModelState, base: Base, trips: np.ndarray, closed: np.ndarray, added: np.ndarray
) -> ModelState | None:
    """The equilibrium, or None if no pair has a path.

    A path is added where the change has made it better than a pair's known paths, beyond any saving that some unknown
    path had before. So a small change has a small effect, however sparse the fitted path set is.
    """
    graph = ZoneGraph(base.state.study)
    routes = base.state.listed_routes
    start = replace(changed, flow=base.state.flow)
    paths, original = _with_short_cuts(Paths.of(routes), start, added)
    still_open = np.flatnonzero(paths.sums(1 * closed) == 0)
    paths = paths.take(still_open)
    path_effect = _lasting_effects(base.state, closed)[original[still_open]]
    solved_paths = 0

    def with_better_paths(state: ModelState) -> ModelState | None:
        nonlocal paths, solved_paths
        for cost, old_saving in zip(_costs(state), base.savings, strict=True):
            found, saving = _cheapest_paths(graph, routes, paths, np.where(closed, np.inf, cost))
            least_gain = np.where(found.sums(1 * added) > 0, NEW_ROAD_GAIN, MIN_UTILITY_GAIN)
            gains = saving[found.pair] > old_saving[found.pair] + least_gain
            paths = Paths.joined([paths, found.take(np.flatnonzero(gains))])
        if len(paths.pair) == solved_paths:
            return None
        solved_paths = len(paths.pair)
        effects = np.pad(path_effect, [(0, len(paths.pair) - len(path_effect)), (0, 0)])  # none on the new paths
        effects = effects[np.argsort(paths.pair, kind="stable")]
        new_routes = paths.routes(routes.origin_zone, routes.destination_zone, routes.link_count)
        return replace(
            state, routes=new_routes, trips=trips[np.unique(paths.pair)], generation=None, path_effect=effects
        )

    state = start.equilibrated([FINAL] * SEARCH_ROUNDS, with_better_paths, start.flow)
    return state if solved_paths else None


def _lasting_effects(base: ModelState, closed: np.ndarray) -> np.ndarray:
    """A path's effect describes those who use it now, and says little of where displaced travellers will go."""
    routes = base.listed_routes
    loadings = (routes.loading(period.travellers(flow)) for period, flow in base.period_flows())
    path_flows = np.column_stack([loading.path_flow for loading in loadings])
    undisturbed = routes.by_pair(path_flows * (routes.along_paths(1.0 * closed) == 0)[:, None])
    return base.path_effect * routes.of_paths(undisturbed / np.maximum(base.trips, 1e-300))


def _with_short_cuts(paths: Paths, state: ModelState, added: np.ndarray) -> tuple[Paths, np.ndarray]:
    """With a copy of each path that passes both ends of a new link and gains by it; and each path's original.

    The search finds only a pair's best path, and those who take its others would never learn of the link.
    """
    (tail, head), model = state.study.link_ends, np.arange(len(paths.pair))
    cost = np.mean(_costs(state), axis=0)
    for link in np.flatnonzero(added):
        owner = np.repeat(np.arange(len(paths.pair)), paths.lengths)
        leave, rejoin = np.flatnonzero(tail[paths.links] == tail[link]), np.flatnonzero(head[paths.links] == head[link])
        passing, first, last = np.intersect1d(owner[leave], owner[rejoin], return_indices=True)
        leave, rejoin, so_far = leave[first], rejoin[last] + 1, offsets(cost[paths.links])
        gains = so_far[rejoin] - so_far[leave] > cost[link]
        copies, links, starts = {}, paths.links, paths.starts
        for path, cut, end in zip(passing[gains], leave[gains], rejoin[gains], strict=True):
            copies[*links[starts[path] : cut], link, *links[end : starts[path + 1]]] = path
        originals = np.fromiter(copies.values(), int)
        paths = Paths.joined([paths, Paths.listed(paths.pair[originals], list(copies))])
        model = np.append(model, model[originals])
    return paths, model


def _costs(state: ModelState) -> list[np.ndarray]:
    return [period.search_cost(flow) for period, flow in state.period_flows()]


def _cheapest_paths(graph: ZoneGraph, routes: Routes, known: Paths, cost: np.ndarray) -> tuple[Paths, np.ndarray]:
    """Each pair's cheapest path, and by how much it beats the known ones: infinite if none is known."""
    pairs = len(routes.origin)
    found = graph.shortest(cost, routes.origin_zone, routes.destination_zone)
    best_known, saving = np.full(pairs, np.inf), np.zeros(pairs)
    np.minimum.at(best_known, known.pair, known.sums(cost))
    saving[found.pair] = best_known[found.pair] - found.sums(cost)
    return found, saving
