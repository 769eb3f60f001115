"""Readings on the scale on which errors are judged: log(value + floor)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from mate.study.sensors import Readings

FLOOR_SHARE = {"flow": 0.1, "travel_time": 0.001}  # of the typical reading
JUDGING_FLOORS = 4  # so that estimates are compared mostly on the busy roads, which carry the traffic
CLEAR_GAIN = 1.5  # standard errors
MIN_SENSORS = 10  # with fewer, their held-out errors can neither weigh a correction nor scale an interval


@dataclass(frozen=True, eq=False)
class LogReadings:
    links: np.ndarray
    sensor: np.ndarray
    floor: float  # keeps a zero finite, and a few vehicles on an empty road from being a large error
    value: np.ndarray  # [observed link, period]; NaN where missing
    noise: np.ndarray  # its sampling variance

    @classmethod
    def of(cls, source: str, readings: Readings, modelled: np.ndarray) -> "LogReadings":
        typical = readings.mean[readings.mean > 0] if (readings.mean > 0).any() else modelled[modelled > 0]
        # Where most sensors stand on empty roads, the median says nothing of the traffic that matters.
        floor = FLOOR_SHARE[source] * (float(max(np.median(typical), typical.mean() / 2)) if len(typical) else 1.0)
        shifted = readings.mean + floor
        return cls(readings.links, readings.sensor, floor, np.log(shifted), readings.variance / shifted**2)

    def only(self, rows: np.ndarray) -> "LogReadings":
        return LogReadings(self.links[rows], self.sensor[rows], self.floor, self.value[rows], self.noise[rows])

    def to_log(self, values: np.ndarray) -> np.ndarray:
        return np.log(values + self.floor)

    def from_log(self, logs: np.ndarray) -> np.ndarray:
        return np.maximum(np.exp(logs) - self.floor, 0)

    def residual(self, values: np.ndarray) -> np.ndarray:
        return self.value - self.to_log(values[self.links])

    def sensor_errors(self, values: np.ndarray) -> np.ndarray:
        """[..., sensor]: the mean absolute error, in logs, of these values, [..., observed link, period]."""
        floor = JUDGING_FLOORS * self.floor
        errors = np.nanmean(np.abs(np.log((values + floor) / (self.from_log(self.value) + floor))), axis=-1)
        return errors @ self._sensor_means

    @cached_property
    def _sensor_means(self) -> sparse.csr_array:
        _, sensor, links = np.unique(self.sensor, return_inverse=True, return_counts=True)
        return sparse.csr_array((1 / links[sensor], (np.arange(len(sensor)), sensor)))

    @property
    def sensor_count(self) -> int:
        return len(np.unique(self.sensor))

    @property
    def are_enough(self) -> bool:
        return self.sensor_count >= MIN_SENSORS

    @property
    def mean_noise(self) -> np.ndarray:
        """The sampling variance of each link's mean over periods."""
        return np.nanmean(self.noise, axis=1) / np.isfinite(self.value).sum(axis=1)


def is_clear(gain: np.ndarray) -> bool:
    """Whether a fall in the sensors' errors is more than luck."""
    return bool(gain.mean() > CLEAR_GAIN * gain.std() / np.sqrt(len(gain)))


def split_by_period(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean over periods, [item, 1], and each period's difference from it (0 where missing)."""
    mean = np.nanmean(values, axis=1, keepdims=True)
    return mean, np.nan_to_num(values - mean)
