"""Sparse 0/1 matrices, and D as a product of them."""

import numpy as np
from scipy import sparse

CUT_ONE_IN = (3, 12, 48, 192)


def chain_product(matrices: list[sparse.sparray], values: np.ndarray) -> np.ndarray:
    """The first matrix is applied first."""
    for matrix in matrices:
        values = (matrix @ values).reshape(-1, *values.shape[1:])  # a single row would give a scalar
    return values


def offsets(lengths: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(lengths)])


def spans(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The ranges start .. start + length, joined."""
    positions = np.repeat(starts - offsets(lengths)[:-1], lengths)
    positions += np.arange(len(positions))
    return positions


def random_keys(count: int) -> np.ndarray:
    return np.random.default_rng(0).integers(2**64, size=count, dtype=np.uint64)


def ones_at(starts: np.ndarray, columns: np.ndarray, width: int) -> sparse.csr_array:
    indices = columns.astype(np.int32), starts.astype(np.int32)
    return sparse.csr_array((np.ones(len(columns)), *indices), shape=(len(starts) - 1, width))


def membership(group_of_member: np.ndarray, groups: int) -> sparse.csr_array:
    """[member, group], with a single 1 for each member."""
    return ones_at(np.arange(len(group_of_member) + 1), group_of_member, groups)


def factorise(starts: np.ndarray, items: np.ndarray, item_count: int) -> list[sparse.csr_array]:
    """Cut every path after a fixed few of the links and store each distinct piece once; then do so with the pieces.

    Paths share long stretches, so the factors together have far fewer non-zeros than D.
    """
    draw = np.random.default_rng(0).random(item_count)
    factors = []
    for one_in in CUT_ONE_IN:
        ends = (draw < 1 / one_in)[items]
        ends[starts[1:] - 1] = True
        cuts = np.concatenate([[0], np.flatnonzero(ends) + 1])
        keys = np.add.reduceat(random_keys(item_count)[items], cuts[:-1])
        _, example, piece = np.unique(keys, return_index=True, return_inverse=True)
        # Numbered by first use, so that neighbouring paths read neighbouring memory.
        order = np.argsort(example)
        example, piece = example[order], np.argsort(order)[piece]
        lengths = np.diff(cuts)[example]
        if lengths.sum() + len(piece) > 0.9 * len(items):
            continue
        factors.append(ones_at(offsets(lengths), items[spans(cuts[example], lengths)], item_count))
        draw = draw[items[cuts[example + 1] - 1]]
        starts, items, item_count = np.searchsorted(cuts, starts), piece, len(example)
    return [*factors, ones_at(starts, items, item_count)]
