"""A file's cells beside the plan of its columns, while that is being decided."""

import re
from collections.abc import Collection
from dataclasses import replace

import pandas as pd

from mate.io.options import Options
from mate.io.plan.entries import IGNORED, KEYS, Column, FilePlan
from mate.io.plan.layouts import LAYOUTS
from mate.io.plan.plan_file import THROUGH, choose_from, keys_in_run, wrong_line
from mate.io.table import Table, clean_ids
from mate.io.vocabulary import standard_name

RENAMED = "the option rename"
CELLS_TRIED = 1000
NUMBER_LIKE = r"(?i)[-+−]?[.,]?\d[\d.,'’\s]*(e[-+]?\d+)?|true|false"


class Draft:
    """Each rule decides those of the `undecided` columns that it knows. Nothing is reported until the file is read."""

    def __init__(self, kind: str, cells: Table, options: Options, features: Collection[str] = ()) -> None:
        self.kind = kind
        self.layout = LAYOUTS[kind]
        self.options = options
        self.features = features  # the names that the utility table asks for
        self.report = cells.report
        self.columns = _columns(list(cells.frame.columns))
        frame = cells.frame.set_axis([column.header for column in self.columns], axis=1)
        self.cells = replace(cells, frame=frame, declared=dict(cells.declared))
        self.file = FilePlan(cells.name, kind, columns=self.columns)
        self.sites: Draft | None = None  # the table that places its sensors, once that is found
        self._distinct: dict[str, pd.Series] = {}

    @property
    def undecided(self) -> list[Column]:
        return [column for column in self.columns if not column.meaning]

    @property
    def meanings(self) -> set[str]:
        """The columns that the tidy table will have."""
        used = [column for column in self.columns if column.meaning not in ("", IGNORED)]
        from_keys = {KEYS[key] for column in used for key in column.keys} if self.kind != "links" else set()
        return {column.meaning for column in used} | from_keys

    @property
    def has_centrelines(self) -> bool:
        return "centrelines" in self.cells.declared

    def has(self, *meanings: str) -> bool:
        return not self.meanings.isdisjoint(meanings)

    def meaning(self, meaning: str) -> list[Column]:
        return [column for column in self.columns if column.meaning == meaning]

    def lacking(self) -> list[str]:
        return [] if self.has_centrelines else self.layout.lacking(self.meanings)

    def is_plain(self) -> bool:
        """Whether the table is whole under its standard names, and so can do without what is guessed."""
        standard = [column for column in self.columns if self.layout.is_standard(column.name) and not column.keys]
        return not self.layout.lacking({column.meaning for column in standard})

    def first_cells(self, column: Column) -> pd.Series:
        return _filled_texts(self.cells.frame[column.header].dropna()[:CELLS_TRIED])

    def distinct(self, column: Column) -> pd.Series:
        """The first of its different cells."""
        if column.header not in self._distinct:
            cells = self.cells.frame[column.header].dropna()
            try:
                cells = cells.drop_duplicates()
            except TypeError:  # lists, in a DataFrame
                cells = cells[:CELLS_TRIED]
            self._distinct[column.header] = _filled_texts(cells[:CELLS_TRIED]).drop_duplicates()
        return self._distinct[column.header]

    def has_numbers(self, column: Column) -> bool:
        """Whether it is meant for numbers, though it may hold some text."""
        return bool(self.distinct(column).str.fullmatch(NUMBER_LIKE).mean() > 1 / 3)

    def notice(self, message: str, remedy: str = "") -> None:
        self.report.notice(self.file.name, message, remedy)

    def obey(self, stated: FilePlan) -> None:
        """Take what the option rename and the plan file say of the columns."""
        self.file.has_header = stated.has_header
        for old, new in (self.options.rename or {}).items():
            for column in self.file.renamed_by(old):
                column.name = standard_name(new)
                column.reason = RENAMED
        for entry in stated.columns:
            for place, column in enumerate(self._named_by(entry)):
                if column.line:
                    message = f"line {column.line} names {column.header} too"
                    raise wrong_line(entry.line, message, "Keep one of the two.")
                keys = keys_in_run(entry.keys, column.header, place)
                column.decide(entry.meaning, f"line {entry.line} of the plan", entry.unit, keys)
                column.name = entry.name or column.name
                column.values = dict(entry.values)
                column.line = entry.line
        for column in self.undecided:
            if not column.name:
                column.decide(IGNORED, "it has no name")

    def _named_by(self, entry: Column) -> list[Column]:
        headers = [column.header for column in self.columns]
        # Case and spacing do not matter, unless two headers differ in nothing else.
        places = {standard_name(header): place for place, header in enumerate(headers)}
        places |= {header: place for place, header in enumerate(headers)}
        ends = [entry.header] if entry.header in places else entry.header.split(THROUGH, 1)
        found = [places.get(end, places.get(standard_name(end), -1)) for end in ends]
        if min(found) >= 0 and found[0] <= found[-1]:
            return self.columns[found[0] : found[-1] + 1]
        if entry.meaning == IGNORED and not entry.values:
            return []
        message = f"{self.file.name} has no column {entry.header}"
        raise wrong_line(entry.line, message, f"Remove the line, or correct it. {choose_from(entry.header, headers)}")


def _columns(headers: list[object]) -> list[Column]:
    """With a header of its own for each, by which the plan file can name it."""
    columns: dict[str, Column] = {}
    for number, written in enumerate(headers, 1):
        header = re.sub(r"\s+", " ", str(written).replace("\ufeff", "")).strip()
        name = "" if header.lower().startswith("unnamed:") else standard_name(header)
        if not header or header in columns:
            header = f"{header} (column {number})".strip()
        columns[header] = Column(header, name)
    return list(columns.values())


def _filled_texts(cells: pd.Series) -> pd.Series:
    return clean_ids(Table("", cells.to_frame("cell")).text("cell")).dropna()
