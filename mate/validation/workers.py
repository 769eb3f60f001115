"""Running fits side by side, in processes: threads would wait for Python's interpreter lock."""

import ctypes
import gc
import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Generator, Sequence
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from contextlib import closing, suppress

import psutil
from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend
from threadpoolctl import threadpool_limits

from mate.errors import MateError
from mate.estimators.progress import Progress
from mate.routes.loading import CORE_SHARERS

Task = tuple  # made by joblib.delayed
_inherited: list[Task] = []


def run_all(tasks: list[Task], n_jobs: int | None, progress: Sequence[Progress] = ()) -> list:
    """The tasks' results, in order. A joblib backend that the caller has chosen, such as Dask, is used as it is."""
    results: list = []
    outcomes = _outcomes(tasks, job_count(n_jobs))
    try:
        with closing(outcomes), threadpool_limits(1):  # on threads, one fit's end would lift the limit for the others
            for result, caught in outcomes:
                for warning in caught:
                    warnings.warn(warning, stacklevel=2)
                if progress:
                    progress[len(results)].toward(1.0)
                results.append(result)
    except BrokenProcessPool as error:
        raise MateError("A fit was killed, most likely for lack of memory. Lower n_jobs (--jobs).") from error
    return results


def job_count(n_jobs: int | None) -> int:
    if n_jobs is not None and (n_jobs == 0 or not hasattr(n_jobs, "__index__")):
        raise MateError(f"n_jobs is {n_jobs!r}. Use the number of fits to run at once, or -1 for every core.")
    return effective_n_jobs(n_jobs)


def runs_here() -> bool:
    """False under a backend such as Dask, whose workers' memory is its own concern."""
    return type(get_active_backend()[0]).__module__ == "joblib._parallel_backends"


def _outcomes(tasks: list[Task], workers: int) -> Generator:
    backend, caller = get_active_backend()[0], os.getpid()
    is_chosen = type(backend) is type(get_active_backend(prefer="threads")[0])  # or joblib would follow the preference
    workers = workers if is_chosen else min(workers, len(tasks))
    sharers = CORE_SHARERS.get() * min(workers, len(tasks))
    tasks = [delayed(_sharing_cores)(sharers, *task) for task in tasks]
    # TensorFlow's threads would not survive a fork, nor would the system libraries of macOS.
    can_fork = sys.platform == "linux" and "tensorflow" not in sys.modules
    if workers <= 1:
        yield from (_with_warnings(task, caller) for task in tasks)
    elif can_fork and not is_chosen and not multiprocessing.current_process().daemon:
        yield from _forked(tasks, workers)
    else:
        style = "generator" if backend.supports_return_generator else "list"
        start = {"initializer": _start_worker, "initargs": (caller, backend.backend_kwargs)}
        yield from Parallel(workers, return_as=style, **start)(delayed(_with_warnings)(task, caller) for task in tasks)


def _sharing_cores(sharers: int, function: Callable, arguments: tuple, options: dict) -> object:
    earlier = CORE_SHARERS.set(sharers)
    try:
        return function(*arguments, **options)
    finally:
        CORE_SHARERS.reset(earlier)


def _forked(tasks: list[Task], workers: int) -> Generator:
    """Forks share imports and paths: they take less time and memory than joblib's (benchmarks/own_code.py)."""
    with suppress(OSError, AttributeError):  # only glibc has this; workers would copy the freed pages as they use them
        ctypes.CDLL(None).malloc_trim(0)
    gc.freeze()  # or the workers' collections would touch, and so copy, every shared page
    others, start = multiprocessing.active_children(), {"initializer": _inherit, "initargs": (tasks,)}
    with ProcessPoolExecutor(workers, multiprocessing.get_context("fork"), _start_worker, (os.getpid(), start)) as pool:
        try:
            for future in [pool.submit(_run_inherited, number) for number in range(len(tasks))]:
                yield future.result()
        finally:
            gc.unfreeze()
            for worker in set(multiprocessing.active_children()) - set(others):
                worker.kill()  # after an error or an interrupt, the pool would first finish every task


def _start_worker(caller: int, options: dict) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the caller decides
    os.environ["TF_NUM_INTRAOP_THREADS"] = "1"  # the other fits want the cores
    try:
        threading.Thread(target=_exit_after, args=(caller,), daemon=True).start()
    except (RuntimeError, MemoryError):  # no memory for a thread: the caller says so, where the pool prints a traceback
        os._exit(1)
    if options.get("initializer"):
        options["initializer"](*options.get("initargs", ()))


def _exit_after(caller: int) -> None:
    """A killed caller cannot stop its workers, so each watches it."""
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(caller)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    os._exit(1)


def _inherit(tasks: list[Task]) -> None:
    _inherited[:] = tasks


def _run_inherited(number: int) -> tuple:
    return _with_warnings(_inherited[number], os.getppid())


def _with_warnings(task: Task, caller: int) -> tuple:
    """The result, and the warnings that the caller would otherwise never see. Threads cannot catch theirs safely."""
    function, arguments, options = task
    if os.getpid() == caller or threading.current_thread() is not threading.main_thread():
        return function(*arguments, **options), []
    with warnings.catch_warnings(record=True) as caught:
        return function(*arguments, **options), [entry.message for entry in caught]
