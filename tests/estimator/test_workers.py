"""Workers are forked only before TensorFlow has run, so those cases get an interpreter of their own."""

import json
import os
import subprocess
import sys
import warnings
from pathlib import Path

import joblib
import pytest
from joblib import delayed

import mate
from mate.errors import warn
from mate.validation.workers import run_all

FORKING = """
import json, multiprocessing, os, signal, sys, time, warnings
from joblib import delayed
from networks import observed_grid
import mate
from mate.errors import warn
from mate.validation.workers import run_all

def outcome(*tasks):
    try:
        return run_all(list(tasks), 2)
    except Exception as error:
        return f"{type(error).__name__}: {error}"

seen = {"forked": outcome(*[delayed(lambda: "networks" in sys.modules and os.getppid())()] * 2) == [os.getpid()] * 2}
with warnings.catch_warnings(record=True) as caught:
    outcome(delayed(warn)("first"), delayed(warn)("second"))
seen["warnings"] = [str(entry.message) for entry in caught if entry.category is mate.MateWarning]
seen["error"] = outcome(delayed(mate.example)("nowhere"), *[delayed(time.sleep)(3600)] * 10)
seen["left"] = len(multiprocessing.active_children())
seen["killed"] = outcome(delayed(signal.raise_signal)(signal.SIGKILL), delayed(time.sleep)(3600))
study = mate.read_study(**observed_grid(size=6, zones=10, trips=60.0)[0])
forked, serial = (mate.cross_validate(study, folds=2, n_jobs=jobs).predictions for jobs in (2, 1))
seen["equal"] = len(serial) > 0 and forked.equals(serial)
loaded = "keras" in sys.modules
from tensorflow.keras.layers import Dense
seen["keras"] = loaded, Dense.__name__
print(json.dumps(seen))
"""


@pytest.fixture(scope="module")
def forking():
    if sys.platform != "linux":
        pytest.skip("workers are forked on Linux only")
    tests = Path(__file__).parents[1]
    return json.loads(subprocess.check_output([sys.executable, "-c", FORKING], cwd=tests, timeout=900))


def test_forked_workers_give_the_serial_results(forking):
    assert forking["forked"] and forking["equal"]


def test_a_forked_workers_warnings_and_errors_reach_the_caller(forking):
    assert forking["warnings"] == ["first", "second"]
    assert forking["error"].startswith("MateError: There is no example 'nowhere'") and not forking["left"]


def test_a_killed_worker_stops_the_run_with_a_remedy(forking):
    assert forking["killed"].startswith("MateError") and "memory" in forking["killed"]


def test_keras_is_not_loaded_but_still_can_be(forking):
    assert forking["keras"] == [False, "Dense"]


def test_a_new_workers_warnings_reach_the_caller(city_fit):
    with warnings.catch_warnings(record=True) as caught:
        run_all([delayed(warn)("first"), delayed(warn)("second")], 2)
    assert [str(entry.message) for entry in caught if entry.category is mate.MateWarning] == ["first", "second"]


@pytest.mark.parametrize("backend, here", [("threading", True), ("loky", False), ("multiprocessing", False)])
def test_a_chosen_backend_is_used(backend, here):
    with joblib.parallel_config(backend=backend):
        assert [pid == os.getpid() for pid in run_all([delayed(os.getpid)()] * 2, 2)] == [here] * 2
        assert run_all([delayed(os.getpid)()], 1) == [os.getpid()]
