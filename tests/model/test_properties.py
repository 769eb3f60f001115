"""What must hold on any network, tried on seeded random ones."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from networks import grid_tables, node_balance, paths_of

import mate
from mate.model.equilibrium import Solver
from mate.model.layers import NetworkTensors, forward, travel_time
from mate.model.parameters import initial_parameters
from mate.routes.find import find_routes
from mate.routes.tensors import floats
from mate.study.samples import period_features
from mate.synthetic import true_state

SEEDS = range(4)
SPECS = [mate.Spec.paper(), mate.Spec.paper(demand="od", performance="bpr", congested_paths=True)]


@cache
def random_study(seed):
    return mate.read_study(**grid_tables(seed))


def random_model(seed, spec):
    study, rng = random_study(seed), np.random.default_rng(seed)
    routes = find_routes(study, spec)
    values = {n: p.value + 0.2 * rng.random(p.value.shape) for n, p in initial_parameters(study, routes, spec).items()}
    return (
        study,
        routes,
        NetworkTensors.of(study, routes, spec.curve),
        {name: floats(value) for name, value in values.items()},
    )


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
def test_parallel_links_share_the_traffic(spec):
    links = pd.DataFrame({"link_id": ["a", "b"], "from_node_id": 1, "to_node_id": 2, "free_flow_time": 5.0})
    demand = pd.DataFrame({"o_zone_id": [1], "d_zone_id": [2], "volume": [900.0]})
    study = mate.read_study(
        links=links.assign(capacity=[200, 400]), nodes=pd.DataFrame({"node_id": [1, 2]}), demand=demand
    )
    flow = Solver(1e-6).solve(true_state(study, spec, [-100.0]).periods()[0]).flow
    np.testing.assert_allclose(flow, [300, 600], rtol=2e-3)


@pytest.mark.parametrize("seed", SEEDS)
def test_link_order_does_not_matter(seed):
    tables = grid_tables(seed)
    tables["links"]["free_speed"] = 30.0  # ties everywhere
    orders = tables["links"], tables["links"].sample(frac=1, random_state=seed)
    studies = [mate.read_study(**tables | {"links": links}) for links in orders]
    for spec in SPECS:
        flows = []
        for study in studies:
            state = true_state(study, spec, [-1.0, -0.5])
            flows.append(pd.Series(Solver(1e-10).solve(state.periods()[0]).flow, study.links.link_id).sort_index())
        np.testing.assert_allclose(*flows, atol=1e-5)
