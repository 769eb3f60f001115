"""TensorFlow, loaded quietly, and the incidence matrices as its operators on the first axis."""

import gc
import os
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "0")

# TensorFlow loads Keras if it can. Without that, and without garbage collections, it loads in two thirds of the time.
KERAS, was_collecting = "keras.src.optimizers", gc.isenabled()
sys.modules.setdefault(KERAS, None)  # type: ignore[arg-type]
gc.disable()
try:
    import tensorflow as tf
finally:
    if sys.modules[KERAS] is None:
        del sys.modules[KERAS]
    if was_collecting:
        gc.enable()

tf.get_logger().setLevel("ERROR")
compiled = tf.function(jit_compile=True, autograph=False)


def _keep_compiled_loops_whole() -> None:
    """XLA splits long loops among threads, which changes last digits with the number of cores.

    It reads its flags once, at the first compilation. TensorFlow's own thread count, which would do the same, can never
    be raised again, and so is left to the user.
    """
    given = os.environ.get("XLA_FLAGS", "")
    flags = Path(given).read_text("utf-8") if os.path.isfile(given) else given
    os.environ["XLA_FLAGS"] = f"--xla_disable_hlo_passes=cpu-parallel-task-assigner {flags}"
    try:
        compiled(lambda number: -number)(tf.constant(1.0))
    finally:
        os.environ["XLA_FLAGS"] = given
        if not given:
            del os.environ["XLA_FLAGS"]


_keep_compiled_loops_whole()


def floats(values: np.ndarray | float | list) -> tf.Tensor:
    return tf.constant(np.asarray(values, float))


def integers(values: np.ndarray | int) -> tf.Tensor:
    return tf.constant(np.asarray(values, np.int32))


class Membership(NamedTuple):
    """A 0/1 matrix with a single 1 for each member, such as M or L. Each operation is the other's gradient."""

    of_member: tf.Tensor
    size: int

    def sum(self, by_member: tf.Tensor) -> tf.Tensor:
        return tf.custom_gradient(lambda x: (self._sum(x), self._spread))(by_member)

    def spread(self, by_group: tf.Tensor) -> tf.Tensor:
        return tf.custom_gradient(lambda x: (self._spread(x), self._sum))(by_group)

    def softmax(self, utility: tf.Tensor) -> tf.Tensor:
        weight = tf.exp(utility - self._spread(self._max(tf.stop_gradient(utility))))
        return weight * self.spread(1 / self.sum(weight))

    def _sum(self, by_member: tf.Tensor) -> tf.Tensor:
        return tf.math.unsorted_segment_sum(by_member, self.of_member, self.size)

    def _max(self, by_member: tf.Tensor) -> tf.Tensor:
        return tf.math.unsorted_segment_max(by_member, self.of_member, self.size)

    def _spread(self, by_group: tf.Tensor) -> tf.Tensor:
        return tf.gather(by_group, self.of_member)


class SparsePattern(NamedTuple):
    """A sparse matrix, as the row and the column of each non-zero."""

    rows: Membership
    columns: Membership

    @classmethod
    def at(cls, cells: tuple[np.ndarray, np.ndarray], shape: tuple[int, int]) -> "SparsePattern":
        return cls(Membership(integers(cells[0]), int(shape[0])), Membership(integers(cells[1]), int(shape[1])))

    def times(self, x: tf.Tensor) -> tf.Tensor:
        return self.rows.sum(self.columns.spread(x))

    def transposed_times(self, x: tf.Tensor) -> tf.Tensor:
        return self.columns.sum(self.rows.spread(x))
