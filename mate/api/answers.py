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
    """The flows, times and totals before and after a scheme, as `Fit.scenario` returns them.

    Each change has an 80% interval from `_low` to `_high`, and is `_clear` if that leaves out zero.

    Attributes
    ----------
    study
        The fit's study, with any new roads.
    differences
        A row for each directed link and period, with `flow` and `travel_time`, each `_before`, `_after` and `_change`.
        The columns `closed`, `added` and `changed` mark the scheme's own links.
    streets
        Each street's two-way flow before and after, at the place where it changes most. The largest changes come first.
    totals
        Each period's trips, vehicle-hours and vehicle-miles or kilometres: `measure, period, before, after, change`.
    stranded
        The trips that are left with no path, and so leave the totals. A row without zones holds the traffic of streets
        that are cut off.
    banned
        The turns that the scheme bans: `node_id, ib_link_id, ob_link_id`.

    Examples
    --------
    >>> growth = fit.scenario(demand_scale=1.1, intervals=False)
    >>> totals = growth.totals.set_index(["measure", "period"])
    >>> print((totals.after / totals.before)["trips", "peak"].round(2))
    1.1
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
        """Write the tables and, if the study has coordinates, a map of the differences.

        Parameters
        ----------
        out
            A folder that holds no other kind of results.

        Examples
        --------
        >>> from pathlib import Path
        >>> fit.scenario(close=["28"], intervals=False).write("closure")
        >>> sorted(path.stem for path in Path("closure").glob("*.csv"))
        ['differences', 'stranded', 'streets', 'totals', 'units']
        """
        from mate.export.results import write_differences  # loads geopandas

        write_differences(out, self.study, self.differences, self.totals, self.stranded, self.streets, self.banned)

    def _overview(self) -> Summary:
        tables = Tables(self.study, self.differences, self.totals, self.stranded, self.banned)
        return scenario_overview(tables, self.streets)

    def __repr__(self) -> str:
        return repr(self._overview())

    def _repr_html_(self) -> str:
        return self._overview()._repr_html_()


@dataclass(frozen=True, eq=False, repr=False)
class Selection:
    """The traffic that uses some links, as `Fit.select_link` returns it.

    The trips are one of many tables that fit the sensors, and have no intervals. Trust the broad pattern more than any
    one pair.

    Attributes
    ----------
    study
        The fit's study.
    pairs
        A row for each period and pair of zones, the largest of a period first, with the `volume` that uses the links
        and its `share` of the pair's trips, from 0 to 1. A row without zones holds flow that belongs to no pair.
    flows
        A row for each directed link and period, with the `flow` of those trips, its `share` of the link's flow, and
        whether the link is `selected`.

    Examples
    --------
    >>> flows = fit.select_link(["28"]).flows
    >>> flows.share[flows.selected].tolist()
    [1.0, 1.0]
    """

    study: Study
    pairs: pd.DataFrame
    flows: pd.DataFrame

    def write(self, out: str | Path) -> None:
        """Write the two tables and, if the study has coordinates, a map.

        Parameters
        ----------
        out
            A folder that holds no other kind of results.

        Examples
        --------
        >>> from pathlib import Path
        >>> fit.select_link(["28"]).write("link-28")
        >>> sorted(path.stem for path in Path("link-28").glob("*.csv"))
        ['flows', 'pairs', 'units']
        """
        from mate.export.results import write_selection  # loads geopandas

        write_selection(out, self.study, self.pairs, self.flows)

    def __repr__(self) -> str:
        return repr(selection_overview(self.study, self.pairs, self.flows))

    def _repr_html_(self) -> str:
        return selection_overview(self.study, self.pairs, self.flows)._repr_html_()


@dataclass(frozen=True, eq=False, repr=False)
class Day:
    """The traffic of one date, as `Fit.on` returns it.

    Attributes
    ----------
    date
        The date as text, such as `"2019-05-30"`.
    estimates
        The columns of `Fit.estimates`, with intervals for that date.
    differences
        A row for each directed link and period, with `flow` and `travel_time`, their `_usual` values on such a day, and
        their `_change`.

    Examples
    --------
    >>> list(fit.on("2024-01-10").differences.filter(like="flow"))
    ['flow_usual', 'flow', 'flow_change']
    """

    date: str
    estimates: pd.DataFrame
    _fit: Result

    @cached_property
    def differences(self) -> pd.DataFrame:
        return differences_from_usual(self._fit, as_day(self.date), self.estimates)

    def write(self, out: str | Path) -> None:
        """Write the two tables and, if the study has coordinates, a map of the difference from the usual.

        Parameters
        ----------
        out
            A folder that holds no other kind of results.

        Examples
        --------
        >>> from pathlib import Path
        >>> fit.on("2024-01-10").write("january-10")
        >>> sorted(path.stem for path in Path("january-10").glob("*.csv"))
        ['differences', 'estimates', 'units']
        """
        from mate.export.results import write_day  # loads geopandas

        write_day(out, self._fit.study, self.date, self.estimates, self.differences)

    def __repr__(self) -> str:
        return repr(day_overview(self._fit.study, self.date, self.differences))

    def _repr_html_(self) -> str:
        return day_overview(self._fit.study, self.date, self.differences)._repr_html_()
