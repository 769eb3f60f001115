"""The roads as the map needs them: on a plane in metres, with their names and their other directions."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import shapely

from mate.io.network.roads import is_ramp, road_rank, road_ranks
from mate.io.network.shapes import DEGREES, like_degrees, projected
from mate.io.vocabulary import each
from mate.streets.matching import Matcher, Roads, name_keys
from mate.study import ROUNDABOUT, Study
from mate.study.geometry import coordinate_system, flattened
from mate.study.tables import sections

LEAST_DIVIDED_RANK = 3  # below an arterial, two one-way links with no name are taken as two streets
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


class MapRoads:
    def __init__(self, study: Study, lines: np.ndarray) -> None:
        self.study = study
        self._drawn = lines
        self._middle = shapely.centroid(shapely.box(*shapely.total_bounds(lines)))
        # Small numbers may be those of a sketch. They are surely degrees only if count points were placed by them.
        self._crs = study.crs or (DEGREES if len(study.matches) and like_degrees(lines) else None)
        self._metres_per_unit = self._measured_unit()
        self.has_scale = bool(np.isfinite(self._metres_per_unit))
        self.lines = self.on_plane(lines)
        self.labels = study.links.reindex(columns=["name", "ref", "facility_type"]).astype("str").fillna("")

    def _in_degrees(self, shapes: Any) -> np.ndarray:
        return shapely.get_coordinates(projected(shapes, str(self._crs), DEGREES))

    def _measured_unit(self) -> float:
        """Metres on the ground for a step north, since a projection's own metre may be far from true. Or NaN."""
        if self._crs is None or (globe := coordinate_system(self._crs).get_geod()) is None:
            return np.nan
        step = 1e-3
        ends = self._in_degrees([self._middle, shapely.Point(self._middle.x, self._middle.y + step)])
        return globe.inv(*ends.ravel())[2] / step or np.nan

    def on_plane(self, shapes: np.ndarray) -> np.ndarray:
        """In metres, if the map has a scale."""
        flat = flattened(shapes, self.study.crs, like=self._drawn)
        return shapely.transform(flat, lambda points: points * (self._metres_per_unit if self.has_scale else 1))

    @cached_property
    def reverse(self) -> np.ndarray:
        """[link]: the other direction of an undivided road, or -1."""
        rows = pd.Series(np.arange(len(self.lines)))
        by_section = rows.groupby(sections(self.study))
        return np.where(by_section.transform("size") == 2, by_section.transform("sum") - rows, -1)

    @cached_property
    def matcher(self) -> Matcher:
        links = self.study.links
        kinds = self.labels.facility_type
        tail, head = self.study.junction_ends
        enters_circle = links.reindex(columns=["control"]).control.eq(ROUNDABOUT).to_numpy()
        entries = head[enters_circle]
        in_circle = ~enters_circle & (np.isin(head, entries) | np.isin(tail, entries)) & (self.reverse < 0)
        roads = Roads(
            lines=np.where(links.connector | (shapely.length(self.lines) == 0), np.array(None), self.lines),
            ids=links.link_id.to_numpy(),
            tail=tail,
            head=head,
            reverse=self.reverse,
            names=[*map(name_keys, self.labels.name + ";" + self.labels.ref)],
            rank=each(kinds, road_rank, np.nan),
            is_ramp=each(kinds, is_ramp) | in_circle,
        )
        return Matcher(roads)

    @cached_property
    def other_carriageway(self) -> np.ndarray:
        """[link]: the link across the median from its middle, as a count of both ways would take it; or -1."""
        other = np.full(len(self.lines), -1)
        if not self.has_scale:
            return other
        roads = self.matcher.roads
        is_one_way = (roads.reverse < 0) & ~roads.is_ramp & ~shapely.is_missing(roads.lines)
        is_named = np.array([*map(bool, roads.names)])
        for link in np.flatnonzero(is_one_way & (is_named | (roads.rank <= LEAST_DIVIDED_RANK))):
            both, _ = self.matcher.both_ways(int(link), _along(roads.lines[link], 0.5))
            if len(both) == 2 and not roads.is_ramp[both[1]]:
                other[link] = both[1]
        return other

    def keeps_left(self) -> bool:
        """Traffic that keeps left has the other carriageway on its right. With few such roads, the place decides."""
        divided = np.flatnonzero(self.other_carriageway >= 0)
        lines = self.lines[divided]
        behind, ahead = (_as_complex(_along(lines, part)) for part in (0.45, 0.55))
        crossings = shapely.shortest_line(_along(lines, 0.5), self.lines[self.other_carriageway[divided]])
        across = np.diff(_as_complex(crossings))[::2]
        leftward = (across * np.conj(ahead - behind)).imag
        on_right, on_left = (leftward < 0).sum(), (leftward > 0).sum()
        if max(on_right, on_left) >= max(LEAST_VOTES, LEAST_MAJORITY * len(divided)):
            return bool(on_right > on_left)
        if not self.has_scale:
            return False
        place = shapely.Point(self._in_degrees(self._middle)[0])
        return any(shapely.box(*bounds).contains(place) for bounds in KEEPING_LEFT.values())

    def described(self) -> dict[str, Any]:
        """What the page knows of each link, beside its line. Links with the same labels share a row of `roads`."""
        labels = self.labels.assign(rank=road_ranks(self.labels.facility_type))
        return {
            "roads": labels.drop_duplicates().to_dict("records"),
            "roadOf": labels.groupby(list(labels), sort=False).ngroup().tolist(),
            "opposite": np.maximum(self.reverse, self.other_carriageway).tolist(),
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


def _along(lines: Any, part: float) -> Any:
    return shapely.line_interpolate_point(lines, part, normalized=True)


def _as_complex(shapes: np.ndarray) -> np.ndarray:
    return shapely.get_coordinates(shapes) @ [1, 1j]
