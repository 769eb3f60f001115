"""One estimate of flow: a loading of trips on routes, from which it departs only where hidden counts demand it."""

from dataclasses import dataclass, replace

import numpy as np

from mate.estimators.correction.ensemble import Correction
from mate.estimators.intervals import SPLIT_VARIANCE, LogNormalEstimate
from mate.estimators.log_readings import LogReadings, is_clear
from mate.estimators.reconciliation import LinkTargets, at_loadings, closest_loading
from mate.model.state import ModelState
from mate.study.junctions import turn_links
from mate.study.sensors import Sites

LINK_WEIGHT = 30.0  # of a typical link's estimate, against the divergence of the path flows
GUESS_DISCOUNT = 4.0  # links weigh so many times more against trips that are only a guess
LEAST_SAY = 0.1  # the share of that weight which counts keep where the model needs no correction
ESTIMATES_PER_TRIP = 10.0  # short links in a row err together, so a mean trip passes at most so many whole estimates
OUTLIER = 3.0  # standard deviations
FOLDS = 2
NEGLIGIBLE_WEIGHT = 0.01  # of the correction: the estimates of single links are then all but a loading themselves
DEPARTURES = np.linspace(0, 1, 5)


@dataclass(frozen=True, eq=False)
class CoherentFlows:
    state: ModelState  # whose equilibrium is the loading
    flow: np.ndarray  # [link, period]
    departure: float  # how far `flow` goes from the loading (0) to the estimates of single links (1)


def coherent_flows(
    state: ModelState,
    logs: LogReadings,
    sites: Sites,
    held_out: LogNormalEstimate,
    correction: Correction,
    routed: np.ndarray,
    robust: bool,
) -> CoherentFlows:
    """`held_out` is each link's estimate without its own count. With no weight on the correction, it is `state`'s.

    `logs` are the counts by link, and `sites` say which of those are only parts of a total.
    """
    # A model that predicts hidden counts well is moved little: the rest of its misfit is the counters' noise.
    say = max(correction.weight, LEAST_SAY) if held_out.calibrated else 1.0
    say *= GUESS_DISCOUNT if state.study.guessed_trips else 1.0
    unit = say * LINK_WEIGHT * np.median(held_out.variance[logs.links] if len(logs.links) else held_out.variance)
    uncounted_weight = correction.weight * _independence(state)[:, None] * unit / held_out.variance

    across = sites.only(~sites.daily)
    sums, links = across.members[across.sizes > 1], len(state.study.links)
    split_variance = SPLIT_VARIANCE * held_out.variance * across.only_in_sums[:, None]

    def targets_given(counts: LogReadings) -> tuple[np.ndarray, np.ndarray]:
        """Flows and their weights, each [link or sum, period]. A total holds firmly, and its split only loosely."""
        known, counted = held_out.with_readings(counts), np.zeros(held_out.mean.shape)
        counted[counts.links], flow = np.isfinite(counts.value) * unit, logs.from_log(known.mean)
        weight = uncounted_weight + counted / (known.variance + split_variance)
        of_sums = sums @ (counted / known.variance) / sums.sum(axis=1)[:, None]
        return np.vstack([flow, sums @ flow]), np.vstack([weight, of_sums])

    on_roads = ~turn_links(state.study)[logs.links]  # nothing predicts a single turn well enough to judge it by
    trusted = _doubting_outliers(logs, held_out, on_roads) if robust and held_out.calibrated else logs
    aim, weight = targets_given(trusted)
    periods, by_link = zip(state.period_flows(), aim.T, weight.T, strict=True), aim[:links]
    carried = (
        closest_loading(period.loading(at), LinkTargets(x, w, logs.floor, sums)) for (period, at), x, w in periods
    )
    reconciled, departure = at_loadings(state, carried), 0.0

    if correction.mean_beats_model:  # then the counts have little to do with the network
        departure = 1.0
    elif correction.weight > NEGLIGIBLE_WEIGHT:
        free = logs.from_log(held_out.mean[logs.links])
        conserving, fold = free.copy(), np.unique(logs.sensor, return_inverse=True)[1] % FOLDS
        for hidden in fold == np.arange(FOLDS)[:, None]:
            x, w = targets_given(trusted.only(~hidden))
            targets = LinkTargets(x.mean(axis=1), w.mean(axis=1), logs.floor, sums)
            loaded = closest_loading(state.mean_loading(), targets).flow
            moved = (loaded + logs.floor) / (targets.flow[:links] + logs.floor)
            conserving[hidden] *= moved[logs.links[hidden], None]
        departure = _departure(logs.only(on_roads), conserving[on_roads], free[on_roads])

    loading = reconciled.flow
    flow = loading + departure * (by_link - loading)
    unrouted = logs.links[~routed[logs.links]]  # such as a dead end, whose count is all that is known of it
    flow[unrouted] = logs.from_log(held_out.with_readings(logs).mean[unrouted])
    return CoherentFlows(reconciled, flow, departure)


def _independence(state: ModelState) -> np.ndarray:
    """[link]: the share of a whole estimate that each counts for. Connectors only follow the roads."""
    free_flow = state.congestion.free_flow
    trip_time = free_flow @ state.flow.sum(axis=1) / max(state.trips.sum(), 1e-300)
    share = np.minimum(ESTIMATES_PER_TRIP * free_flow / max(trip_time, 1e-300), 1)
    return np.where(state.study.links.connector, 0.0, share)


def _doubting_outliers(logs: LogReadings, held_out: LogNormalEstimate, judged: np.ndarray) -> LogReadings:
    """A count that the others contradict must not drag the whole road with it."""
    error = np.nanmean(logs.value - held_out.mean[logs.links], axis=1, keepdims=True)
    excess = error**2 - OUTLIER**2 * (held_out.variance[logs.links] + logs.noise)
    return replace(logs, noise=logs.noise + np.maximum(excess, 0) * judged[:, None])


def _departure(logs: LogReadings, conserving: np.ndarray, free: np.ndarray) -> float:
    """Twice the share of the way from one to the other that best predicts the hidden counts, if clearly.

    The test flatters the loading, since the estimates of the links around a hidden count have seen that count.
    """
    errors = np.array([logs.sensor_errors(conserving + share * (free - conserving)) for share in DEPARTURES])
    best = errors.mean(axis=1).argmin()
    return min(2 * float(DEPARTURES[best]), 1.0) if is_clear(errors[0] - errors[best]) else 0.0
