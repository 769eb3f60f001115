"""Links, zones and their new values, in any form in which people give them to a question."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from mate.errors import MateError, warn
from mate.io.report import listing
from mate.study import LINK_KEYS, Study

LinkKey = str | tuple[str, str]
Settings: TypeAlias = Mapping[Any, Mapping[str, float]] | pd.DataFrame | pd.Series | None  # by link or by zone
Factors: TypeAlias = float | Mapping[str, float] | pd.DataFrame | pd.Series
Changes = list[tuple[Any, Any]]  # a link or a zone, and its new values by name


def as_id(value: object) -> str:
    """One blank row makes pandas read a column of whole numbers as floats."""
    if isinstance(value, float | np.floating) and value.is_integer():
        return str(int(value))
    if value is None or value is pd.NA or (isinstance(value, float) and math.isnan(value)):
        raise MateError("An id is blank. Fill it in, or remove its row.")
    return str(value)


def listed(keys: object, column: str) -> list:
    """Keys as people give them: one, several, or a column of a table."""
    if isinstance(keys, pd.DataFrame):
        if column not in (table := as_table(keys, [column])):
            raise MateError(f"The table has no {column}, only {listing(table.columns)}. Add that column.")
        return list(table[column])
    keys = keys.tolist() if isinstance(keys, np.ndarray) else keys
    return [keys] if isinstance(keys, str) or not isinstance(keys, Iterable) else list(keys)


def as_table(given: pd.DataFrame | pd.Series, keys: list[str]) -> pd.DataFrame:
    """With any `keys` of its index as columns. A series is a row if it holds a key, and otherwise a column."""
    if isinstance(given, pd.Series):
        given = given.to_frame().T if _is_row(given, keys) else given.to_frame()
    if not given.columns.is_unique or given.columns.nlevels > 1:
        raise MateError(f"The table has the columns {listing(given.columns)}. Give each a single name of its own.")
    return given.reset_index([name for name in given.index.names if name in keys and name not in given])


def _is_row(given: object, keys: list[str]) -> bool:
    return isinstance(given, pd.Series) and any(name in keys for name in given.index)


def _is_blank(value: object) -> bool:
    return value is None or (pd.api.types.is_scalar(value) and bool(pd.isna([value]).all()))


def without_blanks(rows: Iterable[Mapping]) -> list[dict[str, Any]]:
    filled = ({name: value for name, value in row.items() if not _is_blank(value)} for row in rows)
    return [row for row in filled if row]


def as_changes(argument: str, given: Settings, keys: list[str]) -> Changes:
    """From a dictionary, or from a table with some of the columns `keys`, in which a blank changes nothing."""
    if not hasattr(given, "shape") and not given:
        return []
    if isinstance(given, Mapping):
        return [(key, new.dropna().to_dict() if isinstance(new, pd.Series) else new) for key, new in given.items()]
    if not isinstance(given, pd.DataFrame | pd.Series):
        raise MateError(f"{argument} is of type {type(given).__name__}. Give a dictionary, or a table with {keys[0]}.")
    table = as_table(given, keys)
    if not table.columns.isin(keys).any() and table.index.inferred_type == "string":
        table = table.reset_index(names=keys[0])
    changes, earlier = [], dict[tuple, Any]()
    for row in without_blanks(table.to_dict("records")):
        if not (ids := {key: as_id(row.pop(key)) for key in keys if key in row}):
            raise MateError(f"A row of {argument} has no {keys[0]}, only {listing(row)}. Give each row one.")
        for name, value in row.items():
            if not np.array_equal(earlier.setdefault((*ids.items(), name), value), value):
                raise MateError(f"{argument} has two values of {name} for {listing(ids.values())}. Keep one row.")
        changes.append((ids, row))
    return [(ids.get(keys[0], ids) if len(ids) == 1 else ids, row) for ids, row in changes if row]


def link_rows(study: Study, key: LinkKey | dict[str, str]) -> np.ndarray:
    """Of an id, of two nodes, or of a table's cells by column."""
    if isinstance(key, dict):
        return np.flatnonzero(_mask_of_table(study, pd.DataFrame([key])))
    if not isinstance(key, tuple | list):
        return _rows_of_ids(study, [key])
    if not len(rows := _rows_between(study, key)):
        raise MateError(f"No link runs between the nodes {key}. Give a link id, or (from_node_id, to_node_id).")
    return rows


def _rows_between(study: Study, nodes: tuple | list) -> np.ndarray:
    if len(nodes) != 2:
        return np.array([], int)
    tail, head = map(as_id, nodes)
    return np.flatnonzero((study.links.from_node_id == tail) & (study.links.to_node_id == head))


def _rows_of_ids(study: Study, keys: Iterable[object]) -> np.ndarray:
    ids, links = [*map(as_id, keys)], study.links
    unknown = set(ids) - set(links.link_id[links.link_id.isin(ids)])
    if "osm_way_id" in links and len(parts := links.link_id[links.osm_way_id.isin(unknown)]):
        raise MateError(f"An OpenStreetMap way's id names no link. Use the ids of its parts: {listing(parts)}.")
    return study.link_rows(ids)


def link_mask(study: Study, keys: Iterable[LinkKey]) -> np.ndarray:
    """[link]: whether one of the keys names it. The rows of a table with node ids name one direction each."""
    if isinstance(keys, pd.DataFrame) or _is_row(keys, LINK_KEYS):
        return _mask_of_table(study, as_table(keys, LINK_KEYS))
    named = [keys] if _means_one_link(study, keys) else listed(keys, "link_id")
    mask = np.zeros(len(study.links), bool)
    mask[_rows_of_ids(study, (key for key in named if not isinstance(key, tuple | list)))] = True
    for ends in (key for key in named if isinstance(key, tuple | list)):
        mask[link_rows(study, tuple(ends))] = True
    return mask


def _means_one_link(study: Study, keys: object) -> bool:
    """Whether a bare tuple is the nodes of a link. If it is also two links' ids it means those, with a warning."""
    if not isinstance(keys, tuple) or not len(_rows_between(study, keys)):
        return False
    first, second = ids = tuple(map(as_id, keys))
    if not set(ids) <= set(study.links.link_id):
        return True
    warn(
        f"{ids} is taken as the two links {first} and {second}, but a link also runs from node {first} to node "
        f"{second}. Write {[ids]} for that link, or {list(ids)} for the two."
    )
    return False


def _mask_of_table(study: Study, table: pd.DataFrame) -> np.ndarray:
    columns = [column for column in LINK_KEYS if column in table]
    if "link_id" in columns:
        _rows_of_ids(study, table.link_id)  # for its plainer errors
    elif len(columns) < 2:
        raise MateError(
            f"The table has no link_id, only {listing(table.columns)}. Add that column, or from_node_id and to_node_id."
        )
    known, rows = (pd.MultiIndex.from_frame(part) for part in (study.links[columns], table[columns].map(as_id)))
    if len(unknown := rows.difference(known)):
        what = "id and nodes" if "link_id" in columns else "nodes"
        raise MateError(f"No link has the {what} {listing(unknown)}. Use rows of the estimates.")
    return known.isin(rows)


def number(what: str, value: object, least: float = -math.inf) -> float:
    if not isinstance(value, int | float | np.number) or not math.isfinite(value) or value < least:
        raise MateError(f"{what} is {value!r}. Use a {'finite' if least < 0 else 'positive'} number.")
    return float(value)


def factors_by_zone(scale: Mapping | pd.Series | pd.DataFrame) -> Mapping:
    if isinstance(scale, pd.DataFrame):
        changes = as_changes("demand_scale", scale, ["zone_id"])
        if len(columns := {name for _, row in changes for name in row}) > 1:
            raise MateError(f"demand_scale has the columns {listing(columns)}. Give zone_id and one column of factors.")
        return {zone: factor for zone, row in changes for factor in row.values()}
    return scale.dropna().to_dict() if isinstance(scale, pd.Series) else scale
