"""The default estimator from end to end."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mate.estimator.audit import audit_counts
from mate.estimator.calibration import calibrate
from mate.estimator.correction import LEAST_SENSORS, Correction, learn_correction
from mate.estimator.intervals import held_out_belief
from mate.estimator.logs import LogReadings
from mate.estimator.neighbours import Neighbours
from mate.model.prior import Prior
from mate.model.state import State
from mate.samples import Readings
from mate.spec import Spec
from mate.study import SOURCES, Study

SURPRISING_FACTOR = 2.5


@dataclass(frozen=True, eq=False)
class Outcome:
    state: State
    columns: dict[str, np.ndarray]  # of the estimates, each [link, period]
    history: pd.DataFrame
    audit: pd.DataFrame
    strengths: pd.DataFrame
    notes: tuple[str, ...]


def estimate_default(
    study: Study, observed: dict[str, Readings], prior: Prior, neighbours: Neighbours, spec: Spec
) -> Outcome:
    """From a prior that has been rescaled to the counts."""
    start = {"flow": prior.state.values["flow"], "travel_time": prior.state.travel_times()}
    logs = {source: LogReadings.of(source, observed[source], start[source]) for source in SOURCES}
    calibration = calibrate(prior, logs, spec)
    review, routes = calibration.review, prior.state.routes
    variances, held_out_flow = review.variances(), review.held_out("flow")
    columns = {"model_flow": calibration.state.loaded_flows(), "model_travel_time": review.fitted["travel_time"]}
    strengths = {f"{name} width": variance**0.5 for name, variance in review.shared.variances.items()}
    notes, beliefs = [], {}
    if not calibration.converged:
        iterations = (calibration.history.stage == calibration.history.stage.max()).sum() - 1
        remedy = "Raise Spec.max_iterations" if iterations >= spec.max_iterations else "Check capacities and counts"
        notes.append(f"The fit did not converge: it stopped after {iterations} iterations. {remedy}.")
    factor = calibration.state.trips.sum() / prior.given_trips
    if not 1 / SURPRISING_FACTOR < factor < SURPRISING_FACTOR:
        notes.append(f"The sensors imply {factor:.2g} times the study's trips. Check the units and period of both.")
    for source in SOURCES:
        model, judged = review.held_out(source), review.judged(source)
        correction = Correction.none(model.shape)
        if spec.correction:
            correction = learn_correction(source, judged, model, held_out_flow, neighbours, spec.seed)
        beliefs[source] = held_out_belief(judged, model, variances[source], correction)
        columns |= beliefs[source].with_readings(logs[source]).columns(source, logs[source])
        strengths[f"{source} correction weight"] = correction.weight
        if not beliefs[source].calibrated:
            notes.append(
                f"Intervals for {source.replace('_', ' ')} cannot be calibrated with fewer than {LEAST_SENSORS} "
                "sensors. They reflect the priors, and may be far too narrow. Nor is a correction learned."
            )
    routed = routes.onto_links(np.ones(len(routes.pair))) > 0
    return Outcome(
        State(study, routes, calibration.state.values),
        columns,
        calibration.history,
        audit_counts(study, observed["flow"], logs["flow"], beliefs["flow"], routed),
        pd.Series(strengths, name="value").rename_axis("setting").reset_index(),
        tuple(notes),
    )
