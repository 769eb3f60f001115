"""The figures of the validation report. Every run draws them, so they do without seaborn and automatic layout."""

import io
import textwrap
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import matplotlib.style
import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from PIL import Image

from mate.analysis.document import Picture
from mate.validation.tables import MODEL

WIDTH, DOTS_PER_INCH = 8.0, 160  # inches of a printed page
PHONE_WIDTH = 3.9  # inches, at which the words are as large on a phone as on that page
STYLE = {
    "figure.dpi": DOTS_PER_INCH,
    "font.size": 9,
    "text.parse_math": False,  # names may hold dollar signs
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "#ebebeb",
}
BLUE, ORANGE = "#0173b2", "#d55e00"
BASELINE_COLOURS = "#de8f05", "#029e73", "#949494", "#cc78bc", "#ca9161", "#56b4e9", "#d55e00"
BASELINE_MARKERS = "s^vDPX*"
FLOW_COLOURS = ("#b5dcc9", "#62bfb8", "#339fbb", "#2479b0", "#2a519b", "#1d1a5c")
MOST_BARS, LONGEST_LABEL, PHONE_LABEL = 1000, 28, 18
LINKS_PER_PATH = 1000


def picture(name: str, caption: str, figure: Callable[..., Figure], *arguments: object) -> Picture:
    return Picture(name, caption, _drawn(figure, *arguments, False), _drawn(figure, *arguments, True))


def _drawn(figure: Callable[..., Figure], *arguments: object) -> bytes:
    """As a PNG file that the caller's matplotlib settings do not affect, and that leaves them as they were."""
    with matplotlib.style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")  # tables have them
        canvas = FigureCanvasAgg(figure(*arguments))
        canvas.draw()
    file = io.BytesIO()
    Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB").save(file, "png", compress_level=3)
    return file.getvalue()


def _axes(figure: Figure, left: float, bottom: float, width: float, height: float) -> Axes:
    """At a place given in inches."""
    across, up = figure.get_size_inches()
    return figure.add_axes((left / across, bottom / up, width / across, height / up))


def against_observed(panels: Mapping[tuple[str, str], pd.DataFrame], on_phone: bool = False) -> Figure:
    """A panel for each name and unit: `estimate` against `observed`, with a bar from `low` to `high`."""
    figure = Figure((PHONE_WIDTH, 0.3 + 3.4 * len(panels)) if on_phone else (WIDTH, 4.0))
    for number, ((name, unit), rows) in enumerate(panels.items()):
        if on_phone:  # one below the other
            ax = _axes(figure, 0.9, 0.48 + 3.4 * (len(panels) - 1 - number), 2.8, 2.8)
        else:
            ax = _axes(figure, 0.76 + 3.92 * number if len(panels) > 1 else 2.4, 0.48, 3.12, 3.12)
        few = np.clip(300 / len(rows), 0.15, 1) ** 0.5
        kinds = [(rows, BLUE, "o", "")]
        if "low" in rows:
            inside = rows.observed.between(rows.low, rows.high)
            kinds = [(rows[inside], BLUE, "o", "inside its interval"), (rows[~inside], ORANGE, "D", "outside it")]
        for part, colour, marker, label in kinds:
            ax.plot(part.observed, part.estimate, marker, color=colour, ms=3.2 * few, mew=0, label=label)
            if label:
                bars = part[:: -(-len(rows) // MOST_BARS)]
                ends = np.stack([bars[["observed", end]] for end in ("low", "high")], axis=1)
                ax.add_collection(LineCollection(list(ends), colors=colour, linewidths=0.7, alpha=0.4 * few), False)
        top = 1.08 * rows[["observed", "estimate"]].max().max() or 1
        ax.plot([0, top], [0, top], color="0.3", linewidth=0.8)
        ax.set(xlim=(0, top), ylim=(0, top), xlabel=f"{name} ({unit})", ylabel="Held-out estimate")
        ax.locator_params(nbins=4 if on_phone else 5, steps=[1, 2, 5, 10])
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_formatter("{x:,.10g}")
        ax.grid()
    if keys := [
        Line2D([], [], c=colour, marker=marker, ls="", label=text) for _, colour, marker, text in kinds if text
    ]:
        figure.legend(handles=keys, loc="upper center", ncols=2, markerscale=0.7)
    return figure


def errors_by_group(groups: pd.DataFrame, on_phone: bool = False) -> Figure:
    """A row for each group and a mark for each method's %RMSE. A row without `counts` is a heading."""
    counts, groups = groups.counts, groups.drop(columns="counts")
    rows = np.arange(len(groups))
    if on_phone:  # labels take two lines, and the legend four
        height = 0.32 * len(groups)
        figure = Figure((PHONE_WIDTH, height + 1.35))
        ax = _axes(figure, 1.4, 0.45, 2.35, height)
    else:
        height = 0.05 + 0.22 * len(groups)
        figure = Figure((WIDTH, height + 0.95))
        ax = _axes(figure, 2.16, 0.45, 5.6, height)
    # On quiet roads errors can be thousands of percent, which would squeeze the rest together.
    top = 1.05 * np.fmax(np.minimum(groups.max().max(), max(120, 2 * groups[MODEL].median())), 1)
    ax.barh(rows, groups[MODEL].fillna(0), 0.62, color=BLUE, alpha=0.45, label=MODEL)
    for n, method in enumerate(groups.columns.drop(MODEL)):
        marker, colour = BASELINE_MARKERS[n % 7], BASELINE_COLOURS[n % 7]
        ax.plot(groups[method].clip(upper=top), rows, marker, color=colour, ms=5, label=method, clip_on=False)
    labels = [name if len(name) <= LONGEST_LABEL else f"{name[: LONGEST_LABEL - 1]}…" for name in groups.index]
    letters = PHONE_LABEL if on_phone else LONGEST_LABEL
    ax.set_yticks(rows, [textwrap.fill(" ".join(label.replace("_", " ").split()), letters) for label in labels])
    for label, is_heading in zip(ax.get_yticklabels(), counts.isna(), strict=True):
        label.set_fontweight("bold" if is_heading else "normal")
    ax.set(xlim=(0, top), ylim=(len(groups) - 0.5, -0.5), xlabel="%RMSE on held-out counts")
    ax.tick_params(axis="y", length=0)
    ax.grid(axis="x")
    *baselines, model = ax.get_legend_handles_labels()[0]
    figure.legend(handles=[model, *baselines], loc="upper center", ncols=2 if on_phone else 4)
    return figure


def flow_map(lines: np.ndarray, flow: np.ndarray, counted: np.ndarray, unit: str, on_phone: bool = False) -> Figure:
    """Each line, in a plane, by its flow, with the busiest on top; and a dot on each that is `counted`."""
    west, south, east, north = shapely.total_bounds(lines)
    height = float(np.clip(6.2 * (north - south) / (east - west) if east > west else np.inf, 2.4, 7))
    scale = PHONE_WIDTH / 6.2 if on_phone else 1.0
    if on_phone:  # the legend goes below
        figure = Figure((PHONE_WIDTH, scale * height + 1.1))
        ax = _axes(figure, 0, 1.1, PHONE_WIDTH, scale * height)
    else:
        figure = Figure((WIDTH, height))
        ax = _axes(figure, 0, 0, 6.24, height)
    high = max(0.75 * np.quantile(flow, 0.99), 1)
    low = np.clip(np.quantile(flow, 0.15), high / 25, high / 2)
    breaks = [float(f"{value:.2g}") for value in np.geomspace(low, high, len(FLOW_COLOURS) - 1)]
    widths = scale * np.clip(40 / np.sqrt(len(lines)), 0.35, 2) * np.linspace(0.9, 2.8, len(FLOW_COLOURS))
    level, paths, levels = np.searchsorted(breaks, flow, "right"), [], []
    # A path for each link is slow. Links of one colour share paths, with a gap between each and the next.
    for number in range(len(FLOW_COLOURS)):
        alike = lines[level == number]
        for first in range(0, len(alike), LINKS_PER_PATH):
            points, owner = shapely.get_coordinates(alike[first : first + LINKS_PER_PATH], return_index=True)
            paths.append(np.insert(points, np.flatnonzero(np.diff(owner)) + 1, np.nan, axis=0))
            levels.append(number)
    colours = [FLOW_COLOURS[number] for number in levels]
    ax.add_collection(LineCollection(paths, colors=colours, linewidths=widths[levels], capstyle="round"), False)
    names = [f"under {breaks[0]:,.10g}", *map("{:,.10g} to {:,.10g}".format, breaks, breaks[1:])]
    names.append(f"{breaks[-1]:,.10g} or more")
    keys = [Line2D([], [], color=colour, lw=3, label=name) for colour, name in zip(FLOW_COLOURS, names, strict=True)]
    if counted.any():
        middles = shapely.get_coordinates(shapely.line_interpolate_point(lines[counted], 0.5, normalized=True))
        size = scale * np.clip(70 / np.sqrt(counted.sum()), 1.5, 5.5)
        keys += ax.plot(*middles.T, "o", color=ORANGE, ms=size, mec="white", mew=size / 9, label="counter", zorder=3)
    ax.update_datalim([(west, south), (east, north)])
    ax.margins(0.02)
    ax.set_aspect("equal", "datalim")
    ax.set_axis_off()
    place: dict[str, Any] = {"loc": "lower center", "ncols": 2} if on_phone else {"loc": "upper right"}
    figure.legend(handles=keys, title=unit.capitalize(), alignment="left", **place)
    return figure
