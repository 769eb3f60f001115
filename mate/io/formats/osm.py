"""OpenStreetMap files and OSMnx graphs, as stretches of road between junctions, with their tags."""

from collections import Counter
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import osmium
import pandas as pd
import shapely

from mate.io import limits
from mate.io.report import refusal
from mate.streets import tags as osm_tags
from mate.streets.tags import Tags

SUFFIXES = (".osm", ".osm.gz", ".osm.bz2", ".pbf")


class Stretch(NamedTuple):
    name: str
    way: str
    tail: str
    head: str
    tags: Tags
    points: np.ndarray  # [point, 2]


class Restriction(NamedTuple):
    relation: int
    tags: Tags
    members: dict[str, list[str]]  # by role, and for `via` by `via node` and `via way`


@dataclass
class StreetMap:
    name: str
    stretches: list[Stretch]
    crs: str = "EPSG:4326"
    restrictions: list[Restriction] = field(default_factory=list)
    other_ways: Counter = field(default_factory=Counter)  # those that cars may not use, by their highway tag
    cut_ways: list[str] = field(default_factory=list)  # those with nodes that the file lacks
    is_directed: bool = False  # whether each direction of a street has its own stretch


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
    limits.check_size(path.name, path.stat().st_size, limits.FILE_BYTES, "bytes")
    form = next(suffix for suffix in SUFFIXES if path.name.lower().endswith(suffix))[1:]
    file, streets = osmium.io.File(str(path.absolute()), form), StreetMap(path.name, [])
    ways: dict[int, tuple[dict[str, str], list[int]]] = {}
    places: dict[int, tuple[float, float]] = {}
    item: Any
    reader = osmium.FileProcessor(file, osmium.osm.WAY | osmium.osm.RELATION)
    for item in reader.with_filter(osmium.filter.KeyFilter("highway", "type")):
        tags = dict(item.tags)
        if item.deleted:
            continue
        if item.is_relation() and tags.get("type", "").startswith("restriction"):
            members: dict[str, list[str]] = {}
            for member in item.members:
                role = member.role + {"n": " node", "w": " way"}.get(member.type, "") * (member.role == "via")
                members.setdefault(role, []).append(str(member.ref))
            streets.restrictions.append(Restriction(item.id, tags, members))
        elif item.is_way() and osm_tags.open_directions(tags):
            ways[item.id] = tags, [ref for ref, _ in groupby(node.ref for node in item.nodes)]
            places |= {node.ref: (node.lon, node.lat) for node in item.nodes if node.location.valid()}
            limits.check_size(path.name, len(ways), limits.ROWS["links"], "roads")
        elif item.is_way() and "highway" in tags:
            streets.other_ways[tags["highway"]] += 1

    uses = Counter(node for _, nodes in ways.values() for node in nodes)
    reader, barriers = osmium.FileProcessor(file, osmium.osm.NODE), set()
    if min(uses, default=0) >= 0:  # an editor gives new nodes negative ids, which the filter cannot hold
        reader = reader.with_filter(osmium.filter.IdFilter(uses))
    for item in reader:
        if item.id in uses and item.location.valid():
            places[item.id] = item.lon, item.lat
            if "barrier" in item.tags and osm_tags.blocks_cars(dict(item.tags)):
                barriers.add(item.id)
    junctions = {node for node, count in uses.items() if count > 1} | barriers
    for way, (tags, nodes) in sorted(ways.items()):
        runs = [list(run) for known, run in groupby(nodes, places.__contains__) if known]
        if sum(map(len, runs)) < len(nodes):
            streets.cut_ways.append(str(way))
        for number, piece in enumerate((piece for run in runs for piece in _pieces(run, junctions)), 1):
            # Each side of a barrier ends at a node of its own.
            tail, head = (f"{end}_{way}_{number}" if end in barriers else str(end) for end in (piece[0], piece[-1]))
            points = np.array([places[node] for node in piece])
            streets.stretches.append(Stretch(f"{way}_{number}", str(way), tail, head, tags, points))
    return streets


def _pieces(nodes: list[int], junctions: set[int]) -> list[list[int]]:
    """Cut at junctions. A loop is cut in three, so that no piece runs between the same two nodes as another."""
    cuts = [place for place, node in enumerate(nodes) if place in (0, len(nodes) - 1) or node in junctions]
    thirds = [a + (b - a) * third // 3 for a, b in pairwise(cuts) if nodes[a] == nodes[b] for third in (1, 2)]
    return [nodes[first : last + 1] for first, last in pairwise(sorted({*cuts, *thirds}))]


def from_osmnx(source: Any) -> StreetMap:
    if isinstance(source, pd.DataFrame):
        rows = source.reset_index(drop="u" in source.columns).to_dict("records")
        crs, edges = source.crs, [(row["u"], row["v"], row) for row in rows]
    elif not source.is_directed() or not all({"x", "y"} <= about.keys() for _, about in source.nodes(data=True)):
        message = "it is undirected, or its nodes lack x and y"
        raise refusal("graph", message, "Give the directed graph, as OSMnx first makes it.")
    else:
        places = {node: (about["x"], about["y"]) for node, about in source.nodes(data=True)}
        crs = source.graph.get("crs")
        edges = [
            (u, v, {"geometry": shapely.LineString([places[u], places[v]])} | e) for u, v, e in source.edges(data=True)
        ]
    streets, seen = StreetMap("OSMnx graph", [], str(crs or "EPSG:4326"), is_directed=True), Counter[str]()
    for tail, head, about in edges:
        seen[name := f"{tail}-{head}"] += 1
        name += f"#{seen[name]}" * (seen[name] > 1)
        tags = {str(key): text for key, value in about.items() if key != "geometry" and (text := _as_tag(value))}
        # Merged ways have a list of values. OSMnx has applied the one-way rules, and its flag only describes the lanes.
        kinds = sorted(tags.get("highway", "").split(";"), key=lambda kind: (kind not in osm_tags.ROADS, kind))
        tags |= {"highway": kinds[0], "oneway": "yes" if tags.get("oneway") in ("True", "yes", "1") else "no"}
        if osm_tags.open_directions(tags):
            points = shapely.get_coordinates(about["geometry"])
            streets.stretches.append(Stretch(name, tags.get("osmid", ""), str(tail), str(head), tags, points))
        else:
            streets.other_ways[kinds[0]] += 1
    return streets


def _as_tag(value: Any) -> str:
    return (
        ";".join(sorted(map(str, value))) if pd.api.types.is_list_like(value) else "" if pd.isna(value) else str(value)
    )
