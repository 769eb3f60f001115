"""A scheme as it is stated: in arguments, in a small TOML file, or in a layer drawn in a GIS."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from difflib import get_close_matches
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import shapely

from mate.analysis.arguments import listed, without_blanks
from mate.analysis.places import is_layer, is_place, read_layers
from mate.errors import MateError, warn
from mate.io.report import listing

# By a feature's `action`: the argument that it adds to, and the shapes that it may have.
ACTIONS = {
    "close": ("close", "Point", "LineString", "Polygon"),
    "one_way": ("one_way", "LineString"),
    "filter": ("filters", "Point"),
    "speed_limit": ("speed_limits", "LineString", "Polygon"),
    "ban": ("bans", "LineString"),
    "new_road": ("add", "LineString"),
    "development": ("developments", "Point", "Polygon"),
}
NOT_READ = ("fid", "id", "note")  # columns of a layer
TEXTS = ("name", "ref", "link_id", "links", "facility_type")  # columns that stay text even if they hold digits


@dataclass(frozen=True, eq=False)
class Scheme:
    """The arguments of `Fit.scenario` that change something."""

    close: Any = ()
    one_way: Any = ()
    filters: Any = ()
    speed_limits: Any = ()
    bans: Any = ()
    links: Any = None
    add: Any = ()
    developments: Any = ()
    demand_scale: Any = 1.0
    zones: Any = None
    elasticity: Any = None

    def __post_init__(self) -> None:
        for field in fields(self):
            if getattr(self, field.name) is None:
                object.__setattr__(self, field.name, field.default)

    def over(self, source: Any, crs: str | None) -> "Scheme":
        """With the measures of a file, a layer or a dictionary as well. A single value here replaces the one there."""
        if source is None:
            return self
        stated = _stated(source, crs)
        if not stated and not isinstance(source, Mapping):
            warn(f"{_title(source)} holds no measures. Check that it was saved.")
        if unknown := [key for key in stated if key not in NAMES]:
            close = get_close_matches(str(unknown[0]), NAMES, 1)
            remedy = f"Did you mean {close[0]}?" if close else f"Use {', '.join(NAMES)}."
            raise MateError(f"{_title(source)}: a scheme has no {listing(unknown)}. {remedy}")
        for field in fields(self):
            own = getattr(self, field.name)
            if field.name not in stated or _is_unset(own, field.default):
                continue
            if field.default == ():
                stated[field.name] = _several(stated[field.name]) + _several(own)
            elif field.default is None and field.name != "elasticity":
                raise MateError(f"{_title(source)} has {field.name}, and so has the call. Give them in one place.")
            else:
                del stated[field.name]
        return replace(self, **stated)


NAMES = [field.name for field in fields(Scheme)]


def _is_unset(value: Any, default: Any) -> bool:
    return not len(value) if hasattr(value, "__len__") else value == default


def _several(given: Any) -> list[Any]:
    """A measure or several, as a list that others can be added to."""
    if given is None:
        return []
    # Two nodes, or a point in whole metres.
    is_pair = isinstance(given, tuple) and len(given) == 2 and all(map(pd.api.types.is_scalar, given))
    is_one = is_pair or isinstance(given, Mapping | pd.DataFrame) or is_layer(given) or is_place(given)
    return [given] if is_one else listed(given, "link_id")


def _title(source: Any) -> str:
    return str(source) if isinstance(source, str | PathLike) else "The scheme"


def _stated(source: Any, crs: str | None) -> dict[str, Any]:
    if is_layer(source):
        return _drawn(source, crs)
    if isinstance(source, Mapping):
        stated = dict(source)
    elif isinstance(source, str | PathLike):
        stated = _read_toml(Path(source).expanduser())
    else:
        raise MateError(f"A scheme cannot be a {type(source).__name__}. Give a TOML file, a layer or a dictionary.")
    for layer in _several(stated.pop("layer", [])):
        for name, measures in _drawn(layer, crs).items():
            stated[name] = _several(stated.get(name, [])) + measures
    return stated


def _read_toml(path: Path) -> dict[str, Any]:
    def beside_file(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: beside_file(part) for key, part in value.items()}
        if isinstance(value, list):
            return [*map(beside_file, value)]
        return str(path.parent / Path(value).expanduser()) if is_layer(value) else value

    try:
        return beside_file(tomllib.loads(path.read_text("utf-8-sig")))
    except (OSError, UnicodeError, tomllib.TOMLDecodeError) as error:
        raise MateError(f"{path}: cannot be read as a scheme ({error}). Give a TOML file in UTF-8.") from error


def _drawn(source: Any, crs: str | None) -> dict[str, list[Any]]:
    """Each feature has an `action`, and in its other columns whatever that measure takes.

    All the layers of a file are read, since QGIS keeps points, lines and areas in separate ones.
    """
    layers = read_layers(source, crs)
    idle = [name for name, layer in layers.items() if "action" not in map(str.lower, layer.columns)]
    if len(idle) == len(layers):
        raise MateError(f"{_title(source)}: the layer has no column `action`. Add it, with {', '.join(ACTIONS)}.")
    if idle:
        warn(f"{_title(source)}: {listing(idle)} is not read, since it has no column `action`.")
    stated: dict[str, list[Any]] = {}
    for name, layer in layers.items():
        if name in idle:
            continue
        title = f"{_title(source)}, layer {name}" if len(layers) > 1 else _title(source)
        table = layer.drop(columns=layer.geometry.name).rename(columns=str.lower).replace("", None)
        for count, (shape, cells) in enumerate(zip(layer.geometry, table.to_dict("records"), strict=True), 1):
            argument, measures = _feature(f"{title}, feature {count}", shape, cells)
            stated.setdefault(argument, []).extend(measures)
    return stated


def _feature(title: str, shape: shapely.Geometry | None, cells: dict[str, Any]) -> tuple[str, list[Any]]:
    """The argument that it adds to, and its measures."""
    values = {key: _typed(key, value) for row in without_blanks([cells]) for key, value in row.items()}
    values = {key: value for key, value in values.items() if key not in NOT_READ}
    action = str(values.pop("action", "")).strip().lower().replace(" ", "_").replace("-", "_")
    if action not in ACTIONS:
        shown = repr(action) if action else "blank"
        raise MateError(f"{title}: the action is {shown}. Use one of {', '.join(ACTIONS)}.")
    argument, *kinds = ACTIONS[action]
    parts = shapely.get_parts(shape)
    if not len(parts) or any(part.is_empty or part.geom_type not in kinds for part in parts):
        raise MateError(f"{title}: {action} needs a {' or '.join(kinds)}. Draw it as one.")
    if action == "development":
        return argument, [values | {"at": shapely.centroid(shape)}]  # its homes count once, however many its plots
    if parts[0].geom_type == "LineString" and len(parts) > 1:
        parts = shapely.get_parts(shapely.line_merge(shape, directed=action != "new_road" or "directed" in values))
    if action == "close" and parts[0].geom_type == "Point":
        argument = "filters"  # `close` would take a road that is far from the point, or the whole of a named street
    return argument, [_measure(action, part, values) for part in parts]


def _typed(key: str, value: Any) -> Any:
    """A new field in QGIS is text unless another type is chosen."""
    if key in TEXTS or not isinstance(value, str):
        return value
    try:
        return float(value)
    except ValueError:
        return value


def _measure(action: str, shape: shapely.Geometry, values: dict[str, Any]) -> Any:
    match action:
        case "filter":
            return shape
        case "one_way":
            return {"towards": shape} | values | {"within": shape}
        case "ban":
            turn = {"turn": values["turn"]} if "turn" in values else {}
            return turn | {"from": shapely.get_point(shape, 0), "to": shapely.get_point(shape, -1)}
        case "new_road":
            return values | {"line": shape}
    return values | {"near" if shape.geom_type == "Point" else "within": shape}
