"""One `python -m mate estimate STUDY` that prints, as a line of JSON, when each phase began and ended."""

import json
import runpy
import sys
import time
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import wraps
from importlib import import_module
from io import StringIO


def clocked(phase: str, function: Callable) -> Callable:
    @wraps(function)
    def wrapper(*arguments: object, **options: object) -> object:
        start = time.time()
        result = function(*arguments, **options)
        print(json.dumps({"phase": phase, "start": start, "end": time.time()}), file=sys.__stdout__, flush=True)
        return result

    return wrapper


def main(folder: str, out: str, folds: str) -> None:
    import mate

    modules = "mate.api.verbs", "mate.export.results"
    api, results = clocked("import", lambda: [import_module(name) for name in modules])()

    def with_clocks(tasks: list, *options: object) -> list:
        """The first task is the fit itself. It runs in a worker, beside the folds."""
        (fit, arguments, keywords), *folds = tasks
        return run_all([(clocked("fit", fit), arguments, keywords), *folds], *options)

    run_all, api.run_all = clocked("validation", api.run_all), with_clocks
    api.prepare_estimator = clocked("paths", api.prepare_estimator)
    results.write_results = clocked("export", results.write_results)
    mate.read_study = clocked("reading", mate.read_study)
    sys.argv[1:] = ["estimate", folder, "--out", out, "--folds", folds, "--drop-unreachable"]
    with redirect_stdout(StringIO()):
        runpy.run_module("mate", run_name="__main__")


if __name__ == "__main__":
    main(*sys.argv[1:])
