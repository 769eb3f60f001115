"""What the estimators share: a network prepared without any observation, on which studies are then fitted."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np
from threadpoolctl import threadpool_limits

from mate.estimators.progress import Progress
from mate.estimators.result import Result
from mate.routes.find import choose_routes
from mate.routes.loading import RouteSet
from mate.spec import Spec
from mate.study import SOURCES, Study


@dataclass(frozen=True, eq=False)
class Estimator(ABC):
    """Holds all that is worked out without a flow or a travel time, and that folds can therefore share."""

    study: Study  # with every flow and travel time hidden
    spec: Spec
    routes: RouteSet

    @classmethod
    def prepare(cls, study: Study, spec: Spec) -> Self:
        hidden = study.hiding(dict.fromkeys(SOURCES, np.arange(len(study.links))))
        # One thread keeps sums in one order, so that results do not depend on the number of cores.
        with threadpool_limits(1):
            return cls(hidden, spec, choose_routes(hidden, spec))

    @abstractmethod
    def fit(self, study: Study, spec: Spec, progress: Progress | None = None) -> Result:
        """To observations of the prepared network. `spec` may differ from the first in what prepared nothing."""
