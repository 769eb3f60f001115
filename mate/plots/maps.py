"""Static maps of one value per link."""

from collections.abc import Mapping

import geopandas as gpd
import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from mate.errors import MateError
from mate.study import LINK_KEYS, Study
from mate.study.geometry import flattened, link_lines
from mate.study.tables import as_matrix

NO_VALUE, OUTLINE = "#d9d9d9", "#ffc21a"
POINTS_PER_INCH, WIDEST_BAND = 72, 7


def map_lines(study: Study, north_left: bool = False) -> gpd.GeoSeries:
    if (lines := link_lines(study)) is None:
        raise MateError("A map needs coordinates. Give nodes x_coord and y_coord, or links a geometry.")
    flat = gpd.GeoSeries(flattened(lines, study.crs))
    return flat.rotate(90, origin=(0, 0)) if north_left else flat


def link_map(
    study: Study,
    values: ArrayLike,
    label: str,
    *,
    ax: Axes | None = None,
    cmap: str | None = None,
    limits: tuple[float, float] | None = None,
    diverging: bool = False,
    width: float | None = None,
    closed: ArrayLike | None = None,
    north_left: bool = False,
    outlined: Mapping[str, ArrayLike] | None = None,
    bands: bool = False,
) -> Figure:
    """Colour each link by its value, with each direction on the right of its road and NaN in light grey.

    Parameters
    ----------
    values
        One per row of `study.links`.
    label
        Names the colour bar. Include the unit, as in "Flow (vehicles per hour)".
    limits
        The ends of the colour bar. By default the range of the values, made symmetric about zero if `diverging`.
    width
        Line width in points. By default thinner in larger networks.
    closed
        True for each link to mark with a cross.
    north_left
        Lay the map on its side.
    outlined
        By label, true for each link to outline.
    bands
        Draw larger values wider.
    """
    lines = map_lines(study, north_left)
    values = np.asarray(values, dtype=float)
    if values.shape != (len(lines),):
        raise MateError(f"A map needs one value for each of the {len(lines):,} links. Select a single period.")
    if ax is None:
        ax = _axes_shaped_like(lines)
    width = width or np.clip(30 / np.sqrt(len(lines)), 0.8, 3)
    size = np.nan_to_num(np.abs(values))
    widths = width * 0.6 + WIDEST_BAND * size / (size.max() or 1) if bands else np.full(len(size), width)
    beside = lines.offset_curve(-(widths / 2 + 0.15) * _units_per_point(lines, ax))
    links = gpd.GeoDataFrame({"value": values, "size": size, "width": widths}, geometry=beside)
    links = links[~(links.geometry.isna() | links.is_empty)].sort_values("size", kind="stable")

    known = values[np.isfinite(values)]
    low, high = (known.min(), known.max()) if known.size else (0.0, 1.0)
    if diverging:
        high = max(-low, high) or 1.0
        low = -high
    palette = sns.color_palette(cmap or ("coolwarm" if diverging else "crest"), as_cmap=True)
    colours = ScalarMappable(Normalize(*(limits or (low, high))), palette)
    below, above = low < colours.get_clim()[0], high > colours.get_clim()[1]
    extend = ("neither", "min", "max", "both")[int(below) + 2 * int(above)]
    figure = ax.get_figure(root=True)
    assert figure is not None
    figure.colorbar(colours, ax=ax, label=label, shrink=0.6, extend=extend).outline.set_visible(False)

    blank, valued = links[links.value.isna()], links[links.value.notna()]
    if len(blank):
        blank.plot(ax=ax, color=NO_VALUE, linewidth=blank.width.to_numpy())
    if len(valued):
        valued.plot(ax=ax, color=colours.to_rgba(valued.value.to_numpy()), linewidth=valued.width.to_numpy())
    if closed is not None and len(shut := links[np.asarray(closed, dtype=bool)[links.index]]):
        middles = lines[shut.index].interpolate(0.5, normalized=True)
        ax.scatter(middles.x, middles.y, 110, "black", marker="X", edgecolor="white", zorder=3, label="closed")
    for name, rows in (outlined or {}).items():
        if len(marked := links[np.asarray(rows, dtype=bool)[links.index]]):
            marked.plot(ax=ax, color=OUTLINE, linewidth=marked.width.max() + 8, capstyle="round", zorder=0, label=name)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False, ncols=2)
    ax.set_aspect("equal")
    ax.set_axis_off()
    return figure


def site_map(study: Study, estimates: pd.DataFrame, sites: pd.DataFrame) -> Figure:
    """The width of the flows' intervals, with the counters and each suggested site's rank."""
    margin = as_matrix(study, estimates.flow_high - estimates.flow_low).mean(axis=1) / 2
    margin[study.links.connector] = np.nan
    figure = link_map(study, margin, f"Half the 80% interval ({study.flow_unit})")
    lines, ax = map_lines(study), figure.axes[0]
    # Before the middle, so that the two directions of a road stand apart.
    places = lines.interpolate(0.35, normalized=True)
    counters = places.iloc[study.observed_links("flow")]
    ax.scatter(counters.x, counters.y, 14, "black", edgecolor="white", linewidth=0.5, zorder=3, label="counter")
    rows = pd.MultiIndex.from_frame(study.links[LINK_KEYS]).get_indexer(pd.MultiIndex.from_frame(sites[LINK_KEYS]))
    chosen = places.iloc[rows].set_axis(sites["rank"]).dropna()
    ax.scatter(chosen.x, chosen.y, 150, OUTLINE, edgecolor="black", linewidth=0.6, zorder=4, label="site, by rank")
    for rank, place in chosen.items():
        ax.text(place.x, place.y, str(rank), ha="center", va="center_baseline", fontsize=7.5, zorder=5)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False, ncols=2)
    return figure


def _axes_shaped_like(lines: gpd.GeoSeries) -> Axes:
    west, south, east, north = lines.total_bounds
    shape = np.clip((east - west) / (north - south) if north > south else np.inf, 0.4, 1.5)
    return Figure((6 * shape + 1.5, 6), layout="constrained").subplots()


def _units_per_point(lines: gpd.GeoSeries, ax: Axes) -> float:
    west, south, east, north = lines.total_bounds
    inches = np.array(ax.get_window_extent().size) / ax.figure.dpi
    return float(np.max([east - west, north - south] / inches)) / POINTS_PER_INCH
