"""Readings on the scale on which errors are judged: log(value + floor)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from mate.model.state import ModelState
from mate.study.matrices import membership
from mate.study.sensors import Readings, Sites

FLOOR_SHARE = {"flow": 0.1, "travel_time": 0.001}  # of the typical reading
JUDGING_FLOORS = 4  # so that estimates are compared mostly on the busy roads, which carry the traffic
CLEAR_GAIN = 1.5  # standard errors
LEAST_PART = 0.1  # of the floor: the least flow by which a sum is shared, since two empty links say nothing
MIN_SENSORS = 10  # with fewer, their held-out errors can neither weigh a correction nor scale an interval


@dataclass(frozen=True, eq=False)
class LogReadings:
    sites: Sites
    sensor: np.ndarray
    floor: float  # keeps a zero finite, and a few vehicles on an empty road from being a large error
    value: np.ndarray  # [site, period]; NaN where missing
    noise: np.ndarray  # its sampling variance

    @classmethod
    def of(cls, source: str, readings: Readings, modelled: np.ndarray) -> "LogReadings":
        per_link = readings.mean / readings.sites.sizes[:, None]
        typical = per_link[per_link > 0] if (per_link > 0).any() else modelled[modelled > 0]
        # Where most sensors stand on empty roads, the median says nothing of the traffic that matters.
        floor = FLOOR_SHARE[source] * (float(max(np.median(typical), typical.mean() / 2)) if len(typical) else 1.0)
        shifted = readings.mean + floor
        return cls(readings.sites, readings.sensor, floor, np.log(shifted), readings.variance / shifted**2)

    def only(self, rows: np.ndarray) -> "LogReadings":
        return LogReadings(self.sites.only(rows), self.sensor[rows], self.floor, self.value[rows], self.noise[rows])

    @cached_property
    def links(self) -> np.ndarray:
        """[site]: its link. Where sites may be sums, that is only the first."""
        return self.sites.first_links

    def by_link(self, flows: np.ndarray, power: float = 1.0) -> "LogReadings":
        """Each sum shared among its links and periods by a power of these flows. A link's own count outweighs that."""
        if not self.sites.are_sums.any():
            return self
        site, link = self.sites.members.tocoo().coords
        has_own = self.sites.members.T @ ~self.sites.are_sums
        is_known = self.sites.members.T @ (self.sites.members @ has_own) > 0  # then the flows' shares rest on a count
        weight = np.maximum(flows, LEAST_PART * self.floor) ** np.where(is_known, 1.0, power)[:, None]
        share, total = weight[link] / self.sites.measure(weight)[site], self.from_log(self.value)[site]
        value = self.to_log(share * total)
        noise = self.noise[site] * (share * (total + self.floor) / (share * total + self.floor)) ** 2
        links, first, row = np.unique(link, return_index=True, return_inverse=True)
        say = np.isfinite(value) * np.where(self.sites.are_sums[site, None], 1e-6, 1.0)
        merged = membership(row, len(links)).T
        with np.errstate(invalid="ignore"):
            value, noise = (merged @ (say * np.nan_to_num(part)) / (merged @ say) for part in (value, noise))
        return LogReadings(Sites.on(links, len(flows)), self.sensor[site[first]], self.floor, value, noise)

    def to_log(self, values: np.ndarray) -> np.ndarray:
        return np.log(values + self.floor)

    def from_log(self, logs: np.ndarray) -> np.ndarray:
        return np.maximum(np.exp(logs) - self.floor, 0)

    def residual(self, values: np.ndarray) -> np.ndarray:
        return self.value - self.to_log(self.sites.measure(values))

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
        return np.nanmean(self.noise, axis=1) / np.where(self.sites.daily, 1, np.isfinite(self.value).sum(axis=1))


def is_clear(gain: np.ndarray) -> bool:
    """Whether a fall in the sensors' errors is more than luck."""
    return bool(gain.mean() > CLEAR_GAIN * gain.std() / np.sqrt(len(gain)))


def logs_by_source(seen: dict[str, Readings], state: ModelState) -> dict[str, LogReadings]:
    modelled = {"flow": state.flow, "travel_time": state.travel_times()}
    return {source: LogReadings.of(source, seen[source], values) for source, values in modelled.items()}


def split_by_period(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean over periods, [item, 1], and each period's difference from it (0 where missing)."""
    mean = np.nanmean(values, axis=1, keepdims=True)
    return mean, np.nan_to_num(values - mean)
