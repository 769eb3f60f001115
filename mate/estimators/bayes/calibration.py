"""Fitting the effects by L-BFGS, in turn with choosing the strengths of their priors."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from mate.estimators.bayes.effects import CHOICE_WIDTHS, PERFORMANCE_WIDTHS, Effects
from mate.estimators.bayes.hessian import InverseHessian
from mate.estimators.bayes.lbfgs import lbfgs
from mate.estimators.bayes.objective import Objective, period_effects
from mate.estimators.bayes.posterior import LinearisedPosterior
from mate.estimators.bayes.prior import START_GAP, Prior
from mate.estimators.log_readings import LogReadings
from mate.estimators.progress import Progress
from mate.model.state import ModelState
from mate.spec import Spec

TOLERANCES = (5e-2, 5e-3, 5e-3)  # of each stage: a fall in cost, for each reading, that no longer matters
MILESTONES = (0.45, 0.75, 0.85)  # of the progress bar, by stage
SETTLED = 0.2  # likewise of a whole stage; after more, the strengths were chosen around a fit that has since moved


@dataclass(frozen=True, eq=False)
class Calibration:
    """The fit, and by source what its `LinearisedPosterior`, which is too large to keep, says of it."""

    state: ModelState
    history: pd.DataFrame
    converged: bool
    widths: dict[str, float]  # by effect
    scored: dict[str, LogReadings]
    held_out: dict[str, np.ndarray]
    variances: dict[str, np.ndarray]
    error_ratio: dict[str, float]  # the held-out error around the prior, over that around the fit


def calibrate(prior: Prior, logs: dict[str, LogReadings], spec: Spec, progress: Progress) -> Calibration:
    progress.toward(0.05)
    state, history = prior.state, []
    posterior = LinearisedPosterior(state, None, prior, logs, spec)
    effects = _no_effects(prior, posterior)
    first_errors = {source: posterior.mean_held_out_error(source) for source in logs}
    reading_count = max(sum(len(readings.links) for readings in logs.values()), 100)
    for stage, tolerance in enumerate(TOLERANCES, 1):
        objective = Objective(prior, posterior, state, spec.robust)
        step = partial(progress.toward, MILESTONES[stage - 1], 0.1)
        inverse_hessian = InverseHessian(posterior, state, prior)
        effects, costs, converged = _minimise(
            effects, objective, inverse_hessian, tolerance * reading_count, spec, step
        )
        history.append(pd.DataFrame({"stage": stage, "cost": costs}))
        state = objective.state
        # On bushes a third stage adds half to the time, and their equilibria are too rough for it to gain anything.
        settled = state.routes.adapts or costs[0] - costs[-1] < SETTLED * reading_count
        last = stage == len(TOLERANCES) or (stage > 1 and settled)
        if last:
            state = state.at_equilibrium(state.routes.tolerances.final_gap, near=state.flow)
        earlier = posterior.shared.variances, (posterior.own.variances if posterior.own else {})
        del posterior, objective, inverse_hessian  # they hold the largest arrays of a fit
        if not last:
            state = state.assigned(START_GAP, state.flow)
            prior = prior.on(state.routes)
        posterior = LinearisedPosterior(state, period_effects(effects), prior, logs, spec, earlier)
        if last:
            break
    return Calibration(
        state,
        pd.concat(history, ignore_index=True).rename_axis("iteration").reset_index(),
        converged,
        {name: variance**0.5 for name, variance in posterior.shared.variances.items()},
        {source: posterior.scored_readings(source) for source in logs},
        {source: posterior.held_out(source) for source in logs},
        posterior.variances(),
        {source: error / posterior.mean_held_out_error(source) for source, error in first_errors.items()},
    )


def _no_effects(prior: Prior, posterior: LinearisedPosterior) -> Effects:
    columns = 1 + (len(prior.state.study.periods) if posterior.own else 0)
    effects = {name: np.zeros((size, columns)) for name, size in posterior.linear.sizes().items()}
    classes = prior.classes.shape[1]
    sizes = {"taste": len(prior.feature_scale), "class_alpha": classes, "class_free_flow": classes}
    sizes["beta"] = max(len(prior.state.curve.parameters) - 1, 0)
    return effects | {name: np.zeros((sizes.get(name, 1), 1)) for name in PERFORMANCE_WIDTHS | CHOICE_WIDTHS}


def _minimise(
    start: Effects,
    objective: Objective,
    inverse_hessian: InverseHessian,
    tolerance: float,
    spec: Spec,
    step: Callable[[], None],
) -> tuple[Effects, list[float], bool]:
    ends = np.cumsum([values.size for values in start.values()])[:-1]

    def joined(effects: Effects) -> np.ndarray:
        return np.concatenate([effects[name].ravel() for name in start])

    def split(vector: np.ndarray) -> Effects:
        return {name: part.reshape(start[name].shape) for name, part in zip(start, np.split(vector, ends), strict=True)}

    def evaluate(position: np.ndarray, ceiling: float) -> tuple[float, np.ndarray | None]:
        step()
        cost, gradient = objective(split(position), ceiling)
        return cost, None if gradient is None else joined(gradient)

    with np.errstate(invalid="ignore", over="ignore"):
        position, costs, converged = lbfgs(
            evaluate, joined(start), lambda v: joined(inverse_hessian.solve(split(v))), tolerance, spec.max_iterations
        )
    return split(position), costs, converged
