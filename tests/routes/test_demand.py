import numpy as np
import pytest

from mate.routes.demand import regress_generation


def test_p_values_are_those_of_ordinary_least_squares():
    from scipy.stats import linregress

    x, noise = np.random.default_rng(0).normal(size=(2, 30))
    kappa, p_value = regress_generation(x[:, None], (0.4 * x + noise)[:, None])
    expected = linregress(x, 0.4 * x + noise)
    assert (kappa.item(), p_value.item()) == pytest.approx((expected.slope, expected.pvalue))
