"""A forest that learns each link's value from road attributes, nearby sensors and the model."""

from dataclasses import dataclass

import numpy as np
from sklearn.tree import ExtraTreeRegressor

from mate.estimator.logs import LogReadings, split_by_period
from mate.estimator.neighbours import Neighbours

TREES = 80
LEAF = 2
MOST_ROWS = 3000  # of one tree
LEAST_SENSORS = 20
TRUSTED_QUANTILE = 0.05


@dataclass(frozen=True, eq=False)
class Correction:
    change: np.ndarray  # [link, period], in logs: the forest's value less the model's
    spread: np.ndarray  # [link]: the variance among trees
    weight: float  # the share of the change that held-out sensors support
    trust: np.ndarray  # [link]: 1 for links like those with sensors, down to 0

    @classmethod
    def none(cls, shape: tuple[int, ...]) -> "Correction":
        return cls(np.zeros(shape), np.zeros(shape[0]), 0.0, np.zeros(shape[0]))


def learn_correction(
    source: str, logs: LogReadings, model: np.ndarray, model_flow: np.ndarray, neighbours: Neighbours, seed: int
) -> Correction:
    """`model` [link, period] is in logs and, like the result, never uses a link's own sensor. `model_flow` too."""
    if len(np.unique(logs.sensor)) < LEAST_SENSORS:
        return Correction.none(model.shape)
    rng, attributes = np.random.default_rng(seed), neighbours.attributes
    scale = logs.scaled(attributes.scale[source])[:, None]
    mean, around = split_by_period(logs.value - scale[logs.links])
    target = mean + np.where(np.isfinite(logs.value), around, around.mean(axis=0))
    relative, closeness = neighbours.readings(logs.links, logs.sensor, mean[:, 0])
    load = model_flow.mean(axis=1) - np.log(attributes.scale["flow"])
    context = np.column_stack([attributes.road, load, closeness])
    columns = [context, attributes.middle, attributes.heading, (model - scale).mean(axis=1), relative]
    if source == "flow":  # vehicles go on down the road whatever its capacity
        columns.append(neighbours.readings(logs.links, logs.sensor, (mean + scale[logs.links])[:, 0])[0] - scale)
    features = np.nan_to_num(np.column_stack(columns), nan=np.median(mean))

    votes = _out_of_bag(features, logs.links, logs.sensor, target, rng, leaf=LEAF)
    change = _middle_mean(votes) + scale - model
    weight = _supported_weight(logs.value - model[logs.links], change[logs.links], logs.sensor)
    if not weight:
        return Correction.none(model.shape)
    return Correction(change, np.nanvar(votes.mean(axis=2), axis=0), weight, _trust(context, logs, rng))


def _out_of_bag(
    features: np.ndarray, rows: np.ndarray, group: np.ndarray, target: np.ndarray, rng: np.random.Generator, leaf: int
) -> np.ndarray:
    """Each tree's vote, [tree, link, output]; NaN where the tree was grown on the link's group."""
    features = (features - features.mean(axis=0)).astype(np.float32)
    _, group = np.unique(group, return_inverse=True)
    parts = max(4, -(-len(rows) // MOST_ROWS))
    votes = np.empty((TREES, len(features), target.shape[1]), np.float32)
    for number in range(TREES):
        if number % parts == 0:
            part = (rng.permutation(group.max() + 1) % parts)[group]
        seen = part == number % parts if len(rows) > MOST_ROWS * 4 / 3 else part != number % parts
        tree = ExtraTreeRegressor(min_samples_leaf=leaf, max_features=0.5, random_state=rng.integers(2**31))
        votes[number] = tree.fit(features[rows[seen]], target[seen]).predict(features).reshape(votes.shape[1:])
        votes[number, rows[seen]] = np.nan
    return votes


def _middle_mean(votes: np.ndarray) -> np.ndarray:
    """The mean of the middle half of the votes: a faulty sensor sways a few trees and not the result."""
    count = np.isfinite(votes).sum(axis=0)
    rank = np.arange(len(votes))[:, None, None]
    middle = (rank >= count // 4) & (rank < count - count // 4)
    return np.sort(votes, axis=0).sum(axis=0, where=middle, dtype=float) / middle.sum(axis=0)


def _supported_weight(error: np.ndarray, change: np.ndarray, sensor: np.ndarray) -> float:
    """The weight with the least held-out absolute error, or 0 if its gain is within two standard errors."""
    weights = np.linspace(0, 1, 21)
    losses = np.nanmean(np.abs(error - weights[:, None, None] * change), axis=2)
    best = losses.sum(axis=1).argmin()
    gain = np.bincount(np.unique(sensor, return_inverse=True)[1], losses[0] - losses[best])
    return float(weights[best]) if gain.mean() > 2 * gain.std() / np.sqrt(len(gain)) else 0.0


def _trust(context: np.ndarray, logs: LogReadings, rng: np.random.Generator) -> np.ndarray:
    """A link's chance of having a sensor, over the chance that nearly all links with a sensor exceed."""
    links = np.arange(len(context))
    has_sensor, group = np.zeros((len(links), 1)), links + logs.sensor.max() + 1
    has_sensor[logs.links], group[logs.links] = 1.0, logs.sensor
    chance = np.nanmean(_out_of_bag(context, links, group, has_sensor, rng, leaf=20)[..., 0], axis=0, dtype=float)
    return np.minimum(chance / max(np.quantile(chance[logs.links], TRUSTED_QUANTILE), 1e-3), 1.0) ** 2
