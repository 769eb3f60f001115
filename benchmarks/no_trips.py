"""Studies with no trips: a real street map with count points, and two cities without their zones."""

import shutil
from pathlib import Path

import pandas as pd
from common import ROOT, WORK, public_study, report
from real_counts import errors, hidden_thirds
from whole_run import watch

import mate

OTHER_SEEDS = (3,)  # of the folds; 0 served to develop the method


def street_map(folder: Path) -> dict[str, dict[str, float]]:
    """The command as a user runs it, and the same validation on other folds."""
    shutil.rmtree(results := WORK / "street-results", ignore_errors=True)
    _, seconds, memory = watch(ROOT / "benchmarks" / "timed_estimate.py", folder, results, 5)
    picture = mate.load(results / "model.mate").report().sections["Map"][0]  # for the README
    (ROOT / "reports" / "benchmarks" / "leeds.png").write_bytes(picture.png)
    study, scores = mate.read_study(folder), ["wape", "percent_rmse", "mdape", "coverage"]
    tables = {0: pd.read_csv(results / "validation.csv")}
    tables |= {seed: mate.cross_validate(study, seed=seed, n_jobs=-1).table for seed in OTHER_SEEDS}
    rows = {
        f"{row.method}, seed {seed}": row[scores].to_dict() for seed in tables for _, row in tables[seed].iterrows()
    }
    points = study.matches.groupby("sensor_id").link_id.count()
    rows["whole run"] = {
        "seconds": seconds,
        "GiB": memory.max(),
        "points": len(points),
        "matched": (points > 0).sum(),
        "% of links under 1 vehicle": 100 * (pd.read_csv(results / "estimates.csv").flow < 1).mean(),
    }
    return rows


def without_zones(folder: Path) -> mate.Study:
    links, nodes, counts = (pd.read_csv(folder / f"{name}.csv", dtype=str) for name in ("link", "node", "observations"))
    links = links[~links.facility_type.fillna("").str.contains("connector")]
    nodes = nodes[nodes.node_id.isin([*links.from_node_id, *links.to_node_id])][["node_id", "x_coord", "y_coord"]]
    counts = counts[counts.link_id.isin(links.link_id)]
    return mate.read_study(links=links, nodes=nodes, observations=counts, config=folder / "config.csv")


def stripped_city(folder: Path) -> dict[str, dict[str, float]]:
    studies = {"without zones": without_zones(folder), "with zones": mate.read_study(folder, drop_unreachable=True)}
    return {
        f"{method}, {label}": errors(predictions)
        for label, study in studies.items()
        for method, predictions in hidden_thirds(study, None, splits=1).groupby("method", sort=False)
    }


if __name__ == "__main__":
    if leeds := public_study("leeds"):
        report("leeds", street_map(leeds))
    for city in filter(None, map(public_study, ("roanoke", "cleveland"))):
        report(f"{city.name}-without-zones", stripped_city(city))
