"""What the sensors up the road, down the road and nearby say of a link."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from mate.attributes import Attributes
from mate.study import Study

DECAYS = (0.2, 0.9)  # per link: the first heeds the nearest sensor, the second the whole road
DOUBLINGS = 5
NEGLIGIBLE = 0.02
NEAREST = 12


@dataclass(frozen=True, eq=False)
class Neighbours:
    attributes: Attributes
    weights: list[sparse.csr_array]  # each [link, link]

    @classmethod
    def of(cls, study: Study) -> "Neighbours":
        attributes, (tail, head) = Attributes.of(study), study.link_ends
        links, shape = np.arange(len(tail)), (len(tail), len(study.nodes))
        enters, leaves = (sparse.csr_array((np.ones(len(tail)), (links, end)), shape) for end in (head, tail))
        before, after = (enters @ leaves.T).tocoo().coords
        u_turn = head[after] == tail[before]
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
            weights += [_walks(steps.tocsr(), decay) for decay in DECAYS]
        whole_road = weights[1] + weights[3]
        return cls(attributes, [*weights, weights[0] + weights[2], whole_road, opposite + opposite @ whole_road])

    def readings(self, links: np.ndarray, sensor: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Weighted means of `values` [observed link], NaN without a neighbour, and the weights: both [link, kind].

        A link's own sensor is left out, so links with and without a sensor are described alike.
        """
        own = np.full(len(self.attributes.road), -1)
        own[links] = sensor
        means, totals = [], []
        for weights in [*(matrix[:, links] for matrix in self.weights), *self._nearby(links)]:
            cells = weights.tocoo()
            weight = cells.data * (own[cells.row] != sensor[cells.col])
            total = np.bincount(cells.row, weight, len(own))
            summed = np.bincount(cells.row, weight * values[cells.col], len(own))
            means.append(np.divide(summed, total, out=np.full(len(own), np.nan), where=total > 0))
            totals.append(total)
        return np.column_stack(means), np.column_stack(totals)

    def _nearby(self, links: np.ndarray) -> list[sparse.csr_array]:
        """By distance on the map: any road, and roads of about the same speed."""
        if not self.attributes.located:
            return []
        middle, speed, count = self.attributes.middle, self.attributes.road[:, 2], min(NEAREST, len(links))
        distance, nearest = KDTree(middle[links]).query(middle, k=np.arange(1, count + 1))
        weight = 1 / (0.3 + distance / (np.median(distance[links]) or 1.0)) ** 2
        alike = np.exp(-5 * np.abs(speed[:, None] - speed[links][nearest]) / (np.median(speed[links]) or 1.0))
        cells = np.repeat(np.arange(len(middle)), count), nearest.ravel()
        return [sparse.csr_array((w.ravel(), cells), (len(middle), len(links))) for w in (weight, weight * alike)]


def _walks(steps: sparse.csr_array, decay: float) -> sparse.csr_array:
    """The sum of (decay x steps)^k over k from 1, by doubling, without the walks too unlikely to matter."""
    total = decay * steps
    for doubling in range(DOUBLINGS):
        total = total + decay ** (2**doubling) * (steps @ total)
        steps = steps @ steps
        steps.data[steps.data < NEGLIGIBLE] = 0
        steps.eliminate_zeros()
    return total.tocsr()
