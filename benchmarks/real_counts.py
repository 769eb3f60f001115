"""Errors on real daily counts that were hidden from the fit, with all the other stations and with few."""

from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from common import public_study, report
from joblib import delayed

import mate
from mate.estimators.default import DefaultEstimator
from mate.estimators.metrics import scores
from mate.model.equilibrium import relative_gap
from mate.study.sensors import sensor_groups
from mate.validation.cross import BASELINES, run_fold
from mate.validation.workers import run_all

CITIES = ("roanoke", "cleveland", "vestfold", "paris")
SPLITS = 2
FEW = 25
EXTERNAL = "ext-"  # these stations set the trips from outside the region, so they cannot be hidden


def hidden_thirds(study: mate.Study, shown: int | None, baselines: bool = True, splits: int = SPLITS) -> pd.DataFrame:
    """Each method's predictions of every third of the stations, from all the others or from `shown` of them."""
    prepared, station = DefaultEstimator.prepare(study, spec := mate.Spec()), sensor_groups(study)["flow"]
    counts = study.observations
    scored = np.unique(station[counts.link[~counts.flow_sensor.str.startswith(EXTERNAL)]])
    rng, tasks = np.random.default_rng(0), []
    for _ in range(splits):
        for hidden in np.array_split(rng.permutation(scored), 3):
            kept = [*hidden, *rng.choice(np.setdiff1d(scored, hidden), shown, replace=False)] if shown else station
            thinned = study.hiding({"flow": np.flatnonzero(~np.isin(station, kept))})
            fold = {"flow": np.flatnonzero(np.isin(station, hidden))}
            tasks.append(delayed(run_fold)(prepared, thinned, spec, fold, BASELINES if baselines else ()))
    return pd.concat(part for result in run_all(tasks, -1) for part in result.predictions)


def errors(rows: pd.DataFrame) -> dict[str, float]:
    found = scores(rows.observed.to_numpy(), rows.estimate.to_numpy())
    return {name: found[name] for name in ("percent_rmse", "wape")} | {
        "total": 100 * rows.estimate.sum() / rows.observed.sum(),
        "coverage": 100 * rows.observed.between(rows.low, rows.high).mean() if rows.low.notna().all() else np.nan,
    }


def coherence(study: mate.Study) -> dict[str, float]:
    """Of a fit to every station."""
    estimates = mate.fit(study, progress=False).estimates
    return {
        "% departure": round(100 * relative_gap(estimates.flow.to_numpy(), estimates.model_flow.to_numpy()), 2),
        "% of links under 1 vehicle": 100 * (estimates.flow < 1).mean(),
    }


def measure(folder: Path) -> dict[str, dict[str, float]]:
    study, rows = mate.read_study(folder, drop_unreachable=True), {}
    for label, shown in {"all": None, str(FEW): FEW}.items():
        for method, predictions in hidden_thirds(study, shown).groupby("method", sort=False):
            rows[f"{method}, {label} stations"] = errors(predictions)
    with patch("mate.routes.find.MAX_LISTED_PAIRS", 0):
        rows["MaTE on bushes, all stations"] = errors(hidden_thirds(study, None, False))
    rows["MaTE, all stations"] |= coherence(study)
    return rows


if __name__ == "__main__":
    for folder in filter(None, map(public_study, CITIES)):
        report(folder.name, measure(folder))
