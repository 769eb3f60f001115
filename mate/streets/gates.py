"""Where roads leave the map."""

import numpy as np
import pandas as pd
import shapely

from mate.study import GATE, Study
from mate.study.geometry import flattened, link_lines

LEAST_MAIN_RANK, SIDE_STREET = 3, 5
HAIRPIN = -0.8  # a cosine
EDGE = 0.03  # of the map's diagonal: a road that ends so near its outline goes on beyond it
FAR = 1.0  # diagonals from the map: a road out there is a stray, and not a way through the map
CONCAVITY = 0.3  # of that outline; 1 is the convex hull


def find_gates(
    study: Study, rank: np.ndarray, usual_flow: np.ndarray, mainland: np.ndarray, keys: np.ndarray
) -> pd.DataFrame:
    """`node, trips, zone_id`. The two carriageways of a road are two nodes of one gate.

    The links of the `mainland` give the map its size and outline. Gates are numbered by their nodes' `keys`.
    """
    tail, head = study.link_ends
    nodes = len(study.nodes)
    neighbours = np.bincount(np.unique(np.sort([tail, head], axis=0), axis=1).ravel(), minlength=nodes)
    ways_out = np.bincount(tail, minlength=nodes)
    ways_in = np.bincount(head, minlength=nodes)
    one_way = (ways_in == 0) | (ways_out == 0)
    is_end = (neighbours == 1) | one_way
    at_edge = np.zeros(nodes, bool)
    places = np.full(nodes, np.nan, complex)
    if (lines := link_lines(study)) is not None and not shapely.is_missing(lines).any():
        lines = flattened(lines, study.crs, like=lines[mainland])
        starts, stops = (shapely.get_coordinates(shapely.get_point(lines, end)) for end in (0, -1))
        diagonal = np.hypot(*np.ptp(np.vstack([starts[mainland], stops[mainland]]), axis=0)) or 1.0
        # Lines need not meet exactly, so the one that places a node is chosen by where it ends, and not by its row.
        tips = np.vstack([starts, stops]) @ [1, 1j] / diagonal
        order = np.argsort(tips)
        places[np.append(tail, head)[order]] = tips[order]
        # Two carriageways may be drawn to meet where they leave the map.
        arriving, leaving = np.zeros((2, nodes))
        arriving[head] = leaving[tail] = np.angle(places[head] - places[tail])
        is_end |= (ways_in == 1) & (ways_out == 1) & (np.cos(arriving - leaving) < HAIRPIN)
        drawn = np.union1d(tail, head)
        points = shapely.points(places[drawn].real, places[drawn].imag)
        inland = shapely.multipoints(points[np.isin(drawn, [tail[mainland], head[mainland]])])
        outline = shapely.boundary(shapely.concave_hull(inland, CONCAVITY))
        at_edge[drawn[is_end[drawn]]] = shapely.dwithin(outline, points[is_end[drawn]], EDGE)
        is_end[drawn[is_end[drawn]]] = shapely.distance(inland.envelope, points[is_end[drawn]]) <= FAR

    node = np.append(tail, head)
    rank = np.tile(rank, 2)
    # A main road does not just stop, wherever that is. A side street at the edge is most often a cul-de-sac.
    goes_on = (rank <= LEAST_MAIN_RANK) | (at_edge[node] & ((rank < SIDE_STREET) | one_way[node]))
    ends = pd.DataFrame({"node": node, "trips": np.tile(usual_flow, 2)})[is_end[node] & goes_on]
    gates = ends[ends.trips > 0].groupby("node", as_index=False).trips.max()
    gates = gates.iloc[np.argsort(keys[gates.node])].reset_index(drop=True)
    gate = np.arange(len(gates))
    entries = np.flatnonzero(ways_in[gates.node] == 0)
    exits = np.flatnonzero(ways_out[gates.node] == 0)
    apart = np.nan_to_num(np.abs(places[gates.node[entries], None] - places[gates.node[exits]]), nan=np.inf)
    while apart.size and apart.min() < EDGE:
        entry, way_out = np.unravel_index(apart.argmin(), apart.shape)
        gate[exits[way_out]] = gate[entries[entry]]
        apart[entry] = np.inf
        apart[:, way_out] = np.inf
    return gates.assign(zone_id=[f"{GATE}{number + 1}" for number in pd.factorize(gate)[0]])
