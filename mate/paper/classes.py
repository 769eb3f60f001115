"""The invented town with cars, vans and lorries, counted by the day at most sites and by the hour at a few."""

from pathlib import Path

import numpy as np
import pandas as pd

from mate.analysis.two_way import two_way_table
from mate.api import Fit
from mate.estimators.metrics import scores
from mate.io.atomic import OutputFolder
from mate.notebook import expect
from mate.paper.town import count_points, write_streets
from mate.study import LIGHT, Study
from mate.study.hours import HOURS, minutes_within, share_within
from mate.study.tables import road_ids

CLASSES = ("cars", "vans", "lorries")
VAN_SHARE = 0.12
LORRY_SHARE = {"trunk": 0.11, "primary": 0.05, "tertiary": 0.02, "residential": 0.006}
ROAD_SD = 0.25  # of a road's shares, in logs
HOURLY_EVERY = 6  # one site in so many is counted by the hour
# Each hump's hour, width and height, over a night's traffic of 1.
PEAKS: dict[str, list[tuple[float, float, float]]] = {
    "cars": [(8, 1.2, 9), (13, 4.0, 8), (17.5, 1.8, 8)],
    "vans": [(7.5, 1.5, 8), (13, 3.5, 10)],
    "lorries": [(11, 4.0, 2.5)],
}


def hourly_shares(name: str) -> np.ndarray:
    hours = np.arange(HOURS) + 0.5
    heights = 1 + sum(height * np.exp(-(((hours - peak) / width) ** 2) / 2) for peak, width, height in PEAKS[name])
    return np.asarray(heights / np.sum(heights))


def write_town_by_class(folder: str | Path, counters: int = 60, seed: int = 0) -> pd.DataFrame:
    """Write town.osm and counts.csv. Returns each link's true daily flow of each class, by its id."""
    rng = np.random.default_rng(seed)
    files = OutputFolder(Path(folder))
    study, flow = write_streets(files, rng)
    links = study.links
    way, ways = pd.factorize(links.osm_way_id)
    of_vans, of_lorries = rng.lognormal(0, ROAD_SD, (2, len(ways)))[:, way]
    truth = pd.DataFrame({"vans": flow * VAN_SHARE * of_vans})
    truth["lorries"] = flow * links.facility_type.map(LORRY_SHARE).to_numpy() * of_lorries
    truth.insert(0, "cars", flow - truth.sum(axis=1))
    sites = count_points(study, flow.to_numpy(), counters, rng, truth.reset_index(drop=True))
    files.write("counts.csv", _count_rows(sites, rng).to_csv(lineterminator="\n").encode())
    return truth


def _count_rows(sites: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    expected = sites[list(CLASSES)].mul(sites.aadt / sites[list(CLASSES)].sum(axis=1), axis=0)
    is_hourly = np.arange(len(sites)) % HOURLY_EVERY == 0
    rows = [expected[~is_hourly].assign(period="daily")]
    for hour in range(HOURS):
        rows.append((expected[is_hourly] * [hourly_shares(name)[hour] for name in CLASSES]).assign(period=str(hour)))
    table = pd.concat(rows)
    table[list(CLASSES)] = rng.poisson(table[list(CLASSES)])
    return sites[["longitude", "latitude", "road_name"]].join(table[["period", *CLASSES]])


def study_or_town(study: str, folder: str | Path, counters: int, seed: int) -> tuple[str | Path, pd.DataFrame]:
    """A study's folder and no truth; or, if none is named, the town's."""
    return (study, pd.DataFrame()) if study else (folder, write_town_by_class(folder, counters, seed))


def true_table(study: Study, truth: pd.DataFrame) -> pd.DataFrame:
    """By link, period and class: the true `flow` and its `distance`. Empty if there is no truth for these classes."""
    if truth.empty or set(study.vehicle_classes) != set(CLASSES):
        return pd.DataFrame()
    links = study.links[["link_id", "facility_type", "length"]]
    parts = []
    for name in CLASSES:
        for period, span in study.spans.items():
            flow = truth[name].to_numpy() * share_within(minutes_within(span), hourly_shares(name))
            distance = flow * links.length * study.distance_per_mile
            parts.append(links.assign(period=period, vehicle_class=name, flow=flow, distance=distance))
    return pd.concat(parts, ignore_index=True)


def errors_by_class(fit: Fit, true: pd.DataFrame) -> pd.DataFrame:
    """On the links that have no counter, beside one share of the estimated flow for all roads and periods."""
    if true.empty:
        return pd.DataFrame()
    is_counted = road_ids(fit.study).isin(road_ids(fit.study)[fit.study.observed_links("flow")])
    estimates = fit.estimates[~np.tile(is_counted, len(fit.study.periods))]
    counted = fit.study.class_counts.filter(like="flow_").sum()
    errors = {}
    for name in CLASSES:
        rows = estimates.merge(true[true.vehicle_class == name], on=["link_id", "period"], suffixes=("", "_true"))
        truth = rows.flow_true.to_numpy()
        errors[name] = {
            "wape": scores(truth, rows[f"flow_{name}"].to_numpy())["wape"],
            "wape of one share": scores(truth, rows.flow.to_numpy() * counted[f"flow_{name}"] / counted.sum())["wape"],
            "coverage": 100 * rows.flow_true.between(rows[f"flow_{name}_low"], rows[f"flow_{name}_high"]).mean(),
        }
    return pd.DataFrame(errors).T


def heavy_flows(fit: Fit) -> pd.DataFrame:
    """The estimates, with the `flow` of buses and goods vehicles alone."""
    heavy = [f"flow_{name}" for name, kind in fit.study.vehicle_classes.items() if kind != LIGHT]
    return fit.estimates.assign(flow=fit.estimates[heavy].sum(axis=1))


def totals_beside_truth(fit: Fit, true: pd.DataFrame, by: str) -> pd.DataFrame:
    """Where the fit has no vehicle classes, its totals by class are those of all vehicles."""
    if by == "vehicle_class" and not fit.has_classes:
        return fit.totals()
    totals = fit.totals(by).set_index(by)
    return totals if true.empty else totals.assign(**{"true distance": true.groupby(by).distance.sum()})


def street_table(fit: Fit) -> pd.DataFrame:
    """A row for each section of road: the two-way flow of each class, and the speed, in each period."""
    table = two_way_table(fit)
    labels = table[["section", *table.columns.intersection(["name", "ref", "facility_type"])]].fillna("")
    values = fit.class_columns or ["flow"]
    wide = table[[*values, "speed"]].set_index([*(labels[name] for name in labels), table.period]).unstack(sort=False)
    return wide.swaplevel(axis=1)[list(fit.study.periods)].sort_values(
        (fit.study.periods[0], values[0]), ascending=False
    )


def check_classes(fit: Fit, errors: pd.DataFrame) -> None:
    if fit.has_classes:
        classes = fit.estimates[fit.class_columns].sum(axis=1)
        expect(
            "The largest gap between a flow and the sum of its classes",
            (classes - fit.estimates.flow).abs().max(),
            0,
            1e-6,
        )
    if errors.empty:
        return
    expect(
        "Error of lorries, over that of one share", errors.wape.lorries / errors["wape of one share"].lorries, 0, 0.8
    )
    expect("The least coverage of a class (%)", errors.coverage.min(), 70, 100)
