"""A link's counts compared with themselves and with those of the opposite direction. These checks only report."""

import numpy as np
import pandas as pd

from mate.io.options import Options
from mate.io.report import listing
from mate.io.table import Table

SHORTEST_ZEROS = 2
SHORTEST_STUCK = 4  # periods
FEW = 10  # vehicles, which a quiet road may well count again and again
BUSY = 50  # vehicles an hour, at which a period without any is no chance
FALSE_ALARMS = 1e-3  # the chance that a study of sound counts gets a notice of a stuck one
LEAST_PAIRS = 2  # of identical directions, for single counts to be no coincidence
LOPSIDED = 10  # times the other direction's traffic, over half a day or more


def check_series(
    table: Table, counts: pd.DataFrame, links: pd.DataFrame, opposite: np.ndarray, options: Options
) -> None:
    """`counts` has `link, sample, date, period, start, flow`, a row for each link and sample."""
    spells = find_spells(counts[counts.date != ""], options.period_hours)
    for fault, what in (("zeros", "are zero where the road is usually busy"), ("stuck", "repeat one value")):
        found = spells[spells.fault == fault].sort_values("periods", ascending=False).drop_duplicates("link")
        named = [
            f"link {links.link_id[one.link]} ({one.periods} periods from {one.date})" for one in found.itertuples()
        ]
        if named:
            message = f"counts {what}, as those of a failed detector do: {listing(named)}"
            table.report.notice(table.name, message, "They are used as written. Remove them, or mark them in is_valid.")
    _check_opposites(table, counts[counts.link < len(opposite)], links, opposite, options)


def find_spells(counts: pd.DataFrame, period_hours: float) -> pd.DataFrame:
    """Runs of one value that chance does not explain: `link, date, periods, fault`."""
    order = np.lexsort((counts["sample"], counts.start, counts.link))
    is_new_link = np.diff(counts.link.to_numpy()[order], prepend=-1) != 0
    is_new_value = np.diff(counts.flow.to_numpy()[order], prepend=np.nan) != 0
    run = np.cumsum(is_new_link | is_new_value)
    in_run = np.bincount(run)[run] > 1
    rows = counts.iloc[order[in_run]].assign(run=run[in_run])
    with_few = counts[counts.link.isin(rows.link[rows.flow < FEW])]
    usual = with_few.flow.where(with_few.flow > 0).groupby([with_few.link, with_few.period]).transform("median")
    repeated = rows.assign(is_busy=usual.reindex(rows.index) >= BUSY * period_hours).groupby("run")
    runs = repeated[["link", "date", "flow"]].first().assign(periods=repeated.size(), busy=repeated.is_busy.sum())
    # A Poisson count repeats the last with a chance of at most 1 / sqrt(2 pi mean).
    log_chance = -(runs.periods - 1) / 2 * np.log(2 * np.pi * runs.flow.clip(lower=1))
    is_stuck = (
        (runs.flow >= FEW) & (runs.periods >= SHORTEST_STUCK) & (log_chance < np.log(FALSE_ALARMS / max(len(run), 1)))
    )
    is_stuck |= (runs.flow < FEW) & (runs.busy >= SHORTEST_STUCK)
    is_dead = (runs.flow == 0) & (runs.busy >= SHORTEST_ZEROS)
    return runs.assign(fault=np.where(is_dead, "zeros", "stuck"))[is_dead | is_stuck]


def _check_opposites(
    table: Table, counts: pd.DataFrame, links: pd.DataFrame, opposite: np.ndarray, options: Options
) -> None:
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
