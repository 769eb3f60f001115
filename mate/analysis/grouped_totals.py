"""Vehicle-distance and vehicle-hours by groups of links, with intervals from the joint posterior."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mate.analysis.groupings import PERIOD, SECTION, VEHICLE_CLASS, as_groupings, link_groups
from mate.analysis.sum_errors import Covariance, Terms, sum_variances
from mate.analysis.uncertainty import flow_parts, posterior_of, time_posterior_of
from mate.errors import MateError, warn
from mate.estimators.result import Result
from mate.io.vocabulary import unit_named
from mate.study import KILOMETRES_PER_MILE
from mate.study.fingerprints import link_keys, uniform

HOURS = "vehicle_hours"
SIDES = {"low": -1, "high": 1}


class Error(NamedTuple):
    """One of the independent errors of the links' amounts."""

    widths: (
        np.ndarray
    )  # [side, link, period, measure]: from the amount to each end of its interval, by this error alone
    covariance: Covariance
    is_of_one_period: bool = False  # then it moves traffic among the periods, and leaves their sum


def grouped_totals(fit: Result, by: Any, unit: str | None) -> pd.DataFrame:
    study = fit.study
    groupings = as_groupings(by)
    names = [one for one in groupings if isinstance(one, str)]
    if VEHICLE_CLASS in names and not fit.has_classes:
        raise MateError("The fit has no vehicle classes. Give counts by class, and use the default preset.")
    groups, part = link_groups(study, groupings)
    by_group = groups.assign(all=0).groupby([*groups, "all"], dropna=False, sort=SECTION not in groups)
    link = groups.index.to_numpy()
    terms = Terms(link, by_group.ngroup().to_numpy(), uniform(link_keys(study))[link])
    rows = by_group.size().index.to_frame(index=False).drop(columns="all")
    measures = _per_vehicle(fit, unit, SECTION in groups)
    tables = []
    for name in study.vehicle_classes if VEHICLE_CLASS in names else [""]:
        columns = _sums(fit, terms, part.to_numpy(), measures, name, PERIOD in names)
        for number, period in enumerate(study.periods if PERIOD in names else [""]):
            values = {column: sums[:, number] for column, sums in columns.items()}
            tables.append(rows.assign(**{PERIOD: period, VEHICLE_CLASS: name}, **values))
    table = pd.concat(tables, ignore_index=True)
    return table.drop(columns=[name for name in (PERIOD, VEHICLE_CLASS) if name not in names])


def _per_vehicle(fit: Result, unit: str | None, with_flow: bool) -> dict[str, np.ndarray]:
    """By measure, what one vehicle adds to it, [link, period]."""
    study = fit.state.study
    units = {"mile": ("miles", 1.0), "km": ("km", KILOMETRES_PER_MILE)}
    if (named := unit_named(unit or study.distance_unit, "length")) not in units:
        raise MateError(f"Totals cannot be in {unit!r}. Use km or miles.")
    word, per_mile = units[str(named)]
    hours = fit.matrix("travel_time") / 60
    measures = {"flow": np.ones(hours.shape)} if with_flow else {}
    length = study.links.length
    if fit.study.links.length.notna().any():
        measures[f"vehicle_{word}"] = np.broadcast_to(per_mile * length.fillna(0).to_numpy()[:, None], hours.shape)
        if unknown := (length.isna() & ~study.links.connector).sum():
            warn(f"{unknown:,} links have no length, and are left out of the vehicle-{word}. Give their lengths.")
    return measures | {HOURS: hours}


def _sums(
    fit: Result, terms: Terms, part: np.ndarray, measures: dict[str, np.ndarray], vehicle_class: str, by_period: bool
) -> dict[str, np.ndarray]:
    """By column of the result, [group, period or 1]."""

    def of_terms(values: np.ndarray) -> np.ndarray:
        """[link, period, measure] to [term, column]."""
        values = values[terms.link] if by_period else values[terms.link].sum(axis=1)
        return values.reshape(len(part), -1) * part[:, None]

    def added(values: np.ndarray) -> np.ndarray:
        return pd.DataFrame(values).groupby(terms.group).sum().to_numpy()

    flow = f"flow_{vehicle_class}".rstrip("_")
    per_vehicle = np.stack([*measures.values()], axis=2)
    columns = {"": added(of_terms(fit.matrix(flow)[:, :, None] * per_vehicle))}
    squares = np.zeros((len(SIDES), *columns[""].shape))
    for error in _errors(fit, vehicle_class, per_vehicle) if "flow_low" in fit.estimates else ():
        if by_period or not error.is_of_one_period:
            widths = np.array([of_terms(side) for side in error.widths])
            sd = widths.mean(axis=0)
            # The links' widths add up to the sum's if they all err together, and shrink as far as they do not.
            shrinking = sum_variances(terms, sd, error.covariance) / (added(sd) ** 2 + 1e-300)
            squares += np.minimum(shrinking, 1) * np.array([added(side) ** 2 for side in widths])
    if "flow_low" in fit.estimates:
        for (side, sign), square in zip(SIDES.items(), squares, strict=True):
            columns[f"_{side}"] = np.maximum(columns[""] + sign * np.sqrt(square), 0)
    return {
        measure + end: sums[:, number :: len(measures)]
        for number, measure in enumerate(measures)
        for end, sums in columns.items()
    }


def _errors(fit: Result, vehicle_class: str, per_vehicle: np.ndarray) -> Iterator[Error]:
    """Of the flow, the class's share and the time. Their widths are the estimates' own. The last measure is hours."""

    def widths(column: str) -> np.ndarray:
        return np.abs([fit.matrix(f"{column}_{side}") - fit.matrix(column) for side in SIDES])[..., None]

    name = f"flow_{vehicle_class}".rstrip("_")
    flow = fit.matrix(name)[..., None]
    of_flow = np.minimum(widths("flow") * flow / (fit.matrix("flow")[..., None] + 1e-300), widths(name))
    parts = flow_parts(fit)
    variance = sum(part.variance for part in parts) + 1e-300
    for number, part in enumerate(parts):
        share = np.sqrt(part.variance / variance)[..., None]
        yield Error(share * of_flow * per_vehicle, part.covariance, is_of_one_period=number > 0)
    if vehicle_class and (shares := posterior_of(fit).data.class_shares):
        of_share = np.sqrt(widths(name) ** 2 - of_flow**2)
        yield Error(of_share * per_vehicle, partial(shares.covariance, vehicle_class))
    is_hours = np.arange(per_vehicle.shape[2]) == per_vehicle.shape[2] - 1
    yield Error(widths("travel_time") / 60 * flow * is_hours, time_posterior_of(fit).covariance)
