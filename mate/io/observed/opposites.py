"""A link's counts compared with those of the opposite direction. This only reports."""

import numpy as np
import pandas as pd

from mate.io.options import Options
from mate.io.report import listing
from mate.io.table import Table

LEAST_PAIRS = 2  # of identical directions, for single counts to be no coincidence
LOPSIDED = 10  # times the other direction's traffic, over half a day or more


def check_opposites(
    table: Table, counts: pd.DataFrame, links: pd.DataFrame, opposite: np.ndarray, options: Options
) -> None:
    """`counts` has `link, sample, flow`, a row for each link and sample."""
    counts = counts[counts.link < len(opposite)]
    counts = counts[np.isin(opposite[counts.link], counts.link.unique())][["link", "sample", "flow"]]
    back = counts.assign(link=opposite[counts.link])
    pairs = counts[counts.link < back.link].merge(back, on=["link", "sample"], suffixes=("", "_back"))
    streets = pairs.assign(differs=pairs.flow != pairs.flow_back).groupby("link")
    streets = streets.agg({"differs": "any", "flow": "sum", "flow_back": "sum", "sample": "size"})
    streets = streets[streets.flow + streets.flow_back > 0]

    def named(chosen: pd.Series) -> str:
        return listing(f"{links.link_id[link]} and {links.link_id[opposite[link]]}" for link in streets.index[chosen])

    is_same = ~streets.differs
    if is_same.sum() < max(LEAST_PAIRS, len(streets) / 10):
        is_same &= pairs.groupby("link").flow.nunique()[streets.index] > 2
    are_halves = (pairs.flow % 1 == 0.5).any() and (pairs.flow % 0.5 == 0).all()  # of odd totals
    if is_same.any() and not are_halves:
        message = f"both directions have exactly the same counts on {is_same.sum():,} of {len(streets):,} streets"
        remedy = (
            "If each is the two-way total, keep one row with the direction both. Halves of it are right as they are."
        )
        table.report.notice(table.name, f"{message}: {named(is_same)}", remedy)
    flows = streets[["flow", "flow_back"]]
    is_lopsided = (flows.max(axis=1) > LOPSIDED * flows.min(axis=1)) & (flows.max(axis=1) > 1000)
    is_lopsided &= streets["sample"] * options.period_hours >= 12
    if is_lopsided.any():
        message = f"one direction has over {LOPSIDED} times the traffic of the other: {named(is_lopsided)}"
        table.report.notice(table.name, message, "Check for a failed detector, or a total of both directions.")
