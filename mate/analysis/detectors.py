"""A study's detectors, with their readings date by date and what is usual for them."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from mate.analysis.once import once_per_fit
from mate.calendar.dates import date_of, days_of
from mate.calendar.deviation import DayModel
from mate.calendar.learning import WHOLE
from mate.calendar.spans import whole_days
from mate.calendar.usual import History, Usual
from mate.estimators.result import Result
from mate.study import SOURCES, Study
from mate.study.sensors import Readings, Sites, readings


@dataclass(frozen=True, eq=False)
class Detectors:
    """Of one source. Each site is a series of the history."""

    sites: Sites
    sensor: np.ndarray  # [site]
    typical: np.ndarray  # [site, period]; NaN where it has no reading
    history: History

    @classmethod
    def of(cls, study: Study, source: str) -> "Detectors":
        found = readings(study)[source]
        if source == "flow" and study.annual:
            return replace(cls.of(_by_date(study), source), typical=cls._typical_by_date(study, found))
        dates = study.observations.date[study.observations[source].notna()]
        if source == "flow":
            dates = pd.concat([dates, study.totals.date])
        # A day's total beside shorter counts tells of no period.
        day = np.where(found.sites.daily[found.site_of_sample], np.nan, days_of(dates))
        history, _ = History.of(found.site_of_sample, day, found.period_of_sample, found.samples, found.mean.shape)
        return cls(found.sites, found.sensor, np.where(found.sites.daily[:, None], np.nan, found.mean), history)

    @staticmethod
    def _typical_by_date(study: Study, annual: Readings) -> np.ndarray:
        position = site_positions(readings(_by_date(study))["flow"].sites, annual.sites)
        return annual.mean[position]

    @cached_property
    def model(self) -> DayModel:
        return DayModel(Usual(self.history, np.ones(len(self.history), bool), self.typical))

    def on(self, day: int) -> np.ndarray:
        """[site, period]: that day's readings, or NaN."""
        history = self.history
        rows = history.day == day
        values = np.full(history.shape, np.nan)
        values[history.series[rows], history.period[rows]] = history.value[rows]
        return values


@once_per_fit
def detectors_of(fit: Result) -> dict[str, Detectors]:
    """By source."""
    return {source: Detectors.of(fit.state.study, source) for source in SOURCES}


def site_positions(sites: Sites, among: Sites) -> np.ndarray:
    """[site]: that of the one with the same links, or -1."""

    def keys(these: Sites) -> list[tuple]:
        links = (these.members.indices[first:last] for first, last in pairwise(these.members.indptr))
        return [(is_daily, *sorted(of_site)) for is_daily, of_site in zip(these.daily, links, strict=True)]

    known = {key: position for position, key in enumerate(keys(among))}
    return np.array([known.get(key, -1) for key in keys(sites)], int)


def _by_date(study: Study) -> Study:
    """With a row for each whole day that was counted, in place of each annual average."""
    days = whole_days(study.dated_counts, study.factors)
    days = days[days.share > WHOLE]
    days = pd.DataFrame({"annual_site": days.site, "date": date_of(days.day.to_numpy()), "flow": days.flow})
    tables = {"observations": study.observations, "totals": study.totals}
    for name, table in tables.items():
        if "annual_site" in table:
            tables[name] = table.drop(columns=["date", "flow"]).merge(days, on="annual_site")
    return replace(study, annual=None, observations=tables["observations"], totals=tables["totals"])
