"""OpenStreetMap files, as stretches of road between junctions, with their tags."""

import bz2
import gzip
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import osmium
import pandas as pd
import shapely

from mate.io import limits
from mate.streets import tags as osm_tags
from mate.streets.tags import Tags

GRAPHML = ".graphml"
SUFFIXES = (".osm", ".osm.gz", ".osm.bz2", ".pbf", GRAPHML)
BLOCK_BYTES = 1 << 22
DELETED = re.compile(rb"""<([nwr])(?=[^<]*\saction=["']delete["'])[^<]*?\sid=["'](-?\d+)""")
REMARK = re.compile(rb"<remark>([^<]*)")


class Way(NamedTuple):
    id: str
    tags: Tags
    nodes: list[int]


class Stretch(NamedTuple):
    """Its ends and its line are in the direction of its way."""

    link_ids: dict[str, str]  # by side
    way: str
    tail: str
    head: str
    tags: Tags
    line: shapely.Geometry | None
    row: int = -1  # of a table of edges


class Restriction(NamedTuple):
    relation: int
    tags: Tags
    members: dict[str, list[str]]  # by role, and for `via` by `via node` and `via way`


@dataclass
class StreetMap:
    name: str
    crs: str | None = "EPSG:4326"
    stretches: list[Stretch] = field(default_factory=list)
    restrictions: list[Restriction] = field(default_factory=list)
    other_ways: Counter = field(default_factory=Counter)  # those that are no roads for cars, by their highway tag
    cases: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))  # ways, by the notice they need
    remark: str = ""  # the Overpass service's, on a download that it gave up

    def note(self, way: str, tags: Tags) -> None:
        """Record what the user should be told of this way."""
        if osm_tags.is_car_ferry(tags):
            self.cases["ferry"].append(way)
        if tags.get("highway") not in osm_tags.ROADS:
            return
        if osm_tags.is_reversible(tags):
            self.cases["reversible"].append(way)
        elif osm_tags.has_conditional_access(tags):
            self.cases["conditional"].append(way)

    def admits(self, way: str, tags: Tags) -> bool:
        """Whether cars may use this way. If not, it is counted among those that are left out."""
        self.note(way, tags)
        if osm_tags.open_directions(tags):
            return True
        kind = tags.get("highway")
        value = osm_tags.access_value(tags)
        if kind in osm_tags.ROADS and osm_tags.access_given_by(value) == osm_tags.CLOSED:
            self.cases["closed"].append(f"{way} ({value})")
        elif kind:
            self.other_ways[kind] += 1
        return False

    def add_ways(self, ways: list[Way], places: Mapping[int, Any], node_tags: Mapping[int, Tags]) -> None:
        """Cut the ways into stretches, at junctions, at closed barriers and where a node has no place."""
        uses = Counter(node for way in ways for node in way.nodes)
        passage = {node: osm_tags.access_past(tags) for node, tags in node_tags.items() if node in uses}
        closed = {node for node in passage if passage[node] == osm_tags.CLOSED}
        junctions = {node for node, count in uses.items() if count > 1} | closed
        numbers = Counter[str]()
        for way, way_tags, nodes in ways:
            self.cases["barrier"] += [f"{way} ({node_tags[node]['barrier']})" for node in nodes if node in closed]
            runs = [list(run) for known, run in groupby(nodes, places.__contains__) if known]
            if sum(map(len, runs)) < len(nodes):
                self.cases["cut"].append(way)
            sides = osm_tags.open_directions(way_tags)
            for piece in (piece for run in runs for piece in _pieces(run, junctions)):
                numbers[way] += 1
                name = f"{way}_{numbers[way]}"
                # Each side of a barrier ends at a node of its own.
                tail, head = (f"{end}_{name}" if end in closed else str(end) for end in (piece[0], piece[-1]))
                link_ids = {side: name + side[0] for side in sides}
                is_gated = osm_tags.DESTINATION in map(passage.get, piece)
                tags = {**way_tags, "motorcar": osm_tags.DESTINATION} if is_gated else way_tags
                line = shapely.linestrings([places[node] for node in piece])
                if not node_tags.keys().isdisjoint(piece):
                    tags = {**tags, **_controls(piece, line, node_tags, sides)}
                self.stretches.append(Stretch(link_ids, way, tail, head, tags, line))


def _controls(piece: list[int], line: shapely.Geometry, node_tags: Mapping[int, Tags], sides: list[str]) -> Tags:
    steps = np.linalg.norm(np.diff(shapely.get_coordinates(line), axis=0), axis=1) + 1e-12
    along = np.append(0, steps.cumsum())
    along /= along[-1]
    if len(sides) == 1:  # any sign along a one-way street is for its traffic
        along[1:-1] = 0.9 if sides == ["forward"] else 0.1
    return osm_tags.controls_along([node_tags.get(node, {}) for node in piece], along)


def is_street_map(source: object) -> bool:
    """Whether it is an OpenStreetMap file, a graph, or a table of edges as `osmnx.graph_to_gdfs` makes it."""
    if isinstance(source, str | Path):
        return str(source).lower().endswith(SUFFIXES) and not Path(source).is_dir()
    if isinstance(source, pd.DataFrame):
        names = {*source.index.names, *source.columns}
        return {"u", "v", "osmid", "highway", "geometry"} <= names and "link_id" not in names and hasattr(source, "crs")
    return all(hasattr(source, part) for part in ("nodes", "edges", "graph"))


def read_osm(path: Path) -> StreetMap:
    """In two passes, since the Overpass service may list nodes after their ways."""
    form = next(suffix for suffix in SUFFIXES if path.name.lower().endswith(suffix))[1:]
    file = osmium.io.File(str(path.absolute()), form)
    deleted, remark = (set(), "") if form == "pbf" else _marks(path)
    streets = StreetMap(path.name, remark=remark)

    def kept(reader: Iterable[Any]) -> Iterator[Any]:
        return (item for item in reader if not item.deleted and (item.type_str(), item.id) not in deleted)

    ways: dict[int, Way] = {}
    places: dict[int, tuple[float, float]] = {}
    reader = osmium.FileProcessor(file, osmium.osm.WAY | osmium.osm.RELATION)
    for item in kept(reader.with_filter(osmium.filter.KeyFilter("highway", "route", "type"))):
        tags = dict(item.tags)
        if item.is_relation() and tags.get("type", "").startswith("restriction"):
            streets.restrictions.append(Restriction(item.id, tags, _members(item)))
        elif item.is_way() and streets.admits(str(item.id), tags):
            nodes = [ref for ref, _ in groupby(node.ref for node in item.nodes)]
            ways[item.id] = Way(str(item.id), tags, nodes)
            places |= {node.ref: (node.lon, node.lat) for node in item.nodes if node.location.valid()}
            limits.check_size(path.name, len(ways), limits.ROWS["links"], "roads")

    used = {node for way in ways.values() for node in way.nodes}
    node_tags = {}
    reader = osmium.FileProcessor(file, osmium.osm.NODE)
    if min(used, default=0) >= 0:  # an editor gives new nodes negative ids, which the filter cannot hold
        reader = reader.with_filter(osmium.filter.IdFilter(used))
    for item in kept(reader):
        if item.id in used and item.location.valid():
            places[item.id] = item.lon, item.lat
            if "barrier" in item.tags or "highway" in item.tags:
                node_tags[item.id] = dict(item.tags)
    streets.add_ways([ways[number] for number in sorted(ways)], places, node_tags)
    return streets


def _marks(path: Path) -> tuple[set[tuple[str, int]], str]:
    """What osmium passes over in XML: the objects that JOSM has deleted, and the remark of the Overpass service.

    This pass comes first, so it also holds the file to the limit on its unpacked size.
    """
    with path.open("rb") as file:
        opener: Any = {b"\x1f\x8b": gzip.open, b"BZ": bz2.open}.get(file.read(2), open)
    deleted: set[tuple[str, int]] = set()
    remark = rest = b""
    with opener(path, "rb") as file:
        while block := file.read(BLOCK_BYTES):
            limits.check_size(path.name, file.tell(), limits.FILE_BYTES, "bytes or more, once unpacked,")
            # The block's last element may go on in the next block.
            text, bracket, rest = (rest[-BLOCK_BYTES:] + block).rpartition(b"<")
            rest = bracket + rest
            if b"delete" in text:
                deleted |= {(kind.decode(), int(number)) for kind, number in DELETED.findall(text)}
            remark += b"".join(REMARK.findall(text))
    return deleted, remark.decode(errors="replace").strip()


def _members(relation: Any) -> dict[str, list[str]]:
    members: dict[str, list[str]] = {}
    for member in relation.members:
        kind = {"n": " node", "w": " way"}.get(member.type, "") if member.role == "via" else ""
        members.setdefault(member.role + kind, []).append(str(member.ref))
    return members


def _pieces(nodes: list[int], junctions: set[int]) -> list[list[int]]:
    """Cut at junctions. A loop is cut in three, so that no piece runs between the same two nodes as another."""
    cuts = [place for place, node in enumerate(nodes) if place in (0, len(nodes) - 1) or node in junctions]
    thirds = [a + (b - a) * third // 3 for a, b in pairwise(cuts) if nodes[a] == nodes[b] for third in (1, 2)]
    return [nodes[first : last + 1] for first, last in pairwise(sorted({*cuts, *thirds}))]
