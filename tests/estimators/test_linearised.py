"""The linear model against the equilibrium itself, the paper's graph, and real refits."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mate
from mate.estimators.default import DefaultEstimator
from mate.estimators.flows import gauss_newton
from mate.estimators.linearised import LinearisedModel
from mate.estimators.progress import Progress
from mate.estimators.training_data import TrainingData
from mate.model.layers import NetworkTensors, forward
from mate.routes.tensors import floats


def training_data(study, **settings):
    spec = mate.Spec(**settings)
    return TrainingData(DefaultEstimator.prepare(study, spec).network, study, spec)


@pytest.mark.parametrize(
    ("performance", "sign"), [("bpr", "free"), ("bpr", "negative"), ("conical", "free"), ("davidson", "free")]
)
def test_each_effect_moves_the_equilibrium_as_the_linear_model_says(city, performance, sign, monkeypatch):
    monkeypatch.setattr("mate.estimators.linearised.LEAST_ELASTICITY", 0.0)
    monkeypatch.setattr("mate.routes.incidence.NEGLIGIBLE_SHARE", 0.0)
    utility = pd.DataFrame({"feature": ["z"], "coefficient": -0.3, "sign": sign})
    data = training_data(mate.read_study(**city[0] | {"utility": utility}), performance=performance)
    state = data.assignment.at_equilibrium(1e-12, data.assignment.flow)
    prior = data.network.prior
    linear = LinearisedModel(prior, state, data.counts, data.times)
    rng = np.random.default_rng(0)
    none = {name: np.zeros((size, 1)) for name, size in linear.sizes.items()}

    def residuals(model):
        return np.vstack([data.counts.residual(model.flow), data.times.residual(model.travel_times())])

    for name in none.keys() - {"path"}:
        effects = none | {name: rng.normal(0, 1e-5, none[name].shape)}
        moved = prior.moved(state, effects).at_equilibrium(1e-12, state.flow)
        for predicted, true in (
            (linear.at_readings(effects), residuals(state) - residuals(moved)),
            (linear.on_links(effects), moved.flow - state.flow),
        ):
            assert np.abs(predicted - true).sum() < 0.01 * np.abs(true).sum(), name


def test_kernels_and_the_transpose_are_those_of_one_matrix(city_fit):
    data = training_data(city_fit.study)
    linear = LinearisedModel(data.network.prior, data.assignment, data.counts, data.times)
    weights = np.random.default_rng(0).normal(size=(len(data.counts) + len(data.times), 1))
    for name, kernel in linear.kernels().items():
        both_ways = linear.at_readings(linear.transposed(weights, {name: 1.0}))
        np.testing.assert_allclose(kernel @ weights, both_ways, atol=1e-4 * np.abs(both_ways).max(), err_msg=name)


def test_the_model_that_is_made_linear_is_the_paper_s_graph(city_fit):
    state = replace(training_data(city_fit.study).assignment, queue_limit=None)
    values = {name: floats(value) for name, value in state.named().items()}
    features = floats(state.study.links[["z"]].to_numpy()[None])
    outputs = forward(NetworkTensors.of(state.study, state.routes, state.curve), values, features)
    np.testing.assert_allclose(outputs["flow"], state.loaded_flows(), atol=1e-8)
    np.testing.assert_allclose(outputs["expected_time"], state.travel_times())


@pytest.mark.slow
def test_held_out_errors_are_those_of_real_leave_one_out_refits(city_fit):
    study = city_fit.study
    prepared = DefaultEstimator.prepare(study, mate.Spec())
    data = TrainingData(prepared.network, study, mate.Spec())
    linearised = gauss_newton(data, [], Progress()).processes.held_out[0][:30, 0]
    refitted = []
    for site, link in enumerate(data.counts.links[:30]):
        fit = prepared.fit(study.without([study.links.link_id[link]]), mate.Spec())
        refitted.append(data.counts.residual(fit.matrix("flow"))[site, 0])
    assert np.corrcoef(linearised, refitted)[0, 1] > 0.8
    assert np.abs(linearised).mean() == pytest.approx(np.abs(refitted).mean(), rel=0.25)
