"""Which file holds which table: as the user says, by its own name, or by its columns and ids."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from mate.io.formats import osm, tntp
from mate.io.plan.draft import Draft
from mate.io.plan.drafts import Drafts
from mate.io.plan.entries import Plan
from mate.io.plan.inventory import Inventory
from mate.io.plan.layouts import LAYOUTS
from mate.io.plan.recognition import foreign_ids
from mate.io.plan.sensors import lacks_only_places, share_sensor_ids
from mate.io.plan.settings import Settings
from mate.io.plan.sources import STANDARD_SUFFIXES, Part, check_fits, parts_of, suffix_of
from mate.io.report import listing, refusal
from mate.io.table import Table
from mate.io.vocabulary import is_unpowered, key_of, mentions

COMMON_NAMES = ("movement", "matches", "land_use")  # a file so named may well be meant for another tool


class Roles:
    """The tables that are read so far, their plan, and the files that may hold the others."""

    def __init__(self, inventory: Inventory, given: Mapping[str, Any], settings: Settings, plan: Plan) -> None:
        self.inventory = inventory
        self.given = given
        self.settings = settings
        self.report = settings.report
        self.plan = plan
        self.drafts = Drafts(settings)
        self.tables = {kind: Table(kind, pd.DataFrame(), self.report) for kind in LAYOUTS}
        self.unreadable: set[str] = set()  # the tables whose files are refused
        self.has_map = False  # whether the network is a street map or centrelines
        self.doubts: dict[str, str] = {}  # why a file that seemed to hold a table is not read; blank if that is told

    def street_map(self) -> Any:
        """The one that the user names, or else the only one in a folder with no link table."""
        sources = [source for source, _ in self.chosen("links")]
        if not sources and not self.inventory.named("links", self.settings.options):
            sources = self._without_spare_graphs(self.inventory.street_maps)
        maps = [source for source in sources if osm.is_street_map(source)]
        if len(maps) > 1:
            remedy = f"Keep one, or choose with the files option, as in links={maps[0].name}."
            raise refusal(listing(path.name for path in maps), "the folder has several street maps", remedy)
        return maps[0] if maps else None

    def _without_spare_graphs(self, maps: list[Path]) -> list[Path]:
        """A graph is often saved beside its source or its table of edges, so it is the last resort."""
        others = [path for path in maps if path.suffix.lower() != osm.GRAPHML]
        if others or not maps:
            return others
        return [] if self._holding("links", _hinted("links", self.inventory.parts)) else maps

    def chosen(self, kind: str) -> list[tuple[Any, str]]:
        """What the user names for this table, and where."""
        if kind in self.given:
            source = self.given[kind]
            return [(Path(source).expanduser() if isinstance(source, str | Path) else source, "")]
        files = [file for file in self.settings.files if file.role == kind]
        reasons = {match: file.reason for file in files for match in self.inventory.matching(file)}
        return list(reasons.items())

    def named(self, kind: str) -> list[tuple[Any, str]]:
        """What the user names, or else the file with the table's own name."""
        if chosen := self.chosen(kind):
            return [(self._part(kind, source), reason) for source, reason in chosen]
        stated = [file for file in self.settings.files if file.line]
        paths = self.inventory.named(kind, self.settings.options)
        paths = [path for path in paths if not any(file.covers(path.name) for file in stated)]
        if not paths or not self._is_meant(kind, paths[0]):
            return []
        path = paths[0]
        if len(paths) > 1:
            remedy = f"Keep one file for each table, or choose with the files option, as in {kind}={paths[1].name}."
            self.report.notice(path.name, f"read in place of {listing(other.name for other in paths[1:])}", remedy)
            self.doubts |= {other.name: "" for other in paths[1:]}
        if suffix_of(path) == ".tntp" and tntp.kind_of_name(path.name) not in (kind, None):
            self.report.notice(path.name, f"it holds the {kind} and is read as such; its name looks swapped")
        return [(self._part(kind, path), "")]

    def _is_meant(self, kind: str, path: Path) -> bool:
        """A file with a common name or of a rare format must also have the table's columns."""
        suffix = suffix_of(path)
        is_usual = suffix in STANDARD_SUFFIXES or (suffix == ".tntp" and tntp.kind_of_name(path.name))
        if (is_usual and kind not in COMMON_NAMES) or kind == "links" or self.has_map or self.settings.options.infer:
            return True
        parts = [part for part in self.inventory.parts if part.path == path]
        if self._holding(kind, parts):
            return True
        if not parts:
            check_fits(path)
            self.report.notice(path.name, "it is not read, since it cannot be opened", "Save it again, or remove it.")
        self.doubts[path.name] = self.drafts.faults.get(Part(path), f"it lacks the columns or the rows of the {kind}")
        return False

    def _part(self, kind: str, source: Any) -> Any:
        """A file's only sheet or layer, or the one named after the table, or the only one with its columns."""
        if not isinstance(source, Path):
            return source
        parts = parts_of(source)
        named = [part for part in parts if len(parts) == 1 or part.name.lower() in LAYOUTS[kind].files.split()]
        fitting = named[:1] or self._holding(kind, parts)
        if len(fitting) > 1:
            fitting = _hinted(kind, fitting) or fitting
        if len(fitting) != 1:
            message = f"{len(fitting) or 'none'} of its sheets or layers could be the {kind}: "
            remedy = f"Choose with the files option, as in {kind}={(fitting or parts)[0]}, or * for all."
            raise refusal(source.name, message + listing(part.name for part in fitting or parts), remedy)
        return fitting[0]

    def stand_in(self, kind: str) -> list[tuple[Any, str]]:
        """The one unread part whose name suggests this table, which has its columns, and whose ids are the study's."""
        unread = [part for part in self.unread() if not any(file.covers(str(part)) for file in self.settings.files)]
        unread = [part for part in unread if not (kind == "observations" and is_unpowered(part.title))]
        hinted = _hinted(kind, unread)
        found = [part for part in self._holding(kind, hinted) if self._is_of_this_study(kind, part)]
        if not found and kind == "observations" and self.has_map:
            # With a lone table beside a map, what is wrong with it is worth an error.
            others = [part for part in unread if not mentions(str(part), LAYOUTS["land_use"].hints + " matches")]
            found = self._holding(kind, unread) or hinted or others
        if len(found) > 1:
            self.doubts |= {str(part): "" for part in found}
            remedy = f"Choose with the files option, as in {kind}={found[0]}; a * matches several."
            self.report.loss(listing(found), f"each could be the {kind}, so none is read", remedy)
            return []
        if found and key_of(found[0].title).rstrip("s") != key_of(kind).rstrip("s"):
            message = f"it is read as the {kind}, for which the folder has no other file"
            self.report.routine("which file is which", str(found[0]), message)
        return [(part, "its name and columns suggest it") for part in found]

    def fitting(self, kind: str, part: Part) -> Draft | None:
        """Its draft, if it has the columns of this table and is not empty."""
        draft = self.drafts.if_sound(kind, part)
        if draft is None or not (len(draft.cells) or draft.report.errors):
            return None
        if kind == "observations" and lacks_only_places(draft):
            draft.sites = draft.sites or self.sites_of(draft)
            return draft if draft.sites else None
        return None if draft.lacking() else draft

    def _holding(self, kind: str, parts: list[Part]) -> list[Part]:
        """Those that fit. Centrelines yield to links with node ids, beside which they are a backdrop."""
        drafts = {part: draft for part in parts if (draft := self.fitting(kind, part))}
        return [part for part, draft in drafts.items() if not draft.has_centrelines] or list(drafts)

    def _is_of_this_study(self, kind: str, part: Part) -> bool:
        if doubt := foreign_ids(self.drafts.draft(kind, part), self.tables):
            self.doubts[str(part)] = doubt
        return not doubt

    def sites_of(self, counts: Draft) -> Draft | None:
        """The table that places the sensors of these observations. That of the links comes last."""
        chosen = [self.drafts.draft("sites", self._part("sites", source)) for source, _ in self.chosen("sites")]
        taken = {counts.file.name, *(file.name for file in self.plan.files if file.role != "sites")}
        parts = [part for part in self.inventory.parts if str(part) not in taken and part.is_small]
        others = (self.drafts.if_sound("sites", part) for part in (*parts, *self.drafts.link_tables))
        found = next((sites for sites in chosen or others if sites and share_sensor_ids(counts, sites)), None)
        return found or next(iter(chosen), None)

    def unread(self) -> list[Part]:
        return [part for part in self.inventory.parts if not any(file.name == str(part) for file in self.plan.files)]


def _hinted(kind: str, parts: list[Part]) -> list[Part]:
    return [part for part in parts if mentions(part.title, LAYOUTS[kind].hints)]
