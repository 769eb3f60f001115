"""One `python -m mate estimate STUDY` that prints, as a line of JSON, when each phase began and ended."""

import json
import runpy
import sys
import time
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import wraps
from io import StringIO


def clocked(phase: str, function: Callable) -> Callable:
    @wraps(function)
    def wrapper(*arguments: object, **options: object) -> object:
        start = time.time()
        result = function(*arguments, **options)
        print(json.dumps({"phase": phase, "start": start, "end": time.time()}), file=sys.__stdout__, flush=True)
        return result

    return wrapper


def main(folder: str, out: str) -> None:
    import mate

    clocked("import", lambda: mate.estimate)()
    from mate import run
    from mate.model.uncompiled import Traced

    def with_clocks(tasks: list, *options: object) -> list:
        """The first task is the fit itself. It runs in a worker, beside the folds."""
        (fit, arguments, keywords), *folds = tasks

        def traced_fit(*arguments: object) -> object:
            Traced._trace = clocked("tracing", trace := Traced._trace)
            try:
                return fit(*arguments)
            finally:
                Traced._trace = trace

        return run_all([(clocked("fit", traced_fit), arguments, keywords), *folds], *options)

    run_all, run.run_all = clocked("validation", run.run_all), with_clocks
    run.Groundwork.of = clocked("paths", run.Groundwork.of)
    run.write_results = clocked("export", run.write_results)
    mate.read_study = clocked("reading", mate.read_study)
    sys.argv[1:] = ["estimate", folder, "--out", out]
    with redirect_stdout(StringIO()):
        runpy.run_module("mate", run_name="__main__")


if __name__ == "__main__":
    main(*sys.argv[1:])
