"""What a fit leaves unknown."""

from dataclasses import replace

import numpy as np

from mate.analysis.once import once_per_fit
from mate.analysis.sum_errors import FlowPart
from mate.estimators.constants import Constants
from mate.estimators.default import WIDTH, roads_of_fitted
from mate.estimators.flows import FlowPosterior
from mate.estimators.gaussian_process import Start
from mate.estimators.prior import Prior
from mate.estimators.result import Result
from mate.estimators.road_features import RoadFeatures
from mate.estimators.times import TimePosterior
from mate.estimators.training_data import PreparedNetwork, TrainingData


@once_per_fit
def posterior_of(fit: Result) -> FlowPosterior:
    """Of a fit of the default estimator. Its state, constants and variances define it, so a saved model has it too."""
    state = fit.state
    constants = replace(Constants(**fit.constants), usual_discount=0.0)  # the fitted flows have had theirs
    roads = roads_of_fitted.get(state) or RoadFeatures.of(state.study, constants)
    network = PreparedNetwork(constants, Prior(state, fit.spec), roads, None)
    data = TrainingData(network, state.study, replace(fit.spec, choose_priors=False), fitted=state)
    strengths = dict(fit.strengths.itertuples(index=False))
    variances = {name.removesuffix(WIDTH): sd**2 for name, sd in strengths.items() if name.endswith(WIDTH)}
    return FlowPosterior.around(data, state, {}, [Start(variances, None)])


@once_per_fit
def time_posterior_of(fit: Result) -> TimePosterior:
    """Likewise, of the times at the fitted flows."""
    data = replace(posterior_of(fit).data, spec=fit.spec)
    return TimePosterior.of(data, fit.state, np.zeros(len(fit.state.flow)))


@once_per_fit
def flow_parts(fit: Result) -> list[FlowPart]:
    """Likewise, how the links' flows err together."""
    posterior = posterior_of(fit)
    return [FlowPart(posterior, part) for part in range(len(posterior.processes.parts))]
