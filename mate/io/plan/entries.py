"""What a plan is made of, and how `check` shows it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from fnmatch import fnmatch

from mate.io.report import listing
from mate.io.vocabulary import VOCABULARY, standard_name

# What a column may mean, besides the columns of its table in vocabulary.toml.
IGNORED = "ignored"
FEATURE = "feature"
LABEL = "label"  # read by its own name, as a road's name or number is
TAG = "tag"  # of OpenStreetMap, which the reader of street maps takes
DROP = "drop"  # in place of a cell's new value: leave the row out
PLAN_FILE = "mate-plan.txt"
WRITTEN_PLAN = f"{PLAN_FILE}, which check --write-plan writes"
LIKELY_NAME = "a likely name"  # a reason of which the user is told
KEYS: dict[str, str] = VOCABULARY["keys"]
WHOLE_DAY = {"minutes": "1440"}  # the keys of a day's total beside shorter counts


@dataclass
class Column:
    """One column of a file, and how it is read."""

    header: str
    name: str = ""  # the header in lower case with underscores, or the name that the user gives it
    meaning: str = ""  # blank until it is decided
    unit: str = ""
    keys: dict[str, str] = field(default_factory=dict)
    values: dict[str, str] = field(default_factory=dict)  # cells to replace
    reason: str = ""
    note: str = ""  # what reading made of it, such as the unit that an option gave
    line: int = 0  # of the plan file, if that states it
    becomes: str = ""  # its name in the tidy table

    def decide(self, meaning: str, reason: str, unit: str = "", keys: dict[str, str] | None = None) -> None:
        self.meaning = meaning
        self.reason = reason
        self.unit = unit
        self.keys = keys or {}

    def fate(self) -> str:
        if self.meaning == IGNORED:
            words = "not used"
        elif self.meaning == FEATURE != self.name:
            words = "a feature"
        elif self.meaning == LABEL:
            words = "a label"
        else:
            words = "read" if self.meaning == self.name else f"read as {self.meaning}"
        keys = " and ".join(key for key in self.keys if key != "minutes")
        details = [
            words,
            self.note or (self.unit and f"unit {self.unit}"),
            keys and f"for the column's {keys}",
            *(f"{old or 'a blank'} is {'dropped' if new == DROP else new}" for old, new in self.values.items()),
        ]
        reason = f" ({self.reason})" if self.reason else ""
        return ", ".join(filter(None, details)) + reason


@dataclass
class FilePlan:
    """One file, sheet, layer or DataFrame, and the table that it holds."""

    name: str
    role: str = IGNORED
    reason: str = ""
    columns: list[Column] = field(default_factory=list)
    has_header: bool = True
    content: str = ""  # such as its number of rows
    line: int = 0

    def names(self, name: str) -> bool:
        """Whether this entry, which may have a `*`, names that file or sheet."""
        return name == self.name or fnmatch(name.lower(), self.name.lower())

    def covers(self, name: str) -> bool:
        """Whether it names that file or sheet, or the sheet's whole workbook."""
        return self.names(name) or self.names(name.partition("#")[0])

    def renamed_by(self, old: str) -> list[Column]:
        """The columns that a key of the option rename names."""
        name = standard_name(old.removeprefix(f"{self.role}."))
        return [column for column in self.columns if standard_name(column.header) == name]

    def described(self) -> Iterator[str]:
        role = "not read" if self.role == IGNORED else self.role
        reason = f" ({self.reason})" if self.reason else ""
        yield f"{self.name}: {', '.join(filter(None, [role, self.content]))}{reason}"
        headers_by_fate: dict[str, list[str]] = {}
        for column in self.columns if self.role != IGNORED else ():
            headers_by_fate.setdefault(column.fate(), []).append(column.header)
        for fate, headers in headers_by_fate.items():
            yield f"    {listing(headers, shown=40)}: {fate}"


@dataclass
class Plan:
    files: list[FilePlan] = field(default_factory=list)
    options: dict[str, str] = field(default_factory=dict)  # those of the plan file and the flags, as text

    def described(self) -> Iterator[str]:
        for name, value in self.options.items():
            yield f"option {name}: {value}"
        for file in self.files:
            yield from file.described()
