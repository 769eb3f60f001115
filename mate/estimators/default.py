"""The default estimator from end to end."""

import numpy as np
import pandas as pd

from mate.estimators.audit import audit_counts
from mate.estimators.bayes.calibration import calibrate
from mate.estimators.bayes.prior import Prior
from mate.estimators.correction.ensemble import MIN_SENSORS, Correction, learn_correction
from mate.estimators.correction.neighbours import Neighbours
from mate.estimators.intervals import held_out_estimate
from mate.estimators.log_readings import LogReadings
from mate.estimators.result import Result, estimates_table, gap_series
from mate.model.equilibrium import relative_gap
from mate.model.state import ModelState
from mate.spec import Spec
from mate.study import SOURCES, Study
from mate.study.sensors import Readings

SURPRISING_FACTOR = 2.5


def estimate_default(
    study: Study, observed: dict[str, Readings], prior: Prior, neighbours: Neighbours, spec: Spec
) -> Result:
    """From a prior that has been rescaled to the counts."""
    start = {"flow": prior.state.values["flow"], "travel_time": prior.state.travel_times()}
    logs = {source: LogReadings.of(source, observed[source], start[source]) for source in SOURCES}
    calibration = calibrate(prior, logs, spec)
    posterior, routes = calibration.posterior, prior.state.routes
    variances, held_out_flow = posterior.variances(), posterior.held_out("flow")
    columns = {"model_flow": calibration.state.loaded_flows(), "model_travel_time": posterior.fitted["travel_time"]}
    strengths = {f"{name} width": variance**0.5 for name, variance in posterior.shared.variances.items()}
    notes, estimated = [], {}
    if not calibration.converged:
        iterations = (calibration.history.stage == calibration.history.stage.max()).sum() - 1
        remedy = "Raise Spec.max_iterations" if iterations >= spec.max_iterations else "Check capacities and counts"
        notes.append(f"The fit did not converge: it stopped after {iterations} iterations. {remedy}.")
    factor = calibration.state.trips.sum() / prior.given_trips
    if not 1 / SURPRISING_FACTOR < factor < SURPRISING_FACTOR:
        notes.append(f"The sensors imply {factor:.2g} times the study's trips. Check the units and period of both.")
    for source in SOURCES:
        model, scored = posterior.held_out(source), posterior.scored_readings(source)
        correction = Correction.none(model.shape)
        if spec.correction:
            correction = learn_correction(source, scored, model, held_out_flow, neighbours, spec.seed)
        estimated[source] = held_out_estimate(scored, model, variances[source], correction)
        columns |= estimated[source].with_readings(logs[source]).columns(source, logs[source])
        strengths[f"{source} correction weight"] = correction.weight
        if not estimated[source].calibrated:
            notes.append(
                f"Intervals for {source.replace('_', ' ')} cannot be calibrated with fewer than {MIN_SENSORS} "
                "sensors. They reflect the priors, and may be far too narrow. Nor is a correction learned."
            )
    routed = routes.onto_links(np.ones(len(routes.pair))) > 0
    return Result(
        ModelState(study, routes, calibration.state.values),
        spec,
        estimates_table(study, columns),
        gap_series(study, relative_gap(columns["model_flow"], calibration.state.values["flow"])),
        calibration.history,
        audit_counts(study, observed["flow"], logs["flow"], estimated["flow"], routed),
        pd.Series(strengths, name="value").rename_axis("setting").reset_index(),
        notes=tuple(notes),
    )
