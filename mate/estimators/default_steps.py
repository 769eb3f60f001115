"""The default estimator's steps, from its start to its result."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from mate.estimators.approaches import Approaches
from mate.estimators.audit import audit_counts
from mate.estimators.bayes.calibration import Calibration, calibrate
from mate.estimators.bayes.prior import Prior
from mate.estimators.coherence import coherent_flows
from mate.estimators.correction.ensemble import OF_GIVEN_TRIPS, OF_GUESSED_TRIPS, Correction, learn_correction
from mate.estimators.correction.neighbours import Neighbours
from mate.estimators.correction.smoothed_assignment import smoothed_assignment
from mate.estimators.intervals import held_out_estimate, widened
from mate.estimators.log_readings import MIN_SENSORS, LogReadings
from mate.estimators.progress import Progress
from mate.estimators.result import Result, estimate_tables, gap_series
from mate.estimators.street_trips import StreetTrips, with_street_flow
from mate.model.equilibrium import relative_gap
from mate.spec import Spec
from mate.study import SOURCES, Study
from mate.study.junctions import turn_links
from mate.study.sensors import Readings

SURPRISING_FACTOR = 2.5
DAILY_SHARE_POWER = 0.3  # over a day most who leave come back, so a guessed trip table overstates the imbalance
QUIET_ROAD_TILT = 0.5  # made zones miss most on the quiet roads, where one node's trips are much of the traffic


class Evidence(NamedTuple):
    counts: Readings
    logs: dict[str, LogReadings]  # by source, without the streets' own trips
    streets: StreetTrips | None
    street_trips: np.ndarray | None
    day_share: float


def estimate_default(
    study: Study, evidence: Evidence, prior: Prior, neighbours: Neighbours, spec: Spec, progress: Progress
) -> Result:
    """From a prior that has been rescaled to the counts."""
    calibration = calibrate(prior, evidence.logs, spec, progress)
    logs, calibration = _link_by_link(study, evidence.logs, calibration)
    variances, held_out_flow = calibration.variances, calibration.held_out["flow"]
    strengths = {f"{name} width": width for name, width in calibration.widths.items()}
    held_out, corrections = {}, {}
    for source in SOURCES:
        model, scored = calibration.held_out[source], calibration.scored[source]
        correction, is_guess = Correction.none(model.shape), study.guessed_trips and source == "flow"
        if spec.correction and scored.are_enough:
            rivals = [scored.to_log(smoothed_assignment(prior.state, neighbours, scored))] if source == "flow" else []
            trust = OF_GUESSED_TRIPS if is_guess else OF_GIVEN_TRIPS
            correction = learn_correction(source, scored, model, held_out_flow, neighbours, spec.seed, rivals, trust)
        held_out[source] = held_out_estimate(
            scored, model, variances[source], correction, calibration.error_ratio[source], QUIET_ROAD_TILT * is_guess
        )
        corrections[source], strengths[f"{source} correction weight"] = correction, correction.weight
        progress.toward(0.95, 0.5)

    routed = calibration.state.routes.used
    if streets := evidence.streets:
        routed = routed | streets.flow(np.ones((len(streets.trips), 1))).any(axis=1)
    flows = coherent_flows(
        calibration.state,
        logs["flow"],
        evidence.counts.sites,
        held_out["flow"],
        corrections["flow"],
        routed,
        spec.robust,
    )
    progress.toward(1.0)
    state = replace(flows.state, study=study)
    strengths["flow departure"] = flows.departure
    columns = {"model_flow": state.loaded_flows(), "model_travel_time": state.travel_times()}
    # Times follow the flows that the reconciliation moved, as far as they rest on the model.
    after, before = map(logs["travel_time"].to_log, (columns["model_travel_time"], calibration.state.travel_times()))
    held_out["travel_time"] = held_out["travel_time"].shifted(
        (1 - corrections["travel_time"].weight) * (after - before)
    )
    known = {source: held_out[source].with_readings(logs[source]) for source in SOURCES}
    known["flow"] = widened(study, known["flow"], held_out["flow"], evidence.counts)
    columns |= known["flow"].columns("flow", logs["flow"], flows.flow)
    columns |= known["travel_time"].columns("travel_time", logs["travel_time"])
    if streets and evidence.street_trips is not None:
        own = streets.flow(streets.fitted(evidence.street_trips, flows.flow, evidence.counts))
        state = replace(state, street_flow=own)
        columns |= with_street_flow(columns, own, logs["flow"].links)
    notes = _notes_on_fit(calibration, 1.0 if study.guessed_trips else state.trips.sum() / prior.given_trips, spec)
    if evidence.day_share < 1:
        strengths["share of the day"] = evidence.day_share
        notes.append("The periods do not fill the day, so their share of daily totals is learned; see Fit.strengths.")
    notes += [
        f"Intervals for {source.replace('_', ' ')} cannot be calibrated with fewer than {MIN_SENSORS} "
        "sensors. They reflect the priors, and may be far too narrow. Nor is a correction learned."
        for source in SOURCES
        if not held_out[source].calibrated and len(study.observed_links(source))  # the summary tells of having none
    ]
    return Result(
        state,
        spec,
        gap=gap_series(study, relative_gap(columns["model_flow"] - state.street_flow, state.flow)),
        history=calibration.history,
        audit=audit_counts(study, evidence.counts, evidence.logs["flow"], held_out["flow"], routed),
        strengths=pd.Series(strengths, name="value").rename_axis("setting").reset_index(),
        notes=tuple(notes),
        **estimate_tables(study, columns),
    )


def _link_by_link(
    study: Study, logs: dict[str, LogReadings], calibration: Calibration
) -> tuple[dict[str, LogReadings], Calibration]:
    """The network model has fitted totals and turns as they are. The later steps need to know of single roads."""
    fitted = calibration.state.flow
    power = DAILY_SHARE_POWER if study.guessed_trips and study.period_hours >= 24 else 1.0
    counts, scored = (readings["flow"].by_link(fitted, power) for readings in (logs, calibration.scored))
    approaches = Approaches.of(study, counts, fitted)
    scored, held_out = approaches.added_to(scored), approaches.held_out(counts, calibration.held_out["flow"])
    return logs | {"flow": approaches.added_to(counts)}, replace(
        calibration,
        scored=calibration.scored | {"flow": scored.only(~turn_links(study)[scored.links])},
        held_out=calibration.held_out | {"flow": held_out},
    )


def _notes_on_fit(calibration: Calibration, trip_factor: float, spec: Spec) -> list[str]:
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
