"""What the network alone says of each link: its kind, its place, the road that it is part of, and how central it is."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial.distance import cdist

from mate.estimators.constants import Constants
from mate.routes.graph import ZoneGraph
from mate.routes.trees import Forest
from mate.study import Study
from mate.study.attributes import RoadAttributes
from mate.study.fingerprints import node_keys, normal, uniform
from mate.study.geometry import flat_places
from mate.study.junctions import SplitStudy, turn_links

LONGEST_WALK, NEGLIGIBLE_CHANCE = 32, 0.02  # in links; and of a walk that is not worth following
WALK_DECAY = 0.9  # for each link
ROOTS, ROOTS_AT_ONCE = 200, 10  # of the trees by which betweenness is sampled
COST_NOISE = 0.25  # in logs, so that the trees do not all take the same one of two equal streets
SIZE_PREFERENCE = 0.3  # the power of its capacity by which a road is cheaper
RARELY_COUNTED = 0.1  # of the chance that a road like the counted ones has of a count
REACH = 5  # times `betweenness_minutes`, beyond which a tree is not grown


@dataclass(frozen=True, eq=False)
class RoadFeatures:
    """Every array is by link."""

    is_road: np.ndarray
    keys: np.ndarray  # from which random numbers are drawn
    classes: np.ndarray  # [link, facility type], 0 or 1
    sizes: np.ndarray  # [link, 3], standardised: log capacity, lanes and speed
    given: np.ndarray  # [link, feature], standardised: the study's link features
    typical_time: np.ndarray  # the time it would take if all links had one speed
    place: np.ndarray  # [link, 2] in units of the network's radius, or [link, 0] without coordinates
    heading: np.ndarray  # likewise, a unit vector
    same_road: sparse.csr_array  # [link, link]: rows of unit length, which overlap for links of one road
    sides_of_turns: sparse.csr_array  # [link, link]: for a turn, a half at each road that it joins
    betweenness: np.ndarray  # on any scale

    @classmethod
    def of(cls, study: Study, constants: Constants) -> "RoadFeatures":
        attributes = RoadAttributes.of(study)
        is_road = ~study.links.connector.to_numpy()
        capacity = attributes.scale["flow"]
        speed = attributes.time_at_median_speed / attributes.scale["travel_time"]
        sizes = np.log(np.maximum(np.column_stack([capacity, study.links.lanes, speed]).astype(float), 0.05))
        sizes = standardised(np.nan_to_num(sizes), is_road)
        given = standardised(study.links[list(study.link_features)].to_numpy(float), is_road)
        tail, head = study.junction_ends
        places = flat_places(study)
        graph = ZoneGraph(study)
        heading = _unit(places[head] - places[tail])
        return cls(
            is_road=is_road,
            keys=graph.keys,
            classes=attributes.classes,
            sizes=sizes,
            given=given,
            typical_time=attributes.time_at_median_speed,
            place=_in_radii((places[tail] + places[head]) / 2, is_road),
            heading=heading,
            same_road=_same_road(study, sizes, heading),
            sides_of_turns=_sides_of_turns(study),
            betweenness=_betweenness(study, graph, capacity, constants.betweenness_minutes),
        )

    @property
    def inbound(self) -> np.ndarray:
        """From -1 to 1: how directly a link leads toward the centre."""
        return -(self.heading * _unit(self.place)).sum(axis=1) if self.place.size else np.zeros(len(self.place))

    def usual(self, values: np.ndarray) -> np.ndarray:
        """What roads of each link's class and size have of these values, by ridge regression."""
        design = np.hstack([self.classes, self.sizes / 3, self.given / 3])
        design -= _mean(design[self.is_road])
        roads = design[self.is_road]
        slopes = np.linalg.solve(roads.T @ roads + np.eye(design.shape[1]), roads.T @ values[self.is_road])
        return _mean(values[self.is_road]) + design @ slopes

    def overlap(self, counted: np.ndarray) -> np.ndarray:
        """From 1 on kinds of road that are often among the `counted` links, to 0 on those that hardly ever are."""
        kinds, kind = np.unique(np.hstack([self.classes, (4 * self.sizes).round() / 4]), axis=0, return_inverse=True)
        likeness = np.exp(-cdist(kinds, kinds, "sqeuclidean"))
        roads = np.bincount(kind, self.is_road)
        propensity = (likeness @ np.bincount(kind[counted], minlength=len(kinds)) / (likeness @ roads + 1e-9))[kind]
        return -np.expm1(-((propensity / (RARELY_COUNTED * propensity[counted].mean())) ** 2)) * self.is_road

    def sample(self, links: np.ndarray, most: int) -> np.ndarray:
        """Whether each of these links is among at most so many of them, drawn at random."""
        return np.argsort(np.argsort(uniform(self.keys[links]), kind="stable")) < most

    def class_means(self, values: np.ndarray) -> np.ndarray:
        return self.classes @ (values @ self.classes / np.maximum(self.classes.sum(axis=0), 1))


def standardised(table: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """By the mean and spread of these rows. A few odd links are kept from leaving all others far behind."""
    centred = table - _mean(table[rows])
    spread = np.sqrt(_mean(centred[rows] ** 2))
    return np.clip(centred / np.where(spread > 1e-6, spread, np.inf), -4, 4)


def _mean(rows: np.ndarray) -> np.ndarray:
    """Zero if there is no row."""
    return rows.sum(axis=0) / max(len(rows), 1)


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300)


def _in_radii(places: np.ndarray, is_road: np.ndarray) -> np.ndarray:
    """By medians, which a far island does not move."""
    if not places[is_road].size:
        return places[:, :0]
    centred = places - np.median(places[is_road], axis=0)
    return centred / (np.median(np.linalg.norm(centred[is_road], axis=1)) or 1.0)


def _sides_of_turns(study: Study) -> sparse.csr_array:
    sides = study.turns.to_numpy() if isinstance(study, SplitStudy) else np.zeros((0, 2), int)
    turn, side = np.nonzero(sides >= 0)
    cells = np.flatnonzero(turn_links(study))[turn], sides[turn, side]
    return sparse.csr_array((np.full(len(turn), 0.5), cells), (len(study.links),) * 2)


def _same_road(study: Study, sizes: np.ndarray, heading: np.ndarray) -> sparse.csr_array:
    """The links that a random walk visits, up and down, if it prefers to go straight and keep to one size of road."""
    tail, head = study.junction_ends
    links = np.arange(len(tail))
    shape = len(links), len(study.nodes)
    enters = sparse.csr_array((np.ones(len(links)), (links, head)), shape)
    leaves = sparse.csr_array((np.ones(len(links)), (links, tail)), shape)
    before, after = np.array((enters @ leaves.T).tocoo().coords, np.int32)  # or every product has 64-bit indices
    is_road = ~study.links.connector.to_numpy()
    goes_on = (head[after] != tail[before]) & is_road[before] & is_road[after] & ~turn_links(study)[before]
    turn = ((heading[before] - heading[after]) ** 2).sum(axis=1) / 2
    unlike = np.minimum(np.abs(sizes[before] - sizes[after]), 1).sum(axis=1)
    onward = sparse.csr_array((np.exp(-unlike - 3 * turn) * goes_on, (before, after)), (len(links),) * 2)
    visits = sparse.eye_array(len(links), format="csr")
    for likeness in (onward, onward.T):
        steps = (sparse.diags_array(WALK_DECAY / (likeness.sum(axis=1) + 0.01)) @ likeness).tocsr()
        walk = steps
        for _ in range(LONGEST_WALK):
            visits = visits + walk
            walk = walk @ steps
            walk.data[walk.data < NEGLIGIBLE_CHANCE] = 0
            walk.eliminate_zeros()
    return (sparse.diags_array(visits.power(2).sum(axis=1) ** -0.5) @ visits).tocsr().astype(np.float32)


def _betweenness(study: Study, graph: ZoneGraph, capacity: np.ndarray, minutes: float) -> np.ndarray:
    """Freeman's (1977), of trips from each mile of road to each other. Those further apart make fewer."""
    links = study.links
    free_flow = links.free_flow_time.to_numpy()
    is_road = ~links.connector.to_numpy()
    tail = graph.tail[: len(links)]
    head = graph.head[: len(links)]
    length = (links.length if links.length[is_road].notna().all() else links.free_flow_time).fillna(0).to_numpy()
    weight = np.bincount(head, length * is_road, graph.size)
    if not weight.any():
        return np.zeros(len(links))
    cost = free_flow * (capacity / np.median(capacity[is_road])) ** -SIZE_PREFERENCE

    # Weighted sampling without replacement (Efraimidis and Spirakis, 2006). An island can displace only the last root.
    nodes = np.flatnonzero(weight)
    keys = node_keys(study, graph.keys)[nodes]
    order = np.argsort(-np.log(uniform(keys)) / weight[nodes])[:ROOTS]
    roots = nodes[order]
    batch_of_root = keys[order] % np.uint64(ROOTS // ROOTS_AT_ONCE)
    betweenness = np.zeros(len(links))
    for batch in np.unique(batch_of_root):
        weights, edges = graph.cheapest_edges(cost * np.exp(COST_NOISE * normal(graph.keys, batch)))
        edges = edges[edges < len(links)]
        for ways, near, far in ((weights, tail, head), (weights.T, head, tail)):
            starts = roots[batch_of_root == batch]
            times, parents = dijkstra(ways, indices=starts, return_predecessors=True, limit=REACH * minutes)
            for time, parent in zip(times, parents, strict=True):
                draw = np.exp(-time / minutes)
                tree = Forest.of_parents(parent, edges, near, far)
                betweenness += tree.load(np.arange(graph.size), weight * draw, len(links))
    return betweenness
