"""Cross-validation by sensor."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from mate.errors import warn
from mate.estimators.fitting import Estimator
from mate.estimators.metrics import Z_80, scores
from mate.estimators.progress import Progress
from mate.estimators.result import Result
from mate.spec import Spec
from mate.study import LINK_KEYS, SOURCES, Study
from mate.study.attributes import RoadAttributes
from mate.study.sensors import Readings, Sites, readings, site_names
from mate.validation.classes import ONE_SHARE, class_readings, overall_shares
from mate.validation.folds import Fold
from mate.validation.groups import DAILY, hourly_geh, road_classes
from mate.validation.mean import mean_estimates
from mate.validation.tables import MODEL, Validation

# The baselines: the sensors' mean, the other estimates from the sensors alone, and those that route the trips.
MEAN, LEARNERS, ASSIGNMENT = "mean", "learners", "assignment"
BASELINES = (ASSIGNMENT, MEAN, LEARNERS)


@dataclass(frozen=True, eq=False)
class FoldResult:
    scores: list[dict]
    predictions: list[pd.DataFrame]
    last_epoch: pd.Series
    notes: tuple[str, ...]


def combine_folds(results: list[FoldResult], known: tuple[str, ...] = ()) -> Validation:
    for note in dict.fromkeys(note for result in results for note in result.notes if note not in known):
        warn(f"In a fold: {note}")
    numbered = list(enumerate(results))
    parts = [part.assign(fold=fold) for fold, result in numbered for part in result.predictions]
    predictions = pd.concat(parts, ignore_index=True)
    return Validation(
        pd.DataFrame([{"fold": fold, **row} for fold, result in numbered for row in result.scores]),
        predictions[[*predictions.columns.drop(["road_class", "length"]), "road_class", "length"]],
        pd.DataFrame([result.last_epoch for result in results]).reset_index(drop=True).rename_axis("fold"),
    )


def run_fold(
    estimator: Estimator,
    study: Study,
    spec: Spec,
    fold: Fold,
    baselines: Collection[str] = BASELINES,
    progress: Progress | None = None,
) -> FoldResult:
    training = study.hiding(fold)
    if ASSIGNMENT in baselines or (study.totals.period == "").any():  # it also turns daily totals into periods
        from mate.validation.assignment import fit_beside_assignments  # loads the default estimator

        fitted, assigned, day_share = fit_beside_assignments(estimator, training, spec, progress)
    else:
        fitted = estimator.fit(training, spec, progress)
        day_share = 1.0
    seen = readings(training, day_share)
    truth = readings(study, day_share)
    rows, predictions = [], []
    shares: dict[str, float] = {}
    if fitted.has_classes:
        truth |= class_readings(study, truth["flow"])
        shares = overall_shares(training, seen["flow"])
    for source, true in truth.items():
        links = fold.get(source if source in SOURCES else "flow", np.zeros(0, int))
        sites = np.isin(true.links, links)
        held_out = sites[true.site_of_sample] & np.isfinite(true.samples)
        if not held_out.any():
            continue
        estimates = {MODEL: fitted.matrix(source)}
        if source not in SOURCES:
            estimates[ONE_SHARE] = shares[source] * fitted.matrix("flow")
        elif ASSIGNMENT in baselines:
            estimates |= {method: by_source[source] for method, by_source in assigned.items()}
        if len(seen.get(source, ())):
            estimates |= _from_sensors(estimator.study, source, seen[source], links, baselines, spec.seed)
        cells = true.site_of_sample[held_out], true.period_of_sample[held_out]
        for method, values in estimates.items():
            means = _period_means(study, source, true, sites, values, fitted if method == MODEL else None)
            sample_scores = scores(true.samples[held_out], true.sites.measure(values)[cells])
            rows.append({"source": source, "method": method, **sample_scores, **_mean_scores(study, source, means)})
            predictions.append(means.assign(source=source, method=method))
    return FoldResult(rows, predictions, fitted.history.iloc[-1], fitted.notes)


def _from_sensors(
    study: Study, source: str, seen: Readings, links: np.ndarray, baselines: Collection[str], seed: int
) -> dict[str, np.ndarray]:
    """By baseline, [link, period]: its estimates on the held-out `links`, and zero elsewhere."""
    found = {MEAN: mean_estimates(seen, links)} if MEAN in baselines else {}
    if LEARNERS in baselines:
        from mate.validation.baselines import learned_estimates  # loads scikit-learn

        with threadpool_limits(1):
            found |= learned_estimates(source, seen, RoadAttributes.of(study), links, seed)
    on_links = Sites.on(links, len(study.links)).members.T
    return {method: on_links @ values for method, values in found.items()}


def _period_means(
    study: Study, source: str, truth: Readings, held_out: np.ndarray, values: np.ndarray, fitted: Result | None
) -> pd.DataFrame:
    """A sum is compared with the sum of its links' estimates, and of their bounds, since they err together."""
    sites, scored = truth.sites, np.isfinite(truth.mean) & held_out[:, None]
    scored[sites.daily, 1:] = False
    cells = site, period = np.nonzero(scored)
    table = study.links.iloc[truth.links[site]][LINK_KEYS].assign(
        link_id=site_names(study, sites.only(site)).array,
        period=np.where(sites.daily[site], DAILY, np.array(study.periods)[period]),
        observed=truth.mean[cells],
        observed_se=np.sqrt(truth.variance[cells]),
        estimate=sites.measure(values)[cells],
        road_class=road_classes(study).array[truth.links[site]],
        length=(sites.members @ study.links.length.to_numpy() / sites.sizes)[site] * study.distance_per_mile,
    )
    if fitted and f"{source}_low" in fitted.estimates:
        for end in ("low", "high"):
            table[end] = sites.measure(fitted.matrix(f"{source}_{end}"))[cells]
    return table


def _mean_scores(study: Study, source: str, means: pd.DataFrame) -> dict[str, float]:
    """The scores that concern a period's typical value, for which the mean of its samples stands."""
    result = dict.fromkeys(("geh_under_5", "coverage", "coverage_with_noise"), np.nan)
    if source == "flow" and len(statistic := hourly_geh(study, means)):
        result["geh_under_5"] = 100 * (statistic < 5).mean()
    if "low" in means:
        error = means.observed - means.estimate
        half = np.where(error > 0, means.high - means.estimate, means.estimate - means.low)
        result["coverage"] = 100 * means.observed.between(means.low, means.high).mean()
        result["coverage_with_noise"] = 100 * (error.abs() <= np.hypot(half, Z_80 * means.observed_se)).mean()
    return result
