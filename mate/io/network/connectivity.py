"""Whether trips have paths, and whether paths pass the counts."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from mate.io import limits
from mate.io.report import SHOWN, Report, listing
from mate.io.table import positions
from mate.study import Study


def check_connectivity(study: Study, files: Mapping[str, str], drop: bool, report: Report) -> Study:
    """Report trips with no path and counts on no path. Returns the study without those trips."""
    demand = study.demand
    generation = study.generation
    zones = study.zones
    if demand.empty and not generation.trips.any():
        return study
    if demand.empty:
        limits.check_size(files["generation"], len(zones) ** 2, limits.PAIRS, "O-D pairs (zones times zones)")
    origin = positions(demand.o_zone_id, zones)
    destination = positions(demand.d_zone_id, zones)
    producer = positions(generation.zone_id, zones)
    if study.paths.empty:
        starts = np.union1d(origin, producer[generation.trips > 0])
        wanted = np.unique(destination) if generation.empty else np.arange(len(zones))
        joined, used = _search(study, starts, wanted)
        what = "path"
        remedy = "Check link directions, connectors and centroids"
    else:
        joined = np.zeros((len(zones), len(zones)), dtype=bool)
        joined[positions(study.paths.o_zone_id, zones), positions(study.paths.d_zone_id, zones)] = True
        used = np.bincount(np.concatenate(study.paths.links.tolist()), minlength=len(study.links)) > 0
        what = f"path in {files['paths']}"
        remedy = "Add paths for them"
    outcome = " and are left out" if drop else ""
    remedy += "." if drop else ", or set drop_unreachable."

    stranded = ~joined[origin, destination]
    if stranded.any():
        trips = demand[stranded].groupby(["o_zone_id", "d_zone_id"]).volume.sum().sort_values(ascending=False)
        pairs = listing((f"{o} to {d} ({volume:,.1f})" for (o, d), volume in trips[:SHOWN].items()), len(trips))
        message = f"{trips.sum():,.1f} trips have no {what}{outcome}: zone {pairs}"
        for verb, ends, axis in (("leaves", origin, 1), ("enters", destination, 0)):
            if len(cut_off := np.unique(ends[np.count_nonzero(joined, axis=axis)[ends] == 0])):
                message += f"; no path {verb} zone {listing(zones[cut_off])}"
        tell = report.loss if drop and not stranded.all() else report.error
        tell(files["demand"], message, remedy)
    isolated = (np.count_nonzero(joined, axis=1)[producer] == 0) & (generation.trips > 0).to_numpy()
    if isolated.any():
        names = listing(generation.zone_id[isolated].unique())
        message = f"{generation.trips[isolated].sum():,.1f} trips have no {what}{outcome}: from zone {names}"
        tell = report.loss if drop and not isolated.all() else report.error
        tell(files["generation"], message, remedy)

    in_totals = study.totals.links[study.totals.flow > 0]
    counted = np.unique(np.concatenate([study.observations.link[study.observations.flow > 0], *in_totals]))
    if len(unused := counted[~used[counted]]):
        message = f"no {what} uses the counted links {listing(study.links.link_id.take(unused).unique())}"
        report.notice(files["observations"], message, "Their counts cannot be matched; check how they are connected.")
    kept = {"demand": demand[~stranded], "generation": generation[~isolated]}
    return replace(study, **{name: table.reset_index(drop=True) for name, table in kept.items()})


def _search(study: Study, origins: np.ndarray, destinations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`[zone, zone]`: whether a path leads from each of `origins` to another zone. `[link]`: whether one can use it."""
    nodes = len(study.nodes)
    zones = len(study.zones)
    tails, heads = study.link_ends
    zone = positions(study.nodes.zone_id, study.zones)
    loading = np.flatnonzero(zone >= 0)
    # Links leave a centroid from a copy of it, so nothing passes through. Each zone gets a source and a sink.
    departure = np.arange(nodes) + nodes * study.nodes.centroid.to_numpy()
    sources = 2 * nodes + np.arange(zones)
    sinks = sources + zones
    starts = np.concatenate([departure[tails], sources[zone[loading]], loading])
    ends = np.concatenate([heads, departure[loading], sinks[zone[loading]]])
    # Merging nodes that all reach each other leaves a graph small enough to search once for each zone.
    size, part = csgraph.connected_components(_graph(starts, ends, 2 * (nodes + zones)), connection="strong")
    graph = _graph(part[starts], part[ends], size)
    joined = np.zeros((zones, zones), dtype=bool)
    for origin in origins:
        reached = csgraph.breadth_first_order(graph, part[sources[origin]], return_predecessors=False)
        joined[origin] = np.isin(part[sinks], reached, kind="table")
    np.fill_diagonal(joined, False)
    after_origin, before_destination = (
        np.isfinite(csgraph.dijkstra(way, indices=part[terminals], min_only=True))
        for way, terminals in ((graph, sources[origins]), (graph.T, sinks[destinations]))
    )
    used = after_origin[part[departure[tails]]] & before_destination[part[heads]]
    return joined, used & ~_in_dead_ends(tails, heads, zone >= 0)


def _graph(starts: np.ndarray, ends: np.ndarray, size: int) -> sparse.csr_matrix:
    return sparse.csr_matrix((np.ones(len(starts)), (starts, ends)), shape=(size, size))


def _in_dead_ends(tails: np.ndarray, heads: np.ndarray, loading: np.ndarray) -> np.ndarray:
    """Links on branches that lead to no zone, which a route could use only by turning back."""
    roads = pd.DataFrame(np.sort([tails, heads], axis=0).T).drop_duplicates().to_numpy()
    dead = np.zeros(len(loading), dtype=bool)
    while (tips := (np.bincount(roads.ravel(), minlength=len(loading)) == 1) & ~loading).any():
        dead |= tips
        roads = roads[~tips[roads].any(axis=1)]
    return dead[tails] | dead[heads]
