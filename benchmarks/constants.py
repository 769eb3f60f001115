"""How far the estimates and their errors move when each constant of the default estimator is halved and doubled."""

from dataclasses import asdict, replace

import numpy as np
from common import public_study, report
from joblib import delayed

import mate
from mate.estimators.constants import Constants
from mate.estimators.default import DefaultEstimator
from mate.estimators.training_data import PreparedNetwork
from mate.model.equilibrium import relative_gap
from mate.study import SOURCES
from mate.study.sensors import readings
from mate.validation.folds import sensor_folds
from mate.validation.workers import run_all

STUDIES = ("cleveland", "vestfold", "anaheim", "england")
OF_THE_NETWORK = ("logit_scale", "queue_minutes", "longest_delay", "betweenness_minutes")


class Trial:
    """A study with a third of its sensors hidden."""

    def __init__(self, study: mate.Study) -> None:
        self.fold = sensor_folds(study, 3, 0)[0]
        self.truth = readings(study)
        self.training = study.hiding(self.fold)
        self.prepared = DefaultEstimator.prepare(study, mate.Spec())
        self.usual = self.estimates({})

    def estimates(self, changes: dict[str, float]) -> dict[str, np.ndarray]:
        constants = Constants(**changes)
        network = replace(self.prepared.network, constants=constants)
        if changes.keys() & OF_THE_NETWORK:
            network = PreparedNetwork.of(self.prepared.study, self.prepared.routes, mate.Spec(), constants)
        estimator = replace(self.prepared, constants=constants)
        vars(estimator)["network"] = network
        fit = estimator.fit(self.training, mate.Spec())
        return {source: fit.matrix(source) for source in SOURCES}

    def error(self, estimates: dict[str, np.ndarray]) -> float:
        """The WAPE of the hidden counts."""
        counts = self.truth["flow"]
        hidden = np.isin(counts.links, self.fold["flow"])
        errors = np.abs(counts.sites.measure(estimates["flow"]) - counts.mean)
        return 100 * np.nansum(errors[hidden]) / np.nansum(counts.mean[hidden])

    def moves(self, changes: dict[str, float]) -> list[float]:
        """Of the flows and the times, in percent; and of the error, in points."""
        estimates = self.estimates(changes)
        moved = [100 * relative_gap(self.usual[source].ravel(), estimates[source].ravel()) for source in SOURCES]
        return [*moved, self.error(estimates) - self.error(self.usual)]


def sensitivity(trials: list[Trial], name: str, value: float) -> dict[str, float]:
    halved, doubled = (np.array([trial.moves({name: factor * value}) for trial in trials]) for factor in (0.5, 2))
    flow, time, _ = np.maximum(halved, doubled).max(axis=0)
    errors = {"WAPE if halved": halved[:, 2].mean(), "WAPE if doubled": doubled[:, 2].mean()}
    return {"value": value, "% of flow moved": flow, "% of time moved": time, **errors}


if __name__ == "__main__":
    folders = filter(None, map(public_study, STUDIES))
    if trials := [Trial(mate.read_study(folder, drop_unreachable=True)) for folder in folders]:
        usual = asdict(Constants())
        rows = run_all([delayed(sensitivity)(trials, name, value) for name, value in usual.items()], -1)
        report("constants", dict(zip(usual, rows, strict=True)))
