"""What each link's value is likely to be: the model's, mixed with others' by their errors on held-out sensors."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from mate.estimators.correction.forest import interquartile_mean, out_of_bag, propensity_overlap
from mate.estimators.correction.gaussian_process import gaussian_process_estimate
from mate.estimators.correction.neighbours import Neighbours
from mate.estimators.log_readings import LogReadings, is_clear

MAX_FOR_GAUSSIAN_PROCESS = 800  # links; with more, the forest does better and the process costs far more
TINY = 1e-30
PARTS = 5  # a mixture's weights are fifths
EVIDENCE = 0.2  # the weight of held-out errors in a choice among those that are not the model, whose errors are alike
SHORTFALL_SENSORS = 15  # with so many, half of a shortfall is believed
GROSS_ERROR = 6.0  # median errors


class Trust(NamedTuple):
    distrust: float  # of the model, for each unit of its mean error: one that misses by much has also fitted much noise
    rival_preference: float  # in log odds: a rival needs few sensors, and a learner many
    reach: float  # in logs: how far the process may stray from a rival, since trends can run wild between few sensors


OF_GIVEN_TRIPS, OF_GUESSED_TRIPS = Trust(30.0, 2.5, 0.3), Trust(100.0, 0.0, 1.0)


@dataclass(frozen=True, eq=False)
class Correction:
    change: np.ndarray  # [link, period], in logs: the mixture's value less the model's
    tree_variance: np.ndarray  # [link]
    weight: float  # the share of the mixture that is not the model
    overlap: np.ndarray  # [link]: 1 for links like those with sensors, down to 0
    mean_beats_model: bool = False  # whether the plain mean of the other sensors predicts each one better

    @classmethod
    def none(cls, shape: tuple[int, ...]) -> "Correction":
        return cls(np.zeros(shape), np.zeros(shape[0]), 0.0, np.zeros(shape[0]))


def learn_correction(
    source: str,
    logs: LogReadings,
    model: np.ndarray,
    model_flow: np.ndarray,
    neighbours: Neighbours,
    seed: int,
    rivals: Sequence[np.ndarray],
    trust: Trust,
) -> Correction:
    """The model and its `rivals` are [link, period], in logs. Like the result, they never use a link's own sensor.

    The learners know only roads like those that have a sensor. On others the model and its rivals take their share.
    """
    rng, attributes = np.random.default_rng(seed), neighbours.attributes
    # A period that a sensor missed is filled in by the model, shifted as in the periods that it saw.
    residual = logs.value - model[logs.links]
    values = np.where(np.isfinite(residual), logs.value, model[logs.links] + np.nanmean(residual, axis=1)[:, None])
    mean = values.mean(axis=1, keepdims=True)
    load = model_flow.mean(axis=1) - np.log(attributes.scale["flow"])

    # A road is like its neighbours either in its share of capacity or in vehicles; in its delay or in its speed.
    relative = logs.to_log(attributes.scale[source])[:, None]
    absolute = np.zeros_like(relative) if source == "flow" else logs.to_log(attributes.time_at_median_speed)[:, None]
    described = np.column_stack([attributes.table, neighbours.road_means, load])
    forests, units = [], (relative,) if source == "flow" else (relative, absolute)
    levels = [mean - unit[logs.links] for unit in units]
    closeness, *sums = neighbours.weighted_sums(logs.links, logs.sensor, np.hstack([np.ones_like(mean), *levels]))
    for unit, level, total in zip(units, levels, sums, strict=True):
        # Without neighbours of a kind, the mean falls back on the median of all sensors.
        nearby = (total + TINY * np.median(level)) / (closeness + TINY)
        features = np.column_stack([described, closeness, nearby, (model - unit).mean(axis=1)])
        forests.append(unit + out_of_bag(features, logs.links, logs.sensor, values - unit[logs.links], rng, leaf=2))
    learners = [*map(interquartile_mean, forests)]
    level, by_period = (mean - absolute[logs.links])[:, 0], absolute + np.median(values - mean, axis=0)
    plain = _mean_of_others(logs, level, len(model))[:, None] + by_period
    if len(logs.links) <= MAX_FOR_GAUSSIAN_PROCESS:
        guides = [(guide - absolute).mean(axis=1) for guide in (relative, model, *rivals)]
        regressors = np.column_stack([*guides, attributes.road[:, 2]])
        smooth = gaussian_process_estimate(neighbours, regressors, logs.links, logs.sensor, level)[:, None] + by_period
        for rival in rivals:
            smooth = np.clip(smooth, rival - trust.reach, rival + trust.reach)
        learners += [smooth, plain]

    candidates, anywhere = logs.from_log(np.array([model, *rivals, *learners])), slice(1 + len(rivals))
    weights = _stacking_weights(logs, candidates[:, logs.links], len(rivals), trust, needs_clear_gain=source != "flow")
    if weights[0] == 1:
        return Correction.none(model.shape)
    overlap = propensity_overlap(np.column_stack([attributes.road, load, closeness]), logs, rng)
    fallback = np.average(candidates[anywhere], axis=0, weights=weights[anywhere] + TINY)
    mixture = fallback + overlap[:, None] * (np.tensordot(weights, candidates, 1) - fallback)
    if source == "flow":
        mixture *= _shortfall(logs, mixture[logs.links]) ** (1 - weights[0])
    spread = np.nanvar(np.concatenate(forests).mean(axis=2), axis=0)
    of_plain, of_model = (logs.sensor_errors(logs.from_log(one[logs.links])).mean() for one in (plain, model))
    return Correction(logs.to_log(mixture) - model, spread, float(1 - weights[0]), overlap, bool(of_plain < of_model))


def _mean_of_others(logs: LogReadings, level: np.ndarray, link_count: int) -> np.ndarray:
    """[link], in logs. Where readings have little to do with their roads, nothing does better."""
    values, (_, sensor, links) = np.exp(level), np.unique(logs.sensor, return_inverse=True, return_counts=True)
    means = np.full(link_count, values.mean())
    means[logs.links] = ((values.sum() - np.bincount(sensor, values)) / (len(values) - links))[sensor]
    return np.log(means)


def _stacking_weights(
    logs: LogReadings, candidates: np.ndarray, rivals: int, trust: Trust, needs_clear_gain: bool
) -> np.ndarray:
    """The mean of all mixtures, each as likely as its held-out errors: with few sensors the best is best by luck."""
    mixtures = np.array([w for w in product(range(PARTS + 1), repeat=len(candidates)) if sum(w) == PARTS]) / PARTS
    errors = logs.sensor_errors(np.tensordot(mixtures, candidates, 1))
    loss, sensors = errors.mean(axis=1) + TINY, errors.shape[1]
    if needs_clear_gain and not is_clear(errors[-1] - errors[loss.argmin()]):  # the last mixture is the model alone
        return mixtures[-1]
    likelihood, distrust = -sensors * np.log(loss), trust.distrust * loss[-1] * mixtures[:, 0]  # for Laplace errors
    model = softmax(likelihood - distrust) @ mixtures[:, 0]
    preference = trust.rival_preference * mixtures[:, 1 : 1 + rivals].sum(axis=1)
    others = softmax(EVIDENCE * likelihood - distrust + preference) @ mixtures[:, 1:] + TINY
    return np.r_[model, (1 - model) * others / others.sum()]


def _shortfall(logs: LogReadings, flows: np.ndarray) -> float:
    """The factor by which held-out flows add up to the counts. Fitted in logs they are medians, which fall short."""
    error = logs.value - logs.to_log(flows)
    bound = GROSS_ERROR * np.nanmedian(np.abs(error))
    counts = logs.from_log(logs.to_log(flows) + np.clip(error, -bound, bound))
    ratio = (np.nansum(counts) + logs.floor) / (flows.sum(where=np.isfinite(counts)) + logs.floor)
    return float(ratio ** (logs.sensor_count / (logs.sensor_count + SHORTFALL_SENSORS)))
