"""The paper's graph and its two propositions, on the network of appendix B."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mate.estimators.adam import train
from mate.estimators.result import Result
from mate.model.equilibrium import Solver, relative_gap
from mate.model.layers import NetworkTensors, forward
from mate.model.parameters import initial_parameters
from mate.model.state import ModelState
from mate.paper.toy_network import toy_study as toy_study  # notebooks take it from here
from mate.routes.find import find_routes
from mate.routes.tensors import floats
from mate.spec import Spec
from mate.study import Study
from mate.study.samples import period_features

if TYPE_CHECKING:
    from mate.api import Fit

TOY_SPEC = Spec.paper(start={"polynomial": 0.3}, learn=("flow",), learning_rate=0.1)


def toy_state(study: Study) -> ModelState:
    routes = find_routes(study, TOY_SPEC)
    values = {name: parameter.value for name, parameter in initial_parameters(study, routes, TOY_SPEC).items()}
    return ModelState.from_named(study, routes, values, TOY_SPEC.curve)


def layer_tables(state: ModelState, flow: np.ndarray | None = None) -> dict[str, pd.DataFrame]:
    """One forward pass of the TensorFlow graph, by link, O-D pair and path, from these link flow parameters."""
    study, routes = state.study, state.listed_routes
    values = (state if flow is None else replace(state, flow=flow[:, None])).named()
    tensors = {name: floats(value) for name, value in values.items()}
    outputs = forward(NetworkTensors.of(study, routes, state.curve), tensors, floats(period_features(study)))
    columns = {name: tensor.numpy()[:, 0] for name, tensor in outputs.items()}
    columns["flow_parameter"] = values["flow"][:, 0]
    heads = np.split(study.links.to_node_id.to_numpy()[routes.links], routes.starts[1:-1])
    origins, destinations = study.zones[routes.origin_zone], study.zones[routes.destination_zone]
    paths = ["-".join([origin, *nodes]) for origin, nodes in zip(origins[routes.pair], heads, strict=True)]
    layout = {
        "link": (study.links.link_id, ["flow_parameter", "expected_time", "link_utility", "flow", "travel_time"]),
        "pair": (origins + " to " + destinations, ["trips"]),
        "path": (paths, ["path_utility", "path_share", "path_flow"]),
    }
    return {
        kind: pd.DataFrame({name: columns[name] for name in names}, pd.Index(index, name=kind))
        for kind, (index, names) in layout.items()
    }


def assignment_errors(state: ModelState, draws: int, seed: int) -> pd.Series:
    """Proposition 1: from random link flow parameters, how far the graph is from a logit assignment in NumPy."""
    (period,), rows = state.periods(), []
    for flow in np.random.default_rng(seed).uniform(0, state.trips.sum(), (draws, state.routes.link_count)):
        tables, loading = layer_tables(state, flow), state.listed_routes.loading(period.travellers(flow))
        loaded, path_flow = tables["link"].flow.to_numpy(), tables["path"].path_flow.to_numpy()
        rows.append(
            {
                "share_error": np.abs(tables["path"].path_share - loading.shares).max(),
                "trips_error": np.abs(loading.routes.by_pair(path_flow) - period.trips).max(),
                "flow_error": np.abs(loaded - loading.flow).max(),
                "gap": relative_gap(loaded, flow),
            }
        )
    return pd.DataFrame(rows).max()


def trained_and_solved(state: ModelState, epochs: int) -> tuple[Result, pd.DataFrame]:
    """Proposition 2: training on the equilibrium term alone, and its flows beside those of Newton's method."""
    study, routes, spec = state.study, state.listed_routes, replace(TOY_SPEC, epochs=epochs, target_gap=1e-8)
    result = train(study, routes, spec, initial_parameters(study, routes, spec))
    flows = {"training": result.estimates.flow.to_numpy(), "newton": Solver(1e-10).solve(state.periods()[0]).flow}
    return result, pd.DataFrame(flows, pd.Index(study.links.link_id, name="link"))


def equilibrium_two_ways(state: ModelState, epochs: int) -> tuple["Fit", pd.DataFrame]:
    """Like `trained_and_solved`, with a result that can be asked questions."""
    from mate.api import as_fit

    result, flows = trained_and_solved(state, epochs)
    return as_fit(result), flows
