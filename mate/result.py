"""A fitted model."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mate.model.state import State
from mate.samples import feature_names
from mate.spec import Spec
from mate.study import Study

if TYPE_CHECKING:
    from mate.scenario import Scenario
    from mate.summary import Summary

ESTIMATE_COLUMNS = (
    *("flow", "travel_time", "speed", "model_flow", "model_travel_time"),
    *("flow_low", "flow_high", "travel_time_low", "travel_time_high"),
)


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """What `mate.fit` returns.

    Attributes
    ----------
    estimates
        One row per directed link and period; see docs/outputs.md.
    gap
        The relative equilibrium gap of each period.
    history
        Errors and gap by epoch (the paper's model), or the cost by iteration (the default).
    audit, strengths
        From the default estimator: counts that conflict, with the reason; and the settings that the data chose.
    validation
        From `mate.estimate`: held-out errors of the model and the baselines.
    notes
        Caveats, each also given as a warning.
    """

    _state: State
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
        routes, zones = self._state.routes, self.study.zones
        pairs = pd.DataFrame({"o_zone_id": zones[routes.origin_zone], "d_zone_id": zones[routes.destination_zone]})
        return by_period(self.study, pairs, {"volume": self._state.trips})

    @property
    def coefficients(self) -> pd.DataFrame:
        """Route choice coefficients, feature by period. That of `travel_time` is per minute."""
        features, periods = (
            pd.Index(feature_names(self.study), name="feature"),
            pd.Index(self.study.periods, name="period"),
        )
        return pd.DataFrame(self._state.values["theta"], features, periods)

    def summary(self) -> "Summary":
        """What was fitted, how well, and what to be wary of. Prints as text and displays in Jupyter."""
        from mate.summary import summarise

        return summarise(self)

    def save(self, path: str | Path) -> None:
        """Write the model and its study to one file, which `mate.load` reads."""
        from mate.storage import save

        save(self, path)

    def predict(self, study: Study) -> "Fit":
        """Estimates for new samples of the same network and periods. Only their features are read."""
        from mate.prediction import predict

        return predict(self, study)

    def scenario(
        self,
        *,
        close: Iterable[str | tuple[str, str]] = (),
        links: Mapping[str | tuple[str, str], Mapping[str, float]] | None = None,
        demand_scale: float | Mapping[str, float] = 1.0,
        zones: Mapping[str, Mapping[str, float]] | None = None,
    ) -> "Scenario":
        """Solve the equilibrium again after a change; see docs/scenarios.md.

        Parameters
        ----------
        close
            Links to close. A link is an id, or `(from_node_id, to_node_id)` for one direction.
        links
            New values by link, such as `{"12": {"lanes": 3, "toll": 1.5}}`: of `capacity` (per lane per hour), `lanes`,
            `free_speed`, `free_flow_time` or a link feature.
        demand_scale
            A factor on all trips, or one for each origin zone named.
        zones
            New values of node features by zone, such as `{"7": {"households": 900}}`.
        """
        from mate.scenario import run_scenario

        return run_scenario(self._state, self.estimates, close, links or {}, demand_scale, zones or {})

    def __repr__(self) -> str:
        return f"Fit of {self.study!r}"


def by_period(study: Study, rows: pd.DataFrame, columns: dict[str, np.ndarray]) -> pd.DataFrame:
    """`rows` once for each period, with columns given as [row, period]."""
    table = pd.concat([rows.assign(period=period) for period in study.periods], ignore_index=True)
    return table.assign(**{name: values.T.ravel() for name, values in columns.items()})


def as_matrix(study: Study, column: pd.Series) -> np.ndarray:
    """A column of a table made by `by_period`, as [row, period]."""
    return column.to_numpy().reshape(len(study.periods), -1).T


def gap_series(study: Study, gap: np.ndarray) -> pd.Series:
    return pd.Series(gap, pd.Index(study.periods, name="period"), name="gap")


def following(source: str, estimate: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """An estimate once the model has gone from `old` to `new`: a gain in flow is added, all else is a ratio."""
    by_ratio = new < old if source == "flow" else old > 0
    return np.where(by_ratio, estimate * (new / np.where(by_ratio, old, 1)), estimate + (new - old))


def link_table(study: Study, columns: dict[str, np.ndarray]) -> pd.DataFrame:
    return by_period(study, study.links[["link_id", "from_node_id", "to_node_id"]], columns)


def estimates_table(study: Study, columns: dict[str, np.ndarray]) -> pd.DataFrame:
    distance, minutes = study.links[["length"]].to_numpy() * study.distance_per_mile, columns["travel_time"]
    moving = (distance > 0) & (minutes > 0)
    columns = columns | {"speed": np.divide(60 * distance, minutes, out=np.full(minutes.shape, np.nan), where=moving)}
    return link_table(study, {name: columns[name] for name in ESTIMATE_COLUMNS if name in columns})
