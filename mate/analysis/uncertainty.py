"""What a fit leaves unknown, worked out again from what it keeps, so that any saved model can tell."""

from dataclasses import replace

from mate.estimators.bayes.posterior import LinearisedPosterior
from mate.estimators.bayes.prior import Prior
from mate.estimators.log_readings import logs_by_source
from mate.estimators.result import Result
from mate.study.sensors import readings


def posterior_of(fit: Result) -> LinearisedPosterior:
    """Around a fit of the default estimator, at the strengths that it chose."""
    state, strengths = fit.state, dict(fit.strengths.itertuples(index=False))
    variances = {name.removesuffix(" width"): width**2 for name, width in strengths.items() if name.endswith(" width")}
    seen = readings(state.study, strengths.get("share of the day", 1.0))
    prior = Prior.of(state.study, state.routes, fit.spec, state)
    fixed = replace(fit.spec, choose_priors=False)
    return LinearisedPosterior(state, None, prior, logs_by_source(seen, state), fixed, (variances, {}))
