"""The default estimator: what it prepares, what it makes of the observations, and where its fit starts."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from threadpoolctl import threadpool_limits

from mate.estimators.bayes.prior import Prior, demand_factors
from mate.estimators.bayes.start import best_predicting, softened
from mate.estimators.correction.neighbours import Neighbours
from mate.estimators.day_share import day_share
from mate.estimators.default_steps import Evidence, estimate_default
from mate.estimators.fitting import Estimator
from mate.estimators.log_readings import LogReadings, logs_by_source
from mate.estimators.progress import Progress
from mate.estimators.result import Result
from mate.estimators.street_trips import StreetTrips
from mate.routes.find import rival_routes
from mate.spec import Spec
from mate.study import Study
from mate.study.sensors import Readings, readings


class DefaultEstimator(Estimator):
    @classmethod
    def prepare(cls, study: Study, spec: Spec) -> Self:
        prepared = super().prepare(study, spec)
        with threadpool_limits(1):  # now, and not once in each worker
            _ = prepared.prior, prepared.rival_priors, prepared.neighbours, prepared.streets
        object.__setattr__(prepared, "routes", prepared.prior.state.routes)  # frees the bushes of free flow
        return prepared

    def fit(self, study: Study, spec: Spec, progress: Progress | None = None) -> Result:
        return TrainingSet(self, study).fit(spec, progress)

    @cached_property
    def prior(self) -> Prior:
        return Prior.of(self.study, self.routes, self.spec)

    @cached_property
    def rival_priors(self) -> list[Prior]:
        return [Prior.of(self.study, routes, self.spec) for routes in rival_routes(self.study, self.routes, self.spec)]

    @cached_property
    def neighbours(self) -> Neighbours:
        return Neighbours.of(self.study)

    @cached_property
    def streets(self) -> StreetTrips | None:
        return StreetTrips.of(self.prior.state)


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """A study's observations on their prepared network: where a fit and the plain assignment both start."""

    prepared: DefaultEstimator
    study: Study

    @cached_property
    def day_share(self) -> float:
        has_daily = (self.study.totals.period == "").any()
        return day_share(self.study, self.prepared.prior.state.flow) if has_daily else 1.0

    @cached_property
    def readings(self) -> dict[str, Readings]:
        return readings(self.study, self.day_share)

    @cached_property
    def street_trips(self) -> np.ndarray | None:
        """[street, period]"""
        if (streets := self.prepared.streets) is None:
            return None
        counts, assigned = self.readings["flow"], self.prepared.prior.state.flow
        level = demand_factors(assigned, LogReadings.of("flow", counts, assigned))
        return streets.at_best_rate(assigned * level, level, counts)

    @cached_property
    def logs(self) -> dict[str, LogReadings]:
        """What the trips between zones have to explain."""
        seen = dict(self.readings)
        if self.prepared.streets and self.street_trips is not None:
            seen["flow"] = seen["flow"].less(self.prepared.streets.flow(self.street_trips))
        return logs_by_source(seen, self.prepared.prior.state)

    @cached_property
    def prior(self) -> Prior:
        with threadpool_limits(1):
            return self.prepared.prior.rescaled(self.logs["flow"])

    def fit(self, spec: Spec, progress: Progress | None = None) -> Result:
        with threadpool_limits(1):
            rivals = [prior.rescaled(self.logs["flow"]) for prior in self.prepared.rival_priors]
            start = softened(best_predicting([self.prior, *rivals], self.logs, spec), self.logs["flow"])
            counts = self.readings["flow"]
            evidence = Evidence(counts, self.logs, self.prepared.streets, self.street_trips, self.day_share)
            neighbours = self.prepared.neighbours
            return estimate_default(self.study, evidence, start, neighbours, spec, progress or Progress())
