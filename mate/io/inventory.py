"""Which file of a folder holds which table, and what became of the others."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from fnmatch import fnmatch
from functools import cached_property
from pathlib import Path

from mate.io.columns import LAYOUTS
from mate.io.formats import osm, tntp
from mate.io.options import Options
from mate.io.report import Report, listing, refusal
from mate.io.sources import (
    STANDARD_SUFFIXES,
    SUFFIXES,
    Part,
    choose_part,
    holding,
    holds,
    is_sidecar,
    parts_of,
    suffix_of,
    table_files,
)
from mate.io.vocabulary import VOCABULARY, key_of, mentions

TRIPS = ("demand", "generation")
OBSERVED = LAYOUTS["observations"].hints
SNIFFED_BYTES = 5_000_000  # a larger file is judged by its name alone


def _is_small(part: Part) -> bool:
    """Or one of several sheets or layers, whose name is all the same no proof."""
    return bool(part.name) or part.path.stat().st_size < SNIFFED_BYTES


class Inventory:
    def __init__(self, folder: Path, report: Report) -> None:
        self.folder, self.report = folder, report
        self.paths = [path for path in sorted(folder.iterdir()) if not path.name.startswith((".", "~$"))]
        self.explained: set[Path] = set()  # files that are taken, or that a notice already names

    def find(self, kind: str, options: Options) -> list[Part]:
        """The parts that the files option names for this table, or else the file with the table's own name."""
        if patterns := [pattern for table, pattern in options.files or () if table == kind]:
            return list(dict.fromkeys(part for pattern in patterns for part in self._matching(kind, pattern, options)))
        named = table_files(self.folder, kind)
        found = [path for path in named if suffix_of(path) in (SUFFIXES if options.infers else STANDARD_SUFFIXES)]
        if not found:
            found = self._tntp.get(kind, []) if options.infers else [p for p in named if suffix_of(p) == ".tntp"]
            found = sorted(found, key=lambda path: path not in named)
        if not found:
            return []
        self.explained |= set(found)
        if len(found) > 1:
            remedy = f"Keep one file for each table, or choose with the files option, as in {kind}={found[1].name}."
            self.report.notice(found[0].name, f"read in place of {listing(path.name for path in found[1:])}", remedy)
        if (
            suffix_of(found[0]) == ".tntp"
            and found[0] not in named
            and tntp.kind_of_name(found[0].name) not in (kind, None)
        ):
            self.report.notice(found[0].name, f"it holds the {kind} and is read as such; its name looks swapped")
        return [choose_part(kind, found[0], options)]

    def street_map(self, options: Options) -> Path | None:
        """The OpenStreetMap file that the files option names, or else the only one in a folder with no link table."""
        maps = [path for path in self.paths if osm.is_street_map(path)]
        if patterns := [pattern.lower() for table, pattern in options.files or () if table == "links"]:
            maps = [path for path in maps if any(fnmatch(path.name.lower(), pattern) for pattern in patterns)]
        elif maps and (table_files(self.folder, "links") or self._tntp.get("links")):
            return None
        if len(maps) > 1:
            remedy = f"Keep one, or choose with the files option, as in links={maps[0].name}."
            raise refusal(listing(path.name for path in maps), "the folder has several street maps", remedy)
        return maps[0] if maps else None

    def stand_in(self, kind: str, options: Options, any_name: bool = False) -> list[Part]:
        """The one part that is not yet read whose name suggests this table, and which has its columns."""
        hinted = [part for part in self._unread() if mentions(part.name or part.path.name, LAYOUTS[kind].hints)]
        sniffed = [part for part in hinted if _is_small(part) or (kind == "links" and len(hinted) > 1)]
        fitting = holding(kind, sniffed, options)
        found = [part for part in hinted if part not in sniffed or part in fitting]
        if any_name and not found:  # with a lone table, what is wrong with it is worth an error
            others = [
                part for part in self._unread() if not mentions(str(part), LAYOUTS["land_use"].hints + " matches")
            ]
            found = [part for part in self._unread() if holds(kind, part, options)] or hinted or others
        if len(found) > 1:
            self.explained |= {part.path for part in found}
            message = f"each could be the {kind}, so none is read"
            remedy = f"Choose with the files option, as in {kind}={found[0]}; a * matches several."
            self.report.notice(listing(found), message, remedy)
        elif found and key_of(found[0].name or found[0].path.stem).rstrip("s") != key_of(kind).rstrip("s"):
            self.report.notice(str(found[0]), f"it is read as the {kind}, for which the folder has no other file")
        return found if len(found) == 1 else []

    def account_for_the_rest(self, options: Options, replaced: Collection[str]) -> None:
        """Record every file that was not read, with a notice if it looks as if it matters."""
        unread = self._unread()
        for part in unread:
            self.report.account[str(part)] = "not read"
            name = part.name or part.path.name.partition(".")[0]
            for names, message in VOCABULARY["not_applied"].items():
                if key_of(name) in map(key_of, names.split()):
                    self.report.notice(str(part), f"it is not read, and its {message}")
                    break
            else:
                if part.name or part.path not in self.explained:
                    self._warn_if_it_holds_data(part, name, options, replaced)
        known = {part.path for part in self._parts}
        for path in self.paths:
            if path not in known:
                fate = "part of a shapefile" if is_sidecar(path) else "not read"
                name = path.name + "/" * path.is_dir()
                if name not in self.report.account and not is_sidecar(path) and mentions(name, OBSERVED):
                    self.report.notice(name, "it is not read, though it may hold observations", "Save them as CSV.")
                self.report.account.setdefault(name, fate)

    def _warn_if_it_holds_data(self, part: Part, name: str, options: Options, replaced: Collection[str]) -> None:
        options, small = replace(options, infer=True), _is_small(part) and suffix_of(part.path) != ".tntp"
        counted = any(fate.startswith("observations") for fate in self.report.account.values())
        for kind in ("observations", *TRIPS):
            by_name = kind != "generation" and (not small or (kind == "observations" and not counted))
            hinted = mentions(name, LAYOUTS[kind].hints if by_name else "count" * (kind == "observations"))
            if kind not in replaced and (hinted or (small and holds(kind, part, options))):
                remedy = f"To read it, name every file of that table with the files option, as in {kind}={part}."
                return self.report.notice(str(part), f"it is not read, though it may hold {kind}", remedy)

    def _matching(self, kind: str, pattern: str, options: Options) -> list[Part]:
        paths = [path for path in self.paths if path.name == pattern or fnmatch(path.name.lower(), pattern.lower())]
        found = [choose_part(kind, path, options) for path in paths if path.is_file() and not is_sidecar(path)]
        if not (found := found or [part for part in self._parts if fnmatch(str(part).lower(), pattern.lower())]):
            message = f"no file matches {pattern!r}. The folder has {listing(self._parts, shown=20)}"
            raise refusal("files", message, "Correct the name.")
        return found

    def _unread(self) -> list[Part]:
        return [part for part in self._parts if str(part) not in self.report.account]

    @cached_property
    def _parts(self) -> list[Part]:
        parts = []
        for path in self.paths:
            if path.is_file() and suffix_of(path) in (*SUFFIXES, ".tntp") and not is_sidecar(path):
                with suppress(Exception):  # what is wrong with a file matters only if it is needed
                    parts += parts_of(path)
        return parts

    @cached_property
    def _tntp(self) -> dict[str | None, list[Path]]:
        found: dict[str | None, list[Path]] = {}
        for path in self.paths:
            if suffix_of(path) == ".tntp":
                found.setdefault(tntp.kind_of_file(path), []).append(path)
        return found
