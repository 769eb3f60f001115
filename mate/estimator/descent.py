"""L-BFGS from a given inverse Hessian, which SciPy's version cannot take."""

from collections import deque
from collections.abc import Callable

import numpy as np

from mate.errors import MateError

MEMORY = 15
PATIENCE = 3
LONGEST_STEP = 0.5  # in any coordinate, all of which are logs
SHORTENINGS = 12


def descend(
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
    costs, scale = [cost], 0.5
    memory: deque[tuple[np.ndarray, np.ndarray, float]] = deque(maxlen=MEMORY)
    for _ in range(limit):
        direction, weights = -gradient, []
        for step, turn, curvature in reversed(memory):
            weights.append(step @ direction / curvature)
            direction -= weights[-1] * turn
        direction = scale * inverse_hessian(direction)
        for (step, turn, curvature), weight in zip(memory, reversed(weights), strict=True):
            direction += (weight - turn @ direction / curvature) * step
        slope, length = gradient @ direction, LONGEST_STEP / max(np.abs(direction).max(), LONGEST_STEP)
        for _ in range(SHORTENINGS):
            new_cost, new_gradient = objective(position + length * direction, cost + 1e-4 * length * slope)
            if new_gradient is not None and np.isfinite(new_gradient.sum()):
                break
            length /= 3
        else:  # no step lowers the cost: a minimum, unless the gradient still promises a real gain
            return position, costs, bool(abs(slope) < tolerance)
        step, turn = length * direction, new_gradient - gradient
        if step @ turn > 0:
            memory.append((step, turn, step @ turn))
            scale = min(1.0, np.sqrt(scale * (step @ turn) / (turn @ inverse_hessian(turn))))
        position, cost, gradient = position + step, new_cost, new_gradient
        costs.append(cost)
        if len(costs) > PATIENCE and costs[-PATIENCE - 1] - cost < tolerance:
            return position, costs, True
    return position, costs, False
