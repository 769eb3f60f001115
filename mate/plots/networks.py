"""Drawings of a network, and maps side by side."""

import pandas as pd
from matplotlib.figure import Figure

from mate.plots.maps import link_map, map_lines
from mate.plots.style import grid
from mate.study import Study

DARK_COLOURS = "blend:#12308f,#8a2ba8,#d62f4b,#f08200"  # thin lines need both ends to show on white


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
    figure, (ax,) = grid(1, 1, 9)
    lines, table = map_lines(study), study.observations
    lines.plot(ax=ax, color="0.8", linewidth=0.6, label="no travel time")
    lines.iloc[table.link[table.travel_time.notna()].unique()].plot(ax=ax, linewidth=0.9, label="travel time")
    counters = lines.iloc[table.link[table.flow.notna()].unique()].centroid
    counters.plot(ax=ax, color="C1", edgecolor="0.2", linewidth=0.4, markersize=16, zorder=3, label="counter")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    ax.set_axis_off()
    return figure


def link_maps(study: Study, values: pd.DataFrame, label: str, limits: tuple[float, float]) -> Figure:
    """A map for each column of values, on one colour scale."""
    figure, axes = grid(1, len(values.columns), 9)
    for ax, title in zip(axes, values.columns, strict=True):
        link_map(study, values[title], label, ax=ax, cmap=DARK_COLOURS, limits=limits, width=1.3)
        ax.set(title=title, anchor="N")
        if ax is not axes[-1]:
            figure.axes[-1].remove()
    return figure
