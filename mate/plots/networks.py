"""Drawings of a network, and maps side by side."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mate.plots.maps import link_map, map_lines
from mate.plots.style import grid
from mate.study import Study

FREE_TO_CONGESTED = ("#12308f", "#8a2ba8", "#d62f4b", "#f08200")  # thin lines need both ends to show on white
CORRIDOR_RATIO, CORRIDOR_WIDTH = 2.5, 14  # of length to breadth; inches


def diagram(study: Study) -> Figure:
    """A small network, as named nodes and arrows. Crowded nodes are moved apart."""
    figure, (ax,) = grid(1, 1, 3 if len(study.nodes) < 10 else 6.5)
    where = study.nodes[["x_coord", "y_coord"]]
    places = ((where - where.min()) / (where.max() - where.min()) + where.rank(pct=True)).to_numpy()
    ax.scatter(*places.T, s=260, color="white", edgecolor="C0", linewidth=1.5, zorder=2)
    for name, place in zip(study.nodes.node_id, places, strict=True):
        ax.text(*place, name, ha="center", va="center")
    arrow = {"arrowstyle": "-|>", "color": "0.45", "shrinkA": 9, "shrinkB": 9}
    for tail, head in zip(*study.link_ends, strict=True):
        ax.annotate("", places[head], places[tail], arrowprops=arrow)
    ax.margins(0.08)
    ax.set_axis_off()
    return figure


def sensor_map(study: Study) -> Figure:
    """Links with travel times, and the counters."""
    figure, (ax,), north_left = _map_panels(study, 1)
    lines, table = map_lines(study, north_left), study.observations
    lines.plot(ax=ax, color="0.8", linewidth=0.9, label="no travel time")
    lines.iloc[table.link[table.travel_time.notna()].unique()].plot(ax=ax, linewidth=1.2, label="travel time")
    counters = lines.iloc[table.link[table.flow.notna()].unique()].centroid
    counters.plot(ax=ax, color="C1", edgecolor="0.2", linewidth=0.4, markersize=22, zorder=3, label="counter")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    ax.set_axis_off()
    return figure


def link_maps(
    study: Study, values: pd.DataFrame, label: str, limits: tuple[float, float], low_is_congested: bool = False
) -> Figure:
    """A map for each column of values, on one colour scale that runs from blue, for free flow, to orange."""
    figure, axes, north_left = _map_panels(study, len(values.columns))
    colours = "blend:" + ",".join(FREE_TO_CONGESTED[:: -1 if low_is_congested else 1])
    for ax, title in zip(axes, values.columns, strict=True):
        link_map(study, values[title], label, ax=ax, cmap=colours, limits=limits, width=1.5, north_left=north_left)
        ax.set_title(title, fontsize="large", weight="bold")
        if ax is not axes[len(axes) // 2]:
            figure.axes[-1].remove()
    return figure


def _map_panels(study: Study, count: int) -> tuple[Figure, np.ndarray, bool]:
    """Side by side; but a corridor gets the page's whole width, lying on its side if it runs north."""
    west, south, east, north = map_lines(study).total_bounds
    short, long = sorted([east - west, north - south])
    if long < CORRIDOR_RATIO * short:
        return *grid(1, count, 5.5), False
    figure, axes = grid(count, 1)
    figure.set_size_inches(CORRIDOR_WIDTH, count * (0.3 + 0.9 * CORRIDOR_WIDTH * short / long))
    north_left = north - south > east - west
    if north_left:
        axes[0].text(0.03, 0.9, "← North", transform=axes[0].transAxes, fontsize="large")
    return figure, axes, north_left
