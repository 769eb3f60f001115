"""Routes for a simulation: few enough to list, and with vehicles that add up to each link's estimated flow."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mate.estimators.projection import Targets, closest_loading
from mate.estimators.result import Result
from mate.routes.incidence import PathLoading, Paths, Routes
from mate.routes.loading import Loading
from mate.study import GOODS, LIGHT, Study
from mate.study.junctions import turn_links
from mate.study.tables import as_matrix

SAMPLED_PAIRS = 5000
FEWEST_VEHICLES = 0.01  # of a route that is kept
LEAST_LOCAL_FLOW = 0.5  # vehicles: a link that lacks fewer gets no local trips
# In scaling routes to flows: the weight of a link's flow, vehicles added to it, and the bound on its log multiplier.
LINK_WEIGHT, FLOW_FLOOR, LARGEST_MULTIPLIER = 30.0, 1.0, 1.0


class VehicleRoutes(NamedTuple):
    """Of one period."""

    links: list[np.ndarray]  # [route]: the user's own, in order of travel
    is_local: np.ndarray  # [route]: whether it belongs to no pair of zones
    vehicles: dict[str, np.ndarray]  # by class, [route]


def vehicle_classes(fit: Result) -> Mapping[str, str]:
    """The kind of each class. Without estimates by class, all vehicles are cars."""
    return fit.study.vehicle_classes if fit.has_classes else {"car": LIGHT}


def closed_to_goods(study: Study) -> np.ndarray:
    """[link]"""
    return (study.links.reindex(columns=["goods_access"]).goods_access == "closed").to_numpy()


def routes_by_period(fit: Result) -> Iterator[VehicleRoutes]:
    """A sample of the trips between zones, scaled to their flows. Local trips make up what each link still lacks."""
    state = fit.state
    study = state.study
    is_own = ~turn_links(study)
    flows = np.nan_to_num(fit.matrix("flow"))
    for number, (period, at) in enumerate(state.period_flows()):
        flow = flows[:, number]
        between_zones = _sampled(study, period.loading(at), np.maximum(flow - state.street_flow[:, number], 0))
        local_paths, local_flow = _local_trips(study, flow - between_zones.flow)
        sample = between_zones.routes
        paths = [*np.split(sample.links, sample.starts[1:])[:-1], *local_paths]
        paths = [path[is_own[path]] for path in paths]
        vehicles = np.append(between_zones.path_flow, local_flow)
        kept = np.flatnonzero((vehicles >= FEWEST_VEHICLES) & np.array([len(path) > 0 for path in paths], bool))
        links = [paths[route] for route in kept]
        yield VehicleRoutes(links, kept >= len(sample.pair), _by_class(fit, number, links, vehicles[kept]))


def _listed(paths: list[np.ndarray], link_count: int) -> Routes:
    """With each path as a pair of its own."""
    number = np.arange(len(paths))
    return Paths.listed(number, paths).routes(number, number, link_count)


def _sampled(study: Study, loading: Loading, flow: np.ndarray) -> PathLoading:
    if not loading.trips.any():
        return PathLoading(_listed([], len(flow)), np.zeros(0))
    sample, _ = loading.sample(study, SAMPLED_PAIRS)
    return _scaled_to(sample, flow)


def _scaled_to(start: PathLoading, flow: np.ndarray) -> PathLoading:
    ones = np.ones(len(flow))
    members = sparse.eye_array(len(flow), format="csr")
    targets = Targets(members, flow, FLOW_FLOOR * ones, LINK_WEIGHT * ones, LARGEST_MULTIPLIER * ones)
    (scaled,) = closest_loading([start], targets).loadings
    assert isinstance(scaled, PathLoading)
    return scaled


def _local_trips(study: Study, flow: np.ndarray) -> tuple[list[np.ndarray], list[float]]:
    """Paths, and their flows, that add up to these. Each goes on while some road has as much left, and never loops."""
    tail, head = (end.tolist() for end in study.link_ends)
    from_junction, to_junction = (end.tolist() for end in study.junction_ends)
    is_turn = turn_links(study).tolist()
    is_centroid = study.nodes.centroid.tolist()
    left = flow.tolist()
    order = [link for link in np.argsort(flow, kind="stable").tolist() if left[link] >= LEAST_LOCAL_FLOW]
    leaving: dict[int, list[int]] = {}
    entering: dict[int, list[int]] = {}
    for link in order:
        leaving.setdefault(tail[link], []).append(link)
        entering.setdefault(head[link], []).append(link)

    def onward(start: int, visited: set[int], ways: dict, far_end: list[int], far_junction: list[int]) -> list[int]:
        path = [start]
        while not is_centroid[node := far_end[path[-1]]]:
            choices = [link for link in ways.get(node, ()) if is_turn[link] or far_junction[link] not in visited]
            best = max(choices, key=left.__getitem__, default=None)
            if best is None or left[best] < left[start]:
                break
            path.append(best)
            visited.add(far_junction[best])
        return path[1:]

    paths = []
    flows = []
    for link in order:
        if (vehicles := left[link]) < LEAST_LOCAL_FLOW:
            continue
        visited = {from_junction[link], to_junction[link]}
        after = onward(link, visited, leaving, head, to_junction)
        before = onward(link, visited, entering, tail, from_junction)
        path = [*reversed(before), link, *after]
        for used in path:
            left[used] -= vehicles
        paths.append(np.array(path))
        flows.append(vehicles)
    return paths, flows


def _by_class(fit: Result, period: int, paths: list[np.ndarray], vehicles: np.ndarray) -> dict[str, np.ndarray]:
    """A class starts with its mean share along each route, and is then scaled to its own flows on the links."""
    study = fit.study
    classes = vehicle_classes(fit)
    if not paths or not fit.has_classes:
        return dict.fromkeys(classes, vehicles)
    routes = _listed(paths, len(study.links))
    total = routes.along_paths(np.nan_to_num(as_matrix(study, fit.estimates.flow)[:, period]))
    is_barred = routes.along_paths(1.0 * closed_to_goods(study)) > 0
    weights = {}
    for name, kind in classes.items():
        flow = np.nan_to_num(as_matrix(study, fit.estimates[f"flow_{name}"])[:, period])
        share = (routes.along_paths(flow) + 1e-9) / (total + 1e-9) * ~(is_barred & (kind == GOODS))
        weights[name] = _scaled_to(PathLoading(routes, share * vehicles), flow).path_flow
    of_all = np.maximum(sum(weights.values()), 1e-300)
    return {name: vehicles * weight / of_all for name, weight in weights.items()}
