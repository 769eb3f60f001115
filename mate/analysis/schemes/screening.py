"""Every road ranked at once by what its closure or its widening would do to the vehicle-hours."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from mate.analysis.link_search import LinkSearch
from mate.analysis.schemes.detours import Detours
from mate.analysis.schemes.editor import Edit, edited_links
from mate.analysis.schemes.plan import equilibrium_of
from mate.analysis.schemes.scenario import BAR_DELAY, run_scenario
from mate.analysis.schemes.scheme import Scheme
from mate.analysis.street_names import section_names
from mate.analysis.totals import HOURS
from mate.errors import MateError, MateWarning
from mate.estimators.result import Result
from mate.model.equilibrium import Jacobian
from mate.model.state import ModelState
from mate.routes.graph import ZoneGraph
from mate.study import LINK_KEYS
from mate.study.tables import sections

TOLERANCE = 0.01  # of the linear solve
TRIPS = 1000  # that are drawn to stand for all
SAME_TRAFFIC = 0.8  # of a road's vehicles: if as many use a road that was solved, it is passed over


def screen_roads(fit: Result, action: str, candidates: Any, confirm: int, progress: bool) -> pd.DataFrame:
    if action not in ("close", "widen"):
        raise MateError(f"action is {action!r}. Use 'close' or 'widen'.")
    if not isinstance(confirm, int | np.integer) or confirm < 0:
        raise MateError(f"confirm is {confirm!r}. Use a whole number, or 0 to solve none.")
    study = fit.study
    search = LinkSearch(study)
    chosen = ~study.links.connector.to_numpy() & (True if candidates is None else search.mask(candidates))
    state = equilibrium_of(fit)
    effects = _closure_effects(state, fit.spec.seed) if action == "close" else {"screened": _widening_hours(state)}
    links = pd.DataFrame({"links": section_names(study), "street": search.streets.street})
    links["flow"] = fit.matrix("flow")[: len(links)].sum(axis=1)
    links = links.join(pd.DataFrame(effects))
    roads = links[chosen].groupby(section := sections(study)[chosen])
    table = roads.agg({"links": "first", "street": "first", "flow": "sum"} | dict.fromkeys(effects, "sum"))
    table = table.sort_values("screened", ascending=action == "widen", kind="stable")
    table[["solved", "stranded"]] = np.nan

    mean = state.mean_loading()
    covered = np.zeros(len(state.flow), bool)
    with tqdm(desc="Solving", total=confirm, leave=False, delay=BAR_DELAY, ncols=70, disable=not progress) as bar:
        for road in table.index:
            rows = np.flatnonzero(chosen)[section == road]
            if table.solved.count() >= confirm:
                break
            if covered[rows].all():
                continue
            table.loc[road, ["solved", "stranded"]] = _solved(fit, action, study.links.iloc[rows])
            others = mean.scaled(-1e3 * np.isin(np.arange(len(covered)), rows)).flow
            covered |= (others < (1 - SAME_TRAFFIC) * mean.flow) & (action == "close")
            bar.update()
    return table.reset_index(drop=True)


def _solved(fit: Result, action: str, links: pd.DataFrame) -> tuple[float, float]:
    keys = links[LINK_KEYS]
    scheme = Scheme(close=keys) if action == "close" else Scheme(links=keys.assign(lanes=links.lanes + 1))
    with warnings.catch_warnings(action="ignore", category=MateWarning):  # the table tells of stranded trips
        tables = run_scenario(fit, scheme, intervals=False, progress=False)
    return tables.totals.change[tables.totals.measure == HOURS].sum(), tables.stranded.volume.sum()


def _widening_hours(state: ModelState) -> np.ndarray:
    """[link]: the time that a lane saves, times the gradient of the vehicle-hours in the link's time.

    One linear solve gives that gradient for all links, with everyone's rerouting, since the response is symmetric.
    """
    study = state.study
    roads = np.flatnonzero(~study.links.connector)
    wider = edited_links(study, study.links, [Edit("lanes", roads, study.links.lanes.to_numpy()[roads] + 1.0)])
    # In the paper's model a link also delays its neighbours, so this is roughly its own part.
    saved = replace(state, study=replace(study, links=wider)).travel_times() - state.travel_times()
    gradients = []
    for period, flow in state.period_flows():
        loading = period.loading(flow)
        marginal_cost = period.congestion.time(flow) + flow * period.congestion.slope(flow)
        push = loading.response(period.time_coefficient * marginal_cost)
        gradients.append(flow + Jacobian(period, flow, loading).solve(push, TOLERANCE))
    return (np.column_stack(gradients) * saved).sum(axis=1) / 60


def _closure_effects(state: ModelState, seed: int) -> dict[str, np.ndarray]:
    """[link]: its flow times the mean detour of the drawn trips that use it, and times the share that have none.

    A detour counts at marginal cost, which takes in the delay that it causes to others.
    """
    routes = state.routes
    marginal_cost = state.travel_times() + state.flow * state.time_slopes()
    cost = np.average(marginal_cost, axis=1, weights=state.flow + 1e-9)
    trips = state.trips.sum(axis=1)
    flow = state.flow.sum(axis=1)
    drawn = np.random.default_rng(seed).choice(len(trips), TRIPS, p=trips / trips.sum())
    detours = Detours.of(ZoneGraph(state.study), cost)
    minutes, users, cut_off = np.zeros((3, len(cost)))
    for pair, count in zip(*np.unique(drawn, return_counts=True), strict=True):
        links, detour = detours.along(routes.origin_zone[pair], routes.destination_zone[pair])
        minutes[links] += count * np.nan_to_num(detour, posinf=0)
        cut_off[links] += count * np.isinf(detour)
        users[links] += count
    usual = np.median(minutes[users > 0] / users[users > 0])  # on which a link leans that few of the drawn trips use
    return {"screened": flow * (minutes + usual) / (users + 1) / 60, "cut_off": flow * cut_off / np.maximum(users, 1)}
