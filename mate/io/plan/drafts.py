"""Opens each file once, and drafts its plan once for each table that it may hold."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from functools import cache
from typing import Any

from mate.errors import StudyError, lacks_memory
from mate.io import limits
from mate.io.network import centrelines
from mate.io.network.tagged_tables import through_tag_reader
from mate.io.plan.cells import decide_by_cells, decide_values
from mate.io.plan.draft import Draft
from mate.io.plan.entries import FEATURE, IGNORED, LABEL, TAG, Column, FilePlan
from mate.io.plan.headers import decide_matrix, with_trip_headers, with_units_in_header, without_header
from mate.io.plan.keys import decide_keys
from mate.io.plan.layouts import LAYOUTS, TRIPS
from mate.io.plan.names import decide_by_names, decide_the_rest
from mate.io.plan.settings import Settings
from mate.io.plan.sources import Part, open_cells, suffix_of
from mate.io.table import Table
from mate.io.vocabulary import standard_name

UNNAMED_KINDS = ("observations", *TRIPS)  # what any file is looked at for
WITH_QUANTITIES = ("links", "nodes", "sites", "land_use", *UNNAMED_KINDS)
OF_A_COUNTED_LINK = ("link_id", "from_node_id", "to_node_id", "flow", "sensor_id")


class Drafts:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.link_tables: list[Part] = []
        self.faults: dict[Part, str] = {}  # why a file that was only tried could not be opened
        self._cells: dict[Part, Table] = {}
        self._drafts: dict[tuple[str, Part], Draft] = {}

    def draft(self, kind: str, source: Any) -> Draft:
        """The plan of a `Part` or DataFrame as this table, whether or not it has the columns for that."""
        if not isinstance(source, Part) or kind == "sites":  # whose ids depend on the counts that they place
            return self._new_draft(kind, source)
        if (kind, source) not in self._drafts:
            self._drafts[kind, source] = self._new_draft(kind, source)
        return self._drafts[kind, source]

    def if_sound(self, kind: str, part: Part) -> Draft | None:
        """None if it cannot be opened as this table: a file that the study may not even need must not stop it."""
        try:
            return self.draft(kind, part)
        except Exception as error:
            if lacks_memory(error):
                raise
            if isinstance(error, StudyError):
                self.faults[part] = error.problems[0].message
            return None

    def _new_draft(self, kind: str, source: Any) -> Draft:
        options = replace(self.settings.options, rename=None) if kind == "config" else self.settings.options
        cells = self._opened(kind, source)
        limits.check_size(cells.name, len(cells), limits.ROWS[kind], "rows")
        entries = (file for file in self.settings.files if file.role == kind and file.covers(cells.name))
        stated = next(entries, FilePlan(cells.name))
        is_matrix = kind == "demand" and options.infers and sum(map(self._knows(kind), cells.frame.columns)) < 3
        if not stated.has_header:
            cells = without_header(cells)
        elif is_matrix:
            cells = with_trip_headers(cells)
        elif kind in WITH_QUANTITIES and options.infers:
            cells = with_units_in_header(cells, kind)
        draft = Draft(kind, cells, options, self.settings.features)
        draft.obey(stated)
        if is_matrix:
            decide_matrix(draft)
        if kind == "links" and options.infers:
            _read_tags(draft)
        _decide_columns(draft, is_link_table=isinstance(source, Part) and source in self.link_tables)
        is_counted_too = any(file.role == "observations" and file.name == cells.name for file in self.settings.files)
        decide_the_rest(draft, is_counted_too)
        return draft

    def _opened(self, kind: str, source: Any) -> Table:
        """A copy with a report of its own, since the file may be drafted again as another table."""
        if not isinstance(source, Part) or suffix_of(source.path) == ".tntp":
            return open_cells(kind, source, self.settings.options, self._knows(kind))
        if source not in self._cells:
            self._cells[source] = open_cells(kind, source, self.settings.options, self._knows(kind, str(source)))
        return replace(self._cells[source], report=deepcopy(self._cells[source].report))

    def _knows(self, kind: str, name: str = "") -> Callable[[str], bool]:
        """Whether a cell is a header. A file without a table's own name may be drafted as several."""
        stated = [file for file in self.settings.files if name and file.line and file.covers(name)]
        is_own = name.lower().partition(".")[0] in LAYOUTS[kind].files.split()
        layouts = [LAYOUTS[one] for one in ({kind} if is_own or stated or not name else {kind, *UNNAMED_KINDS})]
        known = {standard_name(old.removeprefix(f"{kind}.")) for old in self.settings.options.rename or {}}
        known |= {standard_name(column.header) for file in stated for column in file.columns}
        known |= {word for layout in layouts for word in layout.unused.split()}
        return cache(lambda cell: standard_name(cell) in known or any(layout.meaning(cell) for layout in layouts))


def _decide_columns(draft: Draft, is_link_table: bool) -> None:
    decide_by_names(draft)
    if draft.kind == "links" and draft.has("geometry") and not draft.has("from_node_id", "to_node_id"):
        lines = draft.cells.frame[draft.meaning("geometry")[0].header].to_frame("geometry")
        draft.cells.declared |= centrelines.recognised(replace(draft.cells, frame=lines), draft.options)
    is_observed = draft.kind in ("observations", "sites") and draft.options.infers
    if is_observed and not is_link_table:
        decide_by_cells(draft)
        decide_values(draft)
    if is_observed and draft.kind == "observations":
        decide_keys(draft)
    if is_link_table and draft.kind != "links":
        _keep_only_counts(draft)


def _read_tags(draft: Draft) -> None:
    """A table of OpenStreetMap's tags is read by the rules of street maps. Other columns are planned as usual."""
    columns = [column for column in draft.columns if column.meaning != IGNORED]
    settled = ("facility_type", "link_id", "from_node_id", "to_node_id")
    names = {column.header: column.meaning if column.meaning in settled else column.name for column in columns}
    cells = replace(draft.cells, frame=draft.cells.frame[list(names)])
    links, own = through_tag_reader(cells, names, draft.options, draft.features) or (None, list(names))
    for column in columns:
        if column.header not in own and column.meaning not in settled:
            column.decide(TAG, "")
        elif column.meaning == TAG:
            column.decide("", "")
    if links is None:
        return
    derived = [Column(name, name, name) for name in links.frame if name not in own]
    for column in (column for column in derived if column.name not in draft.layout.columns):
        column.meaning = FEATURE if column.name in links.feature_names else LABEL
    kept = {column.header: column for column in (*draft.columns, *derived)}
    draft.cells = links
    draft.columns = [kept[header] for header in links.frame]


def _keep_only_counts(draft: Draft) -> None:
    """Of the link table as observations or sites: its speeds, times and features describe the roads."""
    ids = [draft.cells.text(column.header).dropna() for column in draft.meaning("link_id")]
    # With an id for each row, the row's ends would only say which way it is written.
    kept = set(OF_A_COUNTED_LINK) - ({"from_node_id", "to_node_id"} if ids and ids[0].is_unique else set())
    for column in draft.columns:
        is_open = draft.kind == "sites" and not column.meaning  # it may yet prove to name the sensors
        if column.meaning not in kept and not column.line and not is_open:
            column.decide(IGNORED, "it describes the road")
