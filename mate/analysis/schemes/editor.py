"""The one editor of links' values, for old roads and new."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mate.analysis.arguments import Changes, link_rows, number
from mate.errors import MateError, warn
from mate.io.report import listing
from mate.model.state import ModelState
from mate.study import Study
from mate.study.samples import feature_names

ROAD_SETTINGS = ("capacity", "lanes", "free_speed", "free_flow_time", "speed_limit")
LEAST_SETTING, ROUNDING = 1e-12, 1e-9


class Edit(NamedTuple):
    setting: str  # one of `ROAD_SETTINGS`, or a link feature
    rows: np.ndarray
    values: np.ndarray  # [row]


def road_values(study: Study, road: str, given: Mapping[str, Any], others: Iterable[str] = ()) -> dict[str, float]:
    """The given settings and link features, checked. The caller reads the `others` itself."""
    least = dict.fromkeys(ROAD_SETTINGS, LEAST_SETTING) | dict.fromkeys(study.link_features, -math.inf)
    options = (*others, *least)
    if unknown := [name for name in given if name not in options]:
        raise MateError(f"{road}: cannot set {listing(unknown)}. Give some of {', '.join(options)}.")
    return {name: number(f"{road}: {name}", given[name], least[name]) for name in least if name in given}


def as_edits(study: Study, changes: Changes) -> list[Edit]:
    """One for each setting, since a scheme may change thousands of links."""
    by_id = study.links.groupby("link_id").indices if changes else {}
    ends = {column: study.links[column].to_numpy() for column in ("from_node_id", "to_node_id")}
    cells: dict[str, dict[int, float]] = {}
    for key, settings in changes:
        ids = key if isinstance(key, dict) else {"link_id": key}
        rows = by_id.get(ids.get("link_id"), np.zeros(0, int))
        for column in ends.keys() & ids.keys():
            rows = rows[ends[column][rows] == ids[column]]
        rows = rows if len(rows) else link_rows(study, key)
        if not isinstance(settings, Mapping):
            raise MateError(f"Link {key}: cannot apply {settings!r}. Give new values by name, as in {{'lanes': 2}}.")
        for name, value in road_values(study, f"Link {key}", settings).items():
            cells.setdefault(name, {}).update(dict.fromkeys(rows.tolist(), value))
    return [Edit(name, np.array([*values]), np.array([*values.values()])) for name, values in cells.items()]


def edited_links(study: Study, links: pd.DataFrame, edits: Iterable[Edit]) -> pd.DataFrame:
    """Some `links` in the study's units, with the edits made."""
    links = links.astype(dict.fromkeys(("lanes", *study.link_features), float))
    for name, rows, values in edits:
        old = links.loc[rows]
        if name in ("capacity", "lanes") and len(connectors := old.link_id[old.connector]):
            raise MateError(f"Link {connectors.iloc[0]} is a connector and has no {name}. Choose a road.")
        if name == "capacity":
            values = values * old.lanes * study.period_hours
        elif name == "lanes":
            links.loc[rows, "capacity"] = old.capacity * values / old.lanes
        elif name in ("free_speed", "speed_limit"):
            if len(unknown := old.link_id[old.length.isna()]):
                raise MateError(f"Link {unknown.iloc[0]} has no length, so a speed gives no time. Set free_flow_time.")
            minutes = 60 * old.length * study.distance_per_mile / values
            is_kept = (name == "speed_limit") & (minutes <= old.free_flow_time * (1 + ROUNDING))
            if is_kept.all():
                limit = f"{np.min(values):g} {study.speed_unit}"
                warn(f"The limit of {limit} changes nothing, since none of its roads is faster than that.")
            values = minutes.mask(is_kept, old.free_flow_time)
            name = "free_flow_time"
        links.loc[rows, name] = values
    return links


def edited_state(state: ModelState, edits: list[Edit], has_learned_times: bool) -> ModelState:
    study = state.study
    for feature in {edit.setting for edit in edits} & {*study.link_features}:
        require_coefficient(state, feature)
    links = edited_links(study, study.links, edits)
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
