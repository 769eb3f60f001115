"""From a study and a spec to a result."""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
from threadpoolctl import threadpool_limits

from mate.estimators.bayes.prior import Prior, demand_factors
from mate.estimators.bayes.start import best_predicting, softened
from mate.estimators.correction.neighbours import Neighbours
from mate.estimators.day_share import day_share
from mate.estimators.default import Evidence, estimate_default
from mate.estimators.log_readings import LogReadings
from mate.estimators.progress import Progress
from mate.estimators.result import Result
from mate.estimators.street_trips import StreetTrips
from mate.model.parameters import initial_parameters
from mate.routes.find import choose_routes, rival_routes
from mate.routes.incidence import Routes
from mate.routes.loading import RouteSet
from mate.spec import Spec
from mate.study import SOURCES, Study
from mate.study.sensors import Readings, readings


@dataclass(frozen=True, eq=False)
class PreparedNetwork:
    """All that is worked out without a flow or a travel time, and that folds can therefore share."""

    study: Study  # with every flow and travel time hidden
    spec: Spec
    routes: RouteSet

    @classmethod
    def of(cls, study: Study, spec: Spec) -> "PreparedNetwork":
        hidden = study.hiding(dict.fromkeys(SOURCES, np.arange(len(study.links))))
        with threadpool_limits(1):
            prepared = cls(hidden, spec, choose_routes(hidden, spec))
            if spec.method == "posterior":  # now, and not once in each worker; the paper's model may need neither
                _ = prepared.prior, prepared.rival_priors, prepared.neighbours, prepared.streets
                object.__setattr__(prepared, "routes", prepared.prior.state.routes)  # frees the bushes of free flow
        return prepared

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
    """A study's observations on their prepared network: where a fit and the baselines both start."""

    prepared: PreparedNetwork
    study: Study

    @cached_property
    def day_share(self) -> float:
        has_daily = (self.study.totals.period == "").any()
        return day_share(self.study, self.prepared.prior.state.values["flow"]) if has_daily else 1.0

    @cached_property
    def readings(self) -> dict[str, Readings]:
        return readings(self.study, self.day_share)

    @cached_property
    def street_trips(self) -> np.ndarray | None:
        """[street, period]"""
        if (streets := self.prepared.streets) is None:
            return None
        counts, assigned = self.readings["flow"], self.prepared.prior.state.values["flow"]
        level = demand_factors(assigned, LogReadings.of("flow", counts, assigned))
        return streets.at_best_rate(assigned * level, level, counts)

    @cached_property
    def logs(self) -> dict[str, LogReadings]:
        """What the trips between zones have to explain."""
        state, seen = self.prepared.prior.state, dict(self.readings)
        modelled = {"flow": state.values["flow"], "travel_time": state.travel_times()}
        if self.prepared.streets and self.street_trips is not None:
            seen["flow"] = seen["flow"].less(self.prepared.streets.flow(self.street_trips))
        return {source: LogReadings.of(source, seen[source], modelled[source]) for source in SOURCES}

    @cached_property
    def prior(self) -> Prior:
        with threadpool_limits(1):
            return self.prepared.prior.rescaled(self.logs["flow"])

    def fit(self, spec: Spec, progress: Progress | None = None) -> Result:
        progress = progress or Progress()
        study, routes = self.study, self.prepared.routes
        # One thread keeps sums in one order, so that results do not depend on the number of cores.
        with threadpool_limits(1):
            if spec.method == "posterior":
                rivals = [prior.rescaled(self.logs["flow"]) for prior in self.prepared.rival_priors]
                start = softened(best_predicting([self.prior, *rivals], self.logs, spec), self.logs["flow"])
                counts, streets = self.readings["flow"], self.prepared.streets
                evidence = Evidence(counts, self.logs, streets, self.street_trips, self.day_share)
                return estimate_default(study, evidence, start, self.prepared.neighbours, spec, progress)
            from mate.estimators.adam import train  # loads TensorFlow

            routes = cast(Routes, routes)  # the paper's model never gets bushes
            return train(study, routes, spec, initial_parameters(study, routes, spec), progress)
