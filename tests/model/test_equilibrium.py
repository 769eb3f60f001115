import numpy as np
import pandas as pd
import pytest
from networks import grid_tables

import mate
from mate.model.equilibrium import Jacobian, Solver, relative_gap
from mate.synthetic import equilibrium_links, sioux_falls_folder, true_state


def test_the_equilibrium_matches_the_authors_samples(public_data):
    samples = pd.read_csv(next(public_data.glob("mirror/*/mate/*/input/*/SiouxFalls/links/*.csv")))
    features = samples.groupby("link_key", sort=False)[["tt_sd", "s"]].first()
    links = pd.read_csv(sioux_falls_folder() / "link.csv")
    assert list(features.index) == [
        f"({a - 1}, {b - 1}, '0')" for a, b in links[["from_node_id", "to_node_id"]].values.tolist()
    ]
    lines = (public_data / "sioux-falls-authors-paths.csv").read_text().split()
    nodes = [[str(int(node) + 1) for node in line.split(",")] for line in lines]
    paths = pd.DataFrame(
        [(n[0], n[-1], ";".join(n)) for n in nodes], columns=["o_zone_id", "d_zone_id", "node_sequence"]
    )
    demand = pd.read_csv(sioux_falls_folder() / "demand.csv")
    for period, scale in ((1, 1.0), (2, 0.8)):
        study = mate.read_study(
            sioux_falls_folder(),
            links=links.join(features.reset_index(drop=True)),
            paths=paths,
            demand=demand.assign(volume=demand.volume * scale),
        )
        ours = equilibrium_links(true_state(study, mate.Spec.paper(), [-1.0, -1.3, -3.0])).flow.to_numpy()
        difference = samples[samples.period == period].groupby("link_key", sort=False).counts.mean() - ours
        # Their noise is one draw for all links of a sample, so it leaves a constant. One sample is in the wrong period.
        assert (difference - difference.mean()).abs().mean() < 10


@pytest.mark.parametrize("trips", [50, 300, 1500, 6000])
@pytest.mark.parametrize("theta", [-0.2, -5.0, -50.0])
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


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("tolerance", [0.05, 1e-5])
def test_a_newton_system_is_solved_to_its_tolerance(transposed, tolerance):
    (period,) = true_state(mate.read_study(**grid_tables(trips=300)), mate.Spec.paper(), [-2.0, 0.0]).periods()
    flow = Solver(1e-6).solve(period).flow + 1
    steps, target = 1e-4 * np.eye(len(flow)), np.random.default_rng(0).normal(size=len(flow))
    slopes = [(period.loading(flow + s).flow - period.loading(flow - s).flow) / 2e-4 for s in steps]
    matrix = np.eye(len(flow)) - (np.array(slopes) if transposed else np.array(slopes).T)
    jacobian = Jacobian(period, flow, period.loading(flow), None)
    solution = jacobian.solve(target, tolerance, transposed)
    assert np.linalg.norm(matrix @ solution - target) <= 1.01 * tolerance * np.linalg.norm(target)
    assert not jacobian.solve(0 * target, tolerance, transposed).any()
