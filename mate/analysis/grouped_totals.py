"""Vehicle-distance and vehicle-hours by groups of links, with intervals from the joint posterior."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from mate.analysis.groupings import PERIOD, SECTION, VEHICLE_CLASS, as_groupings, link_groups
from mate.analysis.sum_errors import Covariance, Terms, sum_variances
from mate.analysis.uncertainty import flow_parts, posterior_of, time_posterior_of
from mate.errors import MateError, warn
from mate.estimators.result import Result
from mate.io.vocabulary import unit_named
from mate.study import KILOMETRES_PER_MILE
from mate.study.fingerprints import link_keys, uniform

HOURS = "vehicle_hours"
SIDES = "_low", "_high"


class Error(NamedTuple):
    """One of the independent errors of the links' amounts."""

    widths: np.ndarray  # [side, link, period, class, measure]: from an amount to its bounds, by this error alone
    covariance: Covariance
    is_of_one_period: bool = False  # then it moves traffic among the periods, and leaves their sum


def grouped_totals(fit: Result, by: Any, unit: str | None) -> pd.DataFrame:
    groupings = as_groupings(by)
    names = [one for one in groupings if isinstance(one, str)]
    if VEHICLE_CLASS in names and not fit.has_classes:
        raise MateError("The fit has no vehicle classes. Give counts by class, and use the default preset.")
    measures = {"flow": 1.0} if SECTION in names else {}
    measures |= _distance(fit, unit) | {HOURS: fit.matrix("travel_time") / 60}
    return totals_of(fit, groupings, measures)


def totals_of(fit: Result, groupings: list[Any], measures: Mapping[str, Any]) -> pd.DataFrame:
    """`measures` has what one vehicle adds to each, by link and period."""
    study = fit.study
    names = [one for one in groupings if isinstance(one, str)]
    groups, part = link_groups(study, groupings)
    by_group = groups.assign(all=0).groupby([*groups, "all"], dropna=False, sort=SECTION not in groups)
    link = groups.index.to_numpy()
    terms = Terms(link, by_group.ngroup().to_numpy(), part.to_numpy(), uniform(link_keys(study))[link])
    classes = list(study.vehicle_classes) if VEHICLE_CLASS in names else [""]
    with threadpool_limits(1):
        sums = _sums(fit, terms, measures, classes, PERIOD in names)

    others = {PERIOD: study.periods if PERIOD in names else [""], VEHICLE_CLASS: classes}
    table = by_group.size().index.to_frame(index=False).drop(columns="all")
    table = table.merge(pd.MultiIndex.from_product(others.values(), names=others).to_frame(index=False), "cross")
    for number, measure in enumerate(measures):
        for end, values in sums.items():
            table[measure + end] = values.reshape(len(table), len(measures))[:, number]
    return table.drop(columns=[name for name in others if name not in names])


def _distance(fit: Result, unit: str | None) -> dict[str, Any]:
    study = fit.state.study
    units = {"mile": ("miles", 1.0), "km": ("km", KILOMETRES_PER_MILE)}
    if (named := unit_named(unit or study.distance_unit, "length")) not in units:
        raise MateError(f"Totals cannot be in {unit!r}. Use km or miles.")
    if fit.study.links.length.isna().all():
        return {}
    word, per_mile = units[str(named)]
    if unknown := (study.links.length.isna() & ~study.links.connector).sum():
        warn(f"{unknown:,} links have no length, and are left out of the vehicle-{word}. Give their lengths.")
    return {f"vehicle_{word}": per_mile * study.links[["length"]].fillna(0).to_numpy()}


def _sums(
    fit: Result, terms: Terms, measures: Mapping[str, Any], classes: list[str], by_period: bool
) -> dict[str, np.ndarray]:
    """The sums and any bounds, by the ending of their columns: [group, period x class x measure]."""

    def of_terms(values: np.ndarray) -> np.ndarray:
        values = values[terms.link] if by_period else values[terms.link].sum(axis=1)
        return values.reshape(len(terms.link), -1) * terms.part[:, None]

    shape = fit.state.flow.shape
    per_vehicle = np.stack([np.broadcast_to(values, shape) for values in measures.values()], axis=-1)[:, :, None]
    total = terms.added(of_terms(_of_classes(fit, classes) * per_vehicle))
    if "flow_low" not in fit.estimates:
        return {"": total}
    squares = np.zeros((len(SIDES), *total.shape))
    for error in _errors(fit, classes, per_vehicle, np.array([name == HOURS for name in measures])):
        if by_period or not error.is_of_one_period:
            widths = np.array([of_terms(side) for side in error.widths])
            sd = widths.mean(axis=0)
            # Widths add up if the links all err together. As far as they do not, the sum is surer and less skewed.
            mean = terms.added(sd)
            shrinking = np.minimum(np.sqrt(sum_variances(terms, sd, error.covariance)) / (mean + 1e-300), 1)
            skew = np.array([terms.added(side) for side in widths]) - mean
            squares += (shrinking * (mean + shrinking * skew)) ** 2
    below, above = np.sqrt(squares)
    return {"": total, "_low": np.maximum(total - below, 0), "_high": total + above}


def _of_classes(fit: Result, classes: list[str], end: str = "") -> np.ndarray:
    """[link, period, class, 1]. The class "" is all vehicles."""
    return np.stack([fit.matrix(f"flow_{name}".rstrip("_") + end) for name in classes], axis=-1)[..., None]


def _errors(fit: Result, classes: list[str], per_vehicle: np.ndarray, is_hours: np.ndarray) -> Iterator[Error]:
    """Of the flow, the classes' shares and the time. Together, their widths are those of the estimates."""

    def widths(names: list[str]) -> np.ndarray:
        return np.abs([_of_classes(fit, names, end) - _of_classes(fit, names) for end in SIDES])

    flow = _of_classes(fit, classes)
    of_flow = np.minimum(widths([""]) * flow / (_of_classes(fit, [""]) + 1e-300), widths(classes))
    parts = flow_parts(fit)
    for number, weight in enumerate(_weights([part.variance[:, :, None] for part in parts])):
        yield Error(weight * of_flow * per_vehicle, parts[number].covariance, is_of_one_period=number > 0)
    if any(classes) and (shares := posterior_of(fit).data.class_shares):
        of_share = np.sqrt(widths(classes) ** 2 - of_flow**2)
        variances = np.stack([shares.variances(name) for name in classes], axis=-1)
        for ratio, weight in zip(shares.ratios.values(), _weights([*variances]), strict=True):
            yield Error(weight * of_share * per_vehicle, ratio.covariance)
    if is_hours.any():
        minutes = np.abs([fit.matrix(f"travel_time{end}") - fit.matrix("travel_time") for end in SIDES])
        yield Error(minutes[..., None, None] / 60 * flow * is_hours, time_posterior_of(fit).covariance)


def _weights(variances: list[np.ndarray]) -> np.ndarray:
    """Each one's part in a standard deviation, with an axis for the measures."""
    return np.sqrt(variances / (np.sum(variances, axis=0) + 1e-300))[..., None]
