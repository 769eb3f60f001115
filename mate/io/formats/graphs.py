"""OSMnx's graphs, in memory or as GraphML, to a table with a row for each edge."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import pandas as pd
import shapely

from mate.io.report import refusal
from mate.io.table import Table


def edges_in_memory(source: Any) -> Table:
    """Of a graph, or of the GeoDataFrame of its edges."""
    if isinstance(source, pd.DataFrame):
        frame = pd.DataFrame(source.reset_index(drop="u" in source.columns))
        return Table("OSMnx graph", frame, declared={"crs": str(source.crs or "EPSG:4326")})
    nodes = dict(source.nodes(data=True))
    return _edge_table("OSMnx graph", source.graph, nodes, source.edges(data=True), source.is_directed())


def read_graphml(path: Path) -> Table:
    root = ElementTree.parse(path).getroot()
    graph = root.find("{*}graph")
    if graph is None:
        raise refusal(path.name, "it holds no graph", "Save it again with osmnx.save_graphml.")
    names = {key.get("id"): key.get("attr.name") for key in root.iterfind("{*}key")}

    def data(element: ElementTree.Element) -> dict[Any, Any]:
        return {names.get(cell.get("key")): cell.text for cell in element.iterfind("{*}data")}

    nodes = {node.get("id"): data(node) for node in graph.iterfind("{*}node")}
    edges = [(edge.get("source"), edge.get("target"), data(edge)) for edge in graph.iterfind("{*}edge")]
    return _edge_table(path.name, data(graph), nodes, edges, graph.get("edgedefault") == "directed")


def _edge_table(name: str, about: Mapping, nodes: Mapping, edges: Iterable[tuple], is_directed: bool) -> Table:
    remedy = "Give the directed graph, as OSMnx first makes it, or save its edges as a table of links."
    if not is_directed:
        raise refusal(name, "the graph is undirected", remedy)
    rows = []
    for tail, head, values in edges:
        try:
            ends = [(float(nodes[node]["x"]), float(nodes[node]["y"])) for node in (tail, head)]
        except (KeyError, TypeError, ValueError):
            raise refusal(name, f"node {tail} or node {head} lacks its x and y", remedy) from None
        line = values.get("geometry")
        line = shapely.from_wkt(line, on_invalid="ignore") if isinstance(line, str) else line
        rows.append({**values, "u": tail, "v": head, "geometry": line or shapely.LineString(ends)})
    frame = pd.DataFrame(rows, dtype=object)
    if "highway" not in frame:
        raise refusal(name, "the graph has no edges with a highway tag", remedy)
    return Table(name, frame, declared={"crs": str(about.get("crs") or "EPSG:4326"), "is_directed": True})
