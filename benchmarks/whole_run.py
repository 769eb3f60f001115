"""Time and peak memory of a whole estimate by phase, their growth, and errors where the truth is known."""

import argparse
import json
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pandas as pd
import psutil
from cities import write_city
from common import ROOT, WORK, errors_against, fresno_study, public_study, report, truth_file
from joblib import cpu_count

import mate
from mate.paper.sioux_falls import write_simulation
from mate.synthetic import simulate_sioux_falls
from mate.validation.memory import GIB, memory_need

GENERATED = {
    "town": (1_000, 3_000, 5),
    "town-links-x10": (10_000, 3_000, 5),
    "town-pairs-x10": (1_000, 30_000, 5),
    "town-samples-x10": (1_000, 3_000, 50),
    "region": (15_000, 100_000, 1),
    "region-links-x10": (150_000, 100_000, 1),
    "region-pairs-x10": (15_000, 1_000_000, 1),
    "region-pairs-x100": (15_000, 9_990_000, 1),
}
ALONE = "-alone"  # after a name: without folds
PHASES = ["import", "reading", "paths", "fit", "validation", "export"]
STUDIES = ["sioux-falls", "paper-2020", "measured-2020", "anaheim", "chicago-sketch", "leeds", "chicago-regional"]
STUDIES += ["chicago-regional" + ALONE, *(name if name.startswith("town") else name + ALONE for name in GENERATED)]


def folder_of(name: str) -> Path | None:
    if name.endswith("-2020"):
        return fresno_study(name)
    if name == "sioux-falls":
        write_simulation(simulate_sioux_falls(), str(WORK / name))
    elif name not in GENERATED:
        return public_study(name)
    elif not truth_file(WORK / name).exists():
        write_city(WORK / name, *GENERATED[name])
    return WORK / name


def memory_in_use(process: psutil.Process) -> float:
    """GiB, over a process and its workers. Where the system can tell, a page that they share counts once."""
    total = 0
    for member in [process, *process.children(recursive=True)]:
        with suppress(psutil.Error):  # it has just ended
            info = member.memory_full_info()
            total += getattr(info, "pss", info.rss)
    return total / 2**30


def watch(*arguments: object) -> tuple[list[str], float, pd.Series]:
    """Run Python: the lines that it prints, its seconds, and its GiB by the clock."""
    start, used = time.time(), {}
    process = psutil.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.PIPE, text=True)
    while process.poll() is None:
        asked = time.time()
        used[asked] = memory_in_use(process)
        with suppress(psutil.TimeoutExpired):  # a reading is dear for a large process, and must not slow the run
            process.wait(max(0.1, 30 * (time.time() - asked)))
    if process.returncode:
        sys.exit(f"This failed: python {' '.join(map(str, arguments))}")
    return list(process.stdout), time.time() - start, pd.Series(used)


def measure(folder: Path, folds: int) -> dict[str, dict[str, float]]:
    psutil.cpu_times_percent()
    lines, whole, memory = watch(ROOT / "benchmarks" / "timed_estimate.py", folder, WORK / "results", folds)
    spans, stolen = pd.DataFrame(map(json.loads, lines)), getattr(psutil.cpu_times_percent(), "steal", 0.0)
    seconds = (spans.end - spans.start).groupby(spans.phase).sum()[PHASES]
    # The fit runs beside the folds, so validation is the time that they add to it.
    seconds["validation"] -= seconds["fit"]
    result = {
        "seconds": {**seconds, "whole": whole, "% stolen": stolen},
        "GiB": {phase: memory[:end].max() for phase, end in spans.groupby("phase").end.max()[PHASES].items()},
    }
    study = mate.read_study(folder, drop_unreachable=True)
    need = memory_need(study, mate.Spec())
    result["GiB"]["reckoned"] = (
        result["GiB"]["reading"] + (need.shared + min(folds + 1, cpu_count()) * need.each_fit) / GIB
    )
    if truth_file(folder).exists():
        result["errors"] = errors_against(folder, pd.read_csv(WORK / "results" / "estimates.csv"))
    return result


def remeasure(name: str) -> dict[str, dict[str, float]]:
    if not (folder := folder_of(name.removesuffix(ALONE))):
        return {}
    result = measure(folder, 0 if name.endswith(ALONE) else 5)
    (WORK / f"{name}.json").write_text(json.dumps(result), "utf-8")
    return result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"to measure again, of {', '.join(STUDIES)}; by default all")
    names = parser.parse_args().studies
    for name in names or STUDIES:
        remeasure(name)
    results = {name: json.loads(path.read_bytes()) for name in STUDIES if (path := WORK / f"{name}.json").exists()}
    for part in ("seconds", "GiB", "errors"):
        report(f"estimate-{part.lower()}", {name: result[part] for name, result in results.items() if part in result})


if __name__ == "__main__":
    main()
