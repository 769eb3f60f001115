"""A scenario's changes, checked and applied to a fitted model."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mate.analysis.arguments import (
    Changes,
    Factors,
    as_id,
    factors_by_zone,
    link_rows,
    number,
)
from mate.errors import MateError, warn
from mate.io.report import listing
from mate.model.state import ModelState
from mate.routes.demand import origin_features, regress_generation, zone_features
from mate.study import Study
from mate.study.samples import feature_names

ROAD_SETTINGS = ("capacity", "lanes", "free_speed", "free_flow_time")
LEAST_SETTING = 1e-12


def road_values(study: Study, road: str, given: Mapping[str, Any], others: Iterable[str] = ()) -> dict[str, float]:
    """The given settings and link features, checked. The caller reads the `others` itself."""
    least = dict.fromkeys(ROAD_SETTINGS, LEAST_SETTING) | dict.fromkeys(study.link_features, -math.inf)
    options = (*others, *least)
    if unknown := [name for name in given if name not in options]:
        raise MateError(f"{road}: cannot set {listing(unknown)}. Give some of {', '.join(options)}.")
    return {name: number(f"{road}: {name}", value, least[name]) for name, value in given.items() if name in least}


def changed_links(state: ModelState, changes: Changes, added: np.ndarray, has_learned_times: bool) -> ModelState:
    study = state.study
    links = study.links.astype(dict.fromkeys(("lanes", *study.link_features), float))
    for key, settings in changes:
        rows = link_rows(study, key)
        rows = rows if added[rows].all() else rows[~added[rows]]  # two nodes name the old road between them
        if not isinstance(settings, Mapping):
            raise MateError(f"Link {key}: cannot apply {settings!r}. Give new values by name, as in {{'lanes': 2}}.")
        for name, value in road_values(study, f"Link {key}", settings).items():
            old = links.iloc[rows]
            if name in ("capacity", "lanes") and old.connector.any():
                raise MateError(f"Link {key} is a connector and has no {name}. Choose a road.")
            if name == "capacity":
                value = value * old.lanes * study.period_hours
            elif name == "lanes":
                links.loc[rows, "capacity"] = old.capacity * value / old.lanes
            elif name == "free_speed":
                if old.length.isna().any():
                    raise MateError(f"Link {key} has no length, so a speed gives no time. Set free_flow_time.")
                name, value = "free_flow_time", 60 * old.length * study.distance_per_mile / value
            elif name in study.link_features:
                require_coefficient(state, name)
            links.loc[rows, name] = value
    free_flow = links[["free_flow_time"]].to_numpy()
    if has_learned_times:  # they change in proportion; given ones would only be rounded by that
        given = study.links[["free_flow_time"]].to_numpy()
        free_flow = np.where(given > 0, state.free_flow * (free_flow / np.where(given > 0, given, 1)), free_flow)
    return replace(state, study=replace(study, links=links), free_flow=free_flow)


def require_coefficient(state: ModelState, feature: str) -> None:
    study = state.study
    if study.utility.coefficient[study.utility.feature == feature].any():
        return
    theta = state.theta[feature_names(study).index(feature)]
    remedy = f"Give the coefficient of {feature} in utility.csv and fit again."
    if study.links[feature].nunique() == 1:
        raise MateError(f"{feature} is the same on every link, so its effect could not be learned. {remedy}")
    warn(f"The coefficient of {feature} ({theta.mean():.3g}) rests on the sensors alone. {remedy}")


def changed_demand(state: ModelState, scale: Factors, changes: Changes) -> np.ndarray:
    """Trips, [pair, period]. A zone's features change its trips by kappa; its destinations keep their shares."""
    study, routes = state.study, state.routes
    generated = routes.by_origin(state.trips)
    factor = np.ones_like(generated)
    features = zone_features(study).iloc[routes.origins]
    kappa = None if state.generation is None else state.generation.kappa
    if changes and kappa is None:
        kappa, _ = regress_generation(origin_features(study, routes), generated)
    for zone, settings in changes:
        if not isinstance(settings, Mapping):
            raise MateError(f"Zone {zone}: cannot apply {settings!r}. Give node features by name, or use demand_scale.")
        origin, added = _origin(state, zone), np.zeros(len(study.periods))
        for name, value in settings.items():
            if name not in features or not features[name].std(ddof=0) > 0:
                varying = ", ".join(features.columns[features.std(ddof=0) > 0]) or "the study has none"
                raise MateError(f"Zone {zone}: cannot set {name!r}. Use a node feature that varies by zone: {varying}.")
            step = (number(f"Zone {zone}: {name}", value) - features[name].iloc[origin]) / features[name].std(ddof=0)
            added += step * np.asarray(kappa)[study.node_features.index(name)]
        factor[origin] = np.maximum(1 + added / np.maximum(generated[origin], 1e-300), 0)
    if isinstance(scale, Mapping | pd.Series | pd.DataFrame):
        for zone, value in factors_by_zone(scale).items():
            factor[_origin(state, zone)] *= number(f"demand_scale of zone {zone}", value, 0)
    else:
        factor *= number("demand_scale", scale, 0)
    return state.trips * factor[routes.origin]


def trip_growth(state: ModelState, trips: np.ndarray) -> np.ndarray:
    """[period]: the factor on all trips. The streets' own trips grow by it too, and keep their ways."""
    return trips.sum(axis=0) / np.maximum(state.trips.sum(axis=0), 1e-300)


def _origin(state: ModelState, zone: str) -> int:
    origin = state.study.zones[state.routes.origins].get_indexer([as_id(zone)])[0]
    if origin < 0:
        raise MateError(f"No trips start in a zone {zone!r}. Use an o_zone_id of Fit.demand.")
    return origin
