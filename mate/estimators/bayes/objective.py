"""The negative log posterior of the effects: a robust loss in logs, at exact equilibrium.

The link flow parameters are solved for and not learned. The gradient passes through them by the implicit function
theorem, at the price of one linear solve. With several periods an effect is [item, 1 + period] here: a part that all
periods share, then each period's own, which sum to zero.
"""

import numpy as np

from mate.estimators.bayes.effects import CHOICE_WIDTHS, PERFORMANCE_WIDTHS, Effects, ModelAtEffects
from mate.estimators.bayes.posterior import LinearisedPosterior
from mate.estimators.bayes.prior import Prior
from mate.estimators.log_readings import split_by_period
from mate.model.equilibrium import EquilibriumFlows, Jacobian, PeriodEquilibrium, ReducedJacobian, Solver
from mate.model.state import ModelState

STUDENT_DOF, NORMAL_DOF = 4.0, 1e9  # degrees of freedom of the errors, with and without Spec.robust
NEWTON_STEPS = 20


def period_effects(effects: Effects) -> Effects:
    """Each period's effects: the shared part plus its own."""
    return {name: e if e.shape[1] == 1 else e[:, :1] + e[:, 1:] for name, e in effects.items()}


class Objective:
    """At the widths that `posterior` chose. `state` is the model at the last effects whose gradient was taken."""

    def __init__(self, prior: Prior, posterior: LinearisedPosterior, state: ModelState, robust: bool) -> None:
        self.prior, self.logs, self.state, linear = prior, posterior.logs, state, posterior.linear
        self.reduced: ReducedJacobian | None = ReducedJacobian(prior.dominant_pairs, linear.rows, linear.feedback)
        self.gap = state.routes.tolerances.working_gap
        self.adjoint_tolerance = state.routes.tolerances.gradient
        self.dof = STUDENT_DOF if robust else NORMAL_DOF
        self.error_variance = {source: posterior.error_variance(source) for source in self.logs}
        parts = [posterior.shared] + ([posterior.own] * len(state.study.periods) if posterior.own else [])
        self.widths = {name: np.sqrt([part.variances[name] for part in parts]) for name in linear.sizes()}
        self.widths |= {name: np.array([width]) for name, width in (PERFORMANCE_WIDTHS | CHOICE_WIDTHS).items()}

    def __call__(self, effects: Effects, ceiling: float) -> tuple[float, Effects | None]:
        """There is no gradient if the cost is not under `ceiling`, or the equilibrium is too far from the last."""
        model = ModelAtEffects(self.prior, period_effects(effects))
        if not (solved := self._equilibria(model.periods, must_solve=ceiling == np.inf)):
            return np.inf, None
        flow = np.column_stack([solution.flow for solution in solved])
        time = np.column_stack([model.congestion.time(solution.flow) for solution in solved])
        flow_cost, d_flow = self._student_loss("flow", flow)
        time_cost, d_time = self._student_loss("travel_time", time)
        cost = flow_cost + time_cost + sum(0.5 * ((e / self.widths[name]) ** 2).sum() for name, e in effects.items())
        if not cost <= ceiling:
            return cost, None

        self.state = ModelState.from_named(
            self.state.study, self.state.routes, model.values | {"flow": flow}, self.state.curve
        )
        adjoint = np.empty_like(flow)
        for number, (period, solution) in enumerate(zip(model.periods, solved, strict=True)):
            slope = d_flow[:, number] + d_time[:, number] * model.congestion.slope(solution.flow)
            jacobian = Jacobian(period, solution.flow, solution.loading, self.reduced)
            adjoint[:, number] = jacobian.solve(slope, self.adjoint_tolerance, transposed=True)
        gradient = model.gradient(flow, [solution.loading for solution in solved], adjoint, d_time)
        for name, slope in gradient.items():
            if effects[name].shape[1] > 1:
                slope = np.hstack([slope.sum(axis=1, keepdims=True), slope - slope.mean(axis=1, keepdims=True)])
            gradient[name] = slope + effects[name] / self.widths[name] ** 2
        return cost, gradient

    def _student_loss(self, source: str, values: np.ndarray) -> tuple[float, np.ndarray]:
        """Student's t loss of the errors, in their mean over periods and around it; and its slope in the values."""
        logs, variance = self.logs[source], self.error_variance[source]
        present = np.isfinite(logs.value)
        error = np.hstack(split_by_period(-logs.residual(values)))
        scale = self.dof * variance
        d_mean, d_own = np.hsplit((self.dof + 1) * error / (scale + error**2), [1])
        d_log = (d_mean - d_own.sum(axis=1, keepdims=True)) / present.sum(axis=1, keepdims=True)
        slope = logs.sites.transposed(present * (d_log + d_own) / (logs.sites.measure(values) + logs.floor))
        return (self.dof + 1) / 2 * np.log1p(error**2 / scale).sum(), slope

    def _equilibria(self, periods: list[PeriodEquilibrium], must_solve: bool) -> list[EquilibriumFlows]:
        """From the flows of `state`. None are returned if one is out of reach, unless we `must_solve` them."""
        solved: list[EquilibriumFlows] = []
        last = self.state.flow.T
        for number, period in enumerate(periods):
            near = last[number]
            if solved:  # periods share most effects, so their flows tend to move alike
                before, cushion = last[number - 1], 0.1 * last[number - 1].mean() + 1e-300
                likeness = np.minimum(near + cushion, before + cushion) / (before + cushion)
                near = np.maximum(near + likeness * (solved[-1].flow - before), 0)
            solution = Solver(self.gap, NEWTON_STEPS, self.reduced).solve(period, near)
            if must_solve and not solution.gap <= self.gap:  # too congested for the reduced Jacobian
                self.reduced = None
                rough = Solver(self.gap).solve(period, near).flow
                solution = Solver(self.gap, 3 * NEWTON_STEPS).solve(period, rough)
            if not solution.gap <= self.gap:
                return []
            solved.append(solution)
        return solved
