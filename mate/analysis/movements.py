"""Two tables that are too large to make unasked: times between zones, and flows by turn."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from mate.analysis.arguments import as_id, listed
from mate.errors import MateError
from mate.estimators.result import Result
from mate.io.report import listing
from mate.routes.graph import ZoneGraph
from mate.study import Study
from mate.study.junctions import TURN, SplitStudy, every_turn, turn_links
from mate.study.tables import by_period

U_TURN = 1e-3  # the weight of turning back, against 1 for other turns
BALANCING_ROUNDS = 200


def zone_times(fit: Result) -> pd.DataFrame:
    """A row for each period and each two zones that roads join, at the estimated travel times."""
    state, study, routes = fit.state, fit.state.study, fit.state.routes
    graph, length = ZoneGraph(study), study.links.length.to_numpy() * study.distance_per_mile
    times, zones = fit.matrix("travel_time").T, len(study.zones)
    fastest = np.column_stack([graph.skim(time).ravel() for time in times])
    joined = np.flatnonzero(np.isfinite(fastest[:, 0]) & ~np.eye(zones, dtype=bool).ravel())
    row = np.searchsorted(joined, routes.origin_zone * zones + routes.destination_zone)
    volume, mean_time, distance = np.full((3, len(joined), len(times)), [[[0.0]], [[np.nan]], [[np.nan]]])
    volume[row] = state.trips
    for number, (period, flow) in enumerate(state.period_flows()):
        one_trip = routes.loading(period.travellers(flow)._replace(trips=np.ones(len(row))))
        mean_time[row, number] = one_trip.along_trips(times[number])
        unknown = one_trip.along_trips(1.0 * np.isnan(length)) > 0
        distance[row, number] = np.where(unknown, np.nan, one_trip.along_trips(np.nan_to_num(length)))
    pairs = pd.DataFrame({"o_zone_id": study.zones[joined // zones], "d_zone_id": study.zones[joined % zones]})
    fastest = np.fmin(fastest[joined], mean_time)  # the search adds a trifle to each link, to break ties
    columns = {"volume": volume, "fastest_time": fastest, "mean_time": mean_time, "mean_distance": distance}
    return by_period(study, pairs, columns)


def turning_flows(fit: Result, nodes: Iterable[str] | None) -> pd.DataFrame:
    """A row for each period and movement. They add up to the `model_flow` of each link into and out of a junction."""
    state, study, wanted = fit.state, fit.state.study, _node_mask(fit.study, nodes)
    (tail, head), is_turn, flow = study.link_ends, turn_links(study), fit.matrix("model_flow")
    wanted = np.pad(wanted, (0, len(study.nodes) - len(wanted)))
    # A split junction is a centroid here, or one of the added nodes: its turns are links already.
    turns = every_turn(study, wanted & ~study.nodes.centroid.to_numpy())[TURN].to_numpy()
    turning = np.zeros((len(turns), len(study.periods)))
    for number, (period, at) in enumerate(state.period_flows() if len(turns) else []):
        loading, own = period.loading(at), state.street_flow[:, number]
        turning[:, number] = loading.turning(turns) + (_in_proportion(study, turns, own) if own.any() else 0)

    movements, flows = [turns], [turning]
    loads = wanted & study.nodes.zone_id.notna().to_numpy()
    for side, end in enumerate((head, tail)):  # what is left ends or starts there
        links = np.flatnonzero(loads[end] & ~is_turn)
        turned = np.column_stack([np.bincount(turns[:, side], column, len(tail)) for column in turning.T])
        movements.append(np.where(np.arange(2) == side, links[:, None], -1))
        flows.append(np.maximum(flow - turned, 0)[links])
    if isinstance(study, SplitStudy):
        asked = wanted[study.junction_ends[0][is_turn]]
        movements.append(study.turns.to_numpy()[asked])
        flows.append(flow[is_turn][asked])
    return _named(study, np.vstack(movements), np.vstack(flows))


def _node_mask(study: Study, nodes: Iterable[str] | None) -> np.ndarray:
    if nodes is None:
        return np.ones(len(study.nodes), bool)
    if isinstance(nodes, pd.DataFrame) and "node_id" not in nodes and "to_node_id" in nodes:
        nodes = [*nodes.filter(["from_node_id", "to_node_id"]).to_numpy().ravel()]
    ids = set(map(as_id, listed(nodes, "node_id")))
    if unknown := sorted(ids - set(study.nodes.node_id)):
        raise MateError(f"Unknown node ids: {listing(unknown)}. Use ids from the node table.")
    return study.nodes.node_id.isin(ids).to_numpy()


def _in_proportion(study: Study, turns: np.ndarray, flow: np.ndarray) -> np.ndarray:
    """[turn]: flows that have no routes, shared by the flows of each junction's exits (Furness's balancing)."""
    (tail, head), (before, after) = study.link_ends, turns.T
    turning = np.where(head[after] == tail[before], U_TURN, 1.0) * flow[before] * flow[after]
    # Where a zone loads, more may leave than enter, or the other way round.
    entering, leaving = (np.bincount(end, flow, len(study.nodes))[head[before]] for end in (head, tail))
    passing = np.minimum(entering, leaving)
    sums = [(links, flow[links] * passing / (all_ + 1e-300)) for links, all_ in ((before, entering), (after, leaving))]
    for links, total in sums * BALANCING_ROUNDS:
        turning = total * turning / (np.bincount(links, turning)[links] + 1e-300)
    return turning


def _named(study: Study, movements: np.ndarray, flow: np.ndarray) -> pd.DataFrame:
    """Both directions of a road may share an id, so the far ends of the two links are named too."""
    (before, after), (tail, head) = movements.T, study.junction_ends
    node = np.where(before < 0, tail[after], head[before])
    order = np.lexsort((after, before, node))
    inbound, outbound = (study.links.reindex(links[order]).reset_index(drop=True) for links in (before, after))
    rows = pd.DataFrame({"node_id": study.nodes.node_id.array[node[order]]}).assign(
        ib_link_id=inbound.link_id,
        ob_link_id=outbound.link_id,
        from_node_id=inbound.from_node_id,
        to_node_id=outbound.to_node_id,
    )
    return by_period(study, rows, {"flow": flow[order]})
