"""The wait at the end of a link, beside the delay along it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mate.study import ROUNDABOUT, SIGNAL, STOP, UNCONTROLLED, YIELD, Study

# Round figures after the Highway Capacity Manual: the seconds lost by a lone vehicle, the share of the link's capacity
# that the junction passes, and how random its service is, from 0 for steady to 1.
CONTROLS = {
    SIGNAL: (14.0, 1.0, 0.5),
    ROUNDABOUT: (5.0, 1.0, 1.0),
    STOP: (8.0, 0.8, 1.0),
    YIELD: (4.0, 0.8, 1.0),
    UNCONTROLLED: (2.0, 1.0, 1.0),
}
QUARTER_HOUR = 15.0  # minutes: the factor of a queue that lasts an hour
LONGEST_QUEUE = 5.0  # minutes, beyond which a queue would reach the junction before


@dataclass(frozen=True, eq=False)
class JunctionDelay:
    """Section 3.6.5, extended: a fixed wait and Akçelik's (1991) queue, in free-flow times of its `links`."""

    links: np.ndarray
    wait: np.ndarray  # minutes
    capacity_share: np.ndarray
    randomness: np.ndarray  # 8 k / (capacity x 1 h)
    free_flow: np.ndarray

    @classmethod
    def of(cls, study: Study) -> "JunctionDelay | None":
        """Section 3.6.5, extended: none if the study has no controls."""
        if "control" not in study.links:
            return None
        links = study.links[study.links.control.isin(CONTROLS) & (study.links.free_flow_time > 0)]
        seconds, share, randomness = pd.DataFrame(CONTROLS).T.loc[links.control].to_numpy().T
        hourly = share * links.capacity.to_numpy() / study.period_hours
        return cls(
            links.index.to_numpy(), seconds / 60, share, 8 * randomness / hourly, links.free_flow_time.to_numpy()
        )

    def delay(self, saturation: np.ndarray) -> np.ndarray:
        """Section 3.6.5, extended: of the saturations of its links."""
        queue, _ = self._queue(saturation)
        return (self.wait + queue / (1 + queue / LONGEST_QUEUE)) / self.free_flow

    def slope(self, saturation: np.ndarray) -> np.ndarray:
        """Section 3.6.5, extended: the derivative of `delay`."""
        queue, slope = self._queue(saturation)
        return slope / (1 + queue / LONGEST_QUEUE) ** 2 / self.free_flow

    def _queue(self, saturation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Section 3.6.5, extended: in minutes, and its derivative."""
        excess = saturation / self.capacity_share - 1
        root = np.sqrt(excess**2 + self.randomness * (excess + 1))
        slope = (1 + (excess + self.randomness / 2) / root) / self.capacity_share
        return QUARTER_HOUR * (excess + root), QUARTER_HOUR * slope
