"""Workers are forked only before TensorFlow is loaded, so those cases get an interpreter of their own."""

import json
import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

import joblib
import psutil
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
top = os.getpid()
def nested():  # only the top process's own workers fork again, so a fault cannot multiply processes
    return run_all([delayed(str)("inner")] * 2, 2) if os.getppid() == top else "outer"
seen["nested"] = outcome(delayed(nested)(), delayed(nested)())
study = mate.read_study(**observed_grid(size=6, zones=10, trips=60.0)[0])
forked, serial = (mate.cross_validate(study, folds=2, n_jobs=jobs).predictions for jobs in (2, 1))
seen["equal"] = len(serial) > 0 and forked.equals(serial)
from mate.routes.loading import CORE_SHARERS
seen["shares"] = outcome(*[delayed(lambda: [CORE_SHARERS.get(), os.environ["TF_NUM_INTRAOP_THREADS"]])()] * 3)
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


def test_a_forked_worker_keeps_to_its_share_of_the_cores(forking):
    assert forking["shares"] == [[2, "1"]] * 3


def test_a_forked_workers_warnings_and_errors_reach_the_caller(forking):
    assert forking["warnings"] == ["first", "second"]
    assert forking["error"].startswith("MateError: There is no example 'nowhere'") and not forking["left"]


def test_a_forked_worker_can_run_tasks_of_its_own(forking):
    assert forking["nested"] == [["inner", "inner"]] * 2


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_a_demand_for_shared_memory_is_met(n_jobs, without_forks):
    with joblib.parallel_config(require="sharedmem"):
        assert run_all([delayed(os.getpid)()] * 2, n_jobs) == [os.getpid()] * 2


def test_a_killed_worker_stops_the_run_with_a_remedy(forking):
    assert forking["killed"].startswith("MateError") and "memory" in forking["killed"]


def test_a_new_workers_warnings_reach_the_caller(without_forks):
    with warnings.catch_warnings(record=True) as caught:
        run_all([delayed(warn)("first"), delayed(warn)("second")], 2)
    assert [str(entry.message) for entry in caught if entry.category is mate.MateWarning] == ["first", "second"]


@pytest.mark.parametrize("backend, here", [("threading", True), ("loky", False), ("multiprocessing", False)])
@pytest.mark.slow
def test_a_chosen_backend_is_used(backend, here):
    with joblib.parallel_config(backend=backend):
        assert [pid == os.getpid() for pid in run_all([delayed(os.getpid)()] * 2, 2)] == [here] * 2
        assert run_all([delayed(os.getpid)()], 1) == [os.getpid()]


@pytest.mark.slow
def test_a_chosen_backend_keeps_its_own_initializer(tmp_path):
    with joblib.parallel_config(backend="loky", initializer=os.chdir, initargs=(tmp_path,)):
        assert run_all([delayed(os.getcwd)()] * 2, 2) == [str(tmp_path.resolve())] * 2


def test_a_killed_joblib_worker_stops_the_run_with_a_remedy(without_forks):
    with pytest.raises(mate.MateError, match="lack of memory"):
        run_all([delayed(os._exit)(9), delayed(time.sleep)(3600)], 2)


BUSY = """
import os, pathlib, sys, time, joblib
from mate.validation.workers import run_all

def work():
    pathlib.Path(f"{os.getpid()}.busy").touch()
    time.sleep(3600)

if __name__ == "__main__":
    SETUP
    run_all([joblib.delayed(work)() for _ in range(2)], 2)
"""
DASK = "import distributed; client = distributed.Client(n_workers=2, threads_per_worker=1, host='127.0.0.1', "
POOLS = {
    "default": "pass",
    "no fork": "sys.modules['tensorflow'] = None",
    "loky": "joblib.parallel_config(backend='loky')",
    "multiprocessing": "joblib.parallel_config(backend='multiprocessing')",
    "dask": DASK + "dashboard_address=None); joblib.parallel_config(backend='dask')",
}


def eventually(condition):
    for _ in range(600):
        if condition():
            return True
        time.sleep(0.1)
    return False


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize("pool", POOLS)
@pytest.mark.slow
def test_no_worker_outlives_a_killed_parent(pool, tmp_path):
    if pool == "dask":
        pytest.importorskip("distributed")
    (tmp_path / "busy.py").write_text(BUSY.replace("SETUP", POOLS[pool]))
    parent, children = psutil.Popen([sys.executable, "busy.py"], cwd=tmp_path), []
    try:
        started = eventually(lambda: len(list(tmp_path.glob("*.busy"))) == 2)
        children = parent.children(recursive=True)
        parent.kill()
        assert started and {int(path.stem) for path in tmp_path.glob("*.busy")} <= {child.pid for child in children}
        assert eventually(lambda: not any(map(is_alive, children)))
    finally:
        for process in filter(is_alive, [parent, *children]):
            process.kill()
        parent.wait()
