"""A scenario: the change between two equilibria, applied to the estimates."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from tqdm import tqdm

from mate.analysis.schemes.change_intervals import Columns, Solution, change_intervals, misjudged
from mate.analysis.schemes.demand import trip_growth
from mate.analysis.schemes.local_traffic import LocalTraffic
from mate.analysis.schemes.plan import Plan
from mate.analysis.schemes.rerouting import Equilibrium, with_scheme, without_scheme
from mate.analysis.schemes.scheme import Scheme
from mate.analysis.totals import LEAST_REPORTED, travel_totals, without_zones
from mate.errors import MateError, warn
from mate.estimators.result import Result
from mate.study import SOURCES, Study
from mate.study.junctions import turn_links, whole_junctions
from mate.study.tables import by_period, in_each_period, link_table

BAR_DELAY = 2.0  # seconds
NOTABLE_SHARE = 0.01  # of all changes of flow


class Tables(NamedTuple):
    """The fields of `mate.api.Scenario`."""

    study: Study
    differences: pd.DataFrame
    totals: pd.DataFrame
    stranded: pd.DataFrame
    banned: pd.DataFrame


def run_scenario(fit: Result, scheme: Scheme, intervals: bool, progress: bool) -> Tables:
    if pd.api.types.is_list_like(intervals):
        raise MateError(f"intervals is of type {type(intervals).__name__}. Use True or False.")
    plan = Plan.of(fit, scheme)
    study = plan.extension.study
    has_intervals = intervals and fit.spec.method == "posterior"
    layout = "Solving {percentage:3.0f}%|{bar}| {elapsed}"
    with tqdm(total=1.0, bar_format=layout, leave=False, delay=BAR_DELAY, ncols=70, disable=not progress) as bar:

        def toward(milestone: float, share: float) -> Callable[[], object]:
            """A step of work whose length is unknown."""
            return lambda: bar.update(share * max(milestone - bar.n, 0))

        base = without_scheme(plan.extension)
        solution = _solution(fit, plan, base, toward(0.5 if has_intervals else 1.0, 0.4))
        columns = solution.columns
        if has_intervals:
            others = (replace(plan, changed=state) for state in misjudged(plan))
            rivals = [_solution(fit, other, base, toward(0.7, 0.2)).columns for other in others]
            bounds = change_intervals(fit, plan, solution, rivals, toward(1.0, 0.2))
            columns = {name: part | bounds[name] for name, part in columns.items()}

    def by_link(is_bound: bool) -> dict[str, np.ndarray]:
        named = {f"{source}_{name}": values for source in SOURCES for name, values in columns[source].items()}
        return {name: values for name, values in named.items() if ("_change_" in name) == is_bound}

    flags = {"closed": plan.closed, "added": plan.extension.added, "changed": plan.edited}
    flags = {name: in_each_period(study, flag) for name, flag in flags.items()}
    differences = link_table(study, by_link(False) | flags | by_link(True))
    totals = by_period(study, pd.DataFrame({"measure": solution.measures}), columns["totals"])
    _warn_of_shortfall(plan, solution)
    return Tables(whole_junctions(study), differences, totals, _stranded(study, solution), _banned(plan))


def _solution(fit: Result, plan: Plan, base: Equilibrium, on_round: Callable[[], object]) -> Solution:
    extension = plan.extension
    fitted = extension.fitted
    new = base if plan.is_empty else with_scheme(base, extension, plan.changed, plan.closed, plan.demand, on_round)
    flow = extension.spread(fit.matrix("flow"))
    local = flow - base.flow
    rerouted, stranded = LocalTraffic(extension, base, new).rerouted(local)
    growth = trip_growth(fitted, plan.demand.trips[: len(fitted.trips)])
    unbounded = flow + (new.flow - base.flow) + growth * rerouted + (growth - 1) * local
    flow_after = np.where(plan.closed[:, None], 0, np.maximum(unbounded, 0))

    time = extension.shared(fit.matrix("travel_time"), np.nan)
    old_time, new_time = base.times, new.times
    ratio = np.divide(new_time, old_time, out=np.ones(time.shape), where=old_time > 0)
    time_after = np.where(np.isnan(time), new_time, time * ratio + np.where(old_time > 0, 0, new_time))
    time_after[plan.closed] = np.nan

    totals_before = {"trips": base.trips.sum(axis=0), **travel_totals(extension.study, flow, time)}
    totals_after = {"trips": new.trips.sum(axis=0), **travel_totals(extension.study, flow_after, time_after)}
    sides = {"flow": (flow, flow_after), "travel_time": (time, time_after)}
    sides["totals"] = np.array([*totals_before.values()]), np.array([*totals_after.values()])
    columns: Columns = {name: {"before": old, "after": now, "change": now - old} for name, (old, now) in sides.items()}
    return Solution(base, new, columns, list(totals_before), growth * stranded, flow_after - unbounded)


def _stranded(study: Study, solution: Solution) -> pd.DataFrame:
    choices = solution.new.choices
    trips = np.column_stack([period.trips for period in solution.new.periods]) * choices.stranded
    pairs = trips.any(axis=1)
    zones = {"o_zone_id": study.zones[choices.origin[pairs]], "d_zone_id": study.zones[choices.destination[pairs]]}
    stranded = by_period(study, pd.DataFrame(zones), {"volume": trips[pairs]})
    if len(stranded):
        warn(f"The scheme strands {stranded.volume.sum():,.0f} trips, which leave the totals. See Scenario.stranded.")
    if len(local := without_zones(study, solution.stranded, LEAST_REPORTED)):
        warn(
            f"{local.volume.sum():,.0f} vehicles start or end on streets that the scheme cuts off. "
            "They leave the totals, and stand in Scenario.stranded without zones."
        )
        stranded = pd.concat([stranded, local], ignore_index=True) if len(stranded) else local
    return stranded


def _banned(plan: Plan) -> pd.DataFrame:
    links = plan.extension.study.links
    before, after = (links.iloc[rows].reset_index(drop=True) for rows in plan.extension.bans.T)
    banned = pd.DataFrame({"node_id": before.to_node_id, "ib_link_id": before.link_id, "ob_link_id": after.link_id})
    return banned.drop_duplicates(ignore_index=True)


def _warn_of_shortfall(plan: Plan, solution: Solution) -> None:
    own = ~turn_links(plan.extension.study)
    shortfall = np.abs(solution.shortfall[own])
    if shortfall.sum() > max(NOTABLE_SHARE * np.abs(solution.columns["flow"]["change"][own]).sum(), LEAST_REPORTED):
        worst = plan.extension.study.links.link_id[int(shortfall.max(axis=1).argmax())]
        warn(
            f"The model takes more traffic off some links than the estimates have there: {shortfall.max():,.0f} "
            f"vehicles more on {worst}. Their flows stop at zero, so the changes do not add up at their junctions."
        )
