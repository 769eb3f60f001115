"""Gaussian processes over links: smooth where the forest is sharp, and wary where sensors are few or noisy."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import cdist

from mate.estimators.correction.neighbours import Neighbours
from mate.estimators.variance_components import fit_variance_components

CELLS_AT_ONCE = 50_000  # of a kernel: few enough to stay in the processor's cache
LENGTH_SCALES = (0.02, 0.1, 0.5)  # as shares of the spread of the sensors on the map


class Likeness:
    """Kernels between any link and the observed `links`, each with a variance of about 1."""

    def __init__(self, neighbours: Neighbours, regressors: np.ndarray, links: np.ndarray) -> None:
        attributes = neighbours.attributes
        self.neighbours, self.regressors, self.links = neighbours, regressors, links
        self.same_road = neighbours.along_road[links].T.tocsr()
        self.road = standardised(attributes.road, links)
        self.places = attributes.middle / (np.linalg.norm(attributes.middle[links].std(axis=0)) or 1.0)

    def kernels(self, rows: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
        """Each is [row, observed link]."""
        links, road, along, heading = (
            self.links,
            self.road,
            self.neighbours.along_road,
            self.neighbours.attributes.heading,
        )
        yield "constant", np.ones((len(rows), len(links)))
        for number, column in enumerate(self.regressors.T):
            yield f"regressor {number}", np.outer(column[rows], column[links])
        yield "alike", np.exp(-cdist(road[rows], road[links]) / np.sqrt(road.shape[1]))
        yield "same road", (along[rows] @ self.same_road).toarray()
        if self.neighbours.attributes.located:
            distance = cdist(self.places[rows], self.places[links])
            facing = ((1 + heading[rows] @ heading[links].T) / 2) ** 2
            speed_gap = np.abs(road[rows, 2, None] - road[links, 2])
            for length_scale in LENGTH_SCALES:
                near = np.exp(distance / -length_scale - speed_gap)
                yield f"near {length_scale}", near
                yield f"facing {length_scale}", near * facing

    def on_every_link(self, variances: dict[str, float], weights: np.ndarray) -> np.ndarray:
        """The sum of variance x kernel, times the observed links' weights."""
        chunks = np.array_split(np.arange(len(self.road)), 1 + len(self.road) * len(self.links) // CELLS_AT_ONCE)
        return np.concatenate([sum(variances[name] * (k @ weights) for name, k in self.kernels(c)) for c in chunks])


def gaussian_process_estimate(
    neighbours: Neighbours, regressors: np.ndarray, links: np.ndarray, sensor: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """[link], from `values` at `links`; on a link with a sensor, without that sensor. The data choose the variances."""
    centre, variance = np.median(values), max(np.var(values), 1e-12)
    likeness = Likeness(neighbours, standardised(regressors, links), links)
    trained = dict(likeness.kernels(links)) | {"sensor": 1.0 * (sensor[:, None] == sensor), "link": np.ones(len(links))}
    usual = {name: variance / (4 if name in ("sensor", "link") else len(trained)) for name in trained}
    noise = np.full(len(links), 1e-3 * variance)
    components = fit_variance_components((values - centre)[:, None], trained, noise, sensor, usual, usual, robust=True)
    estimate = centre + likeness.on_every_link(components.variances, components.precision @ (values - centre))
    estimate[links] = values - components.held_out_error[:, 0]
    return estimate


def standardised(table: np.ndarray, rows: np.ndarray) -> np.ndarray:
    spread = table[rows].std(axis=0)
    return np.clip((table - table[rows].mean(axis=0)) / np.where(spread > 1e-9, spread, np.inf), -4, 4)
