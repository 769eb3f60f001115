"""MaTE's own forked workers, against the library code that could replace them."""

from pathlib import Path

from common import WORK, report
from whole_run import folder_of, watch

ESTIMATE = "import sys, joblib, mate; {}; mate.estimate(mate.read_study(sys.argv[1]), sys.argv[2], progress=False)"


def workers(folder: Path) -> dict[str, float]:
    setups = "pass", "joblib.parallel_config(backend='loky')"
    runs = [watch("-W", "ignore", "-c", ESTIMATE.format(setup), folder, WORK / "results") for setup in setups]
    (_, forked_time, forked_memory), (_, joblib_time, joblib_memory) = runs
    return {"joblib's time": joblib_time / forked_time, "joblib's memory": joblib_memory.max() / forked_memory.max()}


if __name__ == "__main__":
    folders = filter(None, map(folder_of, ("sioux-falls", "anaheim", "roanoke")))
    report("own-code", {folder.name: workers(folder) for folder in folders})
