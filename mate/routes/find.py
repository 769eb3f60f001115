"""The path set of a study."""

import numpy as np

from mate.errors import MateError
from mate.routes.demand import pair_keys, reference_demand, zone_totals
from mate.routes.graph import ZoneGraph
from mate.routes.incidence import Paths, Routes
from mate.routes.loading import RouteSet
from mate.spec import Spec
from mate.study import Study

NO_PATHS = "No zone with trips can reach another zone. Check the links' directions and the zone ids."
MAX_LISTED_PAIRS = 75_000


def choose_routes(study: Study, spec: Spec) -> RouteSet:
    """Listed paths, or bushes at free flow where there would be too many. No observation enters either."""
    if not needs_bushes(study, spec):
        return find_routes(study, spec)
    from mate.routes.bushes import Bushes  # loads numba

    free_flow = study.links.free_flow_time.to_numpy()
    origin, destination = np.nonzero(wanted_pairs(study))
    bushes = Bushes.grown(ZoneGraph(study), free_flow, origin, destination)
    if not len(bushes.origin):
        raise MateError(NO_PATHS)
    return bushes


def needs_bushes(study: Study, spec: Spec) -> bool:
    may_choose = spec.method == "posterior" and spec.congested_paths and study.paths.empty
    # Made zones load at arbitrary nodes, and a few listed paths from those would leave most streets empty.
    return may_choose and (study.guessed_trips or bool(wanted_pairs(study).sum() > MAX_LISTED_PAIRS))


def find_routes(study: Study, spec: Spec) -> Routes:
    """The given paths, else a list of those that `spec` asks for."""
    wanted = wanted_pairs(study)
    zones, link_count = len(study.zones), len(study.links)
    if len(study.paths):
        keys, pair = np.unique(pair_keys(study, study.paths), return_inverse=True)
        return Paths.listed(pair, study.paths.links.tolist()).routes(keys // zones, keys % zones, link_count)

    if spec.congested_paths:
        return _congested_routes(study, spec, *np.nonzero(wanted))
    graph = ZoneGraph(study)
    free_flow = study.links.free_flow_time.to_numpy()
    origin, destination = np.nonzero(wanted & np.isfinite(graph.skim(free_flow)))
    if not len(origin):
        raise MateError(NO_PATHS)
    return graph.k_shortest(free_flow, origin, destination, spec.paths).routes(origin, destination, link_count)


def _congested_routes(study: Study, spec: Spec, origin: np.ndarray, destination: np.ndarray) -> Routes:
    from mate.routes.congested import cheapest_paths, congested_paths  # loads numba
    from mate.routes.via import paths_for_unused_links

    graph = ZoneGraph(study)
    free_flow = study.links.free_flow_time.to_numpy()
    capacity = study.links.capacity.to_numpy()
    if not len(origin) or not len((fastest := cheapest_paths(graph, free_flow, origin, destination)).pair):
        raise MateError(NO_PATHS)
    origin = origin[fastest.pair]
    destination = destination[fastest.pair]
    trips = reference_demand(study, origin, destination, fastest.sums(free_flow) if spec.gravity else None)
    trips = (trips * (study.period_hours / study.hours)).max(axis=1)
    curve = spec.reference_curve
    starts = {name: values[:, 0] for name, values in curve.starts(study.links).items()}
    paths, cost = congested_paths(
        graph,
        origin,
        destination,
        trips,
        lambda flow: free_flow * (1 + curve(flow / capacity, **starts)),
        spec.seed,
    )
    extra = paths_for_unused_links(graph, origin, destination, trips, cost, paths)
    return Paths.joined([paths, extra]).routes(origin, destination, graph.link_count)


def wanted_pairs(study: Study) -> np.ndarray:
    """[zone, zone]: the pairs of the demand table, and every destination of a zone that has only a total."""
    sends = zone_totals(study).any(axis=1)
    if not sends.any():
        raise MateError(f"Study {study.name!r} has no trips. Add demand.csv, generation.csv or counts.")
    wanted = np.zeros((len(study.zones),) * 2, bool)
    wanted.flat[pair_keys(study, study.demand)] = True
    wanted[sends & ~wanted.any(axis=1)] = True
    np.fill_diagonal(wanted, False)
    return wanted
