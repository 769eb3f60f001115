"""Running fits side by side, in processes: threads would wait for Python's interpreter lock."""

import gc
import multiprocessing
import sys
import warnings
from collections.abc import Generator
from contextlib import closing

from joblib import Parallel, delayed, effective_n_jobs
from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor
from joblib.parallel import get_active_backend
from tqdm import tqdm

from mate.errors import MateError

Task = tuple  # made by joblib.delayed
_inherited: list[Task] = []


def run_all(tasks: list[Task], n_jobs: int | None, progress: bool = False) -> list:
    """The tasks' results, in order. A joblib backend that the caller has chosen, such as Dask, is used as it is."""
    if n_jobs is not None and (n_jobs == 0 or not hasattr(n_jobs, "__index__")):
        raise MateError(f"n_jobs is {n_jobs!r}. Use the number of fits to run at once, or -1 for every core.")
    # Only where none was chosen does joblib follow a preference.
    backends = {type(get_active_backend(prefer=kind)[0]) for kind in ("threads", "processes")}
    workers = min(effective_n_jobs(n_jobs), len(tasks))
    if len(backends) == 1 and effective_n_jobs(n_jobs) > 1:
        return Parallel(n_jobs)(tasks)
    results = _in_processes(tasks, workers) if workers > 1 else Parallel(1, return_as="generator")(tasks)
    with closing(results):
        return list(tqdm(results, "Fitting", len(tasks), leave=False, unit="fit", disable=not progress))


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
    context = multiprocessing.get_context("fork")
    pool = ProcessPoolExecutor(workers, context=context, initializer=_inherited.extend, initargs=(tasks,))
    try:
        yield from pool.map(_run_inherited, range(len(tasks)))
    finally:
        pool.shutdown(kill_workers=True)
        gc.unfreeze()


def _run_inherited(number: int) -> tuple:
    return _with_warnings(_inherited[number])


def _with_warnings(task: Task) -> tuple:
    """The result, and the warnings that the caller would otherwise never see."""
    function, arguments, options = task
    with warnings.catch_warnings(record=True) as caught:
        return function(*arguments, **options), [entry.message for entry in caught]
