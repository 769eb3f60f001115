from dataclasses import replace

import numpy as np
import pytest
from networks import observed_grid, toy

import mate
from mate.analysis.schemes.change_errors import ChangeErrors, Draw
from mate.analysis.schemes.construction import Construction
from mate.analysis.schemes.extension import Extension
from mate.analysis.schemes.rerouting import without_scheme

pytestmark = pytest.mark.filterwarnings("ignore::mate.MateWarning")
SHAPE = {"size": 6, "zones": 10, "trips": 60.0}


def test_a_draw_moves_a_change_as_solving_both_equilibria_again_does(city, either_routes, monkeypatch):
    monkeypatch.setattr("mate.analysis.schemes.change_errors.TOLERANCE", 1e-6)
    state, rng, step = mate.fit(mate.read_study(**city[0])).state, np.random.default_rng(0), 1e-3
    links = len(state.study.links)
    curve = state.curve_parameters
    draw = Draw(rng.normal(size=len(state.trips)), rng.normal(size=links), rng.normal(size=links), 0.0)

    def solved(scale, size):
        moved = replace(
            state,
            trips=scale * state.trips * (1 + size * draw.growth[:, None]),
            link_effect=state.link_effect + size * state.theta[0] * draw.minutes[:, None],
            curve_parameters=curve | {"alpha": curve["alpha"] * (1 + size * draw.delay[:, None])},
        )
        return moved.at_equilibrium(1e-10, state.flow)

    def measures(at):
        flow, time = at.flow, at.travel_times()
        return np.vstack([flow, time, at.trips.sum(), (flow * time).sum() / 60, at.study.links.length @ flow])

    changes = [measures(solved(1.3, size)) - measures(solved(1, size)) for size in (-step, step)]
    sides = [without_scheme(Extension.of(solved(scale, 0), Construction.of(state.study))) for scale in (1, 1.3)]
    margins = ChangeErrors(state.study, [draw], 0).margins(*sides, lambda: None)
    found, expected = np.vstack([*margins.values()][:3]), np.abs(changes[1] - changes[0]) / (2 * step)
    reach = 3.078  # the 90th percentile of Student's t, for a single draw
    np.testing.assert_allclose(found / reach, expected, rtol=0.02, atol=0.02)


def test_a_change_lies_inside_its_interval_and_a_closed_road_clearly_loses(city, city_fit):
    truth = city[1].set_index("link_id").flow
    for link in truth[~city_fit.study.links.connector.to_numpy()].nlargest(12).index[::2]:
        table = city_fit.scenario(close=[link]).differences.set_index("link_id")
        assert table.flow_change.between(table.flow_change_low, table.flow_change_high).all()
        assert table.flow_change_clear[link] and table.flow_change_high[link] < 0


@pytest.mark.slow
def test_fewer_counters_give_wider_intervals():
    def width(counted):
        fit = mate.fit(mate.read_study(**observed_grid(counted=counted, **SHAPE)[0]))
        table = fit.scenario(demand_scale=1.2).differences
        return (table.flow_change_high - table.flow_change_low).sum() / table.flow_change.abs().sum()

    assert width(0.04) > 1.2 * width(0.8)


def test_no_clear_effect_is_an_answer(city_fit):
    small = city_fit.scenario(links={"l3": {"lanes": 1.01}})
    assert not small.differences.flow_change_clear.any()
    large = city_fit.scenario(demand_scale=1.5)
    assert large.totals.change_clear.all() and "rises" in repr(large) and "no clear effect" not in repr(large)
    closure = city_fit.scenario(close=[city_fit.estimates.link_id[city_fit.estimates.flow[:120].idxmax()]])
    moved = closure.differences[closure.differences.flow_change.abs() > 1]
    assert 0 < moved.flow_change_clear.mean() < 1
    assert closure.totals.loc[0, ["change_low", "change_high", "change_clear"]].tolist() == [0, 0, False]
    assert "Links closed" in closure._repr_html_() and "80% interval" in closure._repr_html_()


def test_an_empty_scenario_is_certain(city_fit):
    assert not city_fit.scenario().differences.filter(regex="_low|_high|_clear").to_numpy().any()


def test_intervals_can_be_left_out_and_the_paper_s_model_has_none(city_fit):
    quick = city_fit.scenario(close=["l3"], intervals=False)
    assert quick.differences.equals(city_fit.scenario(close=["l3"]).differences[quick.differences.columns])
    for scenario in (quick, mate.fit(toy(), mate.Spec.paper(epochs=0)).scenario(close=["24"])):
        assert "change_low" not in scenario.totals and "no intervals" in repr(scenario)


def test_a_link_that_is_emptied_cannot_gain_however_little_is_known():
    table = mate.fit(toy()).scenario(close=["12"]).differences.set_index("link_id")
    assert (table.flow_after[["24", "25"]] < 1e-6).all() and (table.flow_change_high[["24", "25"]] <= 1.001).all()
