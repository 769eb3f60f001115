import subprocess
import sys

import pytest

SCRIPT = """
import gc, sys, mate.routes.tensors
loaded = "keras" in sys.modules
from tensorflow.keras.layers import Dense
print(loaded, Dense.__name__, gc.isenabled())"""


@pytest.mark.slow
def test_keras_is_not_loaded_but_still_can_be():
    assert subprocess.check_output([sys.executable, "-c", SCRIPT], text=True).split() == ["False", "Dense", "True"]
