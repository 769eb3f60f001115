from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from mate import Spec
from mate.delay import CURVES
from mate.paper import causes, runs, sioux_falls


def test_our_samples_are_described_as_the_simulation_knows_them(simulation, studies):
    (row,) = causes.described({"ours": studies}).itertuples()
    assert [row.flow_mape, row.travel_time_mape] == pytest.approx(sioux_falls.noise_floor(simulation).tolist())
    assert (row.paths, row.observations) == (1584, 6 * 76)


def test_rows_of_the_correlations_change_the_paths_and_columns_the_features(simulation, studies):
    one_path = studies.truth.paths.drop_duplicates(["o_zone_id", "d_zone_id"])
    other = replace(studies, truth=replace(studies.truth, paths=one_path))
    table = causes.correlations({"ours": studies, "other": other})
    truth = simulation.true_links
    assert table.loc["ours"].tolist() == pytest.approx([truth.flow.corr(truth.travel_time)] * 2)
    assert abs(table.ours["other"] - table.ours["ours"]) > 0.01


def test_the_mean_on_the_first_split_is_the_baseline_of_the_report(studies):
    table = causes.mean_errors({"ours": studies}, 2, 3).loc["ours", "each period's mean"]
    scores = runs.with_mean({"model": runs.Run(studies.totals, Spec.paper(epochs=0))}, 2, 0, 1)
    baseline = runs.summary(scores, ["mape"], how="median").loc["mean"]
    assert table.first_split_mape.tolist() == pytest.approx(baseline.tolist())
    assert (table.least_mape < table.most_mape).all()


def test_the_four_trainings_of_bpr_start_from_one_curve(studies):
    specs = [run.spec for run in causes.bpr_trainings(studies, Spec.paper()).values()]
    assert [spec.decay_share for spec in specs] == [0.25, 0, 0.25, 0]
    saturation = np.linspace(0, 3, 7)
    np.testing.assert_allclose(specs[-1].curve(saturation), CURVES["bpr"](saturation, alpha=1, beta=1))
    assert specs[-1].curve(1.0, log_alpha=50) == 10


def test_endings_look_only_at_the_last_epochs():
    history = pd.DataFrame({"gap": [9, 1, 3, 2], "flow_mape": 5.0, "travel_time_mape": 6.0})
    assert causes.endings({"a": history}, 3).gap["a"].to_dict() == {"last": 2, "least": 1, "most": 3}
