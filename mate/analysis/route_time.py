"""The travel time of a route. Its links' errors partly cancel, so their bounds cannot simply be added."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from mate.analysis.arguments import LinkKey, link_mask
from mate.analysis.detectors import Detectors, detectors_of
from mate.analysis.itinerary import Place, fastest_routes, listed_route
from mate.analysis.uncertainty import posterior_of, time_posterior_of
from mate.calendar.usual import FEWEST_DAYS
from mate.errors import MateError, warn
from mate.estimators.flows import DRAWS
from mate.estimators.metrics import COVERAGE, Z_80
from mate.estimators.result import Result

ON_STREET = 1e-3  # a factor on its times, so that a route leaves a street only to cross a gap in it
TAILS = [(1 - COVERAGE) / 2, (1 + COVERAGE) / 2]


def route_time(fit: Result, links: Iterable[LinkKey] | None, origin: Place, destination: Place) -> pd.DataFrame:
    """`period, travel_time`, its `_low` and `_high`, `day_low, day_high, distance, links`"""
    study = fit.state.study
    times = fit.matrix("travel_time")
    if links is None and origin is not None and destination is not None:
        return _times_along(fit, fastest_routes(study, origin, destination, times))
    if links is None or origin is not None or destination is not None:
        raise MateError("Give either a route's links, or both its origin and its destination.")
    if not (isinstance(links, pd.DataFrame) and {"street", "direction"} <= {*links}):
        return _times_along(fit, [listed_route(fit.study, links)] * len(study.periods))
    tables = {}
    for way, rows in links.groupby(["street", "direction"]):
        keeping_to_street = times * np.where(link_mask(study, rows), ON_STREET, 1)[:, None]
        ends = rows.from_node_id.iloc[0], rows.to_node_id.iloc[-1]
        tables[way] = _times_along(fit, fastest_routes(study, *ends, keeping_to_street))
    return pd.concat(tables, names=["street", "direction"]).reset_index(["street", "direction"]).reset_index(drop=True)


def _times_along(fit: Result, routes: list[np.ndarray]) -> pd.DataFrame:
    """Of a route for each period."""
    study = fit.state.study
    times = fit.matrix("travel_time")
    used = np.unique(np.concatenate(routes))
    usual = np.full((len(routes), 2), np.nan)
    single = usual.copy()
    if fit.spec.method == "posterior":
        correlation = _correlation(fit, used)
        spread = (fit.matrix("travel_time_high") - fit.matrix("travel_time_low")) / 2
        roads = posterior_of(fit).data.network.roads.same_road
        for period, route in enumerate(routes):
            place = np.searchsorted(used, route)
            usual[period] = np.sqrt(spread[route, period] @ correlation[np.ix_(place, place)] @ spread[route, period])
            alike = (roads[route] @ roads[route].T).toarray()
            single[period] = _day_reach(detectors_of(fit)["travel_time"], period, route, times[route, period], alike)
        if np.isnan(single).any():
            warn(f"The spread from day to day is blank where a period has travel times of under {FEWEST_DAYS} dates.")
    else:
        warn("The paper's model has no intervals. Fit the default estimator for those.")

    total = np.array([times[route, period].sum() for period, route in enumerate(routes)])
    table = pd.DataFrame({"period": study.periods, "travel_time": total})
    for name, reach in (("travel_time", usual), ("day", np.hypot(usual, single))):
        table[f"{name}_low"] = total * np.exp(-reach[:, 0] / total)
        table[f"{name}_high"] = total * np.exp(reach[:, 1] / total)
    table["distance"] = [study.links.length.to_numpy()[route].sum() * study.distance_per_mile for route in routes]
    return table.assign(links=[";".join(study.links.link_id[route]) for route in routes])


def _correlation(fit: Result, links: np.ndarray) -> np.ndarray:
    """Of the posterior errors of these links' times: their own, and those that come from their flows."""
    posterior = posterior_of(fit)
    field, errors = posterior.errors(np.random.default_rng(fit.spec.seed), DRAWS)
    slope = (posterior.linear.time_per_vehicle * posterior.scale)[links]
    of_flows = errors[links] @ errors[links].T / DRAWS + np.diag(field.variance[links])
    covariance = time_posterior_of(fit).covariance(links) + np.outer(slope, slope) * of_flows
    spread = np.sqrt(np.maximum(covariance.diagonal(), 1e-12))
    return (covariance / np.outer(spread, spread)).clip(-1, 1)


def _day_reach(detectors: Detectors, period: int, route: np.ndarray, time: np.ndarray, alike: np.ndarray) -> np.ndarray:
    """The minutes below and above its usual time within which the route stays on 80% of the study's days.

    A link without a reading on a day moves as the median timed link did, and by itself as far as timed links do.
    """
    history = detectors.history
    rows = (history.period == period) & (history.value > 0)
    series = history.series[rows]
    logs = np.log(history.value[rows] / detectors.typical[series, period])
    by_day = pd.Series(logs, [history.day[rows], detectors.sites.first_links[series]]).unstack()
    by_day = by_day.loc[:, by_day.count() >= FEWEST_DAYS].dropna(how="all")
    if by_day.empty:
        return np.full(2, np.nan)
    common = by_day.median(axis=1)
    on_route = by_day.reindex(columns=route).to_numpy()
    totals = np.exp(np.where(np.isnan(on_route), common.to_numpy()[:, None], on_route)) @ time
    reach = np.abs(np.log(np.quantile(totals, TAILS) / time.sum())) * time.sum()
    own = np.nanquantile(by_day.sub(common, axis=0).abs(), COVERAGE) / Z_80
    untimed = own * time * np.sqrt(np.isnan(on_route).mean(axis=0))
    return np.hypot(reach, Z_80 * np.sqrt(untimed @ alike @ untimed))
