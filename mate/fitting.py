"""From a study and a spec to a fit."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from mate.errors import MateError, warn
from mate.estimator.neighbours import Neighbours
from mate.model.equilibrium import relative_gap
from mate.model.parameters import Parameter, initial_parameters
from mate.model.prior import Prior
from mate.model.state import State
from mate.result import ESTIMATE_COLUMNS, Fit, as_matrix, estimates_table
from mate.routes.find import find_routes
from mate.routes.incidence import Routes
from mate.samples import feature_names
from mate.spec import Spec
from mate.study import SOURCES, Study

INFERENCE_EPOCHS = 1000


@dataclass(frozen=True, eq=False)
class Groundwork:
    """All that is worked out without a flow or a travel time, and that folds can therefore share."""

    routes: Routes
    prior: Prior
    neighbours: Neighbours

    @classmethod
    def of(cls, study: Study, spec: Spec) -> "Groundwork":
        if not isinstance(study, Study):
            raise MateError(f"Expected a Study, not {study!r}. Make one with mate.read_study.")
        blind = study.hiding(dict.fromkeys(SOURCES, np.arange(len(study.links))))
        with threadpool_limits(1):
            routes = find_routes(blind, spec)
            return cls(routes, Prior.of(blind, routes, spec), Neighbours.of(blind))


def fit(study: Study, spec: Spec | None = None, *, progress: bool = True) -> Fit:
    """Estimate flow and travel time on every link of a study.

    Parameters
    ----------
    spec
        The model: by default `Spec()`, or `Spec.paper()` for the paper's.
    progress
        Whether to show the progress of the paper's epochs.
    """
    spec = spec or Spec()
    result = fit_on(Groundwork.of(study, spec), study, spec, progress)
    for note in result.notes:
        warn(note)
    return result


def fit_on(groundwork: Groundwork, study: Study, spec: Spec, progress: bool = False) -> Fit:
    # One thread keeps sums in one order, so that results do not depend on the number of cores.
    with threadpool_limits(1):
        if spec.method == "adam":
            return train(study, groundwork.routes, spec, initial_parameters(study, groundwork.routes, spec), progress)
        from mate.estimator.default import estimate_default

        found = estimate_default(study, groundwork.prior, groundwork.neighbours, spec)
    estimates = estimates_table(study, found.columns)
    gap = _gap_by_period(found.state)
    return Fit(found.state, spec, estimates, gap, found.history, found.audit, found.strengths, notes=found.notes)


def train(study: Study, routes: Routes, spec: Spec, parameters: dict[str, Parameter], progress: bool = False) -> Fit:
    """The paper's algorithm from these parameters. A period's estimate is the mean over its samples."""
    from mate.model.adam import Trainer, case_outputs

    trainer = Trainer(study, routes, spec, parameters)
    history = trainer.train(progress)
    samples, values = trainer.samples, trainer.values
    outputs = case_outputs(trainer.network, values, samples)
    gap = samples.period_means(relative_gap(outputs["flow"], values["flow"][:, samples.case_period]))
    columns = {
        prefix + source: samples.period_means(outputs[source]) for prefix in ("", "model_") for source in SOURCES
    }
    return Fit(State(study, routes, values), spec, estimates_table(study, columns), _by_period(study, gap), history)


def predict(fitted: Fit, study: Study) -> Fit:
    """Section 4.5: move only the link flow parameters, until the training gap is reached."""
    old, state = fitted.study, fitted._state
    roads = ["link_id", "from_node_id", "to_node_id", "free_flow_time", "capacity"]
    for part, same in {
        "links": old.links[roads].equals(study.links[roads]),
        "zones": old.zones.equals(study.zones),
        "periods": old.periods == study.periods,
        "features": (feature_names(old), old.node_features) == (feature_names(study), study.node_features),
    }.items():
        if not same:
            raise MateError(f"The new study's {part} differ from the fitted one's. Keep them, or use Fit.scenario.")
    if fitted.spec.method != "adam":
        return _predict_at_equilibrium(fitted, replace(state, study=study))
    target = float(fitted.history.gap.iloc[-1])
    spec = Spec.paper(learn=("flow",), flow_weight=0, travel_time_weight=0, epochs=INFERENCE_EPOCHS, target_gap=target)
    rate = fitted.spec.learning_rates.get("flow", fitted.spec.learning_rate)
    spec = replace(spec, learning_rate=rate, batch_size=fitted.spec.batch_size, seed=fitted.spec.seed)
    result = train(study, state.routes, spec, {name: Parameter(value) for name, value in state.values.items()})
    if (reached := result.history.gap.iloc[-1]) > target:
        warn(f"Inference reached a relative gap of {reached:.2g}, not the training gap of {target:.2g}.")
    return replace(result, spec=fitted.spec)


def _predict_at_equilibrium(fitted: Fit, state: State) -> Fit:
    """The default's training gap is zero. Its estimates and intervals move as far as the model does."""
    state = state.at_equilibrium(1e-8, near=state.values["flow"])
    columns = {name: as_matrix(state.study, fitted.estimates[name]) for name in ESTIMATE_COLUMNS}
    for source, new in {"flow": state.loaded_flows(), "travel_time": state.travel_times()}.items():
        change = new - columns[f"model_{source}"]
        columns |= {name: np.maximum(values + change, 0) for name, values in columns.items() if source in name}
    return replace(fitted, _state=state, estimates=estimates_table(state.study, columns), gap=_gap_by_period(state))


def _gap_by_period(state: State) -> pd.Series:
    return _by_period(state.study, relative_gap(state.loaded_flows(), state.values["flow"]))


def _by_period(study: Study, gap: np.ndarray) -> pd.Series:
    return pd.Series(gap, pd.Index(study.periods, name="period"), name="gap")
