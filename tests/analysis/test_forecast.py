import numpy as np


def test_predicting_the_same_samples_changes_nothing(city_fit):
    np.testing.assert_allclose(city_fit.predict(city_fit.study).estimates.flow, city_fit.estimates.flow, atol=1e-3)
