"""A scenario's changes, checked and applied to a fitted model."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from mate.errors import MateError, warn
from mate.io.report import listing
from mate.model.state import ModelState
from mate.routes.demand import origin_features, regress_generation, zone_features
from mate.study import LINK_KEYS, Study
from mate.study.samples import feature_names

LinkKey = str | tuple[str, str]
Settings: TypeAlias = Mapping[Any, Mapping[str, float]] | pd.DataFrame | pd.Series | None  # by link or by zone
Factors: TypeAlias = float | Mapping[str, float] | pd.DataFrame | pd.Series
Changes = list[tuple[Any, Any]]  # a link or a zone, and its new values by name
ROAD_SETTINGS = ("capacity", "lanes", "free_speed", "free_flow_time")
LEAST_SETTING = 1e-12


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
        if column not in (table := as_table(keys, [column])):
            raise MateError(f"The table has no {column}, only {listing(table.columns)}. Add that column.")
        return list(table[column])
    keys = keys.tolist() if isinstance(keys, np.ndarray) else keys
    return [keys] if isinstance(keys, str) or not isinstance(keys, Iterable) else list(keys)


def as_table(given: pd.DataFrame | pd.Series, keys: list[str]) -> pd.DataFrame:
    """With any `keys` of its index as columns. A series is a row if it holds a key, and otherwise a column."""
    if isinstance(given, pd.Series):
        given = given.to_frame().T if _is_row(given, keys) else given.to_frame()
    if not given.columns.is_unique or given.columns.nlevels > 1:
        raise MateError(f"The table has the columns {listing(given.columns)}. Give each a single name of its own.")
    return given.reset_index([name for name in given.index.names if name in keys and name not in given])


def _is_row(given: object, keys: list[str]) -> bool:
    return isinstance(given, pd.Series) and any(name in keys for name in given.index)


def without_blanks(rows: Iterable[Mapping]) -> list[dict[str, Any]]:
    filled = ({name: value for name, value in row.items() if not pd.isna([value]).all()} for row in rows)
    return [row for row in filled if row]


def as_changes(argument: str, given: Settings, keys: list[str]) -> Changes:
    """From a dictionary, or from a table with some of the columns `keys`, in which a blank changes nothing."""
    if not hasattr(given, "shape") and not given:
        return []
    if isinstance(given, Mapping):
        return [(key, new.dropna().to_dict() if isinstance(new, pd.Series) else new) for key, new in given.items()]
    if not isinstance(given, pd.DataFrame | pd.Series):
        raise MateError(f"{argument} is of type {type(given).__name__}. Give a dictionary, or a table with {keys[0]}.")
    table = as_table(given, keys)
    if not table.columns.isin(keys).any() and table.index.inferred_type == "string":
        table = table.reset_index(names=keys[0])
    changes, earlier = [], dict[tuple, Any]()
    for row in without_blanks(table.to_dict("records")):
        if not (ids := {key: as_id(row.pop(key)) for key in keys if key in row}):
            raise MateError(f"A row of {argument} has no {keys[0]}, only {listing(row)}. Give each row one.")
        for name, value in row.items():
            if not np.array_equal(earlier.setdefault((*ids.items(), name), value), value):
                raise MateError(f"{argument} has two values of {name} for {listing(ids.values())}. Keep one row.")
        changes.append((ids, row))
    return [(ids.get(keys[0], ids) if len(ids) == 1 else ids, row) for ids, row in changes if row]


def link_rows(study: Study, key: LinkKey | dict[str, str]) -> np.ndarray:
    """Of an id, of two nodes, or of a table's cells by column."""
    if isinstance(key, dict):
        return np.flatnonzero(_mask_of_table(study, pd.DataFrame([key])))
    if not isinstance(key, tuple | list):
        return _rows_of_ids(study, [key])
    if not len(rows := _rows_between(study, key)):
        raise MateError(f"No link runs between the nodes {key}. Give a link id, or (from_node_id, to_node_id).")
    return rows


def _rows_between(study: Study, nodes: tuple | list) -> np.ndarray:
    if len(nodes) != 2:
        return np.array([], int)
    tail, head = map(as_id, nodes)
    return np.flatnonzero((study.links.from_node_id == tail) & (study.links.to_node_id == head))


def _rows_of_ids(study: Study, keys: Iterable[object]) -> np.ndarray:
    ids, links = [*map(as_id, keys)], study.links
    if "osm_way_id" in links and len(parts := links.link_id[links.osm_way_id.isin(set(ids) - set(links.link_id))]):
        raise MateError(f"An OpenStreetMap way's id names no link. Use the ids of its parts: {listing(parts)}.")
    return study.link_rows(ids)


def link_mask(study: Study, keys: Iterable[LinkKey]) -> np.ndarray:
    """[link]: whether one of the keys names it. The rows of a table with node ids name one direction each."""
    if isinstance(keys, pd.DataFrame) or _is_row(keys, LINK_KEYS):
        return _mask_of_table(study, as_table(keys, LINK_KEYS))
    named = [keys] if _means_one_link(study, keys) else listed(keys, "link_id")
    mask = np.zeros(len(study.links), bool)
    mask[_rows_of_ids(study, (key for key in named if not isinstance(key, tuple | list)))] = True
    for ends in (key for key in named if isinstance(key, tuple | list)):
        mask[link_rows(study, tuple(ends))] = True
    return mask


def _means_one_link(study: Study, keys: object) -> bool:
    """Whether a bare tuple is the nodes of a link. If it is also two links' ids it means those, with a warning."""
    if not isinstance(keys, tuple) or not len(_rows_between(study, keys)):
        return False
    first, second = ids = tuple(map(as_id, keys))
    if not set(ids) <= set(study.links.link_id):
        return True
    warn(
        f"{ids} is taken as the two links {first} and {second}, but a link also runs from node {first} to node "
        f"{second}. Write {[ids]} for that link, or {list(ids)} for the two."
    )
    return False


def _mask_of_table(study: Study, table: pd.DataFrame) -> np.ndarray:
    columns = [column for column in LINK_KEYS if column in table]
    if "link_id" in columns:
        _rows_of_ids(study, table.link_id)  # for its plainer errors
    elif len(columns) < 2:
        raise MateError(
            f"The table has no link_id, only {listing(table.columns)}. Add that column, or from_node_id and to_node_id."
        )
    known, rows = (pd.MultiIndex.from_frame(part) for part in (study.links[columns], table[columns].map(as_id)))
    if len(unknown := rows.difference(known)):
        what = "id and nodes" if "link_id" in columns else "nodes"
        raise MateError(f"No link has the {what} {listing(unknown)}. Use rows of the estimates.")
    return known.isin(rows)


def number(what: str, value: object, least: float = -math.inf) -> float:
    if not isinstance(value, int | float | np.number) or not math.isfinite(value) or value < least:
        raise MateError(f"{what} is {value!r}. Use a {'finite' if least < 0 else 'positive'} number.")
    return float(value)


def road_values(study: Study, road: str, given: Mapping[str, Any], others: Iterable[str] = ()) -> dict[str, float]:
    """The given settings and link features, checked. The caller reads the `others` itself."""
    least = dict.fromkeys(ROAD_SETTINGS, LEAST_SETTING) | dict.fromkeys(study.link_features, -math.inf)
    options = (*others, *least)
    if unknown := [name for name in given if name not in options]:
        raise MateError(f"{road}: cannot set {listing(unknown)}. Give some of {', '.join(options)}.")
    return {name: number(f"{road}: {name}", value, least[name]) for name, value in given.items() if name in least}


def changed_links(state: ModelState, changes: Changes, added: np.ndarray) -> ModelState:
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


def changed_demand(state: ModelState, scale: Factors, changes: Changes) -> np.ndarray:
    """Trips, [pair, period]. A zone's features change its trips by kappa; its destinations keep their shares."""
    study, routes = state.study, state.routes
    generated = routes.by_origin(state.trips)
    factor = np.ones_like(generated)
    features = zone_features(study).iloc[routes.origins]
    kappa = state.values.get("kappa")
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
        for zone, value in _factors_by_zone(scale).items():
            factor[_origin(state, zone)] *= number(f"demand_scale of zone {zone}", value, 0)
    else:
        factor *= number("demand_scale", scale, 0)
    return state.trips * factor[routes.origin]


def _factors_by_zone(scale: Mapping | pd.Series | pd.DataFrame) -> Mapping:
    if isinstance(scale, pd.DataFrame):
        changes = as_changes("demand_scale", scale, ["zone_id"])
        if len(columns := {name for _, row in changes for name in row}) > 1:
            raise MateError(f"demand_scale has the columns {listing(columns)}. Give zone_id and one column of factors.")
        return {zone: factor for zone, row in changes for factor in row.values()}
    return scale.dropna().to_dict() if isinstance(scale, pd.Series) else scale


def trip_growth(state: ModelState, trips: np.ndarray) -> np.ndarray:
    """[period]: the factor on all trips. The streets' own trips grow by it too, and keep their ways."""
    return trips.sum(axis=0) / np.maximum(state.trips.sum(axis=0), 1e-300)


def _origin(state: ModelState, zone: str) -> int:
    origin = state.study.zones[state.routes.origins].get_indexer([as_id(zone)])[0]
    if origin < 0:
        raise MateError(f"No trips start in a zone {zone!r}. Use an o_zone_id of Fit.demand.")
    return origin
