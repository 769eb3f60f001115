"""The one style of every figure."""

import io

import numpy as np
import seaborn as sns
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from PIL import Image

WIDTH = 10.5  # inches
DOTS_PER_INCH = 100


def use_style() -> None:
    sns.set_theme("paper", "whitegrid", "colorblind", "DejaVu Sans", 1.15, rc={"grid.color": "#ebebeb"})


def grid(rows: int, columns: int, height: float = 3.1, **sharing: bool | str) -> tuple[Figure, np.ndarray]:
    """A figure that pyplot does not know of, so that a notebook shows it once; and its axes, flat."""
    layout = ConstrainedLayoutEngine(wspace=0.06, hspace=0.08)
    figure = Figure((min(WIDTH, 5.5 * columns), height * rows), layout=layout)
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing).ravel()  # type: ignore[call-overload]


def one_legend(figure: Figure) -> Figure:
    """Replace the legends of the panels with one above them."""
    entries: dict[str, Artist] = {}
    for ax in figure.axes:
        handles, labels = ax.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
        if legend := ax.get_legend():
            legend.remove()
    if entries:
        columns = min(len(entries), 4)
        shown = figure.legend(entries.values(), list(entries), loc="outside upper center", ncols=columns, frameon=False)
        for line in shown.get_lines():
            line.set_markersize(6)
    return figure


def png(figure: Figure) -> bytes:
    """With a palette, which is a third of the size, and without metadata, so equal figures give equal bytes."""
    full, small = io.BytesIO(), io.BytesIO()
    figure.savefig(full, format="png", dpi=DOTS_PER_INCH)
    Image.open(full).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(small, "png", optimize=True)
    return small.getvalue()
