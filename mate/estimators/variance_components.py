"""A linear Gaussian model whose variances are chosen by marginal likelihood, and its leave-one-sensor-out errors."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

ROUNDS = 5
MAX_GROWTH = 9.0  # of a variance over its usual value; beyond that the linear model does not hold
PRIOR_DOF = 2.0  # the usual variance counts as this many observed items
OUTLIER, GROSS = 2.5, 5.0  # standard deviations
MEDIAN_SQUARE = 0.455  # of a standard normal


@dataclass(frozen=True, eq=False)
class VarianceComponents:
    variances: dict[str, float]
    inflation: np.ndarray  # [row]: variance added to the readings that the others contradict
    noise: np.ndarray  # [row]: all of a reading's own variance
    precision: np.ndarray  # the inverse covariance of the readings
    held_out_error: np.ndarray  # [row, column]: the reading minus its prediction from the other sensors
    held_out_variance: np.ndarray  # [row]: of that error, without the reading's own noise


def fit_variance_components(
    readings: np.ndarray,
    kernels: dict[str, np.ndarray],
    noise: np.ndarray,
    sensor: np.ndarray,
    start: dict[str, float],
    chosen: dict[str, float],
    robust: bool,
) -> VarianceComponents:
    """Each column of `readings` has covariance diag(noise) + sum of variance x kernel; a 1-D kernel is a diagonal.

    The `chosen` variances, given with their usual values, move from `start` by MacKay's fixed-point updates.
    """
    variances, inflation = dict(start), np.zeros(len(noise))
    order = np.argsort(sensor, kind="stable")
    sizes = np.repeat(*[np.unique(sensor, return_counts=True)[1]] * 2)
    groups = [order[sizes == size].reshape(-1, size) for size in np.unique(sizes[sizes > 1])]
    remaining, screened = ROUNDS - 1, not robust
    while True:
        own = noise + inflation + sum(variances[name] * kernel for name, kernel in kernels.items() if kernel.ndim == 1)
        covariance = np.diag(own)
        for name, kernel in kernels.items():
            if kernel.ndim == 2:
                covariance += variances[name] * kernel
        precision = _inverse(covariance)
        weights = precision @ readings
        error, variance = _leave_out(precision, weights, groups)
        if not remaining:
            break
        squares = (error**2).mean(axis=1)
        if not screened:  # or one broken counter would widen every prior before it was found out
            screened, gross = True, _is_gross(squares / variance)
            if gross.any():
                inflation = gross * squares
                continue
        remaining -= 1
        for name, usual in chosen.items():
            kernel, current = kernels[name], variances[name]
            fit = (weights * (kernel @ weights if kernel.ndim == 2 else kernel[:, None] * weights)).sum()
            trace = np.vdot(precision, kernel) if kernel.ndim == 2 else precision.diagonal() @ kernel
            items = readings.shape[1] * current * trace
            # The pull weakens on the way down, so that the data can show an effect to be absent.
            anchor = min(usual, np.sqrt(usual * current))
            variances[name] = min((current**2 * fit + PRIOR_DOF * anchor) / (items + PRIOR_DOF), MAX_GROWTH * usual)
        if robust:
            excess = squares / OUTLIER**2 - (variance - inflation)
            inflation = OUTLIER**2 * np.maximum(excess, 0)
    return VarianceComponents(variances, inflation, own, precision, error, np.maximum(variance - own, 0))


def _is_gross(surprise: np.ndarray) -> np.ndarray:
    """Of squared standardised errors: beside the others too, since the variances may still be too small for all."""
    return surprise > GROSS**2 * max(np.median(surprise) / MEDIAN_SQUARE if len(surprise) else 0, 1)


def _inverse(covariance: np.ndarray) -> np.ndarray:
    factor, failed = lapack.dpotrf(covariance) if len(covariance) else (covariance, True)
    if failed:
        return np.linalg.pinv(covariance, hermitian=True)
    upper, _ = lapack.dpotri(factor, overwrite_c=True)
    return upper + np.triu(upper, 1).T


def _leave_out(precision: np.ndarray, weights: np.ndarray, groups: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    variance = 1 / precision.diagonal()
    error = variance[:, None] * weights
    for rows in groups:  # [sensor, row], of the sensors that have as many rows
        covariance = np.linalg.inv(precision[rows[:, :, None], rows[:, None, :]])
        error[rows], variance[rows] = covariance @ weights[rows], covariance.diagonal(axis1=1, axis2=2)
    return error, variance
