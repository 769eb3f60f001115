"""The baseline `assignment`: the equilibrium of the study's trips, rescaled to the counts."""

import numpy as np

from mate.estimators.default import DefaultEstimator, TrainingSet
from mate.estimators.fitting import Estimator
from mate.estimators.progress import Progress
from mate.estimators.result import Result
from mate.spec import Spec
from mate.study import Study


def fit_beside_assignment(
    estimator: Estimator, study: Study, spec: Spec, progress: Progress | None
) -> tuple[Result, dict[str, np.ndarray], float]:
    """The fit; the assignment on the same routes, by source; and the share of a day's traffic in the periods."""
    if isinstance(estimator, DefaultEstimator):  # it starts from the assignment, which is then solved only once
        training = TrainingSet(estimator, study)
        fitted = training.fit(spec, progress)
    else:
        training = TrainingSet(DefaultEstimator(estimator.study, estimator.spec, estimator.routes), study)
        fitted = estimator.fit(study, spec, progress)
    state = training.prior.state
    return fitted, {"flow": state.flow, "travel_time": state.travel_times()}, training.day_share
