"""The plain record that every estimator returns."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mate.model.state import ModelState
from mate.spec import Spec
from mate.study import Study
from mate.study.junctions import whole_junctions
from mate.study.samples import feature_names
from mate.study.tables import as_matrix, by_period, link_table, turn_table

ESTIMATE_COLUMNS = (
    *("flow", "travel_time", "speed", "model_flow", "model_travel_time"),
    *("flow_low", "flow_high", "travel_time_low", "travel_time_high"),
)
ENDS = ("", "_low", "_high")


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """`mate.Fit` describes the fields, and adds the methods."""

    # `state` and `matrix` are for MaTE's own use: their shape is not promised, so `Fit` does not describe them.
    state: ModelState
    spec: Spec
    estimates: pd.DataFrame
    gap: pd.Series
    history: pd.DataFrame
    audit: pd.DataFrame = field(default_factory=pd.DataFrame)
    strengths: pd.DataFrame = field(default_factory=pd.DataFrame)
    validation: pd.DataFrame = field(default_factory=pd.DataFrame)
    notes: tuple[str, ...] = ()
    turns: pd.DataFrame = field(default_factory=pd.DataFrame)
    held_out: pd.DataFrame = field(default_factory=pd.DataFrame)
    constants: dict[str, float] = field(default_factory=dict)

    @cached_property
    def study(self) -> Study:
        return whole_junctions(self.state.study)

    @property
    def class_columns(self) -> list[str]:
        """The paper's model estimates no class, and nor does a fit whose counts by class are all hidden."""
        return [f"flow_{name}" for name in self.state.study.vehicle_classes if f"flow_{name}" in self.estimates]

    @property
    def has_classes(self) -> bool:
        return bool(self.class_columns)

    def matrix(self, column: str) -> np.ndarray:
        """[link, period] for the links of the state, which include any turns."""
        tables = (self.estimates, self.turns) if len(self.turns) else (self.estimates,)
        return np.vstack([as_matrix(self.state.study, table[column]) for table in tables])

    @cached_property
    def demand(self) -> pd.DataFrame:
        """`o_zone_id, d_zone_id, period, volume`: the estimated trips."""
        return by_period(self.study, self.state.routes.zone_ids(self.study), {"volume": self.state.trips})

    @property
    def coefficients(self) -> pd.DataFrame:
        """Route choice coefficients, feature by period. That of `travel_time` is per minute."""
        features = pd.Index(feature_names(self.study), name="feature")
        return pd.DataFrame(self.state.theta, features, pd.Index(self.study.periods, name="period"))


def moved_classes(fit: Result, columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """For other flows and bounds on the fit's links. Each class keeps its share, and its interval's reach beyond it."""
    moved = {}
    for name in fit.state.study.vehicle_classes if fit.has_classes else ():
        share = _class_share(fit, name)
        moved[f"flow_{name}"] = share * columns["flow"]
        for end, sign in (("_low", -1), ("_high", 1)):
            of_flow = share * (fit.matrix(f"flow{end}") - fit.matrix("flow"))
            of_class = fit.matrix(f"flow_{name}{end}") - fit.matrix(f"flow_{name}")
            of_share = np.sqrt(np.maximum(of_class**2 - of_flow**2, 0)) * columns["flow"] / (fit.matrix("flow") + 1e-9)
            width = np.hypot(share * (columns[f"flow{end}"] - columns["flow"]), of_share)
            moved[f"flow_{name}{end}"] = np.clip(moved[f"flow_{name}"] + sign * width, 0, columns["flow_high"])
    return moved


def _class_share(fit: Result, name: str) -> np.ndarray:
    """[link, period]. That of an empty link is the network's."""
    flow = fit.matrix("flow")
    of_class = fit.matrix(f"flow_{name}")
    return np.divide(of_class, flow, out=np.full(flow.shape, of_class.sum() / flow.sum()), where=flow > 0)


def gap_series(study: Study, gap: np.ndarray) -> pd.Series:
    return pd.Series(gap, pd.Index(study.periods, name="period"), name="gap")


def estimate_tables(study: Study, columns: dict[str, np.ndarray]) -> dict[str, Any]:
    """The `estimates` and `turns` of a result."""
    distance, minutes = study.links[["length"]].to_numpy() * study.distance_per_mile, columns["travel_time"]
    moving = (distance > 0) & (minutes > 0)
    columns = columns | {"speed": np.divide(60 * distance, minutes, out=np.full(minutes.shape, np.nan), where=moving)}
    names = (*ESTIMATE_COLUMNS, *(f"flow_{name}{end}" for name in study.vehicle_classes for end in ENDS))
    columns = {name: columns[name] for name in names if name in columns}
    return {"estimates": link_table(study, columns), "turns": turn_table(study, columns)}
