"""What-if questions: change the network or the demand, and solve the equilibrium again."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from mate.analysis.changes import LinkKey, changed_demand, changed_links, link_rows
from mate.analysis.rerouting import before_and_after
from mate.errors import warn
from mate.estimators.result import Result
from mate.study import SOURCES, Study
from mate.study.tables import by_period, link_table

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
    study, state = fitted._state.study, fitted._state
    closed = np.zeros(len(study.links), bool)
    for key in [close] if isinstance(close, str | int) else close:
        closed[link_rows(study, key)] = True
    trips = changed_demand(state, demand_scale, zones)
    changed = changed_links(state, links)
    base, new, served = state, state, np.ones(len(trips), bool)
    if closed.any() or links or not np.array_equal(trips, state.trips):
        base, new, served = before_and_after(state, changed, trips, closed)

    flow, time = map(fitted._matrix, SOURCES)
    # The streets' own trips grow with the others, and keep their ways.
    own, growth = state.street_flow, trips.sum(axis=0) / np.maximum(state.trips.sum(axis=0), 1e-300)
    flow_after = pivot_point("flow", flow - own, base.values["flow"], new.values["flow"]) + own * growth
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
    study = fitted._state.study
    excess = fitted._matrix("flow") - fitted._matrix("model_flow") + fitted._state.street_flow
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
