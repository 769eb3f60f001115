"""The baselines that route the study's trips: their equilibrium, and the path flow estimator that starts from it."""

import numpy as np
from threadpoolctl import threadpool_limits

from mate.estimators.default import DefaultEstimator, estimate
from mate.estimators.fitting import Estimator
from mate.estimators.progress import Progress
from mate.estimators.projection import Targets, closest_loading
from mate.estimators.result import Result
from mate.estimators.training_data import TrainingData
from mate.spec import Spec
from mate.study import Study

COUNT_WEIGHT = 100.0  # against the path flows' entropy: counts that conflict are met as nearly as they can be
COUNT_FLOOR = 0.01  # of the floor of a count's log, so that a zero can be aimed at
Estimates = dict[str, dict[str, np.ndarray]]  # by baseline and source, [link, period]


def fit_beside_assignments(
    estimator: Estimator, study: Study, spec: Spec, progress: Progress | None
) -> tuple[Result, Estimates, float]:
    """The fit; the baselines on the same routes; and the share of a day's traffic in the periods."""
    with threadpool_limits(1):
        if isinstance(estimator, DefaultEstimator):  # it starts from the assignment, which is then solved only once
            data = TrainingData(estimator.network, study, spec)
            fitted = estimate(data, progress or Progress())
        else:
            network = DefaultEstimator(estimator.study, estimator.spec, estimator.routes).network
            data = TrainingData(network, study, spec)
            fitted = estimator.fit(study, spec, progress)
        state = data.assignment
        adjusted = path_flow_estimate(data)
    times = state.travel_times(adjusted - state.street_flow)
    baselines = {
        "assignment": {"flow": state.total_flow, "travel_time": state.travel_times()},
        "path flow estimator": {"flow": adjusted, "travel_time": times},
    }
    return fitted, baselines, data.day_share


def path_flow_estimate(data: TrainingData) -> np.ndarray:
    """[link, period]: of the path flows that meet the counts, those of most entropy beside the assignment's.

    This is the estimator of Bell and others (1997), at the assignment's travel times.
    """
    state = data.assignment
    sites = data.counts.sites
    counts = np.maximum(data.counts.mean - sites.measure(state.street_flow), 0) * sites.period_profile(state.flow)
    flows = []
    for number, (period, at) in enumerate(state.period_flows()):
        weight = COUNT_WEIGHT * np.isfinite(counts[:, number])
        floor = COUNT_FLOOR * data.counts.site_floor[:, number]
        targets = Targets(sites.members, np.nan_to_num(counts[:, number]), floor, weight, largest=100 * weight)
        flows.append(closest_loading([period.loading(at)], targets).loadings[0].flow)
    return np.column_stack(flows) + state.street_flow
