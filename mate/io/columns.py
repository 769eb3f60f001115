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

SIDES = {"ab": "ab", "forward": "ab", "fwd": "ab", "ba": "ba", "backward": "ba", "bwd": "ba", "ft": "ab", "tf": "ba"}
MEASURES = (*SOURCES, "speed")
DAILY_FLOW, WHOLE_DAY = "daily_flow", "whole_day"  # a day's count beside a shorter one, and the mark of its own row
BARE_NUMBER = r"\s*[-+]?[\d.,]+([eE][-+]?\d+)?\s*"
CELLS = {
    "numbers": lambda text: bool(re.match(r"[-+]?[.,]?\d", text)),
    "words": lambda text: bool(re.search(r"[^\W\d]", text)),
    "flags": lambda text: not np.isnan(truth(text)),
    "directions": lambda text: text in ("-1", "0", "1", "B") or is_one_of(text, "ab", "ba", "both"),
    "intervals": lambda text: bool(re.fullmatch(r"([1256]|10|15|20|30|60|120|180|240|300|900|1440|3600)\D*", text)),
}
CELLS_TRIED = 1000
STANDARD, SURE, LIKELY = range(3)


class Meaning(NamedTuple):
    """What a header says. Of two headers for one column, the one of lower `tier` and `rank` is read."""

    tier: int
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
    together: dict[str, str] = field(default_factory=dict)

    @cached_property
    def _spellings(self) -> dict[str, Meaning]:
        found: dict[str, Meaning] = {}
        entries: list[Any] = [
            (tier, column, *entry.partition(":")[::2])
            for tier, group in ((STANDARD, "standard"), (SURE, "names"), (LIKELY, "likely"))
            for column, about in self.columns.items()
            for entry in [column] * (tier == STANDARD) + about.get(group, "").split()
        ]
        for tier, column, name, unit in entries:
            found.setdefault(key_of(name), Meaning(tier, len(found), column, unit))
        for tier, column, name, unit in entries:
            dimension = self.columns[column].get("dimension", "")
            with_unit = LIKELY if column == "timestamp" else max(tier, SURE)  # timestamp_utc yields to a local time
            for ending, named in unit_spellings(dimension).items():
                found.setdefault(key_of(name) + ending, Meaning(with_unit, len(found), column, named))
            if len(name) > 10:  # as a shapefile cuts it
                found.setdefault(name[:10], Meaning(tier, len(found), column, unit))
            if len(name) > 7:
                found.setdefault(f"__{name[:7]}", Meaning(tier, len(found), column, unit))
        return found

    def meaning(self, header: object) -> Meaning | None:
        name, words, spellings = standard_name(header), [w for w in words_of(header) if w != "in"], self._spellings
        key = "".join(words)
        if found := spellings.get(key) or spellings.get(name):
            is_plural = found.unit == "second" and key[:-1] in spellings and words[-1] != "s"
            return spellings[key[:-1]] if is_plural else found
        if (found := spellings.get(re.sub(r"(19|20)\d\d", "", key))) and found.column == "flow":
            return found._replace(tier=LIKELY)
        for mark, side in SIDES.items():
            rests = ["".join(word for word in words if word != mark), key.removeprefix(mark), key.removesuffix(mark)]
            rests = rests[1:2] if mark == "ft" else rests  # at the end, it is feet
            for rest in (*rests, name.replace(f"{mark}_", "__", 1)):
                if (found := spellings.get(rest)) and {"dimension", "holds"} & self.columns[found.column].keys():
                    return found._replace(tier=max(found.tier, SURE), side=side)
        return None

    def lacking(self, columns: Collection[str]) -> list[str]:
        present, needs = {column.partition("@")[0] for column in columns}, self.required.split()
        unmet = [need for need in needs if not any(set(way.split("+")) <= present for way in need.split("|"))]
        return [need.replace("|", " or ").replace("+", " with ") for need in unmet]

    def is_inferred(self, column: str) -> bool:
        by_word = mentions(column, self.unused_words) and column not in self.unused.split()
        return self.columns.get(column, {}).get("inferred", by_word)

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
    for short, full in layout.together.items() if options.infers else ():
        if set(short.split()) <= set(names) - set(features) and full.split()[0] not in names:
            names = [dict(zip(short.split(), full.split(), strict=True)).get(name, name) for name in names]
    if options.infers and {"facility_type", "link_type_name"} <= set(names):
        codes = names.index("facility_type")
        names[codes] = "facility_type" * _holds(table.frame.iloc[:, codes], {"holds": "words"})
    # Without inference, columns that would be applied are features like any other.
    plain = [name for name in names if not options.infers and layout.is_inferred(name)]
    features = {*features, *plain}
    offers = [
        (meaning._replace(rank=-1) if name == meaning.column else meaning, place)
        for place, name in enumerate(names)
        if (meaning := layout.meaning(name)) and (meaning.tier == STANDARD or options.infers)
        if name not in features or (meaning.tier == STANDARD and not layout.columns[meaning.column].get("inferred"))
    ]
    units, guessed, lenient = dict(table.units), [], set()
    sure = {name for name in names if name}
    for meaning, place in sorted(offers):
        about, name, is_likely = layout.columns[meaning.column], names[place], meaning.tier == LIKELY
        tag = meaning.side or (name if about.get("many") else "")
        new = f"{meaning.column}@{tag}" if tag else meaning.column
        if meaning.unit == "day" and "flow" in names and name != "flow" and units.get("flow") != "day":
            if not meaning.side and DAILY_FLOW not in names and {*names} & {"timestamp", "time", "period", "end_time"}:
                names[place] = DAILY_FLOW
            continue
        if name != new:
            rivals = sure & set(about.get("unless", "").split()) if is_likely else ()
            if new in names or rivals or (meaning.tier != STANDARD and not _holds(table.frame.iloc[:, place], about)):
                continue
            guessed += [f"{headers[place]} as {meaning.column}"] if is_likely and not meaning.side else []
            lenient |= {meaning.column} if kind == "links" and meaning.tier != STANDARD else set()
        names[place] = new
        sure |= set() if is_likely else {meaning.column}
        if meaning.unit:
            units[meaning.column] = meaning.unit
    if guessed:
        remedy = "If that is wrong, give the column another name with rename."
        table.report.notice(table.name, f"columns are read by their likely meaning: {listing(guessed)}", remedy)
    if options.infers:
        names = _without_false_features(table, kind, names, features, options)
    new_names = dict(zip(map(str, headers), names, strict=True))
    frame = table.frame.set_axis(names, axis=1).loc[:, [bool(name) for name in names]]
    if frame.columns.has_duplicates:
        repeated = listing(frame.columns[frame.columns.duplicated()])
        raise refusal(table.name, f"repeated columns: {repeated}", header_remedy(given) or "Keep one of each.")
    fates = {header: new_names.get(name, "") for header, name in table.headers.items()} or new_names
    declared = table.declared | {"renamed": renamed, "features": features}
    return replace(table, frame=frame, headers=fates, units=units, lenient=lenient, unapplied=plain, declared=declared)


def header_remedy(headers: Collection[str]) -> str:
    numbers = sum(bool(re.fullmatch(BARE_NUMBER, header)) for header in headers)
    return "Its first row holds numbers: add a header that names the columns." * (numbers > len(headers) / 3)


def _holds(cells: pd.Series, about: dict[str, Any]) -> bool:
    """Whether most of the first cells are of the kind that the column takes."""
    quantity = about.get("dimension", "stamp") != "stamp"
    if not (kinds := about.get("holds", "numbers" if quantity else "")):
        return True
    texts = clean_ids(Table("", cells.dropna()[:CELLS_TRIED].to_frame("cell")).text("cell")).dropna()
    if kinds == "labels":
        return len(texts) > 0 and texts[texts != "0"].is_unique
    return sum(any(CELLS[kind](text) for kind in kinds.split(" or ")) for text in texts) > len(texts) / 2


def _without_false_features(
    table: Table, kind: str, names: list[str], features: Collection[str], options: Options
) -> list[str]:
    """Blank the names of columns that would pass for features, but hold measurements or rules that are not applied."""
    layout, observed = LAYOUTS[kind], LAYOUTS["observations"]
    others = [name for name in names if name.partition("@")[0] not in layout.columns and name not in features]
    others = [name for name in others if name != DAILY_FLOW or kind != "observations"]
    measured = [
        name
        for name in (others if kind in ("links", "observations") else ())
        if (meaning := observed.meaning(name))
        and (meaning.tier != LIKELY or meaning.unit == "day" or name[-1].isdigit())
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
