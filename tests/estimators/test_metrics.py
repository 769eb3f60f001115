import numpy as np
import pytest

from mate.estimators.metrics import geh, scores


def test_metrics_on_a_worked_example():
    observed, estimated = np.array([0.0, 100, 200, 500]), np.array([20.0, 110, 160, 500])
    expected = {"mdape": 10, "mape": 10, "wape": 8.75, "percent_rmse": np.sqrt(525) / 2, "mse": 525}
    assert scores(observed, estimated) == pytest.approx(expected)
    assert geh(np.array([150.0]), np.array([50.0])) == pytest.approx(10)
