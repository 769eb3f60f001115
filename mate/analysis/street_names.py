"""Which street each link belongs to, and which way along it the link runs."""

import numpy as np
import pandas as pd
import scipy
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from mate.analysis.places import Ground
from mate.study import Study
from mate.study.geometry import link_lines
from mate.study.tables import sections

GAP = 150.0  # metres: links of one name are one street across a roundabout or a median, but no further
DIRECTIONS = np.array([["west", "east"], ["south", "north"], ["backward", "forward"]])


def section_names(study: Study) -> pd.Series:
    """[link]: its id, or those of both directions of its road as `a+b`."""
    by_section = study.links.link_id.groupby(sections(study))
    first, last = by_section.transform("first"), by_section.transform("last")
    return first.where(first == last, first + "+" + last)


def street_table(study: Study) -> pd.DataFrame:
    """[link]: `street`, `direction`, and the `start` and `end` of the link as distances along the street.

    Streets of one name are numbered, the longest first: `Church Lane (2)`. A road without a name goes by its ids.
    """
    labels = study.links.reindex(columns=["name", "ref"]).astype("str").replace("", None)
    names = labels.name.fillna(labels.ref).fillna(section_names(study))
    places = None if link_lines(study) is None else np.nan_to_num(Ground.of(study).nodes)

    # A vertex is a node on the streets of one name.
    code = pd.factorize(names)[0]
    keys, ends = np.unique([code * len(study.nodes) + end for end in study.junction_ends], return_inverse=True)
    name_of, node = np.divmod(keys, len(study.nodes))
    tail, head = ends.reshape(2, -1)
    spot = np.zeros((len(keys), 2)) if places is None else places[node]
    length = np.linalg.norm(spot[head] - spot[tail], axis=1) + 1e-3
    graph = sparse.coo_array((length, (tail, head)), (len(keys),) * 2).tocsr()
    street = connected_components(graph if places is None else graph + _gaps(spot, name_of), directed=False)[1]

    by_street = pd.DataFrame(spot).groupby(street)
    axis = (by_street.max() - by_street.min()).to_numpy().argmax(axis=1)[street]
    along = _along(graph, spot[np.arange(len(keys)), axis])
    is_onward = along[head] > along[tail]
    sizes = pd.Series(length).groupby([names, street[tail]]).sum()
    number = sizes.groupby(level=0).rank(ascending=False, method="first").astype(int).astype("str")
    suffix = (" (" + number + ")").where(sizes.groupby(level=0).transform("size") > 1, "")
    return pd.DataFrame(
        {
            "street": names + suffix.reindex(pd.MultiIndex.from_arrays([names, street[tail]])).to_numpy(),
            "direction": DIRECTIONS[2 if places is None else axis[tail], 1 * is_onward],
            "start": along[tail],
            "end": along[head],
        }
    )


def _gaps(spot: np.ndarray, name_of: np.ndarray) -> sparse.csr_array:
    apart = np.column_stack([spot, 2 * GAP * name_of])
    pairs = scipy.spatial.KDTree(apart).query_pairs(GAP, output_type="ndarray")
    return sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), (len(spot),) * 2).tocsr()


def _along(graph: sparse.csr_array, coordinate: np.ndarray) -> np.ndarray:
    """[vertex]: the distance by road from the western or southern end, so that a crescent keeps its direction."""
    piece = connected_components(graph, directed=False)[1]
    neighbours = np.diff(((graph + graph.T) > 0).tocsr().indptr)
    order = np.lexsort((coordinate, neighbours > 1, piece))
    first = order[np.searchsorted(piece[order], np.arange(piece.max() + 1))]
    distance = dijkstra(graph, directed=False, indices=first, min_only=True)
    # A street that ends in a loop has only one loose end, which may be the eastern or northern one.
    middle = np.bincount(piece, coordinate) / np.bincount(piece)
    sign = np.where(coordinate[first] > middle, -1, 1)
    return coordinate[first][piece] + sign[piece] * distance
