"""What the benchmarks share: where the data is, timing, and the report."""

import json
import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from mate.io import fresno

ROOT = Path(__file__).parents[1]
WORK = ROOT / "data" / "benchmarks"


def public_study(name: str) -> Path | None:
    """A study in the folder MATE_BENCH_STUDIES; see docs/benchmarks.md."""
    folder = Path(os.environ.get("MATE_BENCH_STUDIES", WORK)) / name
    if not folder.is_dir():
        print(f"Skipping {name}: set MATE_BENCH_STUDIES to a folder that holds it.")
    return folder if folder.is_dir() else None


def fresno_study(name: str) -> Path:
    if not (WORK / name).is_dir():
        fresno.download(WORK / "raw")
        fresno.convert(WORK / "raw", WORK)
    return WORK / name


def truth_file(study: Path) -> Path:
    return study.with_name(f"{study.name}-truth.csv")


def errors_against(study: Path, estimates: pd.DataFrame) -> dict[str, float]:
    """Against the truth, on the roads without a sensor of that kind."""
    truth = pd.read_csv(truth_file(study))
    rows = {"flow": truth.road & ~truth.counted}
    errors = {
        "flow WAPE": 100 * (estimates.flow - truth.flow).abs()[rows["flow"]].sum() / truth.flow[rows["flow"]].sum()
    }
    if "timed" in truth:
        rows["travel_time"] = truth.road & ~truth.timed
        errors["time MAPE"] = 100 * (estimates.travel_time / truth.travel_time - 1).abs()[rows["travel_time"]].mean()
    for source in rows if "flow_low" in estimates else ():
        inside = truth[source].between(estimates[f"{source}_low"], estimates[f"{source}_high"])
        errors[f"{source.removeprefix('travel_')} coverage"] = 100 * inside[rows[source]].mean()
    return errors


def seconds(task: Callable[[], object], repeats: int = 1) -> float:
    """The median over the repeats."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        task()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def output_in(checkout: str | Path, script: str, case: str) -> bytes:
    """Of a script in a process of its own, which imports `mate` from the checkout."""
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    return subprocess.run([sys.executable, script, case], env=environment, check=True, stdout=subprocess.PIPE).stdout


def peak_gib() -> float:
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**30 if platform.system() == "Darwin" else 2**20)


def report(name: str, rows: dict[str, dict[str, float]]) -> None:
    """Print a table, and keep it in reports/benchmarks."""
    table = pd.DataFrame(rows).T.map(lambda value: float(f"{value:.3g}"))
    print(f"\n{name}\n{table.to_string(na_rep='')}\n", flush=True)
    path = ROOT / "reports" / "benchmarks" / f"{name}.json"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(
        json.dumps({row: cells.dropna().to_dict() for row, cells in table.iterrows()}, indent=2) + "\n", "utf-8"
    )
