"""One date's readings: the study's own, or new ones without those of counters that have died or stuck."""

import datetime
import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from mate.analysis.detectors import Detectors, detectors_of, site_positions
from mate.calendar.dates import KINDS, date_of, kind_of
from mate.calendar.events import Judged, Surroundings, confirmed
from mate.calendar.spells import as_spells, frozen_readings, rows_of
from mate.calendar.usual import History, medians
from mate.errors import MateError, warn
from mate.estimators.result import Result
from mate.io.report import listing
from mate.study import SOURCES, Study
from mate.study.sensors import Sites, readings, site_names


class Seen(NamedTuple):
    """Of one source."""

    sites: Sites
    values: np.ndarray  # [site, period]; NaN where there is none


def as_day(date: object) -> int:
    """The days since 1970."""
    is_written = isinstance(date, str) and re.match(r"\s*\d{4}-\d\d?-\d\d?\b", date)
    is_date = is_written or isinstance(date, datetime.date | np.datetime64)
    stamp = pd.to_datetime(date, errors="coerce") if is_date else pd.NaT
    if pd.isna(stamp):
        raise MateError(f"{date!r} is no date. Write it as 2019-05-30.")
    return (stamp.date() - datetime.date(1970, 1, 1)).days


def readings_on(fit: Result, day: int, new: Study | None) -> dict[str, Seen]:
    """By source. `new` is the fit's study with other observations."""
    detectors = detectors_of(fit)
    if new is not None:
        seen = _new_on(fit.state.study, new, str(date_of(day)))
        if not fit.study.options.get("keep_faults"):
            seen["flow"] = _without_frozen(fit.state.study, detectors["flow"], day, seen["flow"])
        return seen
    days = np.concatenate([source.history.day for source in detectors.values()])
    if not len(days):
        raise MateError("The study has no readings of single dates. Give that date's as `observations`.")
    if day not in days:
        is_new_kind = kind_of(day) not in kind_of(days)
        kind = (
            f"a typical day, since it has no {KINDS[kind_of(day)]} either" if is_new_kind else "a usual day of its kind"
        )
        warn(f"The study has no readings of {date_of(day)}, so this is {kind}. Give the readings as `observations`.")
    return {name: Seen(source.sites, source.on(day)) for name, source in detectors.items()}


def _new_on(study: Study, new: Study, date: str) -> dict[str, Seen]:
    """Rows without a date are taken to be of this one."""
    tables = {"observations": new.observations, "totals": new.totals}
    dates = pd.concat(table.date for table in tables.values())
    if not (is_of_date := dates.isin([date, ""])).any() and len(dates):
        raise MateError(f"No observation is of {date}; they are of {listing(sorted(dates.unique()))}. Check the date.")
    if not is_of_date.all():
        warn(f"{(~is_of_date).sum():,} readings of other dates than {date} are left out.")
    tables = {name: table[table.date.isin([date, ""])] for name, table in tables.items()}
    periods = pd.concat(table.period for table in tables.values())
    if len(others := periods[~periods.isin(study.periods)].replace("", "the whole day").unique()):
        warn(f"Readings of {listing(others)} are left out, since the fit has only {listing(study.periods)}.")
    tables = {name: table[table.period.isin(study.periods)].reset_index(drop=True) for name, table in tables.items()}
    is_unknown = tables["totals"].turn & ~tables["totals"].links.map(tuple).isin(study.totals.links.map(tuple))
    if is_unknown.any():
        warn(f"{is_unknown.sum():,} counts of turns that the fit did not have are left out. Fit the study with them.")
    totals = tables["totals"][~is_unknown].reset_index(drop=True)
    found = readings(replace(study, observations=tables["observations"], totals=totals, annual=None))
    if not any(len(found[source]) for source in SOURCES):
        warn(f"No reading of {date} is left, so this is a usual day of its kind.")
    return {source: Seen(found[source].sites, found[source].mean) for source in SOURCES}


def _without_frozen(study: Study, detectors: Detectors, day: int, seen: Seen) -> Seen:
    """One day cannot tell a step from an incident, so only zeros and stuck values are looked for."""
    position = site_positions(seen.sites, detectors.sites)
    site, period = np.nonzero(np.isfinite(seen.values) & (position >= 0)[:, None])
    usual = detectors.model.usual
    counts, rows = History.of(
        position[site], np.full(len(site), day), period, seen.values[site, period], usual.days.shape
    )
    spells = as_spells(counts, frozen_readings(counts, usual))
    if spells.empty:
        return seen
    residual = np.log(counts.value + usual.floor[counts.series]) - usual.of_rows(counts)
    residual -= np.nan_to_num(medians(np.where(counts.value > 0, residual, np.nan), counts.period, counts.shape[1]))[
        counts.period
    ]
    surroundings = Surroundings(study.links, study.junction_ends, detectors.sites.first_links, detectors.sensor)
    faults = spells[~confirmed(spells, Judged(counts, residual, usual), surroundings)]
    if len(faults):
        links = listing(site_names(study, detectors.sites.only(faults.series.unique())))
        warn(f"The counters on {links} read zero or are stuck, and none nearby confirms it. They are left out.")
    faulty = rows[rows_of(faults)]
    values = seen.values.copy()
    values[site[faulty], period[faulty]] = np.nan
    return Seen(seen.sites, values)
