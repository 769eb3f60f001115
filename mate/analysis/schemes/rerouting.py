"""The equilibria before and after a scheme."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mate.analysis.schemes.choices import BARRIER, Choices, KnownRoutes
from mate.analysis.schemes.demand import Demand
from mate.analysis.schemes.extension import Extension
from mate.model.equilibrium import PeriodEquilibrium, Solver
from mate.model.state import ModelState
from mate.routes.graph import ZoneGraph
from mate.routes.loading import Travellers

# The most rounds, and the share of the whole change below which a round's move is the last. With fixed trips, each
# round moves a third as much as the one before, or less.
FIXED_ROUNDS, ELASTIC_ROUNDS = (4, 0.25), (10, 0.05)
MISS_PER_LINK, LARGEST_MISS = 1e-6, 0.03  # of the change, by which an equilibrium may be off; a large one costs more
LEAST_GAP = 1e-9


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """On the links of a scenario's network."""

    periods: list[PeriodEquilibrium]
    choices: Choices
    flow: np.ndarray  # [link, period]: a loading, so it conserves vehicles
    expected: np.ndarray  # likewise: the flows by whose times the travellers chose

    @property
    def trips(self) -> np.ndarray:
        """[pair, period], without those that are stranded."""
        return np.column_stack([period.trips for period in self.periods]) * (1 - self.choices.stranded)

    @cached_property
    def times(self) -> np.ndarray:
        return np.column_stack([period.congestion.time(flow) for period, flow in self.by_period()])

    @cached_property
    def utilities(self) -> np.ndarray:
        return np.column_stack([period.utility(flow) for period, flow in self.by_period()])

    @cached_property
    def search_cost(self) -> np.ndarray:
        return np.mean([period.search_cost(flow) for period, flow in self.by_period()], axis=0)

    def by_period(self) -> list[tuple[PeriodEquilibrium, np.ndarray]]:
        return list(zip(self.periods, self.expected.T, strict=True))

    def on(self, periods: list[PeriodEquilibrium], choices: Choices, trips: np.ndarray) -> "Equilibrium":
        """Other problems at the same flows, not yet solved."""
        posed = []
        for number, period in enumerate(periods):
            routes: Any = choices.in_period(number)
            posed.append(replace(period, routes=routes, trips=trips[:, number].copy(), path_effect=1.0))
        return replace(self, periods=posed, choices=choices)


def without_scheme(extension: Extension) -> Equilibrium:
    """The fit's own equilibrium, in which nobody takes a new road."""
    fitted = extension.fitted
    periods = extension.periods(extension.state)
    flow = extension.spread(fitted.flow)
    utility = np.column_stack([period.utility(column) for period, column in zip(periods, flow.T, strict=True)])
    known = KnownRoutes.of(fitted.routes, extension.parts, fitted.path_effect)
    graph = ZoneGraph(extension.state.study)
    no_link = np.zeros(len(flow), bool)
    no_pairs = np.zeros((2, 0), int)
    choices = Choices.displacing(known, graph, no_pairs, no_link, no_link, extension.route_effect, utility)
    return Equilibrium([], choices, flow, flow).on(periods, choices, fitted.trips)


def with_scheme(
    base: Equilibrium,
    extension: Extension,
    changed: ModelState,
    closed: np.ndarray,
    demand: Demand,
    on_round: Callable[[], object],
) -> Equilibrium:
    """The one loop of a scenario: solve, let more travellers choose afresh, let trips respond, and solve again."""
    periods = extension.periods(changed)
    unchanged = base.choices
    known = unchanged.known.closing(closed, extension.banned_in_routes)
    choices = Choices.displacing(
        known, unchanged.graph, demand.new_pairs, closed, extension.added, unchanged.link_effect, unchanged.before
    )
    new = base.on(periods, choices, demand.trips)
    improves = bool(extension.added.any() or (new.utilities > unchanged.before + 1e-9).any())
    choices = choices.regrown(new.search_cost)
    trips = demand.trips
    rounds, settled = ELASTIC_ROUNDS if demand.elasticity else FIXED_ROUNDS
    for number in range(rounds):
        if number:
            choices = choices.reconsidered(new.utilities, new.search_cost, _fresh_loading(new), improves)
        if number and demand.elasticity:
            # Shorter and shorter steps, since in a jam fewer trips soon draw more again.
            trips = trips + 2 / (number + 1) * (_responding(demand, base, new, choices) - trips)
        last = new
        new = _solved(new.on(periods, choices, trips), base)
        on_round()
        if number and np.abs(new.flow - last.flow).sum() <= settled * np.abs(new.flow - base.flow).sum():
            break
    return new


def _solved(start: Equilibrium, base: Equilibrium) -> Equilibrium:
    """The gap is set by the size of the change, so that a small scheme is solved as well as a large one."""
    miss = min(MISS_PER_LINK * len(base.flow), LARGEST_MISS)
    flows, expected = [], []
    for (period, flow), before in zip(start.by_period(), base.flow.T, strict=True):
        gap = np.inf
        loaded = period.loading(flow).flow
        while True:
            total = max(loaded.sum(), 1e-300)
            wanted = max(miss * np.abs(loaded - before).sum() / total, LEAST_GAP)
            if not np.abs(loaded - flow).sum() / total > wanted or wanted > gap / 2:
                break
            gap = wanted
            solution = Solver(gap).solve(period, flow)
            flow, loaded = solution.flow, solution.loading.flow
        flows.append(loaded)
        expected.append(flow)
    return replace(start, flow=np.column_stack(flows), expected=np.column_stack(expected))


def _fresh_loading(new: Equilibrium) -> Any:
    """Of the mean period. The ways that it uses stay in the bushes when they are regrown."""
    choices = new.choices
    if not choices.fresh:
        return None
    utility = (new.utilities + choices.link_effect).mean(axis=1)
    return choices.fresh.loading(Travellers(np.ones(len(choices.fresh_pairs)), utility))


def _responding(demand: Demand, base: Equilibrium, new: Equilibrium, choices: Choices) -> np.ndarray:
    before, after = choices.skims(new.utilities)
    minutes = (after - before) / np.array([-period.time_coefficient for period in new.periods])
    trip_minutes = (base.flow * base.times).sum(axis=0) / np.maximum(base.trips.sum(axis=0), 1e-300)
    has_way = np.maximum(before, after) < BARRIER / 2
    return demand.responding(np.where(has_way, minutes / np.maximum(trip_minutes, 1e-300), np.nan))
