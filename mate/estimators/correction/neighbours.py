"""What the sensors up the road, down the road and nearby say of a link."""

from dataclasses import dataclass
from itertools import chain

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from sklearn.preprocessing import normalize

from mate.study import Study
from mate.study.attributes import RoadAttributes
from mate.study.junctions import turn_links

DECAYS = (0.2, 0.9)  # per link: the first heeds the nearest sensor, the second the whole road
LONGEST_WALK = 32  # links
NEGLIGIBLE = 0.02
NEAREST = 20


@dataclass(frozen=True, eq=False)
class Neighbours:
    attributes: RoadAttributes
    weights: list[sparse.csr_array]  # each [link, link]: down the road and up it, by decay; and across it
    along_road: sparse.csr_array  # rows of unit length, which overlap for links of one road

    @classmethod
    def of(cls, study: Study) -> "Neighbours":
        attributes, (tail, head) = RoadAttributes.of(study), study.junction_ends
        links, shape = np.arange(len(tail)), (len(tail), len(study.nodes))
        enters, leaves = (sparse.csr_array((np.ones(len(tail)), (links, end)), shape) for end in (head, tail))
        before, after = np.array((enters @ leaves.T).tocoo().coords, np.int32)  # or every product has 64-bit indices
        u_turn = (head[after] == tail[before]) & ~turn_links(study)[before]
        # A road goes on along the link that is straightest and most like it.
        unlike = (attributes.road[before, :3] != attributes.road[after, :3]).sum(axis=1)
        turn = 1 - (attributes.heading[before] * attributes.heading[after]).sum(axis=1) if attributes.located else 0
        roads = ~study.links.connector.to_numpy()
        likeness = np.exp(-0.7 * unlike - 3 * turn) * ~u_turn * roads[before] * roads[after]
        onward = sparse.csr_array((likeness, (before, after)), (len(tail), len(tail)))
        opposite = sparse.csr_array((1.0 * u_turn, (before, after)), onward.shape)
        weights = []
        for steps in (onward, onward.T.tocsr()):
            steps = sparse.diags_array(1 / (steps.sum(axis=1) + 0.01)) @ steps
            weights += _walks(steps.tocsr())
        whole_road = weights[1] + weights[3]
        kinds = [*weights, opposite + opposite @ whole_road]
        return cls(attributes, kinds, normalize(whole_road + sparse.eye_array(len(tail))).tocsr())

    @property
    def road_means(self) -> np.ndarray:
        """Each attribute, averaged along the link's road."""
        return normalize(self.along_road, "l1") @ self.attributes.road

    def weighted_sums(self, links: np.ndarray, sensor: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Of `values`, [observed link, column], over each kind of neighbour: [column, link, kind].

        A link's own sensor has no weight, so links with and without a sensor are described alike.
        """
        own = np.full(len(self.attributes.road), -1)
        own[links] = sensor
        sums = []
        for cells in chain((matrix[:, links].tocoo() for matrix in self.weights), self._nearby(links)):
            cells.data = cells.data * (own[cells.row] != sensor[cells.col])
            sums.append((cells @ values).T)
        both_ways = sums[0] + sums[2], sums[1] + sums[3]
        return np.stack([*sums[:4], *both_ways, *sums[4:]], axis=2)

    def _nearby(self, links: np.ndarray) -> list[sparse.coo_array]:
        """By distance on the map: any road, roads of about the same speed, and the two sides of the same street."""
        if not self.attributes.located:
            return []
        middle, heading, speed = self.attributes.middle, self.attributes.heading, self.attributes.road[:, 2]
        distance, nearest = KDTree(middle[links]).query(middle, k=np.arange(1, min(NEAREST, len(links)) + 1))
        other, usual = links[nearest], np.median(distance[links]) or 1.0
        near = (0.3 + distance / usual) ** -2
        alike = np.exp(-5 * np.abs(speed[:, None] - speed[other]) / (np.median(speed[links]) or 1.0))
        cosine = (heading[:, None] * heading[other]).sum(axis=2)
        aside = np.abs(((middle[other] - middle[:, None]) * (heading[:, None, ::-1] * [1, -1])).sum(axis=2))
        street = cosine**4 * (0.3 + (distance + 4 * aside) / usual) ** -2
        cells = np.repeat(np.arange(len(middle)), nearest.shape[1]), nearest.ravel()
        kinds = near, near * alike, street, street * (cosine < 0)
        return [sparse.coo_array((kind.ravel(), cells), (len(middle), len(links))) for kind in kinds]


def _walks(steps: sparse.csr_array) -> list[sparse.csr_array]:
    """For each decay, the sum of (decay x steps)^k over k from 1, without the walks too unlikely to matter."""
    walks = [steps]
    while len(walks) < LONGEST_WALK:
        longer = walks[-1] @ steps
        longer.data[longer.data < NEGLIGIBLE] = 0
        longer.eliminate_zeros()
        walks.append(longer)
    cells = sparse.hstack(walks, format="coo")
    earlier_steps, link = np.divmod(cells.col, steps.shape[1])
    return [
        sparse.csr_array((cells.data * decay ** (earlier_steps + 1), (cells.row, link)), steps.shape)
        for decay in DECAYS
    ]
