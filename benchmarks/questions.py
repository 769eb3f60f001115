"""The seconds that each question takes, beside those of the fit that it is put to."""

import sys
import time
import warnings
from pathlib import Path

from common import peak_gib, public_study, report, seconds

import mate

STUDIES = ["anaheim", "chicago-sketch", "leeds", "chicago-regional"]


def measure(folder: Path) -> dict[str, float]:
    study, start = mate.read_study(folder), time.perf_counter()
    fit = mate.fit(study, progress=False)
    result = {"fit": time.perf_counter() - start}
    busiest = [fit.estimates.link_id[fit.estimates.flow[~study.links.connector].idxmax()]]
    questions = {
        "30 sites": lambda: fit.suggest_sensors(30),
        "select link": lambda: fit.select_link(busiest),
        "zone times": fit.zone_times,
        "turning flows": fit.turning_flows,
        "first closure, no intervals": lambda: fit.scenario(close=busiest, intervals=False),
        "later closure": lambda: fit.scenario(close=busiest),
    }
    return result | {name: seconds(question) for name, question in questions.items()} | {"peak GiB": peak_gib()}


if __name__ == "__main__":
    warnings.simplefilter("ignore", mate.MateWarning)
    report("questions", {name: measure(folder) for name in sys.argv[1:] or STUDIES if (folder := public_study(name))})
