"""What a fit starts from: a network prepared without any observation, and a study's readings on it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mate.estimators.class_shares import ClassShares
from mate.estimators.constants import Constants
from mate.estimators.gaussian_process import evidence
from mate.estimators.link_kernels import LinkKernels
from mate.estimators.log_readings import LogReadings
from mate.estimators.prior import Prior, period_peaking, reference_state
from mate.estimators.processes import MAX_SITES
from mate.estimators.road_features import RoadFeatures
from mate.estimators.street_trips import StreetTrips
from mate.model.state import ModelState
from mate.routes.demand import trip_split
from mate.routes.loading import RouteSet
from mate.spec import Spec
from mate.study import Study
from mate.study.sensors import Readings, day_share, readings

WORKING_GAP = 3e-3  # of an equilibrium that the fit will move on from
MAX_CONGESTED_TIMES = 400
TIME_FLOOR = 0.001  # of the mean link's time


@dataclass(frozen=True, eq=False)
class PreparedNetwork:
    """All that needs no flow and no travel time, and that folds can therefore share."""

    constants: Constants
    prior: Prior
    roads: RoadFeatures
    streets: StreetTrips | None

    @classmethod
    def of(cls, study: Study, routes: RouteSet, spec: Spec, constants: Constants) -> "PreparedNetwork":
        state = reference_state(study, routes, spec, constants).assigned(WORKING_GAP)
        if streets := StreetTrips.of(state):
            street_flow = np.outer(streets.flow(streets.loading), trip_split(study))
            state = replace(state, street_flow=street_flow)
        return cls(constants, Prior(state, spec), RoadFeatures.of(study, constants), streets)


@dataclass(frozen=True, eq=False)
class TrainingData:
    network: PreparedNetwork
    study: Study
    spec: Spec
    fitted: ModelState | None = None  # stands in for the assignment, where only a posterior's spread is wanted

    @cached_property
    def day_share(self) -> float:
        return day_share(self.study, self.network.prior.reference.total_flow)

    @cached_property
    def readings(self) -> dict[str, Readings]:
        return readings(self.study, self.day_share)

    @cached_property
    def level(self) -> np.ndarray:
        """[period]: the factor by which the reference flows would add up to the counts."""
        reference = self.network.prior.reference
        # The reference has not seen the hourly counts, by which trips that name no period are now split.
        is_split = not (self.study.demand.period.any() or self.study.generation.period.any())
        profile = trip_split(self.study) / trip_split(reference.study) if is_split else 1.0
        flows = reference.total_flow * profile
        counts = self.readings["flow"]
        at_sites = counts.sites.measure(flows)
        # A count on a link that is all but empty says nothing of the level of demand, and a few quiet links say little.
        informative = np.isfinite(counts.mean) & (at_sites > 0.01 * flows.mean(axis=0))
        modelled = at_sites.sum(axis=0, where=informative)
        counted = counts.mean.sum(axis=0, where=informative)
        overall = counted.sum() / modelled.sum() if counted.any() else 1.0
        factors = np.divide(counted, modelled, out=np.full_like(modelled, overall), where=counted > 0)
        return profile * factors ** min(modelled.sum() / (0.5 * flows.mean(axis=0).sum()), 1.0)

    @property
    def street_level(self) -> np.ndarray:
        """[period]: likewise, on the streets' own trips."""
        return self.level * trip_split(self.network.prior.reference.study)

    @cached_property
    def class_shares(self) -> ClassShares | None:
        network = self.network
        return ClassShares.of(self.study, network.prior, network.roads, self.spec, network.constants)

    @cached_property
    def assignment(self) -> ModelState:
        """The equilibrium of the study's trips at that level."""
        if self.fitted:
            return self.fitted
        reference = self.network.prior.reference
        scaled = replace(reference, trips=reference.trips * self.level, street_flow=reference.street_flow * self.level)
        car_units = self.class_shares.car_units if self.class_shares else None
        scaled = replace(scaled, peaking=period_peaking(self.study), car_units=car_units)
        return scaled.assigned(WORKING_GAP, reference.flow * self.level)

    @cached_property
    def counts(self) -> LogReadings:
        """A link's floor follows the geometric mean of the usual count and the usual flow of its class."""
        counts = self.readings["flow"]
        flows = self.assignment.total_flow + 1e-9
        profile = flows.sum(axis=0) / flows.sum(axis=0).mean()
        per_link = counts.mean / counts.sites.sizes[:, None] / np.where(counts.sites.daily[:, None], 1, profile)
        typical = np.nanmean(per_link) if (per_link > 0).any() else flows.mean()
        of_class = self.network.roads.class_means(flows.mean(axis=1)) + 0.02 * typical
        floor = self.network.constants.floor_share * np.sqrt(typical * of_class)
        return LogReadings.of(counts, np.outer(floor, profile))

    @cached_property
    def times(self) -> LogReadings:
        floor = TIME_FLOOR * (self.study.links.free_flow_time.mean() or 1.0)
        return LogReadings.of(self.readings["travel_time"], np.full(self.assignment.flow.shape, floor))

    def modelled(self, source: LogReadings) -> np.ndarray:
        """[site]: whether it is among those that a Gaussian process takes."""
        return self.network.roads.sample(source.sites.first_links, MAX_SITES)

    @cached_property
    def modelled_counts(self) -> LogReadings:
        return self.counts.only(self.modelled(self.counts))

    @cached_property
    def congested_times(self) -> LogReadings:
        """Those that say most of flows."""
        state = self.assignment
        delay = (state.travel_times() / (state.free_flow + self.times.floor)).mean(axis=1)
        links = self.times.sites.first_links
        order = np.lexsort((self.network.roads.keys[links], -delay[links].round(6)))
        return self.times.only(np.sort(order[:MAX_CONGESTED_TIMES]))

    @cached_property
    def link_kernels(self) -> LinkKernels:
        """Of flows. They may move from the assignment toward what such roads usually carry, and toward betweenness."""
        roads = self.network.roads
        flows = self.assignment.total_flow
        flow = flows.mean(axis=1)
        floor = self.counts.floor.mean(axis=1)
        central = roads.betweenness * flow[roads.is_road].sum() / (roads.betweenness.sum() or 1.0)
        assigned = np.log1p(flow / floor)
        estimates = np.column_stack([roads.usual(assigned), np.log1p(central / floor)])
        guides = (estimates - assigned[:, None]) * roads.is_road[:, None]
        traits = np.column_stack([np.log(flow + floor), np.log(central + floor)])
        scale = (flow + floor) * np.exp(guides[:, 0] / 2)
        # Like Poisson's, a flow's own relative variance is inverse to its size.
        roughness = np.sqrt(np.average(scale, weights=flow * roads.is_road + 1e-9) / scale)
        return LinkKernels(roads, self.modelled_counts, flows, guides, traits, roughness, self.spec.correction)

    @cached_property
    def misfit_kernels(self) -> dict[str, np.ndarray]:
        """Of the modelled counts and then the congested times, by all that the traffic model does not explain."""
        times = self.congested_times
        kernels = {name: np.pad(kernel, (0, len(times))) for name, kernel in self.link_kernels.at_sites.items()}
        if not len(times):
            return kernels
        state = self.assignment
        elasticity = (state.time_slopes() * state.flow / (state.travel_times() + times.floor)).mean(axis=1)
        # A link's own free-flow time and capacity may be wrong, and then its time says little of its flow.
        of_times = {"free_flow own": np.ones(len(times)), "capacity": elasticity[times.sites.first_links] ** 2}
        for name, variance in of_times.items():
            kernels[name] = np.diag(np.pad(variance, (len(self.modelled_counts), 0)).astype(np.float32))
        return kernels

    def expected(self, state: ModelState) -> np.ndarray:
        """[link, period]: the prior mean of the flows, if the traffic model is this one."""
        discount = self.network.constants.usual_discount * evidence(self.counts.sensor) * self.spec.correction
        floor = self.counts.floor
        return (state.total_flow + floor) * np.exp(discount * self.link_kernels.guides[:, :1]) - floor
