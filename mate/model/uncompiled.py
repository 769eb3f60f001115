"""The graph's sparse sums through SciPy, for fits too short to repay a compilation.

Outside XLA, TensorFlow's own gathers and segment sums are several times slower than SciPy's products.
"""

import math
from collections.abc import Callable
from functools import partial
from threading import Lock
from typing import Any

import numpy as np

from mate.model.layers import Network
from mate.model.tensors import Groups, tf
from mate.routes.incidence import Routes
from mate.routes.products import Product, group_maxima, membership
from mate.study import Study


class Traced:
    """A `tf.function` on nested NumPy arrays whose shapes never change.

    They travel as one vector, since on a small network handing over each tensor costs more than the arithmetic.
    """

    def __init__(self, function: Callable) -> None:
        self._function, self._lock = function, Lock()
        self._traces: dict[tuple, tuple] = {}

    def __call__(self, *arguments: Any) -> Any:
        arrays = tf.nest.flatten(arguments)
        shapes = tuple(map(np.shape, arrays))
        with self._lock:
            if shapes not in self._traces:
                self._traces[shapes] = self._trace(arguments, shapes)
        trace, layout = self._traces[shapes]
        with tf.experimental.function_executor_type("SINGLE_THREADED_EXECUTOR"):
            results = trace(tf.constant(np.concatenate(arrays, axis=None, dtype=float)))
        return tf.nest.pack_sequence_as(layout, [result.numpy() for result in results])

    def _trace(self, arguments: tuple, shapes: tuple) -> tuple:
        sizes, layouts = [math.prod(shape) for shape in shapes], []

        def on_vector(vector: tf.Tensor) -> list[tf.Tensor]:
            tensors = list(map(tf.reshape, tf.split(vector, sizes), shapes))
            layouts.append(self._function(*tf.nest.pack_sequence_as(arguments, tensors)))
            return tf.nest.flatten(layouts[-1])

        trace = tf.function(on_vector, autograph=False).get_concrete_function(tf.TensorSpec([sum(sizes)], tf.float64))
        return trace, layouts[-1]


def _through_numpy(function: Callable, x: tf.Tensor, rows: int) -> tf.Tensor:
    result = tf.numpy_function(function, [x], tf.float64, stateful=False)
    result.set_shape([rows, x.shape[1]])
    return result


class ScipyGroups(Groups):
    """`of_member` is a NumPy array here."""

    def _sum(self, by_member: tf.Tensor) -> tf.Tensor:
        return _through_numpy(Product([membership(self.of_member, self.size)]).transposed_times, by_member, self.size)

    def _spread(self, by_group: tf.Tensor) -> tf.Tensor:
        return _through_numpy(lambda x: x.take(self.of_member, axis=0, mode="clip"), by_group, len(self.of_member))

    def _max(self, by_member: tf.Tensor) -> tf.Tensor:
        maxima = partial(group_maxima, group=self.of_member, groups=self.size)
        return _through_numpy(partial(np.apply_along_axis, maxima, 0), by_member, self.size)


class ScipyPaths:
    """D transposed, [path, link], with the methods of `Pattern`."""

    def __init__(self, routes: Routes) -> None:
        self._forward = partial(_through_numpy, routes.product.times, rows=len(routes.pair))
        self._backward = partial(_through_numpy, routes.product.transposed_times, rows=routes.link_count)

    def times(self, x: tf.Tensor) -> tf.Tensor:
        return tf.custom_gradient(lambda x: (self._forward(x), lambda slope: self._backward(slope)))(x)

    def transposed_times(self, x: tf.Tensor) -> tf.Tensor:
        return tf.custom_gradient(lambda x: (self._backward(x), lambda slope: self._forward(slope)))(x)


def uncompiled_network(study: Study, routes: Routes) -> Network:
    return Network.of(study, routes)._replace(
        factors=(ScipyPaths(routes),),  # type: ignore[arg-type]
        paths_of_pair=ScipyGroups(routes.pair, len(routes.origin)),
        pairs_of_origin=ScipyGroups(routes.origin, len(routes.origins)),
    )
