"""What a fit leaves unknown."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
from threadpoolctl import threadpool_limits

from mate.analysis.sum_errors import FlowPart
from mate.estimators.constants import Constants
from mate.estimators.default import WIDTH
from mate.estimators.flows import FlowPosterior
from mate.estimators.gaussian_process import Start
from mate.estimators.prior import Prior
from mate.estimators.result import Result
from mate.estimators.road_features import RoadFeatures
from mate.estimators.times import TimePosterior
from mate.estimators.training_data import PreparedNetwork, TrainingData

_posteriors: WeakKeyDictionary[Result, FlowPosterior] = WeakKeyDictionary()
_time_posteriors: WeakKeyDictionary[Result, TimePosterior] = WeakKeyDictionary()
_flow_parts: WeakKeyDictionary[Result, list[FlowPart]] = WeakKeyDictionary()


def posterior_of(fit: Result) -> FlowPosterior:
    """Of a fit of the default estimator. Its state, constants and variances define it, so a saved model has it too."""
    if fit not in _posteriors:
        with threadpool_limits(1):
            _posteriors[fit] = _around(fit)
    return _posteriors[fit]


def time_posterior_of(fit: Result) -> TimePosterior:
    """Likewise, of the times at the fitted flows."""
    if fit not in _time_posteriors:
        data = replace(posterior_of(fit).data, spec=fit.spec)
        with threadpool_limits(1):
            _time_posteriors[fit] = TimePosterior.of(data, fit.state, np.zeros(len(fit.state.flow)))
    return _time_posteriors[fit]


def flow_parts(fit: Result) -> list[FlowPart]:
    """Likewise, how the links' flows err together."""
    if fit not in _flow_parts:
        posterior = posterior_of(fit)
        with threadpool_limits(1):
            _flow_parts[fit] = [FlowPart(posterior, part) for part in range(len(posterior.processes.parts))]
    return _flow_parts[fit]


def _around(fit: Result) -> FlowPosterior:
    state = fit.state
    constants = replace(Constants(**fit.constants), usual_discount=0.0)  # the fitted flows have had theirs
    network = PreparedNetwork(constants, Prior(state, fit.spec), RoadFeatures.of(state.study, constants), None)
    data = TrainingData(network, state.study, replace(fit.spec, choose_priors=False), fitted=state)
    strengths = dict(fit.strengths.itertuples(index=False))
    variances = {name.removesuffix(WIDTH): sd**2 for name, sd in strengths.items() if name.endswith(WIDTH)}
    return FlowPosterior.around(data, state, {}, [Start(variances, None)])
