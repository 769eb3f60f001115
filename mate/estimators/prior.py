"""The traffic model before any sensor is read, and the effects by which it may move from there.

An effect is [item, period], or [item, 1] where periods share it. Every scale is relative to the study's own.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from mate.delay import Bounded
from mate.estimators.constants import Constants
from mate.model.equilibrium import QueueLimit
from mate.model.parameters import known_utility
from mate.model.state import ModelState, distribute
from mate.routes.demand import reference_demand
from mate.routes.loading import RouteSet
from mate.spec import Spec
from mate.study import Study
from mate.study.hours import DAY, HOURS, peaking
from mate.study.matrices import membership
from mate.study.samples import period_features

Effects = dict[str, np.ndarray]

CLASS_SHARE = 0.4  # of an overall effect on times: how far a class, or the curve's shape, may differ
TRIP_LENGTH = "distance_decay", "distance_decay of origin"  # effects that move trips among destinations, and add none
MAX_OWN_EFFECTS = 75_000  # pairs
FEATURE_SHARE = 0.1  # of a mean link's time: what a standard deviation of a feature may be worth


def applied(designs: Mapping[str, Any], effects: Effects) -> np.ndarray:
    """The sum of design x effect, over the effects that have a design. Without any it is 0."""
    return sum((design @ effects[name] for name, design in designs.items() if name in effects), np.zeros(1))


def reference_state(study: Study, routes: RouteSet, spec: Spec, constants: Constants) -> ModelState:
    """The study's own trips and curves, not yet at equilibrium."""
    times = routes.skim(study.links.free_flow_time.to_numpy())
    trips = reference_demand(study, routes.origin_zone, routes.destination_zone, times if spec.gravity else None)
    known = known_utility(study)
    minutes = known.coefficient.to_numpy() / (abs(known.coefficient.iloc[0]) or 1.0)
    # A coefficient whose sign is known is learned in logs, so it cannot start from zero.
    minutes[1:] = np.where(minutes[1:] == 0, 0.2 * known.sign[1:] * _feature_units(study), minutes[1:])
    minutes[0] = -1.0
    theta = minutes * constants.logit_scale / _trip_time(study, times, trips)
    state = ModelState.before_fitting(study, routes, trips, theta, spec.reference_curve)
    queue_limit = QueueLimit(constants.queue_minutes, constants.longest_delay)
    return replace(state, queue_limit=queue_limit, peaking=period_peaking(study))


def period_peaking(study: Study) -> np.ndarray | None:
    """[level, period], by the hourly profile, if periods are long and their hours are known."""
    spans = [*study.spans.values()] or [(0, DAY)] * len(study.periods) * (study.period_hours == HOURS)
    if all(length <= 60 for _, length in spans):
        return None
    return np.column_stack([peaking(span, study.hourly_shares) for span in spans])


@dataclass(frozen=True, eq=False)
class Prior:
    """What each effect does to a model on the pairs of `reference`."""

    reference: ModelState
    spec: Spec

    @cached_property
    def trip_time(self) -> float:
        """The free-flow minutes of the mean trip."""
        return _trip_time(self.reference.study, self._skim, self.reference.trips)

    def demand_designs(self, state: ModelState, pairs: np.ndarray | slice) -> dict[str, sparse.csr_array]:
        """By effect, the change in these pairs' log trips, [pair, item]."""
        routes = self.reference.routes
        zones = len(state.study.zones)
        origin = membership(routes.origin_zone[pairs], zones)
        destination = membership(routes.destination_zone[pairs], zones)
        designs = {
            "level": membership(np.zeros(len(routes.origin[pairs]), int), 1),
            "zone origin": origin,
            "zone destination": destination,
            "zone": origin + destination,
            "pair": membership(self._large_pairs, len(routes.origin)).T.tocsr()[pairs],
        }
        if self.spec.gravity:
            length = self._skim / self.trip_time
            lengths = np.column_stack([length, np.log(length + 0.1)])
            weight = state.trips.mean(axis=1, keepdims=True) + 1e-300
            # Around each origin's mean, so that trips move among its destinations and their total stays.
            lengths = (
                lengths[pairs] - (routes.by_origin(weight * lengths) / routes.by_origin(weight))[routes.origin[pairs]]
            )
            designs |= dict(
                zip(TRIP_LENGTH, (sparse.csr_array(lengths), (origin * lengths[:, :1]).tocsr()), strict=True)
            )
        return designs

    def cost_designs(self, state: ModelState) -> dict[str, np.ndarray]:
        """By effect on route choice, the minutes that it adds to each link's cost in the mean period, [link, item]."""
        minutes = np.mean([period.utility(flow) / period.time_coefficient for period, flow in state.period_flows()], 0)
        features = period_features(state.study).mean(axis=2).T
        return {
            "logit_scale": minutes[:, None],
            "road_class_cost": self._road_class_minutes,
            "taste": features * self._taste_slope(state)[:, 0] / state.theta[0].mean(),
        }

    def time_designs(self, state: ModelState) -> dict[str, np.ndarray]:
        """By effect on travel time, the change in each link's time at its present flows, [link, item, period]."""
        step = 1e-4
        times = state.travel_times()
        slopes = []
        for name, bounds in state.curve.parameters.items():
            moved = {name: _moved(state.curve_parameters[name], bounds, step)}
            other = replace(state, curve_parameters=state.curve_parameters | moved)
            slopes.append((other.travel_times() - times)[:, None] / step)
        by_class = self._overall_and_by_class[:, :, None]
        designs = {"free_flow": by_class * times[:, None]}
        if slopes:
            designs["delay_curve"] = np.hstack([by_class * slopes[0], *(CLASS_SHARE * slope for slope in slopes[1:])])
        return designs

    def moved(self, state: ModelState, effects: Effects) -> ModelState:
        """With these effects added to those that `state` has. Its flows are left as they were."""
        routes = state.routes
        designs = self.demand_designs(state, slice(None))
        of_lengths = {name: designs.pop(name) for name in TRIP_LENGTH if name in designs}
        tilted = np.log(state.trips + 1e-300) + applied(of_lengths, effects)
        trips = distribute(routes, routes.by_origin(state.trips), tilted) * np.exp(applied(designs, effects))
        is_signed = self._signs[:, None] != 0
        tastes = state.theta[1:]
        taste = effects["taste"]
        tastes = np.where(is_signed, tastes * np.exp(taste), tastes + self._taste_slope(state) * taste)
        link_effect = state.link_effect + state.theta[0, 0] * self._road_class_minutes @ effects["road_class_cost"]
        scale = np.exp(effects["logit_scale"])
        theta = np.vstack([state.theta[:1], tastes]) * scale
        state = replace(state, trips=trips, theta=theta, link_effect=link_effect * scale)
        by_class = self._overall_and_by_class
        if "free_flow" in effects:
            state = replace(state, free_flow=state.free_flow * np.exp(by_class @ effects["free_flow"]))
        if "delay_curve" in effects:
            of_first, of_others = np.split(effects["delay_curve"], [by_class.shape[1]])
            steps = zip(state.curve.parameters.items(), [by_class @ of_first, *(CLASS_SHARE * of_others)], strict=True)
            curve = {name: _moved(state.curve_parameters[name], bounds, step) for (name, bounds), step in steps}
            state = replace(state, curve_parameters=curve)
        return state

    def _taste_slope(self, state: ModelState) -> np.ndarray:
        """[feature, period]: the derivative of its coefficient in its effect."""
        units = _feature_units(state.study)[:, None]
        return np.where(self._signs[:, None] != 0, state.theta[1:], -state.theta[:1] * units)

    @cached_property
    def _large_pairs(self) -> np.ndarray:
        """Only these have effects of their own: those of millions of tiny pairs would cancel on every link."""
        trips = self.reference.trips.mean(axis=1)
        return np.flatnonzero(trips >= np.sort(trips)[-MAX_OWN_EFFECTS:][0])

    @cached_property
    def _signs(self) -> np.ndarray:
        return known_utility(self.reference.study).sign.to_numpy()[1:]

    @cached_property
    def _skim(self) -> np.ndarray:
        return self.reference.routes.skim(self.reference.study.links.free_flow_time.to_numpy())

    @cached_property
    def _classes(self) -> np.ndarray:
        return pd.get_dummies(self.reference.study.links.facility_type.fillna("")).to_numpy(float)

    @cached_property
    def _overall_and_by_class(self) -> np.ndarray:
        return np.column_stack([np.ones(len(self._classes)), CLASS_SHARE * self._classes])

    @cached_property
    def _road_class_minutes(self) -> np.ndarray:
        """[link, item]: costs that travellers may add for distance, and for time on each class of road."""
        links = self.reference.study.links
        free_flow = links.free_flow_time.to_numpy()
        length = links.length.fillna(0.0).to_numpy()
        distance = length * free_flow.sum() / (length.sum() or 1.0)
        return np.column_stack([distance, self._classes * free_flow[:, None]])


def _link_time(study: Study) -> float:
    times = study.links.free_flow_time.to_numpy()
    return float(times[times > 0].mean()) if times.any() else 1.0


def _trip_time(study: Study, times: np.ndarray, trips: np.ndarray) -> float:
    return max(float(np.average(times, weights=trips.mean(axis=1) + 1e-300)), _link_time(study))


def _feature_units(study: Study) -> np.ndarray:
    """[feature]: the minutes that a unit of it may be worth."""
    spread = period_features(study).std(axis=(1, 2))
    return np.divide(FEATURE_SHARE * _link_time(study), spread, out=np.zeros_like(spread), where=spread > 1e-12)


def _moved(start: np.ndarray, bounds: Bounded, effect: np.ndarray | float) -> np.ndarray:
    """By `effect` in the log odds between the bounds. Between 0 and infinity, that is a factor exp(effect)."""
    room = start - bounds.lower
    grown = room * np.exp(effect)
    return bounds.lower + grown / (1 + (grown - room) / (bounds.upper - bounds.lower))
