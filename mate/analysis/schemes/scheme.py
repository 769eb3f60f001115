"""A scheme as it is stated: in arguments, in a small TOML file, or in a layer drawn in a GIS."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from difflib import get_close_matches
from os import PathLike
from pathlib import Path
from typing import Any

import shapely

from mate.analysis.arguments import without_blanks
from mate.analysis.places import LAYER_SUFFIXES, read_layer
from mate.errors import MateError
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

    def over(self, source: Any, crs: str | None) -> "Scheme":
        """With the measures of a file, a layer or a dictionary as well. A single value here replaces the one there."""
        if source is None:
            return self
        stated = _stated(source, crs)
        if unknown := [key for key in stated if key not in NAMES]:
            close = get_close_matches(unknown[0], NAMES, 1)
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
    return not len(value) if hasattr(value, "__len__") else value == default or value is None


def _several(given: Any) -> list[Any]:
    return given if isinstance(given, list) else [given]


def _title(source: Any) -> str:
    return str(source) if isinstance(source, str | PathLike) else "The scheme"


def _stated(source: Any, crs: str | None) -> dict[str, Any]:
    if hasattr(source, "crs") or str(source).lower().endswith(LAYER_SUFFIXES):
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
        return str(path.parent / value) if isinstance(value, str) and value.lower().endswith(LAYER_SUFFIXES) else value

    try:
        return beside_file(tomllib.loads(path.read_text("utf-8-sig")))
    except (OSError, UnicodeError, tomllib.TOMLDecodeError) as error:
        raise MateError(f"{path}: cannot be read as a scheme ({error}). Give a TOML file in UTF-8.") from error


def _drawn(source: Any, crs: str | None) -> dict[str, list[Any]]:
    """Each feature has an `action`, and in its other columns whatever that measure takes."""
    layer = read_layer(source, crs)
    table = layer.drop(columns=layer.geometry.name).rename(columns=str.lower).replace("", None)
    if "action" not in table:
        raise MateError(f"{_title(source)}: the layer has no column `action`. Add it, with {', '.join(ACTIONS)}.")
    stated: dict[str, list[Any]] = {}
    for count, (shape, cells) in enumerate(zip(layer.geometry, table.to_dict("records"), strict=True), 1):
        title = f"{_title(source)}, feature {count}"
        action = str(cells.pop("action")).strip().lower().replace(" ", "_").replace("-", "_")
        if action not in ACTIONS:
            raise MateError(f"{title}: the action is {action!r}. Use one of {', '.join(ACTIONS)}.")
        argument, *kinds = ACTIONS[action]
        parts = shapely.get_parts(shape)
        if not len(parts) or parts[0].geom_type not in kinds:
            raise MateError(f"{title}: {action} needs a {' or '.join(kinds)}. Draw it as one.")
        values = {key: value for row in without_blanks([cells]) for key, value in row.items() if key not in NOT_READ}
        stated.setdefault(argument, []).extend(_measure(action, part, values) for part in parts)
    return stated


def _measure(action: str, shape: shapely.Geometry, values: dict[str, Any]) -> Any:
    match action:
        case "filter":
            return shape
        case "one_way":
            return values | {"within": shape, "towards": shape}
        case "ban":
            return {"from": shapely.get_point(shape, 0), "to": shapely.get_point(shape, -1)}
        case "new_road":
            return values | {"line": shape}
        case "development":
            return values | {"at": shape.centroid}
    return values | {"near" if shape.geom_type == "Point" else "within": shape}
