"""How far each of a study's dates was from a usual day of its kind."""

import numpy as np
import pandas as pd

from mate.analysis.detectors import Detectors, detectors_of
from mate.calendar.dates import WEEKDAYS, date_of, days_of, weekday_of
from mate.calendar.usual import FEWEST_DAYS
from mate.estimators.result import Result
from mate.study import Study
from mate.study.sensors import site_names

LARGEST = 10.0  # standard deviations, so that one wild reading does not decide
NOTABLE = 2.0  # likewise, of a date as a whole or of a site through that date
PLACES = 3


def has_days(study: Study) -> bool:
    dates = pd.concat([study.observations.date, study.totals.date]).drop_duplicates()
    return np.isfinite(days_of(dates)).sum() >= FEWEST_DAYS


def rank_days(fit: Result) -> pd.DataFrame:
    """`date, weekday, readings, traffic, slowness, unusualness, where`"""
    study = fit.state.study
    rows = {source: _against_usual(study, detectors) for source, detectors in detectors_of(fit).items()}
    every = pd.concat(rows, names=["source"]).reset_index("source")
    by_day = every.assign(square=every.score**2).groupby("day")
    days = by_day.size().index.to_numpy(int)
    table = pd.DataFrame({"date": date_of(days), "weekday": np.array(WEEKDAYS)[weekday_of(days)]}, days, dtype="str")
    table["readings"] = by_day.size()
    for source, name in (("flow", "traffic"), ("travel_time", "slowness")):
        sums = rows[source].groupby("day")[["value", "usual"]].sum()
        table[name] = sums.value / sums.usual
    table["unusualness"] = np.sqrt(by_day.square.mean())
    table["where"] = _where(every).reindex(days, fill_value="").astype("str")
    return table.sort_values("unusualness", ascending=False, kind="stable", ignore_index=True)


def _against_usual(study: Study, detectors: Detectors) -> pd.DataFrame:
    """For each reading that has a past: its `score` in standard deviations, and the part of that which is its `own`."""
    history = detectors.history
    usual = detectors.model.usual
    days, day = np.unique(history.day, return_inverse=True)
    logs = usual.of_rows(history) + detectors.model.of_calendar(days)[day, history.period]
    floor = usual.floor[history.series]
    spread = usual.spread[history.series, history.period]
    score = (np.log(history.value + floor) - logs) / np.hypot(spread, detectors.model.common_spread[history.period])
    rows = {
        "day": history.day,
        "site": pd.Categorical.from_codes(history.series, _names(study, detectors)),
        "value": history.value,
        "usual": np.exp(logs) - floor,
        "score": score.clip(-LARGEST, LARGEST),
        "own": (usual.residual - usual.drift) / spread,
    }
    return pd.DataFrame(rows)[usual.days[history.series, history.period] >= FEWEST_DAYS]


def _names(study: Study, detectors: Detectors) -> pd.Series:
    """[site]: distinct, though a road's two directions may share an id."""
    names = site_names(study, detectors.sites)
    links = study.links.iloc[detectors.sites.first_links].reset_index(drop=True)
    names = names.mask(names.duplicated(keep=False), names + " from node " + links.from_node_id)
    return names.mask(names.duplicated(), names + " (daily)")


def _where(rows: pd.DataFrame) -> pd.Series:
    """By day: `everywhere`, if most sites moved one way; and the links that stood out from the others."""
    by_site = rows.groupby(["day", "source", "site"], observed=True)[["score", "own"]].mean().reset_index()
    shared = by_site.groupby(["day", "source"]).score.median().abs().groupby("day").max()
    notable = by_site[by_site.own.abs() > NOTABLE].sort_values("own", key=np.abs, ascending=False, kind="stable")
    notable = notable.drop_duplicates(["day", "site"]).groupby("day").head(PLACES)
    words = {("flow", True): "busier", ("flow", False): "quieter", ("travel_time", True): "slower"}
    named = [f"{row.site} {words.get((row.source, row.own > 0), 'faster')}" for row in notable.itertuples()]
    places = pd.Series(named, notable.day, dtype="str").groupby("day").agg(", ".join)
    return places.reindex(shared.index, fill_value="").mask(shared > NOTABLE, "everywhere")
