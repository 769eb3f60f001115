"""The best estimate and its 80% interval, calibrated on errors at sensors that the prediction did not use."""

from dataclasses import dataclass, replace

import numpy as np

from mate.estimators.correction.ensemble import Correction
from mate.estimators.log_readings import LogReadings
from mate.estimators.metrics import COVERAGE, Z_80
from mate.study import Study
from mate.study.sensors import Readings, uncounted_classes

MARGIN = 0.02  # on the coverage, since the sensors that scale an interval also chose the strengths and weights
OPTIMISM = 0.3  # how far the true error lies, in logs, from that around the fit toward that around the prior
SPLIT_VARIANCE = 0.25  # of a link's variance without any count: what a total leaves open about its parts
UNCOUNTED_WIDTH = 0.5  # in logs: added on road classes that no count and no trip table informs
SENSORS_PER_GROUP, MAX_GROUPS = 100, 4


@dataclass(frozen=True, eq=False)
class LogNormalEstimate:
    """About each link's value in each period, in logs."""

    mean: np.ndarray  # [link, period]
    variance: np.ndarray  # [link, 1] or [link, period]
    calibrated: bool

    def shifted(self, change: np.ndarray) -> "LogNormalEstimate":
        return LogNormalEstimate(self.mean + change, self.variance, self.calibrated)

    def with_readings(self, logs: LogReadings) -> "LogNormalEstimate":
        """Each sensor's own readings, weighed against what was expected on its link."""
        mean, variance = self.mean.copy(), np.broadcast_to(self.variance, self.mean.shape).copy()
        gain = np.nan_to_num(variance[logs.links] / (variance[logs.links] + logs.noise))
        mean[logs.links] += gain * np.nan_to_num(logs.value - mean[logs.links])
        variance[logs.links] *= 1 - gain
        return LogNormalEstimate(mean, variance, self.calibrated)

    def columns(self, source: str, logs: LogReadings, centre: np.ndarray | None = None) -> dict[str, np.ndarray]:
        """The estimate and its interval; or an interval as wide around another `centre`."""
        centre = logs.from_log(self.mean) if centre is None else centre
        growth = np.expm1(Z_80 * np.sqrt(self.variance))
        low, high = centre - (centre + logs.floor) * growth / (1 + growth), centre + (centre + logs.floor) * growth
        return {source: centre, f"{source}_low": np.maximum(low, 0), f"{source}_high": high}


def held_out_estimate(
    logs: LogReadings, model: np.ndarray, variance: np.ndarray, correction: Correction, error_ratio: float, tilt: float
) -> LogNormalEstimate:
    """From the model and the correction, neither of which used a link's own sensor.

    Variances fall by the power `tilt` of the value, beyond what the model and the trees say.
    """
    weight, overlap, variance = correction.weight, correction.overlap[:, None], variance[:, None]
    mean = model + correction.change
    if not logs.are_enough:
        return LogNormalEstimate(mean, variance, calibrated=False)
    variance = _calibrated(logs, model, variance)
    if weight:
        spread = correction.tree_variance[:, None] + np.median(correction.tree_variance[logs.links])
        blended = (1 - weight) ** 2 * variance + weight**2 * spread + 1e-12
        blended = _calibrated(logs, mean, blended)
        variance = _calibrated(logs, mean, overlap * blended + (1 - overlap) * variance)
    if tilt:
        variance = _calibrated(logs, mean, variance * (logs.floor / np.exp(mean.mean(axis=1, keepdims=True))) ** tilt)
    # Held-out errors around a fit that saw every sensor are too small, and those around the prior too large.
    optimism = max(error_ratio, 1.0) ** (OPTIMISM * (1 - weight))
    return LogNormalEstimate(mean, optimism**2 * variance, calibrated=True)


def widened(study: Study, known: LogNormalEstimate, unseen: LogNormalEstimate, counts: Readings) -> LogNormalEstimate:
    """On links that are counted only within sums, and on road classes of which nothing at all is known."""
    variance = known.variance + SPLIT_VARIANCE * unseen.variance * counts.sites.only_in_sums[:, None]
    if study.guessed_trips and len(counts):
        unknown = study.links.facility_type.isin(uncounted_classes(study)).to_numpy()
        variance[unknown] = np.maximum(variance[unknown], np.median(unseen.variance[~unknown])) + UNCOUNTED_WIDTH**2
    return replace(known, variance=variance)


def _calibrated(logs: LogReadings, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Quiet and busy roads err differently, so where there are sensors enough each size has its own scale."""
    size = mean.mean(axis=1)
    groups = np.clip(logs.sensor_count // SENSORS_PER_GROUP, 1, MAX_GROUPS)
    group = np.searchsorted(np.quantile(size[logs.links], np.arange(1, groups) / groups), size)
    scales = []
    for number in range(groups):
        members = logs.only(group[logs.links] == number)
        scales.append(_scale(members if members.are_enough else logs, mean, variance))
    return variance * np.array(scales)[group, None]


def _scale(logs: LogReadings, mean: np.ndarray, variance: np.ndarray) -> float:
    """On `variance`, so that intervals cover 80% of the readings once their own sampling noise is added."""
    present = np.isfinite(logs.value)
    needed = ((logs.value - mean[logs.links]) / Z_80)[present] ** 2
    claimed, noise = np.broadcast_to(variance[logs.links], present.shape)[present], logs.noise[present]
    level = min(COVERAGE * (1 + 1 / logs.sensor_count) + MARGIN, 1.0)
    scale, with_noise = (np.quantile((needed - part) / claimed, level) for part in (noise, 0))
    # Noise can hide a small error but cannot prove that there is none.
    return max(scale, with_noise / 20, 1e-12)
