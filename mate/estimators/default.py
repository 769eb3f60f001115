"""The default estimator from end to end."""

import numpy as np
import pandas as pd

from mate.estimators.audit import audit_counts
from mate.estimators.bayes.calibration import Calibration, calibrate
from mate.estimators.bayes.prior import Prior
from mate.estimators.coherence import coherent_flows
from mate.estimators.correction.ensemble import Correction, learn_correction
from mate.estimators.correction.neighbours import Neighbours
from mate.estimators.correction.smoothed_assignment import smoothed_assignment
from mate.estimators.intervals import held_out_estimate
from mate.estimators.log_readings import MIN_SENSORS, LogReadings
from mate.estimators.progress import Progress
from mate.estimators.result import Result, estimates_table, gap_series
from mate.model.equilibrium import relative_gap
from mate.model.state import ModelState
from mate.spec import Spec
from mate.study import SOURCES, Study
from mate.study.sensors import Readings

SURPRISING_FACTOR = 2.5


def estimate_default(
    study: Study,
    counts: Readings,
    logs: dict[str, LogReadings],
    prior: Prior,
    neighbours: Neighbours,
    spec: Spec,
    progress: Progress,
) -> Result:
    """From a prior that has been rescaled to the counts."""
    calibration = calibrate(prior, logs, spec, progress)
    variances, held_out_flow = calibration.variances, calibration.held_out["flow"]
    strengths = {f"{name} width": width for name, width in calibration.widths.items()}
    held_out, corrections = {}, {}
    for source in SOURCES:
        model, scored = calibration.held_out[source], calibration.scored[source]
        correction = Correction.none(model.shape)
        if spec.correction and scored.are_enough:
            rivals = [scored.to_log(smoothed_assignment(prior.state, neighbours, scored))] if source == "flow" else []
            correction = learn_correction(source, scored, model, held_out_flow, neighbours, spec.seed, rivals)
        held_out[source] = held_out_estimate(
            scored, model, variances[source], correction, calibration.error_ratio[source]
        )
        corrections[source], strengths[f"{source} correction weight"] = correction, correction.weight
        progress.toward(0.95, 0.5)

    flows = coherent_flows(calibration.state, logs["flow"], held_out["flow"], corrections["flow"], spec.robust)
    progress.toward(1.0)
    state = ModelState(study, flows.state.routes, flows.state.values)
    strengths["flow departure"] = flows.departure
    columns = {"model_flow": state.loaded_flows(), "model_travel_time": state.travel_times()}
    # Times follow the flows that the reconciliation moved, as far as they rest on the model.
    after, before = map(logs["travel_time"].to_log, (columns["model_travel_time"], calibration.state.travel_times()))
    held_out["travel_time"] = held_out["travel_time"].shifted(
        (1 - corrections["travel_time"].weight) * (after - before)
    )
    known = {source: held_out[source].with_readings(logs[source]) for source in SOURCES}
    columns |= known["flow"].columns("flow", logs["flow"], flows.flow)
    columns |= known["travel_time"].columns("travel_time", logs["travel_time"])
    notes = _notes_on_fit(calibration, state.trips.sum() / prior.given_trips, spec)
    notes += [
        f"Intervals for {source.replace('_', ' ')} cannot be calibrated with fewer than {MIN_SENSORS} "
        "sensors. They reflect the priors, and may be far too narrow. Nor is a correction learned."
        for source in SOURCES
        if not held_out[source].calibrated
    ]
    return Result(
        state,
        spec,
        estimates_table(study, columns),
        gap_series(study, relative_gap(columns["model_flow"], state.values["flow"])),
        calibration.history,
        audit_counts(study, counts, logs["flow"], held_out["flow"], state.routes.used),
        pd.Series(strengths, name="value").rename_axis("setting").reset_index(),
        notes=tuple(notes),
    )


def _notes_on_fit(calibration: Calibration, trip_factor: np.floating, spec: Spec) -> list[str]:
    notes = []
    if not calibration.converged:
        iterations = (calibration.history.stage == calibration.history.stage.max()).sum() - 1
        remedy = "Raise Spec.max_iterations" if iterations >= spec.max_iterations else "Check capacities and counts"
        notes.append(f"The fit did not converge: it stopped after {iterations} iterations. {remedy}.")
    if not 1 / SURPRISING_FACTOR < trip_factor < SURPRISING_FACTOR:
        notes.append(
            f"The sensors imply {trip_factor:.2g} times the study's trips. Check the units and period of both."
        )
    return notes
