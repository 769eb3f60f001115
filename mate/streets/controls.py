"""What holds traffic up at the end of each link: what the map says, or else what is usual where such roads meet."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from mate.streets.gates import SIDE_STREET
from mate.study import ROUNDABOUT, SIGNAL, STOP, UNCONTROLLED, YIELD

MINOR_STOP, MINOR_YIELD = "minor stop", "minor yield"  # said of a whole junction, so the main road need not
MOTORWAY, SECONDARY = 0, 3  # ranks of road
WITHIN_JUNCTION = 0.03  # miles: a shorter link between two signals crosses the middle of a divided road


@dataclass(frozen=True, eq=False)
class Approaches:
    """Every array is by link."""

    tail: np.ndarray
    head: np.ndarray
    miles: np.ndarray
    span: np.ndarray  # from its start to its end, as x + iy; NaN without coordinates
    rank: np.ndarray  # from 0 for motorways to 5 for side streets
    is_road: np.ndarray
    is_ramp: np.ndarray
    is_circle: np.ndarray  # whether it is a part of a roundabout

    def controls(self, tagged: pd.Series, guesses: bool) -> pd.Series:
        """`tagged` is "" where the map says nothing. A map that has any signal is taken to have them all."""
        control = tagged.mask(self._at_head(tagged == SIGNAL), SIGNAL)
        control = control.replace({MINOR_STOP: STOP, MINOR_YIELD: YIELD}).mask(
            tagged.isin([MINOR_STOP, MINOR_YIELD]) & ~self._is_minor & self._at_head(self._is_minor), ""
        )
        if guesses:
            usual = self._usual(adds_signals=not (tagged == SIGNAL).any())
            control = control.where(self._at_head(tagged != ""), usual)
        is_entry = self._at_head(self.is_circle) & ~self.is_circle
        control = control.mask(is_entry & (control != SIGNAL), ROUNDABOUT)
        follows_signal = np.isin(self.tail, self.head[control == SIGNAL]) & (self.miles < WITHIN_JUNCTION)
        return control.mask((follows_signal & (control == SIGNAL)) | ~self.is_road, "")

    def _usual(self, adds_signals: bool) -> np.ndarray:
        """The lesser road gives way. Main roads cross at signals, and side streets with care.

        Of other equal roads, one has priority and the map does not say which, so neither is made to queue.
        """
        roads = self.is_road & ~self.is_ramp
        is_crossing = self._arms(roads & (self.rank <= SECONDARY)) > 2
        is_merge = self._at_head(roads & (self.rank == MOTORWAY)) | self._at_head(self.is_circle)
        has_conflict = (self._arms(self.is_road) > 2) & (np.bincount(self.head, self.is_road)[self.head] > 1)
        rules = {
            "": is_merge | self._is_fork | ~has_conflict,
            SIGNAL: is_crossing & adds_signals,
            YIELD: self._is_minor,
            UNCONTROLLED: (self.rank == SIDE_STREET) & (self._arms(roads & (self.rank == SIDE_STREET)) > 2),
        }
        return np.select([*rules.values()], [*rules], "")

    @property
    def _is_fork(self) -> np.ndarray:
        """Whether it ends where a two-way road parts into its two carriageways, so that nothing crosses."""
        pairs = pd.MultiIndex.from_arrays([self.tail, self.head])
        is_two_way = pairs.isin(pairs.swaplevel())
        arriving, leaving = (self._only_span(self.is_road & ~is_two_way, end) for end in (self.head, self.tail))
        doubles_back = (arriving * leaving.conj()).real < 0
        return doubles_back & (self._arms(self.is_road) == 3) & self._at_head(self.is_road & is_two_way)

    def _only_span(self, chosen: np.ndarray, end: np.ndarray) -> np.ndarray:
        """Of the one chosen link whose `end` is where each link ends; NaN if there are more or none."""
        spans = pd.Series(self.span[chosen], end[chosen])
        return spans[~spans.index.duplicated(keep=False)].reindex(self.head).to_numpy()

    @cached_property
    def _standing(self) -> np.ndarray:
        """A slip road comes after the road that it is named for."""
        return np.where(self.is_road, self.rank + self.is_ramp / 2, np.inf)

    @cached_property
    def _is_minor(self) -> np.ndarray:
        return self._standing > pd.Series(self._standing).groupby(self.head).transform("min").to_numpy()

    def _at_head(self, chosen: np.ndarray | pd.Series) -> np.ndarray:
        """Whether one of the chosen links ends where each link does."""
        return np.isin(self.head, self.head[np.asarray(chosen)])

    def _arms(self, chosen: np.ndarray) -> np.ndarray:
        """The number of other nodes that the chosen links join to each link's end."""
        ends = np.column_stack([self.tail, self.head])[chosen]
        pairs = np.unique(np.vstack([ends, ends[:, ::-1]]), axis=0)
        return np.bincount(pairs[:, 0], minlength=max(self.tail.max(), self.head.max()) + 1)[self.head]
