"""Factors for the hour, the day and the year, learned from sites that are counted at several times.

Each is an effect that all roads share, one for the class of road and one for the site, which is not kept. So a class
with few sites has nearly the factors of all roads. The standard deviations are in logs.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from mate.calendar.dates import DAY, HOURS, MONTHS, WEEKDAYS, date_of, days_in, month_of, weekday_of
from mate.calendar.effects import FREE, crossed_effects, indicator
from mate.calendar.factors import factor_rows
from mate.calendar.spans import Spans
from mate.calendar.usual import SD_PER_MAD

WHOLE = 0.9  # of a day's traffic: a day with less counted teaches nothing of days
HOUR_SD, WEEKDAY_SD, MONTH_SD, DATE_SD, YEAR_SD = 1.0, 0.15, 0.08, 0.05, 0.05  # of all roads
CLASS_SD = 0.02  # of a class's own weekday, month or year; five times that for its hour
SITE_SD = 0.04  # likewise of a site's own, and of its own date
SITE_DRIFT_SD = 0.03  # in a year, where few sites are counted again


class DayErrors(NamedTuple):
    """What the day factors leave unknown."""

    of_month: float  # the variance of a site's own month
    of_date: float
    months: np.ndarray  # [month]: whether its factor rests on counts
    weekdays: np.ndarray


def hour_factors(spans: Spans) -> tuple[pd.DataFrame, np.ndarray]:
    """And the hours that no count of under a day covers. With any such, there are no factors."""
    minutes = spans.counts.minutes.to_numpy()[spans.count]
    is_short = minutes < DAY
    hour = spans.hour[is_short]
    unseen = np.setdiff1d(np.arange(HOURS), hour)
    if len(unseen):
        return factor_rows(np.zeros(0), hour=[]), unseen
    days = spans.days
    day = spans.day[is_short]
    road_class, classes = pd.factorize(days.facility_type, sort=True)
    date, dates = pd.factorize(days.day, sort=True)
    weekday = weekday_of(days.day.to_numpy())
    rate = 60 * spans.counts.flow.to_numpy()[spans.count[is_short]] / minutes[is_short] + 0.5

    def by_hour(of_day: np.ndarray, levels: int) -> sparse.csr_array:
        return indicator(of_day[day] * HOURS + hour, levels * HOURS)

    terms = {
        "level": (indicator(day), FREE),
        "hour": (indicator(hour, HOURS), HOUR_SD),
        "weekday": (by_hour(weekday, len(WEEKDAYS)), 2 * WEEKDAY_SD),
        "class": (by_hour(road_class, len(classes)), 5 * CLASS_SD),
        "date": (by_hour(date, len(dates)), DATE_SD),
        "site": (indicator(days.survey.to_numpy()[day] * HOURS + hour), 5 * SITE_SD),
    }
    # A count of several hours is spread evenly over them, which says little of each.
    noise_sd = np.sqrt((2 * SITE_SD) ** 2 + 1 / rate) * np.maximum(minutes[is_short] / 60, 1)
    effects = crossed_effects(np.log(rate), noise_sd, terms)
    of_class = effects["class"].reshape(-1, 1, HOURS)
    traffic = np.exp(effects["hour"] + effects["weekday"].reshape(-1, HOURS) + of_class)
    usual = factor_rows(
        traffic.sum(axis=2, keepdims=True) / traffic, facility_type=classes, weekday=WEEKDAYS, hour=range(HOURS)
    )
    of_dates = factor_rows(np.exp(-effects["date"]), date=date_of(dates), hour=range(HOURS))
    is_shared = np.repeat(np.bincount(date) > 1, HOURS)
    return pd.concat([usual, of_dates[is_shared]], ignore_index=True), unseen


def day_factors(days: pd.DataFrame, year: int) -> tuple[pd.DataFrame, DayErrors]:
    """From `Spans.whole_days`. Over the `year`, the days that they give average to 1."""
    classes = pd.Index(sorted(days.facility_type.unique()))
    days = days[(days.share > WHOLE) & days.is_apart & (days.flow > 0)]
    days = days[days.survey.duplicated(keep=False)]
    survey = days.survey.to_numpy()
    road_class = classes.get_indexer(days.facility_type)
    weekday = weekday_of(days.day.to_numpy())
    month = month_of(days.day.to_numpy())
    date, dates = pd.factorize(days.day, sort=True)
    terms = {"level": (indicator(survey), FREE), "date": (indicator(date, len(dates)), DATE_SD)}
    for name, level, levels, sd in (
        ("weekday", weekday, len(WEEKDAYS), WEEKDAY_SD),
        ("month", month, MONTHS, MONTH_SD),
    ):
        terms[name] = indicator(level, levels), sd
        terms[f"class {name}"] = indicator(road_class * levels + level, len(classes) * levels), CLASS_SD
        terms[f"site {name}"] = indicator(survey * levels + level), SITE_SD
    logs = np.log(days.flow.to_numpy())
    effects = crossed_effects(logs, np.sqrt(SITE_SD**2 + 1 / days.flow.to_numpy()), terms)

    of_weekday = np.exp(effects["weekday"] + effects["class weekday"].reshape(len(classes), -1))
    of_weekday /= of_weekday.mean(axis=1, keepdims=True)
    of_month = np.exp(effects["month"] + effects["class month"].reshape(len(classes), -1))
    of_date = pd.Series(np.exp(effects["date"]), dates)
    every = days_in(year)
    through_year = of_weekday[:, weekday_of(every)] * of_month[:, month_of(every)]
    of_month /= (through_year * of_date.reindex(every, fill_value=1.0).to_numpy()).mean(axis=1, keepdims=True)
    factors = [
        factor_rows(1 / of_weekday, facility_type=classes, weekday=WEEKDAYS),
        factor_rows(1 / of_month, facility_type=classes, month=range(1, MONTHS + 1)),
        factor_rows(1 / of_date.to_numpy(), date=date_of(dates)),
    ]
    own = logs - sum(design @ effects[name] for name, (design, _) in terms.items() if name != "site month")
    return pd.concat(factors, ignore_index=True), _day_errors(
        pd.DataFrame({"survey": survey, "month": month, "weekday": weekday, "own": own})
    )


def _day_errors(days: pd.DataFrame) -> DayErrors:
    """`own` is what a site's day has beyond the factors and its own week."""
    by_survey = days.groupby("survey")
    of_seasons = days[by_survey.month.transform("nunique") > 2]
    of_weeks = days[by_survey.weekday.transform("nunique") > 2]
    sites = of_seasons.survey.nunique()
    by_month = of_seasons.groupby(["survey", "month"]).own
    squares = np.array([by_month.mean().pow(2).mean(), (of_seasons.own - by_month.transform("mean")).pow(2).mean()])
    # The prior counts as two sites. The factors have the same errors, averaged over the sites that they come from.
    of_month, of_date = (sites * np.nan_to_num(squares) + 2 * SITE_SD**2) / (sites + 2) * (1 + 2 / (sites + 1))
    months = np.isin(np.arange(MONTHS), of_seasons.month)
    return DayErrors(of_month, of_date, months, np.isin(np.arange(len(WEEKDAYS)), of_weeks.weekday))


def year_factors(surveys: pd.DataFrame, year: int) -> tuple[pd.DataFrame, float, np.ndarray]:
    """From `site, facility_type, year, flow, variance`, sorted by site and year.

    Also the variance that a site's own level gains in a year, and the years whose step to the next no site spans.
    """
    years = np.arange(min(surveys.year.min(), year), max(surveys.year.max(), year) + 1)
    road_class, classes = pd.factorize(surveys.facility_type, sort=True)
    later = np.flatnonzero(surveys.site.duplicated() & (surveys.flow > 0) & (surveys.flow.shift() > 0))
    flow, variance, when = (surveys[name].to_numpy() for name in ("flow", "variance", "year"))
    change = np.log(flow[later] / flow[later - 1])
    steps = (when[later - 1, None] <= years[:-1]) & (years[:-1] < when[later, None])  # [pair of counts, step]
    own_steps = np.eye(len(classes))[road_class[later], :, None] * steps[:, None]
    terms = {
        "all": (sparse.csr_array(1.0 * steps), YEAR_SD),
        "class": (sparse.csr_array(own_steps.reshape(len(later), len(classes) * steps.shape[1])), CLASS_SD),
    }
    gap = steps.sum(axis=1)
    noise = variance[later] + variance[later - 1]
    drift = SITE_DRIFT_SD**2
    effects = {name: np.zeros(design.shape[1]) for name, (design, _) in terms.items()}
    noise_sd = np.sqrt(noise + drift * gap)
    for _ in range(3 if len(later) else 0):
        effects = crossed_effects(change, noise_sd, terms)
        error = change - sum(design @ effects[name] for name, (design, _) in terms.items())
        scatter = (SD_PER_MAD * np.median(np.abs(error))) ** 2
        weight = len(later) / (len(later) + len(years) + 10)
        drift = weight * max(scatter - np.median(noise), 0) / np.median(gap) + (1 - weight) * SITE_DRIFT_SD**2
        expected = noise + drift * gap
        noise_sd = np.sqrt(expected * (1 - weight + weight * scatter / np.median(expected)))
        noise_sd = np.maximum(noise_sd, np.sqrt(noise_sd * np.abs(error) / 1.5))  # Huber's weights
    level = np.pad(effects["all"] + effects["class"].reshape(len(classes), -1), [(0, 0), (1, 0)]).cumsum(axis=1)
    factors = np.exp(level[:, years == year] - level)
    return factor_rows(factors, facility_type=classes, year=years), drift, years[:-1][~steps.any(axis=0)]
