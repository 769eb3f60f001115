"""Counts summed over time, vehicle classes and lanes, to one flow for each link and sample."""

import numpy as np
import pandas as pd

from mate.io.observed.dates import DAY
from mate.io.observed.parts import PARTS, add_up, check_lanes, flag_rows, part_numbers
from mate.io.observed.stamps import clocks_go_back
from mate.io.options import Options
from mate.io.plan.entries import PLAN_FILE
from mate.io.report import listing
from mate.io.table import Table
from mate.io.vocabulary import SIZES

MIN_COVERAGE = 0.75  # of a period, for one date's counts to stand for it
NO_COINCIDENCE = 1e6  # the odds against counts being multiples of one number by chance


def sum_over_parts(sums: pd.DataFrame, rows: pd.DataFrame, table: Table, links: pd.DataFrame) -> pd.DataFrame:
    """`cell, link, flow, sensor, row`, from what `sum_over_time` made of these rows."""
    names = {part: part_numbers(table, part)[1] for part in PARTS if part in table}
    is_shared = sums.duplicated(["cell", *names])
    remedy = "If they are lanes, number them in a column lane."
    flag_rows(table, sums.row[is_shared], "counts of several sensors on one link are averaged", remedy)
    firsts = {name: (name, "min") for name in ("link", "sensor", "row")}
    sums = sums.groupby(["cell", *names], as_index=False).agg(flow=("flow", "mean"), **firsts)
    sums = check_lanes(sums, rows, table, links, names)
    for part, of_part in names.items():
        sums = add_up(sums, part, of_part, table)
    return sums[["cell", "link", "flow", "sensor", "row"]]


def sum_over_time(rows: pd.DataFrame, table: Table, unit: str, options: Options) -> pd.DataFrame:
    """The flow of each detector in a whole period: its vehicles, divided by the share of the period that they cover.

    `rows` has `cell, link, flow, sensor, start, minutes` and a number for each part, and is indexed by row of `table`.
    """
    rows = rows[rows.flow.notna()]
    parts = [part for part in PARTS if part in table]
    series = ["cell", "sensor", *parts]
    length = options.period_minutes
    if unit == "day":  # an average day, however long it was counted
        rows = rows.assign(minutes=rows.minutes.where(rows.start.notna()).clip(upper=DAY))
    is_long = rows.minutes > length
    if length < DAY and not is_long.all():
        message = "counts that cover more than a period are left out"
        flag_rows(table, rows.index[is_long], message, "Check period_hours.", is_loss=True)
        rows = rows[~is_long]
    if (is_whole := rows.minutes == length).any() and not is_whole.all():  # a period's total stands for its parts
        has_whole = is_whole.groupby([rows[key] for key in series]).transform("any")
        rows = rows[is_whole | ~has_whole]
    rows = _without_repeats(rows, table, [*series, "start"], options)
    interval = _count_minutes(rows, parts, options)
    _tell_of_intervals(rows, table, interval, unit, options)
    unit = unit or _flow_unit(table, rows.flow, interval)
    table.explain("flow", "vehicles counted" if unit == "count" else f"vehicles per {unit}")
    if unit == "day" and options.period_hours != 24:
        message = f"flow is in vehicles a day, but a period is {options.period_hours:g} h"
        if "flow" in table.optional:
            table.report.loss(table.name, f"{message}, so it is left out", "Set period_hours to 24.")
            rows = rows[:0]
            interval = interval[:0]
        else:
            table.report.error(table.name, message, "Set period_hours to 24.")
    vehicles = rows.flow if unit == "count" else rows.flow * interval / SIZES["flow"][unit]
    added = {name: (name, "sum") for name in ("flow", "covered")}
    firsts = {name: (name, "min") for name in ("row", "link", "start")}
    rows = rows.assign(flow=vehicles, covered=interval, row=rows.index)
    sums = rows.groupby(series, as_index=False).agg(rows=("row", "size"), last=("start", "max"), **added, **firsts)
    coverage = sums.covered / length
    enough = coverage >= MIN_COVERAGE
    overlapping = sums.row[(coverage > 1) & (sums.rows > 1) & (interval.max() <= length)]
    flag_rows(table, overlapping, "counts overlap in time", "Check count_minutes and the timestamps.", fatal=True)
    flag_rows(table, sums.row[enough & (coverage < 1)], "incomplete periods are scaled up to their full length")
    message = f"periods with under {MIN_COVERAGE:.0%} of their counts are left out"
    flag_rows(table, sums.row[~enough], message, is_loss=True)
    return sums.assign(flow=sums.flow / coverage)[enough]


def _without_repeats(rows: pd.DataFrame, table: Table, key: list[str], options: Options) -> pd.DataFrame:
    twins = rows[rows.duplicated(key, keep=False)]
    if twins.empty:
        return rows
    copies = twins.index[twins.duplicated([*key, "flow"])]
    flag_rows(table, copies, "rows that repeat a count are left out")
    twins = twins.drop(copies)
    twins = twins[twins.duplicated(key, keep=False)]
    groups = twins.groupby(key, dropna=False)
    is_repeated_hour = clocks_go_back(table, twins, groups.ngroup(), options.day_first)
    message = "the hour that the clocks repeat is counted twice, and takes the mean of the two"
    flag_rows(table, twins.index[is_repeated_hour], message)
    remedy = f"Add a column lane, vehicle_class, date or sensor_id, or say which column is one in {PLAN_FILE}."
    flag_rows(
        table, twins.index[~is_repeated_hour], "one link has different counts at the same time", remedy, fatal=True
    )
    return rows.assign(flow=groups.flow.transform("mean").reindex(rows.index).fillna(rows.flow)).drop_duplicates(key)


def _tell_of_intervals(rows: pd.DataFrame, table: Table, interval: pd.Series, unit: str, options: Options) -> None:
    length = options.period_minutes
    is_long = interval > length
    if options.count_minutes and length < DAY:
        message = "count_minutes is longer than a period"
        flag_rows(table, rows.index[is_long & rows.start.notna()], message, "Raise period_hours.", fatal=True)
    hours = listing(f"{minutes / 60:g} h" for minutes in np.unique(interval[is_long]))
    message = f"counts of {hours} cover more than a period, and are divided by their duration"
    remedy = "If they are averages already, set flow_unit to day or hour."
    flag_rows(table, rows.index[is_long & (unit in ("", "count"))], message, remedy)
    if len(short := np.unique(interval[interval < length])):
        message = f"counts of {listing(f'{minutes:g}' for minutes in short)} minutes are summed to periods"
        if not options.count_minutes and rows.minutes.isna().any():
            table.report.notice(table.name, message, "Set count_minutes if that is wrong.")
        else:
            table.report.routine("adding up counts", table.name, message)


def _flow_unit(table: Table, flow: pd.Series, interval: pd.Series) -> str:
    """Quarter-hour counts that are all multiples of four were multiplied to make hourly rates."""
    values = flow[(interval < 60) & (flow > 0)].unique()
    if interval.nunique() != 1 or not len(values) or (values % 1).any() or values.max() > 1e15:
        return "count"
    factor = 60 / interval.iloc[0]
    if np.gcd.reduce(values.astype(np.int64)) != factor or len(values) * np.log(factor) < np.log(NO_COINCIDENCE):
        return "count"
    message = f"every flow is a multiple of {factor:g}, so they are read as rates in vehicles an hour"
    table.report.notice(table.name, message, "Set flow_unit to hour to confirm that, or to count.")
    table.explain("flow", "", "hour")
    return "hour"


def _count_minutes(rows: pd.DataFrame, parts: list[str], options: Options) -> pd.Series:
    """The minutes that each count covers: as stated, or the shortest step between the counts of its detector."""
    length = options.period_minutes
    timed = rows[rows.start.notna()]
    interval = pd.Series(options.count_minutes, index=timed.index, dtype=float)
    if not options.count_minutes and len(timed):
        series = timed.groupby(["link", "sensor", *parts]).ngroup()
        order = np.lexsort((timed.start, series))
        series = series.iloc[order]
        minute = timed.start.iloc[order]
        step = minute.diff().round().clip(1, length).where(series.diff() == 0).groupby(series).transform("min")
        usual = step.mode().max() if step.notna().any() else length  # for a sensor with a single count
        interval = timed.minutes.fillna(np.gcd(step.fillna(usual).astype(int), length))
    return interval.reindex(rows.index).fillna(rows.minutes).fillna(length)
