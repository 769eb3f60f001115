"""Zones and a first guess at their trips, for a network that has none. No count is read."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import scipy
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from mate.streets.gates import SIDE_STREET, find_gates
from mate.study import Study
from mate.study.fingerprints import link_keys, node_keys, uniform

# By rank, from motorways (0) to side streets (5).
FRONTAGE = np.array([0, 1, 2, 2, 1.5, 1])  # trips that start along a mile of road, beside a side street's
USUAL_LOAD = np.array([0.35, 0.3, 0.3, 0.25, 0.15, 0.05])  # the share of its capacity that a road carries
DAY_LOAD = 0.75  # of those shares, in the mean hour of a day
INSIDE_SHARE, TRIP_MINUTES = 0.5, 8.0  # of the usual traffic is from trips that start on the map, which last so long
PROBES, NEARBY_MINUTES, DENSITY_POWER = 400, 2.0, 1.5
LINKS_PER_ZONE, FEWEST_ZONES = 10, 8
MOST_ZONES, WORK = (400, 800), 14e6  # within that range, the most are those whose zones x links a fit can afford
LANDMARKS, ROUNDS = 12, 10
LARGE_PART = 0.1  # of the largest part's trips, for a part of the network to get zones
PROBE_SALT = 1
START_SALT = 2
GIVEN_SHARE = 0.85  # of the trips follow the activity that is given; the rest follow the streets, so each has some


@dataclass(frozen=True, eq=False)
class Streets:
    """`activity` is each link's trips by population or land use, on any scale; all zero if unknown."""

    study: Study
    rank: np.ndarray  # [link], a whole number
    is_ramp: np.ndarray

    @cached_property
    def frontage(self) -> np.ndarray:
        """[link]: the length of road along which trips may start. The two directions of a street share it."""
        links = self.study.links
        tail, head = self.study.link_ends
        length = links.length if links.length.notna().all() else links.free_flow_time
        streets = pd.Series(np.minimum(tail, head) * len(self.study.nodes) + np.maximum(tail, head))
        sides = streets.map(streets.value_counts())
        frontage = (length * FRONTAGE[self.rank] * ~self.is_ramp * ~links.connector / sides).to_numpy()
        return frontage if frontage.any() else np.ones(len(links))

    def with_zones(self, activity: np.ndarray) -> Study:
        study = self.study
        keys = self._node_keys
        mainland = self._mainland(activity)
        inside = self._inside_trips(mainland)
        share = _shares(self.frontage * self._density(mainland) ** DENSITY_POWER, activity, mainland)
        gates = find_gates(study, self.rank, self._usual_flows(), mainland, keys)
        at_node = self._at_nodes(share * mainland)
        at_node[gates.node] = 0
        part = connected_components(self._graph, connection="strong")[1]
        of_part = np.bincount(part, at_node)
        links = mainland.sum()
        zones = np.clip(links // LINKS_PER_ZONE, FEWEST_ZONES, np.clip(WORK // links, *MOST_ZONES))
        centres: dict[int, float] = {}
        # A zone that loaded on a side street would send all its trips down that one street.
        aside = self._at_nodes(self.frontage * (self.rank < SIDE_STREET)) == 0
        by_key = np.argsort(keys)
        is_large = of_part > LARGE_PART * of_part.max()
        loading = by_key[(is_large[part] & (at_node > 0))[by_key]]
        for number in pd.unique(part[loading]):
            members = loading[part[loading] == number]
            count = int(zones * of_part[number] / of_part.sum() + 1e-9) + 1  # the quotient is often whole
            centres |= _clusters(self._graph, members, keys[members], at_node[members], aside[members], count)
        inner = pd.DataFrame({"node": list(centres), "trips": inside * np.array(list(centres.values()))})
        made = pd.concat([inner.assign(zone_id=inner.index + 1), gates]).astype({"zone_id": "str", "node": int})
        nodes = study.nodes.assign(zone_id=made.set_index("node").zone_id.reindex(study.nodes.index), centroid=False)
        study = replace(study, links=study.links.assign(street_trips=inside * share), nodes=nodes)
        return _with_trips(study, made.groupby("zone_id", sort=False).trips.max())

    def with_trips_in_own_zones(self, activity: np.ndarray) -> Study:
        """Each zone takes the activity of the links at its nodes."""
        sizes = pd.Series(self._at_nodes(activity)).groupby(self.study.nodes.zone_id).sum()
        shares = _shares(np.ones(len(sizes)), sizes.to_numpy(), np.ones(len(sizes), bool))
        inside = self._inside_trips(self._mainland(activity))
        return _with_trips(self.study, pd.Series(inside * shares, sizes.index))

    @cached_property
    def _link_keys(self) -> np.ndarray:
        return link_keys(self.study)

    @cached_property
    def _node_keys(self) -> np.ndarray:
        return node_keys(self.study, self._link_keys)

    @cached_property
    def _graph(self) -> sparse.csr_array:
        # Equal times would leave the choice between two places to rounding.
        minutes = self.study.links.free_flow_time.to_numpy() + 1e-6 * (1 + uniform(self._link_keys))
        return sparse.csr_array((minutes, self.study.link_ends), (len(self.study.nodes),) * 2)

    def _mainland(self, activity: np.ndarray) -> np.ndarray:
        """[link]: not on an island with few links and little activity, which must change nothing elsewhere."""
        piece = connected_components(self._graph, connection="weak")[1][self.study.link_ends[0]]
        sizes = np.array([np.bincount(piece), np.bincount(piece, activity)])
        return (sizes > LARGE_PART * sizes.max(axis=1, keepdims=True)).any(axis=0)[piece]

    def _at_nodes(self, of_links: np.ndarray) -> np.ndarray:
        return np.bincount(np.concatenate(self.study.link_ends), np.tile(of_links / 2, 2), len(self.study.nodes))

    def _density(self, mainland: np.ndarray) -> np.ndarray:
        """[link]: how much street lies within a short drive. A mile makes more trips in town than in the fields.

        It is measured at a few probes, and each node takes the mean of those near it.
        """
        at_node = self._at_nodes(self.frontage)
        tail, head = self.study.link_ends
        nodes = np.unique(tail[mainland])
        probes = nodes[np.argsort(uniform(self._node_keys[nodes], PROBE_SALT))[:PROBES]]
        total = np.zeros(len(at_node))
        weight = np.zeros(len(at_node))
        for batch in np.array_split(probes, min(len(probes), 10)):
            nearness = np.exp(-dijkstra(self._graph, directed=False, indices=batch) / NEARBY_MINUTES)
            total += (nearness @ at_node) @ nearness**3
            weight += (nearness**3).sum(axis=0)
        density = total / (weight + 1e-300)
        density = np.maximum(density, 0.05 * np.median(density[tail[mainland]])) + 1e-12
        return (density[tail] + density[head]) / 2

    def _usual_flows(self) -> np.ndarray:
        """[link]"""
        load = USUAL_LOAD[self.rank] * (1.0 if self.study.period_hours < 12 else DAY_LOAD)
        return self.study.links.capacity.replace(np.inf, 0).to_numpy() * load

    def _inside_trips(self, mainland: np.ndarray) -> float:
        minutes = self.study.links.free_flow_time.to_numpy() * mainland
        return float(INSIDE_SHARE * self._usual_flows() @ minutes / TRIP_MINUTES) or 1.0


def _shares(usual: np.ndarray, activity: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Those `among` the rows add up to one."""
    given = GIVEN_SHARE * activity.any()
    return (1 - given) * usual / (usual[among].sum() or usual.sum()) + given * activity / (activity[among].sum() or 1.0)


def _with_trips(study: Study, trips: pd.Series) -> Study:
    generation = pd.DataFrame({"zone_id": trips.index, "period": "", "trips": trips.to_numpy(float)})
    return replace(study, generation=generation, guessed_trips=True)


def _clusters(
    graph: sparse.csr_array, nodes: np.ndarray, keys: np.ndarray, weight: np.ndarray, aside: np.ndarray, count: int
) -> dict[int, float]:
    """Each one's weight and central node, not `aside` if it can be, by k-means on the times to far-flung landmarks.

    Unlike coordinates, those times keep the banks of a river apart, and every network has them.
    The `nodes` come in the order of their `keys`.
    """
    times = [dijkstra(graph, directed=False, indices=nodes[0])[nodes]]
    for _ in range(LANDMARKS):
        times.append(dijkstra(graph, directed=False, indices=nodes[np.min(times, axis=0).argmax()])[nodes])
    places = np.transpose(times[1:])
    # A weighted draw as a race, in which a small change of one weight changes no other node's luck.
    means = places[np.argsort(-np.log(uniform(keys, START_SALT)) / weight)[:count]]
    for _ in range(ROUNDS):
        nearest = scipy.spatial.KDTree(means).query(places)[1]  # SciPy loads `spatial` here, and not at start-up
        cluster = np.unique(nearest, return_inverse=True)[1]
        sizes = np.bincount(cluster, weight)
        means = np.column_stack([np.bincount(cluster, weight * column) for column in places.T]) / sizes[:, None]
    off_centre = np.linalg.norm(places - means[cluster], axis=1)
    off_centre += 1e-9 * uniform(keys)  # two nodes of equal weight are equally far from their mean
    central = pd.Series(off_centre + aside * off_centre.max()).groupby(cluster).idxmin()
    return dict(zip(nodes[central].tolist(), sizes, strict=True))
