"""Held-out predictions, scored."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

MODEL = "MaTE"
METRICS = ["mdape", "mape", "wape", "percent_rmse", "geh_under_5", "coverage"]
METRIC_NAMES = {"mdape": "MdAPE", "wape": "WAPE", "percent_rmse": "%RMSE"}
VOLUME_GROUPS = 4


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """The errors on held-out sensors, as `mate.cross_validate` returns them.

    A `source` is what was measured: flow, travel time or a vehicle class. A `method` is MaTE or a baseline. The scores
    are percentages, apart from `mse`, and docs/method.md defines them.

    Attributes
    ----------
    table
        A row for each source and method, with each score's mean over the folds and its standard deviation (`_sd`).
    verdict
        A few sentences that say whether a baseline beats MaTE.
    by_volume
        Each method's %RMSE in each quartile of the counts.
    folds
        The scores of each source, method and fold.
    predictions
        A row for each source, method, held-out link and period, with the mean `observed` and the `estimate`. The
        columns are those of `held_out.csv` in docs/outputs.md.
    training
        The last row of each fold's `Fit.history`.

    Examples
    --------
    >>> validation = mate.cross_validate(study, folds=2)
    >>> validation.predictions.query("source == 'flow' and method == 'MaTE'").link_id.nunique()
    76
    """

    folds: pd.DataFrame
    predictions: pd.DataFrame
    training: pd.DataFrame

    @cached_property
    def table(self) -> pd.DataFrame:
        """For each source and method, the mean of each score over the folds, and its standard deviation (`_sd`)."""
        scores = self.folds.drop(columns="fold").groupby(["source", "method"], sort=False)
        table = scores.mean().join(scores.std().add_suffix("_sd"))
        return table.reset_index().sort_values("source", kind="stable", ignore_index=True)

    @cached_property
    def by_volume(self) -> pd.DataFrame:
        """%RMSE of period means in quartiles of the counted volume, over all folds."""
        flows = self.predictions[self.predictions.source == "flow"]
        if flows.empty:
            return pd.DataFrame(columns=["method", "volume_from", "volume_to", "percent_rmse"])
        table = scores_by_group(flows, volume_groups(flows)).drop(columns="counts")
        return table.sort_values("volume_from", kind="stable").droplevel(0).reset_index()

    @property
    def verdict(self) -> str:
        return verdict(self.table)

    def __repr__(self) -> str:
        return f"{headline(self.table).to_string(na_rep='')}\n\n{self.verdict}"

    def _repr_html_(self) -> str:
        return f"{headline(self.table).to_html(na_rep='')}<p>{self.verdict}</p>"


def scores_by_group(flows: pd.DataFrame, group: pd.Series | np.ndarray) -> pd.DataFrame:
    """By group and method: the number of counts, their range and the %RMSE."""
    groups = flows.assign(square=(flows.estimate - flows.observed) ** 2).groupby([group, "method"], sort=False)
    table = groups["observed"].agg(counts="size", volume_from="min", volume_to="max")
    return table.assign(percent_rmse=100 * np.sqrt(groups.square.mean()) / groups["observed"].mean())


def volume_groups(flows: pd.DataFrame) -> np.ndarray:
    """The quartile of each prediction's count."""
    return np.searchsorted(flows.observed.quantile(np.arange(1, VOLUME_GROUPS) / VOLUME_GROUPS), flows.observed)


def held_out_section(table: pd.DataFrame) -> list[str | pd.DataFrame]:
    """What a fit's summary says of `Validation.table`."""
    return [] if table.empty else [headline(table), verdict(table)]


def held_out_in_brief(table: pd.DataFrame) -> list[str | pd.DataFrame]:
    """Likewise, without the baselines' rows."""
    if table.empty:
        return []
    ours = headline(table[table.method == MODEL]).droplevel("method").rename_axis("held-out errors (%)")
    return [ours, verdict(table)]


def headline(table: pd.DataFrame) -> pd.DataFrame:
    """Each score as its mean ± its standard deviation over folds."""
    table = table.set_index(["source", "method"])
    shown = {
        metric: table[metric].map("{:.1f}".format) + table[f"{metric}_sd"].map(" ± {:.1f}".format).replace(" ± nan", "")
        for metric in METRICS
        if metric in table and table[metric].notna().any()
    }
    return pd.DataFrame(shown).where(table.notna(), "")


def verdict(table: pd.DataFrame) -> str:
    """In words, where a baseline beats the model on held-out sensors."""
    sentences = []
    for source, rows in table.groupby("source"):
        rows, wins = rows.set_index("method"), []
        for metric, name in METRIC_NAMES.items():
            others, ours = rows[metric].drop(MODEL).dropna(), rows[metric][MODEL]
            if len(others) and others.min() < ours:
                wins.append(f"{others.idxmin()} by {name} ({others.min():.1f} against MaTE's {ours:.1f})")
        words = str(source).replace("_", " ")
        if wins:
            sentences.append(f"A baseline wins on held-out {words}: {'; '.join(wins)}.")
        elif len(rows) > 1 and rows.wape.notna().all():
            sentences.append(f"No baseline beats MaTE on held-out {words}, by MdAPE, WAPE or %RMSE.")
    return " ".join(sentences)
