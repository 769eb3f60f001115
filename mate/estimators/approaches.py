"""What turning counts say of the roads into and out of a junction. Only roads can teach a learner about other roads."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mate.estimators.log_readings import LogReadings
from mate.study import Study
from mate.study.junctions import SplitStudy, turn_links
from mate.study.sensors import Sites

LEAST_COUNTED = 0.5  # of a road's traffic must be in counted turns, by the counts and the model's flow on the others


@dataclass(frozen=True, eq=False)
class Approaches:
    """Roads with no count of their own, each with the counted turns at one of its ends."""

    roads: np.ndarray
    turns: sparse.csr_array  # [road, link], 0 or 1
    others: np.ndarray  # [road, period]: the fitted flow of its other turns

    @classmethod
    def of(cls, study: Study, logs: LogReadings, fitted: np.ndarray) -> "Approaches":
        links, is_turn = len(study.links), turn_links(study)
        counts = np.full(links, np.nan)
        counts[logs.links] = np.nanmean(logs.from_log(logs.value), axis=1)
        if not isinstance(study, SplitStudy) or np.isnan(counts[is_turn]).all():
            return cls(np.array([], int), sparse.csr_array((0, links)), fitted[:0])
        # A row for each road's head, and then one for each road's tail.
        sides, turn = study.turns.to_numpy(), np.flatnonzero(is_turn)
        is_real = (sides >= 0) & ((sides >= 0).all(axis=1, keepdims=True) | (not study.guessed_trips))
        cells = (sides + [0, links])[is_real], np.column_stack([turn, turn])[is_real]
        at_end = sparse.csr_array((np.ones(is_real.sum()), cells), (2 * links, links))
        counted, others = at_end @ np.nan_to_num(counts), at_end @ (fitted * np.isnan(counts)[:, None])
        share = (counted / (counted + others.mean(axis=1) + 1e-9)).reshape(2, links)
        roads = np.flatnonzero((share.max(axis=0) >= LEAST_COUNTED) & np.isnan(counts) & ~study.links.connector)
        rows = roads + links * share.argmax(axis=0)[roads]
        turns = sparse.csr_array(at_end[rows] * np.isfinite(counts))
        turns.eliminate_zeros()
        return cls(roads, turns, others[rows])

    def added_to(self, logs: LogReadings) -> LogReadings:
        """With a reading for each road whose turns are all among these."""
        if not len(self.roads):
            return logs
        counts, noise = np.full((2, self.turns.shape[1], logs.value.shape[1]), np.nan)
        sensor = np.zeros(len(counts), int)
        counts[logs.links], noise[logs.links], sensor[logs.links] = logs.from_log(logs.value), logs.noise, logs.sensor
        value, sizes = logs.to_log(self.others + self.turns @ counts), self.turns.sum(axis=1)[:, None]
        known = np.isfinite(value).any(axis=1)
        return LogReadings(
            Sites.on(np.append(logs.links, self.roads[known]), len(counts)),
            np.append(logs.sensor, sensor[self.turns.indices[self.turns.indptr[:-1]]][known]),
            logs.floor,
            np.vstack([logs.value, value[known]]),
            np.vstack([logs.noise, (self.turns @ noise / sizes)[known]]),
        )

    def held_out(self, logs: LogReadings, model: np.ndarray) -> np.ndarray:
        """`model`, in logs, does without the counts of turns. This does so on their roads too."""
        model = model.copy()
        model[self.roads] = logs.to_log(self.others + self.turns @ logs.from_log(model))
        return model
