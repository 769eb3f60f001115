"""The routes of a scenario. Travellers keep the fit's routes, unless the scheme gives them cause to choose afresh.

Only a share of each pair's trips is ever moved, so the effects grow from nothing with the scheme, and vehicles add up.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mate.routes.bushes import Bushes
from mate.routes.graph import ZoneGraph
from mate.routes.loading import Loading, RouteSet, Travellers

BARRIER = 1e5  # a disutility at which no trip is left
LEAST_DISPLACED = 0.01  # of a pair's trips: fewer just spread over its other routes
LEAST_GAIN = 0.5  # utility by which another way must gain on a pair's routes before anyone looks for it
SURE_TO_LOOK = 0.1  # of a pair's trips: where a new road would draw as many, all of them consider it
LEAST_BUSY = 0.2  # of the pairs that looked: if fewer move, smaller bushes save more time than they take to grow


@dataclass(frozen=True, eq=False)
class KnownRoutes:
    """Routes over the links of one network, seen from another in which links may be cut into parts, added or closed."""

    routes: RouteSet
    parts: sparse.csr_array  # [link, link of the routes]
    effect: np.ndarray  # [path, or link of the routes for bushes, period]
    barred: np.ndarray  # [link of the routes]

    @classmethod
    def of(cls, routes: RouteSet, parts: sparse.csr_array, effect: np.ndarray) -> "KnownRoutes":
        effect = np.broadcast_to(effect, (routes.effect_count, effect.shape[1]))
        return cls(routes, parts, effect, np.zeros(routes.link_count, bool))

    def closing(self, links: np.ndarray, turns: Sequence[Sequence[int]]) -> "KnownRoutes":
        """`links` is a mask of the other network's, and a turn is two links of the routes."""
        routes = self.routes
        columns = np.array([*range(routes.link_count), *(before for before, _ in turns)])
        for before, after in turns:
            routes = routes.with_turn_marked(before, after)
        parts = self.parts[:, columns]
        barred = (parts.T @ (1.0 * links) > 0) | (np.arange(len(columns)) >= self.routes.link_count)
        return KnownRoutes(routes, parts, self.effect[columns] if routes.adapts else self.effect, barred)

    def utility(self, of_links: np.ndarray, is_open: bool = False) -> np.ndarray:
        return self.parts.T @ of_links - BARRIER * (self.barred & (not is_open))

    def displaced(self, utility: np.ndarray, period: int) -> np.ndarray:
        """[pair]: the share of its trips that meet a barrier."""
        if not self.barred.any():
            return np.zeros(len(self.routes.origin))
        return 1 - self.one_trip_each(utility, period).scaled(-BARRIER * self.barred).trips

    def one_trip_each(self, utility: np.ndarray, period: int) -> Loading:
        """Of every pair, with the barriers open."""
        trips = np.ones(len(self.routes.origin))
        return self.routes.loading(Travellers(trips, self.utility(utility, is_open=True), self.effect[:, period]))


class Skims(NamedTuple):
    """The disutility of each pair's best way, [pair, period]. It is `BARRIER` or more if there is none."""

    before: np.ndarray
    after: np.ndarray


@dataclass(frozen=True, eq=False)
class Choices:
    """Of all periods. The pairs are those of the known routes, and then any that have none."""

    known: KnownRoutes
    graph: ZoneGraph
    origin: np.ndarray  # [pair], as zones
    destination: np.ndarray
    closed: np.ndarray  # [link]
    added: np.ndarray
    link_effect: np.ndarray  # [link, period]: on the fresh routes
    before: np.ndarray  # [link, period]: the utilities without the scheme
    moved: np.ndarray  # [pair, period]: the share that chooses afresh
    fresh: Bushes | None = None
    fresh_pairs: np.ndarray = field(default_factory=lambda: np.zeros(0, int))

    @classmethod
    def displacing(
        cls,
        known: KnownRoutes,
        graph: ZoneGraph,
        new_pairs: np.ndarray,
        closed: np.ndarray,
        added: np.ndarray,
        link_effect: np.ndarray,
        before: np.ndarray,
    ) -> "Choices":
        """Those who meet a closure are moved, and so are all trips of the `new_pairs`, [2, pair]."""
        moved = np.column_stack([known.displaced(utility, period) for period, utility in enumerate(before.T)])
        moved[moved < LEAST_DISPLACED] = 0
        moved = np.pad(moved, [(0, new_pairs.shape[1]), (0, 0)], constant_values=1)
        origin = np.append(known.routes.origin_zone, new_pairs[0])
        destination = np.append(known.routes.destination_zone, new_pairs[1])
        return cls(known, graph, origin, destination, closed, added, link_effect, before, moved)

    @property
    def stranded(self) -> np.ndarray:
        """[pair, period]: the share of its trips that have no way left."""
        stranded = self.moved.copy()
        stranded[self.fresh_pairs] = 0
        return stranded

    def in_period(self, period: int) -> "PeriodChoices":
        return PeriodChoices(self, period)

    def regrown(self, cost: np.ndarray, earlier: Loading | None = None, also: np.ndarray | bool = False) -> "Choices":
        """With bushes at these costs for the pairs that are moved, and `also` some others."""
        pairs = np.flatnonzero(self.moved.any(axis=1) | also)
        if not len(pairs):
            return replace(self, fresh=None, fresh_pairs=pairs)
        zones = len(self.graph.sources)
        keys = self.origin[pairs] * zones + self.destination[pairs]
        order = np.argsort(keys, kind="stable")
        pairs = pairs[order]
        cost = np.where(self.closed, np.inf, cost)
        fresh = Bushes.grown(self.graph, cost, self.origin[pairs], self.destination[pairs], earlier)  # type: ignore[arg-type]
        served = np.searchsorted(keys[order], fresh.origin_zone * zones + fresh.destination_zone)
        return replace(self, fresh=fresh if len(served) else None, fresh_pairs=pairs[served])

    def reconsidered(self, after: np.ndarray, cost: np.ndarray, earlier: Loading | None, improves: bool) -> "Choices":
        """More are moved where another way has gained on their own. Unless a link `improves`, theirs must have lost."""
        known = self._known_skims(after)
        looking = self.regrown(cost, earlier, improves | (known.after - known.before > LEAST_GAIN).any(axis=1))
        if not looking.fresh:
            return looking
        pairs = looking.fresh_pairs
        fresh = looking._fresh_skims(after)
        # A way that was better before too, and yet was not taken, must gain beyond that.
        gain = known.after[pairs] - fresh.after - np.maximum(known.before[pairs] - fresh.before, 0)
        # Those who forgo much already are slow to move, or a gain of seconds would hand them a saving of minutes.
        forgone = np.maximum(self._usual_costs()[pairs] - fresh.before, 0)
        tempted = -np.expm1(-np.maximum(gain - LEAST_GAIN, 0) / (1 + forgone))
        share = np.maximum(tempted, looking._drawn_to_new_roads(after))
        moved = self.moved.copy()
        moved[pairs] = np.maximum(moved[pairs], share)
        chosen = replace(looking, moved=moved)
        is_mostly_idle = moved[pairs].any(axis=1).mean() < LEAST_BUSY
        return chosen.regrown(cost, earlier) if is_mostly_idle else chosen

    def skims(self, after: np.ndarray) -> Skims:
        """By the known routes or the fresh ones."""
        skims = self._known_skims(after)
        if self.fresh:
            for of_all, of_fresh in zip(skims, self._fresh_skims(after), strict=True):
                of_all[self.fresh_pairs] = np.minimum(of_all[self.fresh_pairs], of_fresh)
        return skims

    def _known_skims(self, after: np.ndarray) -> Skims:
        def skim(utilities: np.ndarray, is_open: bool) -> np.ndarray:
            by_period = (self.known.utility(utility, is_open) for utility in (utilities + self.link_effect).T)
            costs = np.column_stack([self.known.routes.skim(-utility) for utility in by_period])
            return np.pad(costs, [(0, len(self.origin) - len(costs)), (0, 0)], constant_values=BARRIER)

        return Skims(skim(self.before, is_open=True), skim(after, is_open=False))

    def _usual_costs(self) -> np.ndarray:
        """[pair, period]: the mean disutility of the known routes as they were taken."""
        costs = np.zeros(self.moved.shape)
        for period, (utility, effect) in enumerate(zip(self.before.T, self.link_effect.T, strict=True)):
            loading = self.known.one_trip_each(utility, period)
            of_links = -self.known.utility(utility + effect, is_open=True)
            costs[: len(loading.trips), period] = loading.along_trips(of_links)
        return costs

    def _fresh_skims(self, after: np.ndarray) -> Skims:
        fresh = self.fresh
        assert fresh
        sides = self.before - BARRIER * self.added[:, None], after
        return Skims(*(np.column_stack([*map(fresh.skim, -(side + self.link_effect).T)]) for side in sides))

    def _drawn_to_new_roads(self, after: np.ndarray) -> np.ndarray | float:
        """[fresh pair, period]. A road need not be the best way to be taken by some."""
        if not (self.fresh and self.added.any()):
            return 0.0
        trips = np.ones(len(self.fresh_pairs))
        loadings = (self.fresh.loading(Travellers(trips, utility)) for utility in (after + self.link_effect).T)
        shares = np.column_stack([loading.along_trips(1.0 * self.added) for loading in loadings])
        return np.minimum(shares / SURE_TO_LOOK, 1) * (shares > LEAST_DISPLACED**2)


@dataclass(frozen=True, eq=False)
class PeriodChoices:
    """As much of a `RouteSet` as an equilibrium needs. The travellers' `path_effect` is a factor on all effects."""

    choices: Choices
    period: int

    @property
    def link_count(self) -> int:
        return self.choices.graph.link_count

    @cached_property
    def _moved(self) -> np.ndarray:
        return self.choices.moved[:, self.period].copy()

    def loading(self, travellers: Travellers) -> "JointLoading":
        trips, utility, scale = travellers
        choices = self.choices
        known = choices.known
        staying = (trips * (1 - self._moved))[: len(known.routes.origin)]
        on_known = known.routes.loading(
            Travellers(staying, known.utility(utility), scale * known.effect[:, self.period])
        )
        if not choices.fresh:
            return JointLoading(known.parts, on_known, None, choices.fresh_pairs)
        moving = trips[choices.fresh_pairs] * self._moved[choices.fresh_pairs]
        on_fresh = choices.fresh.loading(Travellers(moving, utility, scale * choices.link_effect[:, self.period]))
        return JointLoading(known.parts, on_known, on_fresh, choices.fresh_pairs)


@dataclass(frozen=True, eq=False)
class JointLoading:
    """As much of a `Loading` as an equilibrium needs."""

    parts: sparse.csr_array
    known: Loading
    fresh: Loading | None
    fresh_pairs: np.ndarray

    @cached_property
    def flow(self) -> np.ndarray:
        return self.parts @ self.known.flow + (self.fresh.flow if self.fresh else 0)

    def trip_response(self, growth: np.ndarray) -> np.ndarray:
        """`growth` may leave out the pairs that have no known routes."""
        change = self.parts @ self.known.trip_response(growth)
        if not self.fresh:
            return change
        of_fresh = np.append(growth, 0.0)[np.minimum(self.fresh_pairs, len(growth))]
        return change + self.fresh.trip_response(of_fresh)

    def response(self, utility_change: np.ndarray) -> np.ndarray:
        of_known, *of_fresh = self._responses
        change = self.parts @ of_known(self.parts.T @ utility_change)
        return change + sum(response(utility_change) for response in of_fresh)

    @cached_property
    def _responses(self) -> list[Callable[[np.ndarray], np.ndarray]]:
        """They only guide Newton's steps and size the intervals, so they can be rough. The flows are exact."""
        return [loading.rough_response() for loading in (self.known, self.fresh) if loading]

    def own_response(self) -> np.ndarray:
        return self.parts @ self.known.own_response() + (self.fresh.own_response() if self.fresh else 0)
