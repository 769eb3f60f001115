"""From a scheme as it is stated to the network, closures and trips that are solved."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mate.analysis.arguments import Changes, as_changes, as_id
from mate.analysis.link_search import DESCRIBED
from mate.analysis.once import once_per_fit
from mate.analysis.schemes.construction import Construction
from mate.analysis.schemes.demand import Demand, as_elasticity, changed_demand
from mate.analysis.schemes.developments import new_trips, with_development
from mate.analysis.schemes.editor import Edit, as_edits, edited_state
from mate.analysis.schemes.extension import Extension
from mate.analysis.schemes.measures import against_one_way, as_measures, banned_turns, filtered, speed_limit
from mate.analysis.schemes.new_roads import with_new_roads
from mate.analysis.schemes.scheme import Scheme
from mate.estimators.result import Result
from mate.model.state import ModelState
from mate.study import LINK_KEYS


@dataclass(frozen=True, eq=False)
class Plan:
    extension: Extension
    changed: ModelState  # the extension's state, edited
    closed: np.ndarray  # [link]
    demand: Demand

    @classmethod
    def of(cls, fit: Result, scheme: Scheme) -> "Plan":
        state = fit.state
        elasticity = as_elasticity(scheme.elasticity)
        trips = changed_demand(state, scheme.demand_scale, as_changes("zones", scheme.zones, ["zone_id"]))

        built = with_new_roads(Construction.of(state.study), state, scheme.add)
        built = built.closing(_closures(built, scheme))
        built = built.with_bans([banned_turns(built.search, ban) for ban in as_measures("bans", scheme.bans)])
        sites = []
        for count, given in enumerate(as_measures("developments", scheme.developments), 1):
            built, site = with_development(built, state, given, count)
            sites.append(site)
        built = built.closing(filtered(built.search, scheme.filters))  # last, so that each closes only one part
        new_pairs, added_trips = new_trips(sites, trips.shape[1])

        extension = Extension.of(equilibrium_of(fit), built)
        edits = _edits(built, extension, scheme)
        changed = edited_state(extension.state, edits, fit.spec.method == "posterior")
        closed = np.pad(built.closed, (0, len(extension.parent) - len(built.closed)))  # the turns come last
        demand = Demand(state.routes, np.vstack([trips, added_trips]), new_pairs, elasticity)
        return cls(extension, changed, closed, demand)

    @property
    def edited(self) -> np.ndarray:
        """[link]: whether a value of it is changed."""
        columns = ["capacity", "lanes", "free_flow_time", *self.changed.study.link_features]
        return (self.changed.study.links[columns] != self.extension.study.links[columns]).any(axis=1).to_numpy()

    @property
    def is_empty(self) -> bool:
        extension = self.extension
        same_roads = extension.study is extension.fitted.study and not (self.closed | self.edited).any()
        return same_roads and np.array_equal(self.demand.trips, extension.fitted.trips)


@once_per_fit
def equilibrium_of(fit: Result) -> ModelState:
    """A fit of the default estimator is one already. The paper's model is solved here."""
    return fit.state.at_equilibrium(fit.state.routes.least_gap, fit.state.flow)


def _closures(built: Construction, scheme: Scheme) -> np.ndarray:
    """[link]. A new road stays open where it replaces an old one of the same name or place."""
    closed = built.search.mask(scheme.close)
    if (of_old := closed & (built.parent >= 0)).any():
        closed = of_old
    for street in as_measures("one_way", scheme.one_way):
        closed |= against_one_way(built.search, street)
    return closed


def _edits(built: Construction, extension: Extension, scheme: Scheme) -> list[Edit]:
    """Two nodes name the old road between them, so that it can be replaced. Only its id names a new one."""
    given = scheme.links
    if isinstance(given, pd.DataFrame) and "street" in given:
        given = given.drop(columns=DESCRIBED, errors="ignore")
    new_ids = set(extension.study.links.link_id[extension.added])
    of_old: Changes = []
    of_new: Changes = []
    for key, values in as_changes("links", given, LINK_KEYS):
        link_id = key.get("link_id", "") if isinstance(key, dict) else "" if isinstance(key, tuple) else as_id(key)
        (of_new if link_id in new_ids else of_old).append((key, values))
    limits = [speed_limit(built.search, limit) for limit in as_measures("speed_limits", scheme.speed_limits)]
    return [*map(extension.carried, as_edits(built.fitted, of_old)), *as_edits(extension.study, of_new), *limits]
