"""The two regressions that section 6.4 compares with, as the authors ran them.

They are far weaker than those of `mate.validation`: they see neither capacity nor length, and only one sample.
"""

import numpy as np
import pandas as pd
from joblib import delayed
from sklearn.linear_model import LinearRegression

from mate.errors import MateError
from mate.estimators.metrics import scores
from mate.paper.runs import HELD_OUT
from mate.study import Study
from mate.study.attributes import RoadAttributes
from mate.study.samples import Samples
from mate.validation.folds import sensor_folds
from mate.validation.kriging import krige
from mate.validation.workers import run_all

REGRESSION, KRIGING = "paper's regression", "paper's kriging"


def link_places(study: Study) -> np.ndarray:
    attributes = RoadAttributes.of(study)
    if not attributes.located:
        raise MateError("The paper's benchmarks need coordinates. Give the nodes x_coord and y_coord.")
    return attributes.middle


def from_one_sample(observed: np.ndarray, features: np.ndarray, places: np.ndarray) -> dict[str, np.ndarray]:
    """By method, every link's estimate from a sample's values, [link], and route choice features, [feature, link]."""
    seen = np.isfinite(observed)

    def regress(table: np.ndarray) -> np.ndarray:
        return LinearRegression().fit(table[seen], observed[seen]).predict(table)

    trend = regress(features.T)
    kriged = trend + krige(places[seen], (observed - trend)[seen], places, seed=0)
    return {REGRESSION: np.maximum(regress(places), 0), KRIGING: np.maximum(kriged, 0)}


def held_out_scores(study: Study, folds: int, seed: int, n_jobs: int | None) -> pd.DataFrame:
    """Rows like those of `runs.validate`, on the same folds and observations. Each sample gets a fit of its own."""
    samples, places = Samples.of(study), link_places(study)
    held_out = {
        (number, source): links
        for number, fold in enumerate(sensor_folds(study, folds, seed))
        for source, links in fold.items()
        if len(links)
    }
    tasks = [delayed(_score)(samples, places, source, links) for (_, source), links in held_out.items()]
    return pd.DataFrame(
        {"sensors": 1.0, "seed": seed, "fold": number, "source": source, "method": method, "links": HELD_OUT, **errors}
        for (number, source), by_method in zip(held_out, run_all(tasks, n_jobs), strict=True)
        for method, errors in by_method.items()
    )


def _score(samples: Samples, places: np.ndarray, source: str, links: np.ndarray) -> dict[str, dict[str, float]]:
    truth, training = samples.observed[source][:, links], samples.observed[source].copy()
    training[:, links] = np.nan
    scored = np.isfinite(truth).any(axis=1)
    if not np.isfinite(training[scored]).any(axis=1).all():
        raise MateError(f"A sample has {source} only on held-out links, so nothing to fit. Use more folds, or drop it.")
    cases = zip(training[scored], samples.case[scored], strict=True)
    fits = [from_one_sample(observed, samples.case_features[case], places) for observed, case in cases]
    known = np.isfinite(truth[scored])
    return {
        method: scores(truth[scored][known], np.array([fit[method][links] for fit in fits])[known])
        for method in (REGRESSION, KRIGING)
    }
