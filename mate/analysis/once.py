"""What several questions to one fit share is worked out once, and kept for as long as the fit."""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar
from weakref import WeakKeyDictionary

from threadpoolctl import threadpool_limits

from mate.estimators.result import Result

Kept = TypeVar("Kept")


def once_per_fit(work: Callable[[Result], Kept]) -> Callable[[Result], Kept]:
    """What is kept must not refer to the fit, or neither would ever be freed."""
    kept: WeakKeyDictionary[Result, Kept] = WeakKeyDictionary()

    @wraps(work)
    def remembered(fit: Result) -> Kept:
        if fit not in kept:
            with threadpool_limits(1):  # so that no result depends on the number of cores
                kept[fit] = work(fit)
        return kept[fit]

    return remembered
