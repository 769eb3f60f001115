"""Rows with coordinates and the network's links, on one plane in metres."""

from functools import cached_property
from typing import Any

import numpy as np
import shapely

from mate.io.network import shapes
from mate.io.network.road_network import RoadNetwork
from mate.io.network.shapes import DEGREES
from mate.io.options import Options
from mate.io.report import refusal
from mate.io.table import Table
from mate.study.geometry import coordinate_system, lines_between

COORDINATES = (("longitude", "latitude"), ("x_coord", "y_coord"))
DECIMAL = r"([-+]?\d+\.\d+)"
PAIR_OF_NUMBERS = rf"""(?:\{{.*\[|[(\[])?\s*{DECIMAL}°?\s*[,; ]\s*{DECIMAL}°?\s*(?:\].*\}}|[)\]])?"""
MARGIN = 500.0  # metres around the network, within which a place still counts as on the map


def has_places(table: Table) -> bool:
    return "geometry" in table or "position" in table or any(x in table and y in table for x, y in COORDINATES)


class Plane:
    def __init__(self, network: RoadNetwork, options: Options) -> None:
        self.network = network
        self.options = options
        self._drawn = lines_between(network.links, network.nodes, network.ends)
        self._is_drawn = not shapely.is_missing(self._drawn).all()
        self.crs = options.crs if self._is_drawn else None
        self.crs = self.crs or (DEGREES if shapes.like_degrees(self._drawn) else None)

    @cached_property
    def _local_crs(self) -> str:
        centre = shapely.centroid(shapely.box(*shapely.total_bounds(self._drawn)))
        longitude, latitude = shapely.get_coordinates(shapes.projected(centre, str(self.crs), DEGREES))[0]
        return f"+proj=aeqd +lat_0={latitude} +lon_0={longitude} +datum=WGS84 +units=m"

    @cached_property
    def lines(self) -> np.ndarray:
        """[link]; missing for connectors."""
        lines = shapes.projected(self._drawn, str(self.crs), self._local_crs)
        return np.where(self.network.links.connector, shapes.NO_SHAPE, lines)

    def read(self, table: Table) -> np.ndarray:
        """Each row's shape, or None. A table that is not on the map is refused, with the likely cause."""
        if not self._has_crs(table):
            message = "its coordinates cannot be placed, since the network has no coordinates or no crs"
            raise refusal(table.name, message, "Give the nodes coordinates and set crs, or name the links by link_id.")
        given, crs = self._as_given(table)
        placed, swapped = self._both_orders(given, crs)
        on_map, if_swapped = (shapely.dwithin(self._extent, version, MARGIN) for version in (placed, swapped))
        if "position" in table and not table.units.get("position"):  # two numbers in a cell come in either order
            is_x_first = on_map.sum() > if_swapped.sum()
            table.explain("position", "", "lon_lat" if is_x_first else "lat_lon")
            if not is_x_first:
                placed, on_map, if_swapped = swapped, if_swapped, on_map
        if if_swapped.sum() > 2 * on_map.sum():
            message = "latitude and longitude (or y and x) look swapped: only the other way round are they on the map"
            raise refusal(table.name, message, "Swap the two columns or their names.")
        if on_map.any() or shapely.is_missing(given).all():
            return placed
        if coordinate_system(crs).is_geographic and np.abs(shapely.total_bounds(given)).max() > 360:
            message = "its coordinates are not longitudes and latitudes, and their coordinate system is unknown"
            raise refusal(table.name, message, "Set points_crs, such as EPSG:27700.")
        apart = np.nanmin([*shapely.distance(self._extent, placed), 2e7]) / 1000
        message = f"no point lies on the map: the nearest is {apart:,.0f} km away, as if in another town"
        raise refusal(table.name, message, "Check that both are of one place, the signs of longitudes, and points_crs.")

    def is_elsewhere(self, table: Table) -> bool:
        """Whether none of its places can be on the map, even with x and y swapped."""
        versions = self._both_orders(*self._as_given(table)) if self._has_crs(table) else ()
        return not any(shapely.dwithin(self._extent, version, MARGIN).any() for version in versions)

    def _has_crs(self, table: Table) -> bool:
        if self.crs is None and self._is_drawn:
            self.crs = table.declared.get("crs") or self.options.points_crs  # if that is wrong, none is on the map
        return self.crs is not None

    def _both_orders(self, given: np.ndarray, crs: str) -> np.ndarray:
        """[2, row]: on the plane, as given and with x and y swapped."""
        swapped = shapely.transform(given, lambda points: points[:, ::-1])
        placed = shapes.projected(np.array([given, swapped]), crs, self._local_crs)
        return np.where(np.isfinite(shapely.bounds(placed)).all(axis=-1), placed, shapes.NO_SHAPE)

    def in_network_crs(self, points: np.ndarray) -> np.ndarray:
        """[point, 2]"""
        return shapes.coordinates(shapes.projected(points, self._local_crs, str(self.crs))).round(7)

    @cached_property
    def _extent(self) -> Any:
        return shapely.box(*shapely.total_bounds(self.lines))

    def _as_given(self, table: Table) -> tuple[np.ndarray, str]:
        pairs = COORDINATES[::-1] if self.options.points_crs else COORDINATES
        columns = next((pair for pair in pairs if all(column in table for column in pair)), None)
        crs = None
        if "position" in table:
            given = _positions(table)
            columns = None
        elif columns is None or table.declared.get("crs"):
            given = shapes.read_shapes(table, None)
            crs = table.declared.get("crs")
        else:
            given = _points(np.column_stack([table.numbers(column, signed=True) for column in columns]))
        in_degrees = (np.abs(shapely.total_bounds(given)) <= 180).all()
        crs = crs or (DEGREES if columns == COORDINATES[0] and in_degrees else None)
        return given, crs or self.options.points_crs or (DEGREES if in_degrees else str(self.crs))


def _positions(table: Table) -> np.ndarray:
    """The points of cells such as `(38.6, -97.4)`. The first number is x, unless the plan gives the order."""
    text = table.text("position")
    pairs = text.str.extract(f"^{PAIR_OF_NUMBERS}$").astype(float).to_numpy()
    unreadable = np.isnan(pairs).any(axis=1) & text.notna()
    table.flag(unreadable, "position is not a pair of numbers", "Write it as 38.6, -97.4.", "position")
    return _points(pairs[:, ::-1] if table.units.get("position") == "lat_lon" else pairs)


def _points(pairs: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(pairs).any(axis=1), shapes.NO_SHAPE, shapely.points(pairs))


def without_places_elsewhere(tables: dict[str, Table], network: RoadNetwork, options: Options) -> dict[str, Table]:
    """A file that only its name and columns suggested is of another study if none of its places is on the map."""
    for kind in ("observations", "land_use"):
        table = tables[kind]
        is_by_place = has_places(table) and "link_id" not in table and "from_node_id" not in table
        if table.declared.get("is_stand_in") and is_by_place and Plane(network, options).is_elsewhere(table.muted()):
            remedy = "Check that the network has coordinates and a crs, the signs of longitudes, and points_crs."
            table.report.loss(table.name, "it is not used, since none of its places is on the map", remedy)
            tables = tables | {kind: Table(kind, table.frame.iloc[:0, :0], table.report)}
    return tables
