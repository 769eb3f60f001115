"""Extremely randomised trees, whose vote on a link never rests on that link's own sensor."""

import numpy as np
from sklearn import config_context
from sklearn.tree import ExtraTreeRegressor

from mate.estimators.log_readings import LogReadings

TREES = 48  # of one forest
SENSOR_FOLDS = 6  # a tree leaves out one fold
MAX_ROWS = 4000  # of one tree
OVERLAP_QUANTILE = 0.03
SENSORS_PER_LEAF = 5  # on average; in smaller leaves most links would find no sensor beside them


def out_of_bag(
    features: np.ndarray, rows: np.ndarray, group: np.ndarray, target: np.ndarray, rng: np.random.Generator, leaf: int
) -> np.ndarray:
    """Each tree's vote, [tree, link, output]; NaN where the tree was grown on the link's group."""
    features = np.ascontiguousarray(features - features.mean(axis=0), np.float32)
    _, group = np.unique(group, return_inverse=True)
    predictions = np.empty((TREES, len(features), target.shape[1]), np.float32)
    tree_rng = np.random.RandomState(rng.integers(2**31))
    for number in range(TREES):
        if number % SENSOR_FOLDS == 0:
            rank = rng.permutation(group.max() + 1)[group]
        seen = (rank % SENSOR_FOLDS != number % SENSOR_FOLDS) & (rank <= group.max() * MAX_ROWS / len(rows))
        tree = ExtraTreeRegressor(min_samples_leaf=leaf, max_features=0.5, random_state=tree_rng)
        with config_context(skip_parameter_validation=True):
            tree.fit(features[rows[seen]], target[seen], check_input=False)
        predictions[number] = tree.predict(features, check_input=False).reshape(predictions.shape[1:])
        predictions[number, rows[seen]] = np.nan
    return predictions


def interquartile_mean(predictions: np.ndarray) -> np.ndarray:
    """The mean of the middle half of the predictions: a faulty sensor sways a few trees and not the result."""
    count = np.isfinite(predictions).sum(axis=0)
    rank = np.arange(len(predictions))[:, None, None]
    middle = (rank >= count // 4) & (rank < count - count // 4)
    return np.sort(predictions, axis=0).sum(axis=0, where=middle, dtype=float) / middle.sum(axis=0)


def propensity_overlap(context: np.ndarray, logs: LogReadings, rng: np.random.Generator) -> np.ndarray:
    """A link's chance of having a sensor, over the chance that nearly all links with a sensor exceed."""
    links = np.arange(len(context))
    has_sensor, group = np.zeros((len(links), 1)), links + logs.sensor.max() + 1
    has_sensor[logs.links], group[logs.links] = 1.0, logs.sensor
    leaf = max(20, SENSORS_PER_LEAF * min(len(links), MAX_ROWS) // len(logs.links))
    chance = np.nanmean(out_of_bag(context, links, group, has_sensor, rng, leaf)[..., 0], axis=0, dtype=float)
    return np.minimum(chance / max(np.quantile(chance[logs.links], OVERLAP_QUANTILE), 1e-3), 1.0) ** 2
