"""Road centrelines to a graph: where lines meet, and their pieces between those places. All is in metres."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from shapely.ops import substring

SNAP = 1.0  # ends so near each other, or a line, meet it
SLIVER = 3 * SNAP  # a shorter piece that starts and ends at one node is part of that node
NEAR_MISS = 5.0
HEADROOM = 3.0  # roads that differ more in Z may pass over each other
STRAIGHT_ON = -0.5  # the greatest cosine between two arms of one road


class Centrelines(NamedTuple):
    """Every field is [line]."""

    lines: np.ndarray  # single lines, with or without Z
    levels: np.ndarray  # [line, 2]: at the start and at the end, as a layer numbers its bridges
    is_motorway: np.ndarray
    is_ramp: np.ndarray


class Graph(NamedTuple):
    pieces: pd.DataFrame  # line, start, stop (metres along the line), from_node, to_node, geometry
    places: np.ndarray  # [node, 2]


def build_graph(roads: Centrelines) -> Graph:
    touches = _touches(roads.lines)
    touches["node"] = _clusters(touches, SNAP)
    touches["node"] = _apart_by_level(touches, roads)
    # A line that passes a node alone, as under a bridge, stays whole.
    by_node = touches.groupby("node")
    is_shared = by_node.line.transform("nunique") > 1
    comes_back = by_node.along.transform("max") - by_node.along.transform("min") > SLIVER
    touches = touches[touches.is_end | is_shared | comes_back]
    touches = _with_detours_cut(touches, roads.lines)

    touches = touches.sort_values(["is_end", "x", "y"], ascending=[False, True, True])
    touches["node"] = pd.factorize(touches.node)[0]
    places = touches.groupby("node")[["x", "y"]].first().to_numpy()
    pieces = _pieces(touches)
    return Graph(pieces.assign(geometry=_drawn(pieces, roads.lines, places)), places)


def parts(tails: pd.Series, heads: pd.Series) -> np.ndarray:
    """[link]: a label that is the same for all links that are joined, in whichever direction."""
    ends, nodes = pd.factorize(pd.concat([tails, heads]), sort=True)
    tail, head = ends.reshape(2, -1)
    return _components(tail, head, len(nodes))[tail]


def _components(first: np.ndarray, second: np.ndarray, size: int) -> np.ndarray:
    """[size]: a label that is the same for all that these pairs join."""
    pairs = sparse.coo_array((np.ones(len(first)), (first, second)), (size, size))
    return connected_components(pairs, directed=False)[1]


def crossings(graph: Graph) -> np.ndarray:
    """[2, crossing]: the pieces that cross with no junction."""
    lines = graph.pieces.geometry.to_numpy()
    pairs = shapely.STRtree(lines).query(lines, "crosses")
    return pairs[:, pairs[0] < pairs[1]]


def near_misses(graph: Graph) -> np.ndarray:
    """The pieces with a dead end that is close to a road which they do not meet."""
    ends = graph.pieces[["from_node", "to_node"]].to_numpy()
    arms = np.bincount(np.unique(np.sort(ends), axis=0).ravel())
    piece, side = np.nonzero(arms[ends] == 1)
    tips = shapely.points(graph.places[ends[piece, side]])
    tip, other = shapely.STRtree(graph.pieces.geometry).query(tips, "dwithin", NEAR_MISS)
    meets = (ends[piece[tip], :, None] == ends[other, None, :]).any(axis=(1, 2))
    return np.unique(piece[tip[~meets]])


def _clusters(points: pd.DataFrame, reach: float) -> np.ndarray:
    pairs = KDTree(points[["x", "y"]]).query_pairs(reach + 1e-6, output_type="ndarray")  # allows for rounding
    return _components(pairs[:, 0], pairs[:, 1], len(points))


def _touches(lines: np.ndarray) -> pd.DataFrame:
    """The places where a line may meet another: its ends, beside another's end, and at a vertex that they share."""
    length = shapely.length(lines)
    every = np.arange(len(lines))
    tips = np.append(shapely.get_point(lines, 0), shapely.get_point(lines, -1))
    marks = np.append(tips, _forks(lines))
    mark, line = shapely.STRtree(lines).query(marks, "dwithin", SNAP)
    along = shapely.line_locate_point(lines[line], marks[mark])
    inside = (along > SNAP) & (along < length[line] - SNAP)
    ends = _at(lines, np.tile(every, 2), np.append(np.zeros(len(lines)), length))
    middles = _at(lines, line[inside], along[inside]).drop_duplicates(["line", "along"])
    return pd.concat([ends.assign(is_end=True), middles.assign(is_end=False)], ignore_index=True)


def _at(lines: np.ndarray, line: np.ndarray, along: np.ndarray) -> pd.DataFrame:
    x, y, z = shapely.get_coordinates(shapely.line_interpolate_point(lines[line], along), include_z=True).T
    return pd.DataFrame({"line": line, "along": along, "x": x, "y": y, "z": z})


def _forks(lines: np.ndarray) -> np.ndarray:
    """The vertices from which lines go three ways or more. Lines that are drawn on top of each other make none."""
    points, line = shapely.get_coordinates(lines, return_index=True)
    places, vertex = np.unique(points.round(2) @ [1, 1j], return_inverse=True)
    is_step = (line[1:] == line[:-1]) & (vertex[1:] != vertex[:-1])
    steps = np.unique(np.sort([vertex[:-1], vertex[1:]], axis=0)[:, is_step], axis=1)
    forks = places[np.bincount(steps.ravel(), minlength=len(places)) > 2]
    return shapely.points(forks.real, forks.imag)


def _apart_by_level(touches: pd.DataFrame, roads: Centrelines) -> np.ndarray:
    """[touch]: its node. Roads on different levels get a node each if all go straight on, unlike a bridge's end."""
    line = touches.line.to_numpy()
    along = touches.along.to_numpy()
    length = shapely.length(roads.lines)[line]
    in_second_half = along > length / 2
    inward = _at(roads.lines, line, np.clip(along + np.where(in_second_half, -SLIVER, SLIVER), 0, length))
    has_ramp = pd.Series(roads.is_ramp[line]).groupby(touches.node).transform("any")
    rise = touches.sort_values("z").groupby("node").z.diff()
    touches = touches.assign(
        level=roads.levels[line, in_second_half.astype(int)],
        storey=(rise > HEADROOM).groupby(touches.node).cumsum(),
        is_motorway=roads.is_motorway[line] & ~has_ramp,
        arm=np.arctan2(inward.y - touches.y, inward.x - touches.x),
    )
    touches["deck"] = touches.groupby(["node", "level", "storey", "is_motorway"]).ngroup()
    stacked = touches[touches.groupby("node").deck.transform("nunique") > 1]
    arms = stacked.merge(stacked[["deck", "arm"]], on="deck")
    goes_on = ~arms.is_end | (np.cos(arms.arm_x - arms.arm_y) < STRAIGHT_ON)
    all_go_on = goes_on.groupby([arms.node, arms.deck]).any().groupby("node").all()
    is_apart = touches.node.isin(all_go_on.index[all_go_on])
    return np.where(is_apart, len(touches) + touches.deck, touches.node)


def _pieces(touches: pd.DataFrame) -> pd.DataFrame:
    here = touches.sort_values(["line", "along"])
    ahead = here[["line", "along", "node"]].shift(-1, fill_value=-1)
    pieces = pd.DataFrame(
        {"line": here.line, "start": here.along, "stop": ahead.along, "from_node": here.node, "to_node": ahead.node}
    )
    is_sliver = (pieces.from_node == pieces.to_node) & (pieces.stop - pieces.start < SLIVER)
    return pieces[(here.line == ahead.line) & ~is_sliver].reset_index(drop=True)


def _with_detours_cut(touches: pd.DataFrame, lines: np.ndarray) -> pd.DataFrame:
    """Loops, and longer ways between the same two nodes, are cut in three. Then two nodes name one road."""
    pieces = _pieces(touches)
    length = pieces.stop - pieces.start
    middle = _at(lines, pieces.line.to_numpy(), (pieces.start + length / 2).to_numpy())
    low, high = np.sort(pieces[["from_node", "to_node"]]).T
    middle = middle.assign(low=low, high=high, length=length.round(2)).sort_values(["length", "x", "y"])
    shortest = middle.groupby(["low", "high"])[["x", "y"]].transform("first")
    strays = np.hypot(middle.x - shortest.x, middle.y - shortest.y).sort_index() > SNAP
    detours = pieces[strays | (low == high)]
    thirds = np.linspace(detours.start, detours.stop, 4)[1:3].ravel()
    cuts = _at(lines, np.tile(detours.line, 2), thirds)
    # A detour that is drawn once for each direction is cut at the same nodes.
    node = touches.node.max() + 1 + _clusters(cuts, SNAP / 10)
    return pd.concat([touches, cuts.assign(is_end=False, node=node)], ignore_index=True)


def _drawn(pieces: pd.DataFrame, lines: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Each piece's line, with its ends moved onto its nodes."""
    drawn = shapely.force_2d(lines[pieces.line])
    is_part = (pieces.start > 0) | (pieces.stop < shapely.length(drawn))
    for piece in pieces[is_part].itertuples():
        drawn[piece.Index] = substring(drawn[piece.Index], piece.start, piece.stop)
    points, owner = shapely.get_coordinates(drawn, return_index=True)
    sizes = np.bincount(owner, minlength=len(pieces))
    last = np.cumsum(sizes) - 1
    points[last - sizes + 1] = places[pieces.from_node]
    points[last] = places[pieces.to_node]
    return shapely.set_coordinates(drawn, points)
