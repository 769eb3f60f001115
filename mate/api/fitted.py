"""A fitted model, and the questions that it answers."""

import datetime
from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from mate.analysis.arguments import Factors, LinkKey, Settings
from mate.analysis.day import on_date
from mate.analysis.day_readings import as_day, readings_on
from mate.analysis.document import Summary
from mate.analysis.forecast import forecast
from mate.analysis.grouped_totals import grouped_totals
from mate.analysis.itinerary import Place
from mate.analysis.link_search import LinkSearch
from mate.analysis.movements import turning_flows, zone_times
from mate.analysis.route_time import route_time
from mate.analysis.schemes.comparison import by_name, comparison
from mate.analysis.schemes.new_roads import Roads
from mate.analysis.schemes.scenario import run_scenario
from mate.analysis.schemes.scheme import Scheme
from mate.analysis.schemes.screening import screen_roads
from mate.analysis.select_link import select_link
from mate.analysis.sensor_sites import suggest_sensors
from mate.analysis.summary import at_a_glance, summarise
from mate.analysis.unusual_days import rank_days
from mate.api.answers import Day, Scenario, Selection
from mate.calendar.dates import date_of
from mate.errors import needing_memory
from mate.estimators.result import Result, estimate_tables
from mate.export.map_page import WebMap
from mate.export.saved_model import write_model
from mate.export.webmap import map_of_fit
from mate.io.new_readings import read_new_readings
from mate.io.plan.sources import TableSource
from mate.study import Study
from mate.validation.tables import held_out_in_brief, held_out_section
from mate.validation.trust import trust_section


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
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
    constants
        From the default estimator: the statistical constants that it was fitted with; see docs/method.md.
    held_out
        From `mate.estimate`: what the model and the baselines gave for each sensor and period when it was held out.
    turns
        The flow of each allowed turn, at the junctions where one is counted or banned.
    notes
        Caveats, each also given as a warning.
    """

    def summary(self) -> Summary:
        """What was fitted, how well, and what to be wary of. Prints as text and displays in Jupyter."""
        return summarise(self, trust_section(self), held_out_section(self.validation))

    def report(self) -> Summary:
        """The validation report, with its pictures, that `mate.estimate` writes as report.html. Displays in Jupyter."""
        from mate.plots.report import validation_report  # loads matplotlib

        return validation_report(self)

    @needing_memory("draw the map")
    def map(self, path: str | Path | None = None) -> WebMap:
        """The map that `mate.estimate` writes as map.html. Displays in Jupyter; see docs/map.md.

        Parameters
        ----------
        path
            A file to write it to, such as `"map.html"`. It replaces only an earlier map.

        Returns
        -------
        WebMap
            The page, whose text is its `html`.

        Examples
        --------
        >>> fit = mate.fit(mate.example("sioux-falls"))
        >>> page = fit.map()
        >>> page.html.startswith("<!doctype html>")
        True
        """
        return map_of_fit(self, path)

    def save(self, path: str | Path) -> None:
        """Write the model and its study to one file, which `mate.load` reads. It replaces only an earlier model."""
        write_model(self, path)

    @needing_memory("export the model")
    def export(self, folder: str | Path, form: str) -> None:
        """Write the network with its estimated trips for another tool: `form` is "gmns" or "sumo"."""
        from mate.export.handover import write_for_tool  # loads geopandas

        write_for_tool(self, folder, form)

    @needing_memory("predict")
    def predict(self, study: Study) -> "Fit":
        """Estimates for new samples of the same network and periods. Their features are read; see docs/own-data.md."""
        return as_fit(forecast(self, study))

    @needing_memory("estimate the date")
    def on(self, date: str | datetime.date, observations: TableSource = None, **options: Any) -> Day:
        """Every link's flow and travel time on one date, with 80% intervals; see docs/days.md.

        Parameters
        ----------
        date
            Such as `"2019-05-30"`.
        observations
            That date's readings, in any form that `read_study` takes. By default they are the study's own.
        **options
            Of `read_study`, where the new readings are written differently from the study's.
        """
        day = as_day(date)
        new = None if observations is None else read_new_readings(self.study, observations, options)
        columns = on_date(self, day, readings_on(self, day, new))
        return Day(str(date_of(day)), estimate_tables(self.state.study, columns)["estimates"], self)

    @cached_property
    def days(self) -> pd.DataFrame:
        """A row for each date, the most unusual first: its traffic against the usual for such a day, and where."""
        return rank_days(self)

    @needing_memory("find the route's time")
    def route_time(
        self, links: Iterable[LinkKey] | None = None, *, origin: Place = None, destination: Place = None
    ) -> pd.DataFrame:
        """A route's travel time in each period, with 80% intervals for the usual day and for a single day.

        Parameters
        ----------
        links
            The route's links in the order of travel. Each is an id, or `(from_node_id, to_node_id)`.
        origin, destination
            Or its ends, each a node's id or `(longitude, latitude)`. The route is then each period's fastest.
        """
        return route_time(self, links, origin, destination)

    @needing_memory("add up the totals")
    def totals(self, by: Any = None, *, unit: str | None = None) -> pd.DataFrame:
        """Vehicle-distance and vehicle-hours, with 80% intervals of each sum; see docs/classes-and-totals.md.

        Parameters
        ----------
        by
            One of these, or a list: a column of the links, such as `"facility_type"`; `"street"`; `"period"`;
            `"vehicle_class"`; `"section"`, a road's two directions, which also gives their `flow`; or areas, as a
            GeoDataFrame or a GIS file. By default there is one row, for all links and periods.
        unit
            `"km"` or `"miles"`. By default it follows the study's speeds.
        """
        return grouped_totals(self, by, unit)

    def links(self, name: Any = None, ref: Any = None, within: Any = None, near: Any = None) -> pd.DataFrame:
        """Find links by their street's name, their road's number or their place. Every question takes the result.

        Parameters
        ----------
        name, ref
            A street's name and a road's number, or lists of them. Case and the usual abbreviations do not matter.
        within
            An area: `(west, south, east, north)`, a list of corners, a Shapely polygon, a GeoDataFrame or a GIS file.
        near
            `(longitude, latitude)` for the nearest road, or with a name the nearest street of that name.
            `(longitude, latitude, metres)` for every road within that distance.

        Returns
        -------
        pandas.DataFrame
            The directed links that meet all the criteria, with their `street` and their `direction` along it.
            Streets that share a name are numbered, as in `Church Lane (2)`, which is also a `name`.
        """
        return LinkSearch(self.study).table(name=name, ref=ref, within=within, near=near)

    @needing_memory("solve the scenario")
    def scenario(
        self,
        scheme: Any = None,
        *,
        close: Any = (),
        one_way: Any = (),
        filters: Any = (),
        speed_limits: Any = (),
        bans: Any = (),
        links: Settings = None,
        add: Roads = (),
        developments: Any = (),
        demand_scale: Factors = 1.0,
        zones: Settings = None,
        elasticity: float | bool | None = None,
        intervals: bool = True,
        progress: bool = True,
    ) -> Scenario:
        """Solve the equilibrium again after a change; see docs/scenarios.md.

        Parameters
        ----------
        scheme
            A TOML file or a dictionary with any of the arguments from `close` to `elasticity`, or a drawn layer.
        close
            Links to close: ids, `(from_node_id, to_node_id)` for one direction, a table from `Fit.links`, or its
            arguments, as in `{"name": "Mill Lane"}`.
        one_way
            Streets to make one-way, such as `[{"name": "Mill Lane", "towards": "north"}]`.
        filters
            Points, as `(longitude, latitude)`, at which a road is closed to through traffic.
        speed_limits
            Such as `[{"within": area, "speed": 20}]`, in the study's unit. No road gets faster.
        bans
            Turns to ban, such as `[{"from": "Mill Lane", "to": "High Street", "turn": "right"}]`.
        links
            New values by link, such as `{"12": {"lanes": 3, "toll": 1.5}}`: of `capacity` (per lane per hour), `lanes`,
            `free_speed`, `speed_limit`, `free_flow_time` or a link feature. Or a table of links with such columns.
        add
            New roads, such as `[{"link_id": "new", "from_node_id": "3", "to_node_id": "9"}]` or `[{"line": points}]`,
            with any of `name`, `directed`, `facility_type`, `length` and the values that `links` takes.
        developments
            Such as `[{"at": point, "homes": 300, "trips_per_home": 4.5}]`; likewise `jobs` and `trips_per_job`.
        demand_scale
            A factor on all trips, or one for each origin zone named.
        zones
            New values of node features by zone, such as `{"7": {"households": 900}}`, or a table with `zone_id`.
        elasticity
            Of traffic in travel time, so that trips and destinations respond to cost. True means -0.5 (Goodwin, 1996).
            By default the trips are fixed.
        intervals
            Whether to work out the 80% intervals, which takes longer. The paper's model has none.
        progress
            Whether to show a progress bar, once the work has taken two seconds.

        Returns
        -------
        Scenario
        """
        measures = close, one_way, filters, speed_limits, bans, links, add, developments
        stated = Scheme(*measures, demand_scale, zones, elasticity).over(scheme, self.study.crs)
        return Scenario(*run_scenario(self, stated, intervals, progress))

    def compare(self, schemes: Any, **options: Any) -> pd.DataFrame:
        """Several schemes' effects in one table.

        Parameters
        ----------
        schemes
            A list of scheme files, or a dictionary by name of schemes or of solved scenarios.
        **options
            Of `Fit.scenario`, for every scheme that is not yet solved.

        Returns
        -------
        pandas.DataFrame
            A row for each scheme and period: the changes of the totals with their intervals, the vehicles stranded,
            and the streets that gain and lose most.
        """
        solved = {
            name: scheme if isinstance(scheme, Scenario) else self.scenario(scheme, **options)
            for name, scheme in by_name(schemes).items()
        }
        return comparison({name: (one.totals, one.stranded, one.streets) for name, one in solved.items()})

    @needing_memory("screen the roads")
    def screen(
        self, action: str = "close", candidates: Any = None, *, confirm: int = 5, progress: bool = True
    ) -> pd.DataFrame:
        """Rank the roads whose closure or widening matters most; see docs/scenarios.md.

        Parameters
        ----------
        action
            `"close"`, or `"widen"` by one lane. Both directions of a road are taken together.
        candidates
            The links to rank, named as for `close` in `Fit.scenario`. By default every road.
        confirm
            How many of the first to solve in full. Roads that carry the same traffic as one before are passed over.
        progress
            Whether to show a progress bar.

        Returns
        -------
        pandas.DataFrame
            A row for each road, with the `screened` change of vehicle-hours over all periods. Those that were solved
            also have the `solved` change and the vehicles `stranded`.
        """
        return screen_roads(self, action, candidates, confirm, progress)

    @needing_memory("suggest sites")
    def suggest_sensors(self, n: int, candidates: Iterable[LinkKey] | None = None) -> pd.DataFrame:
        """The `n` best sites for new counters, in order, each with its expected `gain`; see docs/questions.md.

        Parameters
        ----------
        candidates
            The links to choose from, named as for `select_link`. By default every road that has no counter.
        """
        return suggest_sensors(self, n, candidates)

    @needing_memory("trace the links' traffic")
    def select_link(self, links: Iterable[LinkKey]) -> Selection:
        """The trips that use any of these links, and where else they drive; see docs/questions.md.

        Parameters
        ----------
        links
            Each an id, or `(from_node_id, to_node_id)` for one direction; or a table with `link_id`.
        """
        return Selection(self.study, *select_link(self, links))

    @needing_memory("find the times between zones")
    def zone_times(self) -> pd.DataFrame:
        """By pair of zones and period: the trips, the fastest time, and the mean time and distance of the trips."""
        return zone_times(self)

    @needing_memory("find the turning flows")
    def turning_flows(self, nodes: Iterable[str] | None = None) -> pd.DataFrame:
        """The flow of each movement and period at these nodes, or at all. They add up to each link's `model_flow`."""
        return turning_flows(self, nodes)

    def __repr__(self) -> str:
        return f"Fit of {self.study!r}"

    def _repr_html_(self) -> str:
        return at_a_glance(self, held_out_in_brief(self.validation))._repr_html_()


def as_fit(result: Result) -> Fit:
    return Fit(**{field.name: getattr(result, field.name) for field in fields(Result)})
