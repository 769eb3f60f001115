"""A real closure in Berlin: what the counters saw, beside the scenario of a fit of the days before."""

import warnings
from pathlib import Path

import pandas as pd
from common import public_study, report
from hours import PEAKS

import mate

BRIDGE = ["6800-5233", "5231-6800"]
CLOSED_SINCE = "2021-12-14"
COUNTERS = 10  # that the scenario moves most


def mean_flows(rows: pd.DataFrame) -> pd.Series:
    return rows.groupby(["link_id", rows.timestamp.dt.hour]).flow.mean().groupby("link_id").mean()


def scores(seen: pd.Series, differences: pd.DataFrame) -> dict[str, float]:
    change = differences.groupby("link_id").flow_change.mean().reindex(seen.index)
    moved = change.abs().nlargest(COUNTERS).index
    return {
        "WAPE": 100 * (change - seen)[moved].abs().sum() / seen[moved].abs().sum(),
        "right signs": (change * seen > 0)[moved].sum(),
        "correlation at all counters": change.corr(seen),
    }


def measure(folder: Path, readings: Path) -> dict[str, dict[str, float]]:
    rows = pd.read_parquet(readings)
    rows = rows[(rows.timestamp.dt.day_of_week < 5) & rows.timestamp.dt.hour.isin(PEAKS)]
    is_closed = rows.timestamp >= CLOSED_SINCE
    before, after = mean_flows(rows[~is_closed]), mean_flows(rows[is_closed])
    seen = (after - before * (after / before).median()).dropna()  # less the change that the whole city shared
    fit = mate.fit(mate.read_study(folder, observations=rows[~is_closed], drop_unreachable=True), progress=False)
    return {
        label: scores(seen, fit.scenario(close=BRIDGE, elasticity=elasticity, intervals=False).differences)
        for label, elasticity in {"fixed trips": None, "elasticity -0.5": True}.items()
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", mate.MateWarning)
    if folder := public_study("berlin"):
        if (readings := folder.with_name("berlin-bridge.parquet")).exists():
            report("bridge", measure(folder, readings))
        else:
            print(f"Skipping the bridge: it needs {readings}.")
