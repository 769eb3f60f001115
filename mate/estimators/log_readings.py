"""Readings on the scale on which errors are normal: log(value + floor)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from mate.study.sensors import Readings, Sites


@dataclass(frozen=True, eq=False)
class LogReadings:
    sites: Sites
    sensor: np.ndarray  # [site]
    mean: np.ndarray  # [site, period]; NaN where missing
    variance: np.ndarray  # of that mean
    floor: np.ndarray  # [link, period]: keeps a few vehicles on an empty road from being a large error

    @classmethod
    def of(cls, readings: Readings, floor: np.ndarray) -> "LogReadings":
        return cls(readings.sites, readings.sensor, readings.mean, readings.variance, floor)

    def __len__(self) -> int:
        return len(self.sensor)

    def only(self, rows: np.ndarray) -> "LogReadings":
        return LogReadings(self.sites.only(rows), self.sensor[rows], self.mean[rows], self.variance[rows], self.floor)

    @cached_property
    def links(self) -> np.ndarray:
        """Of all sites, sorted."""
        return np.unique(self.sites.members.indices).astype(int)

    @cached_property
    def site_floor(self) -> np.ndarray:
        return self.sites.measure(self.floor)

    @property
    def noise(self) -> np.ndarray:
        """[site, period]: the sampling variance of the log."""
        return self.variance / (self.mean + self.site_floor) ** 2

    def residual(self, values: np.ndarray) -> np.ndarray:
        """[site, period]: the log of the reading, less that of these values, [link, period]."""
        return np.log((self.mean + self.site_floor) / self.sites.measure(values + self.floor))

    def shares(self, values: np.ndarray) -> sparse.csr_array:
        """[site, link]: the derivative of a site's log in its links' logs, in the mean period."""
        parts = self.sites.members * (values + self.floor).mean(axis=1)
        return (parts / parts.sum(axis=1)[:, None]).tocsr()
