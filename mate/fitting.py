"""From a study and a spec to a fit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from threadpoolctl import threadpool_limits

from mate.errors import MateError, warn
from mate.estimator.default import estimate_default
from mate.estimator.neighbours import Neighbours
from mate.model.adam import Trainer, case_outputs
from mate.model.equilibrium import relative_gap
from mate.model.parameters import Parameter, initial_parameters
from mate.model.prior import Prior
from mate.model.state import State
from mate.result import Fit, estimates_table, gap_series
from mate.routes.find import find_routes
from mate.routes.incidence import Routes
from mate.samples import Readings, readings
from mate.spec import Spec
from mate.study import SOURCES, Study


@dataclass(frozen=True, eq=False)
class Groundwork:
    """All that is worked out without a flow or a travel time, and that folds can therefore share."""

    blind: Study
    spec: Spec
    routes: Routes

    @classmethod
    def of(cls, study: Study, spec: Spec) -> "Groundwork":
        if not isinstance(study, Study):
            raise MateError(f"Expected a Study, not {study!r}. Make one with mate.read_study.")
        blind = study.hiding(dict.fromkeys(SOURCES, np.arange(len(study.links))))
        with threadpool_limits(1):
            groundwork = cls(blind, spec, find_routes(blind, spec))
            if spec.method == "posterior":  # now, and not once in each worker; the paper's model may need neither
                _ = groundwork.prior, groundwork.neighbours
        return groundwork

    @cached_property
    def prior(self) -> Prior:
        return Prior.of(self.blind, self.routes, self.spec)

    @cached_property
    def neighbours(self) -> Neighbours:
        return Neighbours.of(self.blind)


@dataclass(frozen=True, eq=False)
class Training:
    """A study's observations on their groundwork: where a fit and the baselines both start."""

    groundwork: Groundwork
    study: Study

    @cached_property
    def readings(self) -> dict[str, Readings]:
        return readings(self.study)

    @cached_property
    def prior(self) -> Prior:
        with threadpool_limits(1):
            return self.groundwork.prior.rescaled(self.readings["flow"])

    def fit(self, spec: Spec, progress: bool = False) -> Fit:
        study, routes = self.study, self.groundwork.routes
        # One thread keeps sums in one order, so that results do not depend on the number of cores.
        with threadpool_limits(1):
            if spec.method == "adam":
                return train(study, routes, spec, initial_parameters(study, routes, spec), progress)
            found = estimate_default(study, self.readings, self.prior, self.groundwork.neighbours, spec)
        gap = gap_series(study, relative_gap(found.columns["model_flow"], found.state.values["flow"]))
        estimates = estimates_table(study, found.columns)
        return Fit(found.state, spec, estimates, gap, found.history, found.audit, found.strengths, notes=found.notes)


def fit(study: Study, spec: Spec | None = None, *, progress: bool = True) -> Fit:
    """Estimate flow and travel time on every link of a study.

    Parameters
    ----------
    spec
        The model: by default `Spec()`, or `Spec.paper()` for the paper's.
    progress
        Whether to show the progress of the paper's epochs.
    """
    spec = spec or Spec()
    result = Training(Groundwork.of(study, spec), study).fit(spec, progress)
    for note in result.notes:
        warn(note)
    return result


def train(study: Study, routes: Routes, spec: Spec, parameters: dict[str, Parameter], progress: bool = False) -> Fit:
    """Train the paper's model from these parameters. A period's estimate is the mean over its samples."""
    trainer = Trainer(study, routes, spec, parameters)
    history = trainer.train(progress)
    samples, values = trainer.samples, trainer.values
    outputs = case_outputs(trainer.network, values, samples)
    gap = samples.period_means(relative_gap(outputs["flow"], values["flow"][:, samples.case_period]))
    columns = {
        prefix + source: samples.period_means(outputs[source]) for prefix in ("", "model_") for source in SOURCES
    }
    return Fit(State(study, routes, values), spec, estimates_table(study, columns), gap_series(study, gap), history)
