"""What the questions to a fit return."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd

from mate.analysis.day import differences_from_usual
from mate.analysis.day_readings import as_day
from mate.analysis.document import Summary
from mate.analysis.overviews import day_overview, scenario_overview, selection_overview
from mate.analysis.schemes.scenario import Tables
from mate.analysis.schemes.streets import street_changes
from mate.estimators.result import Result
from mate.study import Study


@dataclass(frozen=True, eq=False, repr=False)
class Scenario:
    """What `Fit.scenario` returns.

    Attributes
    ----------
    study
        The fit's, with any new roads.
    differences
        Flow and travel time before and after, for each directed link and period, with 80% intervals of the changes.
    totals
        Likewise trips, vehicle-hours and vehicle-miles (or kilometres), for each period.
    stranded
        The trips that are left with no path; and, without zones, the traffic of streets that are cut off.
    banned
        `node_id, ib_link_id, ob_link_id`: the turns that the scheme bans.
    """

    study: Study
    differences: pd.DataFrame
    totals: pd.DataFrame
    stranded: pd.DataFrame
    banned: pd.DataFrame

    @cached_property
    def streets(self) -> pd.DataFrame:
        """Each street's two-way flow before and after, where it changes most. The largest changes come first."""
        return street_changes(self.study, self.differences)

    def write(self, out: str | Path) -> None:
        """Write the tables and a difference map into a folder."""
        from mate.export.results import write_differences  # loads geopandas

        write_differences(out, self.study, self.differences, self.totals, self.stranded, self.streets)

    def _overview(self) -> Summary:
        tables = Tables(self.study, self.differences, self.totals, self.stranded, self.banned)
        return scenario_overview(tables, self.streets)

    def __repr__(self) -> str:
        return repr(self._overview())

    def _repr_html_(self) -> str:
        return self._overview()._repr_html_()


@dataclass(frozen=True, eq=False, repr=False)
class Selection:
    """What `Fit.select_link` returns.

    Attributes
    ----------
    pairs
        `o_zone_id, d_zone_id, period, volume`, largest first, and their `share` of the pair's trips. A row without
        zones holds flow that belongs to no pair.
    flows
        For each directed link and period: the `flow` of those trips, its `share` of the link's, and `selected`.
    """

    study: Study
    pairs: pd.DataFrame
    flows: pd.DataFrame

    def write(self, out: str | Path) -> None:
        """Write the two tables and a map into a folder."""
        from mate.export.results import write_selection  # loads geopandas

        write_selection(out, self.study, self.pairs, self.flows)

    def __repr__(self) -> str:
        return repr(selection_overview(self.study, self.pairs, self.flows))

    def _repr_html_(self) -> str:
        return selection_overview(self.study, self.pairs, self.flows)._repr_html_()


@dataclass(frozen=True, eq=False, repr=False)
class Day:
    """What `Fit.on` returns.

    Attributes
    ----------
    date
        As `2019-05-30`.
    estimates
        Like `Fit.estimates`, for that date.
    differences
        For each directed link and period: `flow` and `travel_time`, their `_usual` values on such a day, and `_change`.
    """

    date: str
    estimates: pd.DataFrame
    _fit: Result

    @cached_property
    def differences(self) -> pd.DataFrame:
        return differences_from_usual(self._fit, as_day(self.date), self.estimates)

    def write(self, out: str | Path) -> None:
        """Write the two tables, and a map of the difference from the usual, into a folder."""
        from mate.export.results import write_day  # loads geopandas

        write_day(out, self._fit.study, self.date, self.estimates, self.differences)

    def __repr__(self) -> str:
        return repr(day_overview(self._fit.study, self.date, self.differences))

    def _repr_html_(self) -> str:
        return day_overview(self._fit.study, self.date, self.differences)._repr_html_()
