from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from mate import MateError, Spec, read_study
from mate.paper import comparison, fresno, runs, sioux_falls, tables, toy
from mate.plots import charts
from mate.routes.incidence import adjacency
from mate.study.samples import feature_names
from mate.validation.folds import sensor_folds

UNTRAINED = Spec.paper(epochs=0)


@pytest.fixture(scope="module")
def starts(studies):
    models = sioux_falls.models(studies, UNTRAINED)
    return runs.fit_all({name: models[name] for name in ("SUELOGIT", "MaTE")}, 1)


def counted(study):
    return set(study.observations.link[study.observations.flow.notna()])


def test_toy_layers_match_a_hand_calculation():
    layers = toy.layer_tables(toy.toy_state(toy.toy_study()), np.array([100.0, 0, 0, 0, 0, 0]))
    assert layers["link"].expected_time["1-2"] == pytest.approx(2 * (1 + 3 * 0.3))
    upper, lower = -(3.8 + 2 + 0.5 * 0.5), -(3 + 0.5 + 2)
    assert layers["path"].path_flow["1-2-4"] == pytest.approx(100 / (1 + np.exp(lower - upper)))
    assert layers["link"].flow[["1-2", "1-3"]].sum() == pytest.approx(200)


def test_the_written_folder_is_the_simulated_study(simulation, studies, tmp_path):
    sioux_falls.write_simulation(simulation, str(tmp_path))
    read = sioux_falls.Studies.read(str(tmp_path))
    assert read.totals.demand.empty
    pd.testing.assert_frame_equal(read.totals.observations, studies.totals.observations)
    pd.testing.assert_frame_equal(read.truth.demand, studies.truth.demand)
    assert read.truth.utility.coefficient.tolist() == [-1, -1.3, -3]
    assert read.true_od.utility.coefficient.tolist() == [-1, -1, -1]


def test_the_noise_floor_is_zero_without_noise(simulation):
    exact = replace(simulation, tables={"observations": simulation.true_links})
    assert sioux_falls.noise_floor(exact).tolist() == [0, 0]


def test_ablations_learn_only_what_they_vary(studies):
    counts = tables.parameter_counts(sioux_falls.performance_ablation(studies, UNTRAINED))
    assert counts.performance.tolist() == [2 * 76, 3 + 1, 3 + 864, 2 * 76, 3 + 1]
    assert counts.utility.tolist() == [76, 76, 76, 0, 0]
    assert (counts.total == counts.performance + counts.utility + counts["link flows"]).all()
    counts = tables.parameter_counts(sioux_falls.generation_ablation(studies, UNTRAINED))
    assert counts.generation.tolist() == [0, 0, 2 * 24, 2 * 24]
    assert counts.performance.tolist() == [3 + 1] * 3 + [3 + 864]
    assert counts.utility.tolist() == [2 * 3] * 3 + [2 * 3 + 76]


def test_a_model_at_the_truth_gives_the_true_tables(starts, studies):
    true = {"SUELOGIT": starts["SUELOGIT"]}
    assert tables.coefficients(true).reliability_ratio.tolist() == pytest.approx([1.3, 1.3])
    assert tables.shared_parameters(starts["SUELOGIT"]).mean_beta == 4
    trips = tables.true_and_estimated_trips(true, studies.truth)
    assert tables.r_squared(trips, "true").volume_r2["SUELOGIT"] == pytest.approx(1)
    assert tables.od_matrices(trips, studies.truth.zones)["SUELOGIT\npeak"].loc["1", "10"] == 1300
    curves = tables.performance_curves(true, "Truth", 2).groupby("model").slowdown.max()
    assert curves.tolist() == pytest.approx([1 + 0.15 * 2**4] * 2)


def test_the_kernel_starts_as_the_identity_on_adjacent_links(starts):
    kernel = tables.kernel(starts["MaTE"])
    assert kernel.notna().sum().sum() == 864
    assert np.array_equal(kernel.fillna(0), np.eye(76))
    assert tables.shared_parameters(starts["MaTE"])[["kernel_diagonal", "kernel_off_diagonal"]].tolist() == [1, 0]


def test_the_kernel_s_links_are_ordered_so_that_neighbours_lie_near_the_diagonal(starts):
    def widest(rows, columns):
        return np.abs(rows - columns).max()

    assert widest(*np.nonzero(tables.kernel(starts["MaTE"]).notna())) < widest(*adjacency(starts["MaTE"].study)) / 1.5
    assert tables.kernel(starts["MaTE"], 10).notna().to_numpy().mean() > 0.5


def test_a_shared_kernel_is_a_multiple_of_the_identity_and_bpr_has_none(starts, studies):
    spec = replace(UNTRAINED, link_specific=False, start={"kernel": 2.0})
    fits = runs.fit_all({"shared": runs.Run(studies.totals, spec)}, 1)
    assert np.array_equal(tables.kernel(fits["shared"]).fillna(0), 2 * np.eye(76))
    assert np.array_equal(tables.kernel_delays(fits)["shared"].fillna(0), 3 * 2 * np.eye(76))
    numbers = tables.all_shared_parameters(fits).loc["shared"]
    assert numbers[["kernel_diagonal", "kernel_off_diagonal", "off_diagonal_percent_zero"]].tolist() == [2, 0, 100]
    with pytest.raises(MateError, match="no kernel"):
        tables.kernel(starts["SUELOGIT"])


def test_the_paper_s_folds_split_a_sensor_s_links_and_the_leak_is_counted(studies):
    table = studies.totals.observations
    study = replace(studies.totals, observations=table.assign(flow_sensor="one station for all"))
    assert fresno.shared_sensors(study, 4, 0).to_dict() == {"flow": 100, "travel_time": 0}
    assert [len(fold["flow"]) for fold in sensor_folds(fresno.sensor_per_link(study), 4, 0)] == [19] * 4


def test_the_deviation_of_observed_times_can_be_kept_from_a_fit(city):
    rows = city[0]["observations"]
    rows = rows.assign(travel_time_sd=rows.groupby("link_id").travel_time.transform("std").fillna(0))
    utility = pd.DataFrame({"feature": ["travel_time", "travel_time_sd"], "coefficient": -1.0, "sign": "negative"})
    study = read_study(**city[0] | {"observations": rows, "utility": utility})
    without = fresno.without_time_deviation(study)
    assert feature_names(study) == (*feature_names(without), "travel_time_sd")
    assert without.utility.feature.tolist() == ["travel_time"]
    assert fresno.without_time_deviation(without).observations.equals(without.observations)


def test_observations_meet_the_estimates_of_their_own_link_and_period(starts):
    rows = tables.observed_and_estimated(starts).query("model == 'MaTE' and source == 'flow'")
    mape = 100 * (rows.estimated / rows.observed - 1).abs().mean()
    assert mape == pytest.approx(tables.goodness_of_fit(starts).flow_mape["MaTE"])


def test_thinning_is_nested_and_spares_the_fold(studies):
    study = studies.totals
    fold = sensor_folds(study, 4, 0)[0]
    quarter, half = (counted(runs.thinned(study, fold, share, 0)) for share in (0.25, 0.5))
    assert set(fold["flow"]) < quarter < half
    assert len(half - set(fold["flow"])) == pytest.approx(57 / 2, abs=2)


def test_held_out_observations_do_not_reach_training(studies):
    study = studies.totals
    hidden = study.observations.link.isin(sensor_folds(study, 2, 0)[0]["flow"])
    altered = replace(study, observations=study.observations.assign(flow=study.observations.flow * (1 + hidden)))
    scores = runs.validate({"same": runs.Run(study, UNTRAINED), "altered": runs.Run(altered, UNTRAINED)}, 2, [0], 1)
    errors = scores.query("fold == 0 and source == 'flow'").set_index(["links", "method"]).mape
    assert errors[runs.TRAINING, "same"] == errors[runs.TRAINING, "altered"]
    assert errors[runs.HELD_OUT, "same"] != errors[runs.HELD_OUT, "altered"]


def test_untrained_runs_score_the_same_before_and_after(studies):
    variants = runs.equilibrium_weights(studies.totals, UNTRAINED, [0.001])
    scores = runs.with_mean(variants, 2, 0, 1)
    table = runs.before_and_after(variants, scores, 2, 0, 1, "mape", "median")
    assert table.loc["held-out"].index.tolist() == ["0.001", "mean"]
    assert table.loc["held-out", "0.001"].equals(table.loc["held-out, at the start", "0.001"])
    assert runs.balance(scores).gap["0.001"] > 0


def test_ablations_turn_off_one_switch_and_drop_given_paths_to_test_the_search(studies):
    variants = comparison.ablations(studies.totals, ["robust", "congested_paths"])
    assert variants["without robust"].spec == Spec(robust=False)
    assert variants["own paths"].study.paths.empty
    assert variants["own paths, without congested_paths"].spec == Spec(congested_paths=False)
    with pytest.raises(MateError, match="no switch 'robst'"):
        comparison.ablations(studies.totals, ["robst"])


def test_the_comparison_uses_every_seed_only_for_the_default_and_the_baselines(studies, monkeypatch):
    def validate(variants, folds, seeds, n_jobs):
        rows = [
            {"method": method, "seed": seed, "sensors": run.sensors, "source": "flow", "links": runs.HELD_OUT}
            | dict.fromkeys(comparison.ERRORS, (1 + seed) / run.sensors)
            for name, run in variants.items()
            for method in [name, "mean"][: 1 + run.baselines]
            for seed in seeds
        ]
        return pd.DataFrame(rows)

    monkeypatch.setattr(comparison, "validate", validate)
    result = comparison.compare(studies.totals, UNTRAINED, 2, [0, 2], ["robust"], [0.5], 1)
    assert result.methods_table.flow_mape.to_dict() == {"default": 2, "paper's model": 1, "mean": 2}
    assert result.ablation_table.flow_mape.to_dict() == {"default": 1, "without robust": 1}
    assert result.coverage_table.flow_mape.to_dict() == {0.5: 2, 1: 1}


def test_a_snapshot_shows_one_sample_and_estimates_every_road(starts):
    study = starts["MaTE"].study.without(["1", "2"])
    fit = replace(starts["MaTE"], state=replace(starts["MaTE"].state, study=study))
    ratios = fresno.snapshot_ratios(fit, "2024-01-02", "peak")
    (row,) = study.observations.query("date == '2024-01-02' and period == 'peak' and link == 5").itertuples()
    assert ratios["flow"].Observed[5] == pytest.approx(row.flow / study.links.capacity[5])
    assert ratios["travel_time"].Observed[5] == pytest.approx(study.links.free_flow_time[5] / row.travel_time)
    assert ratios["flow"].isna().sum().tolist() == [2, 0, 0]
    assert fresno.unobserved_spread(ratios)["median"]["flow", "MaTE"] == pytest.approx(ratios["flow"].MaTE[:2].mean())
    assert fresno.coverage(study).flow_coverage == pytest.approx(100 * 74 / 76)
    with pytest.raises(MateError, match="no observations"):
        fresno.snapshot_ratios(fit, "2030-01-01", "peak")


@pytest.mark.filterwarnings("ignore:Attempting to set identical")  # an untrained history has one point
def test_charts_label_every_axis(starts):
    figures = [
        charts.convergence(tables.histories(starts)),
        charts.agreement(tables.observed_and_estimated(starts)),
        charts.heat_maps({"W": tables.kernel(starts["MaTE"])}, "Weight"),
        charts.kernels({"W": tables.kernel(starts["MaTE"])}, "Weight"),
    ]
    axes = [ax for figure in figures for ax in figure.axes if ax.get_label() != "<colorbar>"]
    assert len(axes) == 6 + 4 + 1 + 1
    assert all(ax.get_xlabel() and ax.get_ylabel() for ax in axes)
