"""Tables whose columns are OpenStreetMap's tags, such as OSMnx's edges or a layer of ways, as street maps."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
import shapely

from mate.io.formats.osm import StreetMap, Stretch, Way
from mate.io.network import street_map
from mate.io.network.directions import AB, BA, BOTH, ENDS, oneway_codes
from mate.io.network.shapes import DEGREES, LINE_TYPES, like_degrees, read_shapes
from mate.io.options import Options
from mate.io.plan.layouts import LAYOUTS, LIKELY
from mate.io.table import MISSING, Table, clean_ids
from mate.io.vocabulary import key_of, standard_name
from mate.streets import tags as osm_tags

WAY_IDS = ("osmid", "osm_id", "osm_way_id", "way_id", "@id", "full_id")
PACKED_TAGS = ("other_tags", "tags")  # GDAL and Pyrosm keep the rarer tags in one cell
# What OSMnx and Pyrosm write besides. None of it is a feature.
BOOKKEEPING = "key reversed width est_width bridge tunnel service landuse layer speed_kph travel_time bearing"
BOOKKEEPING += " osm_type version timestamp changeset visible"
# The link column that each subject's tags become.
COLUMNS = {"class": "facility_type", "speed": "free_speed", "lanes": "lanes", "access": street_map.ACCESS}
COLUMNS |= {"name": "name", "ref": "osm_ref", "goods": "goods_access"}
COLUMN_OF_KEY = {key: COLUMNS[subject] for subject, keys in osm_tags.KEYS.items() for key in keys}
LIST_ITEM = re.compile(r"""'([^']*)'|"([^"]*)"|([^\s,]+)""")
PACKED_TAG = re.compile(r'"([^"]+)"\s*(?:=>|:)\s*"([^"]*)"')


def through_tag_reader(
    table: Table, given: Mapping[Any, str], options: Options, features: Collection[str]
) -> tuple[Table, list[str]] | None:
    """If the table holds tags: a link table with a row for each direction, and the user's own headers that it keeps.

    `given` has the name of each header.
    """
    names = _names(given)
    tagged = _renamed(table, names)
    if not _has_tags(tagged):
        return None
    message = "its columns are read as OpenStreetMap's tags, in which lanes counts both directions and any bus lanes"
    table.report.notice(table.name, message, "If they are not, give highway the meaning facility_type.")
    streets = _street_map(tagged)
    links = street_map.link_rows(streets, table.report)
    if not _has_ends(tagged):  # whole ways are cut anew, so no other column fits the links
        return street_map.for_cars(links), []

    own = _own_columns(tagged, names, features)
    frame = links.frame.drop(columns=list(own.values()), errors="ignore")
    if "free_speed" in frame and frame.free_speed.isna().all():  # it would hide a column of another name
        frame = frame.drop(columns="free_speed")
    units = dict(links.units) if "free_speed" in frame else {}
    if "length" in own and "link_id" not in tagged and not options.length_unit:
        units["length"] = "metre"
    kept = table.keep([stretch.row for stretch in streets.stretches for _ in stretch.link_ids])
    directed = replace(
        kept,
        frame=pd.concat([frame, kept.frame[list(own)]], axis=1),
        units=units,
        declared=links.declared | {"speed_unit": units.get("free_speed"), "has_own_ids": "link_id" in tagged},
    )
    return directed, list(own)


def from_edges(table: Table) -> StreetMap:
    """Of a graph's edges."""
    return _street_map(_renamed(table, _names({header: standard_name(header) for header in table.frame})))


def _names(given: Mapping[Any, str]) -> dict[Any, str]:
    """By header, the tag or the link column that it stands for, or else its own name."""
    names = {header: _meaning(name) for header, name in given.items()}
    for column in ("link_id", *ENDS):
        # The surest name wins. So `from` beats `u`, which an undirected graph has in any order with `v`.
        offers = {header: LAYOUTS["links"].meaning(given[header]) or () for header in names if names[header] == column}
        names |= dict.fromkeys(sorted(offers, key=offers.__getitem__)[1:], "")
    present = set(given.values())
    renamed = {}
    if "osm_type" in present or not set(ENDS) <= set(names.values()):
        renamed["id"] = "osm_way_id"
    if "@id" in present:  # Overpass Turbo's ways, whose `from` and `to` are a ferry's tags
        renamed |= {"from": "", "to": ""}
    if "highway" not in present and {"fclass", "osm_id"} <= present:  # Geofabrik's shapefiles
        renamed["fclass"] = "highway"
    return {header: renamed.get(given[header], name) for header, name in names.items()}


def _meaning(name: str) -> str:
    if name in WAY_IDS:
        return "osm_way_id"
    # GIS tools write the colons of a key as underscores, and a shapefile cuts it to ten letters.
    whole = [key for key in COLUMN_OF_KEY if key_of(key) == key_of(name)]
    cut = [key for key in COLUMN_OF_KEY if len(name) == 10 and key_of(key[:10]) == key_of(name)]
    if keys := whole or cut:
        return keys[0]
    found = LAYOUTS["links"].meaning(name)
    is_sure = found and not found.side and (found.tier != LIKELY or found.column == "geometry")
    return found.column if found and is_sure else name


def _own_columns(table: Table, names: dict[Any, str], features: Collection[str]) -> dict[Any, str]:
    """Those of `names` that are left to the reader of link tables."""
    used_up = {"", *COLUMN_OF_KEY, *ENDS, "link_id", "geometry", "osm_way_id", *PACKED_TAGS}
    used_up |= set(BOOKKEEPING.split()) - set(features)
    limits = table.text("maxspeed").dropna()
    if limits.empty:
        used_up.discard("speed_kph")
    own = {header: name for header, name in names.items() if name not in used_up and ":" not in name}
    if "link_id" in table and limits.str.fullmatch(r"[\d.,]+").all():
        # In a modeller's own table, bare numbers are in the study's unit.
        own |= {header: "free_speed" for header, name in names.items() if name == "maxspeed"}
    return own


def _renamed(table: Table, names: dict[Any, str]) -> Table:
    frame = table.frame.set_axis([names[header] for header in table.frame.columns], axis=1)
    return replace(table, frame=frame.loc[:, ~frame.columns.duplicated()])


def _has_ends(table: Table) -> bool:
    return all(end in table for end in ENDS)


def _has_tags(table: Table) -> bool:
    """A model's network may borrow the word `highway`, or keep a way's id, and yet give its lanes for one direction."""
    if "highway" not in table:
        return False
    has_roads = any(osm_tags.ROADS.intersection(_values(cell)) for cell in table.text("highway").dropna().unique())
    signs = ["osm_way_id", "maxspeed", *PACKED_TAGS, *(key for key in COLUMN_OF_KEY if ":" in key)]
    if not has_roads or not any(sign in table for sign in signs):
        return False
    if not _has_ends(table):
        return "geometry" in table
    has_own_directions = any(column in table for column in ("directed", "direction_code", "two_way"))
    is_of_osmnx = "key" in table and "link_id" not in table
    return not has_own_directions and ("oneway" in table or is_of_osmnx)


def _street_map(table: Table) -> StreetMap:
    """Of a table whose columns have the names of `_names`."""
    lines = read_shapes(table, None)
    streets = StreetMap(table.name, table.declared.get("crs") or (DEGREES if like_degrees(lines) else None))
    cells = table.frame.get("osm_way_id", pd.Series("", table.frame.index))
    ways = [";".join(_values(cell)) for cell in cells]
    ways = clean_ids(pd.Series(ways, dtype="str")).str.replace(r"^(way/|w)", "", regex=True).fillna("").tolist()
    add = _add_edges if _has_ends(table) else _add_ways
    add(streets, table, ways, _tags(table), lines)
    return streets


def _values(cell: Any) -> list[str]:
    """OSMnx lists the values of the ways that it merged into one edge, and a file holds that list as text."""
    if isinstance(cell, str) and cell.startswith("[") and cell.endswith("]"):
        cell = ["".join(groups) for groups in LIST_ITEM.findall(cell[1:-1])]
    texts = (str(value).strip() for value in (cell if pd.api.types.is_list_like(cell) else [cell]))
    return sorted(text for text in texts if text not in MISSING)


def _tags(table: Table) -> list[dict[str, str]]:
    rows: list[dict[str, str]] = [{} for _ in range(len(table))]
    for key in table.frame.columns.intersection([*COLUMN_OF_KEY, *PACKED_TAGS, "foot", "kerb"]):
        for tags, cell in zip(rows, table.frame[key], strict=True):
            if key in PACKED_TAGS:
                tags |= dict(PACKED_TAG.findall(str(cell)))
            elif not (values := _values(cell)):
                continue
            elif key == "highway":
                tags[key] = min(values, key=lambda kind: kind not in osm_tags.ROADS)
            elif key in osm_tags.MODES:  # a car must pass each of the merged ways
                tags[key] = min(values, key=lambda text: osm_tags.STRICTEST_FIRST.index(osm_tags.access_given_by(text)))
            else:
                tags[key] = ";".join(values)
    codes = oneway_codes(pd.Series([tags.get("oneway") for tags in rows], dtype="str"))
    for tags, code in zip(rows, codes, strict=True):
        if "oneway" in tags:
            tags["oneway"] = {AB: "yes", BA: "-1", BOTH: "no"}.get(code, tags["oneway"])
    return rows


def _add_edges(streets: StreetMap, table: Table, ways: list[str], rows: list[dict], lines: np.ndarray) -> None:
    """A row runs between two junctions, and stands for one direction or for the whole street."""
    ends = list(zip(*(table.ids(end).fillna("") for end in ENDS), strict=True))
    own_ids = table.ids("link_id").tolist()
    is_reversed = table.text("reversed").str.fullmatch(r"(?i)true|1").tolist()
    pairs = set(ends)
    two_way = [pair for pair, tags in zip(ends, rows, strict=True) if len(osm_tags.directions(tags)) == 2]
    has_opposite = [(head, tail) in pairs for tail, head in two_way if tail != head]
    is_directed = table.declared.get("is_directed") or 2 * sum(has_opposite) > len(has_opposite)
    for row, ((tail, head), way, tags, line) in enumerate(zip(ends, ways, rows, lines, strict=True)):
        if not tags.get("highway") and not (tail or head):  # an empty row
            continue
        streets.note(way or f"{tail}-{head}", tags)
        sides = osm_tags.directions(tags)
        # A row that has one direction is already turned the way that its traffic goes.
        is_against = is_reversed[row] if len(sides) == 2 else is_directed and sides == ["backward"]
        if is_against:
            tail, head, line = head, tail, shapely.reverse(line)
        if is_directed or ("link_id" in table and tail == head):
            sides = ["backward" if is_against else "forward"]
        streets.stretches.append(Stretch(dict.fromkeys(sides, own_ids[row]), way, tail, head, tags, line, row))


def _add_ways(streets: StreetMap, table: Table, ids: list[str], rows: list[dict], shapes: np.ndarray) -> None:
    """A row is a whole way, or a point that may be a barrier or a sign. Ways meet wherever they share a vertex."""
    parts, row_of_part = shapely.get_parts(shapes, return_index=True)
    points, part_of_point = shapely.get_coordinates(parts, return_index=True)
    places, node_of_point = np.unique(points, axis=0, return_inverse=True)
    nodes_of_part = np.split(node_of_point.ravel(), np.searchsorted(part_of_point, np.arange(1, len(parts))))
    is_road = [tags.get("highway") in osm_tags.ROADS for tags in rows]
    is_undrawn = shapely.is_missing(shapes) | shapely.is_empty(shapes)
    table.flag(is_undrawn & is_road, "roads with no geometry are left out", "Export them again.", fatal=False)
    ways = []
    points_at = defaultdict(list)
    for part, row, nodes in zip(parts, row_of_part, nodes_of_part, strict=False):
        way = ids[row] or str(row + 1)
        if part.geom_type == "Point":
            for node in nodes.tolist():
                points_at[node].append(rows[row])
        elif shapely.get_type_id(part) in LINE_TYPES and streets.admits(way, rows[row]):
            ways.append(Way(way, rows[row], [node for node, _ in groupby(nodes.tolist())]))
    node_tags = {node: osm_tags.as_one_node(tags) for node, tags in points_at.items()}
    streets.add_ways(ways, dict(enumerate(places)), node_tags)
