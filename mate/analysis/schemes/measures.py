"""A planner's measures, as the links that they close or slow and the turns that they ban."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import shapely

from mate.analysis.arguments import number, without_blanks
from mate.analysis.carriageways import reverse_links
from mate.analysis.link_search import LinkSearch
from mate.analysis.places import read_layer
from mate.analysis.schemes.editor import LEAST_SETTING, Edit, edited_links
from mate.errors import MateError, warn
from mate.io.placing.headings import COMPASS, compass_heading
from mate.io.report import listing
from mate.study.junctions import TURN, every_turn
from mate.study.tables import sections

FILTER_REACH = 50.0  # metres
TURNS = ("straight", "left", "u-turn", "right")  # by quarters of a circle, anticlockwise


def as_measures(argument: str, given: Any) -> list[dict[str, Any]]:
    """From one dictionary, several, or a table. A table of links is one measure, or one for each `speed` in it."""
    if _is_link_table(given) and "speed" in given:
        return [{"links": links, "speed": speed} for speed, links in given.groupby("speed")]
    if isinstance(given, pd.DataFrame) and not _is_link_table(given):
        given = given.to_dict("records")
    rows = [given] if isinstance(given, Mapping | pd.DataFrame) else given
    if isinstance(rows, list | tuple):
        rows = [{"links": row} if _is_link_table(row) else row for row in rows]
    if not isinstance(rows, list | tuple) or not all(isinstance(row, Mapping) for row in rows):
        raise MateError(f"{argument} is {given!r:.80}. Give a list of dictionaries; see docs/scenarios.md.")
    return without_blanks(rows)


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
    streets = search.streets[found]
    if towards is None or isinstance(towards, str):
        compass = next(
            (word for word, heading in COMPASS.items() if heading == compass_heading(towards or "")), towards
        )
        keeps = (search.streets.direction == compass).to_numpy()
    else:
        line = search.ground.shape(towards, "line")
        start, end = (line.project(shapely.points(search.ground.nodes[ends])) for ends in search.study.junction_ends)
        keeps = end > start
    for street, links in streets.groupby("street"):
        if not keeps[links.index].any():
            ways = " or ".join(sorted({*links.direction}))
            raise MateError(f"{street} cannot be made one-way towards {towards!r:.60}. Give towards as {ways}.")
    return found & ~keeps


def filtered(search: LinkSearch, points: Any) -> np.ndarray:
    """[link]: both directions of the road at each point, or of each link of a table."""
    if _is_link_table(points):
        return np.isin(sections(search.study), sections(search.study)[search.mask(points)])
    if isinstance(points, str) or hasattr(points, "crs"):
        points = [*shapely.get_parts(read_layer(points, search.study.crs).geometry.to_numpy())]
    if not isinstance(points, Iterable) or any(np.isscalar(point) for point in points):
        points = [points]
    closed = np.zeros(len(search.study.links), bool)
    for point in points:
        closed |= search.ground.nearest_road(search.ground.shape(point, "point"), FILTER_REACH)
    return closed


def speed_limit(search: LinkSearch, given: dict[str, Any]) -> Edit:
    speed = number("The speed of a speed limit", given.pop("speed", None), LEAST_SETTING)
    rows = np.flatnonzero(search.mask(given))
    edit = Edit("speed_limit", rows, np.full(len(rows), speed))
    study = search.study
    if edited_links(study, study.links, [edit]).free_flow_time.equals(study.links.free_flow_time):
        warn(f"The limit of {speed:g} {study.speed_unit} changes nothing, since none of its roads is faster than that.")
    return edit


def banned_turns(search: LinkSearch, given: dict[str, Any]) -> pd.DataFrame:
    """`from_link, to_link` of the turns from one street into another, at one junction."""
    study = search.study
    title = f"The ban from {given.get('from')!r:.40} to {given.get('to')!r:.40}"
    if given.keys() - {"turn", "at"} != {"from", "to"} or given.get("turn", "left") not in TURNS:
        raise MateError(f"{title} needs `from` and `to`. It may have `at`, and a `turn` of {', '.join(TURNS)}.")
    tail, head = study.junction_ends
    entering, leaving = (_side_of_turn(search, given[side]) for side in ("from", "to"))
    turns = every_turn(study, ~study.nodes.centroid.to_numpy())
    turns = turns[entering[turns.from_link] & leaving[turns.to_link]]
    if "turn" in given:
        turns = turns[_kinds(search, turns) == given["turn"]]
    elif len(onward := turns[head[turns.to_link] != tail[turns.from_link]]):
        turns = onward
    if turns.empty:
        raise MateError(f"{title} matches no turn. Name two roads that meet, in directions that can be driven.")
    if "at" in given:
        point = search.ground.shape(given["at"], "point")
        distance = shapely.distance(shapely.points(search.ground.nodes[turns.junction]), point)
        turns = turns[distance == distance.min()]
    if len(junctions := turns.junction.unique()) > 1:
        nodes = listing(study.nodes.node_id[junctions])
        raise MateError(f"{title} fits the junctions {nodes}. Choose one with `at`, or name the two links.")
    return turns[TURN]


def _side_of_turn(search: LinkSearch, given: Any) -> np.ndarray:
    """A link's id, a street's name, a point on a road, or whatever `close` takes."""
    if isinstance(given, shapely.Point):
        return filtered(search, given)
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
