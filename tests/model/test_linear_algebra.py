import numpy as np
import pytest
from scipy import sparse

from mate.model.equilibrium import _gmres
from mate.routes.products import Product


@pytest.mark.parametrize("tolerance", [0.05, 1e-10])
def test_gmres_meets_its_tolerance_on_an_indefinite_system(tolerance):
    rng = np.random.default_rng(0)
    matrix, target = rng.normal(size=(30, 30)) + np.diag(rng.choice([-9.0, 9.0], 30)), rng.normal(size=30)
    solution = _gmres(matrix.dot, lambda values: values / np.abs(matrix.diagonal()), target, tolerance, 30)
    assert np.linalg.norm(matrix @ solution - target) <= tolerance * np.linalg.norm(target)
    assert not _gmres(matrix.dot, np.copy, 0 * target, tolerance, 30).any()
    assert np.isnan(_gmres(matrix.dot, np.copy, np.nan * target, tolerance, 30)).all()


@pytest.mark.parametrize("few", [0, 100])
@pytest.mark.parametrize("rows", [1, 4])
@pytest.mark.parametrize("columns", [(), (1,), (3,)])
def test_a_product_equals_the_dense_one_in_value_and_shape(rows, columns, few, monkeypatch):
    monkeypatch.setattr("mate.routes.products.FEW_ENTRIES", few)
    rng = np.random.default_rng(0)
    first, second = rng.random((3, 5)).round(), rng.random((rows, 3)).round()
    product, dense = Product([sparse.csr_array(first), sparse.csr_array(second)]), second @ first
    for ours, matrix in ((product.times, dense), (product.transposed_times, dense.T)):
        values = rng.random((matrix.shape[1], *columns))
        np.testing.assert_allclose(ours(values), matrix @ values, strict=True)
