"""The shapes of links, and distances on the ground."""

import numpy as np
import pandas as pd
import shapely

from mate.io.table import Table, positions
from mate.io.vocabulary import SIZES
from mate.study.geometry import coordinate_system

LINE_TYPES = (shapely.GeometryType.LINESTRING, shapely.GeometryType.MULTILINESTRING)
DEGREES = "EPSG:4326"
NO_SHAPE = np.array(None)


def read_shapes(table: Table, crs: str | None) -> np.ndarray:
    """The geometry column as Shapely objects in `crs`, with None for blanks."""
    cells = table.frame["geometry"].to_numpy(dtype=object) if "geometry" in table else np.full(len(table), None)
    shapes = np.where(shapely.is_geometry(cells), cells, NO_SHAPE)
    if "geometry" in table and shapely.is_missing(shapes).all():
        text = table.text("geometry")
        shapes = shapely.from_wkt(text.to_numpy(dtype=object, na_value=None), on_invalid="ignore")
        unreadable = text.notna() & shapely.is_missing(shapes)
        table.flag(unreadable, "geometry that is not WKT is left out", "Write it as WKT.", "geometry", fatal=False)
    if crs and (table.declared.get("crs") or crs) != crs:
        shapes = projected(shapes, table.declared["crs"], crs)
    return shapes


def like_degrees(shapes: np.ndarray) -> bool:
    """Whether there are coordinates, and all can be longitudes and latitudes."""
    points = shapely.get_coordinates(shapes)
    return len(points) > 0 and bool((np.abs(points) <= [180, 90]).all())


def projected(shapes: np.ndarray, source: str, target: str) -> np.ndarray:
    from pyproj import Transformer

    project = Transformer.from_crs(source, target, always_xy=True).transform

    def moved(points: np.ndarray) -> np.ndarray:
        return np.column_stack([*project(*points.T[:2]), *points.T[2:]])

    return shapely.transform(shapes, moved, include_z=None)


def read_lines(links: Table, shared: Table, crs: str | None) -> np.ndarray:
    """One line or None for each link, from its own geometry or the geometry table, turned by `dir_flag`."""
    lines = read_shapes(links, crs)
    if len(shared):
        ids = links.ids("geometry_id", required=False)
        rows = positions(ids, shared.ids("geometry_id"))
        wanted = shapely.is_missing(lines) & ids.notna().to_numpy()
        lines = np.where(wanted & (rows >= 0), read_shapes(shared, crs)[rows], lines)
        message = f"geometry_id is not in {shared.name}"
        links.flag(wanted & (rows < 0), message, "These links are drawn straight.", "geometry_id", fatal=False)
    usable = np.isin(shapely.get_type_id(lines), LINE_TYPES) & ~shapely.is_empty(lines)
    links.flag(~usable & ~shapely.is_missing(lines), "geometry that is not a line is left out", fatal=False)
    lines = np.where(usable, lines, NO_SHAPE)
    multipart = shapely.get_type_id(lines) == shapely.GeometryType.MULTILINESTRING
    merged = shapely.line_merge(lines[multipart], directed=True)
    lines[multipart] = np.where(shapely.is_empty(merged), NO_SHAPE, merged)
    points, owner = shapely.get_coordinates(lines, return_index=True)
    if len(points):
        lines = shapely.linestrings(points, indices=owner, out=np.full(len(lines), None))
    return np.where(links.ids("dir_flag", required=False) == "-1", shapely.reverse(lines), lines)


def coordinates(points: np.ndarray) -> np.ndarray:
    """`[point, 2]`, NaN for anything but a point."""
    points = np.where(shapely.is_empty(points), NO_SHAPE, points)
    return np.column_stack([shapely.get_x(points), shapely.get_y(points)])


def line_ends(lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return coordinates(shapely.get_point(lines, 0)), coordinates(shapely.get_point(lines, -1))


def oriented(lines: np.ndarray, tails: np.ndarray, heads: np.ndarray, links: Table) -> np.ndarray:
    """Lines that run from tail to head, where the nodes have coordinates."""
    starts, ends = line_ends(lines)
    forward, backward = (
        np.hypot(*(first - tails).T) + np.hypot(*(last - heads).T) for first, last in ((starts, ends), (ends, starts))
    )
    astray = np.minimum(forward, backward) > 2 * np.maximum(shapely.length(lines), np.hypot(*(heads - tails).T))
    remedy = "Check that the geometry and the nodes share a coordinate system."
    links.flag(astray, "geometry lies far from the link's nodes", remedy, "link_id", fatal=False)
    return np.where(backward < forward, shapely.reverse(lines), lines)


def ground_miles(lines: np.ndarray, tails: np.ndarray, heads: np.ndarray, crs: str | None) -> pd.Series:
    """The length of each line, or else the distance between its nodes. NaN without a coordinate system."""
    if crs is None:
        return pd.Series(np.nan, index=range(len(lines)))
    system = coordinate_system(crs)
    points, owner = shapely.get_coordinates(lines, return_index=True)
    inside = owner[1:] == owner[:-1]
    starts = np.vstack([tails, points[:-1][inside]])
    ends = np.vstack([heads, points[1:][inside]])
    method = getattr(system.coordinate_operation, "method_name", "")
    if method.startswith(("Mercator", "Popular Visualisation")):  # a web map's metres are true only at the equator
        starts, ends = (coordinates(projected(shapely.points(xy), crs, DEGREES)) for xy in (starts, ends))
        system = coordinate_system(DEGREES)
    if system.is_geographic:
        metres = np.asarray(system.get_geod().inv(*starts.T, *ends.T)[2])
    else:
        metres = np.hypot(*(ends - starts).T) * system.axis_info[0].unit_conversion_factor
    along = np.bincount(owner[1:][inside], metres[len(lines) :], minlength=len(lines))
    return pd.Series(np.where(shapely.is_missing(lines), metres[: len(lines)], along) * SIZES["length"]["metre"])
