"""The paper's incidence matrices: D (links in paths), M (paths of pairs), L (pairs of origins), E (adjacent links)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from mate.routes.products import chain_product, factorise, membership, offsets, ones_at, spans
from mate.study import Study

NEGLECTED_SHARE = 0.02


@dataclass(frozen=True, eq=False)
class Routes:
    """O-D pairs sorted by origin, and their paths sorted by pair. Zones are positions in `Study.zones`."""

    origin_zone: np.ndarray  # [pair]
    destination_zone: np.ndarray  # [pair]
    pair: np.ndarray  # [path]; M
    starts: np.ndarray  # [path + 1], positions in `links`
    links: np.ndarray  # each path's links in order of travel; D
    link_count: int

    @cached_property
    def origins(self) -> np.ndarray:
        return np.unique(self.origin_zone)

    @cached_property
    def origin(self) -> np.ndarray:
        """L: each pair's position in `origins`."""
        return np.searchsorted(self.origins, self.origin_zone)

    @cached_property
    def first_path(self) -> np.ndarray:
        return np.searchsorted(self.pair, np.arange(len(self.origin_zone)))

    @cached_property
    def used(self) -> np.ndarray:
        """[link]: whether it lies on a path."""
        return self.onto_links(np.ones(len(self.pair))) > 0

    @cached_property
    def factors(self) -> list[sparse.csr_array]:
        """Matrices whose product, last to first, is D transposed."""
        return factorise(self.starts, self.links, self.link_count)

    @cached_property
    def _operators(self) -> dict[str, list[sparse.coo_array]]:
        # Rows have few entries, and then SciPy's one loop over coordinates beats its loops over rows by a third.
        factors, pairs = [f.tocoo(copy=False) for f in self.factors], membership(self.pair, len(self.origin_zone))
        return {"D'": factors, "D": [factor.T for factor in reversed(factors)], "M": [pairs.tocoo().T]}

    def zone_ids(self, study: Study) -> pd.DataFrame:
        """`o_zone_id, d_zone_id` of each pair."""
        zones = study.zones
        return pd.DataFrame({"o_zone_id": zones[self.origin_zone], "d_zone_id": zones[self.destination_zone]})

    def along_paths(self, link_values: np.ndarray) -> np.ndarray:
        return chain_product(self._operators["D'"], link_values)

    def onto_links(self, path_values: np.ndarray) -> np.ndarray:
        return chain_product(self._operators["D"], path_values)

    def incidence(self, links: np.ndarray) -> sparse.csr_array:
        """[path, link] for a few links."""
        chosen = self.factors[0][:, links]
        for factor in self.factors[1:]:
            chosen = factor @ chosen
        return chosen

    def by_pair(self, path_values: np.ndarray) -> np.ndarray:
        return chain_product(self._operators["M"], path_values)

    def of_paths(self, pair_values: np.ndarray) -> np.ndarray:
        return pair_values.take(self.pair, axis=0, mode="clip")  # twice as fast as the mode that checks bounds

    def by_origin(self, pair_values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(pair_values, np.searchsorted(self.origin_zone, self.origins))

    def shares(self, link_utility: np.ndarray, path_utility: np.ndarray | float = 0.0) -> np.ndarray:
        """Logit path choice probabilities."""
        utility, best = self.along_paths(link_utility) + path_utility, np.full(len(self.origin_zone), -np.inf)
        np.maximum.at(best, self.pair, utility)
        weight = np.exp(utility - self.of_paths(best))
        return weight / self.of_paths(self.by_pair(weight))

    def flow_response(self, shares: np.ndarray, path_flow: np.ndarray, utility_change: np.ndarray) -> np.ndarray:
        """First-order change of link flows when link utilities change."""
        change = self.along_paths(utility_change)
        return self.onto_links(path_flow * (change - self.of_paths(self.by_pair(shares * change))))

    def dominant_pairs(self, trips: np.ndarray) -> tuple["Routes", np.ndarray]:
        """Routes of the largest pairs that have a choice, which make nearly all of `flow_response`, and their paths."""
        path_count = np.bincount(self.pair)
        influence = trips * (path_count > 1) * self.by_pair(np.diff(self.starts)) / path_count
        order = np.argsort(influence, kind="stable")
        dominant = order[np.cumsum(influence[order]) >= NEGLECTED_SHARE * influence.sum()]
        kept = np.flatnonzero(np.isin(self.pair, dominant))
        if len(kept) > 0.8 * len(self.pair):
            return self, np.arange(len(self.pair))
        return Paths.of(self).take(kept).routes(self.origin_zone, self.destination_zone, self.link_count), kept


@dataclass(frozen=True, eq=False)
class Paths:
    """Paths in no order, each with the number of its pair."""

    pair: np.ndarray
    lengths: np.ndarray
    links: np.ndarray

    @classmethod
    def listed(cls, pair: Sequence[int] | np.ndarray, sequences: Sequence) -> "Paths":
        links = np.concatenate([*sequences, []]).astype(np.int32)
        return cls(np.asarray(pair, int), np.array([len(path) for path in sequences], int), links)

    @classmethod
    def of(cls, routes: Routes) -> "Paths":
        return cls(routes.pair, np.diff(routes.starts), routes.links)

    @classmethod
    def joined(cls, parts: Sequence["Paths"]) -> "Paths":
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in ("pair", "lengths", "links")))

    @cached_property
    def starts(self) -> np.ndarray:
        return offsets(self.lengths)

    def sums(self, link_values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(link_values[self.links], self.starts[:-1])

    def take(self, rows: np.ndarray) -> "Paths":
        return Paths(self.pair[rows], self.lengths[rows], self.links[spans(self.starts[rows], self.lengths[rows])])

    def routes(self, origin_zone: np.ndarray, destination_zone: np.ndarray, link_count: int) -> Routes:
        """Routes over those of the pairs that have a path."""
        ordered = self.take(np.argsort(self.pair, kind="stable"))
        served, pair = np.unique(ordered.pair, return_inverse=True)
        return Routes(origin_zone[served], destination_zone[served], pair, ordered.starts, ordered.links, link_count)


def adjacency(study: Study) -> tuple[np.ndarray, np.ndarray]:
    """Rows and columns of E's non-zeros: links that share an end node, each link with itself too."""
    ends = np.column_stack(study.link_ends).ravel()
    touches = ones_at(np.arange(0, len(ends) + 1, 2), ends, len(study.nodes))
    return (touches @ touches.T).sorted_indices().tocoo().coords
