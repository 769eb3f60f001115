"""A regression on crossed random effects: their best linear unbiased predictions (Henderson, 1975)."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import lsqr

FREE = 10.0  # the standard deviation of an effect that is not drawn toward zero


def indicator(level: np.ndarray, levels: int | None = None) -> sparse.csr_array:
    """[row, level], with a single 1 in each row. Without their number, the levels are those that occur."""
    if levels is None:
        level, distinct = pd.factorize(level)
        levels = len(distinct)
    return sparse.csr_array((np.ones(len(level)), level, np.arange(len(level) + 1)), (len(level), levels))


def crossed_effects(
    values: np.ndarray, noise_sd: np.ndarray, terms: Mapping[str, tuple[sparse.csr_array, float]]
) -> dict[str, np.ndarray]:
    """Of values = the sum of design x effects + noise. A term is its design and its effects' standard deviation."""
    design = sparse.hstack([design for design, _ in terms.values()], format="csr")
    prior_sd = np.concatenate([np.full(design.shape[1], sd) for design, sd in terms.values()])
    system = sparse.vstack([sparse.diags_array(1 / noise_sd) @ design, sparse.diags_array(1 / prior_sd)], format="csr")
    sizes = np.sqrt(system.power(2).sum(axis=0))  # columns of one size converge far sooner
    aims = np.pad(values / noise_sd, (0, len(prior_sd)))
    effects = lsqr(system @ sparse.diags_array(1 / sizes), aims, atol=1e-7, btol=1e-7, iter_lim=400)[0] / sizes
    ends = np.cumsum([design.shape[1] for design, _ in terms.values()])
    return dict(zip(terms, np.split(effects, ends[:-1]), strict=True))
