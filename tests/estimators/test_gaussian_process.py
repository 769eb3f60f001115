import numpy as np
import pytest
from scipy.optimize import minimize

import mate
from mate.estimators.constants import Constants
from mate.estimators.gaussian_process import GaussianProcess, Regression


def regression(values, noise, prior_sd, sensor=None):
    rows = np.arange(len(values))
    return Regression(values, np.full(len(values), noise), rows if sensor is None else sensor, rows, prior_sd)


def fitted(data, kernels, **switches):
    return GaussianProcess.fit(data, kernels, mate.Spec(**switches), Constants(), None)


def test_closed_form_held_out_errors_equal_those_of_refitting():
    rng = np.random.default_rng(0)
    design = rng.normal(size=(12, 4))
    sensor = np.arange(12) // 2
    kernel = design @ design.T
    values = rng.normal(size=(12, 1))
    process = GaussianProcess(regression(values, 0.3, {"a": 1}, sensor), {"a": kernel}, {"a": 2.0}, np.zeros(12))
    for held in (sensor == number for number in range(6)):
        weights = np.linalg.solve((2 * kernel + np.diag(process.noise))[~held][:, ~held], values[~held])
        np.testing.assert_allclose(process.held_out[0][held], values[held] - 2 * kernel[held][:, ~held] @ weights)


def test_a_missing_value_is_the_same_as_no_row():
    rng = np.random.default_rng(0)
    design = rng.normal(size=(8, 3))
    kernel = design @ design.T
    values = rng.normal(size=(8, 1))
    values[0] = np.nan
    whole = GaussianProcess(regression(values, 0.3, {"a": 1}), {"a": kernel}, {"a": 1.0}, np.zeros(8))
    part = GaussianProcess(regression(values[1:], 0.3, {"a": 1}), {"a": kernel[1:, 1:]}, {"a": 1.0}, np.zeros(7))
    np.testing.assert_allclose(whole.weights, np.vstack([0, part.weights]), atol=1e-12)


def test_the_marginal_likelihood_finds_which_component_is_present():
    rng = np.random.default_rng(0)
    present, absent = rng.normal(size=(2, 300, 60))
    values = present @ rng.normal(0, 0.5, (60, 1)) + rng.normal(0, 0.1, (300, 1))
    kernels = {"present": present @ present.T, "absent": absent @ absent.T}
    found = fitted(regression(values, 0.01, dict.fromkeys(kernels, 0.3)), kernels, robust=False).variances
    assert found["present"] == pytest.approx(0.25, rel=0.4)
    assert found["absent"] < 0.002


def test_the_variances_are_those_that_a_general_optimiser_finds():
    rng = np.random.default_rng(0)
    place = rng.uniform(size=200)
    kernels = {"own": np.eye(200)} | {str(scale): np.exp(-abs(place[:, None] - place) / scale) for scale in (0.02, 0.3)}
    values = np.linalg.cholesky(0.01 * kernels["own"] + 0.1 * kernels["0.02"]) @ rng.normal(size=(200, 1))
    data = regression(values, 1e-3, dict.fromkeys(kernels, 0.06))

    def cost(log_sds):
        sds = np.exp(log_sds)
        process = GaussianProcess(data, kernels, dict(zip(kernels, sds**2, strict=True)), np.zeros(200))
        return process.cost + ((sds / 0.06) ** 2 / 2 - log_sds).sum()

    found = np.log(list(fitted(data, kernels, robust=False).variances.values())) / 2
    assert cost(found) == pytest.approx(minimize(cost, np.full(3, -2.0), method="Nelder-Mead").fun, abs=0.1)


def test_one_gross_error_is_set_aside_and_widens_nothing_unless_the_rule_is_off():
    rng = np.random.default_rng(0)
    design = rng.normal(size=(40, 20)) / 20**0.5
    values = design @ rng.normal(0, 0.2, (20, 1)) + rng.normal(0, 0.03, (40, 1))
    kernels = {"shared": design @ design.T, "own": np.eye(40)}
    sds = {"shared": 0.2, "own": 0.1}
    spoiled = regression(values - 3 * np.eye(40, 1), 1e-3, sds)
    broken = fitted(spoiled, kernels)
    assert broken.variances == pytest.approx(
        fitted(regression(values, 1e-3, sds), kernels).variances, rel=0.3, abs=1e-4
    )
    assert np.flatnonzero(broken.fault_probability(Constants()) > 0.5).tolist() == [0]
    trusting = fitted(spoiled, kernels, robust=False)
    assert not trusting.doubt.any()
    assert trusting.variances["own"] > 10 * broken.variances["own"]
