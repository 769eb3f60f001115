"""The files of a study's folder, and what their names say of them."""

from collections.abc import Collection
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from mate.io.formats import osm, tntp
from mate.io.options import Options
from mate.io.plan.entries import IGNORED, PLAN_FILE, FilePlan
from mate.io.plan.layouts import LAYOUTS
from mate.io.plan.plan_file import choose_from, wrong_line
from mate.io.plan.sources import STANDARD_SUFFIXES, SUFFIXES, Part, is_sidecar, parts_of, suffix_of
from mate.io.report import refusal
from mate.io.vocabulary import VOCABULARY


def table_files(folder: Path, kind: str) -> list[Path]:
    """The folder's files that have this table's own name, in the order of `SUFFIXES`."""
    files = {path: path.name.lower().removesuffix(".gz") for path in sorted(folder.iterdir()) if not is_sidecar(path)}
    names = [stem + suffix for suffix in SUFFIXES for stem in LAYOUTS[kind].files.split()]
    found = [path for name in names for path in files if files[path] == name]
    if not found and (ending := VOCABULARY["tntp"]["endings"].get(kind)):
        found = [path for path in files if files[path].endswith(ending) and path.name[0] != "."]
    return found


class Inventory:
    """Without a folder, it is empty."""

    def __init__(self, folder: Path | None, stated: Collection[FilePlan]) -> None:
        self.folder = folder
        self.ignored = [*(file for file in stated if file.role == IGNORED), FilePlan(PLAN_FILE)]
        paths = sorted(folder.iterdir()) if folder else []
        self.paths = [path for path in paths if not (path.name.startswith((".", "~$")) or self._is_ignored(path.name))]

    def _is_ignored(self, name: str) -> bool:
        return any(file.covers(name) for file in self.ignored)

    @cached_property
    def parts(self) -> list[Part]:
        parts = []
        for path in self.paths:
            if path.is_file() and suffix_of(path) in (*SUFFIXES, ".tntp") and not is_sidecar(path):
                with suppress(Exception):  # what is wrong with a file matters only if it is needed
                    parts += parts_of(path)
        return [part for part in parts if not self._is_ignored(str(part))]

    @property
    def street_maps(self) -> list[Path]:
        return [path for path in self.paths if osm.is_street_map(path)]

    def named(self, kind: str, options: Options) -> list[Path]:
        """The files with this table's own name, or else the TNTP files that hold it. The first is the one to read."""
        named = [path for path in table_files(self.folder, kind) if path in self.paths] if self.folder else []
        suffixes = SUFFIXES if options.infers else STANDARD_SUFFIXES
        if tables := [path for path in named if suffix_of(path) in suffixes]:
            return tables
        if not options.infers:
            return [path for path in named if suffix_of(path) == ".tntp"]
        return sorted((path for path, held in self._tntp.items() if held == kind), key=lambda path: path not in named)

    def matching(self, entry: FilePlan) -> list[Path] | list[Part]:
        """The files that the entry names, or else the sheets and layers."""
        paths = [path for path in self.paths if entry.names(path.name) and path.is_file() and not is_sidecar(path)]
        if paths:
            return paths
        if parts := [part for part in self.parts if entry.names(str(part))]:
            return parts
        names = [*map(str, self.parts), *(path.name for path in self.street_maps)]
        if entry.line:
            remedy = f"Remove the line and those under it, or correct it. {choose_from(entry.name, names)}"
            raise wrong_line(entry.line, f"the folder has no file {entry.name}", remedy)
        raise refusal("files", f"no file matches {entry.name!r}", choose_from(entry.name, names))

    @cached_property
    def _tntp(self) -> dict[Path, str | None]:
        return {path: tntp.kind_of_file(path) for path in self.paths if suffix_of(path) == ".tntp"}
