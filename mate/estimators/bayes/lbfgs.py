"""L-BFGS from a given inverse Hessian. SciPy's takes none, is slower and stops higher (benchmarks/own_code.py)."""

from collections import deque
from collections.abc import Callable

import numpy as np

from mate.errors import MateError

MEMORY = 15
PATIENCE = 3
LONGEST_STEP = 0.5  # in any coordinate, all of which are logs
SHORTENINGS = 12
NEGLIGIBLE = 0.1  # of the tolerance: a step that promises less is shortened only once


def lbfgs(
    objective: Callable[[np.ndarray, float], tuple[float, np.ndarray | None]],
    position: np.ndarray,
    inverse_hessian: Callable[[np.ndarray], np.ndarray],
    tolerance: float,
    limit: int,
) -> tuple[np.ndarray, list[float], bool]:
    """The minimum, the cost by iteration, and whether it came to fall by under `tolerance` in PATIENCE iterations.

    `objective(position, ceiling)` gives the cost and, if that is under the ceiling, the gradient.
    """
    cost, gradient = objective(position, np.inf)
    if gradient is None or not np.isfinite(cost + gradient.sum()):
        raise MateError("The loss is not finite: travel times overflow. Check capacities and the units of the demand.")
    costs, scale, doubts = [cost], 0.5, 0
    memory: deque[tuple[np.ndarray, np.ndarray, float]] = deque(maxlen=MEMORY)
    for _ in range(limit):
        direction, weights = -gradient, []
        for step, change, curvature in reversed(memory):
            weights.append(step @ direction / curvature)
            direction -= weights[-1] * change
        direction = scale * inverse_hessian(direction)
        for (step, change, curvature), weight in zip(memory, reversed(weights), strict=True):
            direction += (weight - change @ direction / curvature) * step
        slope, length = gradient @ direction, LONGEST_STEP / max(np.abs(direction).max(), LONGEST_STEP)
        worth_trying = np.log(max(abs(slope) * length / (NEGLIGIBLE * tolerance), 1)) / np.log(3)
        for _ in range(int(min(worth_trying + 2, SHORTENINGS))):
            new_cost, new_gradient = objective(position + length * direction, cost + 1e-4 * length * slope)
            if new_gradient is not None and np.isfinite(new_gradient.sum()):
                break
            length /= 3
        else:
            # The cost is only as exact as its equilibrium, and may have been low by luck. Another look refines it.
            believed, (cost, gradient) = cost, objective(position, np.inf)
            if gradient is not None and cost - believed > NEGLIGIBLE * tolerance and (doubts := doubts + 1) <= PATIENCE:
                continue
            # No step lowers the cost: a minimum, unless the gradient still promises a real gain.
            return position, costs, bool(abs(slope) < tolerance)
        step, change = length * direction, new_gradient - gradient
        if step @ change > 0:
            memory.append((step, change, step @ change))
            scale = min(1.0, np.sqrt(scale * (step @ change) / (change @ inverse_hessian(change))))
        position, cost, gradient = position + step, new_cost, new_gradient
        costs.append(cost)
        if len(costs) > PATIENCE and costs[-PATIENCE - 1] - cost < tolerance:
            return position, costs, True
    return position, costs, False
