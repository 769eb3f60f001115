"""Whose traffic is on a road, and where else it drives."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from mate.analysis.arguments import LinkKey
from mate.analysis.link_search import LinkSearch
from mate.analysis.totals import LEAST_REPORTED, without_zones
from mate.errors import MateError, warn
from mate.estimators.result import Result
from mate.study.tables import by_period, in_each_period, link_table

BARRED = -1e3  # a utility at which no trip is left
ROUNDING = 1e-9  # of a pair's trips, or a link's flow
NOTABLE_SHARE = 0.01  # of the links' flow


def select_link(fit: Result, links: Iterable[LinkKey]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The trips that use any of the links, by pair and on every link: all trips less those that avoid them."""
    state, study, flow = fit.state, fit.state.study, fit.matrix("flow")
    if not (selected := LinkSearch(study).mask(links)).any():
        raise MateError("No link is selected. Give link ids, or (from_node_id, to_node_id) for one direction.")
    periods = []
    for period, at in state.period_flows():
        loading = period.loading(at)
        others = loading.scaled(BARRED * selected)
        periods.append((loading.flow, _less(loading.trips, others.trips), _less(loading.flow, others.flow)))
    loaded, trips, passing = map(np.column_stack, zip(*periods, strict=True))

    # Flow above the loading belongs to no pair, and flow below it is taken from all pairs alike.
    excess = (flow - loaded)[selected]
    excess[(excess < LEAST_REPORTED) & (loaded[selected] > LEAST_REPORTED)] = 0
    excess, total = np.maximum(excess, 0).sum(axis=0), flow[selected].sum(axis=0)
    factor = (total - excess) / np.maximum(loaded[selected].sum(axis=0), 1e-300)
    passing = np.where(selected[:, None], flow, np.minimum(passing * factor, flow))
    _note_departures(total, excess, factor)

    used = trips.any(axis=1)
    share = np.divide(trips, state.trips, out=np.zeros_like(trips), where=trips > 0)
    pairs = by_period(
        study, state.routes.zone_ids(study)[used], {"volume": (trips * factor)[used], "share": share[used]}
    )
    pairs = pd.concat([pairs, without_zones(study, excess, ROUNDING)]).astype(pairs.dtypes).query("volume > 0")
    order = np.lexsort((-pairs.volume, pd.Index(study.periods).get_indexer(pairs.period)))
    columns = {"flow": passing, "share": np.divide(passing, flow, out=np.zeros_like(flow), where=flow > 0)}
    flows = link_table(study, columns | {"selected": in_each_period(study, selected)})
    return pairs.iloc[order].reset_index(drop=True), flows


def _less(whole: np.ndarray, part: np.ndarray) -> np.ndarray:
    return np.where(whole - part > ROUNDING * whole, whole - part, 0.0)


def _note_departures(total: np.ndarray, excess: np.ndarray, factor: np.ndarray) -> None:
    if total.sum() < LEAST_REPORTED:
        warn("The selected links carry next to no traffic in this fit.")
    elif (share := excess.sum() / total.sum()) > NOTABLE_SHARE:
        warn(
            f"{share:.0%} of the selected flow belongs to no pair of zones: it is a side street's own, or a count that "
            "the routes do not explain. It stands in a row without zones, and is not traced to other links."
        )
    if (least := factor[total > excess + LEAST_REPORTED].min(initial=1)) < 1 - NOTABLE_SHARE:
        warn(f"The selected flow is below model_flow, so the trips are scaled to it, by as little as {least:.2f}.")
