"""Every link's flow and time on one date: the detectors' deviations, carried along the routes that pass them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from mate.analysis.day_readings import Seen
from mate.analysis.detectors import Detectors, detectors_of, site_positions
from mate.analysis.passing import Passing
from mate.calendar.usual import FEWEST_DAYS, SD_PER_MAD
from mate.estimators.metrics import COVERAGE, Z_80
from mate.estimators.projection import Targets, closest_loading
from mate.estimators.result import Result, moved_classes
from mate.routes.loading import Loading
from mate.study import SOURCES
from mate.study.sensors import Sites
from mate.study.tables import link_table

READING_SD = 0.02  # of a detector's own reading, in logs
SITE_WEIGHT = 100.0  # of a site's flow in the loading, against the divergence of the path flows
LARGEST_EFFECT = 5.0  # of a site on the log of its paths' flows
MOST_SURPRISES = 5  # that are traced along their routes, in a period


@dataclass(frozen=True, eq=False)
class AtSites:
    """One source on one date, at the study's detectors and at any others that have readings. [site, period]"""

    sites: Sites
    value: np.ndarray  # the reading, or what the others imply; NaN where the site knows no more than the fit
    is_read: np.ndarray
    variance: np.ndarray  # of its log
    surprise: np.ndarray  # the part of a reading that is its own, if it is an outlier
    change: np.ndarray  # what it shares with the others, as the log of a factor on its typical value
    typical: np.ndarray

    @classmethod
    def of(cls, detectors: Detectors, day: int, seen: Seen) -> "AtSites":
        usual = detectors.model.usual
        floor = usual.floor[:, None]
        position = site_positions(seen.sites, detectors.sites)
        readings = np.full(detectors.typical.shape, np.nan)
        readings[position[position >= 0]] = seen.values[position >= 0]
        logs = detectors.model.expected(day)
        by_period = enumerate((np.log(readings + floor) - logs).T)
        deviations = [detectors.model.deviation(day, period, values, COVERAGE) for period, values in by_period]
        shared, variance, surprise = np.transpose(deviations, (1, 2, 0))

        is_read = np.isfinite(readings)
        implied = np.maximum(np.exp(logs + shared) - floor, 0)
        own = {
            "value": np.where(is_read | (usual.days < FEWEST_DAYS), readings, implied),
            "variance": variance * ((implied + floor) / np.maximum(implied, floor)) ** 2,
            "surprise": np.nan_to_num((readings + floor) * -np.expm1(-surprise)),
            "change": logs + shared - np.log(detectors.typical + floor),
            "typical": detectors.typical,
        }
        others = seen.sites.only(position < 0)
        values = seen.values[position < 0]
        own = {name: np.vstack([part, values if name == "value" else np.nan * values]) for name, part in own.items()}
        members = sparse.vstack([detectors.sites.members, others.members], format="csr")
        sites = Sites(members, np.zeros(members.shape[0], bool))
        return cls(sites, is_read=np.vstack([is_read, np.isfinite(values)]), **own)


def on_date(fit: Result, day: int, seen: dict[str, Seen]) -> dict[str, np.ndarray]:
    """The columns of the estimates, [link, period]."""
    counts, times = (AtSites.of(detectors, day, seen[source]) for source, detectors in detectors_of(fit).items())
    state = fit.state
    level = _level(counts)
    typical = fit.matrix("flow")
    # The loading is of the trips' own flows, without side streets' traffic or what no trip explains.
    unrouted = level * (typical - fit.matrix("model_flow") + state.street_flow)
    aims = counts.value - counts.sites.members @ unrouted
    passing = Passing(state.routes, counts.sites.members)
    routed = np.empty(typical.shape)
    for number, (period, at) in enumerate(state.period_flows()):
        travellers = period.travellers(at)
        start = state.routes.loading(travellers._replace(trips=level[number] * travellers.trips))
        condensed = passing.condensed(start)
        aim = aims[:, number] + _passed_on(*condensed, counts, number)
        multiplier = _multipliers(*condensed, aim)
        routed[:, number] = start.scaled(counts.sites.members.T @ multiplier).flow
    flow = np.maximum(routed + unrouted, 0)
    model_time = state.travel_times(routed)

    # Congestion explains a part of the change in times. What the timed links share beyond that holds for all.
    slower = np.log((model_time + 1e-9) / (fit.matrix("model_travel_time") + 1e-9))
    unexplained = times.change - times.sites.members @ slower
    is_road = ~state.study.links.connector.to_numpy()[:, None]
    time_factor = np.exp(slower + is_road * _median(unexplained))
    time = fit.matrix("travel_time") * time_factor
    timed = times.sites.first_links
    time[timed] = np.where(np.isnan(times.value), time[timed], times.value)

    columns = {"flow": flow, "travel_time": time, "model_travel_time": model_time}
    columns["model_flow"] = routed + level * state.street_flow
    if "flow_low" in fit.estimates:
        columns |= _bounds(fit, "flow", flow, level, counts, counts.change - np.log(level))
        columns |= _bounds(fit, "travel_time", time, time_factor, times, unexplained - _median(unexplained))
    return columns | moved_classes(fit, columns)


def differences_from_usual(fit: Result, day: int, estimates: pd.DataFrame) -> pd.DataFrame:
    """The usual is what the calendar alone expects of that day."""
    study = fit.state.study
    nothing = Seen(Sites.on(np.zeros(0, int), len(study.links)), np.zeros((0, len(study.periods))))
    usual = on_date(fit, day, dict.fromkeys(SOURCES, nothing))
    table = link_table(study, {f"{source}_usual": usual[source] for source in SOURCES})
    for source in SOURCES:
        place = table.columns.get_loc(f"{source}_usual")
        table.insert(place + 1, source, estimates[source])
        table.insert(place + 2, f"{source}_change", estimates[source] - table[f"{source}_usual"])
    return table


def _level(counts: AtSites) -> np.ndarray:
    """[period]: the factor on all trips."""
    typical = np.where(np.isfinite(counts.change), counts.typical, np.nan)
    return (np.nansum(typical * np.exp(counts.change), axis=0) + 1e-9) / (np.nansum(typical, axis=0) + 1e-9)


def _passed_on(start: Loading, members: sparse.csr_array, counts: AtSites, period: int) -> np.ndarray:
    """[site]: the vehicles that a site without a reading gains, by sharing routes with those that had a surprise."""
    is_dark = ~counts.is_read[:, period]
    surprise = np.nan_to_num(counts.surprise[:, period])
    largest = np.argsort(-np.abs(surprise), kind="stable")[: min(MOST_SURPRISES, np.count_nonzero(surprise))]
    if not len(largest) or not is_dark.any():
        return np.zeros(len(surprise))
    shared = np.column_stack([members @ start.growth(links) for links in members[largest].toarray()])
    # The sites that had none tell that the change was not on their routes.
    read = shared[~is_dark] / np.sqrt(members @ start.flow + 1)[~is_dark, None]
    aims = surprise[~is_dark] / np.sqrt(members @ start.flow + 1)[~is_dark]
    return is_dark * (shared @ np.linalg.lstsq(read, aims, rcond=0.01)[0])


def _multipliers(start: Loading, members: sparse.csr_array, aims: np.ndarray) -> np.ndarray:
    """[site]: on the logs of its paths' flows, for the loading that is closest to `start` and to the sites' aims."""
    weight = SITE_WEIGHT * np.isfinite(aims)
    ones = np.ones(len(aims))
    targets = Targets(members, np.maximum(np.nan_to_num(aims), 0), ones, weight, LARGEST_EFFECT * ones)
    return closest_loading([start], targets).multiplier


def _bounds(
    fit: Result, source: str, centre: np.ndarray, factor: np.ndarray, at_sites: AtSites, own: np.ndarray
) -> dict[str, np.ndarray]:
    """A link without a detector has the error of its typical value, and changes of its `own` like those that have."""
    spread = np.sqrt((SD_PER_MAD * _median(np.abs(own))) ** 2 + _median(at_sites.variance))
    reach = np.tile(Z_80 * spread, (len(centre), 1))
    of_typical = [factor * np.abs(fit.matrix(f"{source}_{end}") - fit.matrix(source)) for end in ("low", "high")]

    site, period = np.nonzero(np.isfinite(at_sites.value) & (at_sites.sites.sizes == 1)[:, None])
    cells = at_sites.sites.first_links[site], period
    is_read = at_sites.is_read[site, period]
    reach[cells] = Z_80 * np.where(is_read, READING_SD, np.sqrt(at_sites.variance[site, period]))
    for width in of_typical:
        width[cells] = np.abs(centre[cells] - at_sites.value[site, period])
    low = centre - np.hypot(of_typical[0], centre * np.expm1(-reach))
    return {
        f"{source}_low": np.maximum(low, 0),
        f"{source}_high": centre + np.hypot(of_typical[1], centre * np.expm1(reach)),
    }


def _median(values: np.ndarray) -> np.ndarray:
    """[period], over the sites that have a value; 0 without any."""
    return np.array([np.median(column[np.isfinite(column)]) if np.isfinite(column).any() else 0 for column in values.T])
