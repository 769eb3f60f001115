"""map.html: a page that holds its own data and script, and so works offline."""

import base64
import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from mate.errors import warn
from mate.export.observed import observed_means
from mate.streets.matching import SURE
from mate.study import LINK_KEYS, Study
from mate.study.geometry import flattened

FLOW_COLOURS = ["#a5d6c0", "#62bfb8", "#339fbb", "#2479b0", "#2a519b", "#292b78", "#150f3f"]
CONGESTION_COLOURS = ["#5bb28a", "#b4ce5a", "#f2c041", "#ee8434", "#d23b34", "#7c1538"]
UNCERTAINTY_COLOURS = ["#a6c4dd", "#8ca2cc", "#8c78b8", "#8b4ba3", "#811c81", "#4d004b"]
CHANGE_COLOURS = ["#1c4f9c", "#4a8fc7", "#9cc6e0", "#cfcfca", "#f5b48c", "#dd6a48", "#a8182b"]
FLOW_STEPS = np.array([0.02, 0.05, 0.11, 0.22, 0.42, 0.75])  # of the largest flows
LEAST_DRAWN = 0.5  # vehicles of a selection
OUTLINED = {"added": "new road", "selected": "selected"}  # by column
SUBTITLES = {"estimates": "Estimated traffic", "scenario": "Scenario change", "selection": "Selected traffic"}
SUBTITLES |= {"day": "{date} against a usual day of its kind"}


def write_estimate_map(path: Path, study: Study, estimates: pd.DataFrame, lines: np.ndarray) -> None:
    vehicles, periods = study.flow_unit, len(study.periods)
    free_flow_time = np.tile(study.links.free_flow_time.where(study.links.free_flow_time > 0), periods)
    table = estimates.assign(congestion=estimates.travel_time / free_flow_time, **observed_means(study))
    flow_breaks = _round_breaks(_scale_maximum(study, table.flow) * FLOW_STEPS)
    views = [
        _view("Flow", "flow", vehicles, flow_breaks, FLOW_COLOURS),
        _view("Congestion", "congestion", "× free-flow time", [1.1, 1.25, 1.5, 2, 3], CONGESTION_COLOURS),
    ]
    if "flow_low" in table:
        table["uncertainty"] = 50 * (table.flow_high - table.flow_low) / table.flow.where(table.flow > 0)
        unit = "± % of flow (half the 80% interval)"
        views.append(_view("Uncertainty", "uncertainty", unit, [10, 20, 35, 50, 100], UNCERTAINTY_COLOURS))
    details = [
        ("Flow", "flow", vehicles),
        ("Mean count", "observed_flow", vehicles),
        ("Counted, with the other direction", "observed_total", vehicles),
        ("Travel time", "travel_time", "minutes"),
        ("Mean measured time", "observed_travel_time", "minutes"),
        ("Speed", "speed", study.speed_unit),
        ("Congestion", "congestion", "× free-flow time"),
    ]
    _write_page(path, study, lines, table, "estimates", views, details)


def write_difference_map(path: Path, study: Study, differences: pd.DataFrame, lines: np.ndarray) -> None:
    table = differences.assign(**observed_means(study))
    views, details = _change_views(study, table, {"before": "_before", "after": "_after", "change": "_change"})
    if "flow_change_clear" in table:
        table["clear_change"] = table.flow_change.where(table.flow_change_clear)
        views.append(views[0] | {"label": "Flow, where clear", "column": "clear_change", "blank": "no clear effect"})
    _write_page(path, study, lines, table, "scenario", views, details)


def write_day_map(path: Path, study: Study, date: str, differences: pd.DataFrame, lines: np.ndarray) -> None:
    table = differences.assign(**observed_means(study))
    views, details = _change_views(study, table, {"as usual": "_usual", f"on {date}": "", "change": "_change"})
    _write_page(path, study, lines, table, "day", views, details, date)


def _change_views(
    study: Study, table: pd.DataFrame, stages: dict[str, str]
) -> tuple[list[dict[str, Any]], list[tuple[str, str, str]]]:
    """And the details, for which `stages` gives words and the endings of their columns."""
    views = []
    details = []
    # The floors keep the solver's rounding from being coloured as change.
    for label, name, unit, floor in (("Flow", "flow", study.flow_unit, 10), ("Time", "travel_time", "minutes", 0.1)):
        top = max(_scale_maximum(study, table[f"{name}_change"]), floor)
        steps = _round_breaks(top * np.array([0.05, 0.25, 0.6]))
        breaks = [-step for step in reversed(steps)] + steps
        views.append(_view(f"{label} change", f"{name}_change", unit, breaks, CHANGE_COLOURS))
        details += [(f"{label} {words}", name + ending, unit) for words, ending in stages.items()]
    return views, details


def write_selection_map(path: Path, study: Study, flows: pd.DataFrame, lines: np.ndarray) -> None:
    drawn = flows.flow.where(flows.flow >= LEAST_DRAWN)
    table = flows.assign(drawn=drawn, share=100 * flows.share.where(drawn.notna()))
    breaks, of_flow = _round_breaks(max(flows.flow.max(), 1) * FLOW_STEPS), "% of the link's flow"
    views = [
        _view("Flow", "drawn", study.flow_unit, breaks, FLOW_COLOURS) | {"blank": "none"},
        _view("Share", "share", of_flow, [5, 10, 25, 50, 90], UNCERTAINTY_COLOURS) | {"blank": "none"},
    ]
    details = [("Selected traffic", "flow", study.flow_unit), ("Share", "share", of_flow)]
    _write_page(path, study, lines, table, "selection", views, details)


def _view(label: str, column: str, unit: str, breaks: list[float], colours: list[str]) -> dict[str, Any]:
    return {"label": label, "column": column, "unit": unit, "breaks": breaks, "colours": colours, "blank": "no value"}


def _scale_maximum(study: Study, values: pd.Series) -> float:
    """A large magnitude on roads, over all periods so that they share one scale."""
    sizes = values[~np.tile(study.links.connector, len(study.periods))].abs()
    sizes = sizes[np.isfinite(sizes) & (sizes > sizes[np.isfinite(sizes)].max() / 1000)]
    return float(sizes.quantile(0.99)) if len(sizes) else 1.0


def _round_breaks(breaks: np.ndarray) -> list[float]:
    """To one digit, which keeps breaks distinct if each is at least 1.7 times the last."""
    return [float(f"{value:.1g}") for value in breaks]


def _count_points(study: Study) -> tuple[np.ndarray, list[dict[str, Any]]]:
    """Their places, and what the page says of each."""
    if study.matches.empty:
        return np.array([], object), []
    rows = study.matches.merge(study.links[LINK_KEYS].reset_index(names="row"), how="left", on=LINK_KEYS)
    points = rows.groupby(["sensor_id", "direction", "x_coord", "y_coord"], sort=False)
    told = points[["distance", "confidence", "reason"]].first().reset_index()
    told["links"] = [links.dropna().astype(int).tolist() for _, links in points.row]
    place = ["x_coord", "y_coord"]
    return shapely.points(told[place]), json.loads(told.drop(columns=place).to_json(orient="records"))


def _packed(values: Any) -> str:
    bounded = np.clip(np.asarray(values, float), -1e30, 1e30)  # such as an interval relative to next to no flow
    return base64.b64encode(bounded.astype("<f4").tobytes()).decode()


def _write_page(
    path: Path,
    study: Study,
    lines: np.ndarray,
    table: pd.DataFrame,
    kind: str,
    views: list[dict[str, Any]],
    details: list[tuple[str, str, str]],
    date: str = "",
) -> None:
    if unplaced := int(shapely.is_missing(lines).sum()):
        warn(f"{unplaced:,} link(s) are not on the map. Give their nodes coordinates, or give them a geometry.")
    places, matches = _count_points(study)
    points, owners = shapely.get_coordinates(flattened(lines, study.crs), return_index=True)
    corner, extent = points.min(axis=0), np.ptp(points, axis=0).max() or 1
    places = shapely.get_coordinates(flattened(places, study.crs, like=lines))
    shown = table.select_dtypes(["number", "bool"]).drop(columns=["model_flow", "model_travel_time"], errors="ignore")
    weight = table[views[0]["column"]].abs() / (1.5 * views[0]["breaks"][-1])
    columns = {**shown, "weight": weight, "connector": study.links.connector}
    names = (table.name.fillna("") + " (" + table.facility_type + ")").tolist() if study.is_street_map else []
    data = {
        "title": study.name,
        "kind": kind,
        "subtitle": SUBTITLES[kind].format(date=date),
        "unplaced": unplaced,
        "periods": study.periods,
        "ids": study.links[LINK_KEYS].to_numpy().tolist(),
        "starts": np.searchsorted(owners, np.arange(len(lines) + 1)).tolist(),
        "points": _packed((points - corner) / extent),
        "places": _packed((places - corner) / extent),
        "matches": matches,
        "sure": SURE,
        "names": names[: len(lines)],
        "credit": study.credit,
        "columns": {name: _packed(values) for name, values in columns.items()},
        "outlined": next(([name, label] for name, label in OUTLINED.items() if np.any(table.get(name, 0))), []),
        "views": views,
        "details": details,
    }
    # Without "<" no text can end the script element that holds it.
    payload = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
    page, script = (Path(__file__).with_name(name).read_text(encoding="utf-8") for name in ("map.html", "map.js"))
    path.write_text(page.replace("{{script}}", script).replace("{{data}}", payload), encoding="utf-8", newline="\n")
