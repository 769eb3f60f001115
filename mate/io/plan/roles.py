"""Which file holds which table: as the user says, by its own name, or by its columns and ids."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from mate.io.formats import osm, tntp
from mate.io.network.street_map import street_tables
from mate.io.placing.places import has_places
from mate.io.plan.draft import Draft
from mate.io.plan.drafts import Drafts
from mate.io.plan.entries import IGNORED, PLAN_FILE, FilePlan, Plan
from mate.io.plan.headers import header_remedy
from mate.io.plan.inventory import Inventory
from mate.io.plan.layouts import LAYOUTS, TRIPS
from mate.io.plan.plan_file import choose_from, wrong_line
from mate.io.plan.recognition import foreign_ids
from mate.io.plan.sensors import lacks_only_places, names_sensors_across, share_sensor_ids, with_places
from mate.io.plan.sources import STANDARD_SUFFIXES, Part, is_sidecar, open_street_map, parts_of, suffix_of
from mate.io.plan.tidy import joined, tidy
from mate.io.report import Report, listing, refusal
from mate.io.table import Table
from mate.io.vocabulary import VOCABULARY, is_unpowered, key_of, mentions, standard_name

SNIFFED_BYTES = 5_000_000  # a larger file is opened only if its name suggests a table that the study lacks
COMMON_NAMES = ("movement", "matches", "land_use")  # a file so named may well be meant for another tool
WRITE_PLAN = f"in {PLAN_FILE}, which check --write-plan writes"


class Planner:
    """Fills `plan`, and `tables` with what follows from it."""

    def __init__(self, inventory: Inventory, given: Mapping[str, Any], drafts: Drafts, plan: Plan, report: Report):
        self.inventory = inventory
        self.given = given
        self.drafts = drafts
        self.plan = plan
        self.report = report
        self.tables = {kind: Table(kind, pd.DataFrame(), report) for kind in LAYOUTS}
        self.unreadable: set[str] = set()
        self.renamed: set[str] = set()
        self.has_street_map = False
        self._doubts: dict[str, str] = {}  # why a file that seemed to hold a table is not read

    def load_all(self) -> None:
        """All but the config, which has to come first."""
        self._load_street_map()
        self.load("utility")
        self.drafts.features = {standard_name(name) for name in self.tables["utility"].text("feature").dropna()}
        kinds = [kind for kind in LAYOUTS if kind not in ("config", "utility", "sites", "matches")]
        # The ids of the network tell whether other files are of this study.
        for group in (kinds[:2], kinds[2:]):
            for kind in group:
                self.load(kind)
            for kind in group if self.drafts.options.infers else ():
                self.load(kind, stand_in=True)
        if has_places(self.tables["observations"]) or "matches" in self.given:
            self.load("matches")
        self._account_for_the_rest()

    def load(self, kind: str, *, stand_in: bool = False) -> None:
        if not self._is_wanted(kind, stand_in):
            return
        self.unreadable.add(kind)
        with self.report.collecting():
            found = self._stand_in(kind) if stand_in else self._named(kind)
            if tables := [self._read(kind, source, reason) for source, reason in found]:
                self.tables[kind] = joined(tables)
                is_sure = not stand_in or self._has_map or self.drafts.options.infer
                self.tables[kind].declared["is_stand_in"] = not is_sure
            self.unreadable.remove(kind)

    @property
    def _has_map(self) -> bool:
        return self.has_street_map or "centrelines" in self.tables["links"].declared

    def _is_wanted(self, kind: str, stand_in: bool) -> bool:
        """Some tables are read only where they matter, so that a file of that name stops no other study."""
        found = {file.role for file in self.plan.files} | self.unreadable
        if kind in found or (self.has_street_map and kind == "nodes"):
            return False
        if kind in self.given:
            return True
        if kind == "land_use" or (stand_in and kind in TRIPS):
            return not any(len(self.tables[trips]) or (stand_in and trips in found) for trips in TRIPS)
        return kind != "movement" or self.drafts.options.infers

    def _load_street_map(self) -> None:
        source = self.given.get("links")
        if source is None:
            chosen = [source for source, _ in self._chosen("links")]
            has_table = chosen or self.inventory.named("links", self.drafts.options)
            maps = [path for path in self.inventory.street_maps if path in chosen or not has_table]
            if not chosen:
                maps = self._without_spare_graphs(maps)
            if len(maps) > 1:
                remedy = f"Keep one, or choose with the files option, as in links={maps[0].name}."
                raise refusal(listing(path.name for path in maps), "the folder has several street maps", remedy)
            source = maps[0] if maps else None
        if osm.is_street_map(source):
            streets = open_street_map(source)
            self.has_street_map = True
            self.tables |= street_tables(streets, self.report)
            content = f"a street map with {len(self.tables['links']):,} directed links for cars"
            self.plan.files.append(FilePlan(streets.name, "links", content=content))

    def _without_spare_graphs(self, maps: list[Path]) -> list[Path]:
        """A graph is often saved beside its source or its table of edges, so it is the last resort."""
        others = [path for path in maps if path.suffix.lower() != osm.GRAPHML]
        if others or not maps:
            return others
        hinted = (part for part in self.inventory.parts if mentions(part.title, LAYOUTS["links"].hints))
        return [] if any(self._fitting("links", part) for part in hinted) else maps

    def _chosen(self, kind: str) -> list[tuple[Any, str]]:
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

    def _named(self, kind: str) -> list[tuple[Any, str]]:
        """What the user names, or else the file with the table's own name."""
        if chosen := self._chosen(kind):
            return [(self._part(kind, source), reason) for source, reason in chosen]
        paths = self.inventory.named(kind, self.drafts.options)
        paths = [path for path in paths if not self._is_taken(path.name)]
        if not paths:
            return []
        path = paths[0]
        suffix = suffix_of(paths[0])
        is_usual = suffix in STANDARD_SUFFIXES or (suffix == ".tntp" and tntp.kind_of_name(path.name))
        is_sure = is_usual and kind not in COMMON_NAMES
        is_sure = is_sure or kind == "links" or self._has_map or self.drafts.options.infer
        if not is_sure and not self._holding(kind, [part for part in self.inventory.parts if part.path == path]):
            self._doubts[path.name] = f"it lacks the columns or the rows of the {kind}"
            return []
        if len(paths) > 1:
            remedy = f"Keep one file for each table, or choose with the files option, as in {kind}={paths[1].name}."
            self.report.notice(path.name, f"read in place of {listing(other.name for other in paths[1:])}", remedy)
            self._doubts |= {other.name: "" for other in paths[1:]}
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

    def _stand_in(self, kind: str) -> list[tuple[Any, str]]:
        """The one unread part whose name suggests this table, which has its columns, and whose ids are the study's."""
        unread = [part for part in self._unread() if not (kind == "observations" and is_unpowered(part.title))]
        hinted = [part for part in unread if mentions(part.title, LAYOUTS[kind].hints)]
        found = [part for part in self._holding(kind, hinted) if self._is_of_this_study(kind, part)]
        if not found and kind == "observations" and self._has_map:
            # With a lone table beside a map, what is wrong with it is worth an error.
            others = [part for part in unread if not mentions(str(part), LAYOUTS["land_use"].hints + " matches")]
            found = [part for part in unread if self._fitting(kind, part)] or hinted or others
        if len(found) > 1:
            self._doubts |= {str(part): "" for part in found}
            remedy = f"Choose with the files option, as in {kind}={found[0]}; a * matches several."
            self.report.loss(listing(found), f"each could be the {kind}, so none is read", remedy)
            return []
        if found and key_of(found[0].title).rstrip("s") != key_of(kind).rstrip("s"):
            message = f"it is read as the {kind}, for which the folder has no other file"
            self.report.routine("which file is which", str(found[0]), message)
        return [(part, "its name and columns suggest it") for part in found]

    def _fitting(self, kind: str, part: Part) -> Draft | None:
        """Its draft, if it has the columns of this table and is not empty."""
        draft = self.drafts.if_sound(kind, part)
        if draft is None or not (len(draft.cells) or draft.report.errors):
            return None
        if kind == "observations" and lacks_only_places(draft):
            return draft if self._sites_of(draft) else None
        return None if draft.lacking() else draft

    def _holding(self, kind: str, parts: list[Part]) -> list[Part]:
        """Those that fit. Centrelines yield to links with node ids, beside which they are a backdrop."""
        drafts = {part: draft for part in parts if (draft := self._fitting(kind, part))}
        return [part for part, draft in drafts.items() if not draft.has_centrelines] or list(drafts)

    def _is_of_this_study(self, kind: str, part: Part) -> bool:
        draft = self.drafts.draft(kind, part)
        if doubt := foreign_ids(draft, self.tables):
            self._doubts[str(part)] = doubt
        return not doubt

    def _sites_of(self, counts: Draft) -> Draft | None:
        """The table that places the sensors of these observations. That of the links comes last."""
        chosen = [self.drafts.draft("sites", self._part("sites", source)) for source, _ in self._chosen("sites")]
        taken = {counts.file.name, *(file.name for file in self.plan.files if file.role != "sites")}
        parts = [part for part in self.inventory.parts if str(part) not in taken and _is_small(part)]
        others = (self.drafts.if_sound("sites", part) for part in (*parts, *self.drafts.link_tables))
        found = next((sites for sites in chosen or others if sites and share_sensor_ids(counts, sites)), None)
        return found or next(iter(chosen), None)

    def _read(self, kind: str, source: Any, reason: str) -> Table:
        if kind == "links" and isinstance(source, Part):
            self.drafts.link_tables = [*self.drafts.link_tables, source]
        refused = FilePlan(str(source) if isinstance(source, Part) else kind, kind, reason, content="refused")
        self.plan.files.append(refused)
        draft = self.drafts.draft(kind, source)
        self.plan.files.pop()
        is_unplaced = self.drafts.options.infers and (lacks_only_places(draft) or names_sensors_across(draft))
        sites = self._sites_of(draft) if kind == "observations" and (is_unplaced or self._chosen("sites")) else None
        if not draft.has("sensor_id"):
            sites = None
        table = self._adopt(draft, reason, is_placed=bool(sites))
        if sites:
            message = f"it places the sensors of {table.name}"
            self.report.routine("which file is which", sites.file.name, message)
            table = with_places(table, self._adopt(sites, message))
        if kind == "observations" and table.name == self.tables["links"].name:
            table = table.keep(table.text("flow").notna())
        return replace(table, gives_way=False) if kind == "movement" and kind in self.given else table

    def _adopt(self, draft: Draft, reason: str, is_placed: bool = False) -> Table:
        """Enter it in the plan and carry that out. From here on, what is wrong with the file is an error."""
        file = draft.file
        cells = draft.cells
        file.reason = reason
        file.content = "refused"
        if not any(other.name == file.name and other.role == file.role for other in self.plan.files):
            self.plan.files.append(file)
        self.renamed |= draft.renamed
        self.report.include(draft.report)
        draft.report.raise_errors()
        draft.cells = replace(cells, report=self.report)
        lacking = [need for need in draft.lacking() if not (is_placed and need.startswith("link_id"))]
        if lacking and (draft.columns or len(cells) or draft.kind == "links"):
            headers = list(cells.frame)
            message = f"missing columns: {'; '.join(lacking)}. It has {listing(headers, shown=20) or 'none'}"
            remedy = (
                f"Add them, or say what yours mean: with rename, as in Old={lacking[0].split()[0]}, or {WRITE_PLAN}."
            )
            raise refusal(file.name, message, header_remedy(headers) or remedy)
        table = tidy(draft)
        file.content = f"{len(cells):,} row{'s' * (len(cells) != 1)}"
        return table

    def _is_taken(self, name: str) -> bool:
        return any(file.name == name for file in (*self.plan.files, *self.drafts.stated))

    def _unread(self) -> list[Part]:
        return [part for part in self.inventory.parts if not any(file.name == str(part) for file in self.plan.files)]

    def _account_for_the_rest(self) -> None:
        """Enter every file that is not read, with a notice if it looks as if it matters."""
        for part in self._unread():
            self.plan.files.append(file := FilePlan(str(part), reason=self._doubts.get(str(part), "")))
            unapplied = [text for names, text in VOCABULARY["not_applied"].items() if _is_named(part, names)]
            if unapplied:
                self.report.notice(file.name, f"it is not read, and its {unapplied[0]}")
            elif self._doubts.get(file.name) != "":
                self._warn_if_it_holds_data(part, file)
        listed = {part.path.name for part in self.inventory.parts} | {file.name for file in self.plan.files}
        for path in (path for path in self.inventory.paths if path.name not in listed):
            name = path.name + "/" * path.is_dir()
            self.plan.files.append(FilePlan(name, reason="part of a shapefile" if is_sidecar(path) else ""))
            if not is_sidecar(path) and mentions(name, LAYOUTS["observations"].hints):
                self.report.loss(name, "it is not read, though it may hold observations", "Save them as CSV.")
        stated = [file for file in self.drafts.stated if file.role == IGNORED]
        self.plan.files += [FilePlan(file.name, reason=f"line {file.line} of the plan") for file in stated]

    def _warn_if_it_holds_data(self, part: Part, file: FilePlan) -> None:
        is_counted = any(other.role == "observations" for other in self.plan.files)
        is_small = _is_small(part) and suffix_of(part.path) != ".tntp"
        for kind in (kind for kind in ("observations", *TRIPS) if kind not in self.given):
            goes_by_name = kind != "generation" and (not is_small or (kind == "observations" and not is_counted))
            hints = LAYOUTS[kind].hints if goes_by_name else "count" * (kind == "observations")
            if mentions(part.title, hints) or (is_small and self._fitting(kind, part)):
                draft = self.drafts.if_sound(kind, part) if is_small else None
                file.columns = draft.columns if draft else []  # for the user to correct in the written plan
                if draft and draft.lacking():
                    file.reason = f"missing columns: {'; '.join(draft.lacking())}"
                why = f" ({file.reason})" if file.reason else ""
                remedy = f"To read it, name every file of that table with the files option, as in {kind}={part}"
                message = f"it is not read, though it may hold {kind}{why}"
                return self.report.loss(file.name, message, f"{remedy}, or {WRITE_PLAN}.")
        if file.reason:
            self.report.notice(
                file.name, f"it is not read, since {file.reason}", f"Correct it, or say so {WRITE_PLAN}."
            )


def _is_small(part: Part) -> bool:
    """Or one of several sheets or layers, whose name is all the same no proof."""
    return bool(part.name) or part.path.stat().st_size < SNIFFED_BYTES


def _is_named(part: Part, names: str) -> bool:
    return key_of(part.title) in map(key_of, names.split())
