"""The error of a sum over links, which err together only in part."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from mate.estimators.flows import FlowPosterior

LINKS_AT_ONCE = 500  # whose covariance is worked out; a larger sum takes a sample of that many
DRAWS = 64

Covariance = Callable[[np.ndarray], np.ndarray]  # of some links' logs


class Terms(NamedTuple):
    """A link's part in a sum. It may be in several."""

    link: np.ndarray
    group: np.ndarray  # numbered from 0
    part: np.ndarray  # of the link
    draw: np.ndarray  # a random number between 0 and 1

    def added(self, values: np.ndarray) -> np.ndarray:
        """[term, column] to [group, column]."""
        return pd.DataFrame(values).groupby(self.group).sum().to_numpy(copy=True)


class FlowPart:
    """One part of the flows' posterior: what the periods share, or what is each one's own."""

    def __init__(self, posterior: FlowPosterior, part: int) -> None:
        process = posterior.processes.parts[part]
        field, self._draws = posterior.errors(np.random.default_rng(posterior.data.spec.seed), DRAWS, part)
        self._kernels = posterior.data.link_kernels
        self._variances = process.variances
        self._precision = process.precision_of(posterior.data.misfit_kernels)
        of_links = field.variance + (self._draws**2).mean(axis=1)
        self.variance = np.outer(of_links, posterior.part_weights[part] ** 2)  # [link, period]

    def covariance(self, links: np.ndarray) -> np.ndarray:
        kernels = self._kernels
        of_field = kernels.among(links, self._variances, self._precision)
        # Vehicles are conserved, so what the field takes as a link's own error goes on along its road.
        own = np.sqrt(np.clip(of_field.diagonal(), 0, kernels.own_variance(self._variances)[links]))
        roads = kernels.roads.same_road[links]
        along_roads = np.outer(own, own) * (roads @ roads.T).toarray() - np.diag(own**2)
        return of_field + along_roads + self._draws[links] @ self._draws[links].T / DRAWS


def sum_variances(terms: Terms, sd: np.ndarray, covariance: Covariance) -> np.ndarray:
    """[group, column]: the variance of each sum, if its terms have these standard deviations, [term, column]."""
    variance = terms.added(sd**2)
    for chosen, stands_for in _batches(terms, sd):
        links = terms.link[chosen]
        group = terms.group[chosen]
        among = covariance(links)
        scale = np.sqrt(np.maximum(among.diagonal(), 1e-12))
        correlation = np.clip(among / np.outer(scale, scale), -1, 1) * (group[:, None] == group)
        np.fill_diagonal(correlation, 0)
        scaled = sd[chosen] * stands_for[:, None]
        np.add.at(variance, group, scaled * (correlation @ scaled))
    return np.maximum(variance, 0)


def _batches(terms: Terms, sd: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Terms of whole groups, and how many each stands for, by priority sampling (Duffield and others, 2007)."""
    size = (sd / (sd.mean(axis=0) + 1e-300)).mean(axis=1)
    rows = pd.DataFrame({"group": terms.group, "size": size, "priority": size / terms.draw})[size > 0]
    rows = rows.sort_values(["group", "priority"], ascending=[True, False])
    place = rows.groupby("group").cumcount()
    threshold = rows.priority.where(place == LINKS_AT_ONCE, 0.0).groupby(rows.group).transform("max")
    rows = rows.assign(stands_for=np.maximum(threshold / rows["size"], 1))[place < LINKS_AT_ONCE]
    sizes = rows.groupby("group").size()
    batch = (sizes[sizes > 1].cumsum() - 1) // (LINKS_AT_ONCE // 2)
    for _, chosen in rows.groupby(rows.group.map(batch)):
        yield chosen.index.to_numpy(), chosen.stands_for.to_numpy()
