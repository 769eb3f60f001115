"""D as a product of sparse 0/1 matrices."""

import numpy as np
from scipy import sparse

from mate.study.matrices import ones_at

CUT_ONE_IN = (3, 12, 48, 192)


def chain_product(matrices: list[sparse.sparray], values: np.ndarray) -> np.ndarray:
    """The first matrix is applied first."""
    for matrix in matrices:
        values = (matrix @ values).reshape(matrix.shape[0], *values.shape[1:])  # one row would give a scalar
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
