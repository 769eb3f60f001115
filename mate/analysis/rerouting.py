"""The equilibria before and after a change, with the routes that the change makes worth taking."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from mate.model.state import ModelState
from mate.routes.graph import ZoneGraph
from mate.routes.incidence import Paths, Routes
from mate.routes.products import offsets

TOLERANCE = 1e-7
SEARCH_ROUNDS = 8
MIN_UTILITY_GAIN = 0.5  # utility by which a new path must gain on a pair's known paths to join them
NEW_ROAD_GAIN = 0.01  # likewise over a new road, which must not stay empty while it is the best way
BUSH_ROUNDS, ROUND_GAP = 3, 2e-3

_bases: WeakKeyDictionary[ModelState, ModelState] = WeakKeyDictionary()  # on bushes, they are half a scenario's work


def before_and_after(
    state: ModelState, changed: ModelState, trips: np.ndarray, closed: np.ndarray, added: np.ndarray
) -> tuple[ModelState, ModelState, np.ndarray]:
    """The two equilibria, and which pairs still have a path. The `added` links are closed before."""
    if isinstance(state.routes, Routes):
        base = _at_equilibrium(state)
        return base, *_on_new_paths(changed, base, state.routes, trips, closed, added)
    # Bushes shift a little at each regrowth. Both sides get as many, so that this cancels out.
    # An effect that filled a slow road for a few origins must not make it a short cut for all that come to hold it.
    free_flow_cost = -state.values["theta"][0] * state.congestion.free_flow[:, None]
    effect = {"path_effect": np.minimum(state.path_effect, free_flow_cost)}
    if state not in _bases:
        _bases[state], _ = _on_new_bushes(replace(state, values=state.values | effect), added)
    return _bases[state], *_on_new_bushes(replace(changed, values=changed.values | effect | {"od": trips}), closed)


def _on_new_bushes(state: ModelState, closed: np.ndarray) -> tuple[ModelState, np.ndarray]:
    old, state = state.routes, state.regrown(closed)
    new, zones = state.routes, len(state.study.zones)
    served = np.isin(*(routes.origin_zone * zones + routes.destination_zone for routes in (old, new)), kind="table")
    values = state.values | {"od": state.trips[served], "flow": state.values["flow"] * ~closed[:, None] * served.any()}
    state = replace(state, values=values)
    if not served.any():
        return state, served
    for _ in range(BUSH_ROUNDS - 1):
        state = state.at_equilibrium(ROUND_GAP, state.values["flow"]).regrown(closed)
    return _at_equilibrium(state), served


def _at_equilibrium(state: ModelState) -> ModelState:
    return state.at_equilibrium(max(TOLERANCE, state.routes.least_gap), near=state.values["flow"])


def _on_new_paths(
    changed: ModelState, base: ModelState, routes: Routes, trips: np.ndarray, closed: np.ndarray, added: np.ndarray
) -> tuple[ModelState, np.ndarray]:
    """The new equilibrium, and which pairs still have a path.

    A path is added where the change has made it better than a pair's known paths, beyond any saving that some unknown
    path had before. So a small change has a small effect, however sparse the fitted path set is.
    """
    graph, pairs = ZoneGraph(base.study), np.arange(len(trips))
    link_count, ends = routes.link_count, (routes.origin_zone, routes.destination_zone)
    paths = Paths.of(routes)
    savings = [_cheapest_paths(graph, routes, paths, np.where(added, np.inf, cost))[1] for cost in _costs(base)]
    state = replace(changed, values=changed.values | {"flow": base.values["flow"]})
    paths, model = _with_short_cuts(paths, state, added)
    still_open = np.flatnonzero(paths.sums(1 * closed) == 0)
    paths = paths.take(still_open)
    # A path's effect describes those who use it now, and says little of where displaced travellers will go.
    path_flows = np.column_stack([period.loading(flow).listed()[0].path_flow for period, flow in base.period_flows()])
    undisturbed = routes.by_pair(path_flows * (routes.along_paths(1.0 * closed) == 0)[:, None])
    path_effect = (base.path_effect * routes.of_paths(undisturbed / np.maximum(base.trips, 1e-300)))[model[still_open]]
    solved = False
    for _ in range(SEARCH_ROUNDS):
        known = len(paths.pair)
        for cost, old_saving in zip(_costs(state), savings, strict=True):
            found, saving = _cheapest_paths(graph, routes, paths, np.where(closed, np.inf, cost))
            least_gain = np.where(found.sums(1 * added) > 0, NEW_ROAD_GAIN, MIN_UTILITY_GAIN)
            gains = saving[found.pair] > old_saving[found.pair] + least_gain
            paths = Paths.joined([paths, found.take(np.flatnonzero(gains))])
        served = np.isin(pairs, paths.pair)
        if not served.any():
            return replace(state, values=state.values | {"flow": 0 * state.values["flow"]}), served
        if solved and len(paths.pair) == known:
            break
        effects = np.pad(path_effect, [(0, len(paths.pair) - len(path_effect)), (0, 0)])  # none on the new paths
        values = state.values | {"od": trips[served], "path_effect": effects[np.argsort(paths.pair, kind="stable")]}
        state, solved = _at_equilibrium(ModelState(state.study, paths.routes(*ends, link_count), values)), True
    return state, served


def _with_short_cuts(paths: Paths, state: ModelState, added: np.ndarray) -> tuple[Paths, np.ndarray]:
    """With a copy of each path that passes both ends of a new link and gains by it; and each path's original.

    The search finds only a pair's best path, and those who take its others would never learn of the link.
    """
    (tail, head), model = state.study.link_ends, np.arange(len(paths.pair))
    for link in np.flatnonzero(added):
        cost, owner = np.mean(_costs(state), axis=0), np.repeat(np.arange(len(paths.pair)), paths.lengths)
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
