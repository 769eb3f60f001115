"""Experiments that trace where section 5 differs from the paper. Each varies one or two things and keeps the rest."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from mate.delay import DelayFunction
from mate.estimators.metrics import percentage_errors
from mate.model.parameters import PERFORMANCE_CEILING, known_utility, paper_reference
from mate.model.state import ModelState
from mate.paper import runs, sioux_falls, tables
from mate.paper.sioux_falls import Studies
from mate.routes.find import find_routes
from mate.spec import Spec
from mate.study import SOURCES, Study
from mate.validation.folds import Fold, sensor_folds

RATES = {"falling rate": Spec.decay_share, "constant rate": 0.0}


def described(data: Mapping[str, Studies]) -> pd.DataFrame:
    """Each data set's size, its correlation of flow and time, and the MAPE of the truth against its samples."""
    rows = {}
    for name, studies in data.items():
        study = studies.truth
        table = study.observations
        state = _true_equilibrium(study)
        row = {"paths": len(study.paths), "observations": len(table), "correlation": table.flow.corr(table.travel_time)}
        for source, truth in {"flow": state.flow, "travel_time": state.travel_times()}.items():
            true_values = truth[table.link, study.period_numbers]
            row[f"{source}_mape"], _ = percentage_errors(table[source].to_numpy(), true_values)
        rows[name] = row
    return pd.DataFrame.from_dict(rows, orient="index")


def correlations(data: Mapping[str, Studies]) -> pd.DataFrame:
    """Of the true flows and times, with the paths (rows) of each data set and the link features (columns) of each."""
    table = pd.DataFrame(index=pd.Index(data, name="paths"), columns=pd.Index(data, name="features"), dtype=float)
    for paths, features in product(data, data):
        study = replace(data[features].truth, paths=data[paths].truth.paths)
        state = _true_equilibrium(study)
        table.loc[paths, features] = np.corrcoef(state.flow.ravel(), state.travel_times().ravel())[0, 1]
    return table


def _true_equilibrium(study: Study) -> ModelState:
    spec = Spec.paper()
    routes = find_routes(study, spec)
    theta = known_utility(study).coefficient.to_numpy()
    state = ModelState.before_fitting(study, routes, paper_reference(study, routes), theta, spec.reference_curve)
    return state.at_equilibrium(1e-9)


def mean_errors(data: Mapping[str, Studies], folds: int, splits: int) -> pd.DataFrame:
    """MAPE of the historical mean on all links; and on held-out ones, the range of its median over random splits."""
    rows = {}
    for name, studies in data.items():
        study = studies.totals
        by_split = [sensor_folds(study, folds, seed) for seed in range(splits)]
        pooled = study.observations.assign(period="both")
        for kind, table in {"each period's mean": study.observations, "one mean": pooled}.items():
            for source in SOURCES:
                rows[name, kind, source] = _range_over_splits(table, source, by_split)
    return pd.DataFrame(rows).T.add_suffix("_mape")


def _range_over_splits(observations: pd.DataFrame, source: str, splits: list[list[Fold]]) -> dict[str, float]:
    medians = []
    for split in splits:
        errors = [_mean_error(observations, source, fold[source]) for fold in split]
        medians.append(float(np.median(errors)))
    return {
        "all_links": _mean_error(observations, source),
        "first_split": medians[0],
        "least": min(medians),
        "most": max(medians),
    }


def _mean_error(observations: pd.DataFrame, source: str, held_out: np.ndarray | None = None) -> float:
    training = scored = observations
    if held_out is not None:
        is_hidden = observations.link.isin(held_out)
        training = observations[~is_hidden]
        scored = observations[is_hidden]
    estimate = scored.period.map(training.groupby("period")[source].mean())
    return percentage_errors(scored[source].to_numpy(), estimate.to_numpy())[0]


def stopping_points(studies: Studies, base: Spec, targets: Iterable[float]) -> pd.DataFrame:
    """The epoch and gap at which SUELOGIT would stop, for each target gap."""
    history = runs.train_all({"SUELOGIT": sioux_falls.models(studies, base)["SUELOGIT"]}, 1)["SUELOGIT"].history
    rows = {}
    for target in targets:
        reached = history[history.gap < target]
        rows[f"{target:g}"] = reached.iloc[0] if len(reached) else history.iloc[-1]
    return pd.DataFrame(rows).T[["epoch", "gap"]].rename_axis("target")


def rate_histories(studies: Studies, base: Spec, n_jobs: int | None) -> dict[str, pd.DataFrame]:
    """Section 5.5 with our learning rate and with the paper's."""
    variants = {}
    for model in ("TVODLULPE", "MaTE"):
        for rate, share in RATES.items():
            variants[f"{model}, {rate}"] = sioux_falls.models(studies, replace(base, decay_share=share))[model]
    return tables.histories(runs.train_all(variants, n_jobs))


def endings(histories: Mapping[str, pd.DataFrame], epochs: int) -> pd.DataFrame:
    """The last value of each measure, and its least and greatest over the last `epochs`."""
    rows = {}
    for name, history in histories.items():
        late = history[["gap", "flow_mape", "travel_time_mape"]].tail(epochs)
        rows[name, "last"] = late.iloc[-1]
        rows[name, "least"] = late.min()
        rows[name, "most"] = late.max()
    return pd.DataFrame(rows).T


def logarithmic_bpr(saturation: Any, log_alpha: Any, log_beta: Any) -> Any:
    """BPR with its parameters learned and bounded as the authors' code does W's diagonal."""
    alpha = np.minimum(np.exp(log_alpha), PERFORMANCE_CEILING)
    beta = np.minimum(np.exp(log_beta), PERFORMANCE_CEILING)
    return alpha * saturation**beta


def bpr_trainings(studies: Studies, base: Spec) -> dict[str, runs.Run]:
    """BPR by link, of section 5.6.1, trained in four ways from the same start."""
    run = sioux_falls.performance_ablation(studies, base)["BPR by link"]
    from_one = (0.0, -100.0, 100.0)  # bounds that no step reaches
    logarithmic = DelayFunction(logarithmic_bpr, log_alpha=from_one, log_beta=from_one)
    curves: dict[str, str | DelayFunction] = {"values": "bpr", "logarithms": logarithmic}
    variants = {}
    for (learned, curve), (rate, share) in product(curves.items(), RATES.items()):
        variants[f"{learned}, {rate}"] = replace(run, spec=replace(run.spec, performance=curve, decay_share=share))
    return variants


def median_errors(scores: pd.DataFrame) -> pd.DataFrame:
    """By kind of links and method: the median of all folds, and the range of each split's median error of time."""
    by_links = {}
    for links in (runs.TRAINING, runs.HELD_OUT):
        times = scores[(scores.links == links) & (scores.source == "travel_time")]
        by_split = times.groupby(["method", "seed"]).mape.median().groupby("method")
        table = runs.summary(scores, ["mape"], links, how="median")
        by_links[links] = table.assign(least_time_mape=by_split.min(), most_time_mape=by_split.max())
    return pd.concat(by_links)
