"""Makes the plan table by table, and carries it out."""

from dataclasses import replace
from typing import Any

import pandas as pd

from mate.io.network.street_map import street_tables
from mate.io.placing.places import has_places
from mate.io.plan.draft import Draft
from mate.io.plan.entries import WRITTEN_PLAN, FilePlan
from mate.io.plan.headers import header_remedy
from mate.io.plan.layouts import LAYOUTS, TRIPS
from mate.io.plan.roles import Roles
from mate.io.plan.sensors import lacks_only_places, names_sensors_across, with_places
from mate.io.plan.sources import Part, open_street_map
from mate.io.plan.tidy import joined, tidy
from mate.io.plan.unread import account_for_the_rest
from mate.io.report import listing, refusal
from mate.io.table import Table
from mate.io.vocabulary import standard_name

NETWORK = ["links", "nodes"]


class Planner:
    """Fills the plan of `roles`, and `tables` with what follows from it."""

    def __init__(self, roles: Roles) -> None:
        self.roles = roles
        self.given = roles.given
        self.drafts = roles.drafts
        self.plan = roles.plan
        self.report = roles.report
        self.tables = {kind: Table(kind, pd.DataFrame(), roles.report) for kind in LAYOUTS}
        self.unreadable: set[str] = set()
        self.renamed: set[str] = set()
        self.has_street_map = False

    def load_all(self) -> None:
        """All but the config, which has to come first."""
        self._load_street_map()
        self.load("utility")
        self.drafts.features = {standard_name(name) for name in self.tables["utility"].text("feature").dropna()}
        kinds = [kind for kind in LAYOUTS if kind not in ("config", "utility", "sites", "matches")]
        # The ids of the network tell whether other files are of this study.
        for group in (NETWORK, [kind for kind in kinds if kind not in NETWORK]):
            self.roles.has_map = self.has_street_map or "centrelines" in self.tables["links"].declared
            for kind in group:
                self.load(kind)
            for kind in group if self.drafts.options.infers else ():
                self.load(kind, stand_in=True)
        if has_places(self.tables["observations"]) or "matches" in self.given:
            self.load("matches")
        account_for_the_rest(self.roles)

    def load(self, kind: str, *, stand_in: bool = False) -> None:
        if not self._is_wanted(kind, stand_in):
            return
        self.unreadable.add(kind)
        with self.report.collecting():
            found = self.roles.stand_in(kind, self.tables) if stand_in else self.roles.named(kind)
            if tables := [self._read(kind, source, reason) for source, reason in found]:
                self.tables[kind] = joined(tables)
                is_sure = not stand_in or self.roles.has_map or self.drafts.options.infer
                self.tables[kind].declared["is_stand_in"] = not is_sure
            self.unreadable.remove(kind)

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
        if (source := self.roles.street_map()) is not None:
            streets = open_street_map(source)
            self.has_street_map = True
            self.tables |= street_tables(streets, self.report)
            content = f"a street map with {len(self.tables['links']):,} directed links for cars"
            self.plan.files.append(FilePlan(streets.name, "links", content=content))

    def _read(self, kind: str, source: Any, reason: str) -> Table:
        if kind == "links" and isinstance(source, Part):
            self.drafts.link_tables = [*self.drafts.link_tables, source]
        refused = FilePlan(str(source) if isinstance(source, Part) else kind, kind, reason, content="refused")
        self.plan.files.append(refused)  # which stays if the file cannot be opened
        draft = self.drafts.draft(kind, source)
        self.plan.files.pop()
        sites = self._sites_of(draft) if kind == "observations" else None
        table = self._adopt(draft, reason, is_placed=bool(sites))
        if sites:
            message = f"it places the sensors of {table.name}"
            self.report.routine("which file is which", sites.file.name, message)
            table = with_places(table, self._adopt(sites, message))
        if kind == "observations" and table.name == self.tables["links"].name:
            table = table.keep(table.text("flow").notna())
        return replace(table, gives_way=False) if kind == "movement" and kind in self.given else table

    def _sites_of(self, counts: Draft) -> Draft | None:
        is_unplaced = lacks_only_places(counts) or names_sensors_across(counts)
        if not (self.roles.chosen("sites") or (is_unplaced and self.drafts.options.infers)):
            return None
        sites = self.roles.sites_of(counts)
        return sites if counts.has("sensor_id") else None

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
            example = f"Old={lacking[0].split()[0]}"
            remedy = f"Add them, or say what yours mean: with rename, as in {example}, or in {WRITTEN_PLAN}."
            raise refusal(file.name, message, header_remedy(headers) or remedy)
        table = tidy(draft)
        file.content = f"{len(cells):,} row{'s' * (len(cells) != 1)}"
        return table
