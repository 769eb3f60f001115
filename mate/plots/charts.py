"""Charts of training, estimates and errors."""

import math
import re
import textwrap
from collections.abc import Mapping

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator, NullLocator

from mate.plots.style import grid, one_legend

QUANTITIES = {"flow": "Flow (vehicles per hour)", "travel_time": "Travel time (minutes)", "volume": "Trips per hour"}
TERMS = {"flow": "flow", "travel_time": "travel time", "equilibrium": "equilibrium"}
ERRORS = {"mape": "MAPE (%)", "mdape": "MdAPE (%)", "wape": "WAPE (%)"}
MOST_POINTS = 6000
MARKERS, DASHES = "os^vDP<x+", ("--", ":", "-.")
LEADING = {"color": "black", "linewidth": 2.8, "zorder": 3}


def convergence(histories: Mapping[str, pd.DataFrame], error: str = "mape") -> Figure:
    """A row for each model's `Fit.history`: relative MSE, percentage error and gap."""
    figure, axes = grid(len(histories), 3, 2.6)
    colours = dict(zip(TERMS, sns.color_palette(), strict=False))
    for (name, history), (relative, percent, gap) in zip(histories.items(), axes.reshape(-1, 3), strict=True):
        for term, label in TERMS.items():
            mse = history[f"{term}_mse"]
            relative.plot(history.epoch, 100 * mse / mse.iloc[0], color=colours[term], label=label)
            if f"{term}_{error}" in history:
                percent.plot(history.epoch, history[f"{term}_{error}"], color=colours[term])
        gap.plot(history.epoch, history.gap, color=colours["equilibrium"])
        for ax, label in ((relative, "MSE (% of the start)"), (percent, ERRORS[error]), (gap, "Relative gap")):
            ax.set(xlabel="Epoch", ylabel=label, yscale="log", title=name)
            ax.xaxis.get_major_locator().set_params(integer=True)
        _plain_log_scale(percent)
    return one_legend(figure)


def gaps(histories: Mapping[str, pd.DataFrame]) -> Figure:
    figure, (ax,) = grid(1, 1)
    for name, history in histories.items():
        ax.plot(history.epoch, history.gap, label=name)
    ax.set(xlabel="Epoch", ylabel="Relative gap", yscale="log")
    return one_legend(figure)


def agreement(table: pd.DataFrame, against: str = "observed") -> Figure:
    """`estimated` against another column, in a panel for each `source` and `model`, coloured by `period`."""
    figure, axes = grid(table.source.nunique(), table.model.nunique(), 3.5, sharex="row", sharey="row")
    for ax, ((source, model), rows) in zip(axes, table.groupby(["source", "model"], sort=False), strict=True):
        shown = rows.sample(min(len(rows), MOST_POINTS), random_state=0)
        order = sorted(table.period.unique())
        sns.scatterplot(shown, x=against, y="estimated", hue="period", hue_order=order, s=9, linewidth=0, ax=ax)
        ax.axline((0, 0), slope=1, color="0.3", linewidth=0.8)
        ax.text(0.04, 0.9, f"R² = {rows[against].corr(rows.estimated) ** 2:.2f}", transform=ax.transAxes)
        quantity = QUANTITIES[str(source)].lower()
        ax.set(title=model, xlabel=f"{against.capitalize()}\n{quantity}", ylabel=f"Estimated\n{quantity}")
        ax.locator_params(nbins=4)
    return one_legend(figure)


def samples(observations: pd.DataFrame) -> Figure:
    """Each observed travel time against its flow, coloured by period."""
    figure, (ax,) = grid(1, 1, 4)
    sns.scatterplot(observations, x="flow", y="travel_time", hue="period", s=5, linewidth=0, ax=ax)
    ax.set(xlabel=QUANTITIES["flow"], ylabel=QUANTITIES["travel_time"])
    return one_legend(figure)


def panels(
    table: pd.DataFrame, x: str, labels: Mapping[str, str], hue: str | None = None, bars: bool = False
) -> Figure:
    """A panel for each column named in `labels`, of its mean against `x`. `labels` names `x` too."""
    columns = [column for column in labels if column != x]
    rows = math.ceil(len(columns) / 3)
    figure, axes = grid(rows, math.ceil(len(columns) / rows))
    table = table.astype({hue: str}) if hue else table
    for ax, column in zip(axes, columns, strict=False):
        if bars:
            sns.barplot(table, x=x, y=column, hue=hue, errorbar=None, ax=ax)
        else:
            sns.lineplot(table, x=x, y=column, hue=hue, errorbar=None, marker="o", ax=ax)
            if pd.api.types.is_integer_dtype(table[x]):
                ax.xaxis.get_major_locator().set_params(integer=True)
        ax.set(xlabel=labels[x], ylabel=_wrapped(labels[column]))
    for ax in axes[len(columns) :]:
        ax.remove()
    return one_legend(figure)


def fold_errors(scores: pd.DataFrame, error: str = "mape", how: str = "mean") -> Figure:
    """For each `source` and `method`, each fold's error as a dot on a bar of their mean or median, by `links`.

    A column `stage` gives a row of panels for each of its values.
    """
    stages = dict(iter(scores.groupby("stage", sort=False))) if "stage" in scores else {"": scores}
    methods = {stage: list(rows.method.unique()) for stage, rows in stages.items()}
    heights = [1.2 + 0.42 * len(names) for names in methods.values()]
    figure, axes = grid(len(stages), scores.source.nunique(), sum(heights) / len(stages), sharey="row")
    axes[0].get_gridspec().set_height_ratios(heights)
    kinds = sorted(scores.links.unique())
    parts = [(stage, *part) for stage, rows in stages.items() for part in rows.groupby("source")]
    for ax, (stage, source, rows) in zip(axes, parts, strict=True):
        where = {"data": rows, "x": error, "y": "method", "hue": "links", "order": methods[stage], "hue_order": kinds}
        sns.barplot(**where, estimator=how, errorbar=None, alpha=0.55, ax=ax)
        dark = dict.fromkeys(kinds, "0.15")
        sns.stripplot(**where, dodge=True, jitter=False, size=4, palette=dark, legend=False, ax=ax)
        ax.set(title=stage, xlabel=f"{ERRORS[error]} of {TERMS[str(source)]}: folds and their {how}", ylabel="")
    return one_legend(figure)


def fold_lines(scores: pd.DataFrame, label: str) -> Figure:
    """For each `source`, the `mse` against `method`: a thin line for each `fold`, and their mean."""
    figure, axes = grid(1, scores.source.nunique(), 3.6)
    for ax, (source, rows) in zip(axes, scores.groupby("source"), strict=True):
        folds = rows.pivot_table("mse", "method", "fold", sort=False)
        ax.plot(folds, color="0.6", linewidth=0.8, marker=".", label=["one fold"] * folds.shape[1])
        ax.plot(folds.mean(axis=1), linewidth=2.5, marker="o", label="mean")
        ax.set(xlabel=label, ylabel=_wrapped(f"MSE of {QUANTITIES[str(source)].lower()}²"))
        _plain_log_scale(ax)
    return one_legend(figure)


def error_by_coverage(scores: pd.DataFrame, error: str) -> Figure:
    """For each `source` and `method`, the mean error against the share of `sensors` that training had.

    The first method stands out.
    """
    figure, axes = grid(1, scores.source.nunique(), 4)
    scores, order = scores.assign(percent=100 * scores.sensors), list(scores.method.unique())
    for ax, (source, rows) in zip(axes, scores.groupby("source"), strict=True):
        for method, line in rows.groupby("method", sort=False):
            n = order.index(method)
            look = {"color": f"C{n - 1}", "linestyle": DASHES[n % 3], "fillstyle": "none"} if n else LEADING
            ax.plot(line.groupby("percent")[error].mean(), marker=MARKERS[n % 9], markersize=7, label=method, **look)
        ax.set(xlabel="Training sensors kept (%)", ylabel=f"{ERRORS[error]} of {TERMS[str(source)]}")
        _plain_log_scale(ax)
    return one_legend(figure)


def performance_functions(curves: pd.DataFrame) -> Figure:
    """A panel for each `model` and a line for each `link_id`: `slowdown` against `saturation`."""
    figure, axes = grid(1, curves.model.nunique(), sharey=True)
    for ax, (model, rows) in zip(axes, curves.groupby("model", sort=False), strict=True):
        lines = rows.pivot(index="saturation", columns="link_id", values="slowdown")
        ax.plot(lines, color="C0", alpha=0.3, linewidth=0.8)
        ax.plot(lines.median(axis=1), color="C1", linewidth=2, label="median link")
        ax.set(title=model, xlabel="Flow / capacity")
    top = curves.groupby(["model", "saturation"]).slowdown.median().max()
    axes[0].set(ylabel="Travel time / free-flow time", ylim=(1 - 0.03 * (top - 1), 1 + 2 * (top - 1)))
    return one_legend(figure)


def heat_maps(matrices: Mapping[str, pd.DataFrame], label: str, rows: int = 1) -> Figure:
    """Matrices on one colour scale. Their index and columns name the axes."""
    figure, axes = grid(rows, len(matrices) // rows, 4.4 if len(matrices) == 1 else 2.7)
    top = np.nanmax([np.nanquantile(matrix, 0.995) for matrix in matrices.values()])
    for ax, (title, matrix) in zip(axes, matrices.items(), strict=True):
        step = math.ceil(len(matrix) / 6)
        ticks = {"xticklabels": step, "yticklabels": step}
        sns.heatmap(matrix, vmin=0, vmax=top, cmap="rocket_r", square=True, cbar=False, ax=ax, **ticks)
        ax.set_title(title)
        ax.tick_params(rotation=0)
        ax.grid(False)
    figure.colorbar(axes[0].collections[0], ax=list(axes), label=label, shrink=0.7, extend="max")
    return figure


def kernels(matrices: Mapping[str, pd.DataFrame], label: str) -> Figure:
    """Square matrices with their diagonals outlined, on a square-root scale. Zero is grey, and a missing cell white."""
    figure, axes = grid(1, len(matrices), 5)
    scale = PowerNorm(0.5, 0, max(np.nanquantile(matrix, 0.99) for matrix in matrices.values()))
    for ax, (title, matrix) in zip(axes, matrices.items(), strict=True):
        image = ax.imshow(matrix, sns.color_palette("blend:#e4e4e4,#f5a623,#c81e4a,#2b0b3f", as_cmap=True), scale)
        for cell in np.arange(len(matrix)) - 0.5:
            ax.add_patch(Rectangle((cell, cell), 1, 1, fill=False, edgecolor="C0", linewidth=0.6))
        ax.set(title=title, xlabel=matrix.columns.name, ylabel=matrix.index.name, xticks=[], yticks=[])
    figure.colorbar(image, ax=list(axes), label=label, shrink=0.7, extend="max")
    return figure


def _wrapped(label: str) -> str:
    """Short enough for the side of a panel, and broken before the unit if there is one."""
    return label if len(label) <= 24 else "\n".join(textwrap.fill(part, 28) for part in re.split(r" (?=\()", label))


def _plain_log_scale(ax: Axes) -> None:
    ax.set_yscale("log")
    ax.yaxis.set_major_formatter("{x:g}")
    low, high = ax.get_ylim()
    if high < 3 * low:  # too short a range for two of the round numbers below
        ax.yaxis.set(major_locator=MaxNLocator(8, steps=[1, 2, 5, 10]), minor_locator=NullLocator())
    ax.yaxis.set_minor_formatter(lambda x, _: f"{x:g}" if f"{x:e}"[0] in "235" else "")
