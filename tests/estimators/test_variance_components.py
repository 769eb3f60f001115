import numpy as np
import pytest

from mate.estimators.variance_components import fit_variance_components


def test_closed_form_held_out_errors_equal_those_of_refitting():
    rng = np.random.default_rng(0)
    loading, sensor, noise = rng.normal(size=(12, 4)), np.arange(12) // 2, np.full(12, 0.3)
    kernel, values = loading @ loading.T, rng.normal(size=(12, 1))
    evidence = fit_variance_components(values, {"a": kernel}, noise, sensor, {"a": 2.0}, {}, robust=False)
    for held in (sensor == number for number in range(6)):
        weights = np.linalg.solve((2 * kernel + np.diag(noise))[~held][:, ~held], values[~held])
        np.testing.assert_allclose(evidence.held_out_error[held], values[held] - 2 * kernel[held][:, ~held] @ weights)


def test_the_evidence_finds_which_effect_is_present():
    rng = np.random.default_rng(0)
    present, absent = rng.normal(size=(2, 300, 60))
    values = present @ rng.normal(0, 0.5, (60, 1)) + rng.normal(0, 0.1, (300, 1))
    kernels, usual = {"present": present @ present.T, "absent": absent @ absent.T}, {"present": 0.1, "absent": 0.1}
    found = fit_variance_components(
        values, kernels, np.full(300, 0.01), np.arange(300), usual, usual, robust=False
    ).variances
    assert found["present"] == pytest.approx(0.25, rel=0.4) and found["absent"] < 0.002


def test_one_gross_error_does_not_widen_the_effects():
    rng = np.random.default_rng(0)
    present, absent = rng.normal(size=(2, 40, 20)) / 20**0.5
    values = present @ rng.normal(0, 0.2, (20, 1)) + rng.normal(0, 0.03, (40, 1))
    kernels = {"present": present @ present.T, "absent": absent @ absent.T, "own": np.ones(40)}
    usual = {"present": 0.04, "absent": 0.04, "own": 0.01}
    clean, broken = (
        fit_variance_components(readings, kernels, np.full(40, 1e-3), np.arange(40), usual, usual, robust=True)
        for readings in (values, values - 3 * np.eye(40, 1))
    )
    assert broken.variances == pytest.approx(clean.variances, rel=0.15) and broken.inflation.argmax() == 0
