"""Counts summed over time, vehicle classes and lanes, to one flow for each link and sample."""

import numpy as np
import pandas as pd

from mate.io.network.directions import ENDS
from mate.io.options import Options
from mate.io.report import listing
from mate.io.table import Table
from mate.io.vocabulary import SIZES, WORDS, among, each, mentions

MIN_COVERAGE = 0.75
PARTS = {"vehicle_class": "vehicle classes", "lane": "lanes"}
WHOLE = -1  # the part of a count that is of all lanes, or all classes
NO_COINCIDENCE = 1e6  # the odds against counts being multiples of one number by chance


def sum_counts(rows: pd.DataFrame, table: Table, lanes: np.ndarray, unit: str, options: Options) -> pd.DataFrame:
    """`cell, link, flow, sensor` from `link, cell, sensor, minute, minutes, flow`, indexed by row of `table`."""
    parts = [part for part in PARTS if part in table]
    rows = rows.assign(**{part: _part_numbers(table, part)[rows.index] for part in parts})
    if "vehicle_class" in parts:
        unpowered = rows.index[_naming(table, "vehicle_class", "unpowered")[rows.index]]
        _flag(table, unpowered, "counts of people on foot or bicycles are left out")
        rows = rows.drop(unpowered)
    detected = pd.Series(dtype=int)
    if "lane" in parts:
        detected = rows[rows.lane != WHOLE].groupby(["link", "cell"]).lane.nunique().groupby("link").max()
    sums = _sum_over_time(rows[rows.flow.notna()], table, parts, unit, options)
    keys = ["cell", *parts]
    remedy = "If they are lanes, number them in a column lane."
    _flag(table, sums.row[sums.duplicated(keys)], "counts of several sensors on one link are averaged", remedy)
    firsts = {name: (name, "min") for name in ("link", "sensor", "row")}
    sums = sums.groupby(keys, as_index=False).agg(flow=("flow", "mean"), **firsts)
    for part in parts:
        keys.remove(part)
        whole = (sums[part] == WHOLE).groupby([sums[key] for key in keys]).transform("any")
        sums = sums[(sums[part] == WHOLE) | ~whole].assign(whole=whole)  # a total stands for its parts
        sums = sums.groupby(keys, as_index=False).agg(
            flow=("flow", "sum"), added=("flow", "size"), whole=("whole", "any"), **firsts
        )
        table.uses[part] = "to add up its counts"
        if (sums.added > 1).any():
            table.report.notice(table.name, f"counts are added up over {PARTS[part]}")
    if len(detected):
        short = ~sums.whole & (sums.added < sums.link.map(detected))
        _flag(table, sums.row[short], "periods in which one of the link's lanes has no count are left out")
        sums = sums[~short]
        for word, odd in (("fewer", sums.added < lanes[sums.link]), ("more", sums.added > lanes[sums.link])):
            message, remedy = (
                f"{word} lanes are counted than the link has",
                "Check lanes, and that each is counted once.",
            )
            _flag(table, sums[odd & ~sums.whole].drop_duplicates("link").row, message, remedy)
    return sums[["cell", "link", "flow", "sensor"]]


def _flag(table: Table, rows: pd.Index | pd.Series, message: str, remedy: str = "", *, fatal: bool = False) -> None:
    if len(rows):
        table.flag(table.frame.index.isin(rows), message, remedy, ["link_id", *ENDS], fatal=fatal)


def _part_numbers(table: Table, part: str) -> np.ndarray:
    names = table.ids(part, required=False)
    is_total = among(names, "all") | _naming(table, part, "total")
    return pd.factorize(names.mask(is_total))[0]


def _naming(table: Table, column: str, words: str) -> np.ndarray:
    return each(table.text(column), lambda text: mentions(text, WORDS[words]))


def _sum_over_time(rows: pd.DataFrame, table: Table, parts: list[str], unit: str, options: Options) -> pd.DataFrame:
    key = ["cell", "sensor", *parts, "minute"]
    length = options.period_minutes
    if (long := rows.minutes > length).any() and not long.all():
        _flag(table, rows.index[long], "counts that cover more than a period are left out", "Check period_hours.")
        rows = rows[~long]
    if len(twins := rows[rows.duplicated(key, keep=False)]):
        copies = twins.index[twins.duplicated([*key, "flow"])]
        _flag(table, copies, "rows that repeat a count are left out")
        twins = twins.drop(copies)
        remedy = "Add a column lane, vehicle_class, date or sensor_id, or remove an hour that clocks repeat."
        conflicts = twins.index[twins.duplicated(key, keep=False)]
        _flag(table, conflicts, "one link has different counts at the same time", remedy, fatal=True)
        rows = rows.drop_duplicates(key)
    interval = _count_minutes(rows, parts, options)
    _flag(
        table, rows.index[interval > length], "count_minutes is longer than a period", "Raise period_hours.", fatal=True
    )
    if len(short := np.unique(interval[interval < length])):
        message = f"counts of {listing(f'{minutes:g}' for minutes in short)} minutes are summed to periods"
        inferred = not options.count_minutes and rows.minutes.isna().any()
        table.report.notice(table.name, message, "Set count_minutes if that is wrong." if inferred else "")
    unit = unit or _flow_unit(table, rows.flow, interval)
    if "flow" in table:
        how = "vehicles counted" if unit == "count" else f"vehicles per {unit}"
        table.uses["flow"] = f"{how} {table.declared.get('each_cell', '')}".strip()
    if unit == "day" and options.period_hours != 24:
        message = f"flow is in vehicles a day, but a period is {options.period_hours:g} h"
        table.report.error(table.name, message, "Set period_hours to 24.")
    vehicles = rows.flow if unit == "count" else rows.flow * interval / SIZES["flow"][unit]
    sums = (
        rows.assign(flow=vehicles, covered=interval, row=rows.index)
        .groupby(key[:-1], as_index=False)
        .agg(flow=("flow", "sum"), covered=("covered", "sum"), row=("row", "min"), link=("link", "min"))
    )
    coverage = sums.covered / length
    enough = coverage >= MIN_COVERAGE
    remedy = "Check count_minutes and the timestamps."
    _flag(table, sums.row[(coverage > 1) & (interval.max() <= length)], "counts overlap in time", remedy, fatal=True)
    _flag(table, sums.row[enough & (coverage < 1)], "incomplete periods are scaled up to their full length")
    _flag(table, sums.row[~enough], f"periods with under {MIN_COVERAGE:.0%} of their counts are left out")
    return sums.assign(flow=sums.flow / coverage)[enough]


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
    return "hour"


def _count_minutes(rows: pd.DataFrame, parts: list[str], options: Options) -> pd.Series:
    """The minutes that each count covers: as stated, or the shortest step between the counts of its detector."""
    length = options.period_minutes
    timed = rows[rows.minute.notna()]
    interval = pd.Series(options.count_minutes, index=timed.index, dtype=float)
    if not options.count_minutes and len(timed):
        series = timed.groupby(["link", "sensor", *parts]).ngroup()
        order = np.lexsort((timed.minute, series))
        series, minute = series.iloc[order], timed.minute.iloc[order]
        step = minute.diff().round().clip(1, length).where(series.diff() == 0).groupby(series).transform("min")
        usual = step.mode().max() if step.notna().any() else length  # for a sensor with a single count
        interval = timed.minutes.fillna(np.gcd(step.fillna(usual).astype(int), length))
    return interval.reindex(rows.index).fillna(rows.minutes).fillna(length)
