"""The options in force. Each layer overrides the one before: the files' own word, config.csv, the plan, keywords."""

from collections.abc import Mapping
from dataclasses import replace
from fnmatch import fnmatch
from typing import Any

from mate.io.network.directions import ENDS
from mate.io.observed.timing import lasts_whole_days
from mate.io.options import Options
from mate.io.placing.places import has_places
from mate.io.plan.entries import IGNORED, PLAN_FILE, FilePlan, Plan
from mate.io.plan.layouts import LAYOUTS, TIMES, TRIPS
from mate.io.report import Report, listing
from mate.io.table import Table
from mate.io.vocabulary import WORDS, mentions, standard_name

Layer = tuple[str, Mapping[str, Any]]  # where the values come from, and the values
AS_ENTRIES = ("files", "rename")  # options that the plan states file by file and column by column


class Settings:
    def __init__(self, stated: Plan, keywords: Mapping[str, Any], report: Report) -> None:
        self.stated = stated
        self.keywords = keywords
        self.report = report
        self.features: set[str] = set()  # those that the utility table names
        self._take_config("config", {})

    def _take_config(self, name: str, values: Mapping[str, Any]) -> None:
        self.config = values
        self._layers = [(name, values), (PLAN_FILE, self.stated.options), ("options", self.keywords)]
        self.options = self._over()
        self.files = self._named_files()

    def _over(self, *below: Layer) -> Options:
        options = Options()
        for file, values in (*below, *self._layers):
            options = options.updated(values, file, self.report)
        return options

    def _named_files(self) -> list[FilePlan]:
        """The entries of the plan file that no keyword overrides, and for other tables those of the option files."""
        given = Options().updated(self.keywords, "options", self.report)
        renamed = {standard_name(old.rpartition(".")[2]) for old in given.rename or {}}
        files = []
        for file in self.stated.files:
            chosen_as = [kind for kind, pattern in given.files or () if fnmatch(file.name.lower(), pattern.lower())]
            is_replaced = file.role in dict(given.files or ()) or (file.role == IGNORED and chosen_as)
            if file.role in chosen_as or not is_replaced:
                columns = [column for column in file.columns if standard_name(column.header) not in renamed]
                files.append(replace(file, columns=columns))
        roles = {file.role for file in files}
        for kind, pattern in self.options.files or ():
            if kind not in LAYOUTS:
                self.report.error("files", f"there is no table {kind}", f"Use {', '.join(LAYOUTS)}.")
            elif kind not in roles:
                files.append(FilePlan(pattern, kind, "the option files"))
        return files

    def entries(self) -> dict[str, str]:
        """The options for a written plan to keep. Those of config.csv stay there."""
        given = {name: value for name, value in self.keywords.items() if value is not None and name not in AS_ENTRIES}
        return self.stated.options | {name: str(value) for name, value in given.items()}

    def read_config(self, table: Table) -> None:
        if len(table) > 1:
            remedy = "Write the names in a header and values in one row."
            self.report.error(table.name, f"it has {len(table)} rows", remedy)
        unread = [column.name for column in table.plan if column.meaning == IGNORED and column.name and not column.line]
        if unknown := [name for name in unread if name not in LAYOUTS["config"].unused.split()]:
            self.report.notice(table.name, f"unknown columns are not used: {listing(unknown)}", "Check their spelling.")
        cells = {name: table.frame[name].iloc[0] for name in table.frame if len(table) == table.text(name).count() == 1}
        values = {name: cell.strip() if isinstance(cell, str) else cell for name, cell in cells.items()}
        self._take_config(table.name, values)

    def final_options(self, tables: Mapping[str, Table]) -> Options:
        """With what the tables say of themselves, and what their units imply."""
        # The coordinate system of a layer of points is not the network's.
        names_links = any(column in tables["observations"] for column in ("link_id", *ENDS))
        apart = ("land_use",) if names_links else ("land_use", "observations")
        declared = [(table.name, table.declared) for kind, table in tables.items() if kind not in apart]
        options = self._over(*declared)
        links = tables["links"]
        counts = tables["observations"]
        implied: dict[str, Any] = {}
        if not options.length_unit and ("length" in links.units or "length" not in links):  # or lengths would follow it
            implied["speed_unit"] = links.units.get("free_speed")
        if not options.speed_unit and "free_speed" in links and "free_flow_time" not in links:
            implied["length_unit"] = links.units.get("length")
        by_period = not options.periods and any(tables[kind].text("period").notna().any() for kind in TRIPS)
        if options.period_hours != 24 and not by_period and _are_daily(counts, options):
            implied["period_hours"] = 24
        final = self._over((links.name, implied), *declared)
        if final.period_hours != options.period_hours:
            message = "its counts are daily, so period_hours is taken as 24, and trips as a day's"
            if any(tables[kind].text("period").isna().any() for kind in TRIPS):
                self.report.notice(counts.name, message)
            else:
                self.report.routine("the period", counts.name, message)
        return final


def _are_daily(counts: Table, options: Options) -> bool:
    if unit := options.flow_unit or counts.units.get("flow"):
        return unit == "day"
    is_timed = any(column in counts for column in TIMES)
    is_named_daily = has_places(counts) and mentions(counts.name, WORDS["daily"]) and not is_timed
    return options.infers and (is_named_daily or lasts_whole_days(counts, options))
