"""Roads that a scenario adds to a fitted model."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from mate.analysis.arguments import as_id, as_table, listed, number, without_blanks
from mate.analysis.changes import LEAST_SETTING, require_coefficient, road_values
from mate.analysis.rerouting import Base, solve_base
from mate.errors import MateError, warn
from mate.io.network.shapes import ground_miles
from mate.io.report import listing
from mate.io.vocabulary import truth
from mate.model.state import ModelState
from mate.routes.incidence import adjacency
from mate.study import LINK_KEYS, Study
from mate.study.junctions import SplitStudy, split_junctions, whole_junctions

Roads: TypeAlias = pd.DataFrame | Mapping[str, Any] | Iterable[Mapping[str, Any]]
FASTEST = 100  # mph


@dataclass(frozen=True, eq=False)
class Extension:
    """A model on a network with more links, which no route uses yet."""

    state: ModelState
    position: np.ndarray  # [earlier link]: its row now

    @property
    def added(self) -> np.ndarray:
        """[link], with the turns onto and off a new road."""
        return ~np.isin(np.arange(len(self.state.study.links)), self.position)

    @cached_property
    def base(self) -> Base:
        """Kept, since it is half a scenario's work."""
        return solve_base(self.state, self.added)

    def spread(self, values: np.ndarray, fill: float = 0.0) -> np.ndarray:
        """From [earlier link, column] to [link, column]."""
        spread = np.full((len(self.state.study.links), values.shape[1]), fill)
        spread[self.position] = values
        return spread


def with_new_roads(state: ModelState, roads: Roads) -> Extension | None:
    """None if there is no road to add."""
    if not (rows := _rows(roads)):
        return None
    old, whole = state.study, whole_junctions(state.study)
    new = pd.DataFrame([link for row in rows for link in _links(state, whole, row)], columns=whole.links.columns)
    if (ids := pd.Index([as_id(row["link_id"]) for row in rows])).has_duplicates:
        raise MateError(f"Two new roads have the id {ids[ids.duplicated()][0]}. Give each its own.")
    texts = whole.links.select_dtypes(exclude=["number", "bool"]).dtypes
    study = split_junctions(replace(whole, links=pd.concat([whole.links, new], ignore_index=True).astype(texts)), old)
    position = np.arange(len(whole.links))
    if isinstance(old, SplitStudy) and isinstance(study, SplitStudy):
        position = np.concatenate([position, *map(study.turns_along, old.turns.to_numpy())])
    routes = state.routes.renumbered(position, len(study.links))
    extension = Extension(replace(state, study=study, routes=routes), position)
    peers = {row: _peers(whole, kind).index for row, kind in enumerate(new.facility_type, len(whole.links))}
    return replace(extension, state=_with_new_parameters(state, extension, peers))


def _with_new_parameters(state: ModelState, extension: Extension, peers: dict[int, pd.Index]) -> ModelState:
    """The extension's state, with a row for each link. A new road learns from its `peers`, the others of its class."""
    extended = extension.state
    old_minutes = state.study.links[["free_flow_time"]].to_numpy()
    minutes = extended.study.links[["free_flow_time"]].to_numpy()

    def like_peers(values: np.ndarray) -> np.ndarray:
        spread = extension.spread(values)
        for row, others in peers.items():
            spread[row] = np.median(values[others], axis=0)
        return spread

    def like_peers_per_minute(values: np.ndarray) -> np.ndarray:
        spread = extension.spread(values)
        for row, others in peers.items():
            spread[row] = np.median(values[others] / old_minutes[others], axis=0) * minutes[row]
        return spread

    extended = replace(
        extended,
        flow=extension.spread(state.flow),
        street_flow=extension.spread(state.street_flow),
        free_flow=like_peers_per_minute(state.free_flow),
    )
    if state.car_units is not None:
        extended = replace(extended, car_units=like_peers(state.car_units))
    # A parameter with one row is shared by all links, and so by the new ones.
    if len(state.link_effect) > 1:
        extended = replace(extended, link_effect=like_peers_per_minute(state.link_effect))
    if state.routes.adapts and len(state.path_effect) > 1:
        extended = replace(extended, path_effect=extension.spread(state.path_effect))
    if state.kernel is None:
        by_link = {name: like_peers(values) for name, values in state.curve_parameters.items() if len(values) > 1}
        extended = replace(extended, curve_parameters=state.curve_parameters | by_link)
    elif len(state.kernel) > 1:
        extended = replace(extended, kernel=_kernel(state.study, state.kernel[:, 0], extension))
    return extended


def _rows(roads: Roads) -> list[dict[str, Any]]:
    if isinstance(roads, pd.DataFrame) or (isinstance(roads, pd.Series) and "link_id" in roads.index):
        roads = as_table(roads, LINK_KEYS).to_dict("records")
    rows = [roads] if isinstance(roads, Mapping) else listed(roads, "link_id")
    if not all(isinstance(row, Mapping) for row in rows):
        raise MateError(f"Cannot add {roads!r}. Give a list of dictionaries, each with {', '.join(LINK_KEYS)}.")
    return without_blanks(rows)


def _peers(study: Study, facility_type: str) -> pd.DataFrame:
    """The roads of a class, or all roads if there is none."""
    roads = study.links[~study.links.connector & (study.links.free_flow_time > 0)]
    return roads[roads.facility_type == facility_type] if facility_type else roads


def _links(state: ModelState, study: Study, given: dict[str, Any]) -> list[dict[str, Any]]:
    """A road's one or two rows of the link table. What is not given is the median of its class, with a warning."""
    if missing := [key for key in LINK_KEYS if key not in given]:
        raise MateError(f"The new road {given} lacks {', '.join(missing)}. Give each of {', '.join(LINK_KEYS)}.")
    link_id, *ends = (as_id(given[key]) for key in LINK_KEYS)
    name = f"New road {link_id}"
    settings = road_values(study, name, given, (*LINK_KEYS, "directed", "facility_type", "length"))
    if "length" in given:
        settings["length"] = number(f"{name}: length", given["length"], LEAST_SETTING)
    if (study.links.link_id == link_id).any():
        raise MateError(f"{name}: a link has that id already. Choose another, or change that link with `links`.")
    if (nodes := pd.Index(study.nodes.node_id).get_indexer(ends)).min() < 0:
        raise MateError(f"{name}: there is no node {ends[nodes.argmin()]}. Join two nodes of the node table.")
    if nodes[0] == nodes[1]:
        raise MateError(f"{name} starts and ends at node {ends[0]}. Join two nodes of the node table.")
    if (peers := _peers(study, kind := as_id(given.get("facility_type", "")))).empty:
        kinds = listing(sorted(set(_peers(study, "").facility_type) - {""}), shown=20)
        remedy = f"Use one of {kinds}" if kinds else "The study has no classes, so leave it out"
        raise MateError(f"{name}: no road has the facility_type {kind!r}. {remedy}.")
    if np.isnan(directed := truth(str(given.get("directed", True)))):
        raise MateError(f"{name}: directed is {given['directed']!r}. Use true for one way, or false for both.")

    tail, head = study.nodes[["x_coord", "y_coord"]].to_numpy(float)[nodes, None]
    usual = peers.select_dtypes("number").median().to_dict() | {
        "capacity": (peers.capacity / peers.lanes).median() / study.period_hours,
        "free_speed": (60 * peers.length / peers.free_flow_time).median() * study.distance_per_mile,
        "length": ground_miles(np.array([None]), tail, head, study.crs)[0] * study.distance_per_mile,
    }
    for feature in study.link_features:
        if settings.get(feature, usual[feature]) != usual[feature]:
            require_coefficient(state, feature)
    road = usual | settings
    if "free_flow_time" not in settings:
        if not (minutes := 60 * road["length"] / road["free_speed"]) > 0:
            raise MateError(f"{name} has no travel time. Give free_flow_time, or length and free_speed.")
        road["free_flow_time"] = minutes
    _warn_of_guesses(study, name, road, given, f"the median of {kind or 'all'} roads")
    road |= {"link_id": link_id, "name": link_id, "facility_type": kind, "connector": False, "street_trips": 0.0}
    road |= {"length": road["length"] / study.distance_per_mile}
    road["capacity"] *= road["lanes"] * study.period_hours
    return [road | dict(zip(LINK_KEYS[1:], way, strict=True)) for way in ([ends] if directed else [ends, ends[::-1]])]


def _warn_of_guesses(study: Study, name: str, road: dict[str, Any], given: dict[str, Any], source: str) -> None:
    distance = study.distance_unit
    units = {"free_speed": f" {study.speed_unit}", "capacity": " per lane per hour", "lanes": ""}
    keys = [key for key in (*units, *study.link_features) if key not in given]
    keys = [key for key in keys if key != "free_speed" or "free_flow_time" not in given]
    guesses = [", ".join(f"{key} {road[key]:.4g}{units.get(key, '')}" for key in keys) + f" ({source})"] * bool(keys)
    if "length" not in given and np.isfinite(road["length"]):
        guesses.append(f"length {road['length']:.3g} {distance} (a straight line)")
    if guesses := guesses + ["directed true (one way)"] * ("directed" not in given):
        warn(f"{name} is taken to have {'; '.join(guesses)}. Give any that differ.")
    if np.isnan(road["length"]) and study.links.length.notna().any():
        warn(f"{name} has no length, so the distance driven on it is left out of the totals. Give its length.")
    if (speed := 60 * road["length"] / road["free_flow_time"]) > FASTEST * study.distance_per_mile:
        warn(f"{name} has a speed of {speed:,.0f} {study.speed_unit}. Check that its length is in {distance}.")


def _kernel(study: Study, weights: np.ndarray, extension: Extension) -> np.ndarray:
    """The paper's W. A new link has no neighbours in it, so its own weight is the median road's sum of weights."""
    rows, columns = adjacency(study)
    own = np.median(np.bincount(rows, weights)[~study.links.connector])
    cells = extension.position[rows], extension.position[columns]
    kernel = sparse.csr_array((weights, cells), (len(extension.added),) * 2) + sparse.diags_array(own * extension.added)
    return kernel[adjacency(extension.state.study)][:, None]
