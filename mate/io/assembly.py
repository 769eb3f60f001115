"""Tables with standard names to one `Study`, checked against each other."""

from dataclasses import replace
from typing import Any

import pandas as pd

from mate.io.network.closures import weigh_closures, without_stranding_bans
from mate.io.network.connectivity import check_connectivity
from mate.io.network.directions import ENDS
from mate.io.network.road_network import read_network
from mate.io.network.street_map import with_links_for_cars
from mate.io.network.turns import obeying_bans, read_bans
from mate.io.observed.annual import is_of_whole_days
from mate.io.observed.dates import clean_periods
from mate.io.observed.observations import read_observations
from mate.io.observed.periods import NamedPeriods, read_profile
from mate.io.options import METRIC, Options
from mate.io.placing.places import without_places_elsewhere
from mate.io.placing.unlikely import flag_unlikely_counts
from mate.io.remembered import remembered
from mate.io.report import Report, listing
from mate.io.table import Table, in_natural_order
from mate.io.trips.choices import read_paths, read_utility, with_cost_factors
from mate.io.trips.demand import read_zones_and_trips
from mate.io.trips.guess import with_guessed_trips
from mate.study import Study
from mate.study.junctions import split_junctions, whole_junctions


def assemble(name: str, tables: dict[str, Table], options: Options, report: Report, *, complete: bool) -> Study:
    """Checks that compare tables are skipped where an earlier error would make them mislead."""
    if "link_id" not in tables["links"] and all(end in tables["observations"] for end in ENDS):
        tables = tables | {"observations": tables["observations"].without("link_id")}  # its ids are not the links'
    tables, closing = weigh_closures(with_links_for_cars(tables), options)
    as_counted = options
    if is_of_whole_days(tables, options):
        options = replace(options, period_hours=24)
    network = read_network(tables, options, closing)
    tables = without_places_elsewhere(tables, network, options)
    files = {kind: table.name for kind, table in tables.items()}
    network, demand, generation = read_zones_and_trips(tables, network)
    named = NamedPeriods(options.periods, read_profile(tables["profile"])) if options.periods else None
    if named:
        demand = named.of_trips(demand, tables["demand"])
        generation = named.of_trips(generation, tables["generation"])
    demand_period = clean_periods(pd.Series([options.demand_period]))
    of_trips = {*demand.period.unique(), *generation.period.unique(), *demand_period} - {""}
    seen = read_observations(tables, network, as_counted, of_trips, named)
    periods = {*of_trips, *seen["observations"].period.unique(), *seen["totals"].period.unique()} - {""}
    demand, generation = (trips.assign(period=clean_periods(trips.period, periods)) for trips in (demand, generation))
    utility = read_utility(tables["utility"], (*network.link_features, *seen["sample_features"]))
    errors = report.errors
    paths = read_paths(tables["paths"], network)
    routable = complete and report.errors == errors and all((rows >= 0).all() for rows in network.ends)
    for kind, option in {"factors": "annual", "profile": "periods"}.items():
        if len(tables[kind]) and not getattr(options, option):
            report.notice(files[kind], "it is not used", f"Set the option {option}.")
    study = Study(
        name=str(name),
        links=network.links,
        nodes=network.nodes,
        demand=demand,
        generation=generation,
        paths=paths,
        utility=with_cost_factors(utility, tables["links"], options),
        periods=(),
        link_features=network.link_features,
        node_features=network.node_features,
        period_hours=options.period_hours,
        demand_period=clean_periods(demand_period, periods).item(),
        crs=options.crs,
        speed_unit="km/h" if options.units[1] in METRIC else "mph",
        bans=read_bans(tables, network),
        credit=tables["links"].declared.get("credit", ""),
        options=remembered(as_counted, tables["observations"]),
        spans=named.spans if named else {},
        profile=named.profile if named else (),
        **seen,
    )
    _tell_of_profile(study, files["observations"], report)
    if routable and tables["movement"].gives_way and not study.credit:
        study = without_stranding_bans(study, files, options, report)
    study = _with_periods(obeying_bans(study, files, report), files, options, report)
    flag_unlikely_counts(study, files["observations"], report)
    if study.demand.empty and not study.generation.trips.any():
        if complete and not report.errors and len(study.observed_links("flow")):
            study = with_guessed_trips(study, network, tables, options)
        elif complete and not report.errors:
            remedy = "Add counts, demand.csv or generation.csv to fit it."
            report.notice(files["demand"], "the study has no trips and no counts", remedy)
    elif routable and network.nodes.node_id.is_unique:
        study = whole_junctions(check_connectivity(split_junctions(study), files, options.drop_unreachable, report))
    return study


def _tell_of_profile(study: Study, file: str, report: Report) -> None:
    if not study.spans or not (study.totals.period == "").any():
        return
    if study.profile:
        report.routine("the period", file, "daily counts are split into the periods by the given hourly profile")
    elif len(study.hourly_counts):
        sites = study.hourly_counts.site.nunique()
        report.notice(file, f"daily counts are split into the periods by the hourly profile of {sites:,} of the sites")
    else:
        message = "no site is counted by the hour, so daily counts are split by a typical profile, with wider intervals"
        report.notice(file, message, "Add hourly counts, or profile.csv with the columns hour and share.")


def _with_periods(study: Study, files: dict[str, str], options: Options, report: Report) -> Study:
    """The periods are those named, or else those observed, or else those of the trips."""
    trips: dict[str, Any] = {"demand": study.demand, "generation": study.generation}
    supplied = {*study.demand.period.unique(), *study.generation.period[study.generation.trips > 0].unique()}
    periods = {*study.spans, *study.observations.period.unique(), *study.totals.period.unique()} - {""}
    if not periods:
        periods = {p for p in supplied if p and not (options.hours and p.isdecimal() and int(p) not in options.hours)}
    periods = periods or {study.demand_period or "all"}
    if supplied and "" not in supplied and (bare := in_natural_order(periods - supplied)):
        message = f"no demand is given for period {listing(bare)}, only for {listing(in_natural_order(supplied))}"
        report.error(files["observations"], message, "Add its trips, or choose periods with the hours option.")
    for kind, table in trips.items():
        wanted = table.period.isin([*periods, ""])
        if not wanted.all():
            others = listing(in_natural_order(table.period[~wanted].unique()))
            report.notice(files[kind], f"period {others} is left out, as it is not observed or not chosen")
            trips[kind] = table[wanted].reset_index(drop=True)
    ordered = tuple(study.spans or in_natural_order(periods))
    if study.demand_period and study.demand_period not in periods:
        message = f"demand_period {study.demand_period} is not among the periods {listing(ordered)}"
        report.error("options", message, "Name one of them, or leave it blank.")
    return replace(study, periods=ordered, **trips)
