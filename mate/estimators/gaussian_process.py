"""Gaussian process regression: variances by marginal likelihood, one rule for outliers, and held-out errors."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.special import expit

from mate.estimators.constants import Constants
from mate.spec import Spec
from mate.study.matrices import membership

ROUNDS, WARM_ROUNDS = 4, 2  # of choosing the variances: from their priors, and from an earlier choice
LONGEST_STEP = 1.5  # in the log of a variance
LEAST_NOISE = 1e-4  # keeps the covariance invertible where readings repeat one another

MIN_SENSORS = 10  # with so many, what they say of one another counts for half

Kernels = Mapping[str, np.ndarray]  # by component, [row, row]


@dataclass(frozen=True, eq=False)
class Regression:
    """Each column of `values` is a draw of N(0, sum of variance x kernel + diag(noise))."""

    values: np.ndarray  # [row, column]; NaN where missing
    noise: np.ndarray  # [row]
    sensor: np.ndarray  # [row]: rows of one sensor are held out together
    pool: np.ndarray  # [row]: the variances are chosen on the mean of each pool's rows
    prior_sd: dict[str, float]  # by component


def evidence(sensor: np.ndarray) -> float:
    """From 0 to 1, as there come to be enough sensors to tell how they and their links differ from a model."""
    sensors = len(np.unique(sensor))
    return sensors**2 / (sensors**2 + MIN_SENSORS**2)


class Start(NamedTuple):
    """What an earlier process on the same rows had found."""

    variances: dict[str, float]
    doubt: np.ndarray | None


class GaussianProcess:
    """A regression, conditioned on its values at given variances."""

    def __init__(self, data: Regression, kernels: Kernels, variances: dict[str, float], doubt: np.ndarray) -> None:
        """`doubt` is the variance that is added to each row's noise, as far as its sensor may be faulty."""
        self.data = data
        self.variances = variances
        self.doubt = doubt
        self.noise = data.noise + doubt + LEAST_NOISE
        self.precision, self._log_determinant = _inverse(self.covariance(kernels))
        self.weights = self.precision @ _completed(data.values, self.precision)

    @classmethod
    def fit(
        cls, data: Regression, kernels: Kernels, spec: Spec, constants: Constants, start: Start | None
    ) -> "GaussianProcess":
        """Judges the sensors and chooses the variances in turn."""
        known = start.variances if start else {}
        variances = {name: known.get(name, sd**2) for name, sd in data.prior_sd.items()}
        doubt = np.zeros(len(data.noise)) if start is None or start.doubt is None else start.doubt
        means = _pool_means(data.pool)
        is_pooled = means.shape[0] < means.shape[1]
        pooled_kernels = {name: means @ (means @ kernels[name]).T for name in variances} if is_pooled else kernels
        process = cls(data, kernels, variances, doubt)
        for number in range(WARM_ROUNDS if start else ROUNDS):
            if spec.robust:
                # Half steps, or two sensors that contradict each other would be set aside and back in turn.
                doubt = process._new_doubt(constants) if number == 0 else (doubt + process._new_doubt(constants)) / 2
            if spec.choose_priors:
                judge = process
                if is_pooled or (number == 0 and spec.robust):
                    judge = cls(_pooled(data, means, doubt), pooled_kernels, variances, np.zeros(means.shape[0]))
                variances = judge._better_variances(pooled_kernels, constants.hyperprior_shape)
            process = cls(data, kernels, variances, doubt)
        return process

    def covariance(self, kernels: Kernels) -> np.ndarray:
        """Of the rows, by the noise and those of the components that are among these kernels."""
        total = np.diag(self.noise)
        for name, variance in self.variances.items():
            if name in kernels:
                total += variance * kernels[name]
        return total

    def precision_of(self, kernels: Kernels) -> np.ndarray:
        """The precision that the rows would have if all other components were known."""
        return _inverse(self.covariance(kernels))[0]

    @property
    def cost(self) -> float:
        """The negative log marginal likelihood, but for a constant."""
        columns = self.weights.shape[1]
        return float(np.nansum(self.data.values * self.weights) + columns * self._log_determinant) / 2

    @cached_property
    def held_out(self) -> tuple[np.ndarray, np.ndarray]:
        """Each value less its prediction from the other sensors, and the variance of that for a sound sensor, [row].

        Rasmussen and Williams (2006), equation 5.12, for blocks of rows.
        """
        variance = 1 / self.precision.diagonal()
        error = variance[:, None] * self.weights
        order = np.argsort(self.data.sensor, kind="stable")
        sizes = np.unique(self.data.sensor, return_counts=True)[1]
        for size in np.unique(sizes[sizes > 1]):
            rows = order[np.repeat(sizes, sizes) == size].reshape(-1, size)
            covariance = np.linalg.inv(self.precision[rows[:, :, None], rows[:, None, :]])
            error[rows] = covariance @ self.weights[rows]
            variance[rows] = covariance.diagonal(axis1=1, axis2=2)
        return np.where(np.isnan(self.data.values), np.nan, error), np.maximum(variance - self.doubt, LEAST_NOISE)

    def fault_probability(self, constants: Constants) -> np.ndarray:
        """[row]: under a contaminated normal (Box and Tiao, 1968), in which a faulty sensor's error is far wider.

        The variances rest on the same sensors, so errors follow Student's t, and a few sensors can condemn none.
        """
        freedom = max(len(np.unique(self.data.sensor)) - 1, 1)

        def log_density(variance: np.ndarray) -> np.ndarray:
            return -(np.log(variance) + (freedom + 1) * np.log1p(self._mean_square_error / variance / freedom)) / 2

        sound = self.held_out[1]
        odds = constants.fault_odds * evidence(self.data.sensor)
        return expit(np.log(odds + 1e-300) + log_density(sound + constants.fault_width**2) - log_density(sound))

    @property
    def _mean_square_error(self) -> np.ndarray:
        error = self.held_out[0]
        return np.nansum(error**2, axis=1) / np.maximum(np.isfinite(error).sum(axis=1), 1)

    def _new_doubt(self, constants: Constants) -> np.ndarray:
        """With it, a reading moves its own link by its probability of being sound."""
        probability = self.fault_probability(constants)
        odds = probability / np.maximum(1 - probability, 1e-12)
        return np.minimum(odds * self.held_out[1], constants.fault_width**2 * 100)

    def _better_variances(self, kernels: Kernels, shape: float) -> dict[str, float]:
        """A Newton step in their logs, toward the mode of the marginal likelihood times their gamma priors.

        The Hessian is the average information of Gilmour, Thompson and Cullis (1995).
        """
        observed = np.isfinite(self.data.values).sum(axis=1)
        # Periods rise and fall together, so all the columns count as one draw.
        columns = max(observed.max(initial=0), 1)
        weights = (self.weights / columns**0.5).astype(np.float32)
        precision = (self.precision * observed / columns).astype(np.float32)
        names = list(self.variances)
        variances = np.array([self.variances[name] for name in names])
        fitted = variances[:, None, None] * np.array([kernels[name] @ weights for name in names])
        explained = np.tensordot(fitted, weights)
        expected = variances * [np.vdot(precision, kernels[name]) for name in names]
        pull = shape * variances / [self.data.prior_sd[name] ** 2 for name in names]
        information = np.tensordot(fitted, self.precision @ fitted, axes=((1, 2), (1, 2)))
        step = np.linalg.solve(information + np.diag(np.maximum(pull, shape / 2)), explained - expected + shape - pull)
        return dict(zip(names, (variances * np.exp(step.clip(-LONGEST_STEP, LONGEST_STEP))).tolist(), strict=True))


def _pool_means(pool: np.ndarray) -> sparse.csr_array:
    """[pool, row]. Without any pool of several rows, it is the identity."""
    _, number, sizes = np.unique(pool, return_inverse=True, return_counts=True)
    if len(sizes) == len(pool):
        return sparse.eye_array(len(pool), dtype=np.float32, format="csr")
    return (membership(number, len(sizes)) / sizes).T.tocsr().astype(np.float32)


def _pooled(data: Regression, means: sparse.csr_array, doubt: np.ndarray) -> Regression:
    rows = np.arange(means.shape[0])
    return replace(
        data, values=means @ data.values, noise=means.power(2) @ (data.noise + doubt), sensor=rows, pool=rows
    )


def _completed(values: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """With each missing value at its conditional mean, where it has no influence on any other."""
    missing = np.isnan(values)
    values = np.where(missing, 0.0, values)
    for column in np.flatnonzero(missing.any(axis=0)):
        rows = missing[:, column]
        values[rows, column] = -np.linalg.solve(precision[np.ix_(rows, rows)], precision[rows] @ values[:, column])
    return values


def _inverse(covariance: np.ndarray) -> tuple[np.ndarray, float]:
    """And the log of the determinant."""
    if not len(covariance):
        return covariance, 0.0
    factor, failed = lapack.dpotrf(covariance)
    if failed:  # by rounding, in kernels of single precision
        values, vectors = np.linalg.eigh(covariance)
        values = np.maximum(values, LEAST_NOISE)
        return (vectors / values) @ vectors.T, float(np.log(values).sum())
    log_determinant = 2 * float(np.log(factor.diagonal()).sum())
    upper, _ = lapack.dpotri(factor, overwrite_c=True)
    return upper + np.triu(upper, 1).T, log_determinant
