"""A scenario's trips: scaled, changed by zones' features, added by developments, and responding to cost."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mate.analysis.arguments import Changes, Factors, as_id, factors_by_zone, number
from mate.errors import MateError
from mate.model.state import ModelState
from mate.routes.demand import origin_features, regress_generation, zone_features
from mate.routes.loading import RouteSet

USUAL_ELASTICITY = -0.5  # of traffic in travel time, in the short run (Goodwin, 1996)
GENERATION_SHARE = 0.4  # of it is trips not made: -0.29 for car trips against -0.74 for car-km (de Jong and Gunn, 2001)
MOST_ELASTIC = -2.0


@dataclass(frozen=True, eq=False)
class Demand:
    routes: RouteSet  # the fit's
    trips: np.ndarray  # [pair, period]: those of its pairs and then of the new ones, before any response to cost
    new_pairs: np.ndarray  # [2, pair]: origin and destination zones
    elasticity: float

    def responding(self, slower: np.ndarray) -> np.ndarray:
        """The trips when each pair's time grows by this share of the mean trip's; NaN where it has no way.

        It is the incremental form of the paper's generation and destination steps. New pairs keep their stated trips.
        """
        routes = self.routes
        count = len(routes.origin)
        has_way = np.isfinite(slower[:count])
        trips = self.trips[:count] * has_way
        weighted = trips * np.exp(np.clip(self.elasticity * np.nan_to_num(slower[:count]), -30, 30))
        appeal = (routes.by_origin(weighted) + 1e-300) / (routes.by_origin(trips) + 1e-300)
        responding = weighted * (appeal ** (GENERATION_SHARE - 1))[routes.origin]
        return np.vstack([np.where(has_way, responding, self.trips[:count]), self.trips[count:]])


def as_elasticity(given: object) -> float:
    if isinstance(given, bool | np.bool_ | None):
        return USUAL_ELASTICITY if given else 0.0
    if not MOST_ELASTIC <= (elasticity := number("elasticity", given)) <= 0:
        raise MateError(
            f"elasticity is {given}. Use a number from {MOST_ELASTIC} to 0, or True for {USUAL_ELASTICITY}."
        )
    return elasticity


def changed_demand(state: ModelState, scale: Factors, changes: Changes) -> np.ndarray:
    """Trips, [pair, period]. A zone's features change its trips by kappa; its destinations keep their shares."""
    study, routes = state.study, state.routes
    generated = routes.by_origin(state.trips)
    factor = np.ones_like(generated)
    features = zone_features(study).iloc[routes.origins]
    kappa = None if state.generation is None else state.generation.kappa
    if changes and kappa is None:
        kappa, _ = regress_generation(origin_features(study, routes), generated)
    for zone, settings in changes:
        if not isinstance(settings, Mapping):
            raise MateError(f"Zone {zone}: cannot apply {settings!r}. Give node features by name, or use demand_scale.")
        origin, added = _origin(state, zone), np.zeros(len(study.periods))
        for name, value in settings.items():
            if name not in features or not features[name].std(ddof=0) > 0:
                varying = ", ".join(features.columns[features.std(ddof=0) > 0]) or "the study has none"
                raise MateError(f"Zone {zone}: cannot set {name!r}. Use a node feature that varies by zone: {varying}.")
            step = (number(f"Zone {zone}: {name}", value) - features[name].iloc[origin]) / features[name].std(ddof=0)
            added += step * np.asarray(kappa)[study.node_features.index(name)]
        factor[origin] = np.maximum(1 + added / np.maximum(generated[origin], 1e-300), 0)
    if isinstance(scale, Mapping | pd.Series | pd.DataFrame):
        for zone, value in factors_by_zone(scale).items():
            factor[_origin(state, zone)] *= number(f"demand_scale of zone {zone}", value, 0)
    else:
        factor *= number("demand_scale", scale, 0)
    return state.trips * factor[routes.origin]


def trip_growth(state: ModelState, trips: np.ndarray) -> np.ndarray:
    """[period]: the factor on all trips. The streets' own trips grow by it too, and keep their ways."""
    return trips.sum(axis=0) / np.maximum(state.trips.sum(axis=0), 1e-300)


def _origin(state: ModelState, zone: str) -> int:
    origin = state.study.zones[state.routes.origins].get_indexer([as_id(zone)])[0]
    if origin < 0:
        raise MateError(f"No trips start in a zone {zone!r}. Use an o_zone_id of Fit.demand.")
    return origin
