"""Sets of models, fitted or cross-validated side by side."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from joblib import delayed

from mate.estimators.choice import prepare_estimator
from mate.estimators.fitting import Estimator
from mate.estimators.result import Result
from mate.spec import Spec
from mate.study import SOURCES, Study
from mate.validation.cross import BASELINES, MEAN, run_fold
from mate.validation.folds import Fold, sensor_folds
from mate.validation.tables import MODEL
from mate.validation.workers import run_all

if TYPE_CHECKING:
    from mate.api import Fit

HELD_OUT, TRAINING = "held-out links", "training links"
START, END = "Start of training", "End of training"
SLICES = 20  # sensors are thinned in steps of one in this many


@dataclass(frozen=True)
class Run:
    study: Study
    spec: Spec
    baselines: bool | tuple[str, ...] = False  # all, none, or some of `cross.BASELINES`
    sensors: float = 1.0  # the share of each fold's training sensors that is kept


def clipped(run: Run) -> Run:
    """With the kernel's bounds applied as in the authors' code, and not as in the paper's text."""
    return replace(run, spec=replace(run.spec, performance="neural_clipped"))


def train_all(runs: Mapping[str, Run], n_jobs: int | None) -> dict[str, Result]:
    estimators = _prepare(runs)
    tasks = [delayed(estimators[name].fit)(run.study, run.spec) for name, run in runs.items()]
    return dict(zip(runs, run_all(tasks, n_jobs), strict=True))


def fit_all(runs: Mapping[str, Run], n_jobs: int | None) -> dict[str, "Fit"]:
    """Like `train_all`, with results that can be asked questions. A stage that calls it depends on all of those."""
    from mate.api import as_fit

    return {name: as_fit(result) for name, result in train_all(runs, n_jobs).items()}


def validate(runs: Mapping[str, Run], folds: int, seeds: Iterable[int], n_jobs: int | None) -> pd.DataFrame:
    """Scores by `method, sensors, seed, fold, source, links`. Runs with the same observations get the same folds."""
    prepared, keys, tasks = _prepare(runs), [], []
    for (name, run), seed in product(runs.items(), seeds):
        for number, fold in enumerate(sensor_folds(run.study, folds, seed)):
            keys.append({"sensors": run.sensors, "seed": seed, "fold": number})
            tasks.append(delayed(_score_fold)(name, run, prepared[name], fold, seed))
    return pd.DataFrame([key | row for key, rows in zip(keys, run_all(tasks, n_jobs), strict=True) for row in rows])


def _prepare(runs: Mapping[str, Run]) -> dict[str, Estimator]:
    """Runs that would prepare the same routes and start share them."""
    shared: dict[tuple, Estimator] = {}
    estimators = {}
    for name, run in runs.items():
        spec = run.spec
        key = (
            id(run.study),
            spec.method,
            spec.congested_paths,
            spec.paths,
            spec.gravity,
            spec.seed,
            spec.reference_curve,
        )
        if key not in shared:
            shared[key] = prepare_estimator(run.study, spec)
        estimators[name] = shared[key]
    return estimators


def _score_fold(name: str, run: Run, estimator: Estimator, fold: Fold, seed: int) -> list[dict]:
    baselines = run.baselines if isinstance(run.baselines, tuple) else BASELINES * bool(run.baselines)
    result = run_fold(estimator, thinned(run.study, fold, run.sensors, seed), run.spec, fold, baselines)
    rows = [
        row | {"method": name if row["method"] == MODEL else row["method"], "links": HELD_OUT} for row in result.scores
    ]
    if run.spec.method == "adam":
        last = result.last_epoch
        for source in SOURCES:
            errors = {error: last.get(f"{source}_{error}") for error in ("mape", "mdape", "mse")}
            errors |= last[["gap", "equilibrium_mse"]].to_dict()
            rows.append({"source": source, "method": name, "links": TRAINING, **errors})
    return rows


def thinned(study: Study, fold: Fold, share: float, seed: int) -> Study:
    """The study with the fold's sensors and a share of the others. A smaller share is part of a larger one."""
    if share >= 1:
        return study
    slices = sensor_folds(study.hiding(fold), SLICES, seed)
    dropped = slices[max(1, round(share * len(slices))) :]
    return study.hiding({source: np.concatenate([[], *(part[source] for part in dropped)]) for source in SOURCES})


def equilibrium_weights(study: Study, base: Spec, weights: Iterable[float]) -> dict[str, Run]:
    return {f"{float(weight):g}": Run(study, replace(base, equilibrium_weight=float(weight))) for weight in weights}


def delay_functions(study: Study, base: Spec, names: Iterable[str]) -> dict[str, Run]:
    return {name: Run(study, replace(base, performance=name)) for name in names}


def with_mean(runs: Mapping[str, Run], folds: int, seed: int, n_jobs: int | None) -> pd.DataFrame:
    """Scores of the runs and of one baseline, the historical mean."""
    last = list(runs)[-1]
    scores = validate({**runs, last: replace(runs[last], baselines=(MEAN,))}, folds, [seed], n_jobs)
    return scores[scores.method.isin([*runs, MEAN])]


def with_start(
    runs: Mapping[str, Run], scores: pd.DataFrame, folds: int, seed: int, n_jobs: int | None
) -> pd.DataFrame:
    """`scores` after those of the same runs left untrained, told apart by the column `stage`."""
    untrained = {name: Run(run.study, replace(run.spec, epochs=0)) for name, run in runs.items()}
    start = validate(untrained, folds, [seed], n_jobs)
    return pd.concat([start.assign(stage=START), scores.assign(stage=END)], ignore_index=True)


def stage_summary(scores: pd.DataFrame, error: str, how: str) -> pd.DataFrame:
    """From `with_start`: a summary on training and held-out links, at the start and at the end."""
    start, end = scores[scores.stage == START], scores[scores.stage == END]
    parts = {
        "training, at the start": (start, TRAINING),
        "training": (end, TRAINING),
        "held-out, at the start": (start, HELD_OUT),
        "held-out": (end, HELD_OUT),
    }
    return pd.concat({name: summary(rows, [error], links, how=how) for name, (rows, links) in parts.items()})


def before_and_after(
    runs: Mapping[str, Run], scores: pd.DataFrame, folds: int, seed: int, n_jobs: int | None, error: str, how: str
) -> pd.DataFrame:
    return stage_summary(with_start(runs, scores, folds, seed, n_jobs), error, how)


def balance(scores: pd.DataFrame) -> pd.DataFrame:
    """How far from equilibrium each method's training ended, as means over folds."""
    return scores.groupby("method", sort=False)[["gap", "equilibrium_mse"]].mean()


def summary(
    scores: pd.DataFrame,
    errors: Sequence[str],
    links: str = HELD_OUT,
    by: str = "method",
    how: str = "mean",
) -> pd.DataFrame:
    """The mean, or other statistic, over folds and seeds, in columns such as `flow_mape`."""
    sources = scores[scores.links == links].groupby("source")
    parts = [rows.groupby(by, sort=False)[list(errors)].agg(how).add_prefix(f"{source}_") for source, rows in sources]
    return pd.concat(parts, axis=1)
