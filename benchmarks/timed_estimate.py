"""One `python -m mate estimate STUDY` that prints, as a line of JSON, when each phase began and ended."""

import json
import sys
import time
import warnings
from collections.abc import Callable
from functools import wraps


def clocked(phase: str, function: Callable) -> Callable:
    @wraps(function)
    def wrapper(*arguments: object, **options: object) -> object:
        start = time.time()
        result = function(*arguments, **options)
        print(json.dumps({"phase": phase, "start": start, "end": time.time()}), flush=True)
        return result

    return wrapper


def main(folder: str, out: str) -> None:
    import mate

    estimate = clocked("import", lambda: mate.estimate)()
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
    warnings.simplefilter("ignore", mate.MateWarning)
    estimate(clocked("reading", mate.read_study)(folder), out, progress=False)


if __name__ == "__main__":
    main(*sys.argv[1:])
