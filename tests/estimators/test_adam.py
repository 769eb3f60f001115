"""The paper's training."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from networks import node_balance, observed_grid, toy

import mate
from mate.estimators.adam import _rounded
from mate.model.equilibrium import Solver
from mate.routes.incidence import adjacency
from mate.routes.tensors import floats
from mate.synthetic import true_state


@pytest.fixture(scope="module")
def tables():
    tables, _ = observed_grid(days=5)
    rain = np.random.default_rng(0).random(len(tables["observations"]))
    utility = pd.DataFrame({"feature": ["z", "rain"], "coefficient": [0.1, -0.5], "sign": ["positive", "negative"]})
    return tables | {"observations": tables["observations"].assign(rain=rain), "utility": utility}


@pytest.fixture(scope="module")
def fitted(tables):
    return mate.fit(mate.read_study(**tables), mate.Spec.paper(epochs=150), progress=False)


def test_training_lowers_the_errors_within_the_bounds(fitted):
    first, last = fitted.history.iloc[[0, -1]].to_dict("records")
    assert len(fitted.history) == 151
    assert last["flow_mse"] < 0.1 * first["flow_mse"] and last["travel_time_mse"] < 0.1 * first["travel_time_mse"]
    assert fitted.gap["all"] == pytest.approx(last["gap"])
    values = fitted.state.named()
    theta = fitted.coefficients["all"]
    assert theta["travel_time"] <= 0 and theta["z"] >= 0 and theta["rain"] <= 0
    assert values["polynomial"].min() >= 0 == values["kernel"].min() and values["kernel"].max() <= 10
    assert values["kernel"][np.equal(*adjacency(fitted.study))].min() > 0
    np.testing.assert_allclose(node_balance(fitted.study, fitted.estimates.model_flow, fitted.demand), 0, atol=1e-8)


@pytest.mark.slow
def test_a_clipped_weight_that_falls_below_zero_never_returns_and_a_projected_one_does(fitted, tmp_path):
    fits = {
        name: [
            mate.fit(fitted.study, mate.Spec.paper(epochs=epochs, performance=name), progress=False)
            for epochs in (0, 1, 30)
        ]
        for name in ("neural", "neural_clipped")
    }
    start, early, late = (fit.state.kernel for fit in fits["neural_clipped"])
    assert np.array_equal(start, fits["neural"][0].state.kernel)
    assert (early == 0).any() and not late[early == 0].any()
    diagonal = late[np.equal(*adjacency(fitted.study))]
    assert 0 < diagonal.min() < 1 and late.min() == 0 and late.max() <= 10
    _, early, late = (fit.state.kernel for fit in fits["neural"])
    assert late[early == 0].any()
    fits["neural_clipped"][-1].save(tmp_path / "clipped.mate")
    assert mate.load(tmp_path / "clipped.mate").spec.performance == "neural_clipped"


def test_kappa_is_pre_trained_and_frozen(fitted):
    study = fitted.study
    jobs = study.nodes.dropna(subset="zone_id").jobs
    slope = np.polyfit(jobs, study.demand.groupby("o_zone_id").volume.sum()[study.zones], 1)[0]
    assert fitted.state.generation.kappa.item() == pytest.approx(slope * jobs.std(ddof=0))


def test_a_rate_of_zero_freezes_its_group_and_a_seed_repeats_a_fit(fitted):
    again = mate.fit(fitted.study, fitted.spec, progress=False)
    pd.testing.assert_frame_equal(again.estimates, fitted.estimates, check_exact=True)
    frozen = mate.fit(fitted.study, mate.Spec.paper(epochs=3, learning_rates={"theta": 0}), progress=False)
    assert list(frozen.coefficients["all"]) == [-1.0, 0.1, -0.5] and frozen.state.link_effect.any()


@pytest.mark.slow
def test_a_batch_that_does_not_divide_the_samples_weighs_each_once(tables):
    one_day = tables["observations"].query("date == '2024-01-01'")
    fits = []
    for days, batch_size in ((2, 1), (3, 2)):
        same_days = pd.concat(one_day.assign(date=f"2024-01-0{day + 1}") for day in range(days))
        study = mate.read_study(**tables | {"observations": same_days})
        fits.append(mate.fit(study, mate.Spec.paper(epochs=3, batch_size=batch_size), progress=False))
    np.testing.assert_allclose(fits[0].estimates.flow, fits[1].estimates.flow, rtol=1e-6)


def test_inference_moves_only_the_link_flows_until_the_training_gap(tables, fitted):
    rain = np.random.default_rng(1).normal(0, 3, len(tables["observations"]))
    theta = fitted.state.theta - [[0], [0], [1]]  # so that rain matters, whatever was learned
    fitted = replace(fitted, state=replace(fitted.state, theta=theta))
    fitted = replace(fitted, history=fitted.history.assign(gap=0.05))
    wetter = tables["observations"].assign(
        rain=lambda rows: rows.link_id.map(pd.Series(rain, rows.link_id).groupby(level=0).first())
    )
    forecast = fitted.predict(mate.read_study(**tables | {"observations": wetter}))
    assert forecast.history.gap.iloc[-1] < 0.05 < forecast.history.gap.iloc[:-1].min()
    for name, value in forecast.state.named().items():
        assert np.array_equal(value, fitted.state.named()[name]) == (name != "flow")
    with pytest.raises(mate.MateError, match="links differ"):
        fitted.predict(toy())


@pytest.mark.slow
def test_proposition_2_the_equilibrium_term_alone_finds_the_equilibrium():
    start = {"alpha": 0.15, "beta": 4.0}
    spec = mate.Spec.paper(demand="od", performance="bpr", learn=["flow"], start=start, epochs=2000, target_gap=1e-6)
    fit = mate.fit(toy(), spec, progress=False)
    assert fit.gap["all"] < 1e-6 and len(fit.history) < 2000
    expected = Solver(1e-10).solve(true_state(toy(), spec, [-1.0, 0.0]).periods()[0]).flow
    np.testing.assert_allclose(fit.estimates.flow, expected, rtol=1e-5)


@pytest.mark.slow
def test_rounded_gradients_keep_the_last_digit_of_the_data_from_changing_the_fit():
    study = mate.example("sioux-falls")
    nudged = replace(study, links=study.links.assign(capacity=np.nextafter(study.links.capacity, np.inf)))

    def moved(round_gradients):
        spec = mate.Spec.paper(epochs=4, learning_rates={}, round_gradients=round_gradients)
        flows = [mate.fit(one, spec, progress=False).estimates.flow for one in (study, nudged)]
        return (flows[0] / flows[1] - 1).abs().max()

    assert moved(True) < 1e-10 and moved(False) > 1e-4


def test_rounding_moves_a_gradient_by_at_most_a_512th_or_half_a_unit():
    gradients = np.array([1 / 3, -1e5 / 7, 1 - 1e-15, 1e-6, -4e-10, 0, np.inf, np.nan])
    rounded = _rounded(floats(gradients)).numpy()
    np.testing.assert_allclose(rounded, gradients, rtol=2**-9, atol=2**-31)
    assert rounded[[0, 2, 4]].tolist() == [341 / 1024, 1, 0]


@pytest.mark.parametrize("round_gradients", [False, True])
def test_a_loss_that_is_not_finite_stops_with_the_cause(fitted, round_gradients):
    links = fitted.study.links
    study = replace(fitted.study, links=links.assign(capacity=links.capacity * 1e-80))
    with pytest.raises(mate.MateError, match="not finite.*first on link l.*capacities"):
        mate.fit(study, replace(fitted.spec, round_gradients=round_gradients), progress=False)


def test_without_decay_the_last_epochs_step_as_far_as_the_first(fitted):
    def history(epochs, share):
        return mate.fit(fitted.study, mate.Spec.paper(epochs=epochs, decay_share=share), progress=False).history.gap

    longer = history(16, 0.25)[:9]  # its rate has not begun to fall
    assert history(8, 0).equals(longer)
    assert (history(8, 0.25) == longer).tolist() == [True] * 8 + [False]
