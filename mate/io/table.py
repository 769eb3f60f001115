"""A user's table: its cells as ids and numbers, and problems told by line."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mate.io.plan.entries import IGNORED, WHOLE_DAY, Column
from mate.io.report import SHOWN, Report, listing
from mate.io.vocabulary import SIZES, each, unit_named

MISSING = ["", "-", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "(null)", "None", "<NA>", "\\N"]
NUMBER = {
    ".": r"[-+]?(([1-9]\d{0,2}(,\d\d)*(,\d{3})+|\d+)(\.\d*)?|\.\d+)([eE][-+]?\d+)?",
    ",": r"[-+]?(([1-9]\d{0,2}(\.\d{3})+|\d+)(,\d*)?|,\d+)([eE][-+]?\d+)?",
}
SPREADSHEET_ID = r'^(-?\d+)[.,](?:00?|0{4,})$|^="(.*)"$'  # 12.0 and ="007", but 1.000 may be a thousand
WITH_UNIT = r"^(.*?\d\.?)\s*([^\W\d][^\d]*)$"
UNCLEAR_MARK = "?"
NOT_QUANTITIES = ("_id", "_sequence", "name", "date", "timestamp", "period", "geometry")


def _strings(values: Any) -> pa.Array:
    strings = pa.array(pd.array(values, dtype="str", copy=False))
    return strings.combine_chunks() if isinstance(strings, pa.ChunkedArray) else strings


def _series(strings: pa.Array, index: pd.Index) -> pd.Series:
    return pd.Series(pd.array(strings, dtype="str"), index=index, copy=False)


def _without(strings: pa.Array, blanks: list[str]) -> pa.Array:
    return pc.if_else(pc.is_in(strings, pa.array(blanks, strings.type)), None, strings)


def positions(values: Any, known: Any) -> np.ndarray:
    """Where each string first occurs in `known`, or -1."""
    found = pc.index_in(_strings(values), value_set=_strings(known), skip_nulls=True)
    return found.fill_null(-1).to_numpy().astype(np.int64)


def clean_ids(values: pd.Series, padding: str = SPREADSHEET_ID) -> pd.Series:
    """Ids as strings, without the `padding` that spreadsheets add."""
    codes, distinct = pd.factorize(values.array)
    text = pc.replace_substring_regex(pc.utf8_trim_whitespace(_strings(distinct)), padding, r"\1\2")
    return _series(_without(text, [""]).take(pa.array(codes, mask=codes < 0)), values.index)


def as_known(ids: pd.Series, known: pd.Series) -> pd.Series:
    """The ids as `known` spells them, since a spreadsheet saves 007 as 7."""
    known = known.dropna().drop_duplicates()
    padded = pd.Series(known.array, known.str.lstrip("0"))
    padded = padded[~padded.index.duplicated(keep=False)]
    return ids.where(ids.isin(known), ids.str.lstrip("0").map(padded).fillna(ids))


def in_natural_order(names: Collection[str]) -> list[str]:
    """Numbers and clock times by value, then other names alphabetically."""
    text = pd.Series(sorted(names), dtype="str")
    value = pd.to_numeric(text.str.replace(":", "."), errors="coerce")
    return text[value.sort_values(kind="stable").index].tolist()


@dataclass
class Table:
    """Cells under standard column names. An absent column reads as blank."""

    name: str
    frame: pd.DataFrame
    report: Report = field(default_factory=Report)
    places: np.ndarray | None = None  # the number by which the user finds each row
    place_word: str = "line"
    separator: str = ""
    decimal: str | None = None
    declared: dict[str, Any] = field(default_factory=dict)  # what the file says of itself, such as its crs
    units: dict[str, str] = field(default_factory=dict)  # by column, where its header names one
    lenient: Collection[str] = ()  # columns read under another name, whose bad cells are taken as blank
    gives_way: bool = False  # whether it is whole under its standard names, so that no guess about it stops a study
    optional: Collection[str] = ()  # the guessed columns of such a table
    feature_names: Collection[str] = ()
    unapplied: Collection[str] = ()  # features that only share the name of a standard column
    plan: list[Column] = field(default_factory=list)  # the file's columns; the table's copies share them
    mark: str = ""  # the decimal mark, once it is known
    _parsed: dict[str, tuple[pd.Series, pd.Series]] = field(default_factory=dict, init=False)

    def __contains__(self, column: str) -> bool:
        return column in self.frame and column not in self.unapplied

    def __len__(self) -> int:
        return len(self.frame)

    def keep(self, rows: Any) -> "Table":
        """The rows of a mask, or those with these numbers."""
        rows = np.asarray(rows)
        places = None if self.places is None else self.places[rows]
        return replace(self, frame=self.frame.iloc[rows].reset_index(drop=True), places=places)

    def assign(self, **columns: Any) -> "Table":
        return replace(self, frame=self.frame.assign(**columns))

    def tagged(self, name: str) -> list[str]:
        """The columns `name@tag`, of which a table may have several."""
        return [column for column in self.frame if column.startswith(f"{name}@")]

    def without(self, *columns: str) -> "Table":
        return replace(self, frame=self.frame.drop(columns=list(columns), errors="ignore"))

    def muted(self) -> "Table":
        """A copy to look at before reading, which leaves nothing in the report or the plan."""
        return replace(self, report=Report(), plan=[replace(column) for column in self.plan])

    def has_key(self, key: str) -> bool:
        """Whether the file has a column for each direction, year or the like."""
        return any(key in column.keys for column in self.plan)

    def planned(self, column: str) -> list[Column]:
        """The file's columns that became this one."""
        return [entry for entry in self.plan if column in (entry.meaning, entry.becomes)]

    def explain(self, column: str, note: str, unit: str = "") -> None:
        """Show in the plan how a column was read, and any `unit` that its values were found to have."""
        for entry in self.planned(column):
            if entry.keys != WHOLE_DAY:
                entry.note = note
                entry.unit = unit or entry.unit

    def ignoring(self, column: str, reason: str) -> "Table":
        """Without a column, which the plan then shows as not used."""
        for entry in self.planned(column):
            entry.decide(IGNORED, reason)
        return self.without(column)

    def rows_named(self, mask: Any, show: Any = ()) -> str:
        """The lines of the rows of `mask`, with their values in the column or columns `show`."""
        rows = np.flatnonzero(mask)
        if self.places is not None:  # one line of the file may have become several rows
            rows = rows[~pd.Index(self.places[rows]).duplicated()]
        columns = [column for column in ([show] if isinstance(show, str) else show) if column in self]
        examples = []
        for row in rows[:SHOWN]:
            values = " ".join(repr(str(self.frame[column].iloc[row])[:40]) for column in columns)
            place = "" if self.places is None else f"{self.place_word} {self.places[row]}"
            examples.append(f"{place} ({values})" if place and values else place or values)
        return listing(examples, len(rows))

    def flag(self, mask: Any, message: str, remedy: str = "", show: Any = (), *, fatal: bool = True) -> None:
        """Report the rows of `mask`, if any."""
        if np.any(mask):
            self.report.add(self.name, f"{message}: {self.rows_named(mask, show)}", remedy, fatal=fatal)

    def flag_loss(self, mask: Any, message: str, remedy: str = "", show: Any = ()) -> None:
        if np.any(mask):
            self.report.loss(self.name, f"{message}: {self.rows_named(mask, show)}", remedy)

    def flag_routine(self, topic: str, mask: Any, message: str, remedy: str = "", show: Any = ()) -> None:
        if np.any(mask):
            self.report.routine(topic, self.name, f"{message}: {self.rows_named(mask, show)}", remedy)

    def text(self, column: str) -> pd.Series:
        if column not in self:
            return _series(pa.nulls(len(self), pa.large_string()), self.frame.index)
        return self._text(column)

    def _text(self, column: str) -> pd.Series:
        return _series(_without(pc.utf8_trim_whitespace(_strings(self.frame[column])), MISSING), self.frame.index)

    def ids(self, column: str, *, required: bool = True) -> pd.Series:
        if column not in self:
            return self.text(column)
        if not required:
            return clean_ids(self.text(column))
        ids = clean_ids(self.frame[column])
        self.flag(ids.isna(), f"{column} is blank", "Fill it in or remove the row.")
        return ids

    def as_written(self, column: str, dimension: str) -> pd.Series:
        """A column's numbers without their units, NaN where there is none. `numbers` reports the bad cells."""
        return self.without_units(column, dimension, "")[0]._parse(column)[0]

    def numbers(self, column: str, *, signed: bool = False) -> pd.Series:
        if column not in self:
            return pd.Series(np.nan, index=self.frame.index)
        values, unreadable = self._parse(column)
        fatal = column not in self.lenient
        remedy = "Correct it, or leave it blank if unknown."
        outcome = "" if fatal else ", and is taken as blank"
        self.flag(unreadable, f"{column} is not a number{outcome}", remedy, column, fatal=fatal)
        if signed:
            return values
        self.flag(values < 0, f"{column} is negative{outcome}", remedy, column, fatal=fatal)
        return values.mask(values < 0)

    def without_units(self, column: str, dimension: str, unit: str) -> tuple["Table", np.ndarray]:
        """The table without units in this column's cells, and each cell's unit: its own, the header's or `unit`."""
        unit = self.units.get(column, unit)
        table = self
        units = np.full(len(self), unit, dtype=object)
        if column not in self:
            return table, units
        if self._parse(column)[1].any() and not pd.api.types.is_numeric_dtype(self.frame[column]):
            text = self._text(column)
            if dimension in ("time", "duration") and (clock := text.str.fullmatch(r"\d+:\d\d:\d\d(\.\d+)?")).any():
                text = text.mask(clock, pd.to_timedelta(text[clock]).dt.total_seconds().map("{:.0f} s".format))
            if (lettered := text.str.contains(r"[a-zA-Z]\.?$")).any():
                parts = text[lettered].str.extract(WITH_UNIT).reindex(text.index)
                own = each(parts[1], lambda word: unit_named(word, dimension) or "", "")
                table = replace(self, mark="").assign(**{column: text.mask(own != "", parts[0])})
                units = np.where(own != "", own, units)
        filled = table._text(column).notna().to_numpy() if table is not self else slice(1)
        if named := [unit for unit in pd.unique(units[filled]) if unit]:
            self.explain(column, f"unit {' and '.join(named)}")
        return table, units

    def quantity(self, column: str, dimension: str, unit: str) -> pd.Series:
        """A length, speed or time in miles, mph or minutes."""
        table, units = self.without_units(column, dimension, unit)
        size = SIZES[dimension][self.units.get(column, unit)] if table is self else each(units, SIZES[dimension].get, 1)
        return table.numbers(column) * size

    def features(self) -> pd.DataFrame:
        """Those of the plan's features that hold nothing but numbers."""
        found = {}
        for column in self.feature_names:
            values, unreadable = self._parse(column)
            if values.count() and not unreadable.any():
                found[column] = values
                continue
            if values.count() > unreadable.sum() or any(entry.line for entry in self.planned(column)):
                message = f"{column} is not used as a feature, since it holds text"
                self.flag(unreadable, message, "Make these numbers or blanks to use it.", column, fatal=False)
            for entry in self.planned(column):
                entry.note = "but not used, since it does not hold numbers throughout"
        return pd.DataFrame(found, index=self.frame.index)

    def _parse(self, column: str) -> tuple[pd.Series, pd.Series]:
        """A column's finite numbers, and where it holds something else."""
        if column not in self._parsed:
            is_numeric = pd.api.types.is_numeric_dtype(self.frame[column])
            cells = self.frame[column].astype(float) if is_numeric else self._text(column)
            values = cells if is_numeric else self._floats(cells, column)
            values = values.mask(np.isinf(values))
            self._parsed[column] = values, cells.notna() & values.isna()
        return self._parsed[column]

    def _floats(self, text: pd.Series, column: str) -> pd.Series:
        mark = self.decimal_mark()
        if mark == ".":
            with suppress(ValueError):  # the fast way, if every cell is a plain number
                return _to_floats(text)
        digits = _without_spaces(text).str.lower().replace({"true": "1", "false": "0"})
        if mark == UNCLEAR_MARK:
            unclear = digits.str.fullmatch(r"[-+]?\d+[.,]\d{3}")
            message = f"the mark in {column} may separate decimals or thousands"
            self.flag(unclear, message, "Set the decimal option to point or comma.", column)
        digits = digits.where(digits.str.fullmatch(NUMBER["," if mark == "," else "."]) & digits.str.isascii())
        return _to_floats(digits.str.replace("." if mark == "," else ",", "").str.replace(",", "."))

    def decimal_mark(self) -> str:
        """The mark that more of the table's numbers need, else the option; unclear if they read both ways."""
        self.mark = self.mark or self._vote_on_mark()
        return self.mark

    def _vote_on_mark(self) -> str:
        texts = [cells for name, cells in self.frame.select_dtypes("str").items() if not name.endswith(NOT_QUANTITIES)]
        texts = [pd.Series(cells.unique()) for cells in texts]
        commas = any(cells.str.contains(",", regex=False).any() for cells in texts)
        continental = self.separator == ";" or (self.decimal == "," and self.separator != ",")
        if not texts or not (commas or continental):
            return "."
        cells = _without_spaces(pd.concat(texts))
        point, comma = (cells.str.fullmatch(NUMBER[mark]) for mark in ".,")
        if votes := int((point & ~comma).sum()) - int((comma & ~point).sum()):
            return "." if votes > 0 else ","
        grouped = (point & cells.str.contains(",", regex=False)).any()
        return self.decimal or ("." if self.separator == "," or not (grouped or continental) else UNCLEAR_MARK)


def _without_spaces(text: pd.Series) -> pd.Series:
    """Without the spaces and apostrophes that group thousands, and with plain digits and minus."""
    return (
        text.str.strip()
        .str.normalize("NFKC")
        .str.replace("[ '\u2019](\\d{3})", r"\1", regex=True)
        .str.replace("−", "-")
    )


def _to_floats(text: pd.Series) -> pd.Series:
    return pd.Series(pa.array(text).cast(pa.float64()).to_numpy(zero_copy_only=False), index=text.index)
