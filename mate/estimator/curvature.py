"""An approximate inverse Hessian of the posterior, from the linear model. It saves nine iterations in ten."""

import numpy as np

from mate.estimator.evidence import Evidence
from mate.estimator.strengths import Review, misfit
from mate.model.prior import Prior
from mate.model.state import State

Effects = dict[str, np.ndarray]
# Prior standard deviations, in logs, of the effects that the linear model leaves out.
PERFORMANCE_WIDTHS = {"alpha": 1.0, "class_alpha": 0.3, "beta": 0.25, "free_flow": 0.2, "class_free_flow": 0.1}
CHOICE_WIDTHS = {"taste": 1.0}


class Curvature:
    def __init__(self, review: Review, state: State, prior: Prior) -> None:
        self.review = review
        linear, times = review.linear, review.logs["travel_time"]
        delay = (1 - state.congestion.free_flow / np.maximum(linear.time, 1e-12))[:, None] * (linear.time[:, None] > 0)
        load = np.log(np.maximum(linear.flow / state.congestion.capacity, 1e-9))[:, None]
        classes = prior.classes
        self.slopes = {
            "alpha": delay,
            "class_alpha": delay * classes,
            "beta": delay * load * state.values["beta"],
            "free_flow": np.ones_like(delay),
            "class_free_flow": classes,
        }
        design = np.hstack(list(self.slopes.values()))
        weight = np.zeros(len(design))
        weight[times.links] = 1 / (times.mean_noise + misfit(review.shared.variances, "travel_time", 0.0))
        widths = np.concatenate([[PERFORMANCE_WIDTHS[name]] * slope.shape[1] for name, slope in self.slopes.items()])
        # Times also steer routes, and through them the counts.
        steering = len(review.links) * np.eye(len(widths))
        self.performance = np.linalg.inv(design.T @ (weight[:, None] * design) + np.diag(widths**-2) + steering)

    def solve(self, gradient: Effects) -> Effects:
        review = self.review
        step = self._solve_linear({name: values[:, :1] for name, values in gradient.items()}, review.shared)
        if review.own:
            own = self._solve_linear({name: values[:, 1:] for name, values in gradient.items()}, review.own)
            step = {name: np.hstack([step[name], own[name]]) for name in step}
        performance = self.performance @ np.vstack([gradient[name] for name in self.slopes])
        ends = np.cumsum([slope.shape[1] for slope in self.slopes.values()])
        step |= dict(zip(self.slopes, np.split(performance, ends[:-1]), strict=True))
        return step | {name: gradient[name] / (width**-2 + len(review.links)) for name, width in CHOICE_WIDTHS.items()}

    def _solve_linear(self, gradient: Effects, evidence: Evidence) -> Effects:
        """By the Woodbury identity: the prior's covariance, less what the sensors pin down."""
        free = {name: evidence.variances[name] * gradient[name] for name in self.review.linear.sizes()}
        return self.review.unexplained(free, evidence)
