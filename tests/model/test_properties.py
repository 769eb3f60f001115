"""What must hold on any network, tried on seeded random ones."""

import itertools

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from networks import grid_tables, node_balance

import mate
from mate.model.equilibrium import relative_gap, solve_equilibrium
from mate.model.layers import Network, forward, travel_time
from mate.model.parameters import initial_parameters
from mate.model.tensors import floats
from mate.routes.find import find_routes
from mate.routes.incidence import Paths
from mate.samples import period_features
from mate.synthetic import true_state

SEEDS = range(4)
SPECS = [mate.Spec.paper(), mate.Spec.paper(demand="od", performance="bpr", congested_paths=True)]


def random_model(seed, spec):
    study, rng = mate.read_study(**grid_tables(seed)), np.random.default_rng(seed)
    routes = find_routes(study, spec)
    values = {n: p.value + 0.2 * rng.random(p.value.shape) for n, p in initial_parameters(study, routes, spec).items()}
    return study, routes, Network.of(study, routes), {name: floats(value) for name, value in values.items()}


def paths_of(routes):
    return np.split(routes.links, routes.starts[1:-1])


@pytest.mark.parametrize("spec", SPECS)
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("effect", [0.0, 1e4])
def test_proposition_1_any_forward_pass_is_a_logit_assignment(seed, spec, effect):
    study, routes, network, values = random_model(seed, spec)
    values["link_effect"] += effect * np.random.default_rng(seed).choice([-1.0, 1.0], (len(study.links), 1))
    if "omega" in values:
        values["omega"] += effect * np.random.default_rng(seed).choice([-1.0, 1.0], values["omega"].shape)
    out = {
        name: value.numpy()[:, 0] for name, value in forward(network, values, floats(period_features(study))).items()
    }
    assert all(np.isfinite(value).all() for value in out.values())
    np.testing.assert_allclose(np.bincount(routes.pair, out["path_share"]), 1)
    utility = pd.Series([out["link_utility"][path].sum() for path in paths_of(routes)])
    weight = np.exp(utility - utility.groupby(routes.pair).transform("max"))
    np.testing.assert_allclose(out["path_share"], weight / weight.groupby(routes.pair).transform("sum"), atol=1e-9)
    zones = {"o_zone_id": study.zones[routes.origin_zone], "d_zone_id": study.zones[routes.destination_zone]}
    np.testing.assert_allclose(
        node_balance(study, out["flow"], pd.DataFrame(zones).assign(volume=out["trips"])), 0, atol=1e-8
    )


@pytest.mark.parametrize("spec", SPECS)
@pytest.mark.parametrize("seed", SEEDS)
def test_time_starts_at_free_flow_and_rises(seed, spec):
    study, _, network, values = random_model(seed, spec)
    flows = np.outer(np.random.default_rng(seed).uniform(100, 900, len(study.links)), [0, 0.5, 1, 2])
    times = travel_time(network, values, floats(flows)).numpy()
    np.testing.assert_array_equal(times[:, 0], study.links.free_flow_time)
    assert (np.diff(times[~study.links.connector]) > 0).all()
    assert (np.diff(times[study.links.connector]) == 0).all()


@pytest.mark.parametrize("spec", SPECS)
@pytest.mark.parametrize("seed", SEEDS)
def test_paths_are_whole_distinct_loop_free_and_cross_no_centroid(seed, spec):
    study, routes, _, _ = random_model(seed, spec)
    tail, head = study.link_ends
    assert len({tuple(path) for path in paths_of(routes)}) == len(routes.pair) > len(routes.origin) == len(study.demand)
    for pair, path in zip(routes.pair, paths_of(routes), strict=True):
        nodes = study.nodes.iloc[[tail[path[0]], *head[path]]]
        assert (tail[path[1:]] == head[path[:-1]]).all() and nodes.node_id.is_unique
        assert not nodes.centroid.iloc[1:-1].any()
        ends = study.zones[[routes.origin_zone[pair], routes.destination_zone[pair]]]
        assert list(nodes.zone_id.iloc[[0, -1]]) == list(ends)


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


@pytest.mark.parametrize("spec", SPECS)
def test_parallel_links_share_the_traffic(spec):
    links = pd.DataFrame({"link_id": ["a", "b"], "from_node_id": 1, "to_node_id": 2, "free_flow_time": 5.0})
    demand = pd.DataFrame({"o_zone_id": [1], "d_zone_id": [2], "volume": [900.0]})
    study = mate.read_study(
        links=links.assign(capacity=[200, 400]), nodes=pd.DataFrame({"node_id": [1, 2]}), demand=demand
    )
    flow, _ = solve_equilibrium(true_state(study, spec, [-100.0]).markets()[0])
    np.testing.assert_allclose(flow, [300, 600], rtol=2e-3)


@pytest.mark.parametrize("spec", SPECS)
@pytest.mark.parametrize("seed", SEEDS)
def test_link_order_does_not_matter(seed, spec):
    tables = grid_tables(seed)
    tables["links"]["free_speed"] = 30.0  # ties everywhere
    flows = []
    for links in (tables["links"], tables["links"].sample(frac=1, random_state=seed)):
        state = true_state(mate.read_study(**tables | {"links": links}), spec, [-1.0, -0.5])
        flows.append(pd.Series(solve_equilibrium(state.markets()[0], 1e-10)[0], links.link_id).sort_index())
    np.testing.assert_allclose(*flows, atol=1e-5)


def test_the_factors_multiply_to_the_incidence_matrix():
    study = mate.read_study(**grid_tables(size=9, zones=25))
    routes = find_routes(study, mate.Spec())
    expected = np.zeros((len(routes.pair), len(study.links)))
    for row, path in enumerate(paths_of(routes)):
        expected[row, path] = 1
    assert len(routes.factors) > 1 and sum(factor.nnz for factor in routes.factors) < len(routes.links)
    np.testing.assert_array_equal(routes.along_paths(np.eye(len(study.links))), expected)
    np.testing.assert_array_equal(routes.onto_links(np.eye(len(routes.pair))), expected.T)


@pytest.mark.parametrize("trips", [50, 300, 1500])
@pytest.mark.parametrize("theta", [-0.2, -5.0])
def test_the_solver_reaches_its_gap_under_heavy_congestion(trips, theta):
    market = true_state(mate.read_study(**grid_tables(trips=trips)), mate.Spec.paper(paths=5), [theta, 0.0]).markets()[
        0
    ]
    flow, _ = solve_equilibrium(market)
    assert relative_gap(market.load(market.shares(flow)), flow) <= 1e-6
    assert trips < 1500 or (flow / market.congestion.capacity).max() > 5
