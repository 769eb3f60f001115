"""The columns that each table may have, and which of them a header names."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from mate.io.options import OPTION_NAMES
from mate.io.vocabulary import VOCABULARY, key_of, mentions, standard_name, unit_spellings, words_of
from mate.study import SOURCES

SIDES = {"ab": "ab", "forward": "ab", "fwd": "ab", "ba": "ba", "backward": "ba", "bwd": "ba", "ft": "ab", "tf": "ba"}
MEASURES = (*SOURCES, "speed")
AMOUNTS = (*MEASURES, "volume", "trips")  # what may have keys
TIMES = ("timestamp", "end_time", "time", "period")
TRIPS = ("demand", "generation")
STANDARD, SURE, LIKELY = range(3)
LONGEST_NAME = 80
WAYS_SHOWN = 3  # of meeting one need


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
    labels: str = ""
    has_features: bool = False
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

    def meaning(self, header: Hashable) -> Meaning | None:
        name = standard_name(header)
        spellings = self._spellings
        if not 0 < len(name) <= LONGEST_NAME or name.replace(".", "").isdecimal():  # as most cells of data are
            return None
        words = [word for word in words_of(header) if word != "in"]
        key = "".join(words)
        if found := spellings.get(key) or spellings.get(name):
            is_plural = found.unit == "second" and key[:-1] in spellings and words[-1] != "s"
            return spellings[key[:-1]] if is_plural else found
        for mark, side in SIDES.items():
            rests = ["".join(word for word in words if word != mark), key.removeprefix(mark), key.removesuffix(mark)]
            rests = rests[1:2] if mark == "ft" else rests  # at the end, it is feet
            for rest in (*rests, name.replace(f"{mark}_", "__", 1)):
                if (found := spellings.get(rest)) and {"dimension", "holds"} & self.columns[found.column].keys():
                    return found._replace(tier=max(found.tier, SURE), side=side)
        return None

    def lacking(self, meanings: Collection[str]) -> list[str]:
        """The required columns that are not among these."""
        present = set(meanings)
        needs = self.required.split()
        unmet = [need for need in needs if not any(set(way.split("+")) <= present for way in need.split("|"))]
        return [" or ".join(need.split("|")[:WAYS_SHOWN]).replace("+", " with ") for need in unmet]

    def is_standard(self, name: str) -> bool:
        """Whether the name counts even without inference."""
        meaning = self.meaning(name)
        return meaning is not None and meaning.tier == STANDARD and not self.columns[meaning.column].get("inferred")

    def is_bookkeeping(self, name: str, infers: bool) -> bool:
        return name in self.unused.split() or name.endswith("_id") or (infers and mentions(name, self.unused_words))


def _layout(about: dict[str, Any]) -> Layout:
    if "like" not in about:
        return Layout(**about)
    model = Layout(**VOCABULARY["tables"][about["like"]])
    columns = {name: model.columns[name] for name in about["columns"].split()}
    return Layout(columns, required=about["required"], labels=model.labels)


LAYOUTS = {kind: _layout(about) for kind, about in VOCABULARY["tables"].items()}
LAYOUTS["config"].columns.update({name: {} for name in OPTION_NAMES if name not in LAYOUTS["config"].columns})
