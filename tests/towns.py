"""The invented town, fitted once for all the tests that put schemes to it."""

from functools import cache

import numpy as np
import pytest

from mate.paper.town import BLOCK, METRES_PER_DEGREE, fitted_town


@cache
def town_fit(seed=0, on_paths=False):
    with pytest.MonkeyPatch.context() as patch:
        if on_paths:
            patch.setattr("mate.routes.find.needs_bushes", lambda *_: False)
        return fitted_town(counters=40, seed=seed)


def at(x, y):
    """The longitude and latitude of a place on the town's grid."""
    bend = 0.25 * np.sin([y / 2.2, x / 2.9])
    return tuple(((np.array([x, y]) + bend) * BLOCK / METRES_PER_DEGREE).tolist())


def imbalance(scenario):
    """By node: the change of what enters it, less that of what leaves."""
    entering, leaving = (scenario.differences.groupby(end).flow_change.sum() for end in ("to_node_id", "from_node_id"))
    return entering.sub(leaving, fill_value=0)


def total(scenario, measure="vehicle-hours"):
    return scenario.totals.set_index("measure").change[measure]
