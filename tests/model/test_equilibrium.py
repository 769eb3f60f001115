import numpy as np
import pytest
from networks import grid_tables

import mate
from mate.model.equilibrium import Jacobian, Solver, relative_gap
from mate.synthetic import true_state


@pytest.mark.parametrize("trips", [50, 300, 1500, 6000])
@pytest.mark.parametrize("theta", [-0.2, -5.0, -50.0])
@pytest.mark.slow
def test_the_solver_reaches_its_gap_under_heavy_congestion(trips, theta):
    period = true_state(mate.read_study(**grid_tables(trips=trips)), mate.Spec.paper(paths=5), [theta, 0.0]).periods()[
        0
    ]
    flow = Solver(1e-6).solve(period).flow
    assert relative_gap(period.loading(flow).flow, flow) <= 1e-6
    assert trips < 1500 or (flow / period.congestion.capacity).max() > 5


def test_the_solver_reaches_its_gap_on_concave_curves():
    tables = grid_tables(trips=300)
    study = mate.read_study(**tables | {"links": tables["links"].assign(bpr_alpha=3.0, bpr_beta=0.5)})
    assert Solver(1e-6, steps=60).solve(true_state(study, mate.Spec.paper(), [-5.0, 0.0]).periods()[0]).gap <= 1e-6


@pytest.mark.parametrize("tolerance", [0.05, 1e-5])
def test_a_newton_system_is_solved_to_its_tolerance(tolerance):
    (period,) = true_state(mate.read_study(**grid_tables(trips=300)), mate.Spec.paper(), [-2.0, 0.0]).periods()
    flow = Solver(1e-6).solve(period).flow + 1
    steps, target = 1e-4 * np.eye(len(flow)), np.random.default_rng(0).normal(size=len(flow))
    slopes = [(period.loading(flow + s).flow - period.loading(flow - s).flow) / 2e-4 for s in steps]
    matrix = np.eye(len(flow)) - np.array(slopes).T
    jacobian = Jacobian(period, flow, period.loading(flow))
    solution = jacobian.solve(target, tolerance)
    assert np.linalg.norm(matrix @ solution - target) <= 1.01 * tolerance * np.linalg.norm(target)
    assert not jacobian.solve(0 * target, tolerance).any()
