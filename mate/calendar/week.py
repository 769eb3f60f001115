"""A site's own week: how its hours differ from the factors', and what the counted hours say of the others.

The logs of those differences are normal, with a mean and covariance that all sites share and that the EM algorithm
learns (Dempster, Laird and Rubin, 1977). So a road that is busy late into the evening is taken to be busy at night.
"""

import numpy as np
import pandas as pd
from scipy import sparse

from mate.calendar.dates import DAY, HOURS, KINDS, days_in, kind_of, weekday_of
from mate.calendar.effects import indicator
from mate.calendar.factors import GIVEN, day_ratios, hour_shares
from mate.calendar.spans import Spans

CELLS = len(KINDS) * HOURS
HOUR_SD, KIND_SD = 0.1, 0.07  # before any site is seen: of each hour, and of a whole kind of day
PRIOR_SITES = 5  # for which that guess counts
READING_SD = 0.03  # of an hour's count, beyond Poisson's
ROUNDS = 12


def annual_averages(spans: Spans, factors: pd.DataFrame, year: int) -> pd.DataFrame:
    """For each survey: its `plain` average by the factors alone, its `flow`, and the `variance` of that one's log."""
    classes, days, position = spans.class_days
    expected = spans.shares(factors) * day_ratios(factors, classes, days)[position[spans.day]]
    cell = kind_of(spans.days.day.to_numpy())[spans.day] * HOURS + spans.hour

    # The counts of a survey that cover the same hours of the week are added up.
    counts = spans.counts
    first_day = spans.days.iloc[spans.day[np.searchsorted(spans.count, counts.index)]]
    day = first_day.day.to_numpy()
    starts_on = np.where(counts.start % DAY + counts.minutes > DAY, weekday_of(day), kind_of(day))
    alike = counts.groupby([first_day.survey.to_numpy(), starts_on, counts.start % DAY, counts.minutes])
    group = alike.ngroup().to_numpy()
    sums = alike[["flow", "minutes"]].sum()
    survey = sums.index.get_level_values(0).to_numpy()
    parts = sparse.csr_array((expected, (group[spans.count], cell)), (len(sums), CELLS))
    vehicles = sums.flow.to_numpy()
    of_day = parts.sum(axis=1)
    plain = np.bincount(survey, vehicles) / np.bincount(survey, of_day)

    logs = np.log((vehicles + 1) / (plain[survey] * of_day + 1))
    noise = READING_SD**2 * 60 / sums.minutes.to_numpy() + 1 / (vehicles + 1)
    road_class = spans.days.groupby("survey").facility_type.first()
    by_class = {name: _shares_of_year(factors, name, year) for name in road_class.unique()}
    weights = np.array([by_class[name] for name in road_class])
    weeks, variance = _own_weeks(parts.toarray() / of_day[:, None], logs, noise, survey, weights)
    return pd.DataFrame({"plain": plain, "flow": plain * (weights * np.exp(weeks)).sum(axis=1), "variance": variance})


def _shares_of_year(factors: pd.DataFrame, road_class: str, year: int) -> np.ndarray:
    """[cell]"""
    days = days_in(year)
    classes = np.full(len(days), road_class)
    learned = factors[factors.source != GIVEN]  # those that are given need cover only the counted days
    traffic = hour_shares(learned, classes, days) * day_ratios(learned, classes, days)[:, None]
    return (indicator(kind_of(days), len(KINDS)).T @ traffic).ravel() / traffic.sum()


def _own_weeks(
    design: np.ndarray, logs: np.ndarray, noise: np.ndarray, survey: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each survey's posterior mean, [survey, cell], of logs = design x week + noise; and the variance of its sum."""
    guess = HOUR_SD**2 * np.eye(CELLS) + KIND_SD**2 * np.kron(np.eye(len(KINDS)), np.ones((HOURS, HOURS)))
    covariance = guess
    mean = np.zeros(CELLS)
    weeks = np.zeros(weights.shape)
    variance = np.zeros(len(weights))
    starts = np.searchsorted(survey, np.arange(len(weights) + 1))
    without_level = np.eye(CELLS) - weights.mean(axis=0)
    for _ in range(ROUNDS):
        prior = covariance + 1.0  # the site's level is free
        unknown = np.zeros((CELLS, CELLS))
        for number, rows in enumerate(map(slice, starts[:-1], starts[1:])):
            cross = design[rows] @ prior
            gain = np.linalg.solve(cross @ design[rows].T + np.diag(noise[rows]), cross).T
            weeks[number] = mean + gain @ (logs[rows] - design[rows] @ mean)
            left = prior - gain @ cross
            variance[number] = weights[number] @ left @ weights[number]
            unknown += left
        shapes = weeks @ without_level.T
        mean = shapes.sum(axis=0) / (len(shapes) + PRIOR_SITES)
        scatter = (shapes - mean).T @ (shapes - mean) + without_level @ unknown @ without_level.T
        covariance = (scatter + PRIOR_SITES * guess) / (len(shapes) + PRIOR_SITES)
    return weeks, variance
