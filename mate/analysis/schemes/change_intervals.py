"""The 80% intervals of a scenario's changes."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mate.analysis.schemes.change_errors import ChangeErrors
from mate.analysis.schemes.plan import Plan
from mate.analysis.schemes.rerouting import Equilibrium
from mate.estimators.metrics import Z_80
from mate.estimators.result import Result
from mate.model.state import ModelState

# For what no parameter stands for: which routes exist, and how drivers choose. Chosen on simulated cities.
WIDENING, CHANGE_ERROR = 1.3, 0.2  # a factor on the draws, and a share of each change
STEEPNESS = {"travel_time": 2.0}  # on that share, since delay grows faster than flow
NEW_ROAD_ERROR = 0.12  # of its free-flow time: how much better or worse travellers may find it
LOCAL_ERROR = 0.4  # of a change in the traffic that belongs to no pair of zones, which the draws leave out
LEAST_MARGIN = {"flow": 1.0, "travel_time": 1e-3}  # vehicles and minutes
MOST_GROWTH = 5.0  # of a flow in the draws; more, on an empty link, is the error of their rough solutions
ROUNDING = 1e-6

Columns = dict[str, dict[str, np.ndarray]]  # for flow, travel_time and totals; each array is [link or total, period]


class Solution(NamedTuple):
    base: Equilibrium
    new: Equilibrium
    columns: Columns  # `before`, `after` and `change`
    measures: list[str]  # the rows of the totals
    stranded: np.ndarray  # [period]: vehicles that belong to no pair of zones
    shortfall: np.ndarray  # [link, period]: by which a flow would have fallen below zero


def misjudged(plan: Plan) -> list[ModelState]:
    """With any new roads liked more, and less. Their traffic can leap from nothing, which no linear model shows."""
    changed = plan.changed
    added = plan.extension.added & ~changed.study.links.connector.to_numpy()
    liking = Z_80 * NEW_ROAD_ERROR * np.outer(added * changed.free_flow[:, 0], changed.theta[0])
    signs = (-1, 1) if added.any() else ()
    return [replace(changed, link_effect=changed.link_effect + s * liking) for s in signs]


def change_intervals(
    fit: Result, plan: Plan, solution: Solution, rivals: Sequence[Columns], on_draw: Callable[[], object]
) -> Columns:
    """`rivals` are the results of the `misjudged` states."""
    base, new, columns, *_ = solution
    extension, closed = plan.extension, plan.closed
    if new is base:
        return {name: _bounds(part["change"], part["change"]) for name, part in columns.items()}
    errors = ChangeErrors.of(fit, extension)
    margins = {name: WIDENING * margin for name, margin in errors.margins(base, new, on_draw).items()}
    share, flow, totals = Z_80 * np.hypot(CHANGE_ERROR, errors.misfit), columns["flow"], columns["totals"]["before"]
    margins["flow"] = np.hypot(margins["flow"], Z_80 * LOCAL_ERROR * (flow["change"] - (new.flow - base.flow)))
    stated_trips = plan.demand.trips.sum(axis=0)
    ends, least_margin = {}, LEAST_MARGIN | {"totals": totals / np.maximum(totals[0], 1)}  # that of one mean trip
    for name, part in columns.items():
        change = part["change"]
        unmodelled = np.hypot(share * STEEPNESS.get(name, 1) * change, least_margin[name])
        if name == "totals":  # the trips that the scheme states are certain, and only their response to cost is not
            unmodelled[0] = share * (np.array([period.trips.sum() for period in new.periods]) - stated_trips)
        margin = np.hypot(margins[name], unmodelled)
        swings = np.array([0 * change, *(rival[name]["change"] - change for rival in rivals)])
        ends[name] = change - np.hypot(margin, swings.min(axis=0)), change + np.hypot(margin, swings.max(axis=0))

    # A link loses no more than it can have had; and one that is emptied loses, however unsure its flow was.
    least, most = (extension.spread(fit.matrix(f"flow_{end}")) for end in ("low", "high"))
    most_after = np.max([one["flow"]["after"] for one in (columns, *rivals)], axis=0)
    spread = np.minimum(margins["flow_after"], MOST_GROWTH * most_after)
    most_after += ~closed[:, None] * (spread + share * most_after + LEAST_MARGIN["flow"])
    (low, high), is_closed = ends["flow"], closed[:, None]
    ceiling = most_after - least
    ends["flow"] = (
        np.where(is_closed, -most, np.maximum(low, -most)),
        np.where(is_closed, ceiling, np.minimum(high, ceiling)),
    )
    return {name: _bounds(*pair) for name, pair in ends.items()}


def _bounds(low: np.ndarray, high: np.ndarray) -> dict[str, np.ndarray]:
    low, high = (np.where(np.abs(end) < ROUNDING, 0.0, end) for end in (low, high))
    return {"change_low": low, "change_high": high, "change_clear": (low > 0) | (high < 0)}
