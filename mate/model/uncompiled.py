"""The graph's sparse sums through SciPy, for fits too short to repay a compilation.

Outside XLA, TensorFlow's own gathers and segment sums are several times slower than SciPy's products.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from mate.model.layers import Network
from mate.model.tensors import Groups, tf
from mate.routes.incidence import Routes, ones_at
from mate.study import Study


def _through_numpy(function: Callable, x: tf.Tensor, rows: int) -> tf.Tensor:
    result = tf.numpy_function(function, [x], tf.float64, stateful=False)
    result.set_shape([rows, x.shape[1]])
    return result


class ScipyGroups(Groups):
    """`of_member` is a NumPy array here."""

    def _sum(self, by_member: tf.Tensor) -> tf.Tensor:
        matrix = ones_at(np.arange(len(self.of_member) + 1), self.of_member, self.size).T
        return _through_numpy(lambda x: matrix @ x, by_member, self.size)

    def _spread(self, by_group: tf.Tensor) -> tf.Tensor:
        return _through_numpy(lambda x: x.take(self.of_member, axis=0), by_group, len(self.of_member))

    def _max(self, by_member: tf.Tensor) -> tf.Tensor:
        """For members sorted by group."""
        first = np.searchsorted(self.of_member, np.arange(self.size))
        return _through_numpy(lambda x: np.maximum.reduceat(x, first), by_member, self.size)


class ScipyProduct:
    """A product of sparse matrices, first factor first."""

    def __init__(self, factors: list[sparse.csr_array]) -> None:
        self._factors = factors

    def times(self, x: tf.Tensor) -> tf.Tensor:
        return tf.custom_gradient(lambda x: (self._forward(x), self._backward))(x)

    def transposed_times(self, x: tf.Tensor) -> tf.Tensor:
        return tf.custom_gradient(lambda x: (self._backward(x), self._forward))(x)

    def _forward(self, x: tf.Tensor) -> tf.Tensor:
        return self._apply(self._factors, x)

    def _backward(self, x: tf.Tensor) -> tf.Tensor:
        return self._apply([factor.T for factor in reversed(self._factors)], x)

    @staticmethod
    def _apply(matrices: list, x: tf.Tensor) -> tf.Tensor:
        def multiply(values: np.ndarray) -> np.ndarray:
            for matrix in matrices:
                values = matrix @ values
            return values

        return _through_numpy(multiply, x, matrices[-1].shape[0])


def uncompiled_network(study: Study, routes: Routes) -> Network:
    return Network.of(study, routes)._replace(
        factors=(ScipyProduct(routes.factors),),  # type: ignore[arg-type]
        paths_of_pair=ScipyGroups(routes.pair, len(routes.origin)),
        pairs_of_origin=ScipyGroups(routes.origin, len(routes.origins)),
    )
