"""Homes and jobs that a scheme adds. Each site is a new zone, whose trips go out and come back."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mate.analysis.arguments import number
from mate.analysis.link_search import FAR
from mate.analysis.schemes.construction import Construction
from mate.errors import MateError
from mate.io.report import listing
from mate.model.state import ModelState
from mate.study import Study
from mate.study.hours import HOURS

RATES = {"homes": "trips_per_home", "jobs": "trips_per_job"}
KEYS = ("name", "at", *RATES, *RATES.values())
NO_ACCESS = "motorway|freeway|interstate|ramp|_link"  # in a facility type
DONORS = 3  # zones nearby, like whose trips a site's are spread


class Development(NamedTuple):
    zone: int
    leaving: np.ndarray  # [the fit's zone, period]: its trips to each
    arriving: np.ndarray  # and from each


def with_development(
    built: Construction, state: ModelState, given: Mapping[str, Any], count: int
) -> tuple[Construction, Development]:
    """A connector each way ties it to the nearest road that can have an entrance."""
    name = str(given.get("name", f"development {count}"))
    if unknown := [key for key in given if key not in KEYS]:
        raise MateError(f"{name}: cannot set {listing(unknown)}. Give some of {', '.join(KEYS)}.")
    if "at" not in given or not RATES.keys() & given.keys():
        raise MateError(f"{name}: give its place as `at`, and its homes or jobs.")
    if name in built.study.zones or (built.study.links.link_id == name).any():
        raise MateError(f"{name}: a zone or a link has that name already. Choose another.")
    trips = np.zeros((2, len(state.study.periods)))
    for size, rate in RATES.items():
        if (size in given) != (rate in given):
            raise MateError(f"{name}: give {size} and {rate} together. A rate counts vehicles, arriving and leaving.")
        if size in given:
            trips += number(f"{name}: {size}", given[size], 0) * _rates(state.study, f"{name}: {rate}", given[rate])

    point = built.ground.shape(given["at"], "point")
    outward, homeward = _shares(built, state, np.array([point.x, point.y]))
    has_access = ~built.study.links.facility_type.fillna("").str.contains(NO_ACCESS, case=False).to_numpy()
    has_access &= _open_to_traffic(built)
    built, entrance = built.with_junction(built.ground.nearest_road(point, FAR, has_access), point)
    built, site = built.with_node(point, zone=name)
    links = pd.DataFrame({"from_node_id": [site, entrance], "to_node_id": [entrance, site]})
    links = links.assign(**dict.fromkeys(built.study.links.select_dtypes("number"), 0.0))
    links = links.assign(
        link_id=name, name=name, facility_type="", connector=True, lanes=1, capacity=np.inf, bpr_beta=1
    )
    built = built.with_links(links)
    return built, Development(built.study.zones.get_loc(name), trips[0] * outward, trips[1] * homeward)


def _open_to_traffic(built: Construction) -> np.ndarray:
    """[link]: open, and in the largest part of the network in which every junction can be reached from every other."""
    tail, head = built.study.junction_ends
    is_open = ~built.closed
    roads = sparse.csr_array((np.ones(is_open.sum()), (tail[is_open], head[is_open])), (len(built.study.nodes),) * 2)
    _, part = connected_components(roads, connection="strong")
    in_largest = part == np.bincount(part).argmax()
    joined = is_open & in_largest[tail] & in_largest[head]
    return joined if joined.any() else is_open  # in a sketch, all roads may run one way


def new_trips(developments: list[Development], periods: int) -> tuple[np.ndarray, np.ndarray]:
    """Origins and destinations, [2, pair]; and their trips, [pair, period]."""
    pairs, trips = [np.zeros((2, 0), int)], [np.zeros((0, periods))]
    for site in developments:
        for by_zone, order in ((site.leaving, 1), (site.arriving, -1)):
            others = np.flatnonzero(by_zone.any(axis=1))
            pairs.append(np.array([np.full(len(others), site.zone), others])[::order])
            trips.append(by_zone[others])
    return np.hstack(pairs), np.vstack(trips)


def _rates(study: Study, title: str, given: Any) -> np.ndarray:
    """Leaving and arriving, [2, period], from a day's rate or from each period's."""
    if not isinstance(given, Mapping):
        if study.spans:
            return np.tile(number(title, given, 0) * study.period_shares / 2, (2, 1))
        if study.period_hours == HOURS:
            return np.full((2, len(study.periods)), number(title, given, 0) / 2)
    by_period = {str(period): rate for period, rate in given.items()} if isinstance(given, Mapping) else {}
    if by_period.keys() != {*study.periods}:
        example = {study.periods[0]: {"leaving": 0.35, "arriving": 0.15}}
        raise MateError(f"{title} needs a rate for each of the periods {listing(study.periods)}, such as {example}.")
    rates = []
    for period in study.periods:
        rate = by_period[period]
        if isinstance(rate, Mapping):
            rates.append([number(f"{title}, {way} in {period}", rate.get(way), 0) for way in ("leaving", "arriving")])
        else:
            rates.append([number(f"{title} in {period}", rate, 0) / 2] * 2)
    return np.transpose(rates)


def _shares(built: Construction, state: ModelState, place: np.ndarray) -> list[np.ndarray]:
    """Of the trips out and of those back, [zone, period]: both like the trips of the nearest zones.

    The two differ only at zones that trips can only enter or only leave, such as a motorway's at the edge of a map.
    """
    routes = state.routes
    zones = state.study.zones
    distance = pd.Series(np.linalg.norm(built.ground.nodes - place, axis=1)).groupby(built.study.nodes.zone_id).min()
    distance = distance.reindex(zones).reset_index(drop=True)
    is_donor = np.isin(np.arange(len(zones)), distance.iloc[routes.origins].nsmallest(DONORS).index)
    trips = np.zeros((len(zones), state.trips.shape[1]))
    reached = []
    for near, far in ((routes.origin_zone, routes.destination_zone), (routes.destination_zone, routes.origin_zone)):
        reached.append(far[is_donor[near]])
        np.add.at(trips, reached[-1], state.trips[is_donor[near]])
    possible = [trips * np.isin(np.arange(len(zones)), ends)[:, None] for ends in reached]
    return [way / np.maximum(way.sum(axis=0), 1e-300) for way in possible]
