"""The plain record that every estimator returns."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from mate.model.state import ModelState
from mate.spec import Spec
from mate.study import Study
from mate.study.samples import feature_names
from mate.study.tables import by_period, link_table

ESTIMATE_COLUMNS = (
    *("flow", "travel_time", "speed", "model_flow", "model_travel_time"),
    *("flow_low", "flow_high", "travel_time_low", "travel_time_high"),
)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """`mate.Fit` describes the fields, and adds the methods."""

    _state: ModelState  # for MaTE's own use: its shape is not promised
    spec: Spec
    estimates: pd.DataFrame
    gap: pd.Series
    history: pd.DataFrame
    audit: pd.DataFrame = field(default_factory=pd.DataFrame)
    strengths: pd.DataFrame = field(default_factory=pd.DataFrame)
    validation: pd.DataFrame = field(default_factory=pd.DataFrame)
    notes: tuple[str, ...] = ()

    @property
    def study(self) -> Study:
        return self._state.study

    @cached_property
    def demand(self) -> pd.DataFrame:
        """`o_zone_id, d_zone_id, period, volume`: the estimated trips."""
        return by_period(self.study, self._state.routes.zone_ids(self.study), {"volume": self._state.trips})

    @property
    def coefficients(self) -> pd.DataFrame:
        """Route choice coefficients, feature by period. That of `travel_time` is per minute."""
        features = pd.Index(feature_names(self.study), name="feature")
        return pd.DataFrame(self._state.values["theta"], features, pd.Index(self.study.periods, name="period"))


def gap_series(study: Study, gap: np.ndarray) -> pd.Series:
    return pd.Series(gap, pd.Index(study.periods, name="period"), name="gap")


def estimates_table(study: Study, columns: dict[str, np.ndarray]) -> pd.DataFrame:
    distance, minutes = study.links[["length"]].to_numpy() * study.distance_per_mile, columns["travel_time"]
    moving = (distance > 0) & (minutes > 0)
    columns = columns | {"speed": np.divide(60 * distance, minutes, out=np.full(minutes.shape, np.nan), where=moving)}
    return link_table(study, {name: columns[name] for name in ESTIMATE_COLUMNS if name in columns})
