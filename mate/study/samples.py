"""Observations and route choice features as arrays, sample by sample."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from mate.study import SOURCES, Study
from mate.study.sensors import distinct_totals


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

    observed: dict[str, np.ndarray]  # by source, [sample, link]; NaN where missing. Flows go on with the `sums`
    sums: sparse.csr_array  # [sum, link]: the links of each total that is counted period by period
    case: np.ndarray  # [sample]
    case_period: np.ndarray  # [case]
    case_features: np.ndarray  # [case, feature, link]

    @classmethod
    def of(cls, study: Study) -> "Samples":
        table = study.observations
        by_period = (study.totals.period != "").to_numpy()
        totals, links = study.totals[by_period], len(study.links)
        date, dates = pd.factorize(pd.concat([table.date, totals.date]), sort=True)
        stride = max(len(dates), 1)
        row_keys = np.append(study.period_numbers, pd.Index(study.periods).get_indexer(totals.period)) * stride + date
        unobserved = np.setdiff1d(np.arange(len(study.periods)), row_keys // stride)
        keys = np.union1d(row_keys, unobserved * stride)
        sample, period = np.searchsorted(keys, row_keys), keys // stride
        (sample, sample_of_total), (sums, of_total) = np.split(sample, [len(table)]), distinct_totals(study, by_period)
        observed = {
            source: np.full((len(keys), links + len(sums.daily) * (source == "flow")), np.nan) for source in SOURCES
        }
        for source in SOURCES:
            observed[source][sample, table.link] = table[source]
        observed["flow"][sample_of_total, links + of_total] = totals.flow
        if not study.sample_features:
            features = period_features(study).transpose(2, 0, 1)
            return cls(observed, sums.members, period, np.arange(len(study.periods)), features)
        features = _features(study, sample, len(keys))
        case, _ = pd.factorize(pd.Series([(p, block.tobytes()) for p, block in zip(period, features, strict=True)]))
        _, first = np.unique(case, return_index=True)
        return cls(observed, sums.members, case, period[first], features[first])

    @property
    def period(self) -> np.ndarray:
        return self.case_period[self.case]

    def period_means(self, by_case: np.ndarray) -> np.ndarray:
        """[..., case] to [..., period], weighting each case by its samples."""
        weight = np.zeros((len(self.case_period), self.case_period.max() + 1))
        np.add.at(weight, (self.case, self.period), 1.0)
        return by_case @ (weight / weight.sum(axis=0))
