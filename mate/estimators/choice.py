"""Which estimator a spec asks for. Only that one is imported, so a DVC stage depends on no other."""

from mate.estimators.fitting import Estimator
from mate.estimators.paper import PaperEstimator
from mate.spec import Spec
from mate.study import Study


def prepare_estimator(study: Study, spec: Spec) -> Estimator:
    if spec.method == "adam":
        return PaperEstimator.prepare(study, spec)
    from mate.estimators.default import DefaultEstimator

    return DefaultEstimator.prepare(study, spec)
