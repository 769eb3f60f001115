import numpy as np
import pytest
from scipy import sparse

from mate.routes.products import chain_product


@pytest.mark.parametrize("rows", [1, 4])
@pytest.mark.parametrize("columns", [(), (1,), (3,)])
def test_a_product_equals_the_dense_one_in_value_and_shape(rows, columns):
    rng = np.random.default_rng(0)
    first, second = rng.random((3, 5)).round(), rng.random((rows, 3)).round()
    for factors, dense in (((first, second), second @ first), ((second.T, first.T), first.T @ second.T)):
        values = rng.random((dense.shape[1], *columns))
        ours = chain_product([sparse.coo_array(factor) for factor in factors], values)
        np.testing.assert_allclose(ours, dense @ values, strict=True)
