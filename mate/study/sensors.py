"""What each sensor measures, summarised by link and period."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from mate.study import SOURCES, Study

ASSUMED_VARIATION = 0.07  # day-to-day coefficient of variation, where no sensor has two samples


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
