"""What-if questions: change the network or the demand, and solve the equilibrium again."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from mate.analysis.arguments import Factors, LinkKey, Settings, as_changes, link_mask
from mate.analysis.change_intervals import Columns, Solution, change_intervals, misjudged
from mate.analysis.changes import changed_demand, changed_links, trip_growth
from mate.analysis.new_roads import Extension
from mate.analysis.rerouting import before_and_after
from mate.analysis.totals import travel_totals, without_zones
from mate.errors import MateError, warn
from mate.estimators.result import Result
from mate.model.state import ModelState
from mate.study import LINK_KEYS, SOURCES, Study
from mate.study.junctions import whole_junctions
from mate.study.tables import by_period, in_each_period, link_table

LEAST_REPORTED = 0.5  # vehicles


def pivot_point(source: str, estimate: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """An estimate once the model has gone from `old` to `new`: a gain in flow is added, all else is a ratio."""
    by_ratio = new < old if source == "flow" else old > 0
    return np.where(by_ratio, estimate * (new / np.where(by_ratio, old, 1)), estimate + (new - old))


def run_scenario(
    fitted: Result,
    extension: Extension,
    close: Iterable[LinkKey],
    links: Settings,
    demand_scale: Factors,
    zones: Settings,
    intervals: bool,
) -> tuple[Study, pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The change between two equilibria, applied to the estimates: the fields of `mate.api.Scenario`."""
    if pd.api.types.is_list_like(intervals):
        raise MateError(f"intervals is of type {type(intervals).__name__}. Use True or False.")
    state, study, added = extension.state, extension.state.study, extension.added
    closed = extension.spread(link_mask(fitted.state.study, close)[:, None])[:, 0] > 0
    trips = changed_demand(state, demand_scale, as_changes("zones", zones, ["zone_id"]))
    link_changes = as_changes("links", links, LINK_KEYS)
    changed = changed_links(state, link_changes, added, has_learned_times=fitted.spec.method == "posterior")
    is_empty = not (closed.any() or added.any() or link_changes) and np.array_equal(trips, state.trips)

    def solve(network: ModelState) -> Solution:
        if is_empty:
            return _on_estimates(fitted, extension, trips, closed, state, state, np.ones(len(trips), bool))
        equilibria = before_and_after(extension.base, network, trips, closed, added)
        return _on_estimates(fitted, extension, trips, closed, *equilibria)

    solution = solve(changed)
    columns, served = solution.columns, solution.served
    by_link = _by_source(columns) | {"closed": in_each_period(study, closed), "added": in_each_period(study, added)}
    by_total = columns["totals"]
    if intervals and fitted.spec.method == "posterior":
        rivals = [solve(other).columns for other in misjudged(changed, added)]
        bounds = change_intervals(fitted, extension, closed, solution, rivals)
        by_link, by_total = by_link | _by_source(bounds), by_total | bounds["totals"]

    totals = by_period(study, pd.DataFrame({"measure": solution.measures}), by_total)
    stranded = by_period(study, state.routes.zone_ids(study)[~served], {"volume": trips[~served]})
    if len(stranded):
        warn(f"The closure strands {stranded.volume.sum():,.0f} trips, which leave the totals. See Scenario.stranded.")
    if len(unplaced := _without_trips(fitted, closed[extension.position])):
        stranded = pd.concat([stranded, unplaced], ignore_index=True) if len(stranded) else unplaced
    return whole_junctions(study), link_table(study, by_link), totals, stranded


def _on_estimates(
    fitted: Result,
    extension: Extension,
    trips: np.ndarray,
    closed: np.ndarray,
    base: ModelState,
    new: ModelState,
    served: np.ndarray,
) -> Solution:
    state, study, added = extension.state, extension.state.study, extension.added
    flow, time = extension.spread(fitted.matrix("flow")), extension.spread(fitted.matrix("travel_time"), np.nan)
    own, growth = state.street_flow, trip_growth(state, trips)
    flow_after = pivot_point("flow", flow - own, base.flow, new.flow) + own * growth
    time_after = pivot_point("travel_time", time, base.travel_times(), new.travel_times())
    time_after[added] = new.travel_times()[added]
    flow_after[closed], time_after[closed] = 0, np.nan
    totals_before = {"trips": state.trips.sum(axis=0), **travel_totals(study, flow, time)}
    totals_after = {"trips": trips[served].sum(axis=0), **travel_totals(study, flow_after, time_after)}
    sides = {"flow": (flow, flow_after), "travel_time": (time, time_after)}
    sides["totals"] = np.array([*totals_before.values()]), np.array([*totals_after.values()])
    columns = {name: {"before": old, "after": now, "change": now - old} for name, (old, now) in sides.items()}
    return Solution(base, new, served, columns, list(totals_before))


def _by_source(columns: Columns) -> dict[str, np.ndarray]:
    return {f"{source}_{name}": values for source in SOURCES for name, values in columns[source].items()}


def _without_trips(fitted: Result, closed: np.ndarray) -> pd.DataFrame:
    """Traffic on closed links beyond what the model's trips put there. Nothing says where it would go."""
    study = fitted.state.study
    excess = fitted.matrix("flow") - fitted.matrix("model_flow") + fitted.state.street_flow
    excess = np.where(closed[:, None] & (excess >= LEAST_REPORTED), excess, 0.0)
    if excess.any():
        links = ", ".join(study.links.link_id[excess.any(axis=1)].unique()[:5])
        warn(
            f"{excess.sum():,.0f} vehicles on closed links, such as {links}, belong to no trip of the model and cannot "
            "be rerouted. They leave the totals, and stand in Scenario.stranded without zones."
        )
    return without_zones(study, excess.sum(axis=0))
