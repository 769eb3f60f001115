"""The paper's incidence matrices: D (links in paths), M (paths of pairs), L (pairs of origins), E (adjacent links)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from mate.study import Study

CUT_ONE_IN = (3, 12, 48, 192)
MINOR_CHOICES = 0.02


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
    def factors(self) -> list[sparse.csr_array]:
        """Matrices whose product, last to first, is D transposed."""
        return factorise(self.starts, self.links, self.link_count)

    @cached_property
    def _transposed_factors(self) -> list[sparse.csc_array]:
        return [factor.T for factor in reversed(self.factors)]

    @cached_property
    def _paths_of_pair(self) -> sparse.csr_array:
        return ones_at(np.append(self.first_path, len(self.pair)), np.arange(len(self.pair)), len(self.pair))

    def along_paths(self, link_values: np.ndarray) -> np.ndarray:
        for factor in self.factors:
            link_values = factor @ link_values
        return link_values

    def onto_links(self, path_values: np.ndarray) -> np.ndarray:
        for factor in self._transposed_factors:
            path_values = factor @ path_values
        return path_values

    def by_pair(self, path_values: np.ndarray) -> np.ndarray:
        return self._paths_of_pair @ path_values

    def by_origin(self, pair_values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(pair_values, np.searchsorted(self.origin_zone, self.origins))

    def shares(self, link_utility: np.ndarray) -> np.ndarray:
        """Logit path choice probabilities."""
        utility = self.along_paths(link_utility)
        weight = np.exp(utility - np.maximum.reduceat(utility, self.first_path).take(self.pair))
        return weight / self.by_pair(weight).take(self.pair)

    def flow_response(self, shares: np.ndarray, path_flow: np.ndarray, utility_change: np.ndarray) -> np.ndarray:
        """First-order change of link flows when link utilities change."""
        change = self.along_paths(utility_change)
        return self.onto_links(path_flow * (change - self.by_pair(shares * change).take(self.pair)))

    def main_choices(self, trips: np.ndarray) -> tuple["Routes", np.ndarray]:
        """Routes of the largest pairs that have a choice, which make nearly all of `flow_response`, and their paths."""
        path_count = np.bincount(self.pair)
        stake = trips * (path_count > 1) * self.by_pair(np.diff(self.starts)) / path_count
        order = np.argsort(stake, kind="stable")
        kept = np.flatnonzero(np.isin(self.pair, order[np.cumsum(stake[order]) >= MINOR_CHOICES * stake.sum()]))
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


def offsets(lengths: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(lengths)])


def spans(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The ranges start .. start + length, joined."""
    positions = np.repeat(starts - offsets(lengths)[:-1], lengths)
    positions += np.arange(len(positions))
    return positions


def random_keys(count: int) -> np.ndarray:
    return np.random.default_rng(0).integers(2**64, size=count, dtype=np.uint64)


def ones_at(starts: np.ndarray, columns: np.ndarray, width: int) -> sparse.csr_array:
    indices = columns.astype(np.int32), starts.astype(np.int32)
    return sparse.csr_array((np.ones(len(columns)), *indices), shape=(len(starts) - 1, width))


def factorise(starts: np.ndarray, items: np.ndarray, item_count: int) -> list[sparse.csr_array]:
    """Cut every path after a fixed few of the links and store each distinct piece once; then do so with the pieces.

    Paths share long stretches, so the factors together have far fewer non-zeros than D.
    """
    draw = np.random.default_rng(0).random(item_count)
    factors = []
    for one_in in CUT_ONE_IN:
        ends = (draw < 1 / one_in)[items]
        ends[starts[1:] - 1] = True
        cuts = np.concatenate([[0], np.flatnonzero(ends) + 1])
        keys = np.add.reduceat(random_keys(item_count)[items], cuts[:-1])
        _, example, piece = np.unique(keys, return_index=True, return_inverse=True)
        # Numbered by first use, so that neighbouring paths read neighbouring memory.
        order = np.argsort(example)
        example, piece = example[order], np.argsort(order)[piece]
        lengths = np.diff(cuts)[example]
        if lengths.sum() + len(piece) > 0.9 * len(items):
            continue
        factors.append(ones_at(offsets(lengths), items[spans(cuts[example], lengths)], item_count))
        draw = draw[items[cuts[example + 1] - 1]]
        starts, items, item_count = np.searchsorted(cuts, starts), piece, len(example)
    return [*factors, ones_at(starts, items, item_count)]


def adjacency(study: Study) -> tuple[np.ndarray, np.ndarray]:
    """Rows and columns of E's non-zeros: links that share an end node, each link with itself too."""
    ends = np.column_stack(study.link_ends).ravel()
    touches = ones_at(np.arange(0, len(ends) + 1, 2), ends, len(study.nodes))
    return (touches @ touches.T).sorted_indices().tocoo().coords
