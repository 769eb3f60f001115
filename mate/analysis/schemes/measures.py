"""A planner's measures, as the links that they close or slow and the turns that they ban."""

from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import shapely

from mate.analysis.arguments import number, without_blanks
from mate.analysis.carriageways import reverse_links
from mate.analysis.link_search import LinkSearch
from mate.analysis.places import is_layer, is_place, progress_along, read_layer
from mate.analysis.schemes.editor import LEAST_SETTING, Edit
from mate.errors import MateError, warn
from mate.io.placing.headings import COMPASS, compass_heading
from mate.io.report import listing
from mate.study.junctions import TURN, every_turn
from mate.study.tables import sections

FILTER_REACH = 50.0  # metres
JUNCTION_REACH = 200.0  # metres from a ban's `at` to its junction
SAME_DISTANCE = 0.5  # metres: two roads that are as near to a point meet there
TURNS = ("straight", "left", "u-turn", "right")  # by quarters of a circle, anticlockwise


def as_measures(argument: str, given: Any) -> list[dict[str, Any]]:
    """From one dictionary, several, or a table. A table of links is one measure, or one for each value in it."""
    rows = [given] if isinstance(given, Mapping | pd.DataFrame) else given
    if isinstance(rows, list | tuple):
        rows = [measure for row in rows for measure in _of_table(argument, row)]
    if not isinstance(rows, list | tuple) or not all(isinstance(row, Mapping) for row in rows):
        raise MateError(f"{argument} is {given!r:.80}. Give a list of dictionaries; see docs/scenarios.md.")
    return without_blanks(rows)


def _of_table(argument: str, given: Any) -> list[Any]:
    if not isinstance(given, pd.DataFrame):
        return [given]
    if not _is_link_table(given):
        return given.to_dict("records")
    column = "towards" if argument == "one_way" else "speed"
    if column not in given:
        return [{"links": given}]
    return [{"links": links, column: value} for value, links in given.groupby(column)]


def _is_link_table(given: Any) -> bool:
    return isinstance(given, pd.DataFrame) and "link_id" in given


def against_one_way(search: LinkSearch, given: dict[str, Any]) -> np.ndarray:
    """[link]: the street's other direction. `towards` is a compass point, or a line drawn the way that traffic goes.

    Without it, the links that are named must run one way, and are those that stay.
    """
    towards = given.pop("towards", None)
    found = search.mask(given)
    reversed_links = np.isin(reverse_links(search.study), np.flatnonzero(found))
    if towards is None and reversed_links.any() and not (found & reversed_links).any():
        return reversed_links
    found = found | reversed_links  # only one direction may have been named
    streets = search.streets[found]
    if towards is None or isinstance(towards, str):
        compass = next(
            (word for word, heading in COMPASS.items() if heading == compass_heading(towards or "")), towards
        )
        keeps = (search.streets.direction == compass).to_numpy()
    else:
        progress = np.zeros(len(found))
        progress[found] = progress_along(search.ground.shape(towards, "line"), search.ground.lines[found])
        if len(astray := search.streets.street[found & (progress == 0)]):
            raise MateError(
                f"The line of towards does not run along all of {listing(astray.unique())}. "
                "Give it as within too, or give towards as a compass point."
            )
        keeps = progress > 0
    for street, links in streets.groupby("street"):
        if not keeps[links.index].any():
            ways = " or ".join(sorted({*links.direction}))
            how = "without a direction" if towards is None else f"towards {towards!r:.60}"
            raise MateError(f"{street} cannot be made one-way {how}. Give towards as {ways}, or leave it out.")
    if keeps[found].all():
        warn(f"{listing(streets.street.unique())} is one-way already, so that measure changes nothing.")
    return found & ~keeps


def filtered(search: LinkSearch, points: Any) -> np.ndarray:
    """[link]: both directions of the road at each point, or of each link of a table."""
    if _is_link_table(points):
        return np.isin(sections(search.study), sections(search.study)[search.mask(points)])
    if isinstance(points, PathLike) or is_layer(points):
        points = read_layer(points, search.study.crs).geometry.explode()
    elif isinstance(points, shapely.MultiPoint):
        points = points.geoms
    elif isinstance(points, Mapping) and "near" in points:
        others = {key: value for key, value in points.items() if key != "near"}
        return _both_carriageways(search, points["near"], search.matching(others))
    elif _is_one_point(points):
        return _both_carriageways(search, points)
    closed = np.zeros(len(search.study.links), bool)
    for point in points:
        closed |= filtered(search, point)
    return closed


def _is_one_point(given: Any) -> bool:
    if isinstance(given, str | Mapping | pd.DataFrame) or not isinstance(given, Iterable):
        return True
    return any(isinstance(part, int | float | np.number) for part in given)


def _both_carriageways(search: LinkSearch, given: Any, among: np.ndarray | bool = True) -> np.ndarray:
    point = search.ground.shape(given, "point")
    road = _road_at(search, point, among)
    if road.sum() == 1:
        place = search.carriageways.on_plane(np.array([search.ground.in_study(point)]))[0]
        road |= np.arange(len(road)) == search.carriageways.across(int(road.argmax()), place)
    return road


def _road_at(search: LinkSearch, point: shapely.Point, among: np.ndarray | bool = True) -> np.ndarray:
    road = search.ground.nearest_road(point, FILTER_REACH, among)
    distance = np.where(among, search.ground.distances(point), np.inf)
    as_near = distance <= distance.min() + SAME_DISTANCE
    if len(np.unique(search.ground.sections[as_near])) > 2:  # either of two would cut the same road
        warn(
            f"The point {search.ground.where(point)} lies at a junction, and is taken to mean "
            f"{search.streets.street[road].iloc[0]}. Move it along the road that is meant."
        )
    return road


def speed_limit(search: LinkSearch, given: dict[str, Any]) -> Edit:
    if "speed" not in given:
        raise MateError(f"The speed of a speed limit is missing. Give `speed`, in {search.study.speed_unit}.")
    speed = number("The speed of a speed limit", given.pop("speed"), LEAST_SETTING)
    rows = np.flatnonzero(search.mask(given))
    return Edit("speed_limit", rows, np.full(len(rows), speed))


def banned_turns(search: LinkSearch, given: dict[str, Any]) -> pd.DataFrame:
    """`from_link, to_link` of the turns from one street into another, at one junction."""
    study = search.study
    title = f"The ban from {given.get('from')!r:.40} to {given.get('to')!r:.40}"
    kind = str(given.get("turn", "left")).strip().lower().replace("_", "-")
    if given.keys() - {"turn", "at"} != {"from", "to"} or kind not in TURNS:
        raise MateError(f"{title} needs `from` and `to`. It may have `at`, and a `turn` of {', '.join(TURNS)}.")
    tail, head = study.junction_ends
    entering, leaving = (_side_of_turn(search, given[side]) for side in ("from", "to"))
    turns = every_turn(study, ~study.nodes.centroid.to_numpy())
    turns = turns[entering[turns.from_link] & leaving[turns.to_link]]
    if "turn" in given and len(turns):
        kinds = _kinds(search, turns)
        if kind not in kinds:
            raise MateError(f"{title} matches no {kind} turn. Give `turn` as {' or '.join(np.unique(kinds))}.")
        turns = turns[kinds == kind]
    elif len(onward := turns[head[turns.to_link] != tail[turns.from_link]]):
        turns = onward
    if turns.empty:
        raise MateError(f"{title} matches no turn. Name two roads that meet, in directions that can be driven.")
    if "at" in given:
        point = search.ground.shape(given["at"], "point")
        distance = shapely.distance(shapely.points(search.ground.nodes[turns.junction]), point)
        if not distance.min() <= JUNCTION_REACH:
            nearest = search.ground.where(shapely.Point(search.ground.nodes[turns.junction.iloc[distance.argmin()]]))
            raise MateError(f"{title} has no junction near `at`. The nearest is at {nearest}.")
        turns = turns[distance == distance.min()]
    if len(junctions := turns.junction.unique()) > 1:
        nodes = listing(study.nodes.node_id[junctions])
        raise MateError(f"{title} fits the junctions {nodes}. Choose one with `at`, or name the two links.")
    return turns[TURN]


def _side_of_turn(search: LinkSearch, given: Any) -> np.ndarray:
    """A link's id, a street's name, a point on a road, or whatever `close` takes."""
    if isinstance(given, shapely.Point) or is_place(given):
        return _road_at(search, search.ground.shape(given, "point"))
    if isinstance(given, str) and "name" in search.study.links and not (search.study.links.link_id == given).any():
        return search.matching({"name": given})  # the junction tells streets of one name apart
    return search.mask([given])


def _kinds(search: LinkSearch, turns: pd.DataFrame) -> np.ndarray:
    def heading(links: pd.Series, first: int) -> np.ndarray:
        lines = search.ground.lines[links]
        start, end = (shapely.get_coordinates(shapely.get_point(lines, index)) for index in (first, first + 1))
        return (end - start) @ [1, 1j]

    angle = np.angle(heading(turns.to_link, 0) * heading(turns.from_link, -2).conj())
    return np.array(TURNS)[np.rint(angle / (np.pi / 2)).astype(int) % 4]
