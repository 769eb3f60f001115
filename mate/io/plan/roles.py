"""Which file holds which table: as the user says, by its own name, or by its columns and ids."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mate.io.formats import osm, tntp
from mate.io.plan.draft import Draft
from mate.io.plan.drafts import Drafts
from mate.io.plan.entries import FilePlan, Plan
from mate.io.plan.inventory import Inventory
from mate.io.plan.layouts import LAYOUTS
from mate.io.plan.plan_file import choose_from, wrong_line
from mate.io.plan.recognition import foreign_ids
from mate.io.plan.sensors import lacks_only_places, share_sensor_ids
from mate.io.plan.sources import STANDARD_SUFFIXES, Part, check_fits, parts_of, suffix_of
from mate.io.report import Report, listing, refusal
from mate.io.table import Table
from mate.io.vocabulary import is_unpowered, key_of, mentions

COMMON_NAMES = ("movement", "matches", "land_use")  # a file so named may well be meant for another tool


class Roles:
    def __init__(self, inventory: Inventory, given: Mapping[str, Any], drafts: Drafts, plan: Plan, report: Report):
        self.inventory = inventory
        self.given = given
        self.drafts = drafts
        self.plan = plan  # of the files that are read so far
        self.report = report
        self.has_map = False  # whether the network is a street map or centrelines
        self.doubts: dict[str, str] = {}  # why a file that seemed to hold a table is not read; blank if that is told

    def street_map(self) -> Any:
        """The one that the user names, or else the only one in a folder with no link table."""
        chosen = [source for source, _ in self.chosen("links")]
        maps = [source for source in chosen if osm.is_street_map(source)]
        if not chosen and not self.inventory.named("links", self.drafts.options):
            maps = self._without_spare_graphs(self.inventory.street_maps)
        if len(maps) > 1:
            remedy = f"Keep one, or choose with the files option, as in links={maps[0].name}."
            raise refusal(listing(path.name for path in maps), "the folder has several street maps", remedy)
        return maps[0] if maps else None

    def _without_spare_graphs(self, maps: list[Path]) -> list[Path]:
        """A graph is often saved beside its source or its table of edges, so it is the last resort."""
        others = [path for path in maps if path.suffix.lower() != osm.GRAPHML]
        if others or not maps:
            return others
        hinted = (part for part in self.inventory.parts if mentions(part.title, LAYOUTS["links"].hints))
        return [] if any(self.fitting("links", part) for part in hinted) else maps

    def chosen(self, kind: str) -> list[tuple[Any, str]]:
        """What the user names for this table, and where."""
        if kind in self.given:
            source = self.given[kind]
            return [(Path(source).expanduser() if isinstance(source, str | Path) else source, "")]
        chosen: dict[Any, str] = {}
        for file in (file for file in self.drafts.stated if file.role == kind):
            if not (matches := self.inventory.matching(file.name)):
                names = [*map(str, self.inventory.parts), *(path.name for path in self.inventory.street_maps)]
                remedy = f"Remove the line and those under it, or correct it. {choose_from(file.name, names)}"
                raise wrong_line(file.line, f"the folder has no file {file.name}", remedy)
            chosen |= dict.fromkeys(matches, f"line {file.line} of the plan")
        patterns = [pattern for table, pattern in self.drafts.options.files or () if table == kind]
        for pattern in () if chosen else patterns:
            if not (matches := self.inventory.matching(pattern)):
                message = f"no file matches {pattern!r}. The folder has {listing(self.inventory.parts, shown=20)}"
                raise refusal("files", message, "Correct the name.")
            chosen |= dict.fromkeys(matches, "the option files")
        return list(chosen.items())

    def named(self, kind: str) -> list[tuple[Any, str]]:
        """What the user names, or else the file with the table's own name."""
        if chosen := self.chosen(kind):
            return [(self._part(kind, source), reason) for source, reason in chosen]
        paths = self.inventory.named(kind, self.drafts.options)
        paths = [path for path in paths if not any(file.covers(path.name) for file in self.drafts.stated)]
        if not paths:
            return []
        path = paths[0]
        suffix = suffix_of(path)
        is_usual = suffix in STANDARD_SUFFIXES or (suffix == ".tntp" and tntp.kind_of_name(path.name))
        is_sure = is_usual and kind not in COMMON_NAMES
        is_sure = is_sure or kind == "links" or self.has_map or self.drafts.options.infer
        parts = [] if is_sure else [part for part in self.inventory.parts if part.path == path]
        if not is_sure and not parts:
            check_fits(path)
            self.report.notice(path.name, "it is not read, since it cannot be opened", "Save it again, or remove it.")
        if not is_sure and not self._holding(kind, parts):
            lack = f"it lacks the columns or the rows of the {kind}"
            self.doubts[path.name] = self.drafts.faults.get(Part(path), lack)
            return []
        if len(paths) > 1:
            remedy = f"Keep one file for each table, or choose with the files option, as in {kind}={paths[1].name}."
            self.report.notice(path.name, f"read in place of {listing(other.name for other in paths[1:])}", remedy)
            self.doubts |= {other.name: "" for other in paths[1:]}
        if suffix == ".tntp" and tntp.kind_of_name(path.name) not in (kind, None):
            self.report.notice(path.name, f"it holds the {kind} and is read as such; its name looks swapped")
        return [(self._part(kind, path), "")]

    def _part(self, kind: str, source: Any) -> Any:
        """A file's only sheet or layer, or the one named after the table, or the only one with its columns."""
        if not isinstance(source, Path):
            return source
        parts = parts_of(source)
        named = [part for part in parts if len(parts) == 1 or part.name.lower() in LAYOUTS[kind].files.split()]
        fitting = named[:1] or self._holding(kind, parts)
        if len(fitting) > 1:
            fitting = [part for part in fitting if mentions(part.name, LAYOUTS[kind].hints)] or fitting
        if len(fitting) != 1:
            message = f"{len(fitting) or 'none'} of its sheets or layers could be the {kind}: "
            remedy = f"Choose with the files option, as in {kind}={(fitting or parts)[0]}, or * for all."
            raise refusal(source.name, message + listing(part.name for part in fitting or parts), remedy)
        return fitting[0]

    def stand_in(self, kind: str, tables: Mapping[str, Table]) -> list[tuple[Any, str]]:
        """The one unread part whose name suggests this table, which has its columns, and whose ids are the study's."""
        unread = [part for part in self.unread() if not self._is_promised(part)]
        unread = [part for part in unread if not (kind == "observations" and is_unpowered(part.title))]
        hinted = [part for part in unread if mentions(part.title, LAYOUTS[kind].hints)]
        found = [part for part in self._holding(kind, hinted) if self._is_of_this_study(kind, part, tables)]
        if not found and kind == "observations" and self.has_map:
            # With a lone table beside a map, what is wrong with it is worth an error.
            others = [part for part in unread if not mentions(str(part), LAYOUTS["land_use"].hints + " matches")]
            found = [part for part in unread if self.fitting(kind, part)] or hinted or others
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
            return draft if self.sites_of(draft) else None
        return None if draft.lacking() else draft

    def _holding(self, kind: str, parts: list[Part]) -> list[Part]:
        """Those that fit. Centrelines yield to links with node ids, beside which they are a backdrop."""
        drafts = {part: draft for part in parts if (draft := self.fitting(kind, part))}
        return [part for part, draft in drafts.items() if not draft.has_centrelines] or list(drafts)

    def _is_of_this_study(self, kind: str, part: Part, tables: Mapping[str, Table]) -> bool:
        draft = self.drafts.draft(kind, part)
        if doubt := foreign_ids(draft, tables):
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

    def _is_promised(self, part: Part) -> bool:
        """Whether the user names it for some table."""
        named = [*self.drafts.stated, *(FilePlan(pattern) for _, pattern in self.drafts.options.files or ())]
        return any(file.covers(str(part)) for file in named)

    def unread(self) -> list[Part]:
        return [part for part in self.inventory.parts if not any(file.name == str(part) for file in self.plan.files)]
