"""The public verbs and what they return: a thin face over the layers that do the work."""

from mate.api.answers import Day, Scenario, Selection
from mate.api.fitted import Fit, as_fit
from mate.api.verbs import cross_validate, estimate, fit, load

__all__ = ["Day", "Fit", "Scenario", "Selection", "as_fit", "cross_validate", "estimate", "fit", "load"]
