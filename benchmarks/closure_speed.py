"""Processor time of closures with intervals, beside that of the checkout that MATE_BENCH_RELEASE names."""

import json
import os
import sys
import time
import warnings

import pandas as pd
from common import ROOT, output_in, public_study, report

import mate

STUDIES = "leeds", "chicago-regional"


def processor_seconds(name: str) -> dict[str, float]:
    """The roads are chosen by their counts, so that both versions close the same ones."""
    study = mate.read_study(public_study(name))
    fit = mate.fit(study, progress=False)
    two_way = study.totals.assign(link=study.totals.links.map(min), flow=study.totals.flow / 2)
    counts = pd.concat([study.observations, two_way]).groupby("link").flow.mean().dropna().sort_values(kind="stable")
    quantiles = {"first closure, upper quartile": 0.75, "median road": 0.5, "busiest road": 1.0}
    seconds = {}
    for case, quantile in quantiles.items():
        link = study.links.link_id[counts.index[round(quantile * (len(counts) - 1))]]
        start = time.process_time()
        fit.scenario(close=[link])
        seconds[f"{name}, {case}"] = time.process_time() - start
    return seconds


def main() -> None:
    checkouts = {"seconds": ROOT, "the release's": os.environ.get("MATE_BENCH_RELEASE")}
    rows: dict[str, dict[str, float]] = {}
    for name in filter(public_study, STUDIES):
        for column, checkout in checkouts.items():
            measured = json.loads(output_in(checkout, __file__, name)) if checkout else {}
            for case, seconds in measured.items():
                rows.setdefault(case, {})[column] = seconds
    report("closure_speed", rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if len(sys.argv) > 1:
        print(json.dumps(processor_seconds(sys.argv[1])))
    else:
        main()
