"""One `python -m mate estimate STUDY`, with a clock and a memory reading on each phase. Prints JSON."""

import json
import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable
from functools import wraps

START = time.perf_counter()

from common import WORK, peak_gib  # noqa: E402

import mate  # noqa: E402
import mate.estimator.default  # noqa: E402
from mate import run  # noqa: E402
from mate.model.posterior import Graph  # noqa: E402

spent, memory = Counter({"import": time.perf_counter() - START}), {"import": peak_gib()}


def clocked(phase: str, function: Callable) -> Callable:
    @wraps(function)
    def wrapper(*arguments: object, **options: object) -> object:
        start = time.perf_counter()
        result = function(*arguments, **options)
        spent[phase] += time.perf_counter() - start
        memory[phase] = peak_gib()
        return result

    return wrapper


def main(folder: str) -> None:
    warnings.simplefilter("ignore", mate.MateWarning)
    run.Groundwork.of = clocked("paths", run.Groundwork.of)
    for name in ("_values", "_misfit", "_gradient"):  # their Python code runs only while TensorFlow traces them
        setattr(Graph, name, clocked("tracing", getattr(Graph, name)))
    for phase, name in {"fit": "fit_on", "validation": "run_all", "export": "write_results"}.items():
        setattr(run, name, clocked(phase, getattr(run, name)))
    study = clocked("reading", mate.read_study)(folder)
    mate.estimate(study, WORK / "results", progress=False)
    # The fit runs beside the folds and includes the tracing, so each phase is what it adds to the one before.
    spent["validation"] -= spent["fit"]
    spent["fit"] -= spent["tracing"]
    spent["whole"] = time.perf_counter() - START
    size = {"links": len(study.links), "pairs": len(study.demand)}
    print(json.dumps({"seconds": spent, "GiB": memory, "size": size}))


if __name__ == "__main__":
    main(sys.argv[1])
