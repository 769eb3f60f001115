"""The paper's three diagrams: the model, the validation, and the computational graph of a small network."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle
from matplotlib.text import Text

from mate.model.state import ModelState
from mate.plots.style import WIDTH
from mate.routes.incidence import adjacency

DATA, OLD, NEW, HIDDEN = "#fdf0d5", "#eeeeee", "#bcdcf5", "#f6c1bb"
LINE, RED = "0.35", "#c0281c"


def model_overview() -> Figure:
    """The data that enters each step of the model, and the steps that the paper adds to TVODLULPE."""
    figure, ax = _canvas(4.6, {DATA: "data", OLD: "as in TVODLULPE", NEW: "added by MaTE"})
    boxes = {
        "census": ("Zone totals,\ncensus features", 8, 92, DATA),
        "generation": ("Trip generation\n$g$", 29, 92, NEW),
        "destination": ("Destination choice\n$q$", 50, 92, NEW),
        "expected": ("Link flow\nparameters $\\hat x$", 8, 10, OLD),
        "first": ("Neural performance\nfunction $t(\\hat x)$", 8, 64, NEW),
        "route": ("Route choice\n$p$", 29, 64, OLD),
        "features": ("Paths,\nlink features", 29, 36, DATA),
        "loading": ("Path and link flows\n$f$, $x$", 50, 64, OLD),
        "second": ("Neural performance\nfunction $t(x)$", 92, 64, NEW),
        "equilibrium": ("Equilibrium loss\n$\\ell(x, \\hat x)$", 50, 10, NEW),
        "flow": ("Flow loss\n$\\ell(x, \\bar x)$", 71, 36, OLD),
        "time": ("Travel time loss\n$\\ell(t, \\bar t)$", 92, 36, OLD),
        "counts": ("Counts", 71, 10, DATA),
        "probes": ("Probe travel times", 92, 10, DATA),
    }
    chains = [
        ["census", "generation", "destination", "loading", "second", "time"],
        ["expected", "first", "route", "loading", "flow"],
        ["features", "route"],
        ["loading", "equilibrium"],
        ["expected", "equilibrium"],
        ["counts", "flow"],
        ["probes", "time"],
    ]
    patches = _boxes(ax, boxes)
    for chain in chains:
        _arrows(ax, patches, chain)
    return figure


def validation_strategy(folds: int) -> Figure:
    """Folds of links, and the two errors by which a model could be chosen."""
    figure, ax = _canvas(3.2, {OLD: "training links", HIDDEN: "held-out links"})
    width, height = 20 / folds, 64 / folds
    for fit, fold in np.ndindex(folds, folds):
        corner = 4 + fold * width, 82 - (fit + 1) * height
        ax.add_patch(Rectangle(corner, width, height, facecolor=HIDDEN if fit == fold else OLD, edgecolor="white"))
    ax.text(14, 86, f"Observed links, in {folds} folds", ha="center")
    ax.text(2, 50, "One fit for each row", rotation=90, ha="center", va="center")
    patches = _boxes(
        ax,
        {
            "train": ("Train on the\ntraining links", 36, 50, "white"),
            "inside": ("In-sample error, on\nthe training links", 62, 80, OLD),
            "outside": ("Out-of-sample error, on\nthe held-out links", 62, 20, HIDDEN),
            "choose": ("Choose\nthe model", 92, 50, "white"),
        },
    )
    ax.annotate("", (29.5, 50), (24.5, 50), arrowprops={"arrowstyle": "-|>", "color": LINE})
    _arrows(ax, patches, ["train", "inside", "choose"], linestyle="--")
    _arrows(ax, patches, ["train", "outside", "choose"], color=RED, linewidth=2)
    ax.text(80, 71, "usual practice", color=LINE)
    ax.text(80, 25, "the paper", color=RED)
    return figure


class Layer(NamedTuple):
    title: str
    values: pd.Series
    column: int
    top: float = 55
    colour: str = OLD


def computational_graph(state: ModelState, tables: Mapping[str, pd.DataFrame]) -> Figure:
    """A node for each value of `toy.layer_tables`, joined as the network's own D, M, L and E say."""
    link, pair, path, routes = tables["link"], tables["pair"], tables["path"], state.listed_routes
    generated = pd.Series(routes.by_origin(pair.trips.to_numpy()), state.study.zones[routes.origins])
    layers = {
        "expected": Layer("Link flow\nparameters $\\hat x$", link.flow_parameter, 0),
        "expected_time": Layer("Expected\ntimes $t(\\hat x)$", link.expected_time, 1, colour=NEW),
        "link_utility": Layer("Link\nutilities $u$", link.link_utility, 2),
        "path_utility": Layer("Path\nutilities $v$", path.path_utility, 3),
        "share": Layer("Path\nshares $p$", path.path_share, 4),
        "generated": Layer("Trips from\nan origin $g$", generated, 3, 83, NEW),
        "trips": Layer("O-D\nflows $q$", pair.trips, 4, 88, NEW),
        "path_flow": Layer("Path\nflows $f$", path.path_flow, 5),
        "flow": Layer("Link\nflows $x$", link.flow, 6),
        "time": Layer("Travel\ntimes $t(x)$", link.travel_time, 7, colour=NEW),
    }
    links, paths, adjacent = np.arange(len(link)), np.arange(len(path)), adjacency(state.study)[::-1]
    path_of_step = np.repeat(paths, np.diff(routes.starts))
    edges = {
        ("expected", "expected_time"): adjacent,
        ("expected_time", "link_utility"): (links, links),
        ("link_utility", "path_utility"): (routes.links, path_of_step),
        ("path_utility", "share"): np.nonzero(routes.pair[:, None] == routes.pair),
        ("generated", "trips"): (routes.origin, np.arange(len(pair))),
        ("trips", "path_flow"): (routes.pair, paths),
        ("share", "path_flow"): (paths, paths),
        ("path_flow", "flow"): (path_of_step, routes.links),
        ("flow", "time"): adjacent,
    }
    figure, ax = _canvas(6.4, {OLD: "as in TVODLULPE", NEW: "added by MaTE"})
    x = {name: 5 + 12.9 * layer.column for name, layer in layers.items()}
    y = {name: layer.top - 10 * np.arange(len(layer.values)) for name, layer in layers.items()}
    for name, layer in layers.items():
        ax.text(x[name], layer.top + 5.5, layer.title, ha="center", va="bottom", backgroundcolor="white")
        nodes = zip(layer.values.items(), y[name], strict=True)
        _boxes(ax, {key: (f"{key}\n{value:.3g}", x[name], at, layer.colour) for (key, value), at in nodes})
    for (tail, head), (sources, targets) in edges.items():
        ax.plot([x[tail] + 2, x[head] - 2], [y[tail][sources], y[head][targets]], color="0.55", linewidth=0.7, zorder=1)
    return figure


def _canvas(height: float, legend: Mapping[str, str]) -> tuple[Figure, Axes]:
    """Both axes run from 0 to 100."""
    figure = Figure((WIDTH, height), layout="constrained")
    ax = figure.subplots(subplot_kw={"xlim": (-1, 101), "ylim": (0, 102)})
    ax.set_axis_off()
    keys = [Patch(facecolor=colour, edgecolor=LINE, label=label) for colour, label in legend.items()]
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False)
    return figure, ax


def _boxes(ax: Axes, boxes: Mapping) -> dict[str, Text]:
    """From a name to text, x, y and colour."""
    frame = {"boxstyle": "round,pad=0.4", "edgecolor": LINE}
    return {
        name: ax.text(x, y, text, ha="center", va="center", bbox=frame | {"facecolor": colour})
        for name, (text, x, y, colour) in boxes.items()
    }


def _arrows(ax: Axes, boxes: Mapping[str, Text], chain: Sequence[str], **style: object) -> None:
    for tail, head in pairwise(boxes[name] for name in chain):
        ends = {"patchA": tail.get_bbox_patch(), "patchB": head.get_bbox_patch()}
        arrow = {"arrowstyle": "-|>", "color": LINE, **ends, **style}
        ax.annotate("", head.get_position(), tail.get_position(), arrowprops=arrow, zorder=4)
