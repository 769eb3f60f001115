import itertools

import networkx as nx
import numpy as np
import pytest
from networks import grid_tables, paths_of

import mate
from mate.routes.congested import cheapest_paths
from mate.routes.find import find_routes
from mate.routes.graph import ZoneGraph
from mate.routes.incidence import Paths

SEEDS = range(4)
SPECS = [mate.Spec.paper(), mate.Spec()]


@pytest.mark.parametrize("spec", SPECS)
@pytest.mark.parametrize("seed", SEEDS)
def test_paths_are_whole_distinct_loop_free_and_cross_no_centroid(seed, spec):
    study = mate.read_study(**grid_tables(seed))
    routes = find_routes(study, spec)
    tail, head = study.link_ends
    assert len({tuple(path) for path in paths_of(routes)}) == len(routes.pair) > len(routes.origin) == len(study.demand)
    for pair, path in zip(routes.pair, paths_of(routes), strict=True):
        nodes = study.nodes.iloc[[tail[path[0]], *head[path]]]
        assert (tail[path[1:]] == head[path[:-1]]).all() and nodes.node_id.is_unique
        assert not nodes.centroid.iloc[1:-1].any()
        ends = study.zones[[routes.origin_zone[pair], routes.destination_zone[pair]]]
        assert list(nodes.zone_id.iloc[[0, -1]]) == list(ends)


@pytest.mark.parametrize("seed", SEEDS)
def test_every_through_road_lies_on_a_loop_free_path(seed):
    study = mate.read_study(**grid_tables(seed, size=7, zones=8))
    (tail, head), routes = study.link_ends, find_routes(study, mate.Spec())
    assert not find_routes(study, mate.Spec.paper()).used.all()
    assert routes.used[~study.links.connector].all()
    for path in paths_of(routes):
        assert (tail[path[1:]] == head[path[:-1]]).all() and len({tail[path[0]], *head[path]}) == len(path) + 1


@pytest.mark.parametrize("seed", SEEDS)
def test_k_shortest_paths_agree_with_networkx(seed):
    study = mate.read_study(**grid_tables(seed, size=4))
    routes = find_routes(study, mate.Spec.paper(paths=4))
    costs = Paths.of(routes).sums(study.links.free_flow_time.to_numpy())
    graph = nx.DiGraph()
    for link in study.links.itertuples():  # a vertex in each link keeps parallel links apart
        end = link.to_node_id + "-end" * link.to_node_id.startswith("c")
        graph.add_weighted_edges_from([(link.from_node_id, link.Index, link.free_flow_time), (link.Index, end, 0)])
    for pair, zones in enumerate(zip(routes.origin_zone, routes.destination_zone, strict=True)):
        start, end = (name.replace("z", "c") for name in study.zones[list(zones)])
        shortest = itertools.islice(nx.shortest_simple_paths(graph, start, end + "-end", "weight"), 4)
        np.testing.assert_allclose(costs[routes.pair == pair], [nx.path_weight(graph, p, "weight") for p in shortest])


def test_the_factors_multiply_to_the_incidence_matrix():
    study = mate.read_study(**grid_tables(size=9, zones=25))
    routes = find_routes(study, mate.Spec())
    expected = np.zeros((len(routes.pair), len(study.links)))
    for row, path in enumerate(paths_of(routes)):
        expected[row, path] = 1
    assert len(routes.factors) > 1 and sum(factor.nnz for factor in routes.factors) < len(routes.links)
    np.testing.assert_array_equal(routes.along_paths(np.eye(len(study.links))), expected)
    np.testing.assert_array_equal(routes.onto_links(np.eye(len(routes.pair))), expected.T)


@pytest.mark.parametrize("seed", SEEDS)
def test_searches_that_stop_early_agree_with_whole_ones(seed):
    study = mate.read_study(**grid_tables(seed, size=9, zones=12))
    graph = ZoneGraph(study)
    rng = np.random.default_rng(seed)
    cost = rng.lognormal(0, 2, graph.link_count) * (rng.random(graph.link_count) > 0.1)
    cost[rng.random(graph.link_count) < 0.25] = np.inf
    origin, destination = np.nonzero((rng.random((12, 12)) < 0.3) & ~np.eye(12, dtype=bool))
    least = graph.skim(cost)[origin, destination]
    paths = cheapest_paths(graph, cost, origin, destination)
    np.testing.assert_array_equal(paths.pair, np.flatnonzero(np.isfinite(least)))
    np.testing.assert_allclose(paths.sums(cost), least[paths.pair], atol=1e-4)
