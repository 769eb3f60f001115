"""The path set of a study."""

import numpy as np

from mate.errors import MateError
from mate.routes.congested import congested_paths
from mate.routes.demand import pair_keys, reference_demand, zone_totals
from mate.routes.graph import ZoneGraph
from mate.routes.incidence import Paths, Routes
from mate.routes.via import paths_for_unused_links
from mate.spec import Spec
from mate.study import Study

MAX_RIVAL_PAIRS = 1000  # that search is one for each pair, and far slower than the other


def find_routes(study: Study, spec: Spec) -> Routes:
    """The given paths, else those that `spec` asks for. Observations play no part, so folds can share the result."""
    if not zone_totals(study).any():
        raise MateError(f"Study {study.name!r} has no trips. Add demand.csv, demand.omx or generation.csv.")
    zones, link_count = len(study.zones), len(study.links)
    if len(study.paths):
        keys, pair = np.unique(pair_keys(study, study.paths), return_inverse=True)
        return Paths.listed(pair, study.paths.links.tolist()).routes(keys // zones, keys % zones, link_count)

    graph = ZoneGraph(study)
    links = study.links
    free_flow, capacity, alpha, beta = links[["free_flow_time", "capacity", "bpr_alpha", "bpr_beta"]].to_numpy().T
    skim = graph.skim(free_flow)
    origin, destination = _choice_set(study, np.isfinite(skim))
    if spec.congested_paths:
        times = skim[origin, destination] if spec.gravity else None
        trips = reference_demand(study, origin, destination, times).max(axis=1)
        paths = congested_paths(
            graph,
            origin,
            destination,
            trips,
            lambda flow: free_flow * (1 + alpha * (flow / capacity) ** beta),
            spec.seed,
        )
    else:
        paths = graph.k_shortest(free_flow, origin, destination, spec.paths)
    return paths.routes(origin, destination, link_count)


def rival_routes(study: Study, routes: Routes, spec: Spec) -> list[Routes]:
    """Beside paths found under congestion: those of travellers who know only the fastest few at free flow."""
    if len(study.paths) or not spec.congested_paths or len(routes.origin) > MAX_RIVAL_PAIRS:
        return []
    graph, free_flow = ZoneGraph(study), study.links.free_flow_time.to_numpy()
    ends = routes.origin_zone, routes.destination_zone
    paths = graph.k_shortest(free_flow, *ends, spec.paths)
    extra = paths_for_unused_links(graph, *ends, reference_demand(study, *ends).max(axis=1), free_flow, paths)
    return [Paths.joined([paths, extra]).routes(*ends, routes.link_count)]


def _choice_set(study: Study, reachable: np.ndarray) -> tuple[np.ndarray, ...]:
    """The pairs of the demand table, and every destination within reach of a zone that has only a total."""
    wanted = np.zeros_like(reachable)
    wanted.flat[pair_keys(study, study.demand)] = True
    wanted[zone_totals(study).any(axis=1) & ~wanted.any(axis=1)] = True
    np.fill_diagonal(wanted, False)
    if not (wanted & reachable).any():
        raise MateError("No zone with trips can reach another zone. Check the links' directions and the zone ids.")
    return np.nonzero(wanted & reachable)
