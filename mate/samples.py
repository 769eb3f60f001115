"""Observations as arrays: sample by sample, or summarised by link and period."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from mate.study import SOURCES, Study

ASSUMED_VARIATION = 0.07  # day-to-day coefficient of variation, where no sensor has two samples


def feature_names(study: Study) -> tuple[str, ...]:
    """The rows of theta."""
    return ("travel_time", *study.link_features, *study.sample_features)


def _features(study: Study, column: np.ndarray, columns: int) -> np.ndarray:
    """[column, feature, link]: means of the rows in each column, else the link's mean, else the overall mean."""
    table = study.observations
    values = np.zeros((columns, len(feature_names(study)) - 1, len(study.links)))
    values[:, : len(study.link_features)] = study.links[list(study.link_features)].to_numpy(float).T
    for row, name in enumerate(study.sample_features, len(study.link_features)):
        means = table[name].groupby([column, table.link]).mean().unstack()
        means = means.reindex(index=range(columns), columns=range(len(study.links)))
        filled = np.where(means.isna(), means.mean().fillna(table[name].mean()), means)
        values[:, row] = np.nan_to_num(filled)
    return values


def period_features(study: Study) -> np.ndarray:
    """Route choice features, [feature, link, period]."""
    return _features(study, study.period_numbers, len(study.periods)).transpose(1, 2, 0)


@dataclass(frozen=True, eq=False)
class Samples:
    """One sample for each period and date. Samples with the same period and features are one case to the model."""

    observed: dict[str, np.ndarray]  # by source, [sample, link]; NaN where missing
    case: np.ndarray  # [sample]
    case_period: np.ndarray  # [case]
    case_features: np.ndarray  # [case, feature, link]

    @classmethod
    def of(cls, study: Study) -> "Samples":
        table = study.observations
        date, dates = pd.factorize(table.date, sort=True)
        stride = max(len(dates), 1)
        row_keys = study.period_numbers * stride + date
        unobserved = np.setdiff1d(np.arange(len(study.periods)), row_keys // stride)
        keys = np.union1d(row_keys, unobserved * stride)
        sample, period = np.searchsorted(keys, row_keys), keys // stride
        observed = {source: np.full((len(keys), len(study.links)), np.nan) for source in SOURCES}
        for source in SOURCES:
            observed[source][sample, table.link] = table[source]
        if not study.sample_features:
            features = period_features(study).transpose(2, 0, 1)
            return cls(observed, period, np.arange(len(study.periods)), features)
        features = _features(study, sample, len(keys))
        case, _ = pd.factorize(pd.Series([(p, block.tobytes()) for p, block in zip(period, features, strict=True)]))
        _, first = np.unique(case, return_index=True)
        return cls(observed, case, period[first], features[first])

    @property
    def period(self) -> np.ndarray:
        return self.case_period[self.case]

    def period_means(self, by_case: np.ndarray) -> np.ndarray:
        """[..., case] to [..., period], weighting each case by its samples."""
        weight = np.zeros((len(self.case_period), self.case_period.max() + 1))
        np.add.at(weight, (self.case, self.period), 1.0)
        return by_case @ (weight / weight.sum(axis=0))


@dataclass(frozen=True, eq=False)
class Readings:
    """What one source's sensors say of each period's typical value."""

    links: np.ndarray  # [observed link]
    sensor: np.ndarray  # [observed link]: a number shared by links that are held out together, across sources too
    mean: np.ndarray  # [observed link, period]; NaN where missing
    variance: np.ndarray  # of that mean

    def __len__(self) -> int:
        return len(self.links)


def sensor_groups(study: Study) -> dict[str, np.ndarray]:
    """By source, a group number for each link (-1 if unobserved). Links that ever share a sensor share a group."""
    table, links = study.observations, len(study.links)
    ties = pd.concat(
        pd.DataFrame({"reading": table.link + number * links, "sensor": table[f"{source}_sensor"]})[
            table[source].notna()
        ].drop_duplicates()
        for number, source in enumerate(SOURCES)
    )
    sensor, names = pd.factorize(ties.sensor, sort=True)
    # Sensors come first, so that groups are numbered by name and not by the order of the link table.
    size = len(names) + len(SOURCES) * links
    graph = coo_array((np.ones(len(ties)), (sensor, len(names) + ties.reading.to_numpy(int))), shape=(size, size))
    group = connected_components(graph, directed=False)[1][len(names) :]
    group[np.setdiff1d(np.arange(len(group)), ties.reading)] = -1
    return dict(zip(SOURCES, group.reshape(len(SOURCES), links), strict=True))


def readings(study: Study) -> dict[str, Readings]:
    groups, table, period = sensor_groups(study), study.observations, study.period_numbers
    result = {}
    for source in SOURCES:
        links = np.flatnonzero(groups[source] >= 0)
        summary = table[source].groupby([table.link, period]).agg(["mean", "var", "count"])
        cells = pd.MultiIndex.from_product([links, range(len(study.periods))])
        mean, variance, count = summary.reindex(cells).to_numpy(float).T.reshape(3, len(links), len(study.periods))
        repeated = (count > 1) & (mean > 0)
        relative = variance[repeated] / mean[repeated] ** 2
        pooled = np.minimum(relative, 5 * np.median(relative)).mean() if repeated.any() else ASSUMED_VARIATION**2
        # A few samples say little about their own spread, so the pooled spread counts as ten more.
        own = np.maximum(count - 1, 0)
        spread = (own * np.nan_to_num(variance) + 10 * pooled * mean**2) / (own + 10)
        if source == "flow":  # a count is no surer than one vehicle, even a zero
            spread = np.maximum(spread, 1.0)
        result[source] = Readings(links, groups[source][links], mean, spread / np.maximum(count, 1))
    return result
