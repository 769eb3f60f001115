"""The two directions of each road, which on a divided road are separate carriageways."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import shapely

from mate.io.network.roads import is_ramp, road_rank
from mate.io.network.shapes import DEGREES, like_degrees, projected
from mate.io.vocabulary import each
from mate.streets.matching import Matcher, Roads, name_keys
from mate.study import ROUNDABOUT, Study
from mate.study.geometry import coordinate_system, flattened, link_lines
from mate.study.tables import sections

LEAST_DIVIDED_RANK = 3  # below an arterial, two one-way links with no name are taken as two streets


class Carriageways:
    """Of a study that has coordinates."""

    def __init__(self, study: Study) -> None:
        lines = link_lines(study)
        assert lines is not None
        self.study = study
        self._drawn = lines
        self.middle = shapely.centroid(shapely.box(*shapely.total_bounds(lines)))
        # Small numbers may be those of a sketch. They are surely degrees only if count points were placed by them.
        self._crs = study.crs or (DEGREES if len(study.matches) and like_degrees(lines) else None)
        self._metres_per_unit = self._measured_unit()
        self.has_scale = bool(np.isfinite(self._metres_per_unit))
        self.lines = self.on_plane(lines)
        self.reverse = reverse_links(study)
        self.labels = study.links.reindex(columns=["name", "ref", "facility_type"]).astype("str").fillna("")

    def in_degrees(self, shapes: Any) -> np.ndarray:
        return shapely.get_coordinates(projected(shapes, str(self._crs), DEGREES))

    def _measured_unit(self) -> float:
        """Metres on the ground for a step north, since a projection's own metre may be far from true. Or NaN."""
        if self._crs is None or (globe := coordinate_system(self._crs).get_geod()) is None:
            return np.nan
        step = 1e-3
        ends = self.in_degrees([self.middle, shapely.Point(self.middle.x, self.middle.y + step)])
        return globe.inv(*ends.ravel())[2] / step or np.nan

    def on_plane(self, shapes: np.ndarray) -> np.ndarray:
        """In metres, if the study has a scale."""
        flat = flattened(shapes, self.study.crs, like=self._drawn)
        return shapely.transform(flat, lambda points: points * (self._metres_per_unit if self.has_scale else 1))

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
        return np.array([self.across(link, middle) for link, middle in enumerate(along(self.lines, 0.5))])

    def across(self, link: int, place: shapely.Point) -> int:
        """The link across the median from a `place` on the plane; or -1."""
        if not self.has_scale or self.reverse[link] >= 0:
            return -1
        roads = self.matcher.roads
        may_be_divided = roads.names[link] or roads.rank[link] <= LEAST_DIVIDED_RANK
        if roads.is_ramp[link] or roads.lines[link] is None or not may_be_divided:
            return -1
        both, _ = self.matcher.both_ways(link, place)
        return both[1] if len(both) == 2 and not roads.is_ramp[both[1]] else -1

    @property
    def opposite(self) -> np.ndarray:
        """[link]: the other direction of its road, divided or not; or -1."""
        return np.maximum(self.reverse, self.other_carriageway)


def reverse_links(study: Study) -> np.ndarray:
    """[link]: the other direction of an undivided road, or -1."""
    rows = pd.Series(np.arange(len(study.links)))
    by_section = rows.groupby(sections(study))
    return np.where(by_section.transform("size") == 2, by_section.transform("sum") - rows, -1)


def along(lines: Any, part: float) -> Any:
    return shapely.line_interpolate_point(lines, part, normalized=True)
