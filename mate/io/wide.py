"""Observations whose columns stand for times of day, lanes, vehicle classes, directions or links, to a row a cell."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from mate.io import limits
from mate.io.columns import DAILY_FLOW, LAYOUTS, MEASURES, WHOLE_DAY
from mate.io.observed.dates import DAY, clock_span
from mate.io.placing.headings import COMPASS
from mate.io.report import listing
from mate.io.table import Table
from mate.io.vocabulary import WORDS, is_one_of, key_of, mentions, standard_name, words_of

TIMES = ("timestamp", "end_time", "time", "period")


def as_observation_rows(table: Table) -> Table:
    table = _with_date_from_parts(table)
    layout, headers = LAYOUTS["observations"], {column: header for header, column in table.headers.items()}
    others = {column: headers.get(column, column) for column in table.frame if not layout.is_bookkeeping(column)}
    measured, timed = (any(column in table for column in columns) for columns in (MEASURES, TIMES))
    spans = pd.DataFrame([clock_span(header) for header in others.values()], list(others), ["start", "minutes"])
    hours = spans.dropna(subset="start")
    if not timed and len(hours) > measured and not _has_more_like(hours.index, spans.index):
        if table.units.get("flow") != "day":
            return _by_time(table, hours)
        headers = {header: DAILY_FLOW if column == "flow" else column for header, column in table.headers.items()}
        units = {name: unit for name, unit in table.units.items() if name != "flow"}
        table = replace(table, frame=table.frame.rename(columns={"flow": DAILY_FLOW}), headers=headers, units=units)
        return _with_daily_rows(_by_time(table, hours))
    if not measured and "direction_code" not in table:
        table = _with_compass_sides(table, others)
    for measure in MEASURES:
        if (sides := table.tagged(measure)) and measure not in table:
            ways = [side.partition("@")[2] for side in sides]
            return _melted(table, pd.DataFrame({"direction_code": ways}, sides), "direction")
    if "flow" in table:
        return _with_daily_rows(table) if DAILY_FLOW in table else table
    numbered = {name: re.fullmatch(r"(?:flow|vol\w*?|count)?(?:lane|ln)(\d+)\D*", key_of(name)) for name in others}
    if lanes := {name: found[1] for name, found in numbered.items() if found and not re.search("sp|occ", name)}:
        return _melted(table, pd.DataFrame({"lane": lanes}), "lane")
    numeric = [] if measured else [name for name in others if table.as_written(name, "flow").notna().any()]
    # Every such column must be understood, or the sum would miss some vehicles.
    if numeric and all(mentions(name, f"{WORDS['vehicle_classes']} {WORDS['unpowered']}") for name in numeric):
        return _melted(table, pd.DataFrame({"vehicle_class": numeric}, numeric), "vehicle class")
    names_links = any(column in table for column in ("link_id", "from_node_id"))
    if timed and numeric and not names_links and all(re.search(r"\d", name) for name in others):
        table.report.notice(table.name, f"each column is taken as a link: {listing(others.values())}")
        return _melted(table, pd.DataFrame({"link_id": others}), "link")
    return table


def _with_compass_sides(table: Table, others: dict[str, str]) -> Table:
    """Counts headed `NB` or `aadt_sb` become `flow@nb` and `flow@sb`."""
    names, units = {}, dict(table.units)
    for column in others:
        ways = [word for word in words_of(column) if len(word) > 1 and is_one_of(word, *COMPASS)]
        rest = LAYOUTS["observations"].meaning(
            "_".join(word for word in words_of(column) if word not in ways) or "flow"
        )
        if len(ways) == 1 and rest and rest.column == "flow":
            names[column], units = f"flow@{ways[0]}", units | ({"flow": rest.unit} if rest.unit else {})
    if len(set(names.values())) < max(len(names), 2):
        return table
    headers = {header: names.get(column, column) for header, column in table.headers.items()}
    return replace(table, frame=table.frame.rename(columns=names), headers=headers, units=units)


def _with_daily_rows(table: Table) -> Table:
    """A day's total may stand in its own rows, or be repeated beside each of its site's shorter counts."""
    total, timing = table.text(DAILY_FLOW), [*TIMES, *MEASURES, "count_minutes", "date", "lane", "vehicle_class"]
    site = [name for name in table.frame if name in LAYOUTS["observations"].columns and name not in timing]
    days = np.flatnonzero(total.notna() & ~table.frame[site].astype("str").assign(total=total).duplicated())
    own = np.flatnonzero(total.isna() | np.any([table.text(name).notna() for name in MEASURES], axis=0))
    table = table.keep(np.append(own, days))
    is_day = np.arange(len(table)) >= len(own)
    table.uses[DAILY_FLOW] = "vehicles a day"
    blanked = {name: table.frame[name].mask(is_day) for name in timing if name in table}
    return table.assign(
        **blanked | {"flow": table.text("flow").mask(is_day, table.text(DAILY_FLOW)), WHOLE_DAY: is_day}
    )


def _has_more_like(times: pd.Index, columns: pd.Index) -> bool:
    """Whether a run such as V00 to V95 goes on beyond the hours of a day."""
    return bool(
        columns.difference(times)
        .str.replace(r"\d+", "0", regex=True)
        .isin(times.str.replace(r"\d+", "0", regex=True))
        .any()
    )


def _by_time(table: Table, spans: pd.DataFrame) -> Table:
    start = spans.start.copy()
    if start.iloc[0] > 0 and start.iloc[-1] == 0 and start[:-1].is_monotonic_increasing and spans.minutes.isna().all():
        start.iloc[-1] = DAY  # 1 AM to 12 AM
    times = pd.DataFrame({"time": [f"{int(at) // 60}:{int(at) % 60:02}" for at in start]}, spans.index)
    if spans.minutes.notna().all():
        times["count_minutes"], table = spans.minutes, replace(table, units=table.units | {"time": "start"})
    elif spans.index.str.match(r"he_?\d").all():
        table = replace(table, units=table.units | {"time": "end"})
    return _melted(table, times, "time of day")


def _melted(table: Table, keys: pd.DataFrame, what: str) -> Table:
    """`keys` has a row for each column of measurements, with the values that the column stands for."""
    columns, across = list(keys.index), keys.columns[0]
    if across == "direction_code":
        spread = {name: [f"{name}@{side}" for side in keys[across]] for name in MEASURES if table.tagged(name)}
    else:  # only the file's name can say what the cells are
        named = [name for name in ("speed", "travel_time") if mentions(table.name, name) and across != "lane"]
        spread = {named[0] if named and not mentions(table.name, "count volume flow") else "flow": columns}
    limits.check_size(table.name, len(table) * len(columns), limits.ROWS["observations"], "rows")
    row, column = np.divmod(np.arange(len(table) * len(columns)), len(columns))
    used = {old: name for name, olds in spread.items() for old in olds}
    # Any other measurement on such a row is its total or mean, which lanes may share.
    replaced = [name for name in table.frame if name in used or (name in MEASURES and across != "lane")]
    long = replace(table, frame=table.frame.drop(columns=replaced)).keep(row)
    values = {name: table.frame.reindex(columns=olds).to_numpy(object).ravel() for name, olds in spread.items()}
    long = long.assign(
        **{name: pd.Series(cells).astype("str") for name, cells in values.items()},
        **keys.iloc[column].reset_index(drop=True),
    )
    headers = {header: used.get(old, "" if old in replaced else old) for header, old in table.headers.items()}
    units = {name: unit for name, unit in table.units.items() if name not in replaced}
    declared = table.declared | {"across": across, "each_cell": f"for the column's {what}"}
    return replace(long, headers=headers, units=units, declared=declared)


def _with_date_from_parts(table: Table) -> Table:
    """`year, month, day` as a date, and a `minute` beside the hour as a time."""
    parts = ["year", "month", "day"]
    if all(part in table for part in parts) and "date" not in table and "timestamp" not in table:
        year, month, day = (table.ids(part, required=False) for part in parts)
        if pd.to_datetime(dates := year + "-" + month + "-" + day, format="%Y-%m-%d", errors="coerce").notna().all():
            table = table.assign(date=dates)
    hour = [header for header, column in table.headers.items() if column == "period" != standard_name(header)]
    if hour and "minute" in table:
        time = table.ids("period") + ":" + table.ids("minute").str.zfill(2)
        headers = table.headers | {hour[0]: "time"}
        return replace(table, frame=table.frame.drop(columns="period").assign(time=time), headers=headers)
    return table
