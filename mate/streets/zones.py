"""Zones, gates and a first guess at their trips, for a network that has none. No count is read."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.cluster.vq import vq
from scipy.sparse.csgraph import connected_components, dijkstra

from mate.study import Study
from mate.study.geometry import flattened, link_lines

import os
def P(n,d): return type(d)(os.environ.get(n,d))
# By rank, from motorways (0) to side streets (5).
FRONTAGE = np.array([0, 0.2, 0.6, 1, 1, 1]) if P("FR",1)==0 else np.array([0, 1,2,2,1.5,1.]) # trips for each mile of road
GATE_LOAD = np.array([0.35, 0.3, 0.3, 0.25, 0.15, 0.05])*np.array([P("G0",1.0),P("G1",1.0),1,1,P("G4",1.0),1])  # the share of its capacity that a road carries off the map
DAY_LOAD = 0.75  # of those shares, in the mean hour of a day
INSIDE_LOAD = P("IL",0.5)
TRIP_MINUTES = 8.0
LINKS_PER_ZONE, ZONES = P("LPZ",10), (2, P("MZ",300))
HAIRPIN = -0.8  # a cosine
LANDMARKS, ROUNDS = 12, 10
EDGE = P("EDGE",0.03)  # of the map's diagonal: a road that ends so near its outline goes on beyond it
GIVEN_SHARE = 0.85  # of the trips follow the activity that is given; the rest follow the streets, so each has some


@dataclass(frozen=True, eq=False)
class Streets:
    study: Study
    rank: np.ndarray  # [link], a whole number
    is_ramp: np.ndarray

    @property
    def frontage(self) -> np.ndarray:
        """[link]: the length of road along which trips may start. The two directions of a street share it."""
        links, (tail, head) = self.study.links, self.study.link_ends
        length = links.length if links.length.notna().all() else links.free_flow_time
        streets = pd.Series(np.minimum(tail, head) * len(self.study.nodes) + np.maximum(tail, head))
        sides = streets.map(streets.value_counts())
        return (length * FRONTAGE[self.rank] * ~self.is_ramp * ~links.connector / sides).to_numpy()

    def with_zones(self, activity: np.ndarray) -> Study:
        """`activity` is each link's trips by population or land use, on any scale; all zero if unknown."""
        study, (tail, head) = self.study, self.study.link_ends
        links, nodes = study.links, len(study.nodes)
        weight = self.frontage if self.frontage.any() else np.ones(len(links))
        minutes = np.maximum(links.free_flow_time.to_numpy(), 1e-6)
        graph = sparse.csr_array((minutes, (tail, head)), (nodes, nodes))
        weight = weight * _density(graph, weight, tail, head) ** P("DP",1.5)
        if activity.any():
            weight = (1 - GIVEN_SHARE) * weight + GIVEN_SHARE * activity * weight.sum() / activity.sum()
        part = connected_components(graph, connection="strong")[1]
        at_node = np.bincount(np.append(tail, head), np.tile(weight / 2, 2), nodes)
        gates = self._gates()
        at_node[gates.node] = 0
        totals = np.bincount(part, at_node)
        node_rank = np.full(nodes, np.inf)
        np.minimum.at(node_rank, np.append(tail, head), np.tile(np.where(self.is_ramp | (self.rank == 0), 9, self.rank), 2))
        centres, sizes = [], []
        for number in np.flatnonzero(totals >= 0.1 * totals.max()):
            members = np.flatnonzero((part == number) & (at_node > 0))
            count = np.clip(len(links) // LINKS_PER_ZONE, min(8, len(links)), ZONES[1]) * totals[number] / totals.sum()
            found, size = _clusters(graph, members, at_node[members], node_rank[members], max(int(count), 2))
            centres, sizes = [*centres, *found], [*sizes, *size]

        inside = self._inside_trips()
        inner = pd.DataFrame({"node": centres, "trips": inside * np.array(sizes) / sum(sizes)})
        inner["zone_id"] = (inner.index + 1).astype("str")
        zones = pd.concat([inner, gates], ignore_index=True)
        zone_id = zones.set_index("node").zone_id.reindex(range(nodes)).astype("str")
        generation = zones.groupby("zone_id", sort=False, as_index=False).trips.max().assign(period="")
        return replace(
            study,
            links=links.assign(street_trips=inside * weight / weight.sum()),
            nodes=study.nodes.assign(zone_id=zone_id),
            generation=generation[["zone_id", "period", "trips"]].astype({"zone_id": "str", "period": "str"}),
            guessed_trips=True,
        )

    def with_trips_in_own_zones(self, activity: np.ndarray) -> Study:
        """Each zone takes the activity of the links at its nodes."""
        study, zone = self.study, self.study.nodes.zone_id
        size = pd.Series(np.bincount(np.concatenate(study.link_ends), np.tile(activity, 2), len(zone))).groupby(zone).sum()
        share = (1 - GIVEN_SHARE) / len(size) + GIVEN_SHARE * (size / size.sum()).fillna(1 / len(size))
        generation = pd.DataFrame({"zone_id": size.index, "period": "", "trips": self._inside_trips() * share.to_numpy()})
        return replace(study, generation=generation, guessed_trips=True)

    def _usual_flows(self) -> np.ndarray:
        """[link]"""
        load = GATE_LOAD[self.rank] * (1.0 if self.study.period_hours < 12 else DAY_LOAD)
        return self.study.links.capacity.replace(np.inf, 0).to_numpy() * load

    def _inside_trips(self) -> float:
        return float(INSIDE_LOAD * self._usual_flows() @ self.study.links.free_flow_time / TRIP_MINUTES) or 1.0

    def _gates(self) -> pd.DataFrame:
        """`node, trips, zone_id` where roads leave the map. The two carriageways of a road make one gate."""
        study, (tail, head) = self.study, self.study.link_ends
        nodes = len(study.nodes)
        neighbours = np.bincount(np.unique(np.sort([tail, head], axis=0), axis=1).ravel(), minlength=nodes)
        ways_out, ways_in = np.bincount(tail, minlength=nodes), np.bincount(head, minlength=nodes)
        is_end = (neighbours == 1) | (ways_in == 0) | (ways_out == 0)
        places, at_edge = np.zeros((nodes, 2)), np.zeros(nodes, bool)
        if (lines := link_lines(study)) is not None and not shapely.is_missing(lines).any():
            lines = flattened(lines, study.crs)
            places[tail], places[head] = (shapely.get_coordinates(shapely.get_point(lines, end)) for end in (0, -1))
            places /= np.hypot(*np.ptp(places[tail], axis=0)) or 1.0
            step = (places[head] - places[tail]) @ [1, 1j]
            heading = np.zeros((2, nodes), complex)
            heading[0, head] = heading[1, tail] = np.exp(1j * np.angle(step))
            # Two carriageways may be drawn to meet where they leave the map.
            is_end |= (ways_in == 1) & (ways_out == 1) & ((heading[0] * heading[1].conj()).real < HAIRPIN)
            outline = shapely.concave_hull(shapely.multipoints(places[np.union1d(tail, head)]), 0.3).boundary
            at_edge[is_end] = shapely.dwithin(outline, shapely.points(places[is_end]), EDGE)
        ends = pd.DataFrame({"node": np.append(tail, head), "link": np.tile(np.arange(len(tail)), 2)})
        rank = self.rank[ends.link]
        one_way = ((ways_in == 0) | (ways_out == 0))[ends.node]
        ends["trips"] = self._usual_flows()[ends.link]
        # A main road does not just stop, wherever that is.
        ends = ends[is_end[ends.node] & ((rank <= P("GR",3)) | (at_edge[ends.node] & ((rank < 5) | one_way | bool(P("GLOC",0)))))]
        gates = ends.groupby("node", as_index=False).trips.max()
        gate = np.arange(len(gates))
        entries, exits = (np.flatnonzero(ways[gates.node] == 0) for ways in (ways_in, ways_out))
        apart = np.linalg.norm(places[gates.node[entries]][:, None] - places[gates.node[exits]], axis=2)
        while apart.size and apart.min() < EDGE:
            entry, leaving = np.unravel_index(apart.argmin(), apart.shape)
            gate[exits[leaving]], apart[entry], apart[:, leaving] = gate[entries[entry]], np.inf, np.inf
        return gates.assign(zone_id=[f"gate {number + 1}" for number in pd.factorize(gate)[0]])


def _density(graph, weight, tail, head):
    nodes = graph.shape[0]
    at_node = np.bincount(np.append(tail, head), np.tile(weight / 2, 2), nodes)
    probes = np.random.default_rng(0).permutation(nodes)[:400]
    total, count = np.zeros(nodes), np.zeros(nodes) + 1e-9
    for batch in np.array_split(probes, 10):
        near = np.exp(-dijkstra(graph, directed=False, indices=batch) / P("DT",2.0))
        total += (near @ at_node) @ near**3
        count += (near**3).sum(axis=0)
    density = np.where(count > 2e-9, total / count, 0)
    density = np.maximum(density, 0.05 * np.median(density))
    return (density[tail] + density[head]) / 2 / density.mean()


def _clusters(
    graph: sparse.csr_array, nodes: np.ndarray, weight: np.ndarray, rank: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The central node and the weight of each, by k-means on the times to a few far-flung landmarks.

    Unlike coordinates, those times keep the banks of a river apart, and every network has them.
    """
    times = [dijkstra(graph, directed=False, indices=nodes[0])[nodes]]
    for _ in range(LANDMARKS):
        times.append(dijkstra(graph, directed=False, indices=nodes[np.min(times, axis=0).argmax()])[nodes])
    places = np.transpose(times[1:])
    rng = np.random.default_rng(0)
    means = places[rng.choice(len(nodes), min(count, len(nodes)), replace=False, p=weight / weight.sum())]
    for _ in range(ROUNDS):
        cluster = np.unique(vq(places, means)[0], return_inverse=True)[1]
        sizes = np.bincount(cluster, weight)
        means = np.column_stack([np.bincount(cluster, weight * column) for column in places.T]) / sizes[:, None]
    off_centre = np.linalg.norm(places - means[cluster], axis=1)
    usual = (np.bincount(cluster, weight * off_centre) / sizes)[cluster]
    cost = off_centre + usual * P("RK",0.0) * rank
    return nodes[pd.Series(cost).groupby(cluster).idxmin().to_numpy()], sizes
