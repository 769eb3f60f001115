from dataclasses import replace

import numpy as np
import pytest

from mate import MateError
from mate.paper import benchmarks
from mate.validation.folds import sensor_folds


def with_flows(study, flow):
    return replace(study, observations=study.observations.assign(flow=flow))


def flow_errors(study):
    return benchmarks.held_out_scores(study, 2, 0, 1).query("source == 'flow'").set_index(["method", "fold"]).mape


def test_the_regression_sees_only_coordinates_and_the_kriging_the_features():
    rng = np.random.default_rng(0)
    places, features = rng.random((60, 2)), rng.random((2, 60))
    for method, other, truth in [
        (benchmarks.REGRESSION, benchmarks.KRIGING, 1 + places @ [3, 5]),
        (benchmarks.KRIGING, benchmarks.REGRESSION, 1 + features.T @ [3, 5]),
    ]:
        estimates = benchmarks.from_one_sample(np.where(np.arange(60) < 10, np.nan, truth), features, places)
        np.testing.assert_allclose(estimates[method], truth)
        assert np.abs(estimates[other] - truth)[:10].max() > 0.1


def test_each_sample_gets_its_own_fit_which_held_out_links_do_not_reach(studies):
    study, table = studies.totals, studies.totals.observations
    level = 100.0 * (1 + table.groupby(["date", "period"]).ngroup())
    assert flow_errors(with_flows(study, level)).max() < 1e-6
    hidden = table.link.isin(sensor_folds(study, 2, 0)[0]["flow"])
    errors = flow_errors(with_flows(study, level * (1 + hidden))).unstack()
    np.testing.assert_allclose(errors, [[50, 100], [50, 100]])


def test_a_study_that_they_cannot_fit_is_refused_with_the_cause(studies):
    study, table = studies.totals, studies.totals.observations
    with pytest.raises(MateError, match="need coordinates"):
        flow_errors(replace(study, nodes=study.nodes.assign(x_coord=np.nan, y_coord=np.nan)))
    with pytest.raises(MateError, match="only on held-out links"):
        flow_errors(with_flows(study, table.flow.where((table.date != table.date[0]) | (table.link == 0))))
