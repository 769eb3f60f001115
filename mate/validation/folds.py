"""Splitting sensors into folds."""

import numpy as np

from mate.errors import MateError, warn
from mate.study import SOURCES, Study
from mate.study.sensors import sensor_groups

Fold = dict[str, np.ndarray]


def _sensors(groups: dict[str, np.ndarray]) -> np.ndarray:
    return np.setdiff1d(list(groups.values()), [-1])


def sensor_count(study: Study) -> int:
    return len(_sensors(sensor_groups(study)))


def sensor_folds(study: Study, folds: int, seed: int) -> list[Fold]:
    """For each fold and source, the link rows held out. Each source's sensors are spread evenly over the folds."""
    if not hasattr(folds, "__index__") or folds < 2:
        raise MateError(f"folds is {folds!r}. Use a whole number of at least 2.")
    groups = sensor_groups(study)
    sensors = _sensors(groups)
    if len(sensors) < 2:
        raise MateError(f"Cross-validation needs two sensors and the study has {len(sensors)}. Add observations.")
    if len(sensors) < folds:
        warn(f"The study has only {len(sensors)} sensors, so there are {len(sensors)} folds and not {folds}.")
        folds = len(sensors)
    sensors = np.random.default_rng(seed).permutation(sensors)
    counts, times = (np.isin(sensors, groups[source]).astype(int) for source in SOURCES)
    sensors = sensors[np.argsort(times - counts, kind="stable")]
    return [
        {source: np.flatnonzero(np.isin(groups[source], sensors[fold::folds])) for source in SOURCES}
        for fold in range(folds)
    ]
