"""One page that holds a map's data, style and scripts, and so works offline."""

import base64
import json
import re
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from mate.errors import MateError, warn
from mate.export.map_roads import MapRoads
from mate.export.map_sensors import marks, sites
from mate.io.atomic import replacing
from mate.io.observed.dates import clock_span
from mate.study import LINK_KEYS, Study
from mate.study.hours import DAY

SOURCE = Path(__file__).with_name("page")
SCRIPTS = ("data", "camera", "draw", "labels", "describe", "matches", "search", "pin", "gestures", "controls")
SIGN_OF_A_MAP = b'<canvas id="roads">'  # in the maps of every release


@dataclass(frozen=True, repr=False)
class WebMap:
    """What `Fit.map` returns. It displays in Jupyter, and `html` is the text of its page."""

    html: str

    def __repr__(self) -> str:
        return f"A map of {len(self.html) / 1e6:.1f} MB. Show it in Jupyter, or write it with fit.map(path)."

    def _repr_html_(self) -> str:
        # In a frame of its own, the page and the notebook can reach nothing of each other.
        frame = 'title="Map" sandbox="allow-scripts allow-downloads" style="width:100%;height:640px;border:0"'
        quoted = escape(self.html, quote=False).replace("'", "&#39;")  # its data is full of double quotes
        return f"<iframe {frame} srcdoc='{quoted}'></iframe>"

    def write(self, path: Path) -> None:
        path.write_text(self.html, encoding="utf-8", newline="\n")


def write_over_a_map(page: WebMap, path: Path) -> None:
    """Write the page whole or not at all, in place of nothing but an earlier map or an empty file."""
    try:
        if path.is_symlink() or (path.exists() and path.stat().st_size and SIGN_OF_A_MAP not in path.read_bytes()):
            raise MateError(f"{path} is not a map that MaTE wrote, and would be lost. Move it, or choose another name.")
        with replacing(path) as scratch:
            page.write(scratch)
    except OSError as error:
        remedy = "Name a file in a writable folder with free space."
        raise MateError(f"{path}: cannot be written ({error.strerror}). {remedy}") from error


def build_page(
    study: Study, lines: np.ndarray, table: pd.DataFrame, content: dict[str, Any], audit: pd.DataFrame | None = None
) -> WebMap:
    """`table` has the columns to show, by period and link. `content` says how; page/data.js lists its parts."""
    notes = list(content["notes"])
    if unplaced := int(shapely.is_missing(lines).sum()):
        warn(f"{unplaced:,} link(s) are not on the map. Give their nodes coordinates, or give them a geometry.")
        notes.append({"text": f"Not shown, for lack of coordinates: {unplaced:,} links."})
    roads = MapRoads(study)
    points, owners = shapely.get_coordinates(roads.lines, return_index=True)
    corner = points.min(axis=0)
    measured = sites(study)
    sensors = marks(roads, measured, audit)
    for mark in sensors:
        mark["place"] = [float(f"{part:.7g}") for part in shapely.get_coordinates(mark["place"])[0] - corner]
    data = content | roads.described()
    data |= {
        "title": study.name,
        "credit": study.credit,
        "notes": notes,
        "periods": [_period(study, name, hours) for name, hours in zip(study.periods, study.hours, strict=True)],
        "flowUnit": study.flow_unit,
        "inMiles": study.distance_unit == "miles",
        "ids": study.links[LINK_KEYS].to_numpy().tolist(),
        "starts": np.searchsorted(owners, np.arange(len(lines) + 1)).tolist(),
        "points": _packed(points - corner),
        "columns": {name: _packed(values) for name, values in table.items()},
        "sites": measured,
        "marks": sensors,
    }
    parts = {
        # Without "<" no text can end the script element that holds it.
        "data": json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"),
        "style": _source("style.css"),
        "script": "\n".join(_source(f"{name}.js") for name in SCRIPTS),
    }
    return WebMap(re.sub(r"\{\{(\w+)\}\}", lambda slot: parts[slot[1]], _source("map.html")))


def _source(name: str) -> str:
    return (SOURCE / name).read_text(encoding="utf-8")


def _packed(values: Any) -> str:
    bounded = np.clip(np.asarray(values, float), -1e30, 1e30)  # such as an interval relative to next to no flow
    return base64.b64encode(bounded.astype("<f4").tobytes()).decode()


def _period(study: Study, name: str, hours: float) -> dict[str, Any]:
    """With a `label` that a reader can quote, as `08:00–09:00` for the period `8`."""
    start = study.spans[name][0] if study.spans else clock_span(name)[0]
    if hours == 24:
        label = "whole day" if name in ("all", "daily") else f"{name} (whole day)"
    elif np.isnan(start):
        label = f"a period of {hours:g} h" if name == "all" else name
    else:
        clock = "–".join("{:02}:{:02}".format(*divmod(round(at) % DAY, 60)) for at in (start, start + 60 * hours))
        label = f"{name} ({clock})" if study.spans else clock
    return {"name": name, "hours": float(hours), "label": label + f", average of {study.annual}" * bool(study.annual)}
