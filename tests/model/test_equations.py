"""The graph against the paper's equations written out with dense matrices."""

import numpy as np
import pandas as pd
import pytest
from networks import toy

import mate
from mate.model.layers import NetworkTensors, forward
from mate.model.loss import Targets, for_periods, sample_losses
from mate.model.parameters import initial_parameters
from mate.model.state import ModelState
from mate.routes.find import find_routes
from mate.routes.tensors import floats, integers, tf
from mate.study.samples import Samples

# Links 12, 13, 24, 25, 34, 35 by paths 1-2-4, 1-3-4, 1-3-5, 1-2-5.
D = np.array([[1, 0, 0, 1], [0, 1, 1, 0], [1, 0, 0, 0], [0, 0, 0, 1], [0, 1, 0, 0], [0, 0, 1, 0]], float)
M = np.array([[1, 1, 0, 0], [0, 0, 1, 1]], float)
L = np.ones((1, 2))
ENDS = [{1, 2}, {1, 3}, {2, 4}, {2, 5}, {3, 4}, {3, 5}]
E = np.array([[bool(a & b) for b in ENDS] for a in ENDS])
OBSERVATIONS = pd.DataFrame(
    {
        "link_id": ["12", "13", "35"] * 3,
        "period": ["am"] * 6 + ["pm"] * 3,
        "date": ["2024-05-01"] * 3 + ["2024-05-02"] * 3 + ["2024-05-01"] * 3,
        "flow": [95, 80, None, 101, 74, 50, 60, None, 41],
        "travel_time": [2.9, None, 2.2, 3.1, 3.3, 2.4, None, 3.1, 2.1],
        "rain": [0.0, 0.1, 0.3, 0.5, 0.2, 0.0, 0.9, 0.4, 0.4],
    }
)
WEIGHTS = {"flow_weight": 1.5, "travel_time_weight": 0.7, "equilibrium_weight": 2.0, "od_weight": 0.3}
SPECS = {
    "MaTE": mate.Spec.paper(generation_weight=0.2, **WEIGHTS),
    "shared kernel": mate.Spec.paper(link_specific=False, **WEIGHTS),
    "TVODLULPE": mate.Spec.paper(demand="od", performance="bpr", **WEIGHTS),
    "shared BPR": mate.Spec.paper(performance="bpr", link_specific=False, **WEIGHTS),
}


def dense_forward(study, values, period, features):
    v = {name: value[:, period if value.shape[1] > 1 else 0] for name, value in values.items()}

    def time(flow):
        ratio = flow / study.links.capacity.to_numpy()
        if "alpha" in v:
            return study.links.free_flow_time.to_numpy() * (1 + v["alpha"] * ratio ** v["beta"])
        kernel = np.eye(6) * v["kernel"][0]
        if len(v["kernel"]) > 1:
            kernel[E] = v["kernel"]
        phi = sum(beta * ratio**k for k, beta in enumerate(v["polynomial"], 1))
        return study.links.free_flow_time.to_numpy() * (1 + kernel @ phi)

    utility = D.T @ (np.column_stack([time(v["flow"]), features.T]) @ v["theta"] + v["link_effect"])
    shares = np.exp(utility) / (M.T @ M @ np.exp(utility))
    trips = v["od"] if "od" in v else (L.T @ v["delta"]) * np.exp(v["omega"]) / (L.T @ L @ np.exp(v["omega"]))
    flow = D @ ((M.T @ trips) * shares)
    return {"path_share": shares, "trips": trips, "flow": flow, "travel_time": time(flow), "parameter": v["flow"]}


def dense_loss(study, spec, values, samples):
    total, reference = 0.0, np.array([100.0, 80.0])
    for sample, case in enumerate(samples.case):
        out = dense_forward(study, values, samples.period[sample], samples.case_features[case])
        flow, time = samples.observed["flow"][sample], samples.observed["travel_time"][sample]
        total += spec.flow_weight * np.nanmean((out["flow"] - flow) ** 2) / np.nanvar(flow)
        total += spec.travel_time_weight * np.nanmean((out["travel_time"] - time) ** 2) / np.nanvar(time)
        total += spec.equilibrium_weight * np.mean((out["flow"] - out["parameter"]) ** 2) / np.nanvar(flow)
        total += spec.od_weight * np.mean((out["trips"] - reference) ** 2) / reference.var()
        total += spec.generation_weight * (out["trips"].sum() - 180) ** 2 / 180**2
    return total


@pytest.fixture(params=SPECS)
def case(request):
    study, spec, rng = toy(observations=OBSERVATIONS), SPECS[request.param], np.random.default_rng(0)
    routes = find_routes(study, spec)
    values = {}
    for name, parameter in initial_parameters(study, routes, spec).items():
        shape = parameter.value.shape
        values[name] = parameter.value * rng.uniform(0.3, 0.6, shape) + rng.uniform(0.01, 0.1, shape)
    return study, spec, routes, values, Samples.of(study)


def test_forward_pass(case):
    study, spec, routes, values, samples = case
    tensors = for_periods({name: floats(value) for name, value in values.items()}, integers(samples.case_period))
    outputs = forward(
        NetworkTensors.of(study, routes, spec.curve), tensors, floats(samples.case_features.transpose(1, 2, 0))
    )
    assert len(samples.case_period) == 3
    for column, period in enumerate(samples.case_period):
        expected = dense_forward(study, values, period, samples.case_features[column])
        for name in ("path_share", "trips", "flow", "travel_time"):
            np.testing.assert_allclose(outputs[name][:, column], expected[name], rtol=1e-12)


def test_a_state_gives_back_the_names_that_it_was_made_from(case):
    study, spec, routes, values, _ = case
    state = ModelState.from_named(study, routes, values, spec.curve)
    np.testing.assert_equal(state.named(), values)
    assert (state.generation is None) == (spec.demand == "od")
    assert np.array_equal(state.free_flow[:, 0], study.links.free_flow_time)
    assert not state.path_effect.any() and not state.street_flow.any()


def test_the_equilibrium_solver_has_the_same_equations(case):
    study, spec, routes, values, samples = case
    state = ModelState.from_named(study, routes, values, spec.curve)
    expected = dense_forward(study, values, 1, samples.case_features[-1])
    np.testing.assert_allclose(state.loaded_flows()[:, 1][[0, 1]].sum(), expected["trips"].sum())
    np.testing.assert_allclose(state.congestions[0].time(expected["flow"]), expected["travel_time"], rtol=1e-12)
    plain = toy()
    values = {name: value[:2, :1] if name == "theta" else value[:, :1] for name, value in values.items()}
    expected = dense_forward(plain, values, 0, plain.links[["z"]].to_numpy().T)
    np.testing.assert_allclose(
        ModelState.from_named(plain, routes, values, spec.curve).loaded_flows()[:, 0], expected["flow"], rtol=1e-12
    )


def test_loss_and_gradients_against_finite_differences(case):
    study, spec, routes, values, samples = case
    reference = {"od": np.tile([[100.0], [80.0]], 2), "generation": np.full((1, 2), 180.0)}
    targets = Targets.of(samples, spec, reference, values["flow"])
    tensors = {name: floats(value) for name, value in values.items()}
    with tf.GradientTape() as tape:
        tape.watch(tensors)
        loss = tf.reduce_sum(
            sum(
                sample_losses(
                    NetworkTensors.of(study, routes, spec.curve), tensors, targets, integers([0, 1, 2])
                ).values()
            )
        )
    assert float(loss) == pytest.approx(dense_loss(study, spec, values, samples), rel=1e-12)
    for name, gradient in tape.gradient(loss, tensors).items():
        for cell in np.ndindex(values[name].shape):
            step = np.zeros_like(values[name])
            step[cell] = 1e-6
            up, down = (dense_loss(study, spec, values | {name: values[name] + s}, samples) for s in (step, -step))
            assert float(gradient[cell]) == pytest.approx((up - down) / 2e-6, rel=1e-5, abs=1e-6), (name, cell)
