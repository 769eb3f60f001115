"""A link-level correction, learned from road attributes, nearby sensors and the model itself."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from sklearn import config_context
from sklearn.tree import ExtraTreeRegressor

from mate.estimators.correction.gaussian_process import gaussian_process_estimate
from mate.estimators.correction.neighbours import Neighbours
from mate.estimators.log_readings import LogReadings

TREES = 48  # of one forest
SENSOR_FOLDS = 6  # a tree leaves out one fold
MAX_ROWS = 4000  # of one tree
MAX_FOR_GAUSSIAN_PROCESS = 800  # links; with more, the forest does better and the process costs far more
TINY = 1e-30
MIN_SENSORS = 10  # with fewer, their held-out errors can neither weigh a correction nor scale an interval
OVERLAP_QUANTILE = 0.03


@dataclass(frozen=True, eq=False)
class Correction:
    change: np.ndarray  # [link, period], in logs: the learners' value less the model's
    tree_variance: np.ndarray  # [link]
    weight: float  # the share of the change that held-out sensors support
    overlap: np.ndarray  # [link]: 1 for links like those with sensors, down to 0

    @classmethod
    def none(cls, shape: tuple[int, ...]) -> "Correction":
        return cls(np.zeros(shape), np.zeros(shape[0]), 0.0, np.zeros(shape[0]))


def learn_correction(
    source: str, logs: LogReadings, model: np.ndarray, model_flow: np.ndarray, neighbours: Neighbours, seed: int
) -> Correction:
    """`model` and `model_flow` are [link, period], in logs. Like the result, they never use a link's own sensor."""
    if len(np.unique(logs.sensor)) < MIN_SENSORS:
        return Correction.none(model.shape)
    rng, attributes = np.random.default_rng(seed), neighbours.attributes
    # A period that a sensor missed is filled in by the model, shifted as in the periods that it saw.
    residual = logs.value - model[logs.links]
    values = np.where(np.isfinite(residual), logs.value, model[logs.links] + np.nanmean(residual, axis=1)[:, None])
    mean = values.mean(axis=1, keepdims=True)
    usual_by_period = np.median(values - mean, axis=0)
    load = model_flow.mean(axis=1) - np.log(attributes.scale["flow"])

    # A road is like its neighbours either in its share of capacity or in vehicles; in its delay or in its speed.
    relative = logs.to_log(attributes.scale[source])[:, None]
    absolute = np.zeros_like(relative) if source == "flow" else logs.to_log(attributes.time_at_median_speed)[:, None]
    described = np.column_stack([attributes.table, neighbours.road_means, load])
    forests, weights_of_kinds = [], neighbours.weights_for(logs.links, logs.sensor)
    closeness = np.column_stack([kind.sum(axis=1) for kind in weights_of_kinds])
    for unit in (relative, absolute):
        level = (mean - unit[logs.links])[:, 0]
        # Without neighbours of a kind, the mean falls back on the median of all sensors.
        nearby = (np.column_stack([kind @ level for kind in weights_of_kinds]) + TINY * np.median(level)) / (
            closeness + TINY
        )
        features = np.column_stack([described, closeness, nearby, (model - unit).mean(axis=1)])
        forests.append(unit + _out_of_bag(features, logs.links, logs.sensor, values - unit[logs.links], rng, leaf=2))
    predictions = np.concatenate(forests)
    learners = [_interquartile_mean(predictions), *map(_interquartile_mean, forests)]
    if len(logs.links) <= MAX_FOR_GAUSSIAN_PROCESS:
        regressors = np.column_stack([relative - absolute, (model - absolute).mean(axis=1), attributes.road[:, 2]])
        level = (mean - absolute[logs.links])[:, 0]
        smooth = gaussian_process_estimate(neighbours, regressors, logs.links, logs.sensor, level)
        learners.append(smooth[:, None] + absolute + usual_by_period)

    changes = np.array(learners) - model
    weights = _stacking_weights(residual, changes[:, logs.links], logs.sensor)
    if not weights.any():
        return Correction.none(model.shape)
    overlap = _propensity_overlap(np.column_stack([attributes.road, load, closeness]), logs, rng)
    change = np.tensordot(weights / weights.sum(), changes, 1)
    return Correction(change, np.nanvar(predictions.mean(axis=2), axis=0), float(weights.sum()), overlap)


def _out_of_bag(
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


def _interquartile_mean(predictions: np.ndarray) -> np.ndarray:
    """The mean of the middle half of the predictions: a faulty sensor sways a few trees and not the result."""
    count = np.isfinite(predictions).sum(axis=0)
    rank = np.arange(len(predictions))[:, None, None]
    middle = (rank >= count // 4) & (rank < count - count // 4)
    return np.sort(predictions, axis=0).sum(axis=0, where=middle, dtype=float) / middle.sum(axis=0)


def _stacking_weights(error: np.ndarray, changes: np.ndarray, sensor: np.ndarray) -> np.ndarray:
    """The learners' weights with the least held-out error; none if the gain is within 1.5 standard errors.

    Each is a multiple of a quarter: finer weights would be fitted to noise. The root keeps faulty sensors from ruling.
    """
    options = np.array([w for w in product(range(5), repeat=len(changes)) if sum(w) <= 4]) / 4
    losses = np.nanmean(np.sqrt(np.abs(error - np.tensordot(options, changes, 1))), axis=2)
    best = losses.sum(axis=1).argmin()
    gain = np.bincount(np.unique(sensor, return_inverse=True)[1], losses[0] - losses[best])
    return options[best if gain.mean() > 1.5 * gain.std() / np.sqrt(len(gain)) else 0]


def _propensity_overlap(context: np.ndarray, logs: LogReadings, rng: np.random.Generator) -> np.ndarray:
    """A link's chance of having a sensor, over the chance that nearly all links with a sensor exceed."""
    links = np.arange(len(context))
    has_sensor, group = np.zeros((len(links), 1)), links + logs.sensor.max() + 1
    has_sensor[logs.links], group[logs.links] = 1.0, logs.sensor
    chance = np.nanmean(_out_of_bag(context, links, group, has_sensor, rng, leaf=20)[..., 0], axis=0, dtype=float)
    return np.minimum(chance / max(np.quantile(chance[logs.links], OVERLAP_QUANTILE), 1e-3), 1.0) ** 2
