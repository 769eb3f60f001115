"""Running fits side by side, in processes: threads would wait for Python's interpreter lock."""

import ctypes
import gc
import multiprocessing
import signal
import sys
import warnings
from collections.abc import Generator
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from contextlib import closing

from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from mate.errors import MateError

SET_PARENT_DEATH_SIGNAL = 1  # an option of Linux's prctl
Task = tuple  # made by joblib.delayed
_inherited: list[Task] = []


def run_all(tasks: list[Task], n_jobs: int | None, progress: bool = False) -> list:
    """The tasks' results, in order. A joblib backend that the caller has chosen, such as Dask, is used as it is."""
    if n_jobs is not None and (n_jobs == 0 or not hasattr(n_jobs, "__index__")):
        raise MateError(f"n_jobs is {n_jobs!r}. Use the number of fits to run at once, or -1 for every core.")
    workers = min(effective_n_jobs(n_jobs), len(tasks))
    if effective_n_jobs(n_jobs) > 1 and _backend_is_chosen():
        with threadpool_limits(1):  # on threads, one fit's end would lift the limit for the others
            return Parallel(n_jobs)(tasks)
    results = _in_processes(tasks, workers) if workers > 1 else (_run(task) for task in tasks)
    with closing(results):
        return list(tqdm(results, "Fitting", len(tasks), leave=False, unit="fit", disable=not progress))


def _backend_is_chosen() -> bool:
    """Only where none is does joblib follow a preference."""
    return len({type(get_active_backend(prefer=kind)[0]) for kind in ("threads", "processes")}) == 1


def _in_processes(tasks: list[Task], workers: int) -> Generator:
    if _can_fork():
        outcomes = _forked(tasks, workers)
    else:
        outcomes = Parallel(workers, return_as="generator")(delayed(_with_warnings)(task) for task in tasks)
    try:
        for result, caught in outcomes:
            for warning in caught:
                warnings.warn(warning, stacklevel=2)
            yield result
    except BrokenProcessPool as error:
        raise MateError("A fit was killed, most likely for lack of memory. Lower n_jobs (--jobs).") from error
    finally:
        outcomes.close()


def _can_fork() -> bool:
    """TensorFlow's threads would not survive a fork, nor would the system libraries of macOS."""
    if sys.platform != "linux" or multiprocessing.current_process().daemon:
        return False
    from mate.model.tensors import has_started

    return not has_started()


def _forked(tasks: list[Task], workers: int) -> Generator:
    """Forked workers share this process's imports, study and paths, where new ones would each load their own."""
    gc.freeze()  # or the workers' collections would touch, and so copy, every shared page
    others = multiprocessing.active_children()
    with ProcessPoolExecutor(workers, multiprocessing.get_context("fork"), _start_worker, (tasks,)) as pool:
        try:
            for future in [pool.submit(_run_inherited, number) for number in range(len(tasks))]:
                yield future.result()
        finally:
            gc.unfreeze()
            for worker in set(multiprocessing.active_children()) - set(others):
                worker.kill()  # after an error or an interrupt, the pool would first finish every task


def _start_worker(tasks: list[Task]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides
    ctypes.CDLL(None).prctl(SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)
    _inherited[:] = tasks


def _run_inherited(number: int) -> tuple:
    return _with_warnings(_inherited[number])


def _with_warnings(task: Task) -> tuple:
    """The result, and the warnings that the caller would otherwise never see."""
    with warnings.catch_warnings(record=True) as caught:
        return _run(task), [entry.message for entry in caught]


def _run(task: Task) -> object:
    function, arguments, options = task
    return function(*arguments, **options)
