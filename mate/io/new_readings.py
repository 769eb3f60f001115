"""New observations of a study that has been read, in any form that its own could have."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mate.calendar.dates import date_of
from mate.calendar.spans import whole_days
from mate.errors import warn
from mate.io.network.directions import ENDS
from mate.io.network.road_network import RoadNetwork
from mate.io.observed.annual import WHOLE_DAY
from mate.io.observed.observations import ObservationReader
from mate.io.observed.parts import flag_rows
from mate.io.observed.periods import NamedPeriods
from mate.io.options import check_option_names
from mate.io.plan.entries import Column, FilePlan, Plan
from mate.io.plan.inventory import Inventory
from mate.io.plan.planner import read_tables
from mate.io.plan.roles import Roles
from mate.io.plan.sensors import lacks_only_places, names_sensors_across
from mate.io.plan.settings import Settings
from mate.io.plan.sources import TableSource
from mate.io.report import Report, headline
from mate.io.table import Table
from mate.study import LINK_KEYS, Study

LEAST_SHARE = 0.5  # of a day's traffic, for counts to stand for the whole day


def read_new_readings(study: Study, source: TableSource, keywords: Mapping[str, Any]) -> Study:
    """The study with these `observations` and `totals` in place of its own."""
    check_option_names(keywords)
    own = {"period_hours": study.period_hours, "speed_unit": study.speed_unit, "crs": study.crs}
    chosen: dict[str, Any] = (
        own | dict(study.options) | {name: value for name, value in keywords.items() if value is not None}
    )
    columns = [Column(**column) for column in chosen.pop("columns", ())]
    report = Report()
    with report.collecting():
        settings = Settings(Plan(), chosen, report)
        tables = _tables(study, source, settings, columns)
        report.raise_errors()
        options = replace(settings.final_options(tables), annual=study.annual)
        options = options if study.annual else replace(options, period_hours=study.period_hours)
        named = NamedPeriods(options.periods, study.profile) if options.periods else None
        reader = ObservationReader(tables, _network(study), options, study.periods, named)
        fields = _as_whole_days(reader, study) if study.annual else reader.by_sample(reader.flows())
    report.raise_errors()
    for notice in report.notices():
        if notice.file != "sites":  # which is no file of the user's
            warn(headline(notice))
    return replace(study, observations=fields["observations"], totals=fields["totals"])


def _tables(study: Study, source: TableSource, settings: Settings, columns: list[Column]) -> dict[str, Table]:
    """What the study's plan file said of a header holds here too, and its sensors stand where they did."""
    given = {"observations": source}
    roles = Roles(Inventory(None, []), given, settings, Plan())
    if len(study.matches):
        given["matches"] = study.matches[["sensor_id", "link_id", "from_node_id", "direction"]]
    headers = roles.drafts.draft("observations", roles.named("observations")[0][0]).cells.frame.columns
    settings.files = [FilePlan("*", "observations", columns=[one for one in columns if one.header in headers])]
    roles = Roles(Inventory(None, []), given, settings, Plan())
    draft = roles.drafts.draft("observations", roles.named("observations")[0][0])
    if lacks_only_places(draft) or names_sensors_across(draft):
        given["sites"] = _sites(study)
    read_tables(roles)
    if len(study.matches):  # those of sensors that have no new reading are not missed
        matches = roles.tables["matches"]
        roles.tables["matches"] = replace(matches, report=Report())
    return roles.tables


def _sites(study: Study) -> pd.DataFrame:
    if len(study.matches):
        return study.matches[["sensor_id", "direction", "x_coord", "y_coord"]].drop_duplicates()
    single = [
        study.observations[["link", name]].set_axis(["link", "sensor_id"], axis=1)
        for name in ("flow_sensor", "travel_time_sensor")
    ]
    sums = study.totals[~study.totals.turn & (study.totals.links.map(len) > 1)]
    both = pd.DataFrame({"link": sums.links.map(min).astype(int), "sensor_id": sums.flow_sensor, "direction": "both"})
    sites = pd.concat([both, *(part.drop_duplicates() for part in single)]).drop_duplicates(["link", "sensor_id"])
    return sites.join(study.links[LINK_KEYS], on="link").drop(columns="link")


def _network(study: Study) -> RoadNetwork:
    """Of the two directions that share an id, the first is as the link table had it."""
    links = study.links
    by_id = pd.Series(links.index).groupby(pd.factorize(links.link_id)[0])
    twins = np.where(by_id.transform("size") == 2, by_id.transform("sum") - links.index, -1)
    table = Table("links", links, declared={"credit": study.credit} if study.credit else {})
    against = links.link_id.duplicated().to_numpy()
    closed = links[["link_id", *ENDS]][:0]
    return RoadNetwork(links, study.nodes, study.link_features, study.node_features, closed, twins, against, table)


def _as_whole_days(reader: ObservationReader, study: Study) -> dict[str, Any]:
    """For a study of annual averages, by its own factors."""
    is_daily = study.period_hours == 24 and study.periods == (WHOLE_DAY,)
    counts = reader.dated_counts(reader.flows(), is_daily)
    days = whole_days(counts, study.factors)
    sites = counts.groupby("site").agg({"link": "first", "period": "first", "sensor": "min", "row": "min"})
    days = days[["site", "day", "flow", "share"]].join(sites, on="site")
    message = f"counts of under {LEAST_SHARE:.0%} of a day's traffic are left out, since the fit is of whole days"
    flag_rows(reader.table, days.row[days.share < LEAST_SHARE], message, is_loss=True)
    days = days[days.share >= LEAST_SHARE].assign(date=lambda rows: date_of(rows.day.to_numpy()))
    undated = counts[counts.start.isna()].assign(date="")
    return reader.by_sample(pd.concat([days, undated]), WHOLE_DAY * is_daily)
