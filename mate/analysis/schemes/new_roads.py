"""Roads that a scheme adds: between two nodes, or along a line."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import shapely

from mate.analysis.arguments import as_id, as_table, listed, number, without_blanks
from mate.analysis.link_search import FAR
from mate.analysis.places import METRES_PER_MILE, read_layer
from mate.analysis.schemes.construction import Construction
from mate.analysis.schemes.editor import LEAST_SETTING, Edit, edited_links, require_coefficient, road_values
from mate.errors import MateError, warn
from mate.io.network.shapes import ground_miles
from mate.io.report import listing
from mate.io.vocabulary import truth
from mate.model.state import ModelState
from mate.study import LINK_KEYS, Study
from mate.study.junctions import whole_junctions

Roads: TypeAlias = pd.DataFrame | Mapping[str, Any] | Iterable[Mapping[str, Any]]
FASTEST = 100  # mph
END_REACH, VERTEX_REACH = 30.0, 3.0  # metres within which a line's ends, and its other vertices, join a road
DESCRIBING = (*LINK_KEYS, "line", "name", "directed", "facility_type", "length")


def with_new_roads(built: Construction, state: ModelState, roads: Roads) -> Construction:
    rows = road_rows(roads, built.study.crs)
    if (ids := pd.Index([as_id(row["link_id"]) for row in rows])).has_duplicates:
        raise MateError(f"Two new roads have the id {ids[ids.duplicated()][0]}. Give each its own.")
    for given in rows:
        title = f"New road {as_id(given['link_id'])}"
        if (built.study.links.link_id == as_id(given["link_id"])).any():
            raise MateError(f"{title}: a link has that id already. Choose another, or change that link with `links`.")
        add = _along_line if "line" in given else _between_nodes
        built = add(built, state, title, given)
    return built


def road_rows(roads: Roads, crs: str | None) -> list[dict[str, Any]]:
    """A road along a line needs no id of its own, since its name will do."""
    parts: list[Any] = [roads] if isinstance(roads, Mapping) or _is_table(roads) else listed(roads, "link_id")
    rows = [row for part in parts for row in (_records(part, crs) if _is_table(part) else [part])]
    if not all(isinstance(row, Mapping) for row in rows):
        raise MateError(f"Cannot add {roads!r}. Give a list of dictionaries, each with {', '.join(LINK_KEYS)}.")
    rows = without_blanks(rows)
    for count, row in enumerate(rows, 1):
        if "line" in row:
            row.setdefault("link_id", row.get("name", f"new road {count}"))
        elif missing := [key for key in LINK_KEYS if key not in row]:
            remedy = f"Give each of {', '.join(LINK_KEYS)}, or a line."
            raise MateError(f"The new road {row} lacks {', '.join(missing)}. {remedy}")
    return rows


def _is_table(given: Any) -> bool:
    return isinstance(given, pd.DataFrame) or (isinstance(given, pd.Series) and "link_id" in given.index)


def _records(table: pd.DataFrame | pd.Series, crs: str | None) -> list[Any]:
    if getattr(table, "crs", None):
        table = read_layer(table, crs)
    return as_table(table, LINK_KEYS).rename(columns={"geometry": "line"}).to_dict("records")


def peers_of(study: Study, facility_type: str) -> pd.DataFrame:
    """The roads of a class, or all roads if there is none."""
    roads = study.links[~study.links.connector & (study.links.free_flow_time > 0)]
    return roads[roads.facility_type == facility_type] if facility_type else roads


def _between_nodes(built: Construction, state: ModelState, title: str, given: dict[str, Any]) -> Construction:
    study = built.study
    ends = [as_id(given[key]) for key in LINK_KEYS[1:]]
    if (nodes := pd.Index(study.nodes.node_id).get_indexer(ends)).min() < 0:
        raise MateError(f"{title}: there is no node {ends[nodes.argmin()]}. Join two nodes of the node table.")
    if nodes[0] == nodes[1]:
        raise MateError(f"{title} starts and ends at node {ends[0]}. Join two nodes of the node table.")
    tail, head = study.nodes[["x_coord", "y_coord"]].to_numpy(float)[nodes, None]
    miles = ground_miles(np.array([None]), tail, head, study.crs)[0]
    return built.with_links(_links(state, title, given, ends, miles))


def _along_line(built: Construction, state: ModelState, title: str, given: dict[str, Any]) -> Construction:
    """It has a junction at each end, and at each other vertex that lies on a road. Elsewhere it passes over roads."""
    line = built.ground.shape(given["line"], "line")
    if not built.ground.distances(line).min() <= FAR:
        raise MateError(f"{title} is over {FAR:,.0f} m from any road. Give (longitude, latitude), in that order.")
    points = shapely.points(shapely.get_coordinates(line))
    junctions = {}
    for index, point in enumerate(points):
        is_end = index in (0, len(points) - 1)
        reach = END_REACH if is_end else VERTEX_REACH
        if built.ground.distances(point).min() <= reach:
            built, junctions[index] = built.with_junction(built.ground.nearest_road(point, reach), point)
        elif is_end:
            warn(f"{title} has a dead end at {built.ground.where(point)}, over {reach:.0f} m from any earlier road.")
            built, junctions[index] = built.with_node(point)
    junctions, points = _without_repeats(junctions, points)
    if len(junctions) < 2 or len({*junctions.values()}) < len(junctions):
        raise MateError(f"{title} meets the same junction twice. Draw it from one road to another.")
    places = built.ground.nodes[pd.Index(built.study.nodes.node_id).get_indexer([*junctions.values()])]
    points[[*junctions]] = shapely.points(places)
    line = shapely.LineString(points)
    start, *others, end = junctions.values()
    links = _links(state, title, {"directed": False} | given, [start, end], line.length / METRES_PER_MILE)
    shape = built.ground.in_study(line)
    count = len(built.study.links)
    built = built.with_links(links.assign(geometry=[shape.wkt, shape.reverse().wkt][: len(links)]))
    for node_id, place in zip(others, shapely.points(places[1:-1]), strict=True):
        is_own = np.arange(len(built.study.links)) >= count
        built = built.cut(np.flatnonzero(built.ground.nearest_road(place, np.inf, is_own) & is_own), place, node_id)
    return built


def _without_repeats(junctions: dict[int, str], points: np.ndarray) -> tuple[dict[int, str], np.ndarray]:
    """Of vertices in a row that fall on one junction, as after a double click, only the first is kept."""
    repeats = {index for index, node_id in junctions.items() if junctions.get(index - 1) == node_id}
    kept = [index for index in range(len(points)) if index not in repeats]
    return {place: junctions[index] for place, index in enumerate(kept) if index in junctions}, points[kept]


def _links(state: ModelState, title: str, given: dict[str, Any], ends: list[str], miles: float) -> pd.DataFrame:
    """A road's one or two rows of the link table: the median road of its class, edited as it is given."""
    study = whole_junctions(state.study)
    settings = road_values(study, title, given, DESCRIBING)
    if "length" in given:
        miles = number(f"{title}: length", given["length"], LEAST_SETTING) / study.distance_per_mile
    if (peers := peers_of(study, kind := as_id(given.get("facility_type", "")))).empty:
        kinds = listing(sorted(set(peers_of(study, "").facility_type) - {""}), shown=20)
        remedy = f"Use one of {kinds}" if kinds else "The study has no classes, so leave it out"
        raise MateError(f"{title}: no road has the facility_type {kind!r}. {remedy}.")
    if np.isnan(directed := truth(str(given.get("directed", True)))):
        raise MateError(f"{title}: directed is {given['directed']!r}. Use true for one way, or false for both.")
    if np.isnan(miles) and "free_flow_time" in settings:
        settings.pop("free_speed", None)

    road = peers.select_dtypes("number").median().to_dict()
    for feature in study.link_features:
        if settings.get(feature, road[feature]) != road[feature]:
            require_coefficient(state, feature)
    road["capacity"] = (peers.capacity / peers.lanes).median() * road["lanes"]
    road["free_flow_time"] = miles / (peers.length / peers.free_flow_time).median()
    road |= {"link_id": as_id(given["link_id"]), "name": as_id(given.get("name", given["link_id"]))}
    road |= {"facility_type": kind, "length": miles, "connector": False, "street_trips": 0.0}
    ways = [ends] if directed else [ends, ends[::-1]]
    links = pd.DataFrame([road | dict(zip(LINK_KEYS[1:], way, strict=True)) for way in ways])
    if miles > 0 or "free_flow_time" in settings:
        rows = links.index.to_numpy()
        links = edited_links(study, links, [Edit(name, rows, np.array(value)) for name, value in settings.items()])
    if not links.free_flow_time[0] > 0:
        raise MateError(f"{title} has no travel time. Give free_flow_time, or length and free_speed.")
    _warn_of_guesses(study, title, links.iloc[0], given)
    return links


def _warn_of_guesses(study: Study, title: str, road: pd.Series, given: dict[str, Any]) -> None:
    distance = study.distance_unit
    length = road.length * study.distance_per_mile
    speed = 60 * length / road.free_flow_time
    values = {
        "free_speed": f"{speed:.4g} {study.speed_unit}",
        "capacity": f"{road.capacity / road.lanes / study.period_hours:.4g} per lane per hour",
        **{name: f"{road[name]:.4g}" for name in ("lanes", *study.link_features)},
    }
    stated = {*given, *["free_speed"] * ("free_flow_time" in given)}
    guesses = []
    if medians := [f"{name} {value}" for name, value in values.items() if name not in stated]:
        guesses.append(f"{', '.join(medians)} (the median of {road.facility_type or 'all'} roads)")
    if np.isfinite(length) and not stated & {"length", "line"}:
        guesses.append(f"length {length:.3g} {distance} (a straight line)")
    if guesses := guesses + ["directed true (one way)"] * ("directed" not in given):
        warn(f"{title} is taken to have {'; '.join(guesses)}. Give any that differ.")
    if np.isnan(length) and study.links.length.notna().any():
        warn(f"{title} has no length, so the distance driven on it is left out of the totals. Give its length.")
    if speed > FASTEST * study.distance_per_mile:
        warn(f"{title} has a speed of {speed:,.0f} {study.speed_unit}. Check that its length is in {distance}.")
