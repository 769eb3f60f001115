"""The roads as the map needs them: with their names, and the side on which traffic drives."""

from typing import Any

import numpy as np
import pandas as pd
import shapely

from mate.analysis.carriageways import Carriageways, along
from mate.io.network.roads import road_ranks
from mate.study import Study

LEAST_VOTES = 20  # carriageways, to tell the side of the road from
LEAST_MAJORITY = 2 / 3
# West, south, east and north of lands that keep left, where a box can be drawn that holds little else.
KEEPING_LEFT = {
    "Britain and Ireland": (-11, 49.9, 1.5, 61),
    "East Anglia": (1.5, 51.5, 2, 53),
    "Southern Africa": (11, -35, 41, -18),
    "South Asia": (66, 5, 92, 28),
    "Malaysia and Indonesia": (95, -11, 119, 8),
    "Japan": (129.7, 30, 146, 42),
    "Australia and New Zealand": (112, -48, 179, -23),
}


class MapRoads(Carriageways):
    def keeps_left(self) -> bool:
        """Traffic that keeps left has the other carriageway on its right. With few such roads, the place decides."""
        divided = np.flatnonzero(self.other_carriageway >= 0)
        lines = self.lines[divided]
        behind, ahead = (_as_complex(along(lines, part)) for part in (0.45, 0.55))
        crossings = shapely.shortest_line(along(lines, 0.5), self.lines[self.other_carriageway[divided]])
        across = np.diff(_as_complex(crossings))[::2]
        leftward = (across * np.conj(ahead - behind)).imag
        on_right, on_left = (leftward < 0).sum(), (leftward > 0).sum()
        if max(on_right, on_left) >= max(LEAST_VOTES, LEAST_MAJORITY * len(divided)):
            return bool(on_right > on_left)
        if not self.has_scale:
            return False
        place = shapely.Point(self.in_degrees(self.middle)[0])
        return any(shapely.box(*bounds).contains(place) for bounds in KEEPING_LEFT.values())

    def described(self) -> dict[str, Any]:
        """What the page knows of each link, beside its line. Links with the same labels share a row of `roads`."""
        labels = self.labels.assign(rank=road_ranks(self.labels.facility_type))
        return {
            "roads": labels.drop_duplicates().to_dict("records"),
            "roadOf": labels.groupby(list(labels), sort=False).ngroup().tolist(),
            "opposite": self.opposite.tolist(),
            "divided": np.flatnonzero(self.other_carriageway >= 0).tolist(),
            "connectors": np.flatnonzero(self.study.links.connector).tolist(),
            "keepsLeft": self.keeps_left(),
            "hasScale": self.has_scale,
        }


def link_rows(study: Study, ids: pd.Series, nodes: pd.Series, end: str = "from_node_id") -> np.ndarray:
    """The links with these ids and these nodes at one end, or -1. A scheme that cuts a link changes its other end."""
    rows = study.links[["link_id", end]].reset_index(names="row").drop_duplicates(["link_id", end])
    wanted = pd.DataFrame({"link_id": ids, end: nodes}).astype("str")
    return wanted.merge(rows, how="left").row.fillna(-1).to_numpy(int)


def _as_complex(shapes: np.ndarray) -> np.ndarray:
    return shapely.get_coordinates(shapes) @ [1, 1j]
