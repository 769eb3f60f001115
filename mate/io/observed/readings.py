"""The measurements of each row of observations, without those that stand for no measurement."""

import numpy as np
import pandas as pd

from mate.io.network.directions import ENDS
from mate.io.observed import plausibility
from mate.io.options import Options
from mate.io.plan.entries import PLAN_FILE
from mate.io.plan.layouts import MEASURES
from mate.io.report import listing
from mate.io.table import Table
from mate.io.vocabulary import among, each, truth

NOT_MEASURED = [-1, *(1 - 10**digits for digits in range(1, 10))]
ERROR_CODES = [*(10**digits - 1 for digits in range(3, 11)), 255, 32767, 65535, 2**31 - 1, 2**32 - 1]


def without_failures(table: Table) -> Table:
    """With the measurements blanked in rows that a column marks as failed."""
    failed = np.zeros(len(table), dtype=bool)
    for column in (*table.tagged("valid_flag"), *table.tagged("error_flag"), *table.tagged("status")):
        kind, _, header = column.partition("@")
        cells = table.ids(column, required=False)
        good, bad = (among(cells, name) for name in ("good", "bad"))
        if kind != "status":
            flags = each(cells, truth, np.nan)
            if header.endswith("code"):  # any but 0 is an error
                flags[cells.str.fullmatch(r"[1-9]\d*")] = 1
            good = good | (flags == (kind == "valid_flag"))
            bad = bad | (flags == (kind == "error_flag"))
        table.flag_loss(bad, f"rows that {header} marks as failed are left out", show="link_id")
        unknown = cells.notna() & ~good & ~bad
        if unknown.any() and cells.nunique(dropna=False) > 1:
            message = f"{header} is not applied to rows with the codes {listing(cells[unknown].unique())}"
            remedy = f"Remove failed rows, or give each of their codes a line such as 4 -> drop in {PLAN_FILE}."
            table.report.notice(table.name, message, remedy)
        table.explain(column, "to leave out failed rows" if (good | bad).any() else "but no code is understood")
        failed |= bad
    if not failed.any():
        return table
    return table.assign(**{name: table.frame[name].mask(failed) for name in MEASURES if name in table})


def _without_codes(table: Table, column: str, dimension: str, options: Options) -> Table:
    """With blanks for the values of the option `missing`, and for codes such as -1, -999 and `no data`."""
    if column not in table:
        return table
    values = table.as_written(column, dimension)
    negative = values[values < 0]
    recurring = negative[:1] if len(negative) > 2 and negative.nunique() == 1 else []
    coded = values.isin([*NOT_MEASURED, *options.missing, *recurring])
    if values.isna().any():
        coded |= among(table.text(column).where(values.isna()), "bad", "not_measured")
    if not coded.any():
        return table
    message = f"a {column} of {listing(table.ids(column, required=False)[coded].unique())} is taken as not measured"
    table.flag(coded, message, show="link_id", fatal=False)
    return table.assign(**{column: table.frame[column].mask(coded)})


def read_flows(table: Table, link: np.ndarray, links: pd.DataFrame, options: Options) -> tuple[pd.Series, str]:
    """Each row's flow as written, and its unit if that is stated."""
    table, units = _without_codes(table, "flow", "flow", options).without_units("flow", "flow", "")
    flow = table.numbers("flow")
    stated = [unit for unit in pd.unique(units[flow.notna()]) if unit] if "flow" in table else []
    if len(stated) > 1:
        table.report.error(table.name, f"flow has several units: {listing(stated)}", "Write all in one.")
    # A counter's error code is told from a true count by being far above the link's others.
    coded = flow.isin(ERROR_CODES) & (link >= 0) & options.infers
    if coded.any():
        others = flow.mask(coded)
        highest = others.groupby(link).transform("max").fillna(others.max())
        recurs = flow.where(coded).groupby(flow).transform("count") > 2
        coded &= (flow > 3 * highest) & (recurs | (flow > np.append(links.capacity.replace(np.inf, 0), 0)[link]))
        message = "impossible counts are taken as a counter's error code and left out"
        table.flag_loss(coded, message, show=["link_id", *ENDS, "flow"])
    return flow.mask(coded), options.flow_unit or next(iter(stated), "" if options.infers else "count")


def read_times(table: Table, link: np.ndarray, links: pd.DataFrame, options: Options) -> pd.Series:
    """Each row's travel time in minutes, from its speed if need be."""
    miles, free_flow = (np.append(links[column], np.nan)[link] for column in ("length", "free_flow_time"))
    minutes = _without_codes(table, "travel_time", "time", options).quantity("travel_time", "time", "minute")
    mph = _without_codes(table, "speed", "speed", options).quantity("speed", "speed", options.units[1])
    instant = (minutes == 0) & (free_flow > 0)
    still = mph == 0
    table.flag(instant | still, "a speed or travel time of zero is taken as missing", fatal=False)
    minutes = minutes.mask(instant)
    mph = mph.mask(still)
    unmeasured = minutes.isna() & mph.notna() & (link >= 0) & np.isnan(miles)
    message = "speed is given for a link without a length"
    table.flag(unmeasured, message, "Give the link's length.", "link_id", fatal="speed" not in table.optional)
    minutes = minutes.fillna(60 * miles / mph)
    plausibility.check_times(table, minutes, miles, free_flow)
    return minutes
