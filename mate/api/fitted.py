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
from mate.analysis.schemes.comparison import by_name, comparison, naming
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
    """A fitted model, with its estimates and the questions that it answers.

    It comes from `mate.fit`, `mate.estimate` or `mate.load`. Flows are in vehicles per period, and times in minutes.
    Speeds and distances are in the study's unit. Columns that end in `_low` and `_high` bound an 80% interval. The
    paper's model has no intervals.

    A question takes links as a list of ids, as a list of `(from_node_id, to_node_id)`, or as a table with `link_id` or
    both node columns, such as `Fit.links` returns. An undirected link's id names both its directions. A bare
    `("10", "15")` that could be two ids or two nodes is taken as the ids, with a warning.

    Attributes
    ----------
    study, spec
        The study that was fitted, and the model's settings.
    estimates
        A row for each directed link and period, with its `flow`, `travel_time` and `speed`. docs/outputs.md describes
        all the columns.
    demand
        The estimated trips: `o_zone_id, d_zone_id, period, volume`.
    turns
        The flow of each allowed turn, at the junctions where one is counted or banned.
    coefficients
        The coefficients of route choice, by feature and period. That of `travel_time` is per minute.
    days
        A row for each `date`, the most unusual first, with its `weekday` and the number of `readings` that could be
        compared. `traffic` and `slowness` are its counts and its travel times over the usual for such a day.
        `unusualness` is the root mean square of its readings' distances from the usual, in standard deviations.
        `where` is "everywhere", or the three links that differed most.
    audit
        The counts that conflict with the others, each with the value expected and the reason. Default model only.
    validation, held_out
        The errors on held-out sensors, and the estimates behind them, as in `Validation.table` and
        `Validation.predictions`. Only `mate.estimate` fills them.
    notes
        The caveats of this fit, each of which was also given as a warning.
    gap
        Each period's relative gap, which is its distance from equilibrium.
    history
        The course of the fit: the cost by iteration or, in the paper's model, the errors and the gap by epoch.
    strengths, constants
        The default model's standard deviations that the data chose, and its fixed constants; see docs/method.md.

    Examples
    --------
    In the examples of the methods, `fit` and `town` are those that `help(mate)` makes.

    >>> fit.coefficients["peak"].round().to_dict()
    {'travel_time': -1.0, 'travel_time_sd': -1.0, 'intersections': -3.0}
    """

    def summary(self) -> Summary:
        """Say what was fitted, how well, and what to be wary of.

        Returns
        -------
        Summary
            A page that prints as text and displays in Jupyter.

        Examples
        --------
        >>> "This fit is not validated" in str(fit.summary())
        True
        """
        return summarise(self, trust_section(self), held_out_section(self.validation))

    def report(self) -> Summary:
        """Make the validation report that `mate.estimate` writes as `report.html`.

        Returns
        -------
        Summary
            A page with pictures that displays in Jupyter. Its method `page()` gives the bytes of the HTML file.

        Examples
        --------
        >>> fit.report().page()[:15]
        b'<!doctype html>'
        """
        from mate.plots.report import validation_report  # loads matplotlib

        return validation_report(self)

    @needing_memory("draw the map")
    def map(self, path: str | Path | None = None) -> WebMap:
        """Make the map that `mate.estimate` writes as `map.html`; see docs/map.md.

        Parameters
        ----------
        path
            A file to write it to. It replaces only an earlier map.

        Returns
        -------
        WebMap
            A page that displays in Jupyter. Its text is its `html`.

        Examples
        --------
        >>> fit.map("map.html").html[:15]
        '<!doctype html>'
        """
        return map_of_fit(self, path)

    def save(self, path: str | Path) -> None:
        """Write the model and its study to one file, which `mate.load` reads.

        The file is a zip of JSON, Parquet and NumPy arrays, and holds no code.

        Parameters
        ----------
        path
            The file to write. It replaces only a saved model, a file named `*.mate` or an empty file.

        Examples
        --------
        >>> fit.save("model.mate")
        >>> mate.load("model.mate").study.name
        'sioux-falls'
        """
        write_model(self, path)

    @needing_memory("export the model")
    def export(self, folder: str | Path, form: str) -> None:
        """Write the network with its estimated trips for another tool; see docs/classes-and-totals.md.

        Parameters
        ----------
        folder
            A folder that holds no other kind of results.
        form
            `"gmns"` for GMNS tables, or `"sumo"` for the files of a SUMO simulation, which needs every node's
            coordinates.

        Examples
        --------
        >>> fit.export("for-aequilibrae", "gmns")
        >>> mate.read_study("for-aequilibrae").periods
        ('off-peak', 'peak')
        """
        from mate.export.handover import write_for_tool  # loads geopandas

        write_for_tool(self, folder, form)

    @needing_memory("predict")
    def predict(self, study: Study) -> "Fit":
        """Apply the fitted model to other days on the same network, without fitting it again.

        Parameters
        ----------
        study
            A study with the same links, free-flow times, capacities, connectors, zones, banned turns, periods and names
            of features. Its features of links and observations enter route choice, and those of nodes change the zones'
            trips. Its counts and times are only compared with the forecast. Other changes, such as to trips or lanes,
            are ignored with a warning: use `Fit.scenario` for those.

        Returns
        -------
        Fit
            The forecast. Any held-out errors and audit are those of the original fit.

        Examples
        --------
        >>> from mate.synthetic import simulate_sioux_falls
        >>> other_days = simulate_sioux_falls(peak_samples=3, off_peak_samples=3).study()
        >>> len(fit.predict(other_days).estimates)
        152
        """
        return as_fit(forecast(self, study))

    @needing_memory("estimate the date")
    def on(self, date: str | datetime.date, observations: TableSource = None, **options: Any) -> Day:
        """Estimate every link's flow and travel time on one date, given that date's readings; see docs/days.md.

        Parameters
        ----------
        date
            The date, such as `"2019-05-30"`.
        observations
            Its readings, for one hour or the whole day, in any form that `mate.read_study` takes. By default they are
            the study's own.
        **options
            Reading options, where the new readings are written differently from the study's.

        Returns
        -------
        Day
            The date's estimates, and how they differ from the usual.

        Examples
        --------
        >>> day = fit.on("2024-01-10")
        >>> day.date, len(day.estimates)
        ('2024-01-10', 152)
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
        """Find a route's travel time in each period, and how much it varies from day to day.

        Parameters
        ----------
        links
            The route's links, in the order of travel. A table from `Fit.links` gives a route for each street and
            direction.
        origin, destination
            The route's ends, in place of `links`. Each is a node's id or `(longitude, latitude)`. The route is then
            each period's fastest.

        Returns
        -------
        pandas.DataFrame
            A row for each `period`, with the usual `travel_time` and its interval, and the route's `distance` and
            `links`. `day_low` and `day_high` bound the time on four days in five, and need travel times of three dates.

        Examples
        --------
        >>> times = fit.route_time(origin="1", destination="20")
        >>> times[["period", "travel_time", "links"]].round({"travel_time": -1})
             period  travel_time            links
        0  off-peak         30.0  1;4;16;20;18;56
        1      peak         40.0  1;4;16;20;18;56
        """
        return route_time(self, links, origin, destination)

    @needing_memory("add up the totals")
    def totals(self, by: Any = None, *, unit: str | None = None) -> pd.DataFrame:
        """Add up the vehicle-distance and vehicle-hours, with an interval for each sum.

        Parameters
        ----------
        by
            What to group by, alone or in a list. By default there is one row, for all links and periods. It may be
            `"period"`, `"vehicle_class"` or a column of the links, such as `"facility_type"`. `"street"` is a road's
            name, or else its number. `"section"` is a road between two junctions, and also gives its two-way `flow`.
            Polygons, as a GeoDataFrame or a GIS file, give a row for each area and one for `outside`, with links cut at
            the boundaries.
        unit
            `"km"` or `"miles"`. By default it follows the study's speeds.

        Returns
        -------
        pandas.DataFrame
            A row for each group, with `vehicle_km` or `vehicle_miles`, and `vehicle_hours`. The intervals allow for how
            far links err together, so do not add them up: ask for the larger sum.

        Examples
        --------
        >>> totals = fit.totals(by="period", unit="km")
        >>> totals.period.tolist(), round(totals.vehicle_km.sum() / 1e6)
        (['off-peak', 'peak'], 3)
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
            Links with at least half their length inside it are found.
        near
            `(longitude, latitude)` finds the nearest road or, with a name, the nearest street of that name.
            `(longitude, latitude, metres)` finds every road within that distance.

        Returns
        -------
        pandas.DataFrame
            The directed links that meet all the criteria, with their `street` and their `direction` along it. Streets
            that share a name are numbered, as in `Church Lane (2)`, which may also be given as `name`.

        Examples
        --------
        >>> town.links(name="West St").groupby(["street", "direction"]).size().to_dict()
        {('West Street', 'east'): 7, ('West Street', 'west'): 7}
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
        """Change the roads or the trips, and find the new flows and times; see docs/scenarios.md.

        Parameters
        ----------
        scheme
            The changes as a TOML file or a dictionary, with any of the arguments from `close` to `elasticity`, or as a
            layer drawn in a GIS. Arguments that are given beside it add to it.
        close
            Links to close, named as for any question, or by the arguments of `Fit.links`, as in
            `{"name": "Mill Lane"}`.
        one_way
            Streets to make one-way, such as `[{"name": "Mill Lane", "towards": "north"}]`.
        filters
            Points, as `(longitude, latitude)`, at which a road is closed to through traffic.
        speed_limits
            New limits in the study's unit, such as `[{"within": area, "speed": 20}]`. No road gets faster.
        bans
            Turns to ban, such as `[{"from": "Mill Lane", "to": "High Street", "turn": "right"}]`. If the streets meet
            twice, a point `at` chooses the junction.
        links
            New values by link, such as `{"12": {"lanes": 3, "toll": 1.5}}`. They may be `capacity` (per lane per hour),
            `lanes`, `free_speed`, `speed_limit`, `free_flow_time` (minutes) or a link feature. A table of links with
            such columns will do too, and a blank in it changes nothing.
        add
            New roads, as dictionaries or a table. `{"link_id": "new", "from_node_id": "3", "to_node_id": "9"}` joins
            two nodes one way, and `{"line": points}` follows a line both ways, unless `directed` says otherwise. Each
            may have a `name`, a `length`, a `facility_type` that the study has, and the values that `links` takes. A
            value that is not given is the median of its class, with a warning.
        developments
            New homes or jobs, such as `[{"at": point, "homes": 300, "trips_per_home": 4.5}]`, or likewise with `jobs`
            and `trips_per_job`. A rate counts a day's vehicles, arriving and leaving, or is a dictionary by period.
        demand_scale
            A factor on all trips, or factors by origin zone, as in `{"7": 1.5}` or a table with `zone_id`.
        zones
            New values of node features by zone, such as `{"7": {"households": 900}}`, or a table with `zone_id`. They
            change the trips that leave the zone.
        elasticity
            The elasticity of traffic in travel time, from -2 to 0, by which trips and their destinations respond to
            cost. True means -0.5 (Goodwin, 1996). By default the trips are fixed.
        intervals
            Whether to work out the intervals of the changes, which takes longer.
        progress
            Whether to show a progress bar, once the work has taken two seconds.

        Returns
        -------
        Scenario
            The flows, times and totals before and after.

        Examples
        --------
        >>> closure = town.scenario(close={"name": "Avenue 3"}, intervals=False)
        >>> closure.streets[["street", "flow_after"]].head(1)
             street  flow_after
        0  Avenue 3         0.0
        """
        measures = close, one_way, filters, speed_limits, bans, links, add, developments
        stated = Scheme(*measures, demand_scale, zones, elasticity).over(scheme, self.study.crs)
        return Scenario(*run_scenario(self, stated, intervals, progress))

    def compare(self, schemes: Any, **options: Any) -> pd.DataFrame:
        """Set the effects of several schemes side by side.

        Parameters
        ----------
        schemes
            A list of scheme files, or a dictionary by name of schemes or of solved scenarios.
        **options
            Arguments of `Fit.scenario`, for every scheme that is not yet solved.

        Returns
        -------
        pandas.DataFrame
            A row for each `scheme` and `period`, with the changes of the totals and their intervals, the vehicles
            `stranded`, and the streets that gain and lose most.

        Examples
        --------
        >>> schemes = {"closure": {"close": {"name": "Avenue 3"}}, "growth": {"demand_scale": 1.1}}
        >>> table = town.compare(schemes, intervals=False).set_index("scheme")
        >>> table.largest_fall_on["closure"]
        'Avenue 3'
        """
        solved = {}
        for name, scheme in by_name(schemes).items():
            with naming(name):
                solved[name] = scheme if isinstance(scheme, Scenario) else self.scenario(scheme, **options)
        return comparison({name: (one.totals, one.stranded, one.streets) for name, one in solved.items()})

    @needing_memory("screen the roads")
    def screen(
        self, action: str = "close", candidates: Any = None, *, confirm: int = 5, progress: bool = True
    ) -> pd.DataFrame:
        """Rank the roads whose closure or widening would change the vehicle-hours most; see docs/scenarios.md.

        Parameters
        ----------
        action
            `"close"`, or `"widen"` by one lane. Both directions of a road are taken together.
        candidates
            The links to rank, named as for `close` in `Fit.scenario`. By default every road is ranked.
        confirm
            How many of the first roads to solve as full scenarios. Among closures, a road that carries the same traffic
            as one already solved is passed over.
        progress
            Whether to show a progress bar.

        Returns
        -------
        pandas.DataFrame
            A row for each road, in order. `screened` is a quick estimate of the change in vehicle-hours over all
            periods, and for a closure `cut_off` is one of the vehicles left with no path. Roads that were solved also
            have the `solved` change and the vehicles `stranded`.

        Examples
        --------
        >>> fit.screen("close", confirm=0).links[0]
        '37+38'
        """
        return screen_roads(self, action, candidates, confirm, progress)

    @needing_memory("suggest sites")
    def suggest_sensors(self, n: int, candidates: Iterable[LinkKey] | None = None) -> pd.DataFrame:
        """Choose the sites where new counters would most reduce the uncertainty of all roads' flows.

        Each site is the best once the earlier ones are counted, so the first rows are also the plan for a smaller
        budget. The paper's model has no uncertainty, and cannot answer.

        Parameters
        ----------
        n
            The number of sites.
        candidates
            The links to choose from, named as for `close` in `Fit.scenario`. Those that have a counter are left out,
            with a warning. By default any road may be chosen.

        Returns
        -------
        pandas.DataFrame
            A row for each site, with its `rank` and its link. `directions` is 2 where both are to be counted, and
            `flow` is their estimate in the mean period. `gain` is the percentage by which the site should lower the
            error summed over all roads, and `total_gain` is that of the sites so far.

        Examples
        --------
        >>> sites = town.suggest_sensors(1, candidates=town.links(name="West Street"))
        >>> sites[["rank", "name", "directions"]]
           rank         name  directions
        0     1  West Street           2
        """
        return suggest_sensors(self, n, candidates)

    @needing_memory("trace the links' traffic")
    def select_link(self, links: Iterable[LinkKey]) -> Selection:
        """Find the trips that use any of some links, and where else they drive; see docs/questions.md.

        Parameters
        ----------
        links
            The links to select, named as for `close` in `Fit.scenario`. A trip that uses several of them counts once.

        Returns
        -------
        Selection
            Those trips by pair of zones, and their flow on every link.

        Examples
        --------
        >>> pairs = fit.select_link([("10", "15")]).pairs
        >>> pairs[["o_zone_id", "d_zone_id", "period"]].head(1)
          o_zone_id d_zone_id    period
        0        10        15  off-peak
        """
        return Selection(self.study, *select_link(self, links))

    @needing_memory("find the times between zones")
    def zone_times(self) -> pd.DataFrame:
        """Find the travel times and distances between zones, which modellers call skims.

        Returns
        -------
        pandas.DataFrame
            A row for each period and each two zones that roads join, with the `volume` of trips and the `fastest_time`.
            The trips' `mean_time` and `mean_distance` are blank for a pair that the model lacks.

        Examples
        --------
        >>> times = fit.zone_times().set_index(["o_zone_id", "d_zone_id", "period"])
        >>> round(times.fastest_time["1", "2", "peak"])
        6
        """
        return zone_times(self)

    @needing_memory("find the turning flows")
    def turning_flows(self, nodes: Iterable[str] | None = None) -> pd.DataFrame:
        """Find the flow of each movement at junctions. The movements add up to each link's `model_flow`.

        Parameters
        ----------
        nodes
            The ids of the junctions. By default all are given.

        Returns
        -------
        pandas.DataFrame
            A row for each movement and period, with its `node_id` and `flow`. It enters by `ib_link_id` from
            `from_node_id` and leaves by `ob_link_id` for `to_node_id`. A blank link stands for trips that start or end
            at the node.

        Examples
        --------
        >>> turns = fit.turning_flows(["1"]).set_index(["from_node_id", "to_node_id", "period"])
        >>> print(turns.flow["2", "3", "peak"].round(-3))
        1000.0
        """
        return turning_flows(self, nodes)

    def __repr__(self) -> str:
        return f"Fit of {self.study!r}"

    def _repr_html_(self) -> str:
        return at_a_glance(self, held_out_in_brief(self.validation))._repr_html_()


def as_fit(result: Result) -> Fit:
    return Fit(**{field.name: getattr(result, field.name) for field in fields(Result)})
