import numpy as np
import pandas as pd
import pytest

import mate
from mate.estimators.bayes import objective
from mate.estimators.bayes.calibration import _no_effects
from mate.estimators.bayes.effects import ModelAtEffects
from mate.estimators.bayes.posterior import LinearisedPosterior
from mate.estimators.default import DefaultEstimator
from mate.estimators.log_readings import LogReadings
from mate.model.layers import NetworkTensors, forward
from mate.routes.tensors import floats, tf
from mate.study.sensors import readings


@pytest.fixture(params=["free", "negative"], ids="sign {}".format)
def posterior_of_two_periods(city, request):
    rows = city[0]["observations"]
    utility = pd.DataFrame({"feature": ["z"], "coefficient": -0.3, "sign": request.param})
    later = rows.assign(period="late", flow=0.7 * rows.flow).iloc[::3]
    study, spec = (
        mate.read_study(**city[0] | {"observations": pd.concat([rows, later]), "utility": utility}),
        mate.Spec(),
    )
    prior = DefaultEstimator.prepare(study, spec).prior
    logs = {source: LogReadings.of(source, seen, prior.state.flow) for source, seen in readings(study).items()}
    return prior, LinearisedPosterior(prior.state, None, prior, logs, spec)


def test_the_gradient_through_the_equilibrium_against_finite_differences(either_routes, posterior_of_two_periods):
    prior, posterior = posterior_of_two_periods
    cost, rng = objective.Objective(prior, posterior, prior.state, robust=True), np.random.default_rng(0)
    cost.gap, cost.adjoint_tolerance = 1e-12, 1e-6
    cost.reduced = None  # its short cuts trade exactness for speed

    def random_like(effect):
        values = rng.normal(0, 0.02, effect.shape)
        values[:, 1:] -= values[:, 1:].sum(axis=1, keepdims=True) / 2
        return values

    effects = {name: random_like(effect) for name, effect in _no_effects(prior, posterior).items()}
    _, gradient = cost(effects, np.inf)
    for name, effect in effects.items():
        direction = 1e-3 * random_like(effect)
        up, down = (cost(effects | {name: effect + step}, -np.inf)[0] for step in (direction, -direction))
        assert (gradient[name] * direction).sum() == pytest.approx((up - down) / 2, rel=1e-3, abs=1e-9), name


@pytest.mark.parametrize("sharpness", [-0.4, 0.6])
def test_the_written_out_gradient_is_that_of_the_paper_s_graph(posterior_of_two_periods, sharpness):
    (prior, posterior), rng = posterior_of_two_periods, np.random.default_rng(0)
    shapes = {name: e.shape for name, e in objective.period_effects(_no_effects(prior, posterior)).items()}
    effects = {name: rng.normal(0, 0.1, shape) for name, shape in shapes.items()}
    effects["sharpness"] += sharpness
    model, flow = ModelAtEffects(prior, effects), prior.state.flow
    d_loading, d_time = rng.normal(size=(2, *flow.shape))
    loadings = [period.loading(column) for period, column in zip(model.periods, flow.T, strict=True)]
    gradient = model.gradient(flow, loadings, d_loading, d_time)

    network = NetworkTensors.of(prior.state.study, prior.state.routes, prior.state.curve)
    values = {name: floats(value) for name, value in model.values.items()}
    with tf.GradientTape() as tape:
        tape.watch(values)
        outputs = forward(network, values | {"flow": floats(flow)}, floats(prior.features))
        cost = tf.reduce_sum(d_loading * outputs["flow"] + d_time * outputs["expected_time"])
    d_value = tape.gradient(cost, values)
    for name, effect in effects.items():
        step = rng.normal(0, 1e-5, effect.shape)
        up, down = (ModelAtEffects(prior, effects | {name: effect + s}).values for s in (step, -step))
        expected = sum((d_value[key].numpy() * (up[key] - down[key])).sum() for key in up) / 2
        assert gradient[name].shape == effect.shape
        assert (gradient[name] * step).sum() == pytest.approx(expected, rel=1e-6), name
