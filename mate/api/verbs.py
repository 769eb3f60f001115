"""The functions that fit, validate and load a model."""

from dataclasses import replace
from pathlib import Path

import pandas as pd
from joblib import delayed

from mate.analysis.two_way import two_way_table
from mate.analysis.unusual_days import has_days
from mate.api.fitted import Fit, as_fit
from mate.delay import DelayFunction
from mate.errors import MateError, needing_memory, warn
from mate.estimators.choice import prepare_estimator
from mate.estimators.progress import progress_bar
from mate.export.saved_model import read_model
from mate.spec import Spec, as_spec
from mate.study import Study
from mate.study.geometry import link_lines
from mate.study.junctions import split_junctions
from mate.validation.cross import BASELINES, combine_folds, run_fold
from mate.validation.folds import sensor_count, sensor_folds
from mate.validation.memory import fits_at_once
from mate.validation.tables import METRICS, Validation
from mate.validation.workers import run_all

FEWER_JOBS = "Lower n_jobs (--jobs), close other programs, or use a larger machine"


def _to_fit(study: object) -> Study:
    if not isinstance(study, Study):
        raise MateError(f"Expected a Study, not {study!r}. Make one with mate.read_study.")
    if study.guessed_trips and not len(study.observed_links("flow")):
        raise MateError(f"Study {study.name!r} has no trips, and its counts are hidden. Keep some to learn them from.")
    return split_junctions(study)


@needing_memory("fit the study")
def fit(study: Study, spec: Spec | str | None = None, *, progress: bool = True) -> Fit:
    """Estimate the flow and travel time on every link of a study.

    Parameters
    ----------
    study
        The network and its readings, from `mate.read_study`.
    spec
        The model. The default is `Spec()`, and the paper's is `Spec.paper()`. The words `"default"` and `"paper"` may
        stand for these.
    progress
        Whether to show a progress bar, once the fit has taken a second.

    Returns
    -------
    Fit
        The fitted model. Its errors on roads without a sensor are not measured: `mate.estimate` does that too.

    Examples
    --------
    >>> fit = mate.fit(study)
    >>> fit.estimates.set_index(["link_id", "period"]).flow["2"].round(-3).to_dict()
    {'off-peak': 5000.0, 'peak': 7000.0}
    """
    study = _to_fit(study)
    spec = as_spec(spec)
    fits_at_once(study, spec, 1, 1)
    with progress_bar(1, progress) as (part,):
        result = prepare_estimator(study, spec).fit(study, spec, part)
    for note in result.notes:
        warn(note)
    return as_fit(result)


def load(path: str | Path, *, performance: DelayFunction | None = None) -> Fit:
    """Read a model that `Fit.save` or `mate.estimate` wrote, in this release or any earlier one.

    Parameters
    ----------
    path
        The model's file, such as `"results/model.mate"`.
    performance
        Your own `DelayFunction`, if the model was fitted with one, since a saved model holds no code. A function whose
        parameters, bounds or delays differ from those of the fit is refused.

    Returns
    -------
    Fit
        The model, with its study.

    Examples
    --------
    >>> fit.save("model.mate")
    >>> mate.load("model.mate").estimates.equals(fit.estimates)
    True
    """
    return as_fit(read_model(path, performance))


@needing_memory("validate the fit", FEWER_JOBS)
def cross_validate(
    study: Study, spec: Spec | str | None = None, *, folds: int = 5, seed: int = 0, n_jobs: int | None = None
) -> Validation:
    """Measure the errors of the model, and of simpler baselines, on sensors that they were not given.

    The sensors are split at random into groups, called folds. Each fold is held out in turn, while the whole fit is
    repeated on the others. Links that share a `sensor_id` are held out together.

    Parameters
    ----------
    study
        The network and its readings. It needs at least two sensors.
    spec
        The model, as for `mate.fit`.
    folds
        The number of folds, which is at least 2.
    seed
        The seed of the random split.
    n_jobs
        How many fits to run at once, or -1 for one on each core. By default they run one at a time. The results do not
        depend on it.

    Returns
    -------
    Validation
        The errors, and the held-out estimates behind them.

    Examples
    --------
    >>> validation = mate.cross_validate(study, folds=2)
    >>> errors = validation.table.set_index(["source", "method"]).wape
    >>> print(errors["flow", "MaTE"] < 10 < errors["flow", "mean"])
    True
    """
    study = _to_fit(study)
    spec = as_spec(spec)
    held_out = sensor_folds(study, folds, seed)
    n_jobs = fits_at_once(study, spec, n_jobs, len(held_out))
    estimator = prepare_estimator(study, spec)
    tasks = [delayed(run_fold)(estimator, study, spec, fold) for fold in held_out]
    return combine_folds(run_all(tasks, n_jobs))


@needing_memory("fit the study", FEWER_JOBS)
def estimate(
    study: Study,
    out: str | Path,
    spec: Spec | str | None = None,
    *,
    folds: int = 5,
    n_jobs: int | None = -1,
    progress: bool = True,
) -> Fit:
    """Fit a study, cross-validate the fit, and write the tables, the map, the report and the model into a folder.

    Parameters
    ----------
    study
        The network and its readings, from `mate.read_study`.
    out
        The folder for the files of docs/outputs.md. Only files that MaTE wrote, and that have not changed since, are
        replaced.
    spec
        The model, as for `mate.fit`. Its `seed` also chooses the folds.
    folds
        The number of folds of the cross-validation, each of which takes one more fit. Use 0 to skip it.
    n_jobs
        How many fits to run at once, or -1 for one on each core. Fewer run if memory is short. The results do not
        depend on it.
    progress
        Whether to show a progress bar, once the work has taken a second.

    Returns
    -------
    Fit
        The fit to all the sensors, with the held-out errors in `validation` and the held-out estimates in `held_out`.

    Examples
    --------
    >>> from pathlib import Path
    >>> fit = mate.estimate(study, "results", folds=0)
    >>> sorted(path.name for path in Path("results").glob("*.html"))
    ['map.html', 'report.html']
    """
    from mate.export.results import check_destination, write_results  # loads geopandas

    whole = study
    study = _to_fit(whole)
    spec = as_spec(spec)
    can_validate = folds != 0 and sensor_count(study) >= 2
    optional = {"validation_by_volume.csv": can_validate, "audit.csv": spec.method == "posterior"}
    optional |= {"held_out.csv": can_validate, "turns.csv": study is not whole, "days.csv": has_days(study)}
    extras = ["validation.csv", "totals.csv", "model.mate", "summary.txt", "report.html"]
    extras += [name for name, wanted in optional.items() if wanted]
    check_destination(out, "estimates", whole, extras)
    held_out = sensor_folds(study, folds, spec.seed) if can_validate else []
    n_jobs = fits_at_once(study, spec, n_jobs, 1 + len(held_out))
    with progress_bar(1 + len(held_out), progress) as parts:
        estimator = prepare_estimator(study, spec)
        tasks = [delayed(estimator.fit)(study, spec, parts[0])]
        for fold, part in zip(held_out, parts[1:], strict=True):
            tasks.append(delayed(run_fold)(estimator, study, spec, fold, BASELINES, part))
        fit, *results = run_all(tasks, n_jobs, parts)
    del estimator, tasks  # writing needs memory too
    fit = as_fit(replace(fit, spec=spec, state=replace(fit.state, study=study)))  # not a worker's copies
    tables = {"validation": pd.DataFrame(columns=["source", "method", *METRICS])}
    if results:
        validation = combine_folds(results, known=fit.notes)
        fit = replace(fit, validation=validation.table, held_out=validation.predictions)
        tables = {
            "validation": validation.table,
            "validation_by_volume": validation.by_volume,
            "held_out": fit.held_out,
        }
    elif folds:
        fit = replace(fit, notes=(*fit.notes, "With fewer than two sensors, none could be held out for validation."))
    for note in fit.notes:
        warn(note)
    if spec.method == "posterior":
        tables["audit"] = fit.audit
    if has_days(study):
        tables["days"] = fit.days
    tables["totals"] = fit.totals(["facility_type", "period", *["vehicle_class"] * fit.has_classes])
    if len(fit.turns):
        tables["turns"] = fit.turns.drop(columns=[c for c in fit.turns if "time" in c or c == "speed"])
    summary = f"{fit.summary()}\n".encode(errors="backslashreplace")  # a folder's name need not be valid text
    files = {"model.mate": fit.save, "summary.txt": lambda path: path.write_bytes(summary)}
    files["report.html"] = lambda path: path.write_bytes(fit.report().page())
    streets = None if link_lines(whole) is None else two_way_table(fit)
    write_results(out, whole, fit.estimates, fit.demand, tables=tables, files=files, streets=streets)
    return fit
