"""Sums and paths on a batch of shortest-path trees, for all pairs at once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mate.routes.incidence import Paths
from mate.routes.products import offsets


@dataclass(frozen=True, eq=False)
class Forest:
    """A cell is a vertex in one tree."""

    parent: np.ndarray  # [cell]: the cell before it, or -1
    link: np.ndarray  # [cell]: the link that reaches it, or -1

    @staticmethod
    def of_parents(parent: np.ndarray, links: np.ndarray, near: np.ndarray, far: np.ndarray) -> "Forest":
        """From a search's predecessor of each vertex. It took some of these `links`, each from its `near` end."""
        taken = links[parent[far[links]] == near[links]]
        link = np.full(len(parent), -1)
        link[far[taken]] = taken
        return Forest(np.maximum(parent, -1), link)

    @cached_property
    def _ancestors(self) -> list[np.ndarray]:
        """Each cell's ancestor 1, 2, 4, ... steps up. An extra last cell, which is -1, stands for none."""
        jumps = [np.append(self.parent, -1)]
        while (further := jumps[-1].take(jumps[-1])).max() >= 0:
            jumps.append(further)
        return jumps

    def sums(self, link_values: np.ndarray) -> np.ndarray:
        """[cell]: the sum over the links from the root."""
        total = np.append(link_values, np.zeros(1, link_values.dtype)).take(np.append(self.link, -1))
        for ancestor in self._ancestors:
            total += total.take(ancestor)
        return total

    def load(self, end: np.ndarray, trips: np.ndarray, link_count: int) -> np.ndarray:
        """Link flows when `trips` travel to the cells `end`."""
        through = np.bincount(end, trips, len(self.link) + 1)
        for ancestor in self._ancestors:
            np.add.at(through, ancestor, through.copy())
            through[-1] = 0
        return np.bincount(self.link + 1, through[:-1], link_count + 1)[1:]

    def trace(self, pair: np.ndarray, cell: np.ndarray) -> Paths:
        """The paths that end in these cells."""
        lengths = self.sums(np.ones(self.link.max() + 1, np.int32))[cell]
        starts = offsets(lengths)
        links = np.empty(starts[-1], np.int32)
        longest_first = np.argsort(-lengths, kind="stable")
        cell, position = cell[longest_first], starts[1:][longest_first]
        for count in np.searchsorted(-lengths[longest_first], -np.arange(lengths.max(initial=0))):
            cell, position = cell[:count], position[:count] - 1
            links[position] = self.link.take(cell)
            cell = self.parent.take(cell)
        return Paths(pair, lengths, links)


@dataclass(frozen=True, eq=False)
class Trees(Forest):
    """A tree for each of some origin zones."""

    zones: np.ndarray  # the origins, sorted
    last: np.ndarray  # [tree, zone]: the cell where the path to that zone ends, or -1

    def ends(self, origin: np.ndarray, destination: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The pairs that have a path here, and their last cells."""
        pair = np.flatnonzero((origin >= self.zones[0]) & (origin <= self.zones[-1]))
        end = self.last[np.searchsorted(self.zones, origin[pair]), destination[pair]]
        return pair[end >= 0], end[end >= 0]
