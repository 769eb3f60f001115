import numpy as np
import pytest
from networks import toy
from scipy.optimize import minimize
from scipy.special import kl_div

import mate
from mate.estimators.reconciliation import LinkTargets, at_loadings, closest_loading
from mate.routes.find import find_routes
from mate.routes.incidence import PathLoading


@pytest.mark.parametrize("seed", range(3))
def test_path_flows_cost_as_little_as_a_general_solver_s(seed):
    routes, rng = find_routes(toy(), mate.Spec.paper()), np.random.default_rng(seed)
    start = rng.uniform(20, 80, len(routes.pair))
    targets = LinkTargets(rng.uniform(10, 300, routes.link_count), rng.choice([0, 3, 30], routes.link_count), 5.0)

    def cost(path_flow):
        misses = kl_div(routes.onto_links(path_flow) + targets.floor, targets.flow + targets.floor)
        return targets.weight @ misses + kl_div(path_flow, start).sum()

    least = minimize(lambda logs: cost(np.exp(logs)), np.log(start)).fun
    closest = closest_loading(PathLoading(routes, start), targets)
    assert cost(closest.path_flow) == pytest.approx(least, rel=0.01) != cost(start)


def test_a_target_lifts_a_link_that_starts_empty():
    routes = find_routes(toy(), mate.Spec.paper())
    on_link = np.arange(routes.link_count) == 3
    start = np.where(routes.along_paths(1.0 * on_link) > 0, 0, 50.0)
    closest = closest_loading(PathLoading(routes, start), LinkTargets(40.0 * on_link, 1000.0 * on_link, 5.0))
    assert closest.flow[3] == pytest.approx(40, rel=0.05)


def test_any_path_flows_become_an_equilibrium(city_fit):
    state = city_fit.state
    path_flow = state.mean_loading().path_flow * np.random.default_rng(0).lognormal(0, 0.5, len(state.routes.pair))
    solved = at_loadings(state, [PathLoading(state.routes, path_flow)]).at_equilibrium(1e-10)
    np.testing.assert_allclose(solved.mean_loading().path_flow, path_flow, atol=1e-5)
