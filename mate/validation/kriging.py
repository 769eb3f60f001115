"""Ordinary kriging with an exponential variogram."""

import numpy as np
from scipy.linalg import solve
from scipy.optimize import nnls
from scipy.spatial.distance import cdist, pdist, squareform

MAX_KRIGED = 1500  # sensors; kriging is cubic in their number
MIN_KRIGED = 8
LAGS, RANGES = 20, 40


def krige(places: np.ndarray, values: np.ndarray, wanted: np.ndarray, seed: int) -> np.ndarray:
    """Residuals at `places`, interpolated to `wanted`; zeros if there are too few."""
    # Two directions of a road lie at one place, which would make the system singular.
    places, place = np.unique(places, axis=0, return_inverse=True)
    values = np.bincount(place, values) / np.bincount(place)
    kept = np.random.default_rng(seed).permutation(len(places))[:MAX_KRIGED]
    if len(kept) < MIN_KRIGED or np.ptp(values[kept]) < 1e-12:
        return np.zeros(len(wanted))
    places, values, apart = places[kept], values[kept], pdist(places[kept])
    share, reach = _fit_variogram(apart, pdist(values[:, None], "sqeuclidean") / 2)
    correlation = share * np.exp(-squareform(apart) / reach) + (1 - share + 1e-6) * np.eye(len(places))
    of_values, of_ones = solve(correlation, np.column_stack([values, np.ones(len(places))]), assume_a="pos").T
    mean = of_values.sum() / of_ones.sum()
    return mean + share * np.exp(-cdist(wanted, places) / reach) @ (of_values - mean * of_ones)


def _fit_variogram(apart: np.ndarray, semivariance: np.ndarray) -> tuple[float, float]:
    """The share of the variance that is spatial, and the distance over which its correlation falls by a factor e.

    Every range on a grid is tried, and the rest is linear. A local search, such as PyKrige's, can stall where the range
    is near zero and the fit is flat, and rounding then decides whether it gets out.
    """
    lag = np.minimum((LAGS * apart / apart.max()).astype(int), LAGS - 1)
    pairs, distance, observed = (np.bincount(lag, part)[np.unique(lag)] for part in (None, apart, semivariance))
    distance, observed = distance / pairs, observed / pairs / semivariance.mean()
    ranges = np.geomspace(distance[0] / 3, distance[-1] / 3, RANGES)
    shapes = (np.column_stack([-np.expm1(-distance / reach), np.ones(len(distance))]) for reach in ranges)
    fits = [nnls(shape, observed) for shape in shapes]
    best = np.argmin([error for _, error in fits])
    spatial, nugget = fits[best][0]
    return spatial / (spatial + nugget), ranges[best]
