"""Counts of any length and date to one year's average day. docs/days.md gives the method."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from mate.calendar.dates import DAY, MONTHS, WEEKDAYS, month_of
from mate.calendar.factors import COLUMNS, DAILY_TOTALS, GIVEN, growth, of_period, scope_of
from mate.calendar.learning import MONTH_SD, WEEKDAY_SD, YEAR_SD, day_factors, hour_factors, year_factors
from mate.calendar.spans import Spans
from mate.calendar.week import annual_averages
from mate.errors import MateError, warn

PUBLISHED_SD = 0.07  # of an annual average that the user gives, in logs
SURVEY = ["site", "facility_type", "year"]


class Annual(NamedTuple):
    sites: pd.DataFrame  # `flow` and its standard error `flow_sd`, by site
    factors: pd.DataFrame
    unknown: list[str]  # the factors that were needed and that nothing tells


def annualise(counts: pd.DataFrame, given: pd.DataFrame, year: int) -> Annual:
    """`counts` is like `Study.dated_counts`. Each period has factors of its own, of which some may be `given`."""
    sites = [pd.DataFrame({"flow": [], "flow_sd": []})]
    factors = [given]
    unknown: list[str] = []
    for period, rows in counts.groupby("period"):
        found = _of_one_period(rows, of_period(given, period), year)
        sites.append(found.sites)
        is_new = (found.factors.period == "") & (found.factors.source != GIVEN)
        factors.append(found.factors[is_new].assign(period=period or DAILY_TOTALS))
        unknown += found.unknown
    return Annual(pd.concat(sites), pd.concat(factors, ignore_index=True)[COLUMNS], list(dict.fromkeys(unknown)))


def annualise_again(counts: pd.DataFrame, factors: pd.DataFrame, year: int) -> Annual:
    """With some of the counts from which these factors came. Those that were learned are learned anew."""
    is_given = factors.source == GIVEN
    try:
        return annualise(counts, factors[is_given], year)
    except MateError:
        warn("The counts that are left do not cover every hour, so the hours keep the shares that all counts gave.")
        return annualise(counts, factors[is_given | (scope_of(factors) == "hour")], year)


def _of_one_period(counts: pd.DataFrame, given: pd.DataFrame, year: int) -> Annual:
    published = counts[counts.start.isna()].groupby(SURVEY, as_index=False).flow.mean()
    surveys = published.assign(variance=PUBLISHED_SD**2)
    factors = given
    unknown: list[str] = []
    if counts.start.notna().any():
        counted, factors, unknown = _within_years(Spans.of(counts[counts.start.notna()]), given, year)
        # The agency's average of a year is made from the same counts, with more knowledge.
        surveys = pd.concat([surveys, counted]).drop_duplicates(["site", "year"])
    surveys = surveys.sort_values(["site", "year"], ignore_index=True)

    of_years, drift, unlinked = year_factors(surveys, year)
    if (scope_of(given) == "year").any():
        unlinked = unlinked[:0]
    elif (surveys.year != year).any():
        factors = pd.concat([factors, of_years], ignore_index=True)
    if len(unlinked):
        unknown.append(f"growth after {', '.join(map(str, unlinked))}")
    other = surveys[surveys.year != year]
    surveys.loc[other.index, "flow"] *= growth(factors, other.facility_type.to_numpy(), other.year.to_numpy())
    is_crossed = (unlinked >= surveys.year.to_numpy()[:, None]) != (unlinked >= year)
    surveys["variance"] += YEAR_SD**2 * is_crossed.sum(axis=1)
    return Annual(_combined(surveys, drift, year), factors, unknown)


def _within_years(spans: Spans, given: pd.DataFrame, year: int) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """Each survey as the average day of its own year; the factors; and those that nothing tells."""
    is_given = {key: (given[key] != "")[scope_of(given) == "day"].any() for key in ("month", "weekday", "date")}
    factors = given
    if not (scope_of(given) == "hour").any():
        of_hours, unseen = hour_factors(spans)
        if len(unseen) and (spans.counts.minutes % DAY).any():
            hours = ", ".join(map(str, unseen))
            raise MateError(f"some counts are of a part of the day, and none tells the share of the hours {hours}")
        factors = pd.concat([given, of_hours], ignore_index=True)
    of_days, errors = day_factors(spans.whole_days(factors), year)
    is_replaced = (of_days[[key for key in is_given if is_given[key]]] != "").any(axis=1)
    is_replaced |= (of_days.date != "") & is_given["month"] & is_given["weekday"]
    factors = pd.concat([factors, of_days[~is_replaced]], ignore_index=True)

    averages = annual_averages(spans, factors, year)
    days = spans.days.assign(month=month_of(spans.days.day.to_numpy()))
    is_known = errors.months | is_given["month"]
    by_survey = days.assign(is_unknown=~is_known[days.month]).groupby("survey")
    of_months = errors.of_month * (1 / by_survey.month.nunique() - 1 / MONTHS)
    of_dates = errors.of_date * np.maximum(1 / by_survey.size() - 1 / 365, 0)
    of_seasons = MONTH_SD**2 * np.maximum(by_survey.is_unknown.mean(), 1 - is_known.mean())
    weekdays = errors.weekdays | is_given["weekday"]
    of_week = (WEEKDAY_SD * (1 - weekdays.mean()) / 2) ** 2
    surveys = by_survey[SURVEY].first()
    surveys["flow"] = averages.plain if any(is_given.values()) else averages.flow  # as the agency would have it
    surveys["variance"] = averages.variance + of_months + of_dates + of_seasons + of_week
    return surveys, factors, list(_unknown(is_known, weekdays))


def _unknown(months: np.ndarray, weekdays: np.ndarray) -> Iterator[str]:
    if not months.all():
        yield "the months" + f" {', '.join(map(str, np.flatnonzero(~months) + 1))}" * bool(months.any())
    if not weekdays.all():
        yield "the weekdays" + f" {', '.join(np.array(WEEKDAYS)[~weekdays])}" * bool(weekdays.any())


def _combined(surveys: pd.DataFrame, drift: float, year: int) -> pd.DataFrame:
    """Each site's years by generalised least squares. Its own level is a random walk, so older years count for less."""
    age = surveys.year.to_numpy() - year
    logs = np.log1p(surveys.flow.to_numpy())
    variance = surveys.variance.to_numpy()
    sites = {}
    for site, rows in surveys.groupby("site").indices.items():
        shared_years = np.minimum.outer(np.abs(age[rows]), np.abs(age[rows])) * (np.outer(age[rows], age[rows]) > 0)
        weights = np.linalg.solve(drift * shared_years + np.diag(variance[rows]), np.ones(len(rows)))
        flow = np.expm1(weights @ logs[rows] / weights.sum())
        sites[site] = flow, max(flow / np.sqrt(weights.sum()), 1.0)
    return pd.DataFrame(sites.values(), list(sites), ["flow", "flow_sd"])
