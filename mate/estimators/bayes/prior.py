"""What the default estimator believes before it reads a sensor. Every scale is relative to the study's own."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from mate.estimators.log_readings import LogReadings
from mate.model.parameters import known_utility
from mate.model.state import ModelState
from mate.routes.demand import reference_demand
from mate.routes.loading import RouteSet
from mate.spec import Spec
from mate.study import GATE, Study
from mate.study.matrices import membership
from mate.study.samples import period_features

LOGIT_SCALE = 30.0  # the utility of the mean trip's free-flow time: a route slower by 3% is e times less likely
START_GAP = 1e-3
MAX_OWN_EFFECTS = 75_000  # pairs
ZONES_PER_DISTRICT = 12


@dataclass(frozen=True, eq=False)
class Prior:
    state: ModelState  # the reference demand at equilibrium
    given_trips: float  # its total before any rescaling
    trip_length: np.ndarray  # [pair, term]: measures of trip length, by which destination shares may tilt
    designs: dict[str, sparse.csr_array]  # by demand effect, the change in each pair's log trips, [pair, item]
    road_type_minutes: np.ndarray  # [link, term], minutes: costs that travellers may add to the roads of a kind
    link_effect_scale: np.ndarray  # [link], minutes: the unit of a link's own effect on route choice
    features: np.ndarray  # [feature, link, period]
    feature_scale: np.ndarray  # [feature, 1]: the unit of its coefficient, in minutes
    feature_sign: np.ndarray  # [feature, 1]: of its coefficient, or 0 if unknown
    classes: np.ndarray  # [link, facility type], 0 or 1
    dominant_pairs: Any

    @classmethod
    def of(cls, study: Study, routes: RouteSet, spec: Spec, fitted: ModelState | None = None) -> "Prior":
        """A `fitted` state stands in for the reference one, where only the effects' designs are wanted."""
        links = study.links
        free_flow = links.free_flow_time.to_numpy()
        link_time = free_flow[free_flow > 0].mean() if free_flow.any() else 1.0
        times = routes.least(free_flow)
        ends = routes.origin_zone, routes.destination_zone
        trips = reference_demand(study, *ends, times if spec.gravity else None)
        weight = trips.mean(axis=1)
        trip_time = max(np.average(times, weights=weight), link_time)
        known, sign = known_utility(study)[["coefficient", "sign"]].to_numpy().T
        theta = LOGIT_SCALE / trip_time * known / (abs(known[0]) or 1.0)
        theta[0] = -LOGIT_SCALE / trip_time
        trip_length = np.column_stack([times / trip_time, np.log(times / trip_time + 0.1)]) * spec.gravity
        classes = pd.get_dummies(links.facility_type.fillna("")).to_numpy(float)
        length = links.length.fillna(0.0).to_numpy()
        distance = length * free_flow.sum() / (length.sum() or 1.0)
        features = period_features(study)
        spread = features.std(axis=(1, 2))[:, None]
        return cls(
            fitted or ModelState.before_fitting(study, routes, trips, theta, spec.reference_curve).assigned(START_GAP),
            trips.sum(),
            trip_length,
            _designs(routes, len(study.zones), weight, trip_length) | _trip_end_designs(study, routes, times),
            np.column_stack([distance, classes * free_flow[:, None]]),
            np.sqrt(link_time * (free_flow + 0.1 * link_time)),
            features,
            np.divide(0.1 * link_time, spread, out=np.zeros_like(spread), where=spread > 1e-12),
            sign[1:, None],
            classes,
            routes.dominant_pairs(weight),
        )

    def on(self, routes: RouteSet) -> "Prior":
        """With other routes for the same pairs."""
        return self if routes is self.state.routes else replace(self, state=replace(self.state, routes=routes))

    def rescaled(self, logs: LogReadings) -> "Prior":
        """With each period's demand scaled so that flows on the counted links add up to their counts."""
        scale = demand_factors(self.state.flow, logs)
        state = replace(self.state, trips=self.state.trips * scale)
        return replace(self, state=state.assigned(START_GAP, self.state.flow * scale))


def _designs(routes: RouteSet, zones: int, trips: np.ndarray, trip_length: np.ndarray) -> dict[str, sparse.csr_array]:
    """Only the largest pairs have effects of their own: those of millions of tiny ones would cancel on every link."""
    large = np.sort(np.argsort(-trips, kind="stable")[:MAX_OWN_EFFECTS])
    ends = routes.origin_zone[large], routes.destination_zone[large]
    two_way = np.unique(np.minimum(*ends) * zones + np.maximum(*ends), return_inverse=True)[1]
    own = membership(large, len(trips)).T.tocsr()
    return {
        "level": membership(np.zeros(len(trips), int), 1),
        **trip_length_designs(membership(routes.origin, len(routes.origins)), trip_length),
        "destination": membership(routes.destination_zone, zones),
        "exchange": own @ membership(two_way, two_way.max() + 1),
        "pair": own,
    }


def _trip_end_designs(study: Study, routes: RouteSet, times: np.ndarray) -> dict[str, sparse.csr_array]:
    """Where trips are a guess, what is wrong with those from a place is wrong with those to it, and from near it."""
    if not study.guessed_trips:
        return {}
    zones, ends = len(study.zones), (routes.origin_zone, routes.destination_zone)
    gate, apart = np.asarray(study.zones.str.startswith(GATE)), np.full((zones, zones), times.max())
    apart[ends] = times
    apart = np.minimum(apart, apart.T) * (1 - np.eye(zones))
    centres = [int(apart.sum(axis=1).argmin())]
    while len(centres) < (~gate).sum() / ZONES_PER_DISTRICT:
        centres.append(int((apart[centres].min(axis=0) * ~gate).argmax()))

    def at_both_ends(group: np.ndarray) -> sparse.csr_array:
        return (membership(group[ends[0]], group.max() + 1) + membership(group[ends[1]], group.max() + 1)) / 2

    return {
        "zone": at_both_ends(np.arange(zones)),
        "district": at_both_ends(np.where(gate, len(centres), apart[centres].argmin(axis=0))),
        "gate_ends": membership(1 * gate[ends[0]] + gate[ends[1]], 3),
    }


def trip_length_designs(origin: sparse.csr_array, trip_length: np.ndarray) -> dict[str, sparse.csr_array]:
    """With the design of the origins, on which one of them builds."""
    by_origin = sparse.csr_array((trip_length[:, 0], origin.indices, origin.indptr), origin.shape)
    return {"reach": sparse.csr_array(trip_length), "origin_reach": by_origin, "origin": origin}


def demand_factors(flows: np.ndarray, logs: LogReadings) -> np.ndarray:
    """[period]: by which these flows would add up to the counts."""
    flow, counts = logs.sites.measure(flows), logs.from_log(logs.value)
    # A count on a link that is all but empty says nothing of the level of demand, and a few quiet links say little.
    informative = np.isfinite(counts) & (flow > 0.01 * flows.mean(axis=0))
    modelled, counted = flow.sum(axis=0, where=informative), counts.sum(axis=0, where=informative)
    overall = counted.sum() / modelled.sum() if counted.any() else 1.0
    factors = np.divide(counted, modelled, out=np.full_like(modelled, overall), where=counted > 0)
    return factors ** min(modelled.sum() / (0.5 * flows.mean(axis=0).sum()), 1.0)
