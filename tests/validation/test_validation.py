import joblib
import numpy as np
import pandas as pd
import pytest

import mate
from mate.validation.folds import sensor_folds
from mate.validation.tables import verdict


@pytest.fixture(scope="module")
def validation(city_fit):
    return mate.cross_validate(city_fit.study, folds=3)


def test_the_table_has_every_baseline_and_the_spread(validation):
    table = validation.table.set_index(["source", "method"])
    shared = {"MaTE", "assignment", "mean", "linear regression", "regression kriging", "gradient boosting"}
    shared.add("path flow estimator")
    assert set(table.loc["flow"].index) == shared | {"capacity-scaled"}
    assert set(table.loc["travel_time"].index) == shared | {"free-flow-scaled"}
    assert (table[["mdape", "wape", "percent_rmse", "wape_sd"]] > 0).all().all()
    assert table.loc["flow"].wape.idxmin() == "MaTE" and table.coverage.count() == 2
    assert len(validation.by_volume) == 4 * 8 and "MaTE" in repr(validation)


@pytest.mark.parametrize("spec", [mate.Spec(), mate.Spec.paper(epochs=3)])
def test_changing_held_out_observations_changes_no_estimate_in_their_fold(city, city_fit, spec):
    study, rows = city_fit.study, city[0]["observations"].copy()
    for source, links in sensor_folds(study, 2, seed=0)[0].items():
        rows.loc[rows.link_id.isin(study.links.link_id[links]), source] *= 1.7
    before, after = (
        mate.cross_validate(one, spec, folds=2).predictions
        for one in (study, mate.read_study(**city[0] | {"observations": rows}))
    )
    first = before.fold == 0
    np.testing.assert_allclose(after.observed[first], 1.7 * before.observed[first])
    outputs = [column for column in ("estimate", "low", "high") if column in before]
    pd.testing.assert_frame_equal(after.loc[first, outputs], before.loc[first, outputs], check_exact=True)
    assert (after.estimate != before.estimate)[~first & (before.method == "MaTE")].any()


def test_links_that_share_a_sensor_are_held_out_together(city):
    rows = city[0]["observations"]
    counts = rows.drop(columns="travel_time").dropna().assign(sensor_id=lambda table: "loop" + table.link_id.str[-1])
    times = rows.drop(columns="flow").dropna().assign(sensor_id=lambda table: "probe" + table.link_id)
    study = mate.read_study(**city[0] | {"observations": pd.concat([counts, times])})
    folds = sensor_folds(study, 5, seed=1)
    assert sorted(len(set(study.links.link_id[fold["flow"]].str[-1])) for fold in folds) == [2] * 5
    for source, table in (("flow", counts), ("travel_time", times)):
        held_out = study.links.link_id[np.concatenate([fold[source] for fold in folds])]
        assert sorted(held_out) == sorted(table.link_id.unique())


def test_new_processes_give_the_serial_results(city_fit, validation, without_forks):
    result = mate.cross_validate(city_fit.study, folds=3, n_jobs=2)
    pd.testing.assert_frame_equal(result.predictions, validation.predictions, check_exact=True)


@pytest.mark.slow
def test_threads_give_the_serial_results(city_fit, validation):
    with joblib.parallel_config(backend="threading"):
        result = mate.cross_validate(city_fit.study, folds=3, n_jobs=2)
    pd.testing.assert_frame_equal(result.predictions, validation.predictions, check_exact=True)


@pytest.mark.long
def test_a_dask_cluster_gives_the_serial_results(city_fit, either_routes):
    validation = mate.cross_validate(city_fit.study, folds=3)
    distributed = pytest.importorskip("dask.distributed")
    cluster = distributed.LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, distributed.Client(cluster) as client, joblib.parallel_config(backend="dask"):
        result = mate.cross_validate(city_fit.study, folds=3, n_jobs=-1)
        assert any(client.run(lambda: "mate.estimators.default" in __import__("sys").modules).values())
    pd.testing.assert_frame_equal(result.predictions, validation.predictions, check_exact=True)


def test_the_verdict_names_a_baseline_that_wins():
    table = pd.DataFrame(
        {"source": "flow", "method": ["MaTE", "mean"], "mdape": [9, 7], "wape": [5, 8], "percent_rmse": 6}
    )
    assert verdict(table) == "A baseline wins on held-out flow: mean by MdAPE (7.0 against MaTE's 9.0)."
