"""Gaussian processes over sensors and periods, and what they say of every link."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest

import numpy as np

from mate.estimators.constants import Constants
from mate.estimators.gaussian_process import GaussianProcess, Kernels, Regression, Start, evidence
from mate.estimators.link_kernels import LinkKernels
from mate.estimators.log_readings import LogReadings
from mate.estimators.metrics import COVERAGE, Z_80
from mate.spec import Spec

SAME_IN_ALL_PERIODS = ("logit_scale", "road_class_cost", "taste", "delay_curve", "free_flow")
MAX_SITES = 2000  # of one Gaussian process, whose cost is cubic in them
UNINFORMATIVE = 100.0  # the noise of a reading that does not tell the periods apart, such as a daily total


@dataclass(frozen=True, eq=False)
class PeriodProcesses:
    """Two independent processes: of each reading's mean over the periods, and of each period around that mean."""

    parts: list[GaussianProcess]  # with one period, only the first

    @classmethod
    def fit(
        cls,
        sources: Sequence[LogReadings],
        residual: np.ndarray,
        kernels: Kernels,
        spec: Spec,
        constants: Constants,
        starts: Sequence[Start] = (),
    ) -> "PeriodProcesses":
        """`residual` is [reading, period], for the readings of all `sources` in turn."""
        sensor = np.concatenate([source.sensor for source in sources])
        noise = np.nanmean(np.vstack([source.noise for source in sources]), axis=1)
        is_daily = np.concatenate([source.sites.daily for source in sources])
        periods = np.where(is_daily, 1, np.isfinite(residual).sum(axis=1))
        # The two directions of a road are often one count halved, which would teach that directions never differ.
        pool = np.concatenate([len(sources) * source.sensor + number for number, source in enumerate(sources)])
        mean = np.nanmean(residual, axis=1, keepdims=True)
        prior_sd = {name: constants.prior_sd(name) for name in kernels}
        regressions = [Regression(mean, noise / periods, sensor, pool, prior_sd)]
        if residual.shape[1] > 1:
            around = np.where(periods[:, None] > 1, residual - mean, np.nan)
            share = constants.own_period_share
            own_sd = {name: share * sd for name, sd in prior_sd.items() if name not in SAME_IN_ALL_PERIODS}
            own_noise = np.where(periods > 1, noise * (1 - 1 / periods), UNINFORMATIVE)
            regressions.append(Regression(around, own_noise, sensor, np.arange(len(mean)), own_sd))
        begun = zip_longest(regressions, starts)
        return cls([GaussianProcess.fit(data, kernels, spec, constants, start) for data, start in begun])

    @property
    def starts(self) -> list[Start]:
        return [Start(part.variances, part.doubt) for part in self.parts]

    @property
    def cost(self) -> float:
        return sum(part.cost for part in self.parts)

    @cached_property
    def trust(self) -> np.ndarray:
        """[reading]: the weight that it keeps, from 1 down to 0 if it is set aside."""
        shared = self.parts[0]
        sound = shared.held_out[1]
        return sound / (sound + shared.doubt)

    @property
    def sampling_errors(self) -> np.ndarray:
        """[reading, period]: the part of each that is put down to its sensor."""
        return sum((part.noise[:, None] * part.weights for part in self.parts), np.zeros(1))

    @cached_property
    def held_out(self) -> tuple[np.ndarray, np.ndarray]:
        """Each reading less its prediction from the other sensors, [reading, period]; and its variance, [reading]."""
        error, variance = self.parts[0].held_out
        for part in self.parts[1:]:
            has_own = np.isfinite(part.data.values).any(axis=1)
            only_mean = np.where(np.arange(part.weights.shape[1]) == 0, 0.0, np.nan)
            error = error + np.where(has_own[:, None], part.held_out[0], only_mean)
            variance = variance + has_own * part.held_out[1]
        return error, variance

    def conformal_factor(self, readings: int) -> float:
        """On standard deviations, so that intervals cover their share of the first `readings` when each is held out."""
        error, variance = self.held_out
        rows = slice(readings)
        scores = np.abs(error[rows]) / np.sqrt(variance[rows, None])
        if not (sensors := len(np.unique(self.parts[0].data.sensor[rows]))):
            return 1.0
        factor = np.nanquantile(scores, min(COVERAGE * (1 + 1 / sensors), 1)) / Z_80
        return float(max(factor, 1e-3) ** evidence(self.parts[0].data.sensor[rows]))

    def covariance(self, kernels: LinkKernels, links: np.ndarray) -> np.ndarray:
        """Of some links' logs in one period, where `kernels` are all that the processes have."""
        total = np.sum([kernels.among(links, part.variances, part.precision) for part in self.parts], axis=0)
        return self.conformal_factor(len(kernels.readings)) ** 2 * total

    def standard_deviations(self) -> dict[str, float]:
        """Of the components that all periods share."""
        return {name: variance**0.5 for name, variance in self.parts[0].variances.items()}


@dataclass(frozen=True, eq=False)
class LinkField:
    """What one process says of how far each link is from the traffic model, in logs, if that model were known."""

    mean: np.ndarray  # [link, column]
    variance: np.ndarray  # [link]
    absorbed: np.ndarray  # [link, draw]: what it would take up of some errors of the traffic model

    @classmethod
    def of(
        cls, process: GaussianProcess, kernels: LinkKernels, precision: np.ndarray, errors: np.ndarray | None = None
    ) -> "LinkField":
        """`precision` is that of the readings if the traffic model were known. The sites of `kernels` come first."""
        sites = len(kernels.readings)
        weights = process.weights if errors is None else np.hstack([process.weights, precision @ errors])
        weights = weights[:sites]
        precision = precision[:sites, :sites]
        # The root, unlike the precision itself, can be used in single precision without cancellation.
        root = np.linalg.cholesky(precision).astype(np.float32)
        variance = kernels.prior_variance(process.variances)
        moves = np.empty((len(variance), weights.shape[1]))
        for links, covariance in kernels.covariances(process.variances):
            moves[links] = covariance @ weights
            variance[links] -= ((covariance @ root) ** 2).sum(axis=1)
        mean, absorbed = np.hsplit(moves * kernels.roads.is_road[:, None], [process.weights.shape[1]])
        return cls(mean, np.maximum(variance, 0), absorbed)
