"""How wrong a scenario's changes may be: the same errors of the fit, carried through both equilibria."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from mate.analysis.once import once_per_fit
from mate.analysis.schemes.construction import Construction
from mate.analysis.schemes.extension import Extension
from mate.analysis.schemes.rerouting import Equilibrium
from mate.analysis.totals import HOURS, travel_totals
from mate.analysis.uncertainty import posterior_of
from mate.estimators.metrics import COVERAGE
from mate.estimators.prior import applied
from mate.estimators.result import Result
from mate.model.equilibrium import Jacobian
from mate.routes.loading import Loading
from mate.study import Study

DRAWS, CELLS = (8, 40), 5e7  # the fewest and the most; and draws x origins x links, between those two
TOLERANCE = 0.05  # of each linear solve
COST_ERROR = 0.05  # of a mean link's time: how much better or worse travellers find it than the model has it
DELAY_ERROR = 0.2  # of a link's delay: half of that variance is its own, and half common to all links


class Draw(NamedTuple):
    growth: np.ndarray  # [the fit's pair]: the error of its trips, as a share
    minutes: np.ndarray  # [link]: of its cost to travellers
    delay: np.ndarray  # [link]: of its delay, as a share
    logit_scale: float  # of all utilities, likewise


class _Shift(NamedTuple):
    """Of the flows without the scheme, [link], under one draw."""

    flow: np.ndarray
    residual: np.ndarray  # of its rough solution


@dataclass(frozen=True, eq=False)
class ChangeErrors:
    study: Study
    draws: list[Draw]
    misfit: float  # of flows, as a share: what the model could not explain of the counts
    _shifts: dict[int, list[_Shift]] = field(default_factory=dict)  # by period, once they are solved

    @classmethod
    def of(cls, fit: Result, extension: Extension) -> "ChangeErrors":
        """A fit's scenarios share one, unless they build something."""
        return _of_own_network(fit) if extension.study is extension.fitted.study else cls.drawn(fit, extension)

    @classmethod
    def drawn(cls, fit: Result, extension: Extension) -> "ChangeErrors":
        posterior = posterior_of(fit)
        rng = np.random.default_rng(fit.spec.seed)
        routes = fit.state.routes
        count = int(np.clip(CELLS / len(routes.origins) / routes.link_count, *DRAWS))
        effects = posterior.draw(rng, count)
        growth = applied(posterior.data.network.prior.demand_designs(fit.state, slice(None)), effects)
        logit_scale = np.tanh(effects["logit_scale"][0])  # scales each side's own utilities, so it is kept apart
        by_kind = applied(posterior.linear.minutes, {name: effects[name] for name in ("road_class_cost", "taste")})
        free_flow = extension.state.free_flow
        own = COST_ERROR * np.sqrt(free_flow * free_flow.mean()) * rng.standard_normal((len(free_flow), count))
        minutes = extension.shared(by_kind) + own
        delay = DELAY_ERROR * (rng.standard_normal(count) + rng.standard_normal(minutes.shape)) / np.sqrt(2)
        return cls(extension.study, list(map(Draw, growth.T, minutes.T, delay.T, logit_scale)), posterior.misfit)

    def margins(self, base: Equilibrium, new: Equilibrium, on_draw: Callable[[], object]) -> dict[str, np.ndarray]:
        """Half the 80% range of each change, and of the flows after it: [link or total, period]."""
        squares: dict[str, list[np.ndarray]] = {"flow": [], "travel_time": [], "totals": [], "flow_after": []}
        for number in range(len(base.periods)):
            before, after = (_Tangent(side, number, self.study) for side in (base, new))
            if number not in self._shifts:
                self._shifts[number] = [before.shift(draw) for draw in self.draws]
            errors = self._errors(before, after, self._shifts[number], on_draw)
            for sums, by_draw in zip(squares.values(), zip(*errors, strict=True), strict=True):
                sums.append(np.square(by_draw).mean(axis=0))
        reach = stdtrit(len(self.draws), (1 + COVERAGE) / 2)
        return {name: reach * np.sqrt(np.column_stack(sums)) for name, sums in squares.items()}

    def _errors(
        self, before: "_Tangent", after: "_Tangent", shifts: list[_Shift], on_draw: Callable[[], object]
    ) -> Iterator[list[np.ndarray]]:
        for draw, (shift, residual) in zip(self.draws, shifts, strict=True):
            # Solved for the difference itself, which on most links is far smaller than a rough solution's error.
            unexplained = after.excess(draw, shift) - residual
            sides = before.moves(draw, shift), after.moves(draw, shift + after.jacobian.solve(unexplained, TOLERANCE))
            yield [*(now - old for old, now in zip(*sides, strict=True)), sides[1][0]]
            on_draw()


@once_per_fit
def _of_own_network(fit: Result) -> ChangeErrors:
    return ChangeErrors.drawn(fit, Extension.of(fit.state, Construction.of(fit.state.study)))


class _Tangent:
    """One period's equilibrium, made linear."""

    def __init__(self, equilibrium: Equilibrium, number: int, study: Study) -> None:
        period, flow = equilibrium.by_period()[number]
        self.period, self.flow, self.study = period, flow, study
        self.trips = equilibrium.trips[:, number]
        self.travellers = period.travellers(flow)
        self.time, self.slope = period.congestion.time(flow), period.congestion.slope(flow)
        self.delay = self.time - period.congestion.free_flow

    @cached_property
    def loading(self) -> Loading:
        return self.period.routes.loading(self.travellers)

    @cached_property
    def jacobian(self) -> Jacobian:
        return Jacobian(self.period, self.flow, self.loading)

    def shift(self, draw: Draw) -> _Shift:
        push = self.excess(draw, np.zeros(len(self.flow)))
        flow = self.jacobian.solve(push, TOLERANCE)
        return _Shift(flow, push - self.jacobian.times(flow))

    def excess(self, draw: Draw, shift: np.ndarray) -> np.ndarray:
        """Of the loading over the flows, once those have shifted."""
        minutes = draw.minutes + draw.delay * self.delay + self.slope * shift
        utility = self.period.time_coefficient * minutes + draw.logit_scale * self.travellers.utility
        return self.loading.trip_response(draw.growth) + self.loading.response(utility) - shift

    def moves(self, draw: Draw, shift: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of flows, of times, and of the trips, vehicle-hours and distance in all."""
        slower = draw.delay * self.delay + self.slope * shift
        totals = travel_totals(self.study, shift, self.time)
        totals[HOURS] += self.flow @ slower / 60
        return shift, slower, np.array([self.trips[: len(draw.growth)] @ draw.growth, *totals.values()])
