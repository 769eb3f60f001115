"""Four simulated weeks in Sioux Falls, with a holiday, an incident and a detector that dies."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure

from mate.api import Day, Fit
from mate.estimators.metrics import scores
from mate.io.folder import read_study
from mate.notebook import expect, open_study
from mate.spec import Spec
from mate.study import SOURCES, Study
from mate.study.tables import as_matrix
from mate.synthetic import equilibrium_links, sioux_falls_folder, true_state

DATES = pd.date_range("2024-05-06", periods=28)
HOURS = {"8": 0.7, "12": 0.45, "17": 0.75}  # the share of the published trips in each
WEEKEND = {"8": 0.35, "12": 0.95, "17": 0.7}  # factors on those
HOLIDAY, INCIDENT, DEATH = "2024-05-27", "2024-05-22", "2024-05-16"
BLOCKED, DEAD = "28", "9"  # links
CAPACITY_LEFT = 0.2
CITY_SD, ZONE_SD, SENSOR_SD = 0.02, 0.04, 0.03  # from day to day, in logs
COUNTED_SHARE = 0.5


class SimulatedDays(NamedTuple):
    study: Study
    truth: pd.DataFrame  # date, link_id, period, flow, travel_time; empty for a study of your own


def simulate_days(seed: int = 0, **options: Any) -> SimulatedDays:
    """Each day is an equilibrium of its own trips. Half of the links have a detector, which counts and times."""
    rng = np.random.default_rng(seed)
    folder = sioux_falls_folder()
    matrix = pd.read_csv(folder / "demand.csv")
    demand = pd.concat(matrix.assign(period=hour, volume=matrix.volume * share) for hour, share in HOURS.items())
    usual = true_state(read_study(folder, demand=demand), Spec.paper(paths=6), [-1.0])
    links = usual.study.links
    days = []
    for date in DATES.strftime("%Y-%m-%d"):
        is_off = pd.Timestamp(date).day_of_week > 4 or date == HOLIDAY
        factors = np.array([WEEKEND[hour] if is_off else 1.0 for hour in usual.study.periods])
        of_zones = rng.lognormal(rng.normal(0, CITY_SD), ZONE_SD, len(usual.study.zones))
        trips = usual.trips * factors * of_zones[usual.routes.origin_zone, None]
        capacity = links.capacity.mask((links.link_id == BLOCKED) & (date == INCIDENT), CAPACITY_LEFT * links.capacity)
        state = replace(usual, trips=trips, study=replace(usual.study, links=links.assign(capacity=capacity)))
        days.append(equilibrium_links(state, 1e-6).assign(date=date))
    truth = pd.concat(days, ignore_index=True)

    counted = {BLOCKED, DEAD, *links.link_id.sample(frac=COUNTED_SHARE, random_state=rng)}
    readings = truth[truth.link_id.isin(counted)].assign(sensor_id=lambda rows: "D" + rows.link_id)
    for source in SOURCES:
        readings[source] *= rng.lognormal(0, SENSOR_SD, len(readings))
    readings["flow"] = readings.flow.round().mask((readings.link_id == DEAD) & (readings.date >= DEATH), 0)
    study = read_study(folder, demand=demand, observations=readings, **options)
    return SimulatedDays(replace(study, name="Sioux Falls in May"), truth)


def study_or_simulation(folder: str, seed: int, **options: Any) -> SimulatedDays:
    return SimulatedDays(open_study(folder, **options), pd.DataFrame()) if folder else simulate_days(seed, **options)


def chosen_date(date: object, fit: Fit, truth: pd.DataFrame) -> object:
    """Without one, that of the simulated incident, or else the study's most unusual."""
    return date or (INCIDENT if len(truth) else next(iter(fit.days.date), ""))


def write_day(day: Day, out: str) -> None:
    if out:
        day.write(out)


def route_ends(origin: object, destination: object, fit: Fit) -> dict[str, object]:
    """Without them, those of a pair of zones that is far apart and has many trips."""
    if origin == destination == "":
        nodes = fit.study.nodes.dropna(subset="zone_id").drop_duplicates("zone_id").set_index("zone_id").node_id
        trips = fit.zone_times().assign(minutes=lambda pairs: pairs.volume * pairs.fastest_time**2)
        origin, destination = nodes[trips.loc[trips.minutes.idxmax(), ["o_zone_id", "d_zone_id"]]]
    return {"origin": origin, "destination": destination}


def errors_on_uncounted_links(fit: Fit, day: Day, truth: pd.DataFrame) -> pd.DataFrame:
    """Of the typical flows and of the date's, against the truth on that date; empty if the truth is unknown."""
    if truth.empty:
        return pd.DataFrame()
    counted = fit.study.links.link_id[fit.study.observed_links("flow")]
    true = truth[(truth.date == day.date) & ~truth.link_id.isin(counted)]
    errors = {}
    for name, estimates in (("typical", fit.estimates), ("the date's", day.estimates)):
        both = true.merge(estimates, on=["link_id", "period"], suffixes=("_true", ""))
        covered = 100 * both.flow_true.between(both.flow_low, both.flow_high).mean()
        errors[name] = {"wape": scores(both.flow_true.to_numpy(), both.flow.to_numpy())["wape"], "coverage": covered}
    return pd.DataFrame(errors).T


def days_chart(days: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(9, 4.6), layout="constrained")
    rows = days.assign(date=pd.to_datetime(days.date), traffic=100 * (days.traffic - 1))
    labels = {"traffic": "Traffic against\nthe usual (%)", "unusualness": "Unusualness\n(standard deviations)"}
    for axes, (column, label) in zip(figure.subplots(2, sharex=True), labels.items(), strict=True):
        axes.bar(rows.date, rows[column], color=sns.color_palette()[0])
        axes.set_ylabel(label)
    figure.autofmt_xdate()
    return figure


def check_days(fit: Fit, day: Day, truth: pd.DataFrame) -> None:
    tail, head = fit.study.link_ends
    flow = as_matrix(fit.study, day.estimates.model_flow).sum(axis=1)
    surplus = np.bincount(head, flow, len(fit.study.nodes)) - np.bincount(tail, flow, len(fit.study.nodes))
    lost = np.abs(surplus[fit.study.nodes.zone_id.isna()]).sum() / flow.sum()
    if fit.study.nodes.zone_id.isna().any():
        expect("Vehicles lost or gained at junctions on that date, as a share of all flow", lost, 0, 1e-6)
    if truth.empty:
        return
    faults = fit.study.faults
    expect("Spells of faults, which are all the dead detector's", (faults.link_id == DEAD).sum() / len(faults), 1, 1)
    expect("Events on the blocked link", (fit.study.events.link_id == BLOCKED).sum(), 1, 1)
    found = fit.days.date[:2].isin([HOLIDAY, INCIDENT]).sum()
    expect("The holiday and the incident among the two most unusual dates", found, 2, 2)
    for name, date, most in (("incident", INCIDENT, 0.7), ("holiday", HOLIDAY, 0.3)):
        typical, of_date = errors_on_uncounted_links(fit, fit.on(date), truth).wape
        expect(f"Error on uncounted links in the {name}, over that of the typical flows", of_date / typical, 0, most)
