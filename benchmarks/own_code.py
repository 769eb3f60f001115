"""MaTE's own L-BFGS and forked workers, against the library code that could replace them."""

import time
from collections.abc import Callable
from pathlib import Path
from unittest.mock import patch

import numpy as np
from common import WORK, report
from scipy import optimize
from whole_run import folder_of, watch

import mate
from mate.estimators.bayes import calibration
from mate.estimators.bayes.lbfgs import MEMORY, PATIENCE, lbfgs
from mate.estimators.default import DefaultEstimator

ESTIMATE = "import sys, joblib, mate; {}; mate.estimate(mate.read_study(sys.argv[1]), sys.argv[2], progress=False)"


def scipy_lbfgs(objective: Callable, start: np.ndarray, _: Callable, tolerance: float, limit: int) -> tuple:
    """With the same memory and stopping rule, but no inverse Hessian to start from."""
    costs = []

    def stop_when_level(intermediate_result: optimize.OptimizeResult) -> None:
        costs.append(intermediate_result.fun)
        if len(costs) > PATIENCE and costs[-PATIENCE - 1] - costs[-1] < tolerance:
            raise StopIteration

    options = {"method": "L-BFGS-B", "callback": stop_when_level, "options": {"maxcor": MEMORY, "maxiter": limit}}
    found = optimize.minimize(objective, start, (np.inf,), jac=True, **options)
    objective(found.x, np.inf)  # leaves the model at the minimum
    return found.x, costs, True


def optimisers(folder: Path) -> dict[str, float]:
    """Costs compare only in the first run of L-BFGS: after it each fit has chosen its own widths."""
    study, spec, measured = mate.read_study(folder), mate.Spec(), []
    prepared = DefaultEstimator.prepare(study, spec)
    for optimiser in (lbfgs, scipy_lbfgs):
        with patch.object(calibration, "lbfgs", optimiser):
            start = time.perf_counter()
            history = prepared.fit(study, spec).history
            measured.append([time.perf_counter() - start, history.cost[history.stage == 1].iloc[-1]])
    return dict(zip(("SciPy's time", "SciPy's cost"), np.divide(measured[1], measured[0]), strict=True))


def workers(folder: Path) -> dict[str, float]:
    setups = "pass", "joblib.parallel_config(backend='loky')"
    runs = [watch("-W", "ignore", "-c", ESTIMATE.format(setup), folder, WORK / "results") for setup in setups]
    (_, forked_time, forked_memory), (_, joblib_time, joblib_memory) = runs
    return {"joblib's time": joblib_time / forked_time, "joblib's memory": joblib_memory.max() / forked_memory.max()}


if __name__ == "__main__":
    folders = filter(None, map(folder_of, ("sioux-falls", "anaheim", "roanoke")))
    report("own-code", {folder.name: optimisers(folder) | workers(folder) for folder in folders})
