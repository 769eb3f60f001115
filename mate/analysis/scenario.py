"""What-if questions: change the network or the demand, and solve the equilibrium again."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from mate.analysis.changes import LinkKey, changed_demand, changed_links, link_rows
from mate.errors import warn
from mate.estimators.result import Result
from mate.model.state import ModelState
from mate.routes.graph import ZoneGraph
from mate.routes.incidence import Paths, Routes
from mate.study import SOURCES, Study
from mate.study.tables import as_matrix, by_period, link_table

TOLERANCE = 1e-7
SEARCH_ROUNDS = 8
MIN_UTILITY_GAIN = 0.5  # utility by which a new path must gain on a pair's known paths to join them
LEAST_REPORTED = 0.5  # vehicles


def pivot_point(source: str, estimate: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """An estimate once the model has gone from `old` to `new`: a gain in flow is added, all else is a ratio."""
    by_ratio = new < old if source == "flow" else old > 0
    return np.where(by_ratio, estimate * (new / np.where(by_ratio, old, 1)), estimate + (new - old))


def travel_totals(study: Study, flow: np.ndarray, time: np.ndarray) -> dict[str, np.ndarray]:
    """By period. Distance is over the links whose length is known."""
    totals = {"vehicle-hours": np.nansum(np.ascontiguousarray(flow * time), axis=0) / 60}
    if study.links.length.notna().any():
        unit = "vehicle-miles" if study.speed_unit == "mph" else "vehicle-km"
        totals[unit] = study.links.length.fillna(0.0).to_numpy() @ np.ascontiguousarray(flow) * study.distance_per_mile
    return totals


def run_scenario(
    fitted: Result,
    close: Iterable[LinkKey],
    links: Mapping[LinkKey, Mapping[str, float]],
    demand_scale: float | Mapping[str, float],
    zones: Mapping[str, Mapping[str, float]],
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The change between two equilibria, applied to the estimates: differences, totals and stranded trips."""
    study, state = fitted.study, fitted._state
    closed = np.zeros(len(study.links), bool)
    for key in [close] if isinstance(close, str | int) else close:
        closed[link_rows(study, key)] = True
    trips = changed_demand(state, demand_scale, zones)
    changed = changed_links(state, links)
    base = _at_equilibrium(state)
    if closed.any() or links or not np.array_equal(trips, state.trips):
        new, served = _rerouted(changed, base, trips, closed)
    else:
        new, served = base, np.ones(len(trips), bool)

    flow, time = (as_matrix(study, fitted.estimates[source]) for source in SOURCES)
    flow_after = pivot_point("flow", flow, base.values["flow"], new.values["flow"])
    time_after = pivot_point("travel_time", time, base.travel_times(), new.travel_times())
    flow_after[closed], time_after[closed] = 0, np.nan
    columns: dict[str, np.ndarray] = {}
    for source, before, after in (("flow", flow, flow_after), ("travel_time", time, time_after)):
        columns |= {f"{source}_before": before, f"{source}_after": after, f"{source}_change": after - before}
    differences = link_table(study, columns | {"closed": np.tile(closed[:, None], len(study.periods))})

    totals_before = {"trips": state.trips.sum(axis=0), **travel_totals(study, flow, time)}
    totals_after = {"trips": trips[served].sum(axis=0), **travel_totals(study, flow_after, time_after)}
    sides = {"before": np.array([*totals_before.values()]), "after": np.array([*totals_after.values()])}
    measures = pd.DataFrame({"measure": list(totals_before)})
    totals = by_period(study, measures, sides | {"change": sides["after"] - sides["before"]})
    stranded = by_period(study, state.routes.zone_ids(study)[~served], {"volume": trips[~served]})
    if len(stranded):
        warn(f"The closure strands {stranded.volume.sum():,.0f} trips, which leave the totals. See Scenario.stranded.")
    if len(unplaced := _without_trips(fitted, closed)):
        stranded = pd.concat([stranded, unplaced], ignore_index=True) if len(stranded) else unplaced
    return differences, totals, stranded


def _without_trips(fitted: Result, closed: np.ndarray) -> pd.DataFrame:
    """Traffic on closed links beyond what the model's trips put there. Nothing says where it would go."""
    study, estimates = fitted.study, fitted.estimates
    excess = as_matrix(study, estimates.flow - estimates.model_flow)
    excess = np.where(closed[:, None] & (excess >= LEAST_REPORTED), excess, 0.0)
    no_zones = pd.DataFrame({"o_zone_id": [None], "d_zone_id": [None]})
    table = by_period(study, no_zones, {"volume": excess.sum(axis=0, keepdims=True)})
    if excess.any():
        links = ", ".join(study.links.link_id[excess.any(axis=1)].unique()[:5])
        warn(
            f"{excess.sum():,.0f} vehicles on closed links, such as {links}, belong to no trip of the model and cannot "
            "be rerouted. They leave the totals, and stand in Scenario.stranded without zones."
        )
    return table[table.volume > 0].reset_index(drop=True)


def _at_equilibrium(state: ModelState) -> ModelState:
    return state.at_equilibrium(TOLERANCE, near=state.values["flow"])


def _rerouted(
    changed: ModelState, base: ModelState, trips: np.ndarray, closed: np.ndarray
) -> tuple[ModelState, np.ndarray]:
    """The new equilibrium, and which pairs still have a path.

    A path is added where the change has made it better than a pair's known paths, beyond any saving that some unknown
    path had before. So a small change has a small effect, however sparse the fitted path set is.
    """
    routes, graph, pairs = base.routes, ZoneGraph(base.study), np.arange(len(trips))
    link_count, ends = routes.link_count, (routes.origin_zone, routes.destination_zone)
    paths = Paths.of(routes)
    savings = [_cheapest_paths(graph, routes, paths, cost)[1] for cost in _costs(base)]
    still_open = np.flatnonzero(paths.sums(1 * closed) == 0)
    paths = paths.take(still_open)
    # A path's effect describes those who use it now, and says little of where displaced travellers will go.
    path_flows = np.column_stack([period.loading(flow).listed()[0].path_flow for period, flow in base.period_flows()])
    undisturbed = routes.by_pair(path_flows * (routes.along_paths(1.0 * closed) == 0)[:, None])
    path_effect = (base.path_effect * routes.of_paths(undisturbed / np.maximum(base.trips, 1e-300)))[still_open]
    state = replace(changed, values=changed.values | {"flow": base.values["flow"]})
    solved = False
    for _ in range(SEARCH_ROUNDS):
        known = len(paths.pair)
        for cost, old_saving in zip(_costs(state), savings, strict=True):
            found, saving = _cheapest_paths(graph, routes, paths, np.where(closed, np.inf, cost))
            paths = Paths.joined(
                [paths, found.take(np.flatnonzero((saving > old_saving + MIN_UTILITY_GAIN)[found.pair]))]
            )
        served = np.isin(pairs, paths.pair)
        if not served.any():
            return replace(state, values=state.values | {"flow": 0 * state.values["flow"]}), served
        if solved and len(paths.pair) == known:
            break
        effects = np.pad(path_effect, [(0, len(paths.pair) - len(path_effect)), (0, 0)])  # none on the new paths
        values = state.values | {"od": trips[served], "path_effect": effects[np.argsort(paths.pair, kind="stable")]}
        state, solved = _at_equilibrium(ModelState(state.study, paths.routes(*ends, link_count), values)), True
    return state, served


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
