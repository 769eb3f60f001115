"""From a study and a spec to a result."""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
from threadpoolctl import threadpool_limits

from mate.estimators.bayes.prior import Prior
from mate.estimators.bayes.start import best_predicting, softened
from mate.estimators.correction.neighbours import Neighbours
from mate.estimators.default import estimate_default
from mate.estimators.log_readings import LogReadings
from mate.estimators.progress import Progress
from mate.estimators.result import Result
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
                _ = prepared.prior, prepared.rival_priors, prepared.neighbours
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


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """A study's observations on their prepared network: where a fit and the baselines both start."""

    prepared: PreparedNetwork
    study: Study

    @cached_property
    def readings(self) -> dict[str, Readings]:
        return readings(self.study)

    @cached_property
    def logs(self) -> dict[str, LogReadings]:
        state = self.prepared.prior.state
        modelled = {"flow": state.values["flow"], "travel_time": state.travel_times()}
        return {source: LogReadings.of(source, self.readings[source], modelled[source]) for source in SOURCES}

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
                neighbours = self.prepared.neighbours
                return estimate_default(study, self.readings["flow"], self.logs, start, neighbours, spec, progress)
            from mate.estimators.adam import train  # loads TensorFlow

            routes = cast(Routes, routes)  # the paper's model never gets bushes
            return train(study, routes, spec, initial_parameters(study, routes, spec), progress)
