from pathlib import Path

import numpy as np

import mate


def test_predicting_the_same_samples_changes_nothing(city_fit):
    np.testing.assert_allclose(city_fit.predict(city_fit.study).estimates.flow, city_fit.estimates.flow, atol=1e-3)


def test_a_forecast_says_whose_held_out_errors_it_shows():
    fit = mate.load(Path(__file__).parents[1] / "saved" / "format-5-default-grid.mate")
    assert "This is a forecast" in str(fit.predict(fit.study).summary()) and "forecast" not in str(fit.summary())
