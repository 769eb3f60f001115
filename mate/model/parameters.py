"""The paper's parameters with their starts and bounds (sections 4.1, 5.4 and 6.2)."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mate.model.state import ModelState
from mate.routes.demand import origin_features, period_scale, reference_demand, regress_generation
from mate.routes.incidence import Routes, adjacency
from mate.routes.loading import RouteSet
from mate.spec import Spec
from mate.study import Study
from mate.study.samples import feature_names

PERFORMANCE_CEILING = 10.0


@dataclass(frozen=True, eq=False)
class Parameter:
    value: np.ndarray
    lower: np.ndarray | float = -np.inf
    upper: np.ndarray | float = np.inf
    # If given, these entries are learned as logarithms, and the bounds clip the forward pass and not the step.
    logarithmic: np.ndarray | None = None


def known_utility(study: Study) -> pd.DataFrame:
    """Section 5.4: theta's starts and signs. Where the study has none, -1 for time and a free 0 for a feature."""
    table = study.utility.set_index("feature").reindex(feature_names(study)).astype(float)
    table.loc["travel_time"] = table.loc["travel_time"].fillna(-1.0)
    return table.fillna(0.0)


def paper_reference(study: Study, routes: RouteSet) -> np.ndarray:
    """Section 6.2: the reference O-D matrices, [pair, period]."""
    return reference_demand(study, routes.origin_zone, routes.destination_zone) * period_scale(study)


def initial_parameters(study: Study, routes: Routes, spec: Spec) -> dict[str, Parameter]:
    """Section 4.1: every group of parameters, with the link flows at a free-flow loading."""
    periods, links = len(study.periods), len(study.links)
    coefficient, sign = known_utility(study)[["coefficient", "sign"]].to_numpy().T[..., None]
    parameters = {
        "theta": Parameter(
            np.tile(coefficient, periods), np.where(sign > 0, 0, -np.inf), np.where(sign < 0, 0, np.inf)
        ),
        "link_effect": Parameter(np.zeros((links, 1))),
        **_demand_parameters(study, routes, spec),
        **_performance_parameters(study, spec),
    }
    for name in spec.start.keys() & parameters.keys():
        parameters[name] = replace(parameters[name], value=np.full_like(parameters[name].value, spec.start[name]))
    values = {name: parameter.value for name, parameter in parameters.items()}
    values["flow"] = np.zeros((links, periods))
    by_period = ModelState.from_named(study, routes, values, spec.curve).periods()
    free_flow_loading = np.column_stack([period.loading(np.zeros(links)).flow for period in by_period])
    if "flow" in spec.start:
        free_flow_loading[:] = spec.start["flow"]
    return {"flow": Parameter(free_flow_loading, 0.0), **parameters}


def _demand_parameters(study: Study, routes: Routes, spec: Spec) -> dict[str, Parameter]:
    """Section 3.6.4: kappa is fitted beforehand, and delta makes up the reference totals."""
    reference = paper_reference(study, routes)
    if spec.demand == "od":
        return {"od": Parameter(reference, 0.0)}
    features, generated = origin_features(study, routes), routes.by_origin(reference)
    kappa, _ = regress_generation(features, generated)
    explained = features @ kappa
    return {
        "kappa": Parameter(kappa),
        "delta": Parameter(generated - explained, -explained),
        "omega": Parameter(np.zeros_like(reference)),
    }


def _performance_parameters(study: Study, spec: Spec) -> dict[str, Parameter]:
    """Section 5.4: coefficients start at 1, and W as the identity. Other curves have starts of their own."""
    ones = np.ones((len(study.links) if spec.link_specific else 1, 1))
    if spec.performance == "bpr":
        return dict.fromkeys(spec.curve.parameters, Parameter(ones, 1e-5, PERFORMANCE_CEILING))
    if not spec.is_neural:
        parameters = spec.curve.parameters.items()
        return {name: Parameter(start * ones, lower, upper) for name, (start, lower, upper) in parameters}
    diagonal = np.equal(*adjacency(study))[:, None] * 1.0 if spec.link_specific else np.ones((1, 1))
    logarithmic = diagonal > 0 if spec.performance == "neural_clipped" else None
    return {
        "polynomial": Parameter(np.ones((spec.degree, 1)), 0.0),
        "kernel": Parameter(diagonal, spec.kernel_floor * diagonal, PERFORMANCE_CEILING, logarithmic),
    }
