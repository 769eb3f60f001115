"""Bushes against the model on listed paths, given every path that the bushes hold."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import joblib
import numpy as np
import pandas as pd
import pytest
from networks import grid_tables, street
from towns import town_fit

import mate
from mate.routes import bushes as module
from mate.routes.bushes import Bushes
from mate.routes.find import choose_routes, wanted_pairs
from mate.routes.graph import ZoneGraph
from mate.routes.incidence import Paths, Routes
from mate.routes.loading import Travellers
from mate.validation.workers import run_all


def grown(study, cost=None):
    cost = study.links.free_flow_time.to_numpy() if cost is None else cost
    return Bushes.grown(ZoneGraph(study), cost, *np.nonzero(wanted_pairs(study)))


def every_path(bushes):
    pairs, sequences = [], []
    for origin, edges in enumerate(np.split(np.arange(len(bushes.link)), bushes.first_edge[1:-1])):
        paths_to = {0: [[]]}
        for tail, head, link in zip(bushes.tail[edges], bushes.head[edges], bushes.link[edges], strict=True):
            onward = [link] if link < bushes.link_count else []
            paths_to.setdefault(head, []).extend(path + onward for path in paths_to[tail])
        for pair in np.flatnonzero(bushes.origin == origin):
            sequences += paths_to[bushes.end[pair]]
            pairs += [pair] * len(paths_to[bushes.end[pair]])
    return Paths.listed(pairs, sequences).routes(bushes.origin_zone, bushes.destination_zone, bushes.link_count)


@pytest.fixture(params=["centroids", "open zones", "zones of two nodes"])
def study(request):
    tables = grid_tables(size=6, zones=7)
    nodes = tables["nodes"]
    if request.param != "centroids":
        nodes["node_type"] = "junction"
    if request.param == "zones of two nodes":
        nodes.loc[[0, 20], "zone_id"] = ["z1", "z4"]
    study = mate.read_study(**tables)
    return replace(study, nodes=study.nodes.assign(centroid=study.nodes.centroid & (request.param == "centroids")))


@pytest.fixture(params=[0.3, 3.0, 3000.0], ids="time coefficient -{}".format)
def loadings(request, study, monkeypatch):
    monkeypatch.setattr(module, "BLOCK_EDGES", 100)
    bushes, rng = grown(study), np.random.default_rng(0)
    utility = -request.param * study.links.free_flow_time.to_numpy() * rng.lognormal(0, 0.3, len(study.links))
    travellers = Travellers(rng.uniform(0, 100, len(bushes.origin)), utility)
    return bushes.loading(travellers), every_path(bushes).loading(travellers)


def test_the_loading_and_its_derivatives_are_those_of_the_listed_paths(loadings):
    ours, listed = loadings
    change = np.random.default_rng(1).normal(size=len(ours.flow))
    assert len(listed.path_flow) > 5 * len(ours.trips)
    np.testing.assert_allclose(ours.flow, listed.flow, rtol=1e-9, atol=1e-9)
    for name in ("response", "growth", "along_trips"):
        np.testing.assert_allclose(getattr(ours, name)(change), getattr(listed, name)(change), atol=2e-3, err_msg=name)
    growth = np.random.default_rng(2).normal(size=len(ours.trips))
    np.testing.assert_allclose(ours.trip_response(growth), listed.trip_response(growth), atol=2e-3)
    assert change @ listed.trip_response(growth) == pytest.approx(growth @ listed.along_trips(change))
    for name in ("flow", "trips"):
        np.testing.assert_allclose(*(getattr(one.scaled(0.3 * change), name) for one in loadings), 1e-8, 1e-9)


def test_leaving_out_dead_ends_changes_no_bush(monkeypatch):
    study = town_fit().state.study
    assert 0.02 < module._in_dead_ends(ZoneGraph(study)).mean() < 0.5
    without = grown(study)
    monkeypatch.setattr(module, "_in_dead_ends", lambda graph: np.zeros(len(graph.tail), bool))
    for ours, whole in zip(without.layout, grown(study).layout, strict=True):
        np.testing.assert_array_equal(ours, whole)


def test_the_response_against_finite_differences(study):
    bushes, utility = grown(study), -study.links.free_flow_time.to_numpy()
    trips, change = np.full(len(bushes.origin), 10.0), np.random.default_rng(0).normal(size=len(utility))
    up, here, down = (bushes.loading(Travellers(trips, utility + step * change)) for step in (1e-5, 0, -1e-5))
    np.testing.assert_allclose(here.response(change), (up.flow - down.flow) / 2e-5, atol=1e-3)


@pytest.mark.parametrize(("trickle", "error"), [(1e-9, 0.05), (module.TRICKLE, 0.4)])
def test_a_rough_response_is_near_the_exact_one(study, monkeypatch, trickle, error):
    monkeypatch.setattr(module, "BLOCK_EDGES", 100)
    monkeypatch.setattr(module, "TRICKLE", trickle)
    bushes, rng = grown(study), np.random.default_rng(0)
    loading = bushes.loading(Travellers(rng.lognormal(size=len(bushes.end)), -study.links.free_flow_time.to_numpy()))
    change = rng.normal(size=bushes.link_count)
    exact, rough = loading.response(change), loading.rough_response()(change)
    assert 0 < np.abs(rough - exact).sum() < error * np.abs(exact).sum()


def test_sums_do_not_depend_on_the_number_of_threads(study, loadings, monkeypatch):
    ours, results = loadings[0], []
    for threads in (1, 5):
        monkeypatch.setattr(module, "THREADS", threads)
        again = ours.routes.loading(Travellers(ours.trips, ours.utility))
        results.append([again.flow, again.response(again.flow), again.sample(study, 100)[0].flow])
    np.testing.assert_array_equal(*results)


@pytest.mark.parametrize(("n_jobs", "fits", "threads"), [(1, 4, 6), (2, 4, 3), (4, 1, 6), (4, 4, 1), (8, 8, 1)])
def test_fits_that_run_at_once_share_the_cores(n_jobs, fits, threads, monkeypatch):
    def pool(size):
        sizes.append(size)
        return ThreadPoolExecutor(size)

    sizes = []
    monkeypatch.setattr(module, "THREADS", 6)
    monkeypatch.setattr(module, "ThreadPoolExecutor", pool)
    sweep = joblib.delayed(module._in_blocks)(len, origins=24, edges=10**9)
    with joblib.parallel_config(backend="threading"):
        assert run_all([sweep] * fits, n_jobs) == [[1] * 24] * fits
    assert sizes == ([threads] * fits if threads > 1 else [])
    assert module.CORE_SHARERS.get() == 1


def test_paths_are_whole_and_loop_free_cross_no_centroid_and_include_the_shortest(study):
    bushes, (tail, head), cost = grown(study), study.link_ends, study.links.free_flow_time.to_numpy()
    routes = every_path(bushes)
    for pair, path in zip(routes.pair, np.split(routes.links, routes.starts[1:-1]), strict=True):
        nodes = [tail[path[0]], *head[path]]
        assert (tail[path[1:]] == head[path[:-1]]).all() and len(set(nodes)) == len(nodes)
        assert not study.nodes.centroid.to_numpy()[nodes[1:-1]].any()
        ends = study.zones[[routes.origin_zone[pair], routes.destination_zone[pair]]]
        assert list(study.nodes.zone_id[[nodes[0], nodes[-1]]]) == list(ends)
    shortest = ZoneGraph(study).skim(cost)[bushes.origin_zone, bushes.destination_zone]
    np.testing.assert_allclose(bushes.skim(cost), shortest, atol=1e-4)
    np.testing.assert_array_equal(bushes.used, routes.used)


def test_a_sample_of_paths_carries_the_same_traffic(study, loadings, monkeypatch):
    monkeypatch.setattr(module, "DRAWS", (2000, 2000))
    ours, _ = loadings
    sample, pairs = ours.sample(study, 100)
    np.testing.assert_allclose(sample.trips, ours.trips[pairs])
    assert np.abs(sample.flow - ours.flow).sum() < 0.015 * ours.flow.sum()


def test_a_sample_of_pairs_is_small_and_stands_for_all_trips():
    study = mate.read_study(**grid_tables(size=8, zones=40))
    bushes = grown(study)
    trips = np.random.default_rng(0).lognormal(size=len(bushes.origin))
    sample, pairs = bushes.loading(Travellers(trips, -study.links.free_flow_time.to_numpy())).sample(study, 200)
    assert len(pairs) == pytest.approx(200, rel=0.2)
    assert sample.trips.sum() == pytest.approx(trips.sum(), rel=0.2)


@pytest.fixture
def two_ways():
    """From 1 to 4 by way of 2, or of 3. Each of the four links also has its way back."""
    links = street(a="1 2 1", b="2 4 1", c="1 3 1.5", d="3 4 1", e="2 1 1", f="4 2 1", g="3 1 1.5", h="4 3 1")
    demand = pd.DataFrame({"o_zone_id": [1], "d_zone_id": [4], "volume": 100.0})
    return mate.read_study(links=links, nodes=pd.DataFrame({"node_id": [1, 2, 3, 4]}), demand=demand)


def test_a_regrown_bush_keeps_a_way_in_use_that_a_new_one_would_lack(two_ways):
    cost = two_ways.links.free_flow_time.to_numpy()
    dearer = cost + 5 * (two_ways.links.link_id == "c").to_numpy()
    loading = grown(two_ways).loading(Travellers(np.array([100.0]), -cost))
    assert list(np.flatnonzero(grown(two_ways, dearer).used)) == [0, 1]
    assert list(np.flatnonzero(loading.regrown(two_ways, dearer).used)) == [0, 1, 2, 3]


@pytest.mark.parametrize(("closed", "used"), [("a", [2, 3]), ("b", [2, 3]), ("d", [0, 1]), ("ad", [])])
def test_a_regrown_bush_avoids_closed_links(two_ways, closed, used):
    cost = two_ways.links.free_flow_time.to_numpy()
    loading = grown(two_ways).loading(Travellers(np.array([100.0]), -cost))
    regrown = loading.regrown(two_ways, np.where(two_ways.links.link_id.isin(list(closed)), np.inf, cost))
    assert list(np.flatnonzero(regrown.used)) == used and len(regrown.origin) == bool(used)


def test_only_the_default_estimator_on_many_pairs_of_its_own_gets_bushes(monkeypatch):
    monkeypatch.setattr("mate.routes.find.MAX_LISTED_PAIRS", 20)
    many, few = (mate.read_study(**grid_tables(zones=zones)) for zones in (6, 5))
    given = pd.DataFrame({"o_zone_id": many.demand.o_zone_id, "d_zone_id": many.demand.d_zone_id, "links": [[0]] * 30})
    assert isinstance(choose_routes(many, mate.Spec()), Bushes)
    for study, spec in [
        (few, mate.Spec()),
        (replace(many, paths=given), mate.Spec()),
        (many, mate.Spec(congested_paths=False)),
        (many, mate.Spec.paper()),
        (many, mate.Spec.paper(congested_paths=True)),
    ]:
        assert isinstance(choose_routes(study, spec), Routes)
