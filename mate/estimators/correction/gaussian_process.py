"""A Gaussian process over links: smooth where the forest is sharp, and wary where sensors are few or noisy."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import cdist

from mate.estimators.correction.neighbours import Neighbours
from mate.estimators.variance_components import fit_variance_components

LINKS_AT_ONCE = 2000
LENGTH_SCALES = (0.02, 0.1, 0.5)  # as shares of the spread of the sensors on the map


def gaussian_process_estimate(
    neighbours: Neighbours,
    regressors: np.ndarray,
    links: np.ndarray,
    sensor: np.ndarray,
    values: np.ndarray,
) -> np.ndarray:
    """[link], from `values` at `links`; on a link with a sensor, without that sensor."""
    attributes, centre = neighbours.attributes, np.median(values)
    variance = max(np.var(values), 1e-12)
    linear, road = _standardised(regressors, links), _standardised(attributes.road, links)
    places = attributes.middle / (np.linalg.norm(attributes.middle[links].std(axis=0)) or 1.0)
    along = neighbours.along_road

    def kernels(rows: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
        yield "constant", np.ones((len(rows), len(links)))
        for column in range(linear.shape[1]):
            yield f"regressor {column}", np.outer(linear[rows, column], linear[links, column])
        alike = np.exp(-cdist(road[rows], road[links]) / np.sqrt(road.shape[1]))
        yield "alike", alike
        yield "same road", (along[rows] @ along[links].T).toarray()
        if attributes.located:
            distance = cdist(places[rows], places[links])
            facing = (1 + attributes.heading[rows] @ attributes.heading[links].T) / 2
            speed = np.exp(-np.abs(road[rows, 2, None] - road[links, 2]))
            for length_scale in LENGTH_SCALES:
                near = np.exp(-distance / length_scale)
                yield f"near {length_scale}", near * speed
                yield f"facing {length_scale}", near * speed * facing**2

    trained = dict(kernels(links)) | {"sensor": 1.0 * (sensor[:, None] == sensor), "link": np.ones(len(links))}
    usual = {name: variance / (4 if name in ("sensor", "link") else len(trained)) for name in trained}
    noise = np.full(len(links), 1e-3 * variance)
    components = fit_variance_components((values - centre)[:, None], trained, noise, sensor, usual, usual, robust=True)
    weights = components.precision @ (values - centre)
    chunks = np.array_split(np.arange(len(road)), 1 + len(road) // LINKS_AT_ONCE)
    parts = [sum(components.variances[name] * (kernel @ weights) for name, kernel in kernels(rows)) for rows in chunks]
    estimate = centre + np.concatenate(parts)
    estimate[links] = values - components.held_out_error[:, 0]
    return estimate


def _standardised(table: np.ndarray, rows: np.ndarray) -> np.ndarray:
    spread = table[rows].std(axis=0)
    return np.clip((table - table[rows].mean(axis=0)) / np.where(spread > 1e-9, spread, np.inf), -4, 4)
