"""Count points to the links that they count, by distance, direction, name and class. No count's value is read."""

import re
import unicodedata
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
import shapely
from scipy.special import softmax

# Metres. A point is seldom far from its road, unless its name shows that only the place is rough.
SPREAD, NEAR, NEAR_IF_NAMED, MEDIAN_WIDTH = 10.0, 40.0, 120.0, 80.0
# Costs, in log odds.
OTHER_NAME, NO_NAME, OTHER_CLASS, RAMP, RAMP_OF_NAME, ASKEW = 5.0, 3.5, 2.0, 2.0, 4.5, 4.0
LEAST_COSINE, OPPOSITE_COSINE = 0.1, -0.6  # a road's "northbound" may run all but east
LEAST_CONFIDENCE, SURE = 0.6, 0.9
SHORT_FORMS = {"rd": "road", "st": "street", "ave": "avenue", "av": "avenue", "blvd": "boulevard", "dr": "drive"}
SHORT_FORMS |= {"ln": "lane", "hwy": "highway", "pkwy": "parkway", "n": "north", "e": "east", "s": "south", "w": "west"}


class Point(NamedTuple):
    place: shapely.Point  # in metres
    heading: complex  # of the traffic counted, as a unit vector; 0 for both ways
    names: frozenset[str]
    ranks: tuple[float, float]  # the least and greatest `Roads.rank` that its class suggests


class Match(NamedTuple):
    links: list[int]  # empty if there is none
    distance: float
    confidence: float
    reason: str


@cache
def name_keys(text: str) -> frozenset[str]:
    """`A58(M)` and `A 58M` alike, and `High St.` and `HIGH STREET`. A single letter is a class, and no name."""
    plain = unicodedata.normalize("NFKD", text.casefold()).replace("(t)", "")  # once marked a British trunk road
    parts = (re.findall(r"[^\W_]+", part) for part in re.split(r"[;/]", plain))
    keys = ("".join(SHORT_FORMS.get(word, word) for word in words) for words in parts)
    return frozenset(key for key in keys if len(key) > 1 or key.isdigit())


@dataclass(frozen=True, eq=False)
class Roads:
    """Every field is [link]."""

    lines: np.ndarray  # in metres; missing where no counter can stand
    ids: np.ndarray
    tail: np.ndarray
    head: np.ndarray
    reverse: np.ndarray  # the other direction of an undivided road, or -1
    names: list[frozenset[str]]
    rank: np.ndarray  # from 0 for motorways down to side streets; NaN if unknown
    is_ramp: np.ndarray  # or part of a roundabout


def without_claimed(matches: list[Match]) -> list[Match]:
    """Agencies seldom count one stretch twice, so an unsure point on a sure one's links is likely on a road beside."""
    claimed = {frozenset(match.links) for match in matches if match.links and match.confidence >= SURE}
    return [
        match._replace(links=[], reason="doubtful: a surer point has the same links")
        if match.confidence < SURE and frozenset(match.links) in claimed
        else match
        for match in matches
    ]


class Matcher:
    def __init__(self, roads: Roads) -> None:
        self.roads, self.index = roads, shapely.STRtree(roads.lines)

    def headings(self, links: np.ndarray, place: shapely.Point) -> np.ndarray:
        """The direction of travel beside a place, as unit vectors."""
        lines = self.roads.lines[links]
        along = shapely.line_locate_point(lines, place)
        before, after = (
            shapely.get_coordinates(shapely.line_interpolate_point(lines, np.maximum(along + step, 0))) @ [1, 1j]
            for step in (-SPREAD, SPREAD)
        )
        return np.exp(1j * np.angle(after - before))

    def match(self, point: Point) -> Match:
        roads = self.roads
        if point.place is None:
            return Match([], np.nan, 0.0, "no valid coordinates")
        links = np.sort(self.index.query(point.place, "dwithin", NEAR_IF_NAMED))
        distance, heading = shapely.distance(roads.lines[links], point.place), self.headings(links, point.place)
        named = np.array([bool(point.names & roads.names[link]) for link in links], bool)
        near = distance <= np.where(named, NEAR_IF_NAMED, NEAR)
        if not near.any():
            gap = float(self.index.query_nearest(point.place, return_distance=True)[1][0])
            return Match([], gap, 0.0, f"too far: the nearest road is {gap:,.0f} m away")
        cosine = (heading / (point.heading or heading)).real
        if not (usable := near & (cosine > LEAST_COSINE)).any():
            return Match([], float(distance.min()), 0.0, "no road nearby runs in its direction")
        links, distance, heading, named, cosine = (part[usable] for part in (links, distance, heading, named, cosine))

        rank, (least, greatest) = roads.rank[links], point.ranks
        cost = 2.5 * np.log1p((distance / SPREAD) ** 2) + ASKEW * (1 - cosine)
        cost += roads.is_ramp[links] * np.where(named, RAMP_OF_NAME, RAMP)  # a ramp takes the name of its road
        cost += OTHER_CLASS * np.nan_to_num(np.clip(np.maximum(least - rank, rank - greatest), 0, 2))
        if named.any():
            cost += ~named * np.where([bool(roads.names[link]) for link in links], OTHER_NAME, NO_NAME)
        best = int(cost.argmin())
        rival = self._best_of_each_other_road(links, heading, cost, best)
        confidence = float(softmax(-cost[[best, *rival]])[0])
        if confidence < LEAST_CONFIDENCE:
            choices = f"link {roads.ids[links[best]]} or {roads.ids[links[rival[0]]]}"
            return Match([], float(distance[best]), confidence, f"doubtful: it may be on {choices}")
        reason = "nearest road" if distance[best] <= distance.min() + 1 else "fits better than a nearer road"
        reason += ", of its name" if named[best] else ", though its name is not found here" * bool(point.names)
        found, extent = (
            ([int(links[best])], "one direction") if point.heading else self.both_ways(links[best], point.place)
        )
        if len(found) == 1 and not point.heading and rank[best] == 0 and not roads.is_ramp[links[best]]:
            doubt = f"doubtful: it counts both ways, but link {roads.ids[links[best]]} has no other carriageway nearby"
            return Match([], float(distance[best]), 0.0, doubt)
        return Match(found, float(distance[best]), confidence, f"{reason}; {extent}")

    def _best_of_each_other_road(
        self, links: np.ndarray, heading: np.ndarray, cost: np.ndarray, best: int
    ) -> list[int]:
        """The next stretch of a road, and its other direction, are no rivals."""
        roads, chosen = self.roads, [best]
        for candidate in np.argsort(cost, kind="stable"):
            link, others = links[candidate], links[chosen]
            cosine = (heading[chosen] / heading[candidate]).real
            alike = (roads.is_ramp[others] == roads.is_ramp[link]) & [self._are_alike(link, one) for one in others]
            ends = [roads.tail[link], roads.head[link]]
            meet = np.isin(roads.tail[others], ends) | np.isin(roads.head[others], ends)
            is_same = (others == link) | (others == roads.reverse[link]) | (meet & (np.abs(cosine) > 0.9))
            if not (is_same | (alike & (bool(roads.names[link]) | (np.abs(cosine) > 0.9)))).any():
                chosen.append(int(candidate))
        return chosen[1:]

    def _are_alike(self, one: int, other: int) -> bool:
        names, ranks = self.roads.names, self.roads.rank[[one, other]]
        same_name = bool(names[one] & names[other]) or not (names[one] or names[other])
        return same_name and not np.ptp(ranks) > 1

    def both_ways(self, link: int, near: shapely.Point) -> tuple[list[int], str]:
        """The link with its other direction or carriageway, if it has one; and that in words."""
        roads = self.roads
        if roads.reverse[link] >= 0:
            return [int(link), int(roads.reverse[link])], "both directions"
        place = shapely.get_point(shapely.shortest_line(roads.lines[link], near), 0)
        others = np.sort(self.index.query(place, "dwithin", MEDIAN_WIDTH))
        others = others[(roads.reverse[others] < 0) & [self._are_alike(link, other) for other in others]]
        forward = self.headings(np.array([link]), place)
        across = np.diff(shapely.get_coordinates(shapely.shortest_line(place, roads.lines[others])) @ [1, 1j])[::2]
        # The other carriageway lies beside this one, and not ahead of it.
        beside = np.abs((across / forward).real) <= np.abs((across / forward).imag) + SPREAD
        opposite = beside & ((self.headings(others, place) / forward).real < OPPOSITE_COSINE)
        opposite &= ~roads.is_ramp[others] | bool(roads.names[link])
        if roads.is_ramp[link] or not opposite.any():
            return [int(link)], "a one-way road"
        cost = np.abs(across) + MEDIAN_WIDTH * roads.is_ramp[others]
        return [int(link), int(others[opposite][cost[opposite].argmin()])], "both carriageways"
