"""Where links lie, for maps and GIS files."""

from typing import Any

import numpy as np
import pandas as pd
import shapely

from mate.study import Study

CITY_DEGREES = 5


def coordinate_system(name: str) -> Any:
    from pyproj import CRS  # slow to import, and only a study with a crs needs it

    return CRS.from_user_input(name)


def link_lines(study: Study) -> np.ndarray | None:
    """None if no link has a line."""
    lines = lines_between(study.links, study.nodes, study.junction_ends)
    return None if shapely.is_missing(lines).all() else lines


def lines_between(links: pd.DataFrame, nodes: pd.DataFrame, node_rows: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """Each link's geometry, else the straight line between its nodes, else missing."""
    lines = shapely.force_2d(shapely.from_wkt(links.geometry.to_numpy(dtype=object, na_value=None)))
    places = nodes[["x_coord", "y_coord"]].to_numpy(dtype=float)
    ends = np.stack([places[rows] for rows in node_rows], axis=1)
    lines[shapely.is_empty(lines)] = None
    straight = shapely.is_missing(lines) & np.isfinite(ends).all(axis=(1, 2))
    lines[straight] = shapely.linestrings(ends[straight])
    return lines


def flattened(lines: np.ndarray, crs: str | None, like: np.ndarray | None = None) -> np.ndarray:
    """The lines in a plane where x and y have one scale. Without a CRS, what looks like degrees is drawn as such.

    The plane is that of the lines `like`, if they are given.
    """
    west, south, east, north = shapely.total_bounds(lines if like is None else like)
    if crs is not None:
        in_degrees = coordinate_system(crs).is_geographic
    else:
        in_degrees = max(-west, east) <= 180 and max(-south, north) < 85 and north - south < CITY_DEGREES
    x_scale = np.cos(np.radians((south + north) / 2)) if in_degrees else 1.0
    return shapely.transform(lines, lambda points: points * [x_scale, 1.0])


def flat_places(study: Study) -> np.ndarray:
    """[node, 2], with x and y on one scale; or [node, 0] without coordinates. A blank is at the centre."""
    places = study.nodes[["x_coord", "y_coord"]]
    if places.isna().all().any():
        return np.zeros((len(places), 0))
    points = shapely.points(places.fillna(places.median()).to_numpy(float))
    middle = shapely.points(places.quantile([0.25, 0.75]).to_numpy(float))  # which a far island does not move
    return shapely.get_coordinates(flattened(points, study.crs, like=middle))
