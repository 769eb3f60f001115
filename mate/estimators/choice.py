"""Which estimator a spec asks for. Only that one is imported, so a DVC stage depends on no other."""

from mate.errors import MateError
from mate.estimators.fitting import Estimator
from mate.estimators.paper import PaperEstimator
from mate.spec import Spec
from mate.study import Study


def prepare_estimator(study: Study, spec: Spec) -> Estimator:
    if spec.method == "adam":
        if (study.hours != study.period_hours).any():
            raise MateError(
                f"The paper's model takes every period to be {study.period_hours:g} h long, and these are "
                f"{study.period_lengths}. Use the default preset, or leave out the option periods."
            )
        return PaperEstimator.prepare(study, spec)
    from mate.estimators.default import DefaultEstimator

    return DefaultEstimator.prepare(study, spec)
