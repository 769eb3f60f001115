"""The simplest baseline, the sensors' mean, and the table of readings from which every baseline learns."""

from collections.abc import Callable

import numpy as np

from mate.study.sensors import Readings


def equal_parts(training: Readings) -> tuple[np.ndarray, np.ndarray]:
    """Links, and their values by period. A baseline knows nothing of directions, so a sum is shared equally."""
    site, links = training.sites.members.tocoo().coords
    return links, (training.mean / training.sites.sizes[:, None])[site]


def each_period(statistic: Callable, values: np.ndarray) -> np.ndarray:
    """[link, period] to [period], without missing values. A period that has none takes those of all periods."""
    known = np.isfinite(values)
    columns = (column[present] for column, present in zip(values.T, known.T, strict=True))
    return np.array([statistic(column if len(column) else values[known]) for column in columns])


def mean_estimates(training: Readings, links: np.ndarray) -> np.ndarray:
    """[link, period]"""
    return np.tile(each_period(np.mean, equal_parts(training)[1]), (len(links), 1))
