"""Makes the plan table by table, and carries it out."""

from dataclasses import replace
from typing import Any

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


def read_tables(roles: Roles) -> None:
    """Fill the plan of `roles`, and its tables with what follows from that."""
    settings = roles.settings
    tables = roles.tables
    _load(roles, "config")
    settings.read_config(tables["config"])
    _load(roles, "utility")
    settings.features = {standard_name(name) for name in tables["utility"].text("feature").dropna()}
    # The network comes first, since its ids tell whether other files are of this study.
    if (source := roles.street_map()) is not None:
        streets = open_street_map(source)
        tables |= street_tables(streets, roles.report)
        content = f"a street map with {len(tables['links']):,} directed links for cars"
        roles.plan.files.append(FilePlan(streets.name, "links", content=content))
    else:
        _load_group(roles, NETWORK)
    roles.has_map = source is not None or "centrelines" in tables["links"].declared
    _load_group(roles, [kind for kind in LAYOUTS if kind not in (*NETWORK, "config", "utility", "sites", "matches")])
    if has_places(tables["observations"]) or "matches" in roles.given:
        _load(roles, "matches")
    account_for_the_rest(roles)


def _load_group(roles: Roles, kinds: list[str]) -> None:
    for kind in kinds:
        _load(roles, kind)
    for kind in kinds if roles.settings.options.infers else ():
        _load(roles, kind, stand_in=True)


def _load(roles: Roles, kind: str, *, stand_in: bool = False) -> None:
    if not _is_wanted(roles, kind, stand_in):
        return
    roles.unreadable.add(kind)
    with roles.report.collecting():
        found = roles.stand_in(kind) if stand_in else roles.named(kind)
        if tables := [_read(roles, kind, source, reason) for source, reason in found]:
            roles.tables[kind] = joined(tables)
            is_sure = not stand_in or roles.has_map or roles.settings.options.infer
            roles.tables[kind].declared["is_stand_in"] = not is_sure
        roles.unreadable.remove(kind)


def _is_wanted(roles: Roles, kind: str, stand_in: bool) -> bool:
    """Some tables are read only where they matter, so that a file of that name stops no other study."""
    found = {file.role for file in roles.plan.files} | roles.unreadable
    if kind in found:
        return False
    if kind in roles.given:
        return True
    if kind == "land_use" or (stand_in and kind in TRIPS):
        return not any(len(roles.tables[trips]) or (stand_in and trips in found) for trips in TRIPS)
    if kind == "factors":
        return bool(roles.settings.options.annual)
    if kind == "profile":
        return bool(roles.settings.options.periods)
    return kind != "movement" or roles.settings.options.infers


def _read(roles: Roles, kind: str, source: Any, reason: str) -> Table:
    if kind == "links" and isinstance(source, Part):
        roles.drafts.link_tables.append(source)
    refused = FilePlan(str(source) if isinstance(source, Part) else kind, kind, reason, content="refused")
    roles.plan.files.append(refused)  # which stays if the file cannot be opened
    draft = roles.drafts.draft(kind, source)
    roles.plan.files.pop()
    sites = _sites_of(roles, draft) if kind == "observations" else None
    table = _adopt(roles, draft, reason, is_placed=bool(sites))
    if sites:
        message = f"it places the sensors of {table.name}"
        roles.report.routine("which file is which", sites.file.name, message)
        table = with_places(table, _adopt(roles, sites, message))
    if kind == "observations" and table.name == roles.tables["links"].name:
        table = table.keep(table.text("flow").notna())
    return replace(table, gives_way=False) if kind == "movement" and kind in roles.given else table


def _sites_of(roles: Roles, counts: Draft) -> Draft | None:
    is_unplaced = lacks_only_places(counts) or names_sensors_across(counts)
    if not (roles.chosen("sites") or (is_unplaced and counts.options.infers)):
        return None
    sites = counts.sites or roles.sites_of(counts)
    return sites if counts.has("sensor_id") else None


def _adopt(roles: Roles, draft: Draft, reason: str, is_placed: bool = False) -> Table:
    """Enter it in the plan and carry that out. From here on, what is wrong with the file is an error."""
    file = draft.file
    cells = draft.cells
    file.reason = reason
    file.content = "refused"
    if not any(other.name == file.name and other.role == file.role for other in roles.plan.files):
        roles.plan.files.append(file)
    roles.report.include(draft.report)
    draft.report.raise_errors()
    draft.cells = replace(cells, report=roles.report)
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
