"""Observations that have coordinates in place of a link."""

from functools import cached_property

import numpy as np
import pandas as pd
import shapely

from mate.io.network.directions import ENDS
from mate.io.network.road_network import RoadNetwork
from mate.io.network.roads import is_ramp, road_rank
from mate.io.options import Options
from mate.io.placing.given_matches import given_links
from mate.io.placing.headings import read_headings
from mate.io.placing.places import Plane
from mate.io.report import listing
from mate.io.table import Table
from mate.io.vocabulary import WORDS, each, is_one_of, mentions
from mate.streets.matching import Match, Matcher, Point, Roads, name_keys, without_claimed
from mate.study import LINK_KEYS

RANKS = {"major": (0, 2), "minor": (3, 5)}
LIKE_LENGTH = 0.25  # a link back between the same nodes that differs by more is another road
LEAST_NAMED = 5  # points, to judge a column of names by
LEAST_SHARE_FOUND = 0.25
ANY_RANK = (-np.inf, np.inf)
MATCH_COLUMNS = ["sensor_id", "link_id", *ENDS, "direction", "distance", "confidence", "reason", "x_coord", "y_coord"]
MATCH_COLUMNS += ["road_name", "row_mean", "rows"]  # by which to judge a point that is not used


def _texts(table: Table, words: str) -> pd.Series:
    """The cells of all the columns with one of these names, joined by semicolons."""
    columns = [table.ids(name, required=False).fillna("") for name in table.frame if is_one_of(name, words)]
    return pd.Series([";".join(cells) for cells in zip([""] * len(table), *columns, strict=True)], dtype="str")


def _ranks(text: str) -> tuple[float, float]:
    rank = road_rank(text)
    broad = next((ranks for word, ranks in RANKS.items() if mentions(text, word)), ANY_RANK)
    return broad if np.isnan(rank) else (rank, rank)


class PointReader:
    def __init__(self, network: RoadNetwork, options: Options) -> None:
        self.network = network
        self.plane = Plane(network, options)

    @cached_property
    def matcher(self) -> Matcher:
        network = self.network
        (tail, head) = self.network.ends
        kinds = network.links.facility_type
        ramps = each(kinds, is_ramp) | (network.table.text("osm_roundabout") == "True").to_numpy()
        names = [*map(name_keys, _texts(network.table, "road_names"))]
        ids = network.links.link_id.to_numpy()
        rank = each(kinds, road_rank, np.nan)
        length = shapely.length(self.plane.lines)
        back = network.opposite
        reverse = np.where(np.abs(length - length[back]) <= LIKE_LENGTH * length, back, -1)
        return Matcher(Roads(self.plane.lines, ids, tail, head, reverse, names, rank, ramps))

    def other_carriageway(self, link: int) -> int:
        """Of a one-way link, or -1."""
        if self.plane.crs is None or (line := self.plane.lines[link]) is None:
            return -1
        links, _ = self.matcher.both_ways(link, shapely.line_interpolate_point(line, 0.5, normalized=True))
        return links[1] if len(links) > 1 else -1

    def read(self, table: Table, given: Table) -> tuple[list[tuple[int, ...]], pd.Series, pd.DataFrame]:
        """Each row's links and sensor, and the table of matches."""
        drawn = self.plane.read(table)
        places = shapely.centroid(drawn)
        is_line = shapely.get_dimensions(drawn) == 1
        places[is_line] = shapely.line_interpolate_point(drawn[is_line], 0.5, normalized=True)
        (x, y) = self.plane.in_network_crs(places).T
        (direction, heading) = read_headings(table)
        sensor = _sensors(table, x, y, direction)
        rows = pd.DataFrame({"sensor_id": sensor, "direction": direction, "x_coord": x, "y_coord": y})
        number = rows.groupby(list(rows), sort=False, dropna=False).ngroup().to_numpy()
        first = np.unique(number, return_index=True)[1]
        matches = []
        names = _texts(table.keep(first), "road_names")
        kinds = _texts(table.keep(first), "road_kinds")
        chosen = given_links(given, self.network.links, sensor, heading)
        described = map(Point, places[first], heading[first], map(name_keys, names), map(_ranks, kinds))
        for row, point in zip(first, self._with_road_names_only(list(described), table), strict=True):
            links = chosen.get((sensor[row], heading[row]), chosen.get((sensor[row], 0j)))
            matches.append(self.matcher.match(point) if links is None else self._as_given(point, links))
        points = rows.iloc[first].reset_index(drop=True).join(_as_written(table, number, names))
        matches = without_claimed(matches)
        _report(table, points, matches)
        return [tuple(matches[n].links) for n in number], sensor, self._table(points, matches)

    def _with_road_names_only(self, points: list[Point], table: Table) -> list[Point]:
        """Names of which the map has hardly any are those of the sites, and cast no doubt on a match."""
        named = [point for point in points if point.place is not None and self.matcher.can_check_name(point)]
        columns = [name for name in table.frame if is_one_of(name, "road_names")]
        if len(named) < LEAST_NAMED and columns != ["name"]:
            return points
        found = [self.matcher.finds_name(point) for point in named]
        if sum(found) >= LEAST_SHARE_FOUND * len(named):
            return points
        message = (
            f"only {sum(found):,} of {len(named):,} points have the name of a road nearby, so other names are ignored"
        )
        table.report.notice(table.name, message, f"If {listing(columns)} names roads, check the points' places.")
        return [point if self.matcher.finds_name(point) else point._replace(names=frozenset()) for point in points]

    def _as_given(self, point: Point, links: list[int]) -> Match:
        if not links:
            return Match([], np.nan, 0.0, "left out, as the matches ask")
        distance = float(shapely.distance(self.plane.lines[links], point.place).min())
        if point.heading and len(links) > 1 and np.isfinite(distance):
            along = (self.matcher.headings(np.array(links), point.place) / point.heading).real > 0
            links = [link for link, is_along in zip(links, along, strict=True) if is_along] or links
        return Match(links, distance, 1.0, "given in the matches")

    def _table(self, points: pd.DataFrame, matches: list[Match]) -> pd.DataFrame:
        found = pd.DataFrame(matches, columns=Match._fields).round({"distance": 1, "confidence": 2})
        rows = points.join(found).explode("links", ignore_index=True)
        keys = self.network.links[LINK_KEYS].reindex(rows.links.fillna(-1).astype(int)).reset_index(drop=True)
        return rows.join(keys)[MATCH_COLUMNS]


def _as_written(table: Table, point: np.ndarray, names: pd.Series) -> pd.DataFrame:
    """By point: its road's names, and the mean and number of its rows' counts, in the file's own unit."""
    counts = table.muted().without_units("flow", "flow", "")[0].numbers("flow").groupby(point)
    road_name = names.str.strip(";").str.replace(";+", "; ", regex=True)
    return pd.DataFrame({"road_name": road_name, "row_mean": counts.mean().round(1), "rows": counts.count()})


def _sensors(table: Table, x: np.ndarray, y: np.ndarray, direction: pd.Series) -> pd.Series:
    """A column such as `id` names the points only if it is no mere row number, which would part a point's counts."""
    place = pd.Series([f"point {a:.7g} {b:.7g}" for a, b in zip(x, y, strict=True)], dtype="str")
    for name in (name for name in ("sensor_id", *WORDS["point_ids"].split()) if name in table):
        labels = table.ids(name, required=False)
        if name == "sensor_id" or labels.groupby([place, direction]).nunique().median() <= 1:
            return labels.fillna(place)
    return place


def _report(table: Table, points: pd.DataFrame, matches: list[Match]) -> None:
    reasons = pd.Series([match.reason for match in matches], dtype="str")
    matched = np.array([bool(match.links) for match in matches], bool)
    message = f"{matched.sum():,} of {len(matched):,} count points are matched to links"
    if totals := reasons.str.contains("; both").sum():
        message += f"; the {totals:,} with no direction on two-way roads are totals of both directions"
    remedy = "Check them in matches.csv and on the map; docs/streets.md says how to correct one."
    table.report.add(table.name, message, remedy, fatal=not (matched.any() or table.report.errors))
    for cause, names in points.sensor_id[~matched].groupby(reasons.str.partition(":")[0] if len(reasons) else []):
        remedy = "matches.csv gives the reason for each. To use one, give its links there."
        table.report.loss(table.name, f"count points are not used ({cause}): {listing(names)}", remedy)
