"""The negative log posterior of the effects, and its gradient.

An effect is [item, 1 + period]: a part that all periods share, then each period's own, which sum to zero.
With one period, or where periods cannot differ, it is [item, 1].
"""

from dataclasses import replace

import numpy as np

from mate.estimator.curvature import CHOICE_WIDTHS, PERFORMANCE_WIDTHS, Effects
from mate.estimator.strengths import Review, misfit, smallness
from mate.model.equilibrium import Equilibrium, Guide, Market, Tangent, newton, solve_equilibrium
from mate.model.posterior import Deviation, Graph
from mate.model.prior import Prior
from mate.model.state import State, markets

DEGREES_OF_FREEDOM = 4.0
NORMAL_TAIL = 1e-9
GAP = 1e-4
NEWTON_STEPS = 20
ADJOINT_TOLERANCE = 1e-2


def whole(effects: Effects) -> Effects:
    """Each period's effects: the shared part plus its own."""
    return {name: e if e.shape[1] == 1 else e[:, :1] + e[:, 1:] for name, e in effects.items()}


class Objective:
    """At the strengths of a review. `state` is the model at the last effects whose gradient was taken."""

    def __init__(self, prior: Prior, review: Review, state: State, robust: bool) -> None:
        self.graph, self.state, self.congestion = Graph.of(prior), state, state.congestion
        trips = prior.state.trips
        self.start = {"generated": state.routes.by_origin(trips), "omega": np.log(trips + 1e-300)}
        self.guide: Guide | None = Guide(*prior.main_choices, review.linear.rows, review.linear.feedback)
        self.deviation = {source: _deviation(source, review, robust) for source in review.logs}
        parts = [review.shared] + ([review.own] * trips.shape[1] if review.own else [])
        self.widths = {name: np.sqrt([part.variances[name] for part in parts]) for name in review.linear.sizes()}
        self.widths |= {name: np.array([width]) for name, width in (PERFORMANCE_WIDTHS | CHOICE_WIDTHS).items()}

    def __call__(self, effects: Effects, ceiling: float) -> tuple[float, Effects | None]:
        """There is no gradient if the cost is not under `ceiling`, or the equilibrium is too far from the last."""
        cost = sum(0.5 * ((effect / self.widths[name]) ** 2).sum() for name, effect in effects.items())
        totals = whole(effects)
        arrays = self.graph.values(totals, self.start)
        performance = {
            "coefficient": arrays["alpha"].T,
            "power": arrays["beta"].T,
            "free_flow": arrays["free_flow"][:, 0],
        }
        congestion = replace(self.congestion, **performance)
        periods = markets(self.state.routes, arrays["od"], arrays, self.graph.features.numpy(), congestion)
        if not (solved := self._equilibria(periods, insist=ceiling == np.inf)):
            return np.inf, None
        flow = np.column_stack([solution.flow for solution in solved])
        direct = {name: arrays[name] for name in ("alpha", "beta", "free_flow")} | {"flow": flow}
        readings_cost, slopes = self.graph.misfit(direct, self.deviation)
        cost += float(readings_cost)
        if not cost <= ceiling:
            return cost, None

        self.state = replace(self.state, values=arrays | {"flow": flow})
        adjoints = [
            Tangent(market, solution.flow, solution.shares, self.guide).solve(slope, ADJOINT_TOLERANCE, transposed=True)
            for market, solution, slope in zip(periods, solved, slopes["flow"].T, strict=True)
        ]
        slopes["flow"] = np.column_stack(adjoints)
        gradient = {}
        for name, slope in self.graph.gradient(totals, self.start, flow, slopes).items():
            if effects[name].shape[1] > 1:
                slope = np.hstack([slope.sum(axis=1, keepdims=True), slope - slope.mean(axis=1, keepdims=True)])
            gradient[name] = slope + effects[name] / self.widths[name] ** 2
        return cost, gradient

    def _equilibria(self, periods: list[Market], insist: bool) -> list[Equilibrium]:
        """From the flows of `state`. None are returned if one is out of reach, unless we `insist`."""
        solved: list[Equilibrium] = []
        last = self.state.values["flow"].T
        for number, market in enumerate(periods):
            near = last[number]
            if solved:  # periods share most effects, so their flows tend to move alike
                before, cushion = last[number - 1], 0.1 * last[number - 1].mean() + 1e-300
                likeness = np.minimum(near + cushion, before + cushion) / (before + cushion)
                near = np.maximum(near + likeness * (solved[-1].flow - before), 0)
            solution = newton(market, near, GAP, self.guide, steps=NEWTON_STEPS)
            if insist and not solution.gap <= GAP:  # too congested for the guide's short cuts
                self.guide = None
                solution = newton(market, solve_equilibrium(market, GAP, near)[0], GAP)
            if not solution.gap <= GAP:
                return []
            solved.append(solution)
        return solved


def _deviation(source: str, review: Review, robust: bool) -> Deviation:
    logs, flow = review.logs[source], review.linear.flow
    small = smallness(logs, flow[logs.links])
    variance = (logs.mean_noise + misfit(review.shared.variances, source, small) + review.inflation(source))[:, None]
    if review.own:
        variance = np.hstack([variance, logs.noise + misfit(review.own.variances, source, small)[:, None]])

    def on_all_links(values: np.ndarray, blank: float) -> np.ndarray:
        spread = np.full((len(flow), values.shape[1]), blank)
        spread[logs.links] = np.nan_to_num(values, nan=blank)
        return spread

    return Deviation(
        logs.floor,
        on_all_links(logs.value, 0.0),
        on_all_links(np.isfinite(logs.value), 0.0),
        on_all_links(variance**0.5, 1.0),
        1 / DEGREES_OF_FREEDOM if robust else NORMAL_TAIL,
    )
