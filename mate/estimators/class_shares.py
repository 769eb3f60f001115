"""Each vehicle class's share of each link's flow: a Gaussian process of its log ratio to the commonest class."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from mate.estimators.constants import Constants
from mate.estimators.link_kernels import LinkKernels
from mate.estimators.log_readings import LogReadings
from mate.estimators.prior import Prior
from mate.estimators.processes import MAX_SITES, LinkField, PeriodProcesses
from mate.estimators.road_features import RoadFeatures, standardised
from mate.spec import Spec
from mate.study import GOODS, LIGHT, Study
from mate.study.sensors import Sites, class_sites
from mate.study.tables import in_each_period

CAR_UNITS = 2.0  # of a bus or a goods vehicle on level ground, as in the Highway Capacity Manual
GOODS_LEFT = {"limited": 0.2, "closed": 1e-4}  # of their usual share, on a road for access only and on a banned one
FLOOR = 0.1  # of a class's overall ratio, added before the logarithm


@dataclass(frozen=True, eq=False)
class ClassRatio:
    """Of one class to the commonest."""

    kernels: LinkKernels
    processes: PeriodProcesses

    @cached_property
    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The ratio, [link, period]; and the variance of its log, [link, 1]."""
        floor = self.kernels.readings.floor
        fields = [LinkField.of(part, self.kernels, part.precision) for part in self.processes.parts]
        logs = sum(field.mean for field in fields)
        # An odd share may be its road's own, as at a depot. So it holds there, though it tells of no other.
        for part in self.processes.parts:
            logs = logs + self.kernels.readings.sites.onto_links(part.doubt[:, None] * part.weights)
        lifted = (self.kernels.modelled + floor) * np.exp(logs)
        variance = np.sum([field.variance for field in fields], axis=0)
        variance *= self.processes.conformal_factor(len(self.kernels.readings)) ** 2
        ratio = np.maximum(lifted - floor, floor / 10)
        return ratio, variance[:, None] * np.minimum(lifted / ratio, 2) ** 2

    def covariance(self, links: np.ndarray) -> np.ndarray:
        return self.processes.covariance(self.kernels, links)


@dataclass(frozen=True, eq=False)
class ClassShares:
    kinds: dict[str, str]  # by class
    ratios: dict[str, ClassRatio]  # of all classes but the commonest

    @classmethod
    def of(
        cls, study: Study, prior: Prior, roads: RoadFeatures, spec: Spec, constants: Constants
    ) -> "ClassShares | None":
        """None unless some site is counted by class."""
        if not len(study.class_counts):
            return None
        sites, sensor, counts = class_sites(study)
        is_read = roads.sample(sites.first_links, MAX_SITES)
        goods_left = study.links.get("goods_access", pd.Series("", study.links.index)).map(GOODS_LEFT).fillna(1.0)
        common = max(counts, key=lambda name: np.nansum(counts[name]))
        guides, traits = _road_traits(prior, roads)
        ratios = {}
        for name, kind in study.vehicle_classes.items():
            if name == common:
                continue
            is_seen = sites.members.T @ np.nansum(counts[name], axis=1) > 0  # then no ban is kept to
            left = np.maximum(goods_left, is_seen * GOODS_LEFT["limited"]) if kind == GOODS else np.ones(len(is_seen))
            left = in_each_period(study, np.asarray(left))
            readings, usual = _readings(sites, sensor, counts[name], counts[common], left)
            readings = readings.only(is_read)
            kernels = LinkKernels(roads, readings, usual, guides, traits, np.ones(len(left)), spec.correction)
            residual = readings.residual(usual)
            processes = PeriodProcesses.fit([readings], residual, kernels.at_sites, spec, constants.of_class_shares())
            ratios[name] = ClassRatio(kernels, processes)
        return cls(dict(study.vehicle_classes), ratios)

    @cached_property
    def shares(self) -> dict[str, np.ndarray]:
        """By class, [link, period]."""
        ratios = {name: ratio.moments[0] for name, ratio in self.ratios.items()}
        total = 1 + np.sum([*ratios.values()], axis=0)
        return {name: ratios.get(name, 1.0) / total for name in self.kinds}

    def variances(self, name: str) -> np.ndarray:
        """[ratio, link, period]: what each ratio's error adds to the variance of the log of a class's share."""
        slopes = {other: (other == name) - self.shares[other] for other in self.ratios}
        return np.array([slopes[other] ** 2 * ratio.moments[1] for other, ratio in self.ratios.items()])

    @property
    def car_units(self) -> np.ndarray:
        """[link, period]: the capacity that the mean vehicle takes."""
        units = [share * (1.0 if self.kinds[name] == LIGHT else CAR_UNITS) for name, share in self.shares.items()]
        return np.sum(units, axis=0)


def _readings(
    sites: Sites, sensor: np.ndarray, counted: np.ndarray, common: np.ndarray, left: np.ndarray
) -> tuple[LogReadings, np.ndarray]:
    """And each link's ratio before they are read. A sum of links reads their mean ratio, once for each link."""
    overall = (np.nansum(counted) + 0.5) / np.nansum(common)
    usual = overall * left
    ratio = (counted + overall) / (common + 1) * sites.sizes[:, None]
    variance = (ratio + overall * sites.sizes[:, None]) * sites.sizes[:, None] / (common + 1)  # as of Poisson's counts
    return LogReadings(sites, sensor, ratio, variance, FLOOR * usual), usual


def _road_traits(prior: Prior, roads: RoadFeatures) -> tuple[np.ndarray, np.ndarray]:
    """Goods vehicles keep to busy roads and long trips, so links are known by their flow and their trips' length."""
    state = prior.reference
    loading = state.mean_loading()
    flow = state.total_flow.mean(axis=1)
    floor = 0.01 * flow.mean() + 1e-9
    trip_minutes = loading.growth(state.free_flow[:, 0]) / (flow + floor)
    traits = np.column_stack([np.log(flow + floor), np.log1p(trip_minutes / prior.trip_time)])
    return standardised(traits, roads.is_road) / 6, traits
