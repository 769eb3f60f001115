"""The whole job: fit, validate, write."""

from dataclasses import replace
from pathlib import Path

import pandas as pd
from joblib import delayed

from mate.errors import warn
from mate.export.results import check_destination, write_results
from mate.fitting import Groundwork, Training
from mate.result import Fit
from mate.spec import Spec
from mate.study import Study
from mate.validation.cross import collect, run_fold
from mate.validation.folds import sensor_count, sensor_folds
from mate.validation.tables import METRICS
from mate.validation.workers import run_all


def estimate(
    study: Study,
    out: str | Path,
    spec: Spec | None = None,
    *,
    folds: int = 5,
    n_jobs: int | None = -1,
    progress: bool = True,
) -> Fit:
    """Fit a study, cross-validate the fit, and write the files of docs/outputs.md into the folder `out`.

    Parameters
    ----------
    folds
        Of the cross-validation, or 0 for none.
    n_jobs
        Fits run at once, through joblib. The results do not depend on it, but memory grows with it.
    """
    spec = spec or Spec()
    check_destination(out)
    can_validate = folds != 0 and sensor_count(study) >= 2
    held_out = sensor_folds(study, folds, spec.seed) if can_validate else []
    groundwork = Groundwork.of(study, spec)
    tasks = [delayed(run_fold)(groundwork, study, spec, fold) for fold in held_out]
    fit, *results = run_all([delayed(Training(groundwork, study).fit)(spec), *tasks], n_jobs, progress)
    fit = replace(fit, _state=replace(fit._state, study=study, routes=groundwork.routes))  # not a worker's copies
    tables = {"validation": pd.DataFrame(columns=["source", "method", *METRICS])}
    if results:
        validation = collect(results, known=fit.notes)
        fit = replace(fit, validation=validation.table)
        tables = {"validation": validation.table, "validation_by_volume": validation.by_volume}
    elif folds:
        fit = replace(fit, notes=(*fit.notes, "With fewer than two sensors, none could be held out for validation."))
    for note in fit.notes:
        warn(note)
    if spec.method == "posterior":
        tables["audit"] = fit.audit
    files = {"model.mate": fit.save, "summary.txt": lambda path: path.write_text(f"{fit.summary()}\n", "utf-8")}
    write_results(out, study, fit.estimates, fit.demand, tables=tables, files=files)
    return fit
