"""Time and peak memory of a whole estimate by phase, their growth, and errors where the truth is known."""

import argparse
import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
from cities import write_city
from common import ROOT, WORK, errors_against, fresno_study, public_study, report, truth_file

from mate.synthetic import simulate_sioux_falls

GENERATED = {
    "town": (1_000, 3_000, 5),
    "town-links-x10": (10_000, 3_000, 5),
    "town-pairs-x10": (1_000, 30_000, 5),
    "town-samples-x10": (1_000, 3_000, 50),
    "metropolis": (30_000, 300_000, 5),
}
STUDIES = ["sioux-falls", "paper-2020", "measured-2020", "anaheim", "chicago-sketch", *GENERATED]


def folder_of(name: str) -> Path | None:
    if name.endswith("-2020"):
        return fresno_study(name)
    if name == "sioux-falls":
        (WORK / name).mkdir(parents=True, exist_ok=True)
        for key, table in simulate_sioux_falls().tables.items():
            table.to_csv(WORK / name / f"{ {'links': 'link', 'nodes': 'node'}.get(key, key) }.csv", index=False)
    elif name not in GENERATED:
        return public_study(name)
    elif not truth_file(WORK / name).exists():
        write_city(WORK / name, *GENERATED[name])
    return WORK / name


def measure(folder: Path) -> dict[str, dict[str, float]]:
    command = [sys.executable, str(ROOT / "benchmarks" / "timed_estimate.py"), str(folder)]
    result = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout)
    if truth_file(folder).exists():
        result["errors"] = errors_against(folder, pd.read_csv(WORK / "results" / "estimates.csv"))
    return result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"to measure again, of {', '.join(STUDIES)}; by default all")
    names = parser.parse_args().studies
    for name in names or STUDIES:
        if folder := folder_of(name):
            (WORK / f"{name}.json").write_text(json.dumps(measure(folder)))
    results = {name: json.loads(path.read_text()) for name in STUDIES if (path := WORK / f"{name}.json").exists()}
    for part in ("seconds", "GiB", "errors"):
        report(f"estimate-{part.lower()}", {name: result[part] for name, result in results.items() if part in result})


if __name__ == "__main__":
    main()
