"""Carries out a file's plan: a table with standard column names, a row for each thing and no totals."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from mate.io import limits
from mate.io.observed.dates import DAY
from mate.io.plan.draft import Draft
from mate.io.plan.entries import DROP, FEATURE, IGNORED, KEYS, PLAN_FILE, WHOLE_DAY, Column
from mate.io.plan.headers import header_remedy
from mate.io.plan.layouts import AMOUNTS, MEASURES, TIMES
from mate.io.plan.plan_file import wrong_line
from mate.io.report import listing, refusal
from mate.io.table import Table, clean_ids
from mate.io.vocabulary import among, each, is_one_of

NAMING_ROWS = ("link_id", "node_id", "from_node_id", "o_zone_id", "d_zone_id", "zone_id", "sensor_id", "date", *TIMES)
SUMMED = ("flow", "volume", "trips")
OWN_COLUMNS = (*MEASURES, "toll", "length", "lanes", "capacity", "free_flow_time", "free_speed")
SHEET_ERRORS = ["#REF!", "#DIV/0!", "#VALUE!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!", "#FIELD!", "#ERROR!"]
OF_THE_READING = (*TIMES, "date", "end_date", "lane", "vehicle_class")


def tidy(draft: Draft) -> Table:
    used = [column for column in draft.columns if column.meaning != IGNORED]
    for column in used:
        column.becomes = _new_name(draft, column)
    is_wide = draft.kind != "links" and any(column.keys for column in used)
    spread = [column for column in used if is_wide and column.meaning in AMOUNTS]
    single = [column for column in used if not (is_wide and column.meaning in AMOUNTS)]
    _check_distinct(draft, single, spread)
    cells = _with_new_values(draft)
    cells = _without_closing_total(draft, cells) if draft.options.infers else cells
    # Every column has a say in the decimal mark, whether it is read or not.
    names = [column.becomes or column.name for column in draft.columns]
    mark = replace(cells, frame=cells.frame.set_axis(names, axis=1)).decimal_mark()
    frame = cells.frame[[column.header for column in single]].set_axis([column.becomes for column in single], axis=1)
    table = replace(cells, frame=frame, mark=mark, plan=draft.columns, units=cells.units | _units(draft, used))
    if spread:
        table = _melted(table, cells.frame, spread, draft.kind)
    table = _with_roles_of_columns(table, draft, used)
    table = _without_totals(table) if draft.options.infers else table
    return _without_sheet_errors(table, [column.becomes for column in used if column.meaning in draft.layout.columns])


def _new_name(draft: Draft, column: Column) -> str:
    """`meaning`, or `meaning@tag` where a table may have several."""
    if column.meaning not in draft.layout.columns:
        return column.name or column.header
    if draft.kind == "links" and column.keys:
        return f"{column.meaning}@{column.keys['direction']}"
    return f"{column.meaning}@{column.name}" if draft.layout.columns[column.meaning].get("many") else column.meaning


def _check_distinct(draft: Draft, single: list[Column], spread: list[Column]) -> None:
    seen: dict[tuple, Column] = {}
    for column in (*single, *spread):
        other = seen.setdefault((column.becomes, *sorted(column.keys.items())), column)
        if other is not column and (line := column.line or other.line):
            message = f"{other.header} and {column.header} are both read as {column.becomes}"
            raise wrong_line(line, message, "Have one ignored, or tell them apart by a key such as lane=1.")
        if other is not column:
            remedy = f"Keep one of each, or have one ignored in {PLAN_FILE}."
            headers = list(draft.cells.frame)
            raise refusal(draft.file.name, f"repeated columns: {column.becomes}", header_remedy(headers) or remedy)


def _with_new_values(draft: Draft) -> Table:
    table = draft.cells
    for column in (column for column in draft.columns if column.values):
        cells = clean_ids(table.frame[column.header].astype("str")).fillna("")
        values = {old.casefold(): new for old, new in column.values.items()}
        new = cells.map({old: values.get(old.casefold(), old) for old in cells.unique()}).astype("str")
        if column.line and (absent := sorted(set(values) - {old.casefold() for old in cells.unique()})):
            message = f"no cell of {column.header} is {listing(absent)}, which is under line {column.line}"
            table.report.notice(PLAN_FILE, message, f"Its cells are {listing(cells.unique(), shown=12)}.")
        dropped = (new == DROP).to_numpy()
        kinds = listing(old or "blank" for old in cells[dropped].unique())
        table.flag_loss(dropped, f"rows whose {column.header} is {kinds} are left out")
        table = replace(table, frame=table.frame.assign(**{column.header: new})).keep(~dropped)
    return table


def _units(draft: Draft, used: list[Column]) -> dict[str, str]:
    units: dict[str, str] = {}
    for column in used:
        if column.unit and column.keys != WHOLE_DAY and units.setdefault(column.meaning, column.unit) != column.unit:
            message = f"the columns of {column.meaning} differ in their units"
            raise refusal(draft.file.name, message, "Write all in one unit.")
        if "time" in column.keys and "minutes" in column.keys:
            units["time"] = "start"
    return units


def _with_roles_of_columns(table: Table, draft: Draft, used: list[Column]) -> Table:
    """Says which columns are features, and which were guessed."""
    features = [column.becomes for column in used if column.meaning == FEATURE and draft.layout.has_features]
    unapplied = [name for name in features if name in draft.layout.columns]
    asked = [name for name in table.frame if name in draft.features and name not in (*features, *OWN_COLUMNS)]
    read = [column for column in used if column.meaning in draft.layout.columns]
    guessed = [column for column in read if not draft.layout.is_standard(column.name) and _is_foreseen(draft, column)]
    gives_way = draft.options.infer is None and draft.is_plain()
    optional = {column.becomes for column in guessed if gives_way}
    other_tools = {column.meaning for column in guessed if draft.kind == "links" and column.name != column.meaning}
    return replace(
        table,
        feature_names=[name for name in table.frame if name in (*features, *asked)],
        unapplied=unapplied,
        gives_way=gives_way,
        optional=optional,
        lenient=other_tools | optional,
    )


def _is_foreseen(draft: Draft, column: Column) -> bool:
    """Whether it is read so without a plan file, as far as its header tells. Writing the plan then changes nothing."""
    meaning = draft.layout.meaning(column.name)
    return not column.line or (meaning is not None and meaning.column == column.meaning)


def _melted(table: Table, cells: pd.DataFrame, spread: list[Column], kind: str) -> Table:
    """A row for each row and set of keys that has a measurement. `table` has the columns that they all share."""
    slots: dict[tuple, dict[str, pd.Series]] = {}
    for column in spread:
        slots.setdefault(tuple(sorted(column.keys.items())), {})[column.meaning] = cells[column.header].astype("str")
    limits.check_size(table.name, len(table) * len(slots), limits.ROWS[kind], "rows")
    blank = pd.Series(None, index=cells.index, dtype="str")
    measures = dict.fromkeys(column.meaning for column in spread)
    stacked = {name: pd.concat([slot.get(name, blank) for slot in slots.values()]).array for name in measures}
    values = Table("", pd.DataFrame(stacked))
    is_filled = np.any([values.text(name).notna() for name in measures], axis=0).reshape(len(slots), len(table))
    row, slot = np.nonzero(is_filled.T)
    long = table.keep(row).assign(**{name: column.take(slot * len(table) + row) for name, column in stacked.items()})
    keys = pd.DataFrame([dict(pairs) for pairs in slots], dtype="str")
    if "minutes" in keys:
        keys["minutes"] += " min"  # whatever the unit of the file's own column
    for key, given in keys.items():
        column = pd.Series(given.array.take(slot))
        long = long.assign(**{KEYS[key]: column.fillna(long.text(KEYS[key]))})
    is_day = np.array([dict(pairs) == WHOLE_DAY for pairs in slots])[slot]
    return _with_one_total_a_site(long, is_day) if is_day.any() else long


def _with_one_total_a_site(table: Table, is_day: np.ndarray) -> Table:
    """A day's total may stand in its own rows, or be repeated beside each of its site's shorter counts."""
    table = table.assign(**{name: table.frame[name].mask(is_day) for name in OF_THE_READING if name in table})
    places = ("_id", "itude", "_coord", "geometry", "position", "direction_code")
    days = table.frame[is_day].astype("str")
    site = [name for name in table.frame if name.endswith(places)]
    superseded = days.duplicated(site or None, keep="last")
    differing = superseded & ~days.duplicated([*site, "flow"], keep="last")
    table.flag_loss(differing.reindex(table.frame.index, fill_value=False), "only a site's last daily total is used")
    return table.keep(~superseded.reindex(table.frame.index, fill_value=False))


def _without_sheet_errors(table: Table, standard: list[str]) -> Table:
    """A spreadsheet's errors would pass for ids or names. But one failed formula must not cost the whole feature."""
    for column in dict.fromkeys((*table.feature_names, *standard)):
        if table.frame[column].dtype != "str" or not (is_error := table.frame[column].isin(SHEET_ERRORS)).any():
            continue
        message = f"{column} holds a spreadsheet's error"
        is_feature = column in table.feature_names
        if is_feature:
            table.flag(is_error, f"{message}, which is taken as blank", "Correct the formula.", column, fatal=False)
        else:
            remedy = "Correct the formula, or clear the cell."
            table.flag(is_error, message, remedy, column, fatal=column not in table.optional)
        # Without its row, a node's links would seem wrong too.
        if is_feature or ("node_id" in table and column != "node_id"):
            table = table.assign(**{column: table.frame[column].mask(is_error)})
        elif table.report.errors:
            table = table.keep(~is_error)
    return table


def _without_closing_total(draft: Draft, cells: Table) -> Table:
    """A last row without ids may say `Total` in any column, such as a coordinate or a street's name."""
    if len(cells) < 2:
        return cells
    last = cells.keep([-1])
    filled = [column for column in draft.columns if last.text(column.header).count()]
    says_total = any(among(last.text(column.header), "total").any() for column in filled)
    amount = next((column.header for column in filled if column.meaning in SUMMED), None)
    if not says_total or amount is None or any(column.meaning in NAMING_ROWS for column in filled):
        return cells
    is_total = np.arange(len(cells)) == len(cells) - 1
    amounts = cells.muted().as_written(amount, "flow")
    is_total &= np.isclose(amounts.iloc[-1], amounts[:-1].sum(), rtol=0.01)
    cells.flag_routine("rows of totals", is_total, "rows of totals are left out")
    return cells.keep(~is_total)


def _without_totals(table: Table) -> Table:
    """Without the rows that a spreadsheet adds up, which have a word such as `Total` in place of an id or time."""
    for column in (name for name in NAMING_ROWS if name in table and table.frame[name].dtype in ("str", object)):
        cells = table.frame[column].astype("str")
        distinct = pd.Series(cells.unique())
        if (candidates := distinct[distinct.str.contains("total|sum", case=False)]).empty:
            continue
        maybe = cells.where(cells.isin(candidates))
        total = each(maybe, lambda text: is_one_of(text, "total") or bool(re.search(r"(?i)\stotal$", text)))
        if "to_node_id" in table and "length" in table:  # a link with both ends is a link, whatever its name
            total &= table.text("to_node_id").isna().to_numpy()
        if column == "sensor_id":  # and so is a sensor on a link
            total &= table.text("link_id").isna().to_numpy() & table.text("from_node_id").isna().to_numpy()
        if column == "period" and total.any():  # it may be a period in its own right
            amounts = table.as_written(next((name for name in SUMMED if name in table), column), "flow")
            total &= among(maybe, "total") & np.isclose(amounts[total].sum(), amounts[~total].sum(), rtol=0.01)
        if total.any() and not total.all():
            table.flag_routine("rows of totals", total, "rows of totals are left out", show=column)
            table = table.keep(~total)
    return table


def joined(tables: list[Table]) -> Table:
    """Several files of one table, whose rows are then named by line and file."""
    tables = [*map(_with_matrix_size, tables)]
    if len(tables) == 1:
        return tables[0]
    if not all(table.units.get("flow") == "day" for table in tables):
        tables = [_as_daily_totals(table) if table.units.get("flow") == "day" else table for table in tables]
    first = tables[0]
    for table in tables[1:]:
        differing = [name for name in table.frame if name in first and table.units.get(name) != first.units.get(name)]
        if differing or (table.separator == ";") != (first.separator == ";"):
            message = f"it differs from {first.name} in {'the unit of ' + differing[0] if differing else 'separator'}"
            raise refusal(table.name, message, "Write the files of one table alike.")
    has_omx = any(table.places is None for table in tables)
    return replace(
        first,
        name=listing(table.name for table in tables),
        frame=pd.concat([table.frame for table in tables], ignore_index=True),
        places=None if has_omx else np.concatenate([*map(_places_with_file, tables)]),  # OMX has no lines
        units={name: unit for table in tables for name, unit in table.units.items()},
        feature_names=list(dict.fromkeys(name for table in tables for name in table.feature_names)),
        plan=[column for table in tables for column in table.plan],
        mark="",
    )


def _with_matrix_size(table: Table) -> Table:
    """In each row of a matrix without labels, since the other files of its table may have them."""
    size = table.declared.get("unlabelled_zones")
    return table.assign(unlabelled_zones=size) if size else table


def _places_with_file(table: Table) -> np.ndarray:
    return np.strings.add(np.asarray(table.places).astype(str), f" of {table.name}")


def _as_daily_totals(table: Table) -> Table:
    units = {name: unit for name, unit in table.units.items() if name not in ("flow", "count_minutes")}
    return replace(table, units=units).assign(count_minutes=f"{DAY} min")
