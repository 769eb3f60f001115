"""Where links lie, for maps and GIS files."""

import geopandas as gpd
import numpy as np
import shapely

from mate.study import Study

CITY_DEGREES = 5


def link_lines(study: Study) -> gpd.GeoSeries | None:
    """Each link's geometry, else the straight line between its nodes, else missing. None if no link has either."""
    lines = shapely.force_2d(shapely.from_wkt(study.links.geometry.to_numpy(dtype=object, na_value=None)))
    places = study.nodes[["x_coord", "y_coord"]].to_numpy(dtype=float)
    ends = np.stack([places[rows] for rows in study.link_ends], axis=1)
    lines[shapely.is_empty(lines)] = None
    straight = shapely.is_missing(lines) & np.isfinite(ends).all(axis=(1, 2))
    lines[straight] = shapely.linestrings(ends[straight])
    return None if shapely.is_missing(lines).all() else gpd.GeoSeries(lines, crs=study.crs)


def flattened(lines: gpd.GeoSeries) -> gpd.GeoSeries:
    """The lines in a plane where x and y have one scale. Without a CRS, what looks like degrees is drawn as such."""
    west, south, east, north = lines.total_bounds
    if lines.crs is not None:
        in_degrees = lines.crs.is_geographic
    else:
        in_degrees = max(-west, east) <= 180 and max(-south, north) < 85 and north - south < CITY_DEGREES
    x_scale = np.cos(np.radians((south + north) / 2)) if in_degrees else 1.0
    return gpd.GeoSeries(shapely.transform(np.asarray(lines), lambda points: points * [x_scale, 1.0]))
