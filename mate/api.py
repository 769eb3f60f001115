"""The public verbs and what they return: a thin face over the layers that do the work."""

import datetime
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
from joblib import delayed

from mate.analysis.arguments import Factors, LinkKey, Settings
from mate.analysis.day import differences_from_usual, on_date
from mate.analysis.day_readings import as_day, readings_on
from mate.analysis.document import Summary
from mate.analysis.forecast import forecast
from mate.analysis.grouped_totals import grouped_totals
from mate.analysis.itinerary import Place
from mate.analysis.link_search import LinkSearch
from mate.analysis.movements import turning_flows, zone_times
from mate.analysis.overviews import day_overview, scenario_overview, selection_overview
from mate.analysis.route_time import route_time
from mate.analysis.schemes.comparison import by_name, comparison
from mate.analysis.schemes.new_roads import Roads
from mate.analysis.schemes.scenario import Tables, run_scenario
from mate.analysis.schemes.scheme import Scheme
from mate.analysis.schemes.screening import screen_roads
from mate.analysis.schemes.streets import street_changes
from mate.analysis.select_link import select_link
from mate.analysis.sensor_sites import suggest_sensors
from mate.analysis.summary import at_a_glance, summarise
from mate.analysis.two_way import two_way_table
from mate.analysis.unusual_days import has_days, rank_days
from mate.calendar.dates import date_of
from mate.delay import DelayFunction
from mate.errors import MateError, needing_memory, warn
from mate.estimators.choice import prepare_estimator
from mate.estimators.progress import progress_bar
from mate.estimators.result import Result, estimate_tables
from mate.export.map_page import WebMap
from mate.export.saved_model import read_model, write_model
from mate.export.webmap import map_of_fit
from mate.io.new_readings import read_new_readings
from mate.io.plan.sources import TableSource
from mate.spec import Spec, as_spec
from mate.study import Study
from mate.study.geometry import link_lines
from mate.study.junctions import split_junctions
from mate.validation.cross import BASELINES, combine_folds, run_fold
from mate.validation.folds import sensor_count, sensor_folds
from mate.validation.memory import fits_at_once
from mate.validation.tables import METRICS, Validation, held_out_in_brief, held_out_section
from mate.validation.trust import trust_section
from mate.validation.workers import run_all

FEWER_JOBS = "Lower n_jobs (--jobs), close other programs, or use a larger machine"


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


def _to_fit(study: object) -> Study:
    if not isinstance(study, Study):
        raise MateError(f"Expected a Study, not {study!r}. Make one with mate.read_study.")
    if study.guessed_trips and not len(study.observed_links("flow")):
        raise MateError(f"Study {study.name!r} has no trips, and its counts are hidden. Keep some to learn them from.")
    return split_junctions(study)


@needing_memory("fit the study")
def fit(study: Study, spec: Spec | str | None = None, *, progress: bool = True) -> Fit:
    """Estimate flow and travel time on every link of a study.

    Parameters
    ----------
    spec
        The model: by default `Spec()`, or `Spec.paper()` for the paper's. Their names are "default" and "paper".
    progress
        Whether to show a progress bar, once the fit has taken a second.
    """
    study = _to_fit(study)
    spec = as_spec(spec)
    fits_at_once(study, spec, 1, 1)
    with progress_bar(1, progress) as (part,):
        result = prepare_estimator(study, spec).fit(study, spec, part)
    for note in result.notes:
        warn(note)
    return as_fit(result)


def load(path: str | Path, *, performance: DelayFunction | None = None) -> Fit:
    """Read a model written by `Fit.save`.

    Parameters
    ----------
    performance
        The delay function of your own that the model was fitted with, if any. A saved model holds no code.
    """
    return as_fit(read_model(path, performance))


@needing_memory("validate the fit", FEWER_JOBS)
def cross_validate(
    study: Study, spec: Spec | str | None = None, *, folds: int = 5, seed: int = 0, n_jobs: int | None = None
) -> Validation:
    """The model beside the baselines, on sensors that each was not given.

    Parameters
    ----------
    seed
        Chooses the folds.
    n_jobs
        Folds run at once, through joblib: -1 for every core. The results do not depend on it.
    """
    study = _to_fit(study)
    spec = as_spec(spec)
    held_out = sensor_folds(study, folds, seed)
    n_jobs = fits_at_once(study, spec, n_jobs, len(held_out))
    estimator = prepare_estimator(study, spec)
    tasks = [delayed(run_fold)(estimator, study, spec, fold) for fold in held_out]
    return combine_folds(run_all(tasks, n_jobs))


@needing_memory("fit the study", FEWER_JOBS)
def estimate(
    study: Study,
    out: str | Path,
    spec: Spec | str | None = None,
    *,
    folds: int = 5,
    n_jobs: int | None = -1,
    progress: bool = True,
) -> Fit:
    """Fit a study, cross-validate the fit, and write the files of docs/outputs.md into the folder `out`.

    Parameters
    ----------
    folds
        Of the cross-validation, or 0 for none.
    n_jobs
        Fits run at once, through joblib. Fewer run if memory is short. The results do not depend on it.
    """
    from mate.export.results import check_destination, write_results  # loads geopandas

    whole = study
    study = _to_fit(whole)
    spec = as_spec(spec)
    can_validate = folds != 0 and sensor_count(study) >= 2
    optional = {"validation_by_volume.csv": can_validate, "audit.csv": spec.method == "posterior"}
    optional |= {"held_out.csv": can_validate, "turns.csv": study is not whole, "days.csv": has_days(study)}
    extras = ["validation.csv", "totals.csv", "model.mate", "summary.txt", "report.html"]
    extras += [name for name, wanted in optional.items() if wanted]
    check_destination(out, "estimates", whole, extras)
    held_out = sensor_folds(study, folds, spec.seed) if can_validate else []
    n_jobs = fits_at_once(study, spec, n_jobs, 1 + len(held_out))
    with progress_bar(1 + len(held_out), progress) as parts:
        estimator = prepare_estimator(study, spec)
        tasks = [delayed(estimator.fit)(study, spec, parts[0])]
        for fold, part in zip(held_out, parts[1:], strict=True):
            tasks.append(delayed(run_fold)(estimator, study, spec, fold, BASELINES, part))
        fit, *results = run_all(tasks, n_jobs, parts)
    del estimator, tasks  # writing needs memory too
    fit = as_fit(replace(fit, spec=spec, state=replace(fit.state, study=study)))  # not a worker's copies
    tables = {"validation": pd.DataFrame(columns=["source", "method", *METRICS])}
    if results:
        validation = combine_folds(results, known=fit.notes)
        fit = replace(fit, validation=validation.table, held_out=validation.predictions)
        tables = {
            "validation": validation.table,
            "validation_by_volume": validation.by_volume,
            "held_out": fit.held_out,
        }
    elif folds:
        fit = replace(fit, notes=(*fit.notes, "With fewer than two sensors, none could be held out for validation."))
    for note in fit.notes:
        warn(note)
    if spec.method == "posterior":
        tables["audit"] = fit.audit
    if has_days(study):
        tables["days"] = fit.days
    tables["totals"] = fit.totals(["facility_type", "period", *["vehicle_class"] * fit.has_classes])
    if len(fit.turns):
        tables["turns"] = fit.turns.drop(columns=[c for c in fit.turns if "time" in c or c == "speed"])
    summary = f"{fit.summary()}\n".encode(errors="backslashreplace")  # a folder's name need not be valid text
    files = {"model.mate": fit.save, "summary.txt": lambda path: path.write_bytes(summary)}
    files["report.html"] = lambda path: path.write_bytes(fit.report().page())
    streets = None if link_lines(whole) is None else two_way_table(fit)
    write_results(out, whole, fit.estimates, fit.demand, tables=tables, files=files, streets=streets)
    return fit
