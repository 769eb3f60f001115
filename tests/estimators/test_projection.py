import numpy as np
import pytest
from networks import toy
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


def test_no_multiplier_exceeds_its_bound_however_far_the_target_is():
    routes = find_routes(toy(), mate.Spec.paper())
    start = PathLoading(routes, np.ones(len(routes.pair)))
    projection = closest_loading([start], on_links(np.full(routes.link_count, 1e4), 100, 0.5))
    np.testing.assert_allclose(projection.loadings[0].path_flow, np.exp(2 * 0.5), rtol=0.01)
    assert projection.multiplier.max() <= 0.5
