"""From the expected flow of each link to an equilibrium of the traffic model, which conserves vehicles."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from mate.estimators.flows import FlowPosterior
from mate.estimators.gaussian_process import evidence
from mate.estimators.progress import Progress
from mate.estimators.projection import Targets, closest_loading
from mate.estimators.training_data import TrainingData
from mate.model.state import ModelState
from mate.study.sensors import Sites

LEAST_FLOW = 0.05  # with which a link starts, as a share of its expected flow: a factor cannot lift nothing
LONGEST_SHARE = 0.1  # of the mean trip: a longer link counts for no more
FLOOR_SHARE = 1 / 6  # of the floor of a link's log


def expected_counts(posterior: FlowPosterior) -> tuple[np.ndarray, np.ndarray]:
    """Each count without its sensor's error, [site, period]; and the weight that it keeps, [site]."""
    data = posterior.data
    counts = data.counts
    modelled = data.modelled(counts)
    errors = np.zeros(counts.mean.shape)
    errors[modelled] = posterior.processes.sampling_errors[: modelled.sum()]
    trust = np.ones(len(counts))
    trust[modelled] = posterior.processes.trust[: modelled.sum()]
    return np.maximum((counts.mean + counts.site_floor) * np.exp(-errors) - counts.site_floor, 0), trust


def conserving(posterior: FlowPosterior, expected: np.ndarray, progress: Progress) -> ModelState:
    """The state whose trips and path effects make the closest loading to the `expected` flows its equilibrium."""
    targets = _targets(posterior, expected)
    start = posterior.state
    state, multipliers = _projected(posterior.data, start, targets, None, progress)
    if state.routes.adapts:  # they were grown at other times, and a scenario would grow them again at these
        start = replace(start, routes=state.regrown().routes)
        state, multipliers = _projected(posterior.data, start, targets, multipliers, progress)
    return state


def reported_flow(posterior: FlowPosterior, expected: np.ndarray, state: ModelState) -> tuple[np.ndarray, float]:
    """The loading; and the share of the way that it goes to the `expected` flows, where no loading fits the counts."""
    data = posterior.data
    sites = data.counts.sites
    counts, trust = expected_counts(posterior)
    is_routed = routed_sites(state, sites)
    flow = state.total_flow
    modelled = data.modelled(data.counts)
    weight = (trust * is_routed)[modelled]
    departure = 0.0
    if weight.any():
        missed = np.nanmean(np.abs(replace(data.counts, mean=counts).residual(flow)), axis=1)[modelled]
        held_out = np.nanmean(np.abs(posterior.processes.held_out[0][: len(weight)]), axis=1)
        conflict = evidence(data.counts.sensor) * weight @ missed / (weight @ held_out + 1e-9)
        departure = float(np.clip(2 * (conflict / data.network.constants.tolerated_conflict - 1), 0, 1))
    if departure:
        flow = flow + departure * data.network.roads.overlap(data.counts.links)[:, None] * (expected - flow)
    # Of a dead end without a zone, its count is all that is known.
    return flow + sites.onto_links(np.nan_to_num(counts) * (~is_routed / sites.sizes)[:, None]), departure


def routed_sites(state: ModelState, sites: Sites) -> np.ndarray:
    """[site]: whether any trip can use one of its links."""
    return sites.members @ (state.routes.used | state.street_flow.any(axis=1)) > 0


def _projected(
    data: TrainingData, start: ModelState, targets: list[Targets], near: list[np.ndarray] | None, progress: Progress
) -> tuple[ModelState, list[np.ndarray]]:
    """And each period's multipliers. It starts from those `near`, or else from those of the period before."""
    streets = data.network.streets
    trips = np.empty_like(start.trips)
    path_effect = np.empty((start.routes.effect_count, len(targets)))
    flow, street_flow = np.zeros((2, *start.flow.shape))
    least_share = np.full(len(flow), LEAST_FLOW * evidence(data.counts.sensor))
    least_share[data.counts.links] = LEAST_FLOW
    step = partial(progress.toward, 0.95, 0.05 / len(targets))
    multipliers: list[np.ndarray] = []
    for number, (period, at) in enumerate(start.period_flows()):
        starts = [period.loading(at).lifted(least_share * targets[number].flow[: len(at)])]
        if streets:
            starts.append(streets.loading_at(data.street_level[number]))
        guess = near[number] if near else multipliers[-1] if multipliers else None
        projection = closest_loading(starts, targets[number], guess, step)
        loading = projection.loadings[0]
        multipliers.append(projection.multiplier)
        trips[:, number] = loading.trips
        flow[:, number] = loading.flow
        path_effect[:, number] = loading.path_effect(period.utility(loading.flow))
        if streets:
            street_flow[:, number] = streets.flow(projection.loadings[1])
    return replace(start, trips=trips, flow=flow, path_effect=path_effect, street_flow=street_flow), multipliers


def _targets(posterior: FlowPosterior, expected: np.ndarray) -> list[Targets]:
    """By period: every link, and then every counted site."""
    data = posterior.data
    state = posterior.state
    constants = data.network.constants
    counts, trust = expected_counts(posterior)
    sites = data.counts.sites
    members = sparse.vstack([sparse.eye_array(len(expected)), sites.members], format="csr")
    flows = np.vstack([expected, counts * sites.period_profile(expected)])
    if streets := data.network.streets:  # what zones make up of the streets' trips is added afterwards
        flows = np.maximum(flows - members @ (state.street_flow - np.outer(streets.loading.flow, data.street_level)), 0)
    floors = FLOOR_SHARE * (members @ data.counts.floor)
    weights = _weights(data, trust)[:, None] * np.isfinite(flows)
    cost = -state.theta[0, 0] * state.free_flow[:, 0]
    # On bushes an effect holds for every route over its link, even one that the fit does not have.
    of_counts = constants.largest_count_effect if state.routes.adapts else constants.count_weight
    largest = np.append(constants.largest_link_effect * cost, np.full(len(counts), of_counts))
    by_period = zip(np.nan_to_num(flows).T.copy(), floors.T.copy(), weights.T.copy(), strict=True)
    return [Targets(members, flow, floor, weight, largest) for flow, floor, weight in by_period]


def _weights(data: TrainingData, trust: np.ndarray) -> np.ndarray:
    """[link, and then site]. Short links in a row err together, so a link counts by its length."""
    network = data.network
    share = np.minimum(data.study.links.free_flow_time.to_numpy() / network.prior.trip_time, LONGEST_SHARE)
    of_links = network.constants.link_weight * evidence(data.counts.sensor) * share * network.roads.is_road
    return np.append(of_links, network.constants.count_weight * trust)
