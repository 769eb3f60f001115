"""Estimates for new samples, from a fitted model."""

from dataclasses import replace

import pandas as pd

from mate.analysis.scenario import pivot_point
from mate.errors import MateError
from mate.estimators.paper import infer
from mate.estimators.result import ESTIMATE_COLUMNS, Result, estimate_tables, gap_series
from mate.model.equilibrium import relative_gap
from mate.model.state import ModelState
from mate.study import LINK_KEYS, SOURCES, Study
from mate.study.junctions import split_junctions
from mate.study.samples import feature_names

FORECAST = "This is a forecast. The held-out errors and the audit are those of the fit that it was made from."


def forecast(fitted: Result, study: Study) -> Result:
    """Section 4.5: the fitted model, with the features of another study of the same network."""
    old, state = fitted.study, fitted._state
    if old.guessed_trips and old.nodes.node_id.equals(study.nodes.node_id):
        study = replace(study, nodes=old.nodes, generation=old.generation, guessed_trips=True)
    roads = [*LINK_KEYS, "free_flow_time", "capacity"]
    for part, same in {
        "links": old.links[roads].equals(study.links[roads]),
        "zones": old.zones.equals(study.zones),
        "periods": old.periods == study.periods,
        "features": (feature_names(old), old.node_features) == (feature_names(study), study.node_features),
    }.items():
        if not same:
            raise MateError(f"The new study's {part} differ from the fitted one's. Keep them, or use Fit.scenario.")
    # New counts are not read, so junctions are split where they were for the fit.
    totals = pd.concat([study.totals[~study.totals.turn], old.totals[old.totals.turn]], ignore_index=True)
    study = split_junctions(replace(study, totals=totals))
    if not study.links[LINK_KEYS].equals(state.study.links[LINK_KEYS]):
        raise MateError("The new study's banned turns differ from the fitted one's. Keep them.")
    if fitted.spec.method == "adam":
        return infer(fitted, study)
    return _forecast_at_equilibrium(fitted, replace(state, study=study))


def _forecast_at_equilibrium(fitted: Result, state: ModelState) -> Result:
    """The default's training gap is zero. Its estimates and intervals follow the model as they do in a scenario."""
    study, state = state.study, state.at_equilibrium(state.routes.least_gap, near=state.values["flow"])
    old = {name: fitted._matrix(name) for name in ESTIMATE_COLUMNS}
    loaded = state.loaded_flows()
    new = {"model_flow": loaded + state.street_flow, "model_travel_time": state.travel_times()}
    for source in SOURCES:
        model = old[f"model_{source}"], new[f"model_{source}"]
        new |= {source + end: pivot_point(source, old[source + end], *model) for end in ("", "_low", "_high")}
    gap = gap_series(study, relative_gap(loaded, state.values["flow"]))
    notes = tuple(dict.fromkeys([*fitted.notes, *[FORECAST] * (len(fitted.validation) > 0)]))
    return replace(fitted, _state=state, gap=gap, notes=notes, **estimate_tables(study, new))
