"""Sparse 0/1 matrices."""

import numpy as np
from scipy import sparse


def ones_at(starts: np.ndarray, columns: np.ndarray, width: int) -> sparse.csr_array:
    indices = columns.astype(np.int32), starts.astype(np.int32)
    return sparse.csr_array((np.ones(len(columns)), *indices), shape=(len(starts) - 1, width))


def membership(group_of_member: np.ndarray, groups: int) -> sparse.csr_array:
    """[member, group], with a single 1 for each member."""
    return ones_at(np.arange(len(group_of_member) + 1), group_of_member, groups)
