"""An approximate inverse Hessian of the posterior, from the linear model."""

import numpy as np

from mate.estimators.bayes.effects import CHOICE_WIDTHS, PERFORMANCE_WIDTHS, Effects, performance_designs
from mate.estimators.bayes.posterior import LinearisedPosterior, misfit
from mate.estimators.bayes.prior import Prior
from mate.estimators.variance_components import VarianceComponents
from mate.model.state import ModelState


class InverseHessian:
    def __init__(self, posterior: LinearisedPosterior, state: ModelState, prior: Prior) -> None:
        self.posterior = posterior
        linear, times = posterior.linear, posterior.logs["travel_time"]
        self.slopes = performance_designs(state.congestion, prior.classes, linear.flow, linear.time)
        design = np.hstack(list(self.slopes.values()))
        weight = np.zeros(len(design))
        weight[times.links] = 1 / (times.mean_noise + misfit(posterior.shared.variances, "travel_time", 0.0))
        widths = np.concatenate([[PERFORMANCE_WIDTHS[name]] * slope.shape[1] for name, slope in self.slopes.items()])
        # Times also steer routes, and through them the counts.
        ridge = len(posterior.is_count) * np.eye(len(widths))
        self.performance = np.linalg.inv(design.T @ (weight[:, None] * design) + np.diag(widths**-2) + ridge)
        if not len(times.links):  # counts alone cannot tell slower roads from sharper choices, so no step goes there
            names = np.repeat(list(self.slopes), [slope.shape[1] for slope in self.slopes.values()])
            free = ~np.isin(names, ("free_flow", "class_free_flow"))
            self.performance *= np.outer(free, free)

    def solve(self, gradient: Effects) -> Effects:
        posterior = self.posterior
        step = self._solve_linear({name: values[:, :1] for name, values in gradient.items()}, posterior.shared)
        if posterior.own:
            own = self._solve_linear({name: values[:, 1:] for name, values in gradient.items()}, posterior.own)
            step = {name: np.hstack([step[name], own[name]]) for name in step}
        performance = self.performance @ np.vstack([gradient[name] for name in self.slopes])
        ends = np.cumsum([slope.shape[1] for slope in self.slopes.values()])
        step |= dict(zip(self.slopes, np.split(performance, ends[:-1]), strict=True))
        readings = len(posterior.is_count)
        return step | {name: gradient[name] / (width**-2 + readings) for name, width in CHOICE_WIDTHS.items()}

    def _solve_linear(self, gradient: Effects, components: VarianceComponents) -> Effects:
        """By the Woodbury identity: the prior's covariance, less what the sensors pin down."""
        free = {name: components.variances[name] * gradient[name] for name in self.posterior.linear.sizes()}
        return self.posterior.posterior_error(free, components)
