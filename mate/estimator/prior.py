"""What the default estimator believes before it reads a sensor. Every scale is relative to the study's own."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mate.demand import reference_demand
from mate.model.equilibrium import solve_equilibrium
from mate.model.parameters import known_utility
from mate.model.state import State
from mate.routes.incidence import Routes
from mate.samples import Readings, period_features
from mate.spec import Spec
from mate.study import Study

import os

SHARPNESS = float(
    os.environ.get("SH", 40.0)
)  # utility of the mean trip's free-flow time: a route 2.5% slower is e times less likely
START_GAP = 5e-3


@dataclass(frozen=True, eq=False)
class Prior:
    state: State  # the reference demand at equilibrium
    reach: np.ndarray  # [pair, term]: measures of trip length, by which destination shares may tilt
    habits: np.ndarray  # [link, term], minutes: costs that travellers may add to the roads of a kind
    route_scale: np.ndarray  # [link], minutes: the unit of a link's own effect on route choice
    feature_scale: np.ndarray  # [feature]: the unit of its coefficient, in minutes
    road_class: np.ndarray  # [link]

    @classmethod
    def of(cls, study: Study, routes: Routes, spec: Spec) -> "Prior":
        links = study.links
        free_flow = links.free_flow_time.to_numpy()
        link_time = free_flow[free_flow > 0].mean() if free_flow.any() else 1.0
        times = np.minimum.reduceat(routes.along_paths(free_flow), routes.first_path)
        trips = reference_demand(study, routes.origin_zone, routes.destination_zone, times if spec.gravity else None)
        weight = trips.mean(axis=1)
        trip_time = max(np.average(times, weights=weight), link_time)
        known = known_utility(study).coefficient.to_numpy()
        theta = SHARPNESS / trip_time * known / (abs(known[0]) or 1.0)
        theta[0] = -SHARPNESS / trip_time
        values = {
            "od": trips,
            "theta": np.tile(theta[:, None], len(study.periods)),
            "link_effect": np.zeros((len(links), 1)),
            "alpha": links[["bpr_alpha"]].to_numpy(),
            "beta": links[["bpr_beta"]].to_numpy(),
        }
        reach = np.column_stack([times / trip_time, np.log(times / trip_time + 0.1)]) * spec.gravity
        road_class = pd.factorize(links.facility_type.fillna(""), sort=True)[0]
        length = links.length.fillna(0.0).to_numpy()
        distance = length * free_flow.sum() / (length.sum() or 1.0)
        spread = period_features(study).std(axis=(1, 2))
        return cls(
            _at_equilibrium(State(study, routes, values)),
            reach,
            np.column_stack([distance, np.eye(road_class.max() + 1)[road_class] * free_flow[:, None]]),
            np.sqrt(link_time * (free_flow + 0.1 * link_time)),
            np.divide(link_time, spread, out=np.zeros_like(spread), where=spread > 1e-12),
            road_class,
        )

    def rescaled(self, counts: Readings) -> "Prior":
        """With each period's demand scaled so that flows on the counted links add up to their counts."""
        values = self.state.values
        modelled = (values["flow"][counts.links] * np.isfinite(counts.mean)).sum(axis=0)
        counted = np.nansum(counts.mean, axis=0)
        scale = np.divide(counted, modelled, out=np.ones_like(modelled), where=(counted > 0) & (modelled > 0))
        state = replace(self.state, values=values | {"od": values["od"] * scale})
        near = values["flow"] * scale if np.abs(np.log(scale)).max() < 0.15 else None
        return replace(self, state=_at_equilibrium(state, near))


def _at_equilibrium(state: State, near: np.ndarray | None = None) -> State:
    flows = [
        solve_equilibrium(market, START_GAP, None if near is None else near[:, period])[0]
        for period, market in enumerate(state.markets())
    ]
    return replace(state, values=state.values | {"flow": np.column_stack(flows)})
