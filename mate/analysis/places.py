"""Points, lines and areas as people give them, and where they lie among a study's roads."""

from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from mate.errors import MateError, warn
from mate.io.network.shapes import DEGREES, ground_miles, like_degrees, projected
from mate.study import KILOMETRES_PER_MILE, Study
from mate.study.geometry import flattened, link_lines
from mate.study.tables import sections

METRES_PER_MILE = 1000 * KILOMETRES_PER_MILE
LAYER_SUFFIXES = (".gpkg", ".shp", ".geojson", ".json", ".zip")
PARALLEL = 0.8  # the least cosine of the angle between a line and a link that runs along it
FORMS = {
    "point": "(longitude, latitude)",
    "line": "a list of (longitude, latitude)",
    "area": "(west, south, east, north), a list of corners",
}


def read_layers(source: Any, crs: str | None) -> dict[str, Any]:
    """By name, as GeoDataFrames in this `crs`: those of a GIS file, or one GeoSeries or GeoDataFrame."""
    import geopandas as gpd  # slow to import

    if isinstance(source, str | PathLike):
        path = Path(source).expanduser()
        try:
            names = gpd.list_layers(path).dropna().name  # a table without shapes, such as QGIS's styles, is no layer
            layers = {name: gpd.read_file(path, layer=name) for name in names}
        except (OSError, RuntimeError) as error:
            raise MateError(f"{source}: cannot be read as a layer ({error}). Give a GIS file.") from error
    elif isinstance(source, gpd.GeoSeries):
        layers = {"": source.to_frame("geometry")}
    else:
        layers = {"": source} if isinstance(source, gpd.GeoDataFrame) else {}
    if not layers:
        raise MateError(f"{source!s:.80} holds no shapes. Give a GIS file or a GeoDataFrame.")
    return {name: layer.to_crs(crs) if layer.crs and crs else layer for name, layer in layers.items()}


def read_layer(source: Any, crs: str | None) -> Any:
    """Likewise, where one layer is meant."""
    (name, layer), *others = read_layers(source, crs).items()
    if others:
        warn(f"Only the layer {name} of {source} is read. To use another, save it in a file of its own.")
    return layer


def is_layer(given: Any) -> bool:
    is_file = isinstance(given, str | PathLike) and str(given).lower().endswith(LAYER_SUFFIXES)
    return is_file or hasattr(given, "crs")


def is_place(given: Any) -> bool:
    """Whether it is two coordinates. The ids of two nodes have no fractions."""
    is_pair = isinstance(given, tuple | list) and len(given) == 2
    return is_pair and any(isinstance(part, float) and not part.is_integer() for part in given)


def as_shape(given: Any, kind: str, crs: str | None) -> shapely.Geometry:
    """In the study's coordinates. `kind` is a key of `FORMS`. Numbers that can be degrees are taken as such."""
    if isinstance(given, PathLike) or is_layer(given):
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


def progress_along(line: shapely.LineString, links: np.ndarray) -> np.ndarray:
    """[link]: 1 if it runs with the line, -1 if against it, and 0 if it crosses it or lies beyond its ends."""
    start, end = (
        shapely.line_locate_point(line, shapely.line_interpolate_point(links, part, normalized=True))
        for part in (0.25, 0.75)  # not its ends, which are ambiguous where the line closes a ring
    )
    step = end - start
    if line.is_closed:
        step = (step + line.length / 2) % line.length - line.length / 2
    return np.sign(step) * (np.abs(step) > PARALLEL * shapely.length(links) / 2)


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
