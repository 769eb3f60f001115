"""Delay functions, from their formulas to the scenarios of a fit."""

import math

import numpy as np
import pandas as pd
import pytest
from joblib import delayed
from networks import observed_grid, toy

import mate
from mate import DelayFunction
from mate.delay import CURVES
from mate.estimators.default import DefaultEstimator
from mate.model.layers import NetworkTensors, travel_time
from mate.model.numpy_on_tensors import OPERATIONS, traced_delay
from mate.model.parameters import initial_parameters
from mate.model.state import ModelState
from mate.routes.find import find_routes
from mate.routes.tensors import floats, tf
from mate.validation.workers import run_all

pytestmark = pytest.mark.filterwarnings("ignore::mate.MateWarning")

SATURATION = np.array([0.0, 0.3, 0.7, 1.0, 1.6, 3.0])
OWN = DelayFunction(
    lambda load, scale, onset, power: scale * np.clip(load - onset, 0, None) ** power,
    scale=1.0,
    onset=(0.1, 0, 2),
    power=(2.0, 1, 5),
)
FIXED = DelayFunction(lambda load: 0.3 * load**2)


@pytest.fixture(scope="module")
def study():
    return mate.read_study(**observed_grid(size=4, zones=4, days=2)[0])


def test_bpr_is_the_published_curve():
    np.testing.assert_allclose(CURVES["bpr"](np.array([0, 0.5, 1, 2])), [0, 0.009375, 0.15, 2.4])


@pytest.mark.parametrize("alpha", [2.0, 4.0, 12.0])
def test_conical_is_spiess_s_curve(alpha):
    curve, beta, x = CURVES["conical"], (2 * alpha - 1) / (2 * alpha - 2), SATURATION
    published = 2 + np.sqrt(alpha**2 * (1 - x) ** 2 + beta**2) - alpha * (1 - x) - beta
    np.testing.assert_allclose(1 + curve(x, steepness=alpha), published)
    assert 1 + curve(np.array([0, 1, 2]), steepness=alpha) == pytest.approx([1, 2, 1 + 2 * alpha])
    assert curve.slope(np.array([1, 1e3]), {"steepness": alpha}) == pytest.approx([alpha, 2 * alpha], rel=1e-4)


def test_davidson_is_the_queueing_curve_up_to_its_knee_and_its_tangent_beyond():
    curve, below, beyond = CURVES["davidson"], np.array([0, 0.5, 0.9]), np.array([0.9, 1, 2, 50])
    np.testing.assert_allclose(curve(below, friction=0.25, knee=0.9), [0, 0.25, 2.25])
    np.testing.assert_allclose(curve(beyond, friction=0.25, knee=0.9), 2.25 + 25 * (beyond - 0.9))


def test_the_neural_function_s_polynomial_starts_at_the_first_power():
    assert CURVES["neural"](2.0, polynomial=[1.0, 10.0, 100.0]) == 2 + 40 + 800


@pytest.mark.parametrize("performance", [*CURVES, OWN, FIXED], ids=str)
def test_the_graph_and_the_equilibrium_have_the_same_times_and_slopes(performance):
    study, spec, rng = toy(), mate.Spec.paper(performance=performance), np.random.default_rng(0)
    routes, flow = find_routes(study, spec), SATURATION * study.links.capacity.to_numpy()
    starts = initial_parameters(study, routes, spec)
    values = {name: start.value * rng.uniform(0.8, 1.1, start.value.shape) for name, start in starts.items()}
    congestion = ModelState.from_named(study, routes, values, spec.curve).congestions[0]
    tensors = {name: floats(value) for name, value in values.items()} | {"flow": floats(flow[:, None])}
    with tf.GradientTape() as tape:
        tape.watch(tensors)
        time = travel_time(NetworkTensors.of(study, routes, spec.curve), tensors, tensors["flow"])
    slopes = tape.gradient(time, tensors, unconnected_gradients="zero")
    np.testing.assert_allclose(time[:, 0], congestion.time(flow), rtol=1e-12)
    np.testing.assert_allclose(slopes["flow"][1:, 0], congestion.slope(flow)[1:], rtol=1e-5)
    assert all(np.isfinite(slope).all() for slope in slopes.values())
    if spec.is_neural:  # as the paper's results were trained
        assert slopes["flow"][0, 0] > 0


@pytest.mark.parametrize("name", OPERATIONS)
def test_each_operation_on_tensors_is_numpy_s(name):
    def formula(load):
        operands = {"where": (load > 1, load, 0.5), "clip": (load, 0.5, 2)}.get(name) or (load, 0.7)[: function.nin]
        return 1.0 * function(*operands)

    function, curve = getattr(np, name), DelayFunction(lambda load: load)
    curve.formula = formula
    np.testing.assert_allclose(traced_delay(curve, floats(SATURATION[1:]), {}), formula(SATURATION[1:]), rtol=1e-9)


def learned(fit):
    parameters = fit.spec.curve.parameters.items()
    return [name for name, (start, *_) in parameters if np.abs(fit.state.curve_parameters[name] - start).max() > 1e-5]


def assert_all_use_the_curve(fit):
    """The fit, a forecast and a scenario: each one's times are the fitted curve's, at its own flows."""
    links = fit.study.links
    fitted = {name: value[:, 0] for name, value in fit.state.curve_parameters.items()}

    def times(flow):
        delay = fit.spec.curve(flow.to_numpy()[: len(links)] / links.capacity.to_numpy(), **fitted)
        return fit.state.free_flow[:, 0] * (1 + delay)

    for table in (fit.estimates, fit.predict(fit.study).estimates):
        np.testing.assert_allclose(table.model_travel_time, times(table.model_flow), rtol=0.01)
    ends = {"from_node_id": links.to_node_id.iloc[-2], "to_node_id": links.to_node_id.iloc[-6]}  # beside two zones
    road = {"link_id": "new", **ends, "free_flow_time": 0.5, "capacity": 300.0}
    changes = fit.scenario(close=["l9"], add=[road], demand_scale=1.5).differences
    old, new = changes.iloc[: len(links)], changes[changes.link_id == "new"].iloc[0]
    growth = old.travel_time_after / old.travel_time_before
    np.testing.assert_allclose(growth[~old.closed], (times(old.flow_after) / times(old.flow_before))[~old.closed], 0.02)
    assert growth.max() > 1.1 and new.flow_after > 0
    return changes


@pytest.mark.parametrize(
    ("performance", "routes"),
    [(OWN, "paths"), ("conical", "paths"), pytest.param(OWN, "on_bushes", marks=pytest.mark.slow)],
    ids=str,
)
def test_the_default_estimator_and_its_scenarios_use_the_curve(study, performance, routes, request):
    if routes == "on_bushes":
        request.getfixturevalue(routes)
    fit = mate.fit(study, mate.Spec(performance=performance, correction=False), progress=False)
    assert learned(fit) == list(fit.spec.curve.parameters)
    busiest = assert_all_use_the_curve(fit).nlargest(5, "flow_change")
    assert ((busiest.flow_change_low < busiest.flow_change) & (busiest.flow_change < busiest.flow_change_high)).all()


@pytest.mark.slow
def test_the_paper_s_model_and_its_scenarios_use_the_curve(study):
    """Whatever its parameters are called, and though it ignores one."""
    curve = DelayFunction(lambda load, alpha, saturation, idle: alpha * load**saturation, alpha=1, saturation=2, idle=3)
    fit = mate.fit(study, mate.Spec.paper(performance=curve, learn=["flow", "curve"], epochs=3), progress=False)
    assert learned(fit) == ["alpha", "saturation"]
    assert_all_use_the_curve(fit)


@pytest.mark.slow
def test_a_lambda_reaches_the_workers_and_comes_back(study):
    spec = mate.Spec(performance=OWN, correction=False)
    task = delayed(DefaultEstimator.prepare(study, spec).fit)(study, spec)
    (here,), (there, _) = run_all([task], 1), run_all([task, task], 2)
    pd.testing.assert_frame_equal(there.estimates, here.estimates)
    np.testing.assert_array_equal(there.spec.curve(SATURATION), OWN(SATURATION))


@pytest.mark.parametrize(
    ("formula", "start", "message"),
    [
        (lambda x, a: a * x, 0, "Give a positive start"),
        (lambda x, a: a * x, (3, 0, 2), "strictly between"),
        (lambda x, a: a * x, "1", "Give a positive start"),
        ("bpr", 1, "cannot be evaluated"),
        (lambda x, a, b: a * x**b, 1, "Give each parameter a start"),
        (lambda x, a: a * x if x < 1 else a, 1, "in place of `math` and of `if`"),
        (lambda x, a: x if a > 1 else a * x, 1, "in place of `math` and of `if`"),
        (lambda x, a: math.exp(a) * x, 1, "in place of `math`"),
        (lambda x, a: a * x.nothing, 1, "cannot be evaluated"),
        (lambda x, a: a * x / (1 - x), 1, "finite delay"),
        (lambda x, a: a * x * np.max(x), 1, "mixes links"),
        (lambda x, a: np.where(x > 1, a * (x - 1) ** 1.5, 0), 1, "both branches"),
        (lambda x, a: 1 + a * x, 1, "gives 1 on an empty road"),
        (lambda x, a: a * x * (4 - x), 1, "falls after a saturation of 2"),
    ],
)
def test_a_bad_curve_is_refused_with_the_remedy(formula, start, message):
    with pytest.raises(mate.MateError, match=message):
        DelayFunction(formula, a=start)


@pytest.mark.parametrize(
    "formula", [np.cbrt, lambda x: np.interp(x, [0, 9], [0, 9]), lambda x: x.clip(0, 2), lambda x: np.array(x)]
)
def test_training_says_what_it_can_differentiate(formula):
    with pytest.raises(mate.MateError, match="cannot differentiate.*arithmetic and NumPy's square"):
        traced_delay(DelayFunction(formula), floats(SATURATION), {})
