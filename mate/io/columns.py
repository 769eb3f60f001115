"""The columns of each table, and which of a file's headers stands for which."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mate.io.options import OPTION_NAMES, Options
from mate.io.report import listing, refusal
from mate.io.table import Table, clean_ids
from mate.io.vocabulary import VOCABULARY, is_one_of, key_of, mentions, standard_name, truth, unit_spellings, words_of
from mate.study import SOURCES

SIDES = {"ab": "ab", "forward": "ab", "fwd": "ab", "ba": "ba", "backward": "ba", "bwd": "ba"}
MEASURES = (*SOURCES, "speed")
CELLS = {
    "numbers": lambda text: bool(re.match(r"[-+]?[.,]?\d", text)),
    "words": lambda text: bool(re.search(r"[^\W\d]", text)),
    "flags": lambda text: not np.isnan(truth(text)),
    "directions": lambda text: text in ("-1", "0", "1") or is_one_of(text, "ab", "ba", "both"),
}
CELLS_TRIED = 1000


class Meaning(NamedTuple):
    """What a header says. Of two headers for one column, the one of lower `rank` is read."""

    likely: bool
    rank: int
    column: str
    unit: str
    side: str = ""  # "ab" or "ba", if it is for one direction of a street


@dataclass(frozen=True)
class Layout:
    """A table of vocabulary.toml, which explains the fields."""

    columns: dict[str, dict[str, Any]]
    files: str = ""
    hints: str = ""
    required: str = ""
    unused: str = ""
    unused_words: str = ""
    not_applied: dict[str, str] = field(default_factory=dict)

    @cached_property
    def _spellings(self) -> dict[str, Meaning]:
        found: dict[str, Meaning] = {}
        for with_units in (False, True):
            for column, about in self.columns.items():
                sure, likely = [column, *about.get("names", "").split()], about.get("likely", "").split()
                for name, _, unit in (entry.partition(":") for entry in (*sure, *likely)):
                    is_likely = (f"{name}:{unit}" if unit else name) in likely
                    endings = unit_spellings(about.get("dimension", "")) if with_units else {"": unit}
                    for ending, named in endings.items():
                        meaning = Meaning(is_likely, len(found), column, named)
                        found.setdefault(key_of(name) + ending, meaning)
                    if with_units and len(name) > 10:  # as a shapefile cuts it
                        found.setdefault(name[:10], Meaning(is_likely, len(found), column, unit))
        return found

    def meaning(self, header: object) -> Meaning | None:
        words = [word for word in words_of(header) if not re.fullmatch(r"(19|20)\d\d", word)]
        key, spellings = "".join(words), self._spellings
        found = spellings.get(key) or spellings.get(standard_name(header))
        if found and found.unit == "second" and key[:-1] in spellings and words[-1] != "s":  # a plural
            return spellings[key[:-1]]
        for mark, side in SIDES.items() if not found else ():
            for rest in (
                "".join(word for word in words if word != mark),
                key.removeprefix(mark),
                key.removesuffix(mark),
            ):
                if rest in spellings and {"dimension", "holds"} & self.columns[spellings[rest].column].keys():
                    return spellings[rest]._replace(side=side)
        return found

    def lacking(self, columns: Collection[str]) -> list[str]:
        present, needs = {column.partition("@")[0] for column in columns}, self.required.split()
        unmet = [need for need in needs if not any(set(way.split("+")) <= present for way in need.split("|"))]
        return [need.replace("|", " or ").replace("+", " with ") for need in unmet]

    def is_bookkeeping(self, column: str) -> bool:
        known = column.partition("@")[0] in self.columns or column in self.unused.split()
        return known or column.endswith("_id") or mentions(column, self.unused_words)


LAYOUTS = {kind: Layout(**about) for kind, about in VOCABULARY["tables"].items()}
LAYOUTS["config"].columns.update({name: {} for name in OPTION_NAMES if name not in LAYOUTS["config"].columns})


def renames(kind: str, options: Options) -> dict[str, str]:
    asked = (options.rename or {}).items()
    return {standard_name(old.removeprefix(f"{kind}.")): standard_name(new) for old, new in asked}


def with_standard_names(table: Table, kind: str, options: Options, features: Collection[str] = ()) -> Table:
    """Columns named `column`, or `column@side`. Headers that are among `features` keep their names."""
    layout, asked, headers = LAYOUTS[kind], renames(kind, options), list(table.frame.columns)
    given = [standard_name(header) for header in headers]
    renamed = [old for old in options.rename or {} if standard_name(old.removeprefix(f"{kind}.")) in given]
    names = ["" if name.startswith("unnamed:") else asked.get(name, name) for name in given]
    offers = [
        (meaning._replace(rank=-1) if name == meaning.column else meaning, place)
        for place, name in enumerate(names)
        if (meaning := layout.meaning(name)) and (name in layout.columns or name not in features)
    ]
    units, guessed, lenient = dict(table.units), [], set()
    sure = {name for name in names if name}
    for meaning, place in sorted(offers):
        about, name = layout.columns[meaning.column], names[place]
        tag = meaning.side or (name if about.get("many") else "")
        new = f"{meaning.column}@{tag}" if tag else meaning.column
        if name != new:
            rivals = sure & set(about.get("unless", "").split()) if meaning.likely else ()
            if new in names or rivals or not _holds(table.frame.iloc[:, place], about):
                continue
            guessed += [f"{headers[place]} as {meaning.column}"] if meaning.likely and not meaning.side else []
            lenient |= {meaning.column} if kind == "links" else set()
        names[place] = new
        sure |= set() if meaning.likely else {meaning.column}
        if meaning.unit:
            units[meaning.column] = meaning.unit
    if guessed:
        remedy = "If that is wrong, give the column another name with rename."
        table.report.notice(table.name, f"columns are read by their likely meaning: {listing(guessed)}", remedy)
    names = _without_false_features(table, kind, names, features, options)
    new_names = dict(zip(map(str, headers), names, strict=True))
    frame = table.frame.set_axis(names, axis=1).loc[:, [bool(name) for name in names]]
    if frame.columns.has_duplicates and not layout.lacking(frame.columns):  # else it may well have no header
        repeated = listing(frame.columns[frame.columns.duplicated()])
        raise refusal(table.name, f"repeated columns: {repeated}", "Keep one of each.")
    fates = {header: new_names.get(name, "") for header, name in table.headers.items()} or new_names
    declared = table.declared | {"renamed": renamed}
    return replace(table, frame=frame, headers=fates, units=units, lenient=lenient, declared=declared)


def _holds(cells: pd.Series, about: dict[str, Any]) -> bool:
    """Whether most of the first cells are of the kind that the column takes."""
    quantity = about.get("dimension", "stamp") != "stamp"
    if not (kinds := about.get("holds", "numbers" if quantity else "")):
        return True
    texts = clean_ids(Table("", cells.dropna()[:CELLS_TRIED].to_frame("cell")).text("cell")).dropna()
    return sum(any(CELLS[kind](text) for kind in kinds.split(" or ")) for text in texts) > len(texts) / 2


def _without_false_features(
    table: Table, kind: str, names: list[str], features: Collection[str], options: Options
) -> list[str]:
    """Blank the names of columns that would pass for features, but hold measurements or rules that are not applied."""
    layout, observed = LAYOUTS[kind], LAYOUTS["observations"]
    others = [name for name in names if name.partition("@")[0] not in layout.columns and name not in features]
    measured = [
        name
        for name in (others if kind in ("links", "observations") else ())
        if (meaning := observed.meaning(name)) and (not meaning.likely or meaning.unit == "day")
        if meaning.column == "flow" or name in MEASURES or (kind == "observations" and meaning.column in MEASURES)
    ]
    if measured and not (kind == "links" and ("observations", table.name) in (options.files or ())):
        remedy = "Rename one to flow, travel_time or speed to read it, or to another name to make it a feature."
        if kind == "links":
            remedy = f"Put measurements in the observations, or read them here with files=observations={table.name}."
        table.report.notice(table.name, f"columns that hold measurements are not used: {listing(measured)}", remedy)
    for words, message in layout.not_applied.items():
        if rules := [name for name in others if mentions(name, words)]:
            table.report.notice(table.name, f"{message}, so {listing(rules)} is not used")
            measured += rules
    return ["" if name in measured else name for name in names]
