"""Single dates, faulty counters and annual averages on Berlin's real detectors, and what they cost."""

from pathlib import Path

import numpy as np
import pandas as pd
from common import public_study, report, seconds

import mate
from mate.analysis.annual import annual_table

KEYS = ["link_id", "period"]
DARK_SHARE = 0.2
UNSEEN_SHARE = 0.2
PLANTED = {"zeros": 0.0, "lost lane": 0.6, "double": 2.0}  # factors on a spell's counts
WEEKS_IN_YEAR = 52


def read(folder: Path, rows: pd.DataFrame, **options: object) -> mate.Study:
    return mate.read_study(folder, observations=rows, drop_unreachable=True, **options)


def some_sensors(rows: pd.DataFrame, share: float, seed: int) -> pd.Series:
    """[row]: whether it is of a sensor that was drawn."""
    return rows.sensor_id.isin(rows.sensor_id.drop_duplicates().sample(frac=share, random_state=seed))


def errors(seen: pd.DataFrame, suffix: str = "") -> dict[str, float]:
    scores = {}
    for source in ("flow", "speed"):
        known = seen.dropna(subset=[f"{source}_seen", source + suffix])
        error = (known[source + suffix] - known[f"{source}_seen"]).abs().sum()
        scores[f"{source} WAPE"] = 100 * error / known[f"{source}_seen"].sum()
    if not suffix:
        scores["flow coverage"] = 100 * seen.flow_seen.between(seen.flow_low, seen.flow_high).mean()
    return scores


def single_dates(folder: Path, rows: pd.DataFrame) -> dict[str, dict[str, float]]:
    """The last week is new to the fit. Some detectors are dark on each of its days, and some were never seen."""
    rows = rows.assign(is_unseen=some_sensors(rows, UNSEEN_SHARE, seed=0), date=rows.timestamp.dt.date)
    is_new = rows.timestamp >= rows.timestamp.max().ceil("D") - pd.Timedelta(weeks=1)
    columns = ["sensor_id", "link_id", "timestamp", "flow", "speed"]
    fit = mate.fit(read(folder, rows.loc[~is_new & ~rows.is_unseen, columns]), progress=False)
    days = []
    for seed, (date, readings) in enumerate(rows[is_new].groupby("date"), 1):
        is_hidden = readings.is_unseen | some_sensors(readings, DARK_SHARE, seed)
        day = fit.on(date, readings.loc[~is_hidden, columns])
        hidden = readings[is_hidden].assign(period=lambda table: table.timestamp.dt.hour.astype(str))
        days.append(hidden.merge(day.estimates, on=KEYS, suffixes=("_seen", "")))
    seen = pd.concat(days).merge(fit.estimates, on=KEYS, suffixes=("", "_typical"))
    scores = {}
    for is_unseen, part in seen.groupby("is_unseen"):
        detectors = "never seen" if is_unseen else "dark"
        scores[f"{detectors}, the date"] = errors(part)
        scores[f"{detectors}, the typical day"] = errors(part, "_typical")
    return scores


def planted_faults(folder: Path, rows: pd.DataFrame) -> dict[str, dict[str, float]]:
    """Each kind spoils four days of ten counters."""
    rng = np.random.default_rng(0)
    day = (rows.timestamp - rows.timestamp.min()).dt.days
    days_counted = day.groupby(rows.sensor_id).nunique()
    sensors = iter(rng.permutation(days_counted.index[days_counted == days_counted.max()]))
    spoilt = rows.assign(flow=rows.flow.astype(float), kind="none")
    for kind in [*PLANTED, "stuck"] * 10:
        first = rng.integers(day.max() - 3)
        spell = (rows.sensor_id == next(sensors)) & day.between(first, first + 3)
        flow = rows.flow[spell]
        spoilt.loc[spell, "flow"] = flow.iloc[0] if kind == "stuck" else (flow * PLANTED[kind]).round()
        spoilt.loc[spell, "kind"] = kind
    faults = read(folder, spoilt.drop(columns="kind")).faults
    pairs = spoilt.reset_index(names="row").merge(faults, on="sensor_id")
    is_listed = spoilt.index.isin(pairs.row[pairs.timestamp.between(pairs.start, pairs.end)])
    shares = pd.Series(is_listed).groupby(spoilt.kind.to_numpy()).mean()
    return {kind: {"% of readings left out": 100 * share} for kind, share in shares.items()}


def annual_averages(folder: Path) -> dict[str, dict[str, float]]:
    study = read(folder, pd.read_parquet(folder.with_name("berlin-short-counts.parquet")), annual=2019)
    truth = pd.read_csv(folder.with_name("berlin-short-counts-truth.csv")).query("kind != 'permanent'")
    scores = {}
    for name, table in {
        "annual.csv": annual_table(study),
        "the fit": mate.fit(study, progress=False).estimates,
    }.items():
        sites = truth.merge(table, on="link_id")
        scores[name] = {
            "WAPE": 100 * (sites.flow - sites.aadt).abs().sum() / sites.aadt.sum(),
            "total": 100 * sites.flow.sum() / sites.aadt.sum(),
            "coverage": 100 * sites.aadt.between(sites.flow_low, sites.flow_high).mean(),
        }
    return scores


def costs(folder: Path, rows: pd.DataFrame) -> dict[str, dict[str, float]]:
    """The year repeats the four weeks, with new chance errors."""
    rng = np.random.default_rng(0)
    shifts = [pd.Timedelta(weeks=weeks) for weeks in range(0, WEEKS_IN_YEAR, 4)]
    year = pd.concat([rows.assign(timestamp=rows.timestamp + shift) for shift in shifts], ignore_index=True)
    year["flow"] = rng.poisson(year.flow.fillna(0))
    fits = []
    times = {}
    for name, table in {"a year": year, "four weeks": rows}.items():
        times[f"read and fit {name}"] = seconds(
            lambda table=table: fits.append(mate.fit(read(folder, table), progress=False))
        )
    hour = rows[rows.timestamp == "2019-05-30 08:00"]
    times["an hour's new readings, first call"] = seconds(lambda: fits[-1].on("2019-05-30", hour))
    times["an hour's new readings, later calls"] = seconds(lambda: fits[-1].on("2019-05-30", hour), 5)
    print(fits[-1].days.head().to_string())
    return {name: {"s": time} for name, time in times.items()}


if __name__ == "__main__":
    if folder := public_study("berlin"):
        rows = pd.read_parquet(folder / "observations.parquet")
        report("days_cost", costs(folder, rows))
        report("days", single_dates(folder, rows))
        report("faults", planted_faults(folder, rows))
        if folder.with_name("berlin-short-counts.parquet").exists():
            report("annual", annual_averages(folder))
