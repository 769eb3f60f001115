"""Errors of flow and travel time by the hour, on real sensors that were hidden from the fit."""

from pathlib import Path

import pandas as pd
from common import public_study, report

import mate

PEAKS = 8, 17
MIDWEEK = 1, 2, 3
SCORES = ["wape", "percent_rmse", "coverage"]


def berlin(folder: Path, hours: tuple[int, ...] = PEAKS) -> mate.Study:
    rows = pd.read_parquet(folder / "observations.parquet")
    kept = rows.timestamp.dt.day_of_week.isin(MIDWEEK) & rows.timestamp.dt.hour.isin(hours)
    return mate.read_study(folder, observations=rows[kept], drop_unreachable=True)


def held_out(study: mate.Study, folds: int) -> dict[str, dict[str, float]]:
    table = mate.cross_validate(study, folds=folds, n_jobs=-1).table
    return {f"{row.source}, {row.method}": row[SCORES].to_dict() for _, row in table.iterrows()}


if __name__ == "__main__":
    if folder := public_study("berlin"):
        report("berlin", held_out(berlin(folder), folds=3))
    if folder := public_study("england"):
        report("england", held_out(mate.read_study(folder), folds=5))
