"""How wrong a scenario's changes may be: the same errors of the fit, carried through both equilibria."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from mate.analysis.new_roads import Extension
from mate.analysis.uncertainty import posterior_of
from mate.estimators.intervals import COVERAGE, Z_80
from mate.estimators.result import Result
from mate.model.equilibrium import Jacobian, PeriodEquilibrium
from mate.model.state import ModelState

DRAWS, CELLS = (8, 40), 5e7  # the fewest and the most; and draws x origins x links, between those two
TOLERANCE = 0.05  # of each linear solve
DELAY_ERROR = 0.2  # of a link's delay: half of that variance is its own, and half common to all links
# For what no parameter stands for: which routes exist, and how drivers choose. Chosen on simulated cities.
WIDENING, CHANGE_ERROR = 1.3, 0.2  # a factor on the draws, and a share of each change
STEEPNESS = {"travel_time": 2.0}  # on that share, since delay grows faster than flow
LEAST_MARGIN = {"flow": 1.0, "travel_time": 1e-3}  # vehicles and minutes
ROUNDING = 1e-6

Bounds = dict[str, np.ndarray]


def change_intervals(
    fit: Result,
    extension: Extension,
    states: tuple[ModelState, ModelState],
    served: np.ndarray,
    closed: np.ndarray,
    changes: dict[str, np.ndarray],
) -> dict[str, Bounds]:
    """For the `changes` of flow, of travel time and of the totals, each [link or total, period]."""
    base, new = states
    if new is base:
        return {name: _bounds(change, change) for name, change in changes.items()}
    errors = ChangeErrors.of(fit, extension)
    margins = errors.margins(base, new, served)
    # Where the estimates depart from the model, its own change may be as right as theirs.
    margins["flow"] = np.hypot(margins["flow"], changes["flow"] - (new.values["flow"] - base.values["flow"]))
    ends = {}
    for name, change in changes.items():
        unmodelled = Z_80 * errors.share * STEEPNESS.get(name, 1) * change
        if name == "totals":
            unmodelled[0] = 0  # the trips change just as the scenario says
        margin = np.sqrt(margins[name][: len(change)] ** 2 + unmodelled**2 + LEAST_MARGIN.get(name, 0) ** 2)
        ends[name] = change - margin, change + margin
    # No link can lose more than it has, and a closed one loses just that.
    (low, high), (least, most) = ends["flow"], (extension.spread(fit._matrix(f"flow_{end}")) for end in ("low", "high"))
    ends["flow"] = np.where(closed[:, None], -most, np.maximum(low, -most)), np.where(closed[:, None], -least, high)
    return {name: _bounds(*pair) for name, pair in ends.items()}


def _bounds(low: np.ndarray, high: np.ndarray) -> Bounds:
    low, high = (np.where(np.abs(end) < ROUNDING, 0.0, end) for end in (low, high))
    return {"change_low": low, "change_high": high, "change_clear": (low > 0) | (high < 0)}


class Draw(NamedTuple):
    growth: np.ndarray  # [pair]: the error of its trips, as a share
    minutes: np.ndarray  # [link]: of its cost to travellers
    delay: np.ndarray  # [link]: of its delay, as a share
    sharpness: float  # of all utilities, likewise


@dataclass(frozen=True, eq=False)
class ChangeErrors:
    draws: list[Draw]
    share: float  # of each change, beyond the draws

    @classmethod
    def of(cls, fit: Result, extension: Extension) -> "ChangeErrors":
        posterior, rng, state = posterior_of(fit), np.random.default_rng(fit.spec.seed), extension.state
        count = int(np.clip(CELLS / len(state.routes.origins) / state.routes.link_count, *DRAWS))
        effects, prior, variances = posterior.draw(rng, count), posterior.linear.prior, posterior.shared.variances
        growth = sum(design @ effects[name] for name, design in posterior.linear.demand_designs(slice(None)).items())
        known = prior.link_effect_scale[:, None] * effects["route"] + prior.road_type_minutes @ effects["habit"]
        minutes, added = extension.spread(known), extension.added
        untried = np.sqrt(variances["route"] + variances["habit"]) * state.congestion.free_flow[added, None]
        minutes[added] = untried * rng.standard_normal((added.sum(), count))
        delay = DELAY_ERROR * (rng.standard_normal(count) + rng.standard_normal(minutes.shape)) / np.sqrt(2)
        draws = map(Draw, np.transpose(growth), minutes.T, delay.T, np.tanh(effects["sharpness"][0]))
        return cls(list(draws), float(np.sqrt(CHANGE_ERROR**2 + variances["flow"])))

    def margins(self, base: ModelState, new: ModelState, served: np.ndarray) -> dict[str, np.ndarray]:
        """Half of each change's interval from the draws alone, by link or by total, and period."""
        squares: dict[str, list[np.ndarray]] = {"flow": [], "travel_time": [], "totals": []}
        length = base.study.links.length.fillna(0.0).to_numpy() * base.study.distance_per_mile
        if not served.any():  # then no route is left, and the same routes with no trips stand for that
            new, served = (
                replace(base, values=base.values | {"od": 0 * base.trips, "flow": new.values["flow"]}),
                ~served,
            )
        for old, now in zip(base.period_flows(), new.period_flows(), strict=True):
            errors = self._errors(_Tangent(*old, slice(None), length), _Tangent(*now, served, length))
            for sums, by_draw in zip(squares.values(), zip(*errors, strict=True), strict=True):
                sums.append(np.square(by_draw).mean(axis=0))
        reach = WIDENING * stdtrit(len(self.draws), (1 + COVERAGE) / 2)
        return {name: reach * np.sqrt(np.column_stack(sums)) for name, sums in squares.items()}

    def _errors(self, before: "_Tangent", after: "_Tangent") -> Iterator[list[np.ndarray]]:
        for draw in self.draws:
            shift = before.jacobian.solve(push := before.push(draw), TOLERANCE)
            # Solved for the difference itself, which on most links is far smaller than a rough solution's error.
            unexplained = after.push(draw) - push - after.jacobian.times(shift) + before.jacobian.times(shift)
            sides = before.moves(draw, shift), after.moves(draw, shift + after.jacobian.solve(unexplained, TOLERANCE))
            yield [now - old for old, now in zip(*sides, strict=True)]


class _Tangent:
    """One period's equilibrium, made linear."""

    def __init__(
        self, period: PeriodEquilibrium, flow: np.ndarray, pairs: np.ndarray | slice, length: np.ndarray
    ) -> None:
        self.period, self.flow, self.pairs, self.length = period, flow, pairs, length
        self.travellers, self.loading = period.travellers(flow), period.loading(flow)
        self.jacobian = Jacobian(period, flow, self.loading, None)
        self.time, self.slope = period.congestion.time(flow), period.congestion.slope(flow)
        self.delay = self.time - period.congestion.free_flow

    def push(self, draw: Draw) -> np.ndarray:
        """The change of link flows, before congestion responds."""
        period, (trips, utility, _) = self.period, self.travellers
        costs = period.time_coefficient * (draw.minutes + draw.delay * self.delay) + draw.sharpness * utility
        extra = self.travellers._replace(trips=trips * draw.growth[self.pairs])
        return period.routes.loading(extra).flow + self.loading.response(costs)

    def moves(self, draw: Draw, shift: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of flows, of times, and of the trips, vehicle-hours and distance in all."""
        slower = draw.delay * self.delay + self.slope * shift
        hours = (self.time @ shift + self.flow @ slower) / 60
        return shift, slower, np.array([self.period.trips @ draw.growth[self.pairs], hours, self.length @ shift])
