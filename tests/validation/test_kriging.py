import numpy as np
import pytest

from mate.validation.kriging import krige


@pytest.mark.filterwarnings("error")
def test_kriging_daily_counts_finds_their_trend_without_a_warning():
    rng = np.random.default_rng(0)
    places = rng.random((250, 2))
    trend = 3e4 * np.sin(5 * places[:, 0])
    kriged = krige(places[50:], trend[50:] + rng.normal(0, 1e4, 200), places[:50], seed=0)
    assert np.corrcoef(kriged, trend[:50])[0, 1] > 0.9


@pytest.mark.parametrize("trend", [0, 1000])
def test_neither_rounding_nor_units_move_the_estimates(trend):
    """With few sensors and little spatial pattern, many variograms fit almost equally well."""
    rng = np.random.default_rng(0)
    for _ in range(100):
        places, wanted = rng.random((35, 2)), rng.random((5, 2))
        values = trend * np.sin(5 * places[:, 0]) + rng.normal(0, 2500, 35)
        rounded = values * (1 + 1e-14 * rng.normal(size=35))
        expected = krige(places, values, wanted, seed=0)
        np.testing.assert_allclose(krige(places, rounded, wanted, seed=0), expected, atol=1e-4)
        np.testing.assert_allclose(24 * krige(places * 1e5, values / 24, wanted * 1e5, seed=0), expected, atol=1e-4)


def test_far_from_every_sensor_the_estimate_is_near_their_mean():
    places = np.random.default_rng(0).random((200, 2))
    values = 100 + np.sin(30 * places[:, 0])
    assert krige(places, values, np.array([[50.0, 50.0]]), seed=0) == pytest.approx(100, abs=0.2)
