"""What each kind of map shows and warns of: estimates, a scenario, a date and a selection."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mate.analysis.two_way import two_way_table
from mate.errors import MateError
from mate.estimators.result import ENDS, Result
from mate.export.map_page import WebMap, build_page, write_over_a_map
from mate.export.map_roads import link_rows
from mate.study import Study
from mate.study.geometry import link_lines
from mate.study.tables import as_matrix, sections

FLOW_COLOURS = ["#a5d6c0", "#62bfb8", "#339fbb", "#2479b0", "#2a519b", "#292b78", "#150f3f"]
CONGESTION_COLOURS = ["#5bb28a", "#b4ce5a", "#f2c041", "#ee8434", "#d23b34", "#7c1538"]
UNCERTAINTY_COLOURS = ["#a6c4dd", "#8ca2cc", "#8c78b8", "#8b4ba3", "#811c81", "#4d004b"]
CHANGE_COLOURS = ["#1c4f9c", "#4a8fc7", "#9cc6e0", "#cfcfca", "#f5b48c", "#dd6a48", "#a8182b"]
FLOW_STEPS = np.array([0.02, 0.05, 0.11, 0.22, 0.42, 0.75])  # of the largest flows
LEAST_DRAWN = 0.5  # vehicles of a selection
OUTLINES = {  # by column. A link takes the first that fits it.
    "closed": ("closed", "#ff7ab8"),
    "development": ("development", "#c9a7ff"),
    "added": ("new road", "#ffc21a"),
    "changed": ("edited", "#6fdc8c"),
    "selected": ("selected", "#ffc21a"),
}
UNCHECKED_TIMES = "Travel times are unchecked: the study has no measured times, so they rest on the congestion curves."

Record = dict[str, Any]


def map_of_fit(fit: Result, path: str | Path | None) -> WebMap:
    if (lines := link_lines(fit.study)) is None:
        raise MateError("The study has no coordinates, so it has no map. Give its nodes x_coord and y_coord.")
    page = _estimate_map(fit.study, fit.estimates, lines, two_way_table(fit), fit.audit)
    if path is not None:
        write_over_a_map(page, Path(path))
    return page


def write_estimate_map(
    path: Path,
    study: Study,
    estimates: pd.DataFrame,
    lines: np.ndarray,
    streets: pd.DataFrame | None,
    audit: pd.DataFrame | None,
) -> None:
    _estimate_map(study, estimates, lines, streets, audit).write(path)


def _estimate_map(
    study: Study, estimates: pd.DataFrame, lines: np.ndarray, streets: pd.DataFrame | None, audit: pd.DataFrame | None
) -> WebMap:
    free_flow_time = np.tile(study.links.free_flow_time.where(study.links.free_flow_time > 0), len(study.periods))
    table = estimates.assign(congestion=estimates.travel_time / free_flow_time, **_two_way_bounds(study, streets))
    flow_breaks = _round_breaks(_scale_maximum(study, table.flow) * FLOW_STEPS)
    views = [
        _view("Flow", "flow", f"{study.flow_unit}, in each direction", flow_breaks, FLOW_COLOURS),
        _view("Congestion", "congestion", "× free-flow time", [1.1, 1.25, 1.5, 2, 3], CONGESTION_COLOURS),
    ]
    views[1]["warning"] = _time_warning(study)
    if "flow_low" in table:
        table["uncertainty"] = 50 * (table.flow_high - table.flow_low) / table.flow.where(table.flow > 0)
        unit = "± % of flow (half the 80% range)"
        views.append(_view("Uncertainty", "uncertainty", unit, [10, 20, 35, 50, 100], UNCERTAINTY_COLOURS))
    classes = [name for name in study.vehicle_classes if f"flow_{name}" in table]
    content = {
        "hasEstimates": True,
        "subtitle": "Estimated traffic",
        "views": views,
        "lead": _figure("Flow", "flow"),
        "parts": [_figure(name.replace("_", " "), f"flow_{name}") for name in classes],
        "details": [
            _figure("Minutes", "travel_time"),
            _figure(f"Speed, {study.speed_unit}", "speed"),
            _figure("× free-flow time", "congestion"),
        ],
        "timeWarning": _time_warning(study),
    }
    return _page(study, lines, table, content, audit)


def _two_way_bounds(study: Study, streets: pd.DataFrame | None) -> dict[str, np.ndarray]:
    """By period and link, those of its section."""
    if streets is None or "flow_low" not in streets:
        return {}
    section = sections(study)
    by_section = streets.set_index([streets.period, section[streets.index]])
    rows = by_section.reindex(pd.MultiIndex.from_product([study.periods, section]))
    return {f"two_way{end}": rows[f"flow{end}"].to_numpy() for end in ENDS[1:]}


def write_difference_map(
    path: Path,
    study: Study,
    differences: pd.DataFrame,
    lines: np.ndarray,
    totals: pd.DataFrame,
    stranded: pd.DataFrame,
    banned: pd.DataFrame | None,
) -> None:
    content = _changes(study, differences, {"Before": "_before", "After": "_after"})
    notes = _stranded_notes(stranded) + _trip_notes(totals, stranded)
    if "flow_change_low" not in differences:
        notes.append({"text": "The changes have no ranges, so the map cannot say which are clear."})
    content |= {"subtitle": "Change in a scenario", "notes": notes, "bans": _banned_links(study, banned)}
    if "added" in differences:
        differences = differences.assign(development=differences.added & _is_connector(study))
    _page(study, lines, differences, content).write(path)


def _banned_links(study: Study, banned: pd.DataFrame | None) -> list[list[int]]:
    """For each turn, the links before and after it. An id alone may name both directions, or both parts of a link."""
    if banned is None:
        return []
    before = link_rows(study, banned.ib_link_id, banned.node_id, "to_node_id")
    after = link_rows(study, banned.ob_link_id, banned.node_id)
    return np.column_stack([before, after]).tolist()


def _stranded_notes(stranded: pd.DataFrame) -> list[Record]:
    """For each period. A row without zones holds the local traffic of streets that are cut off."""
    notes = []
    for period, rows in stranded[stranded.volume > 0].groupby("period"):
        sentences = []
        trips = rows.dropna(subset="o_zone_id")
        if len(trips):
            by_zone = pd.concat(trips.volume.set_axis(trips[end]) for end in ("o_zone_id", "d_zone_id"))
            by_zone = by_zone.groupby(level=0).sum()
            zone = f"{by_zone.max() / trips.volume.sum():.0%} of them to or from zone {by_zone.idxmax()}"
            sentences.append(f"{trips.volume.sum():,.0f} trips are stranded with no route, {zone}.")
        if local := rows.volume[rows.o_zone_id.isna()].sum():
            sentences.append(f"{local:,.0f} vehicles start or end on streets that are cut off.")
        sentences.append("They vanish from the map, so a fall in traffic need not be relief. See stranded.csv.")
        notes.append({"text": " ".join(sentences), "period": period, "isWarning": True})
    return notes


def _trip_notes(totals: pd.DataFrame, stranded: pd.DataFrame) -> list[Record]:
    """For each period. A change of demand has no link of its own to outline."""
    trips = totals[totals.measure == "trips"].set_index("period").change
    lost = stranded.dropna(subset="o_zone_id").groupby("period").volume.sum()
    notes = []
    for period, change in trips.add(lost, fill_value=0).items():
        if round(change):
            word = "more" if change > 0 else "fewer"
            notes.append({"text": f"With the scheme, {abs(change):,.0f} {word} trips set out.", "period": period})
    return notes


def write_day_map(path: Path, study: Study, date: str, differences: pd.DataFrame, lines: np.ndarray) -> None:
    content = _changes(study, differences, {"Usual": "_usual", f"On {date}": ""})
    content["subtitle"] = f"{date} against a usual day of its kind"
    _page(study, lines, differences, content).write(path)


def _changes(study: Study, table: pd.DataFrame, stages: dict[str, str]) -> Record:
    """`stages` gives words and the endings of their columns."""
    views = []
    flow_unit = f"{study.flow_unit}, in each direction"
    # The floors keep the solver's rounding from being coloured as change.
    for label, name, unit, floor in (("Flow", "flow", flow_unit, 10), ("Time", "travel_time", "minutes", 0.1)):
        top = max(_scale_maximum(study, table[f"{name}_change"]), floor)
        steps = _round_breaks(top * np.array([0.05, 0.25, 0.6]))
        breaks = [-step for step in reversed(steps)] + steps
        views.append(_view(f"{label} change", f"{name}_change", unit, breaks, CHANGE_COLOURS) | {"small": steps[0]})
    views[1]["warning"] = _time_warning(study)
    flows = [_figure(words, f"flow{ending}") for words, ending in stages.items()]
    times = [_figure(f"{words}, minutes", f"travel_time{ending}") for words, ending in stages.items()]
    return {
        "views": views,
        "lead": _figure("Change", "flow_change"),
        "parts": flows,
        "details": [*flows, *times, _figure("Change, minutes", "travel_time_change")],
        "timeWarning": _time_warning(study),
    }


def write_selection_map(path: Path, study: Study, flows: pd.DataFrame, lines: np.ndarray) -> None:
    drawn = flows.flow.where(flows.flow >= LEAST_DRAWN)
    table = flows.assign(drawn=drawn, share=100 * flows.share.where(drawn.notna()))
    breaks = _round_breaks(max(flows.flow.max(), 1) * FLOW_STEPS)
    of_flow = "% of the link's flow"
    content = {
        "isSelection": True,
        "subtitle": "Only the traffic that uses the selected links",
        "views": [
            _view("Flow", "drawn", f"{study.flow_unit}, in each direction", breaks, FLOW_COLOURS) | {"blank": "none"},
            _view("Share", "share", of_flow, [5, 10, 25, 50, 90], UNCERTAINTY_COLOURS) | {"blank": "none"},
        ],
        "lead": _figure("Selected traffic", "flow"),
        "parts": [],
        "details": [_figure(of_flow, "share")],
    }
    _page(study, lines, table, content).write(path)


def _page(
    study: Study, lines: np.ndarray, table: pd.DataFrame, content: Record, audit: pd.DataFrame | None = None
) -> WebMap:
    """With the links to outline, and only the columns that the content names."""
    ranged = [figure["column"] for figure in (*content["views"], content["lead"], *content["details"])]
    names = [name + end for name in (*ranged, "two_way") for end in (*ENDS, "_clear")]
    names += [figure["column"] for figure in content["parts"]]
    shown = table.loc[:, table.columns.isin(names)]
    return build_page(
        study, lines, shown, {"outlines": _outlines(study, table), "notes": [], "bans": []} | content, audit
    )


def _outlines(study: Study, table: pd.DataFrame) -> list[Record]:
    outlines = []
    is_taken = np.zeros(len(study.links), bool)
    for column, (label, colour) in OUTLINES.items():
        if column in table and (links := as_matrix(study, table[column]).any(axis=1) & ~is_taken).any():
            outlines.append({"label": label, "colour": colour, "links": np.flatnonzero(links).tolist()})
            is_taken |= links
    return outlines


def _time_warning(study: Study) -> str:
    return "" if len(study.observed_links("travel_time")) else UNCHECKED_TIMES


def _figure(label: str, column: str) -> Record:
    return {"label": label, "column": column}


def _view(label: str, column: str, unit: str, breaks: list[float], colours: list[str]) -> Record:
    return _figure(label, column) | {"unit": unit, "breaks": breaks, "colours": colours, "blank": "no value"}


def _is_connector(study: Study) -> np.ndarray:
    """By period and link."""
    return np.tile(study.links.connector, len(study.periods))


def _scale_maximum(study: Study, values: pd.Series) -> float:
    """A large magnitude on roads, over all periods so that they share one scale."""
    sizes = values[~_is_connector(study)].abs()
    sizes = sizes[np.isfinite(sizes) & (sizes > sizes[np.isfinite(sizes)].max() / 1000)]
    return float(sizes.quantile(0.99)) if len(sizes) else 1.0


def _round_breaks(breaks: np.ndarray) -> list[float]:
    """To one digit, which keeps breaks distinct if each is at least 1.7 times the last."""
    return [float(f"{value:.1g}") for value in breaks]
