import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = """
import gc, json, os, sys
import mate, networks, pandas
counts = pandas.DataFrame({"link_id": ["12"], "period": "am", "flow": [90.0]})
mate.fit(networks.toy(observations=counts), mate.Spec.paper(epochs=0), progress=False)
from mate.routes.tensors import compiled, tf
seen = {"keras": "keras" in sys.modules, "collecting": gc.isenabled(), "flags": os.environ["XLA_FLAGS"]}
seen["threads"] = tf.config.threading.get_intra_op_parallelism_threads()
long_loop = compiled(lambda x: tf.exp(x) + x).experimental_get_compiler_ir(tf.ones(2_000_000, tf.float64))
seen["split"] = 'outer_dimension_partitions":["' in long_loop("optimized_hlo")
from tensorflow.keras.layers import Dense
print(json.dumps(seen | {"layer": Dense.__name__}))
"""
OWN_FLAGS = "--xla_cpu_enable_fast_math=false"

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def after_training():
    """As on a machine with eight cores."""
    environment = os.environ | {"TF_NUM_INTRAOP_THREADS": "8", "XLA_FLAGS": OWN_FLAGS}
    return json.loads(
        subprocess.check_output([sys.executable, "-c", SCRIPT], cwd=Path(__file__).parents[1], env=environment)
    )


def test_keras_is_not_loaded_but_still_can_be(after_training):
    assert (after_training["keras"], after_training["layer"], after_training["collecting"]) == (False, "Dense", True)


def test_training_leaves_the_user_s_threads_and_environment(after_training):
    assert (after_training["threads"], after_training["flags"]) == (0, OWN_FLAGS)


def test_no_compiled_loop_is_split_among_threads(after_training):
    assert not after_training["split"]
