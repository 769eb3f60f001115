"""A street map to the tables of links, nodes and banned turns, which are then read like any others."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mate.io.formats.osm import StreetMap
from mate.io.network.directions import ENDS
from mate.io.network.restrictions import banned_turns
from mate.io.network.turns import RESTRICTIONS, TURN_IDS
from mate.io.report import Report, listing, refusal
from mate.io.table import Table
from mate.streets import tags as osm_tags
from mate.study import KILOMETRES_PER_MILE

CREDIT = "Map data © OpenStreetMap contributors, under the Open Database License (openstreetmap.org/copyright)"
LEAST_TAGGED = 5  # links of a class, for their median to serve those without the tag
LARGE_PART = 0.1  # of the largest connected part's links: such as a town across a river, and no fragment
MOTORWAY_LANES = 2


def street_tables(streets: StreetMap, report: Report) -> dict[str, Table]:
    file = streets.name
    if not streets.stretches:
        others = listing(f"{count:,} {kind}" for kind, count in streets.other_ways.most_common())
        cause = "the map has no roads for cars" + (f", only ways of the kinds {others}" if others else "")
        cause = "the map's roads lack their nodes, so it looks cut off" if streets.cut_ways else cause
        raise refusal(file, cause, "Export the area again, with all its highways and their nodes.")
    if streets.other_ways:
        kinds = listing((f"{count:,} {kind}" for kind, count in streets.other_ways.most_common()), shown=6)
        report.notice(file, f"service roads, paths and roads that are closed to cars are left out: {kinds}")
    if streets.cut_ways:
        message = f"ways are cut off where the file lacks their nodes: {listing(streets.cut_ways)}"
        report.notice(file, message, "That is usual at a map's edge; elsewhere, export it again.")
    links = _without_fragments(pd.DataFrame(_directed_rows(streets)), file, report)
    in_mph = sum("mph" in text for *_, tags, _ in streets.stretches if (text := tags.get("maxspeed")))
    unit = "mph" if 2 * in_mph > sum("maxspeed" in stretch.tags for stretch in streets.stretches) else "km/h"
    links["free_speed"] /= KILOMETRES_PER_MILE if unit == "mph" else 1
    usual_lanes = np.where(links.facility_type == "motorway", MOTORWAY_LANES, 1.0)
    links["free_speed"] = _filled_by_class(links, "free_speed", np.nan, f"maxspeed ({unit})", file, report)
    links["lanes"] = _filled_by_class(links, "lanes", usual_lanes, "lanes (each way)", file, report)
    bans = pd.DataFrame(banned_turns(streets, links, report), columns=TURN_IDS, dtype="str")
    declared = {"crs": streets.crs, "speed_unit": unit, "credit": CREDIT}
    return {
        "links": Table(
            file, links, report, links.osm_way_id.to_numpy(), "way", declared=declared, units={"free_speed": unit}
        ),
        RESTRICTIONS: Table(file, bans.assign(banned="true"), report),
    }


def _directed_rows(streets: StreetMap) -> Iterator[dict]:
    for name, way, tail, head, tags, points in streets.stretches:
        sides = osm_tags.open_directions(tags)
        two_way = len(sides) == 2
        if streets.is_directed:
            sides = ["backward" if tags.get("reversed") == "True" and two_way else "forward"]
        for side in sides:
            order = -1 if side == "backward" and not streets.is_directed else 1
            yield {
                "link_id": name if streets.is_directed else name + side[0],
                **dict(zip(ENDS, (tail, head)[::order], strict=True)),
                "facility_type": tags["highway"],
                "free_speed": osm_tags.speed_limit(tags, side),
                "lanes": osm_tags.lanes(tags, side, two_way),
                "osm_way_id": way,
                "name": tags.get("name"),
                "osm_ref": tags.get("ref"),
                "osm_roundabout": tags.get("junction") in ("roundabout", "circular"),
                "geometry": shapely.linestrings(points[::order]),
            }


def _without_fragments(links: pd.DataFrame, file: str, report: Report) -> pd.DataFrame:
    ends, nodes = pd.factorize(links[ENDS].to_numpy().T.ravel())
    tail, head = ends.reshape(2, -1)
    part = connected_components(sparse.coo_array((np.ones(len(tail)), (tail, head)), (len(nodes),) * 2), False)[1][tail]
    sizes = np.bincount(part)
    if (small := (sizes < LARGE_PART * sizes.max())[part]).any():
        message = (
            f"{len(np.unique(part[small])):,} fragments with {small.sum():,} links are cut off from the other roads, "
            f"by the map's edge or a closed road, and are left out: ways {listing(links.osm_way_id[small].unique())}"
        )
        report.notice(file, message, "Export a larger area to have them estimated.")
    return links[~small].reset_index(drop=True)


def _filled_by_class(
    links: pd.DataFrame, column: str, usual: np.ndarray | float, tag: str, file: str, report: Report
) -> pd.Series:
    """Speeds from the same class on this map. Lanes are tagged mostly where there are many, so not those."""
    by_class = links[column].groupby(links.facility_type)
    defaults = pd.Series(usual, links.index)
    defaults = defaults.fillna(by_class.transform("median").where(by_class.transform("count") >= LEAST_TAGGED))
    if (filled := links[column].isna() & defaults.notna()).any():
        taken = defaults[filled].groupby(links.facility_type).first()
        values = listing((f"{kind} {value:.0f}" for kind, value in taken.items()), shown=len(osm_tags.ROADS))
        report.notice(file, f"{filled.sum():,} of {len(links):,} links have no {tag}, and take a default: {values}")
    return links[column].fillna(defaults)
