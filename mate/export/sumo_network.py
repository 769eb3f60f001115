"""A network as SUMO's plain XML: nodes, edges and connections, in metres and seconds."""

import re
from collections.abc import Collection
from urllib.parse import quote
from xml.etree.ElementTree import Element, SubElement

import numpy as np
import pandas as pd
import shapely

from mate.errors import MateError
from mate.export.formats import SIGNED_NAME
from mate.export.gmns import control_types
from mate.export.vehicle_routes import closed_to_goods
from mate.io.network.roads import is_ramp, road_rank
from mate.io.network.shapes import DEGREES, projected
from mate.io.report import listing
from mate.study import KILOMETRES_PER_MILE, Study
from mate.study.geometry import flattened, link_lines
from mate.study.junctions import TURN, every_turn, open_turns

METRES_PER_MILE = 1000 * KILOMETRES_PER_MILE
USUAL_SPEED, SLOWEST, FASTEST = 13.89, 1.5, 45.0  # metres per second
SHORTEST = 1.0  # metres
LANE_CAPACITY, LANE_CEILING, EASY_LANE_FLOW = 2000, 2500, 900  # vehicles per hour
NODE_TYPES = {"signal": "traffic_light", "stop": "priority_stop", "4_stop": "allway_stop"}
GIVING_WAY = ["stop", "yield", "roundabout"]
NOT_IN_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


def sumo_id(text: str) -> str:
    """Percent-encoded as in a URL, since SUMO forbids spaces, quotes and much punctuation. `unquote` undoes it."""
    encoded = quote(text, safe="#")
    # In edges.csv, any other id with a minus sign would be marked as a formula.
    return encoded if SIGNED_NAME.fullmatch(encoded) else re.sub("^-", "%2D", encoded)


def edge_ids(study: Study) -> np.ndarray:
    """[link]. The second of two directions that share an id ends in `:back`, as no encoded id does."""
    ids = study.links.link_id
    return (ids.map(sumo_id) + np.where(ids.duplicated(), ":back", "")).to_numpy(object)


def is_loop(study: Study) -> np.ndarray:
    """[link]: whether it ends where it starts, which an edge cannot."""
    tail, head = study.junction_ends
    return tail == head


class Layout:
    """Where nodes and links lie: in degrees if the study has a crs, and else on a plane scaled to its lengths."""

    def __init__(self, study: Study) -> None:
        self.nodes = np.unique(study.junction_ends)
        places = study.nodes[["x_coord", "y_coord"]].to_numpy(float)[self.nodes]
        lines = link_lines(study)
        if len(unplaced := self.nodes[np.isnan(places).any(axis=1)]) or lines is None:
            raise MateError(
                f"SUMO needs the place of every node, and there is none for {listing(study.nodes.node_id[unplaced])}. "
                "Give x_coord and y_coord in node.csv and fit again, or export as gmns."
            )
        shapes = np.append(shapely.points(places), lines)
        links = study.links
        metres = links.length.to_numpy() * METRES_PER_MILE
        self.metres = np.where(np.isnan(metres), 60 * USUAL_SPEED * links.free_flow_time, metres)
        if study.crs:
            shapes = projected(shapes, study.crs, DEGREES)
        else:
            shapes = flattened(shapes, None)
            drawn = shapely.length(shapes[len(places) :])
            is_measured = (drawn > 0) & (self.metres > 0)
            scale = np.median(self.metres[is_measured] / drawn[is_measured]) if is_measured.any() else 1.0
            shapes = shapely.transform(shapes, lambda points: scale * points)
        self.digits = 7 if study.crs else 2
        self.points, self.lines = np.split(shapes, [len(places)])

    def written(self, shape: shapely.Geometry) -> list[list[str]]:
        return [[f"{value:.{self.digits}f}" for value in point] for point in shapely.get_coordinates(shape).tolist()]


def nodes_element(study: Study, layout: Layout) -> Element:
    root = Element("nodes")
    nodes = study.nodes.assign(control=control_types(study)).iloc[layout.nodes]
    for node, point in zip(nodes.itertuples(), layout.points, strict=True):
        ((x, y),) = layout.written(point)
        kind = NODE_TYPES.get(node.control, "priority")
        SubElement(root, "node", id=sumo_id(node.node_id), x=x, y=y, type=kind)
    return root


def edges_element(study: Study, layout: Layout, peak_flow: np.ndarray) -> Element:
    """`peak_flow` is each link's, in vehicles per hour."""
    links = study.links
    seconds = 60 * links.free_flow_time.where((links.free_flow_time > 0) & (layout.metres > 0))
    labels = links.reindex(columns=["name", "ref"]).astype(object).replace("", None)
    edges = links[["from_node_id", "to_node_id"]].assign(
        id=edge_ids(study),
        lanes=_lanes(study, peak_flow),
        speed=(layout.metres / seconds).fillna(USUAL_SPEED).clip(SLOWEST, FASTEST),
        metres=np.maximum(layout.metres, SHORTEST),
        priority=_priorities(links),
        label=labels.name.fillna(labels.ref).fillna(""),
        bars_goods=closed_to_goods(study),
        line=layout.lines,
    )
    root = Element("edges")
    for edge in edges[~is_loop(study)].itertuples():
        attributes = {
            "id": edge.id,
            "from": sumo_id(edge.from_node_id),
            "to": sumo_id(edge.to_node_id),
            "numLanes": str(edge.lanes),
            "speed": f"{edge.speed:.2f}",
            "length": f"{edge.metres:.2f}",
            "priority": str(edge.priority),
        }
        if len(points := layout.written(edge.line)) > 2:
            attributes["shape"] = " ".join(map(",".join, points))
        if edge.label:
            attributes["name"] = NOT_IN_XML.sub(" ", str(edge.label))
        if edge.bars_goods:
            attributes["disallow"] = "truck trailer"
        SubElement(root, "edge", attributes)
    return root


def _lanes(study: Study, peak_flow: np.ndarray) -> np.ndarray:
    """A connector, or a road whose lanes cannot hold its capacity, gets those that its flow needs."""
    lanes = np.maximum(study.links.lanes.round().to_numpy(), 1)
    capacity = study.links.capacity.to_numpy() / study.period_hours
    needed = np.ceil(np.minimum(capacity / LANE_CAPACITY, peak_flow / EASY_LANE_FLOW))
    return np.where(capacity > LANE_CEILING * lanes, np.maximum(lanes, needed), lanes).astype(int)


def _priorities(links: pd.DataFrame) -> pd.Series:
    """By road class, with ramps below their roads. Connectors and approaches that give way come last."""
    rank = links.facility_type.map(road_rank).astype(float).fillna(3)
    priority = 14 - 2 * rank - links.facility_type.map(is_ramp)
    gives_way = links.reindex(columns=["control"]).control.isin(GIVING_WAY)
    return priority.mask(gives_way, 2).mask(links.connector, 1).astype(int)


def connections_element(study: Study, driven: Collection[tuple[int, int]]) -> Element:
    """Every turn that is allowed or `driven`. Otherwise vehicles turn back only where there is no other way on."""
    is_edge = ~is_loop(study)
    turns = every_turn(study, ~study.nodes.centroid.to_numpy())
    turns = turns[is_edge[turns.from_link] & is_edge[turns.to_link]]
    turns = open_turns(study, turns, study.junction_ends, list(driven))

    ids = edge_ids(study)
    root = Element("connections")
    for before, after in turns[TURN].to_numpy():
        SubElement(root, "connection", {"from": ids[before], "to": ids[after]})
    # netconvert would guess the turns of an edge that is not listed.
    for link in np.setdiff1d(np.flatnonzero(is_edge), turns.from_link):
        SubElement(root, "connection", {"from": ids[link]})
    return root
