"""A street map to the tables of links and banned turns, which are then read like any others."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import shapely

from mate.io.formats.osm import StreetMap
from mate.io.network.directions import ids_by_ends
from mate.io.network.restrictions import banned_turns
from mate.io.network.turns import RESTRICTIONS, TURN_IDS
from mate.io.placing.places import has_places
from mate.io.report import Report, listing, refusal
from mate.io.table import Table
from mate.streets import tags as osm_tags
from mate.streets.centrelines import parts
from mate.study import KILOMETRES_PER_MILE

CREDIT = "Map data © OpenStreetMap contributors, under the Open Database License (openstreetmap.org/copyright)"
LEAST_TAGGED = 5  # links of a class, for their median to serve those without the tag
LARGE_PART = 0.1  # of the largest connected part's links: such as a town across a river, and no fragment
MOTORWAY_LANES = 2
ACCESS = "osm_access"  # the column of what the tags allow, until `for_cars` has applied it
DESTINATION_ONLY = "destination_only"  # the feature of a link by which routes enter roads that are for access only
DESTINATION_MINUTES = 10.0  # what that entry costs: more than any short cut through a neighbourhood saves
NOTICES = {
    "closed": "roads whose access tags do not let every car in are left out",
    "barrier": "barriers that stop cars cut these roads",
    "cut": "ways are cut off where the file lacks their nodes",
    "reversible": "reversible roads are left out, as their direction changes with the hour",
    "conditional": "conditional closures and one-way rules are not applied, so these roads keep their usual access",
    "ferry": "ferries that may carry cars are left out, so no route crosses by them",
}
TOPICS = {"closed": "roads closed to cars", "barrier": "barriers", "cut": "the map's edge"}  # of those that are routine
REMEDIES = {
    "barrier": "If cars pass one, tag it motorcar=yes.",
    "cut": "That is usual at a map's edge; elsewhere, export it again.",
    "reversible": "To keep one, set its oneway to yes or -1, as it runs in the hours of the study.",
    "conditional": "If one holds in the hours of the study, write it as the plain tag.",
    "ferry": "To keep one, tag it and its approaches as roads, with a maxspeed that allows for the wait.",
}


def street_tables(streets: StreetMap, report: Report) -> dict[str, Table]:
    links = for_cars(link_rows(streets, report))
    bans = pd.DataFrame(banned_turns(streets, links.frame, report), columns=TURN_IDS, dtype="str")
    return {"links": links, RESTRICTIONS: Table(streets.name, bans.assign(banned="true"), report)}


def link_rows(streets: StreetMap, report: Report) -> Table:
    """A row for each direction of each stretch, with what its tags say."""
    if streets.remark:
        message = f"the Overpass service did not finish the download, so roads may be missing ({streets.remark[:200]})"
        report.notice(streets.name, message, "Download it again, with a longer timeout or a smaller area.")
    for case, message in NOTICES.items():
        if ids := streets.cases[case]:
            label = "" if case == "cut" else "ways "
            told = (streets.name, f"{message}: {label}{listing(dict.fromkeys(ids))}", REMEDIES.get(case, ""))
            if case in TOPICS:
                report.routine(TOPICS[case], *told)
            else:
                report.notice(*told)
    if not streets.stretches and streets.cases["cut"]:
        message = "the map's roads lack their nodes, so it looks cut off"
        raise refusal(streets.name, message, "Export the area again, with all its highways and their nodes.")
    _tell_of_other_ways(streets.name, streets.other_ways, bool(streets.stretches), report)
    links = pd.DataFrame(_directed_rows(streets)).astype({"link_id": "str"})
    links["link_id"] = ids_by_ends(links)
    limits = [stretch.tags["maxspeed"] for stretch in streets.stretches if "maxspeed" in stretch.tags]
    unit = "mph" if 2 * sum("mph" in limit for limit in limits) > len(limits) else "km/h"
    links["free_speed"] /= KILOMETRES_PER_MILE if unit == "mph" else 1
    declared = {"crs": streets.crs, "speed_unit": unit, "credit": CREDIT}
    ways = links.osm_way_id.to_numpy()
    return Table(streets.name, links, report, ways, "way", declared=declared, units={"free_speed": unit})


def _tell_of_other_ways(file: str, kinds: Counter, has_roads: bool, report: Report) -> None:
    counts = listing((f"{count:,} {kind}" for kind, count in kinds.most_common()), shown=6)
    if not has_roads:
        message = "the map has no roads for cars" + (f", only ways of the kinds {counts}" if kinds else "")
        raise refusal(file, message, "Export the area again, with all its highways and their nodes.")
    if kinds:
        message = f"service roads, paths and roads that are closed to cars are left out: {counts}"
        report.routine(TOPICS["closed"], file, message)


def _directed_rows(streets: StreetMap) -> Iterator[dict]:
    described = cache(_described)  # most streets differ only in their names
    for link_ids, way, tail, head, tags, line, _ in streets.stretches:
        nameless = frozenset(tag for tag in tags.items() if tag[0] != "name")
        for side, link_id in link_ids.items():
            is_forward = side == "forward"
            yield {
                "link_id": link_id,
                "from_node_id": tail if is_forward else head,
                "to_node_id": head if is_forward else tail,
                **described(nameless, side),
                "osm_way_id": way,
                "name": tags.get("name"),
                "osm_ref": tags.get("ref"),
                "osm_roundabout": osm_tags.is_roundabout(tags),
                "geometry": line if is_forward else shapely.reverse(line),
            }


def _described(pairs: frozenset[tuple[str, str]], side: str) -> dict:
    tags = dict(pairs)
    two_way = len(osm_tags.directions(tags)) == 2
    return {
        "facility_type": tags.get("highway"),
        "free_speed": osm_tags.speed_limit(tags, side),
        "lanes": osm_tags.lanes(tags, side, two_way),
        ACCESS: osm_tags.access(tags, side),
        "goods_access": osm_tags.goods_access(tags, side),
        "control": tags.get(f"{osm_tags.CONTROL}:{side}"),
    }


def with_links_for_cars(tables: dict[str, Table]) -> dict[str, Table]:
    """Finishes a link table of tags, once it is known whether the study's other tables name its links or nodes."""
    if ACCESS not in (links := tables["links"]):
        return tables
    has_trips = any(len(tables[kind]) for kind in ("demand", "generation", "paths"))
    counts_name_links = len(tables["observations"]) > 0 and not has_places(tables["observations"])
    keeps_rows = has_trips or counts_name_links or links.declared.get("has_own_ids", False)
    return tables | {"links": for_cars(links, keeps_rows)}


def for_cars(links: Table, keeps_rows: bool = False) -> Table:
    """The roads that carry traffic, with their defaults. If it `keeps_rows`, it only marks those that are closed."""
    is_closed = links.text(ACCESS) == osm_tags.CLOSED
    if keeps_rows:
        links = links.assign(**{"closed_flag@access": is_closed})
    else:
        kinds = links.text("facility_type").fillna("untagged")
        is_road = kinds.isin(osm_tags.ROADS) & ~is_closed
        _tell_of_other_ways(links.name, Counter(kinds[~is_road]), is_road.any(), links.report)
        links = _without_fragments(links.keep(is_road))
    if unit := links.units.get("free_speed"):
        links = _filled_by_class(links, "free_speed", np.nan, f"maxspeed ({unit})")
    if "lanes" in links and links.frame.lanes.dtype == float:
        usual_lanes = np.where(links.frame.facility_type == "motorway", MOTORWAY_LANES, 1.0)
        links = _filled_by_class(links, "lanes", usual_lanes, "lanes (each way)")
    links = _with_destination_entries(links)
    return links.without(ACCESS)


def _without_fragments(links: Table) -> Table:
    part = parts(links.frame.from_node_id, links.frame.to_node_id)
    sizes = np.bincount(part)
    small = sizes[part] < LARGE_PART * sizes.max()
    if small.any():
        ways = listing(links.frame.osm_way_id[small].unique())
        message = (
            f"{len(np.unique(part[small])):,} fragments with {small.sum():,} links are cut off from the other roads, "
            f"by the map's edge or a closed road, and are left out: ways {ways}"
        )
        links.report.routine(TOPICS["cut"], links.name, message, "Export a larger area to have them estimated.")
    return links.keep(~small)


def _filled_by_class(links: Table, column: str, usual: np.ndarray | float, tag: str) -> Table:
    """Speeds from the same class on this map. Lanes are tagged mostly where there are many, so not those."""
    values = links.frame[column]
    kinds = links.frame.facility_type
    by_class = values.groupby(kinds)
    medians = by_class.transform("median").where(by_class.transform("count") >= LEAST_TAGGED)
    defaults = pd.Series(usual, values.index).fillna(medians)
    filled = values.isna() & defaults.notna()
    if filled.any():
        taken = defaults[filled].groupby(kinds).first()
        by_kind = listing((f"{kind} {value:.0f}" for kind, value in taken.items()), shown=len(osm_tags.ROADS))
        message = f"{filled.sum():,} of {len(links):,} links have no {tag}, and take a default: {by_kind}"
        links.report.routine("lanes" if column == "lanes" else "speeds", links.name, message)
    return links.assign(**{column: values.fillna(defaults)})


def _with_destination_entries(links: Table) -> Table:
    """Marks where routes pass from an open road to one that is for access only.

    A cost there keeps through traffic out. A trip that starts inside never pays it, and one that ends inside pays it
    once by any route, so neither is turned away.
    """
    frame = links.frame
    after_open_road = frame.from_node_id.isin(frame.to_node_id[frame[ACCESS] == osm_tags.OPEN])
    is_entry = (frame[ACCESS] == osm_tags.DESTINATION) & after_open_road
    if not is_entry.any():
        return links
    ways = listing(frame.osm_way_id[is_entry].unique())
    message = f"roads for access only cost {DESTINATION_MINUTES:g} minutes to enter, which keeps through traffic out"
    links.report.routine("roads for access only", links.name, f"{message}: ways {ways}")
    declared = links.declared | {"minutes_per_unit": {DESTINATION_ONLY: DESTINATION_MINUTES}}
    links = links.assign(**{DESTINATION_ONLY: is_entry.astype(float)})
    return replace(links, declared=declared, feature_names=[*links.feature_names, DESTINATION_ONLY])
