"""Processor time beside that of the checkout that MATE_BENCH_RELEASE names; and its growth with the periods."""

import os
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import ROOT, output_in, public_study, report
from hours import berlin

import mate

BESIDE_THE_RELEASE = "berlin, 2 hours", "leeds, 5 folds", "chicago-sketch, 5 folds", "sioux-falls, 5 folds"
GROWTH = "berlin, 24 hours", "anaheim, 24 periods", "anaheim, 96 periods"


def anaheim_day(folder: Path, periods: int) -> mate.Study:
    """Its counts, scaled by a day with two peaks. Times are left out, since they would not follow."""
    counts = pd.read_csv(folder / "observations.csv").dropna(subset="flow").groupby("link_id").flow.mean()
    hour = 24 * np.arange(periods) / periods
    profile = 0.15 + 0.85 * np.exp(-(((hour - 8) / 2.5) ** 2)) + 0.85 * np.exp(-(((hour - 17) / 2.5) ** 2))
    flows = np.outer(counts, profile) * np.random.default_rng(0).lognormal(0, 0.05, (len(counts), periods))
    table = pd.DataFrame(flows, counts.index, [f"p{number}" for number in range(periods)])
    demand = pd.read_csv(folder / "demand.csv").drop(columns="period", errors="ignore")
    return mate.read_study(
        folder, observations=table.stack().rename_axis(["link_id", "period"]).reset_index(name="flow"), demand=demand
    )


def study_of(case: str) -> mate.Study:
    name, size, unit = case.replace(",", "").split()
    if name == "sioux-falls":
        return mate.example(name)
    folder = public_study(name)
    if unit == "hours":
        return berlin(folder) if size == "2" else berlin(folder, tuple(range(int(size))))
    return anaheim_day(folder, int(size)) if unit == "periods" else mate.read_study(folder)


def processor_seconds(case: str) -> float:
    study = study_of(case)
    start = sum(os.times()[:4])
    if case.endswith("folds"):
        mate.cross_validate(study, n_jobs=1)
    else:
        mate.fit(study, progress=False)
    return sum(os.times()[:4]) - start


def main() -> None:
    release = os.environ.get("MATE_BENCH_RELEASE")
    rows = {}
    for case in (*BESIDE_THE_RELEASE, *GROWTH):
        name = case.split(",")[0]
        if name == "sioux-falls" or public_study(name):
            rows[case] = {"seconds": float(output_in(ROOT, __file__, case))}
            if release and case in BESIDE_THE_RELEASE:
                rows[case]["the release's"] = float(output_in(release, __file__, case))
    report("release", rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if len(sys.argv) > 1:
        print(processor_seconds(sys.argv[1]))
    else:
        main()
