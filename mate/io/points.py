"""Observations that have coordinates in place of a link, and the matches that a user gives back."""

from functools import cached_property

import numpy as np
import pandas as pd
import shapely

from mate.io.directions import ENDS
from mate.io.network import RoadNetwork
from mate.io.options import Options
from mate.io.places import Plane
from mate.io.report import listing
from mate.io.roads import is_ramp, road_rank
from mate.io.table import Table
from mate.io.vocabulary import WORDS, each, is_one_of, key_of, mentions
from mate.streets.matching import Match, Matcher, Point, Roads, name_keys, without_claimed
from mate.study import LINK_KEYS

COMPASS = {"north": 1j, "east": 1, "south": -1j, "west": -1}
RANKS = {"major": (0, 2), "minor": (3, 5)}
LIKE_LENGTH = 0.25  # a link back between the same nodes that differs by more is another road
ANY_RANK = (-np.inf, np.inf)
MATCH_COLUMNS = ["sensor_id", "link_id", *ENDS, "direction", "distance", "confidence", "reason", "x_coord", "y_coord"]


def compass_heading(text: str) -> complex:
    """`NB`, `south-east` and the like as a unit vector, and else 0."""
    key = key_of(text).removesuffix("bound")
    for parts in ([key], *([key[:cut], key[cut:]] for cut in (1, 5))):
        ways = [way for part in parts for name, way in COMPASS.items() if is_one_of(part, name)]
        if len(ways) == len(parts) and (heading := complex(np.sum(ways))):
            return heading / abs(heading)
    return 0j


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
        self.network, self.plane = network, Plane(network, options)

    @cached_property
    def matcher(self) -> Matcher:
        network, (tail, head) = self.network, self.network.ends
        kinds = network.links.facility_type
        ramps = each(kinds, is_ramp) | (network.table.text("osm_roundabout") == "True").to_numpy()
        names = [*map(name_keys, _texts(network.table, "road_names"))]
        ids, rank = network.links.link_id.to_numpy(), each(kinds, road_rank, np.nan)
        length, back = shapely.length(self.plane.lines), network.opposite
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
        places = shapely.point_on_surface(self.plane.read(table))
        table.flag(shapely.is_missing(places), "rows without valid coordinates are left out", fatal=False)
        x, y = self.plane.in_network_crs(places).T
        labels = [
            table.ids(name, required=False) for name in ("sensor_id", *WORDS["point_ids"].split()) if name in table
        ]
        sensor = pd.Series([f"point {a:.7g} {b:.7g}" for a, b in zip(x, y, strict=True)], dtype="str")
        sensor = labels[0].fillna(sensor) if labels else sensor
        direction, heading = _directions(table)
        rows = pd.DataFrame({"sensor_id": sensor, "direction": direction, "x_coord": x, "y_coord": y})
        number = rows.groupby(list(rows), sort=False).ngroup().fillna(-1).to_numpy(int)
        numbers, first = np.unique(number, return_index=True)
        names, kinds = _texts(table, "road_names"), _texts(table, "road_kinds")
        chosen = self._given_links(given, set(sensor))
        matches: dict[int, Match] = {}
        for point_number, row in zip(numbers[numbers >= 0], first[numbers >= 0], strict=True):
            point = Point(places[row], heading[row], name_keys(names[row]), _ranks(kinds[row]))
            links = chosen.get((sensor[row], direction[row]), chosen.get((sensor[row], "")))
            matches[point_number] = self.matcher.match(point) if links is None else self._as_given(point, links)
        points, matches = rows.iloc[first[numbers >= 0]].reset_index(drop=True), without_claimed(matches)
        _report(table, points, list(matches.values()))
        return [tuple(matches[n].links) if n >= 0 else () for n in number], sensor, self._table(points, matches)

    def _as_given(self, point: Point, links: list[int]) -> Match:
        if not links:
            return Match([], np.nan, 0.0, "left out, as the matches ask")
        distance = float(shapely.distance(self.plane.lines[links], point.place).min())
        if point.heading and len(links) > 1 and np.isfinite(distance):
            along = (self.matcher.headings(np.array(links), point.place) / point.heading).real > 0
            links = [link for link, is_along in zip(links, along, strict=True) if is_along] or links
        return Match(links, distance, 1.0, "given in the matches")

    def _given_links(self, given: Table, sensors: set[str]) -> dict[tuple[str, str], list[int]]:
        """By sensor and direction. An id stands for both directions of an undirected link, unless nodes name one."""
        if not len(given):
            return {}
        sensor, ids = given.ids("sensor_id"), given.ids("link_id", required=False)
        links = self.network.links
        rows_of, tails = links.groupby("link_id").indices, given.ids("from_node_id", required=False)
        given.flag(ids.notna() & ~ids.isin(rows_of), "link_id is not a road of the study", "Correct it.", "link_id")
        given.flag(~sensor.isin(sensors), "no count point has this sensor_id", show="sensor_id", fatal=False)
        chosen: dict[tuple[str, str], list[int]] = {}
        for name, way, link_id, tail in zip(sensor, given.text("direction").fillna(""), ids, tails, strict=True):
            rows = list(rows_of.get(link_id, ()))
            rows = [row for row in rows if links.from_node_id[row] == tail] or rows
            chosen[name, way] = sorted({*chosen.get((name, way), []), *map(int, rows)})
        return chosen

    def _table(self, points: pd.DataFrame, matches: dict[int, Match]) -> pd.DataFrame:
        found = pd.DataFrame(list(matches.values()), columns=Match._fields).round({"distance": 1, "confidence": 2})
        rows = points.join(found).explode("links", ignore_index=True)
        keys = self.network.links[LINK_KEYS].reindex(rows.links.fillna(-1).astype(int)).reset_index(drop=True)
        return rows.join(keys)[MATCH_COLUMNS]


def _directions(table: Table) -> tuple[pd.Series, np.ndarray]:
    """Each row's direction as written, and as a unit vector; 0 for both ways."""
    words = table.ids("direction_code", required=False)
    for column in (name for name in table.frame if is_one_of(name, "bearings")):
        words = words.fillna(table.ids(column, required=False))
    degrees = pd.to_numeric(words.str.removesuffix("°"), errors="coerce").to_numpy(float)
    heading = np.where(np.isnan(degrees), each(words, compass_heading, 0j), np.exp(1j * np.radians(90 - degrees)))
    both = each(words, lambda text: is_one_of(text, "both", "all", "both_at_point"), True)
    codes = set(degrees[~np.isnan(degrees)]) <= {-1, 0, 1, 2} and "direction_code" in table
    unclear = ~both & ((heading == 0) | (codes & ~np.isnan(degrees)))
    message = "the direction of a count point is neither a compass direction, a bearing nor both"
    table.flag(unclear, message, "Write it as NB, SW, 270 or both.", "direction_code")
    return words.mask(both).fillna(""), np.where(both, 0j, heading)


def _report(table: Table, points: pd.DataFrame, matches: list[Match]) -> None:
    reasons = pd.Series([match.reason for match in matches], dtype="str")
    matched = np.array([bool(match.links) for match in matches], bool)
    message = f"{matched.sum():,} of {len(matched):,} count points are matched to links"
    if totals := reasons.str.contains("; both").sum():
        message += f"; the {totals:,} with no direction on two-way roads are totals of both directions"
    remedy = "Check them in matches.csv and on the map; docs/streets.md says how to correct one."
    table.report.add(table.name, message, remedy, fatal=not matched.any())
    for cause, names in points.sensor_id[~matched].groupby(reasons.str.partition(":")[0] if len(reasons) else []):
        table.report.notice(table.name, f"count points are not used ({cause}): {listing(names)}")
