"""Vehicle classes, periods from daily counts and waits at junctions on real detectors; and the intervals of totals."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import public_study, report, truth_file

import mate
from mate.paper import classes as town

NOISE = {"day": "07:00-19:00", "evening": "19:00-23:00", "night": "23:00-07:00"}
KEYS = ["link_id", "period"]
TOWNS = 8
HOURLY_SITES = 10


def fitted(folder: Path, rows: pd.DataFrame, **options: object) -> mate.Fit:
    return mate.fit(mate.read_study(folder, observations=rows, drop_unreachable=True, **options), progress=False)


def scores(seen: pd.DataFrame, column: str, truth: str) -> dict[str, float]:
    seen = seen.dropna(subset=truth)
    found = {"WAPE": 100 * (seen[column] - seen[truth]).abs().sum() / seen[truth].sum()}
    if f"{column}_low" in seen:
        found["coverage"] = 100 * seen[truth].between(seen[f"{column}_low"], seen[f"{column}_high"]).mean()
    return found


def midweek_peaks(rows: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Those of two thirds of the sensors; and those of the others, with their periods."""
    rows = rows[rows.timestamp.dt.day_of_week.isin([1, 2, 3]) & rows.timestamp.dt.hour.isin([8, 17])]
    is_hidden = rows.sensor_id.isin(rows.sensor_id.drop_duplicates().sample(frac=1 / 3, random_state=0))
    return rows[~is_hidden], rows[is_hidden].assign(period=lambda table: table.timestamp.dt.hour.astype(str))


def lorries(folder: Path) -> dict[str, dict[str, float]]:
    given, hidden = midweek_peaks(pd.read_parquet(folder.with_name("berlin-classes.parquet")))
    seen = hidden.pivot_table("flow", KEYS, "vehicle_class").reset_index().merge(fitted(folder, given).estimates)
    seen["one share"] = seen.flow * given.flow[given.vehicle_class == "lorries"].sum() / given.flow.sum()
    return {"MaTE": scores(seen, "flow_lorries", "lorries"), "one share": scores(seen, "one share", "lorries")}


def junctions(folder: Path, rows: pd.DataFrame) -> dict[str, dict[str, float]]:
    given, hidden = midweek_peaks(rows)
    truth = hidden.groupby(KEYS, as_index=False)[["flow", "speed"]].mean()
    found = {}
    for name, junction_delay in {"no waits": False, "waits": True}.items():
        seen = truth.merge(fitted(folder, given, junction_delay=junction_delay).estimates, on=KEYS, suffixes=("_", ""))
        found[name] = {f"{source} WAPE": scores(seen, source, f"{source}_")["WAPE"] for source in ("flow", "speed")}
    return found


def street_map(folder: Path) -> dict[str, dict[str, float]]:
    """Cross-validated, on the study's own points and years, with their classes from the whole table."""
    points = pd.read_csv(folder / "counts.csv")[["count_point_id", "year"]]
    counts = pd.read_csv(folder.with_name("leeds-classes.csv")).merge(points)
    found = {}
    for name, junction_delay in {"waits": True, "no waits": False}.items():
        study = mate.read_study(folder, observations=counts, period_hours=24, junction_delay=junction_delay)
        table = mate.cross_validate(study, n_jobs=-1).table.query("method in ('MaTE', 'one share')")
        for row in table.itertuples():
            found[f"{name}, {row.source}, {row.method}"] = {"WAPE": row.wape, "coverage": row.coverage}
    return found


def periods_from_days(folder: Path, rows: pd.DataFrame) -> dict[str, dict[str, float]]:
    """Most detectors give only their mean day, and are scored on its periods."""
    rows = rows[["sensor_id", "link_id", "timestamp", "flow"]]
    study = mate.read_study(folder, observations=rows, drop_unreachable=True, periods=NOISE)
    truth = study.observations.groupby(["link", "period"]).flow.mean().unstack().dropna()
    truth.index = pd.Index(study.links.link_id[truth.index], name="link_id")
    hourly = truth.index.to_series().sample(HOURLY_SITES, random_state=0)
    daily = truth.drop(hourly).sum(axis=1).rename("flow").reset_index().assign(period="daily")
    truth = truth.drop(hourly).stack().rename("true").reset_index()
    cases = {
        "typical profile": (daily.drop(columns="period"), {"period_hours": 24}),
        f"{HOURLY_SITES} hourly sites": (pd.concat([daily, rows[rows.link_id.isin(hourly)]]), {}),
    }
    found = {}
    for name, (given, options) in cases.items():
        seen = truth.merge(fitted(folder, given, periods=NOISE, **options).estimates)
        found |= {f"{name}, {period}": scores(part, "flow", "true") for period, part in seen.groupby("period")}
    return found


def beside_truth(fit: mate.Fit, true: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """`true` has the columns of `by`, and `distance`."""
    column = f"vehicle_{fit.study.distance_unit}"
    table = fit.totals(by).assign(all=0).merge(true.assign(all=0).groupby([*by, "all"], as_index=False).distance.sum())
    table = table.rename(columns=lambda name: name.replace(column, "total"))
    return table.assign(by=" and ".join(by) or "nothing").query("distance > 0")


def totals() -> dict[str, dict[str, float]]:
    tables = []
    for seed in range(TOWNS):
        with tempfile.TemporaryDirectory() as folder:
            truth = town.write_town_by_class(folder, seed=seed)
            fit = mate.fit(mate.read_study(folder, periods=NOISE), progress=False)
        true = town.true_table(fit.study, truth)
        links = fit.study.links.set_index("link_id")
        true["street"] = true.link_id.map(links.name.fillna(links.ref).fillna(""))
        for by in ([], ["facility_type"], ["street"], ["vehicle_class"], ["period"]):
            tables.append(beside_truth(fit, true, by).assign(study="towns"))
    for name in ("anaheim", "chicago-sketch"):
        if folder := public_study(name):
            fit = mate.fit(mate.read_study(folder), progress=False)
            distance = pd.read_csv(truth_file(folder)).flow * fit.study.links.length * fit.study.distance_per_mile
            true = fit.study.links.assign(distance=distance)
            tables += [beside_truth(fit, true, by).assign(study=name) for by in ([], ["from_node_id"])]
    return {
        f"{study}, by {by}": {"sums": len(part), **scores(part, "total", "distance")}
        | {"half width": 50 * np.sum(part.total_high - part.total_low) / part.total.sum()}
        for (study, by), part in pd.concat(tables).groupby(["study", "by"], sort=False)
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", mate.MateWarning)
    report("totals", totals())
    if (leeds := public_study("leeds")) and leeds.with_name("leeds-classes.csv").exists():
        report("leeds-classes", street_map(leeds))
    if berlin := public_study("berlin"):
        readings = pd.read_parquet(berlin / "observations.parquet")
        report("periods", periods_from_days(berlin, readings))
        report("junctions", junctions(berlin, readings))
        if berlin.with_name("berlin-classes.parquet").exists():
            report("classes", lorries(berlin))
