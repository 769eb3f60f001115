"""Count points to the links that they count, by distance, direction, name and class. No count's value is read."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from difflib import SequenceMatcher
from functools import cache, cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
import shapely
from scipy.special import expit, softmax

# Metres. A point is seldom far from its road, unless its name shows that only the place is rough.
SPREAD = 10.0
NEAR = 40.0
NEAR_IF_NAMED = 120.0
MEDIAN_WIDTH = 80.0
# Costs, in log odds.
OTHER_NAME = 5.0
NO_NAME = 3.5
OTHER_CLASS = 2.0
RAMP = 2.0
RAMP_OF_NAME = 4.5
ASKEW = 4.0

LEAST_COSINE = 0.1  # a road's "northbound" may run all but east
OPPOSITE_COSINE = -0.6
LEAST_CONFIDENCE = 0.6
SURE = 0.9
UNCONFIRMED = 0.5  # the most confidence in a road that lacks the point's name
PARALLEL_COSINE = 0.9
LIKE_SPELLING = 0.9
ROUTE_NUMBER = re.compile(r"[a-z]*?0*(\d+)(?!st|nd|rd|th)[a-z]{0,2}")
COMPASS = re.compile(r"^(north|south|east|west){1,2}|(north|south|east|west){1,2}(bound)?$")
SHORT_FORMS = {"rd": "road", "st": "street", "ave": "avenue", "av": "avenue", "blvd": "boulevard", "dr": "drive"}
SHORT_FORMS |= {"ln": "lane", "hwy": "highway", "pkwy": "parkway", "n": "north", "e": "east", "s": "south", "w": "west"}
SHORT_FORMS |= {"ct": "court", "pl": "place", "sq": "square", "cres": "crescent", "ter": "terrace", "cir": "circle"}
SHORT_FORMS |= {"fwy": "freeway", "expy": "expressway", "trl": "trail", "mt": "mount", "saint": "street"}  # both St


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


def resemble(one: str, other: str) -> bool:
    """Whether two keys may name one road: `SR 60` and `TN 60`, `N Main St` and `Main`, or with a slip of the pen."""
    number, other_number = ROUTE_NUMBER.fullmatch(one), ROUTE_NUMBER.fullmatch(other)
    if number and other_number:
        return number[1] == other_number[1]
    short, long = sorted((COMPASS.sub("", one), COMPASS.sub("", other)), key=len)
    if short in SHORT_FORMS.values():  # all that is left of North Street
        return one == other
    if re.search(r"\d", short):  # 5th Street is not 15th Street
        return short == long or (len(short) > 3 and long.startswith(short) and not long[len(short)].isdigit())
    is_part = len(short) > 3 and short in long
    return is_part or SequenceMatcher(None, short, long).ratio() >= LIKE_SPELLING


def _distance_cost(metres: np.ndarray) -> np.ndarray:
    return 2.5 * np.log1p((metres / SPREAD) ** 2)


def _kind(key: str) -> str:
    return "number" if ROUTE_NUMBER.fullmatch(key) else "name"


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
        self.roads = roads
        self.index = shapely.STRtree(roads.lines)

    def headings(self, links: np.ndarray, place: shapely.Point) -> np.ndarray:
        """The direction of travel beside a place, as unit vectors."""
        lines = self.roads.lines[links]
        along = shapely.line_locate_point(lines, place)
        before, after = (
            shapely.get_coordinates(shapely.line_interpolate_point(lines, np.maximum(along + step, 0))) @ [1, 1j]
            for step in (-SPREAD, SPREAD)
        )
        return np.exp(1j * np.angle(after - before))

    @cached_property
    def _kinds_of_name(self) -> set[str]:
        return {_kind(key) for key in frozenset().union(*self.roads.names)}

    def can_check_name(self, point: Point) -> bool:
        """A map with no names, or no road numbers, cannot speak against the point's."""
        return any(_kind(key) in self._kinds_of_name for key in point.names)

    def finds_name(self, point: Point) -> bool:
        links = self.index.query(point.place, "dwithin", NEAR_IF_NAMED)
        return bool(self._resembling(point, links).any())

    def _resembling(self, point: Point, links: np.ndarray) -> np.ndarray:
        names = self.roads.names
        return np.array([any(resemble(*keys) for keys in product(point.names, names[link])) for link in links], bool)

    def _within_reach(self, place: shapely.Point) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Links, with their distances and headings."""
        links = np.sort(self.index.query(place, "dwithin", NEAR_IF_NAMED))
        return links, shapely.distance(self.roads.lines[links], place), self.headings(links, place)

    def match(self, point: Point) -> Match:
        roads = self.roads
        if point.place is None:
            return Match([], np.nan, 0.0, "no valid coordinates")
        links, distance, heading = self._within_reach(point.place)
        named = np.array([bool(point.names & roads.names[link]) for link in links], bool)
        near = distance <= np.where(named, NEAR_IF_NAMED, NEAR)
        if not near.any():
            gap = float(self.index.query_nearest(point.place, return_distance=True)[1][0])
            return Match([], gap, 0.0, f"too far: the nearest road is {gap:,.0f} m away")
        cosine = (heading / (point.heading or heading)).real
        if not (usable := near & (cosine > LEAST_COSINE)).any():
            return Match([], float(distance.min()), 0.0, "no road nearby runs in its direction")
        links, distance, heading, named, cosine = (part[usable] for part in (links, distance, heading, named, cosine))
        # A like name lifts doubt but draws no point to it, for the A58 may be the slip road of the A58(M).
        resembling = named | self._resembling(point, links)

        askew = ASKEW * (1 - cosine)
        cost = _distance_cost(distance) + askew + self._misfit(point, links, named)
        best = int(cost.argmin())
        link, gap = int(links[best]), float(distance[best])
        rivals = self._best_of_each_other_road(links, heading, cost, best)
        confidence = float(softmax(-cost[[best, *rivals]])[0])
        if len(crossing := self._crossing_at_motorway(links, heading, distance, best)):
            # A point that is drawn at a bridge may be of either road, whichever is nearer. Motorways are wide, and
            # so are often the nearer by chance; a point that is nearer to the side road keeps half its lead.
            misfit = askew + self._misfit(point, links, resembling)
            other = int(crossing[misfit[crossing].argmin()])
            without_distance = float(expit(misfit[other] - misfit[best]))
            at_bridge = without_distance if self._is_main_lanes(link) else (confidence + without_distance) / 2
            if at_bridge < confidence:
                confidence, rivals = at_bridge, [other]
        if confidence < LEAST_CONFIDENCE:
            choices = f"link {roads.ids[link]} or {roads.ids[links[rivals[0]]]}"
            return Match([], gap, confidence, f"doubtful: it may be on {choices}")
        if self.can_check_name(point) and not resembling[best]:
            doubt = f"doubtful: the likeliest road, link {roads.ids[link]}, does not have its name"
            return Match([], gap, min(confidence, UNCONFIRMED), doubt)

        found, extent = ([link], "one direction") if point.heading else self.both_ways(link, point.place)
        if len(found) == 1 and not point.heading and self._is_main_lanes(link):
            doubt = f"doubtful: it counts both ways, but link {roads.ids[link]} has no other carriageway nearby"
            return Match([], gap, 0.0, doubt)
        reason = "nearest road" if gap <= distance.min() + 1 else "fits better than a nearer road"
        if resembling[best]:
            reason += ", of its name"
        elif point.names:
            reason += ", though its name is not found here"
        return Match(found, gap, confidence, f"{reason}; {extent}")

    def candidates(self, point: Point) -> Iterator[list[int]]:
        """For each road within reach, the likeliest first, the links that the point would count there."""
        links, distance, heading = self._within_reach(point.place)
        cost = _distance_cost(distance) + self._misfit(point, links, self._resembling(point, links))
        usable = (heading / (point.heading or heading)).real > LEAST_COSINE
        is_ramp = self.roads.is_ramp[links]
        found = []
        # Ramps apart, or one that has just left its road would pass for that road's next stretch.
        for rows in filter(len, map(np.flatnonzero, (usable & is_ramp, usable & ~is_ramp))):
            best = int(cost[rows].argmin())
            found += rows[[best, *self._best_of_each_other_road(links[rows], heading[rows], cost[rows], best)]].tolist()
        for row in sorted(found, key=cost.item):
            link = int(links[row])
            yield [link] if point.heading else self.both_ways(link, point.place)[0]

    def _misfit(self, point: Point, links: np.ndarray, named: np.ndarray) -> np.ndarray:
        """The cost of each link's class and name."""
        roads = self.roads
        least, greatest = point.ranks
        classes_apart = np.maximum(least - roads.rank[links], roads.rank[links] - greatest)
        cost = OTHER_CLASS * np.nan_to_num(np.clip(classes_apart, 0, 2))
        cost += roads.is_ramp[links] * np.where(named, RAMP_OF_NAME, RAMP)  # a ramp takes the name of its road
        if named.any():
            cost += ~named * np.where([bool(roads.names[link]) for link in links], OTHER_NAME, NO_NAME)
        return cost

    def _is_main_lanes(self, links: np.ndarray | int) -> np.ndarray:
        return (self.roads.rank[links] == 0) & ~self.roads.is_ramp[links]

    def _crossing_at_motorway(
        self, links: np.ndarray, heading: np.ndarray, distance: np.ndarray, best: int
    ) -> np.ndarray:
        """The side roads that cross the best link, if that is a motorway; or else the motorways that cross it."""
        is_main = self._is_main_lanes(links)
        is_road = ~self.roads.is_ramp[links]
        is_across = np.abs((heading / heading[best]).real) < PARALLEL_COSINE
        return np.flatnonzero((is_main != is_main[best]) & is_road & is_road[best] & is_across & (distance <= NEAR))

    def _best_of_each_other_road(
        self, links: np.ndarray, heading: np.ndarray, cost: np.ndarray, best: int
    ) -> list[int]:
        """The next stretch of a road, and its other direction, are no rivals."""
        roads = self.roads
        chosen = [best]
        for candidate in np.argsort(cost, kind="stable"):
            link, others = links[candidate], links[chosen]
            cosine = (heading[chosen] / heading[candidate]).real
            alike = (roads.is_ramp[others] == roads.is_ramp[link]) & [self._are_alike(link, one) for one in others]
            ends = [roads.tail[link], roads.head[link]]
            meet = np.isin(roads.tail[others], ends) | np.isin(roads.head[others], ends)
            is_same = (others == link) | (others == roads.reverse[link]) | (meet & (np.abs(cosine) > PARALLEL_COSINE))
            if not (is_same | (alike & (bool(roads.names[link]) | (np.abs(cosine) > PARALLEL_COSINE)))).any():
                chosen.append(int(candidate))
        return chosen[1:]

    def _are_alike(self, one: int, other: int) -> bool:
        names = self.roads.names
        rank = self.roads.rank
        same_name = bool(names[one] & names[other]) or not (names[one] or names[other])
        return same_name and not abs(rank[one] - rank[other]) > 1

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
