"""The paper's estimator. It loads TensorFlow only to train, so that workers can be forked before that."""

from dataclasses import replace
from typing import cast

from threadpoolctl import threadpool_limits

from mate.errors import warn
from mate.estimators.fitting import Estimator
from mate.estimators.progress import Progress
from mate.estimators.result import Result
from mate.model.parameters import Parameter, initial_parameters
from mate.routes.incidence import Routes
from mate.spec import Spec
from mate.study import Study

INFERENCE_EPOCHS = 1000


class PaperEstimator(Estimator):
    def fit(self, study: Study, spec: Spec, progress: Progress | None = None) -> Result:
        from mate.estimators.adam import train  # loads TensorFlow

        routes = cast(Routes, self.routes)  # the paper's model never gets bushes
        with threadpool_limits(1):
            return train(study, routes, spec, initial_parameters(study, routes, spec), progress)


def infer(fitted: Result, study: Study) -> Result:
    """Section 4.5: on new samples, move only the link flow parameters, until the training gap is reached."""
    from mate.estimators.adam import train  # loads TensorFlow

    trained = fitted.spec
    target = float(fitted.history.gap.iloc[-1])
    spec = Spec.paper(
        performance=trained.performance,
        learn=("flow",),
        flow_weight=0,
        travel_time_weight=0,
        epochs=INFERENCE_EPOCHS,
        target_gap=target,
        learning_rate=trained.learning_rates.get("flow", trained.learning_rate),
        decay_share=trained.decay_share,
        batch_size=trained.batch_size,
        seed=trained.seed,
        round_gradients=trained.round_gradients,
    )
    parameters = {name: Parameter(value) for name, value in fitted.state.named().items()}
    result = train(study, fitted.state.listed_routes, spec, parameters)
    if (reached := result.history.gap.iloc[-1]) > target:
        warn(f"Inference reached a relative gap of {reached:.2g}, not the training gap of {target:.2g}.")
    return replace(result, spec=trained)
