"""A scenario's changes, checked and applied to a fitted model."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from mate.errors import MateError, warn
from mate.io.report import listing
from mate.model.state import ModelState
from mate.routes.demand import origin_features, regress_generation, zone_features
from mate.study import LINK_KEYS, Study
from mate.study.samples import feature_names

LinkKey = str | tuple[str, str]
ROAD_SETTINGS = ("capacity", "lanes", "free_speed", "free_flow_time")


def as_id(value: object) -> str:
    """One blank row makes pandas read a column of whole numbers as floats."""
    if isinstance(value, float | np.floating) and value.is_integer():
        return str(int(value))
    if value is None or value is pd.NA or (isinstance(value, float) and math.isnan(value)):
        raise MateError("An id is blank. Fill it in, or remove its row.")
    return str(value)


def listed(keys: object, column: str) -> list:
    """Keys as people give them: one, several, or a column of a table."""
    if isinstance(keys, pd.DataFrame):
        if column not in keys:
            raise MateError(f"The table has no {column}, only {listing(keys.columns)}. Add that column.")
        return list(keys[column])
    return [keys] if isinstance(keys, str) or not isinstance(keys, Iterable) else list(keys)


def link_rows(study: Study, key: LinkKey) -> np.ndarray:
    if not isinstance(key, tuple | list):
        return _rows_of_ids(study, [key])
    links, ends = study.links, [*map(as_id, key)]
    if len(ends) != 2 or not len(
        rows := np.flatnonzero((links.from_node_id == ends[0]) & (links.to_node_id == ends[1]))
    ):
        raise MateError(f"No link runs between the nodes {key}. Give a link id, or (from_node_id, to_node_id).")
    return rows


def _rows_of_ids(study: Study, keys: Iterable[object]) -> np.ndarray:
    ids, links = [*map(as_id, keys)], study.links
    if "osm_way_id" in links and len(parts := links.link_id[links.osm_way_id.isin(set(ids) - set(links.link_id))]):
        raise MateError(f"An OpenStreetMap way's id names no link. Use the ids of its parts: {listing(parts)}.")
    return study.link_rows(ids)


def link_mask(study: Study, keys: Iterable[LinkKey]) -> np.ndarray:
    """[link]: whether one of the keys names it. The rows of a table with node ids name one direction each."""
    if isinstance(keys, pd.Series) and "link_id" in keys.index:
        keys = keys.to_frame().T
    mask, named = np.zeros(len(study.links), bool), listed(keys, "link_id")
    mask[_rows_of_ids(study, (key for key in named if not isinstance(key, tuple | list)))] = True
    for ends in (key for key in named if isinstance(key, tuple | list)):
        mask[link_rows(study, tuple(ends))] = True
    if isinstance(keys, pd.DataFrame):
        columns = [column for column in LINK_KEYS if column in keys]
        known, rows = (pd.MultiIndex.from_frame(table) for table in (study.links[columns], keys[columns].map(as_id)))
        if len(unknown := rows.difference(known)):
            raise MateError(f"No link has the id and nodes {listing(unknown)}. Use rows of the estimates.")
        mask &= known.isin(rows)
    return mask


def number(what: str, value: object, least: float = -math.inf) -> float:
    if not isinstance(value, int | float | np.number) or not math.isfinite(value) or value < least:
        raise MateError(f"{what} is {value!r}. Use a {'finite' if least < 0 else 'positive'} number.")
    return float(value)


def changed_links(state: ModelState, changes: Mapping[LinkKey, Mapping[str, float]], added: np.ndarray) -> ModelState:
    study = state.study
    links = study.links.astype(dict.fromkeys(("lanes", *study.link_features), float))
    for key, settings in changes.items():
        rows = link_rows(study, key)
        rows = rows if added[rows].all() else rows[~added[rows]]  # two nodes name the old road between them
        options = (*ROAD_SETTINGS, *study.link_features)
        if not isinstance(settings, Mapping) or not set(settings) <= set(options):
            raise MateError(f"Link {key}: cannot apply {settings!r}. Give new values of some of {', '.join(options)}.")
        for name, value in settings.items():
            value = number(f"Link {key}: {name}", value, 1e-12 if name in ROAD_SETTINGS else -math.inf)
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
    values = dict(state.values)
    if "free_flow" in values:
        old, new = study.links[["free_flow_time"]].to_numpy(), links[["free_flow_time"]].to_numpy()
        values["free_flow"] = np.where(old > 0, values["free_flow"] * (new / np.where(old > 0, old, 1)), new)
    return replace(state, study=replace(study, links=links), values=values)


def require_coefficient(state: ModelState, feature: str) -> None:
    study = state.study
    if study.utility.coefficient[study.utility.feature == feature].any():
        return
    theta = state.values["theta"][feature_names(study).index(feature)]
    remedy = f"Give the coefficient of {feature} in utility.csv and fit again."
    if study.links[feature].nunique() == 1:
        raise MateError(f"{feature} is the same on every link, so its effect could not be learned. {remedy}")
    warn(f"The coefficient of {feature} ({theta.mean():.3g}) rests on the sensors alone. {remedy}")


def changed_demand(
    state: ModelState, scale: float | Mapping[str, float], changes: Mapping[str, Mapping[str, float]]
) -> np.ndarray:
    """Trips, [pair, period]. A zone's features change its trips by kappa; its destinations keep their shares."""
    study, routes = state.study, state.routes
    generated = routes.by_origin(state.trips)
    factor = np.ones_like(generated)
    features = zone_features(study).iloc[routes.origins]
    kappa = state.values.get("kappa")
    if changes and kappa is None:
        kappa, _ = regress_generation(origin_features(study, routes), generated)
    for zone, settings in changes.items():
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
    if isinstance(scale, Mapping):
        for zone, value in scale.items():
            factor[_origin(state, zone)] *= number(f"demand_scale of zone {zone}", value, 0)
    else:
        factor *= number("demand_scale", scale, 0)
    return state.trips * factor[routes.origin]


def _origin(state: ModelState, zone: str) -> int:
    origin = state.study.zones[state.routes.origins].get_indexer([str(zone)])[0]
    if origin < 0:
        raise MateError(f"No trips start in a zone {zone!r}. Use an o_zone_id of Fit.demand.")
    return origin
