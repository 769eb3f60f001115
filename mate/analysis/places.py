"""Points, lines and areas as people give them, and where they lie among a study's roads."""

from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
import shapely

from mate.errors import MateError
from mate.io.network.shapes import DEGREES, ground_miles, like_degrees, projected
from mate.study import KILOMETRES_PER_MILE, Study
from mate.study.geometry import flattened, link_lines
from mate.study.tables import sections

METRES_PER_MILE = 1000 * KILOMETRES_PER_MILE
LAYER_SUFFIXES = (".gpkg", ".shp", ".geojson", ".json", ".zip")
FORMS = {
    "point": "(longitude, latitude)",
    "line": "a list of (longitude, latitude)",
    "area": "(west, south, east, north), a list of corners",
}


def read_layer(source: Any, crs: str | None) -> Any:
    """A GIS file, GeoSeries or GeoDataFrame as a GeoDataFrame in this `crs`. Anything else is returned as it is."""
    import geopandas as gpd  # slow to import

    layer = source
    if isinstance(source, str | PathLike):
        try:
            layer = gpd.read_file(source)
        except (OSError, RuntimeError) as error:
            raise MateError(f"{source}: cannot be read as a layer ({error}). Give a GIS file.") from error
    if isinstance(layer, gpd.GeoSeries):
        layer = layer.to_frame("geometry")
    return layer.to_crs(crs) if isinstance(layer, gpd.GeoDataFrame) and layer.crs and crs else layer


def as_shape(given: Any, kind: str, crs: str | None) -> shapely.Geometry:
    """In the study's coordinates. `kind` is a key of `FORMS`. Numbers that can be degrees are taken as such."""
    is_file = isinstance(given, PathLike) or (isinstance(given, str) and given.lower().endswith(LAYER_SUFFIXES))
    if is_file or hasattr(given, "crs"):
        shape = shapely.union_all(shapely.make_valid(read_layer(given, crs).geometry.to_numpy()))
        shape = shapely.line_merge(shape) if shape.geom_type == "MultiLineString" else shape
    else:
        shape = _parsed(given, kind)
        if crs and shape is not None and like_degrees(np.array([shape])):
            shape = projected(np.array([shape]), DEGREES, crs)[0]
    if shape is not None and len(shapely.get_parts(shape)) == 1:
        shape = shapely.get_parts(shape)[0]
    allowed = {"point": ["Point"], "line": ["LineString"]}.get(kind, ["Polygon", "MultiPolygon", "LineString"])
    if shape is None or shape.is_empty or shape.geom_type not in allowed:
        raise MateError(f"{given!r:.80} is no {kind}. Give {FORMS[kind]}, a Shapely shape or a layer.")
    return shapely.force_2d(shapely.make_valid(shape))


def _parsed(given: Any, kind: str) -> shapely.Geometry | None:
    if isinstance(given, shapely.Geometry):
        return given
    if isinstance(given, str):
        return shapely.from_wkt(given, on_invalid="ignore")
    try:
        numbers = np.array(given, float)
        if not np.isfinite(numbers).all():
            return None
        if kind == "area":
            return shapely.box(*numbers) if numbers.shape == (4,) else shapely.Polygon(numbers)
        return shapely.LineString(numbers) if kind == "line" else shapely.Point(numbers.reshape(2))
    except (TypeError, ValueError, shapely.errors.ShapelyError):
        return None


@dataclass(frozen=True, eq=False)
class Ground:
    """A study's links in a plane of metres."""

    study: Study
    lines: np.ndarray  # [link]; missing if its place is unknown
    scale: np.ndarray  # the metres in a unit of x, and in one of y

    @classmethod
    def of(cls, study: Study) -> "Ground":
        if (lines := link_lines(study)) is None:
            raise MateError("The study has no coordinates, so no place can be found in it. Name links or streets.")
        shape = shapely.get_coordinates(flattened(shapely.points([[1.0, 1.0]]), study.crs, like=lines))[0]
        drawn = shapely.length(shapely.transform(lines, lambda points: points * shape))
        some = np.flatnonzero(drawn > 0)[:1000]
        no_nodes = np.zeros((len(some), 2))
        miles = ground_miles(lines[some], no_nodes, no_nodes, study.crs)
        miles = miles.fillna(study.links.length.iloc[some].reset_index(drop=True))
        scale = shape * np.nan_to_num((METRES_PER_MILE * miles / drawn[some]).median(), nan=1.0)
        return cls(study, shapely.transform(lines, lambda points: points * scale), scale)

    def shape(self, given: Any, kind: str) -> shapely.Geometry:
        """Like `as_shape`, in metres."""
        return shapely.transform(as_shape(given, kind, self.study.crs), lambda points: points * self.scale)

    def in_study(self, shape: shapely.Geometry) -> shapely.Geometry:
        return shapely.transform(shape, lambda points: points / self.scale)

    def where(self, shape: shapely.Geometry) -> str:
        """As people would give it."""
        point = np.array([self.in_study(shape.centroid)])
        x, y = shapely.get_coordinates(projected(point, self.study.crs, DEGREES) if self.study.crs else point)[0]
        return f"({x:.5f}, {y:.5f})"

    def distances(self, shape: shapely.Geometry) -> np.ndarray:
        """[link]: infinite for a connector, and for a link without a place."""
        distance = shapely.distance(self.lines, shape)
        return np.where(np.isnan(distance) | self.study.links.connector.to_numpy(), np.inf, distance)

    def nearest_road(self, point: shapely.Point, reach: float, among: np.ndarray | bool = True) -> np.ndarray:
        """[link]: the nearest, in both directions."""
        distance = np.where(among, self.distances(point), np.inf)
        if not distance.min() <= reach:
            raise MateError(
                f"No road lies within {reach:,.0f} m of {self.where(point)}. "
                "Give a point on a road, as (longitude, latitude) in that order."
            )
        return self.sections == self.sections[distance.argmin()]

    @cached_property
    def sections(self) -> np.ndarray:
        return sections(self.study)

    @cached_property
    def nodes(self) -> np.ndarray:
        """[node, 2]"""
        return self.study.nodes[["x_coord", "y_coord"]].to_numpy(float) * self.scale
