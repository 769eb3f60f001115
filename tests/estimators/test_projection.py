import numpy as np
import pytest
from networks import grid_tables, toy
from scipy import sparse
from scipy.optimize import minimize
from scipy.special import kl_div

import mate
from mate.estimators.projection import Targets, closest_loading
from mate.routes.find import find_routes
from mate.routes.incidence import PathLoading


def on_links(flow, weight, largest):
    ones = np.ones(len(flow))
    return Targets(sparse.eye_array(len(flow), format="csr"), flow, 5 * ones, weight * ones, largest * ones)


@pytest.mark.parametrize("largest", [0.3, 1000])
@pytest.mark.parametrize("seed", range(3))
def test_path_flows_cost_as_little_as_a_general_solver_s(seed, largest):
    routes = find_routes(toy(), mate.Spec.paper())
    rng = np.random.default_rng(seed)
    start = rng.uniform(20, 80, len(routes.pair))
    targets = on_links(rng.uniform(10, 300, routes.link_count), rng.choice([0, 3, 30], routes.link_count), largest)

    def cost(path_flow):
        return targets.cost(routes.onto_links(path_flow)) + kl_div(path_flow, start).sum()

    least = minimize(lambda logs: cost(np.exp(logs)), np.log(start)).fun
    (closest,) = closest_loading([PathLoading(routes, start)], targets).loadings
    assert cost(closest.path_flow) == pytest.approx(least, rel=0.01) != cost(start)


@pytest.mark.parametrize(("start", "target", "multiplier"), [(1, 20, 0.5), (1e3, 0, -0.5)])
def test_no_multiplier_exceeds_its_bound_however_far_the_target_is(start, target, multiplier):
    routes = find_routes(toy(), mate.Spec.paper())
    loading = PathLoading(routes, np.full(len(routes.pair), float(start)))
    projection = closest_loading([loading], on_links(np.full(routes.link_count, target), 100, 0.5))
    np.testing.assert_allclose(projection.loadings[0].path_flow, start * np.exp(2 * multiplier), rtol=0.02)
    assert np.abs(projection.multiplier).max() <= 0.5


@pytest.mark.parametrize("seed", range(3))
def test_targets_that_no_loading_meets_are_settled_in_a_few_steps(seed):
    routes = find_routes(mate.read_study(**grid_tables(seed, size=8, zones=10)), mate.Spec())
    rng = np.random.default_rng(seed)
    start = PathLoading(routes, rng.uniform(20, 80, len(routes.pair)))
    targets = on_links(start.flow * rng.lognormal(0, 1, routes.link_count), 25, 2)
    steps = []
    found = closest_loading([start], targets, on_step=lambda: steps.append(1))
    assert len(steps) <= 10
    assert closest_loading([start], targets, found.multiplier).cost == pytest.approx(found.cost, rel=0.002)
