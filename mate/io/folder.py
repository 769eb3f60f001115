"""A folder of tables, or DataFrames, to a checked `Study`."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from mate.errors import needing_memory, warn
from mate.io.assembly import assemble
from mate.io.columns import LAYOUTS
from mate.io.formats import osm
from mate.io.inventory import TRIPS, Inventory
from mate.io.network.directions import ENDS
from mate.io.network.street_map import street_tables
from mate.io.options import OPTION_NAMES, Options
from mate.io.placing.places import has_places
from mate.io.report import Report, listing, refusal
from mate.io.sources import Part, TableSource, joined, open_street_map, open_table
from mate.io.table import Table
from mate.io.vocabulary import WORDS, mentions, standard_name
from mate.io.wide import TIMES
from mate.study import Study


def read_study(
    source: Any = None,
    *,
    links: TableSource = None,
    nodes: TableSource = None,
    demand: TableSource = None,
    generation: TableSource = None,
    observations: TableSource = None,
    paths: TableSource = None,
    utility: TableSource = None,
    config: TableSource | Mapping[str, Any] = None,
    movement: TableSource = None,
    matches: TableSource = None,
    land_use: TableSource = None,
    **options: Any,
) -> Study:
    """Read and check a study. docs/formats.md describes the tables and the options.

    Parameters
    ----------
    source
        A folder of GMNS-style tables, TNTP files or a street map; or a street map alone, as `links` may be.
    links, nodes, demand, generation, observations, paths, utility, config, movement, matches, land_use
        A DataFrame or a file to use in place of the folder's. An empty DataFrame leaves that table out. `links` may be
        a street map: an OpenStreetMap file, an OSMnx graph, or that graph's GeoDataFrame of edges.
    **options
        `length_unit, speed_unit, time_unit, crs, period_hours, demand_period, weekdays, hours, count_minutes, rename,
        day_first, decimal, encoding, omx_matrix, omx_lookup, drop_unreachable, files, capacity_per, flow_unit, stamps,
        missing, infer, points_crs, years`. Each overrides its column of `config`.

    Raises
    ------
    StudyError
        With every problem found, if any is fatal. Otherwise each notice is a `MateWarning` and is in `Study.notices`.

    Examples
    --------
    >>> links = pd.DataFrame({"link_id": [1], "from_node_id": 1, "to_node_id": 2, "free_flow_time": 3, "capacity": 900})
    >>> read_study(links=links, demand=pd.DataFrame({"o_zone_id": [1], "d_zone_id": 2, "volume": 500}))
    Study 'study': 1 links (0 counted, 0 timed), 2 zones, periods all
    """
    given = {"links": links, "nodes": nodes, "demand": demand, "generation": generation, "config": config}
    given |= {"observations": observations, "paths": paths, "utility": utility}
    given |= {"movement": movement, "matches": matches, "land_use": land_use}
    return read_reporting(source, given, options, Report())


@needing_memory("read the study")
def read_reporting(source: Any, given: dict[str, Any], options: dict[str, Any], report: Report) -> Study:
    """As `read_study`. The report then says what became of each file and column, even after an error."""
    if unknown := [name for name in options if name not in OPTION_NAMES]:
        raise refusal("options", f"unknown options: {listing(unknown)}", f"Use {', '.join(OPTION_NAMES)}.")
    if isinstance(source, tuple) and len(source) == 2:  # the nodes and edges of osmnx.graph_to_gdfs
        source = source[1]
    if osm.is_street_map(source):
        source, given = None, given | {"links": source}
    if not isinstance(source, str | PathLike | None):
        message = f"a {type(source).__name__} is neither a folder nor a street map"
        raise refusal("source", message, "Give a folder, or name each table, as in links=roads.")
    folder = None if source is None else Path(source).expanduser()
    if folder is not None and not folder.is_dir():
        raise refusal(str(folder), "there is no such folder", "Give the folder that holds the network.")
    given = {kind: table for kind, table in given.items() if table is not None}
    reading = _Reading(folder, given, options, report)
    study = reading.attempt()
    if report.errors and reading.options.infer is None and not reading.has_map:
        # A name or file may mean nothing to its owner, so a study that is sound without inferences still opens.
        plain = _Reading(folder, given, options | {"infer": False}, Report())
        study = plain.attempt()
        if not plain.report.errors:
            first = next(problem for problem in report.problems if problem.fatal)
            message = f"{first.message}. So the study is read by standard names alone, and nothing is inferred"
            report.problems, report.account = plain.report.problems, plain.report.account
            report.notice(first.file, message, f"{first.remedy} Set infer to true to have this as an error.".strip())
    report.raise_errors()
    for notice in report.problems:
        warn(str(notice))
    return replace(study, notices=tuple(report.problems))


class _Reading:
    def __init__(self, folder: Path | None, given: dict[str, Any], keywords: dict[str, Any], report: Report) -> None:
        self.folder, self.given, self.keywords, self.report = folder, given, keywords, report
        self.inventory = folder and Inventory(folder, report)
        self.opened: list[tuple[str, Table]] = []
        self.tables = {kind: Table(kind, pd.DataFrame(), report) for kind in LAYOUTS}
        self.unreadable: set[str] = set()
        self.options, self.has_street_map = Options(), False

    @property
    def has_map(self) -> bool:
        return self.has_street_map or "centrelines" in self.tables["links"].declared

    def attempt(self) -> Any:
        """The study, which is of use only if the report has no errors."""
        study = None
        with self.report.collecting():
            study = self._study()
        entries: dict[str, list[str]] = {}
        for kind, table in self.opened:
            # If reading stopped early, columns that it never reached would seem not to be used.
            lines = [f"{kind}, {len(table):,} row{'s' * (len(table) != 1)}", *(table.account() if study else [])]
            entries.setdefault(table.name, []).append("\n    ".join(lines))
        self.report.account |= {name: "\n  and ".join(texts) for name, texts in entries.items()}
        return study

    def _study(self) -> Study:
        tables, report = self.tables, self.report
        self._load("config", replace(self._options(), rename=None))
        config = tables["config"].name, _read_config(tables["config"])
        options = self.options = self._options(config)
        if unknown := [kind for kind, _ in options.files or () if kind not in LAYOUTS]:
            report.error(
                "files", f"there is no table {listing(unknown)}", f"Use {listing(LAYOUTS, shown=len(LAYOUTS))}."
            )
        self._load_street_map(options)
        for kind in ("utility", *(kind for kind in LAYOUTS if kind not in ("config", "utility"))):
            if self._is_wanted(kind, options):
                self._load(kind, options)
        if self.inventory:
            found = {kind for kind, _ in self.opened} | self.unreadable
            for kind in LAYOUTS if options.infers else ():
                if kind not in found and not (kind in TRIPS and found & {*TRIPS}) and self._is_wanted(kind, options):
                    self._load(kind, options, stand_in=True)
        if has_places(tables["observations"]) or "matches" in self.given:
            self._load("matches", options)
        if self.inventory:
            self.inventory.account_for_the_rest(options, self.given)
        if "links" not in self.unreadable and not len(tables["links"].frame.columns):
            remedy = "Add link.csv, a TNTP network or an OpenStreetMap file."
            raise refusal(str(self.folder or "links"), "there is no link table", remedy)
        if self.unreadable & {"links", "nodes", "config"}:
            report.raise_errors()
        renamed = {old for _, table in self.opened for old in table.declared.get("renamed", ())}
        if not self.unreadable and (unused := [old for old in options.rename or {} if old not in renamed]):
            report.notice("rename", f"no table has the columns {listing(unused)}", "Write each as old=new.")
        # The coordinate system of a layer of points is not the network's.
        apart = ["land_use", *["observations"] * all(name not in tables["observations"] for name in ("link_id", *ENDS))]
        declared = [(table.name, table.declared) for kind, table in tables.items() if kind not in apart]
        options = self._options(self._implied(self._options(*declared, config), config), *declared, config)
        name = config[1].get("dataset_name") or (self.folder.resolve().name if self.folder else "study")
        return assemble(name, tables, options, report, complete=not self.unreadable)

    def _load_street_map(self, options: Options) -> None:
        source = self.given.get("links")
        if source is None and self.inventory:
            source = self.inventory.street_map(options)
        if osm.is_street_map(source):
            self.has_street_map = True
            self.tables |= street_tables(streets := open_street_map(source), self.report)
            self.report.account[streets.name] = f"a street map, {len(self.tables['links']):,} directed links for cars"

    def _is_wanted(self, kind: str, options: Options) -> bool:
        """Some tables are read only where they matter, so that a file of that name stops no other study."""
        if kind == "matches" or (self.has_street_map and kind in ("links", "nodes")):
            return False
        needed = {
            "land_use": not any(len(self.tables[trips]) for trips in TRIPS),
            "movement": options.infers,
        }
        return needed.get(kind, True) or kind in self.given

    def _options(self, *layers: tuple[str, Mapping[str, Any]]) -> Options:
        options = Options()
        for file, values in (*layers, ("options", self.keywords)):
            options = options.updated(values, file, self.report)
        return options

    def _implied(self, options: Options, config: tuple[str, dict[str, Any]]) -> tuple[str, dict[str, Any]]:
        """The options that units in the headers imply, where they are not given."""
        links, counts = self.tables["links"], self.tables["observations"]
        implied: dict[str, Any] = {}
        if not options.length_unit and ("length" in links.units or "length" not in links):  # or lengths would follow it
            implied["speed_unit"] = links.units.get("free_speed")
        if not options.speed_unit and "free_speed" in links and "free_flow_time" not in links:
            implied["length_unit"] = links.units.get("length")
        by_period = any(self.tables[kind].text("period").notna().any() for kind in TRIPS)
        named_daily = (
            has_places(counts) and mentions(counts.name, WORDS["daily"]) and not any(c in counts for c in TIMES)
        )
        unit = options.flow_unit or counts.units.get("flow", "day" if named_daily and options.infers else "")
        if unit == "day" and options.period_hours != 24 and not by_period:
            implied["period_hours"] = 24
            if self._options(("", implied), config).period_hours == 24:
                self.report.notice(
                    counts.name, "its counts are daily, so period_hours is taken as 24, and trips as a day's"
                )
        return links.name, implied

    def _load(self, kind: str, options: Options, *, stand_in: bool = False) -> None:
        self.unreadable.add(kind)
        with self.report.collecting():
            sources = [self.given[kind]] if kind in self.given else []
            if not sources and self.inventory and stand_in:
                sources = self.inventory.stand_in(kind, options, self.has_map and kind == "observations")
            elif not sources and self.inventory:
                sources = self.inventory.find(kind, options)
            self.report.account |= {_label(source): f"{kind}, refused" for source in sources}
            features = {standard_name(name) for name in self.tables["utility"].text("feature").dropna()}
            if opened := [open_table(kind, source, options, self.report, features) for source in sources]:
                if kind == "observations" and opened[0].name == self.tables["links"].name:
                    opened[0] = _counts_of_links(opened[0])
                self.opened += [(kind, table) for table in opened]
                self.tables[kind] = joined(opened)
            self.unreadable.remove(kind)


def _label(source: Any) -> str:
    return str(source) if isinstance(source, Part) else Path(source).name if isinstance(source, str | Path) else ""


def _counts_of_links(table: Table) -> Table:
    """The link table as observations: its speeds, times and features describe the roads."""
    kept = [column for column in table.frame if column in ("link_id", *ENDS, "flow", "sensor_id")]
    if table.text("link_id").dropna().is_unique and "link_id" in table:  # the row's ends say nothing of the direction
        kept = [column for column in kept if column not in ENDS]
    kept += [column for column in table.frame if column == table.declared.get("across") and column not in kept]
    return replace(table, frame=table.frame[kept]).keep(table.text("flow").notna())


def _read_config(table: Table) -> dict[str, Any]:
    if len(table) > 1:
        table.report.error(
            table.name, f"it has {len(table)} rows", "Write the names in a header and values in one row."
        )
    layout = LAYOUTS["config"]
    if unknown := [column for column in table.frame if column not in (*layout.columns, *layout.unused.split())]:
        table.report.notice(table.name, f"unknown columns are not used: {listing(unknown)}", "Check their spelling.")
    if len(table) != 1:
        return {}
    cells = {column: table.frame[column].iloc[0] for column in layout.columns if table.text(column).notna().all()}
    return {column: cell.strip() if isinstance(cell, str) else cell for column, cell in cells.items()}
