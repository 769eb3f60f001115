"""How links depart from the traffic model: a Gaussian process over links, whose kernel is a sum of these."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from mate.estimators.log_readings import LogReadings
from mate.estimators.road_features import RoadFeatures, standardised

CELLS_AT_ONCE = 200_000  # of a kernel: few enough to stay in the processor's cache
LENGTH_SCALES = (0.02, 0.1, 0.5)  # in radii of the network
TIDE_SCALE = 0.3
PATTERNS = 2
LINEAR = ("trend", "discount", "tide inbound")


@dataclass(frozen=True, eq=False)
class LinkKernels:
    """Covariances, at unit variance, between the log of any link and those of the sites of some readings."""

    roads: RoadFeatures
    readings: LogReadings
    modelled: np.ndarray  # [link, period]
    guides: np.ndarray  # [link, guide], in logs: moves toward other estimates, of which the data choose a mixture
    traits: np.ndarray  # [link, trait]: in which similar links are near, beyond their class and size
    roughness: np.ndarray  # [link]: the standard deviation of what is a link's own, beside a typical link's
    is_smooth: bool  # if not, a link tells nothing of any other

    @cached_property
    def at_sites(self) -> dict[str, np.ndarray]:
        """By component, [site, site]."""
        shares = self._shares
        return {name: shares @ (shares @ kernel.T).T for name, kernel in self._kernels(self._observed, self._observed)}

    def covariances(self, variances: dict[str, float]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Some links at a time: their numbers, and their covariance with the sites, [link, site]."""
        links = np.arange(len(self.modelled))
        for chunk in np.array_split(links, 1 + len(links) * len(self._observed) // CELLS_AT_ONCE):
            total = np.zeros((len(chunk), len(self._observed)), np.float32)
            for name, kernel in self._kernels(chunk, self._observed):
                total += variances[name] * kernel
            yield chunk, total @ self._shares.T

    def among(self, links: np.ndarray, variances: dict[str, float], precision: np.ndarray) -> np.ndarray:
        """The covariance of some links, given readings that have this precision. The sites' come first."""

        def total(others: np.ndarray) -> np.ndarray:
            return np.sum([variances[name] * kernel for name, kernel in self._kernels(links, others)], axis=0)

        sites = len(self.readings)
        with_sites = (total(self._observed) @ self._shares.T).astype(float)
        return total(links) - with_sites @ precision[:sites, :sites] @ with_sites.T

    def own_variance(self, variances: dict[str, float]) -> np.ndarray:
        """[link]: the part of the prior variance that it shares with no other road."""
        return variances["link"] + variances["sensor"] * self.roughness**2

    def prior_variance(self, variances: dict[str, float]) -> np.ndarray:
        """[link]"""
        total = np.zeros(len(self.modelled))
        for name in self.at_sites:
            if name in self._linear:
                total += variances[name] * (self._linear[name] ** 2).sum(axis=1)
            else:
                total += variances[name] * (self.roughness**2 if name == "sensor" else 1.0)
        return total

    def _kernels(self, links: np.ndarray, observed: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
        """By component, [link, observed link]."""
        same_sensor = self._sensor[links, None] == self._sensor[observed]
        yield "sensor", same_sensor * np.outer(self.roughness[links], self.roughness[observed]).astype(np.float32)
        yield "link", (links[:, None] == observed).astype(np.float32)
        if not self.is_smooth:
            return
        for name, regressors in self._linear.items():
            yield name, regressors[links] @ regressors[observed].T
        kind_distance = _square_distances(self._kind[links], self._kind[observed])
        trait_distance = _square_distances(self._traits[links], self._traits[observed])
        same_kind = np.exp(-np.sqrt(kind_distance))
        yield "same_kind", same_kind
        yield "similar", np.exp(-np.sqrt(kind_distance + trait_distance))
        yield "same_road", (self.roads.same_road[links] @ self._roads_of(observed)).toarray()
        if self.roads.place.size:
            distance = np.sqrt(_square_distances(self.roads.place[links], self.roads.place[observed]))
            for length_scale in LENGTH_SCALES:
                yield f"nearby {length_scale}", same_kind * np.exp(distance / -length_scale)
            cosine = (self.roads.heading[links] @ self.roads.heading[observed].T).astype(np.float32)
            yield "tide", cosine * np.exp(distance / -TIDE_SCALE)

    @cached_property
    def _shares(self) -> sparse.csr_array:
        """[site, observed link]"""
        return self._all_shares[:, self._observed].astype(np.float32)

    @cached_property
    def _all_shares(self) -> sparse.csr_array:
        """A turn departs from the model as the roads do that it joins, and further by itself."""
        shares = self.readings.shares(self.modelled)
        return shares + shares @ self.roads.sides_of_turns

    @cached_property
    def _observed(self) -> np.ndarray:
        return np.unique(self._all_shares.indices)

    @cached_property
    def _sensor(self) -> np.ndarray:
        """[link]: without one, a negative number of its own."""
        sensor = -1 - np.arange(len(self.modelled))
        sensor[self.readings.sites.members.indices] = np.repeat(self.readings.sensor, self.readings.sites.sizes)
        return sensor

    @cached_property
    def _linear(self) -> dict[str, np.ndarray]:
        roads = self.roads
        numbers = np.hstack([roads.sizes, roads.given]) / 3
        trend = np.column_stack([np.full(len(numbers), 2.0), roads.classes, numbers])
        regressors = trend, self.guides, roads.inbound[:, None]
        return {name: columns.astype(np.float32) for name, columns in zip(LINEAR, regressors, strict=True)}

    @cached_property
    def _kind(self) -> np.ndarray:
        return np.hstack([self.roads.classes / 2, self.roads.sizes / 4, self.roads.given / 4])

    @cached_property
    def _traits(self) -> np.ndarray:
        return standardised(self.traits, self.roads.is_road) / 4

    def _roads_of(self, links: np.ndarray) -> sparse.csr_array:
        return self._observed_roads if links is self._observed else self.roads.same_road[links].T.tocsr()

    @cached_property
    def _observed_roads(self) -> sparse.csr_array:
        return self.roads.same_road[self._observed].T.tocsr()


def period_patterns(logs: np.ndarray) -> np.ndarray:
    """[link, pattern]: the principal components of how these values, [link, period], differ among the periods."""
    around = logs - logs.mean(axis=1, keepdims=True)
    _, directions = np.linalg.eigh(around.T @ around)
    return around @ directions[:, ::-1][:, : min(PATTERNS, logs.shape[1] - 1)] / logs.shape[1] ** 0.5


def _square_distances(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    squares = (points**2).sum(axis=1)[:, None] + (others**2).sum(axis=1) - 2 * points @ others.T
    return np.maximum(squares, 0).astype(np.float32)
