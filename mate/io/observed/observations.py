"""Rows of counts, times and features to one row for each link and sample."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from mate.io import limits
from mate.io.network.road_network import RoadNetwork
from mate.io.observed import plausibility
from mate.io.observed.counts import sum_counts
from mate.io.observed.readings import read_flows, read_times, without_failures
from mate.io.observed.series import check_series
from mate.io.observed.stamps import with_usable_times
from mate.io.observed.timing import read_timing
from mate.io.observed.totals import totals_apart, with_sums
from mate.io.observed.years import latest_years, note_pooled_years, without_estimates
from mate.io.options import Options
from mate.io.placing.sites import locate
from mate.io.report import listing
from mate.io.table import Table
from mate.study import SOURCES, TOTALS, empty_table

COLUMNS = {"link": int, "period": "str", "date": "str", "flow": float, "travel_time": float}
COLUMNS |= {"flow_sensor": "str", "travel_time_sensor": "str"}


class Observed(NamedTuple):
    """Named as in `Study`."""

    observations: pd.DataFrame
    totals: pd.DataFrame
    matches: pd.DataFrame
    sample_features: tuple[str, ...]


def read_observations(
    tables: Mapping[str, Table], network: RoadNetwork, options: Options, trip_periods: Collection[str]
) -> Observed:
    if not len(table := tables["observations"]):
        return Observed(empty_table(COLUMNS), empty_table(TOTALS), pd.DataFrame(), ())
    if options.infers:
        table = with_usable_times(table, options)
        table = latest_years(without_estimates(table), options.years)
    when = read_timing(table, options, trip_periods)
    table = without_failures(table.keep(when.chosen))
    when = when[when.chosen].reset_index(drop=True)
    note_pooled_years(table, when.date)
    link, sums, named_sensor, matches = locate(table, network, tables, options)
    sites, sensor_of_sum = with_sums(network.links, sums)
    flow, unit = read_flows(table, link, sites, options)
    values = pd.DataFrame({"flow": flow, "travel_time": read_times(table, link, sites, options)})
    features = table.features()
    if shared := [name for name in features if name in network.link_features]:
        table.report.error(table.name, f"the links also have the features {listing(shared)}", "Rename one of each.")
    samples = when.groupby(["date", "period"])
    limits.check_size(table.name, len(network.links) * samples.ngroups, limits.LINK_SAMPLES, "links times samples")

    # A cell is a link in a sample. Sensors are numbered too, since whole numbers group quickly.
    sample_names = samples.size().index.to_frame(index=False).astype("str")
    own_names = pd.array([*("link " + network.links.link_id.fillna("")), *sensor_of_sum], dtype="str")
    sensor, given_names = pd.factorize(named_sensor, sort=True)
    sensor = np.where(sensor < 0, len(given_names) + link, sensor)
    sensor_names = given_names.append(pd.Index(own_names))
    sample_count = max(samples.ngroups, 1)
    cell = link * sample_count + samples.ngroup()
    rows = values.assign(link=link, cell=cell, sensor=sensor, start=when.start, minutes=when.minutes)[link >= 0]
    daily = (when.period == "")[link >= 0]
    flows = sum_counts(rows[~daily], table, sites, unit, options)
    named = flows.assign(sample=flows.cell % sample_count, sensor=sensor_names.take(flows.sensor))
    named = named.join(sample_names, on="sample")
    first_links = np.array([*range(len(network.links)), *(one.links[0] for one in sums)])
    plausibility.check_counts(table, named, sites, np.array(network.ends)[:, first_links], options)
    check_series(table, named, sites, network.opposite, options)
    if daily.any():
        whole_day = replace(options, period_hours=24, count_minutes=None)
        flows = pd.concat([flows, sum_counts(rows[daily], table, sites, "count", whole_day)])
        table.flag(when.period == "", "daily totals are fitted as sums over the periods", show="link_id", fatal=False)
    times = rows[rows.travel_time.notna()]
    if "lane" in table or "lane_type" in table:  # a lane's time counts by its vehicles
        weight = times.flow.fillna(0) + 1e-9
        times = times.assign(travel_time=times.travel_time * weight / weight.groupby(times.cell).transform("mean"))
    if flows.empty and times.empty and len(table) and not table.report.errors:
        table.report.loss(table.name, "none of its rows gives a flow or travel time", "See the other notices.")
    by_source = [
        part.groupby("cell").agg(**{source: (source, "mean"), f"{source}_sensor": ("sensor", "min")})
        for source, part in zip(SOURCES, (flows, times), strict=True)
    ]
    feature_means = features[link >= 0].groupby(rows.cell).mean().dropna(how="all")
    merged = pd.concat([*by_source, feature_means], axis=1).sort_index()
    link, sample = np.divmod(merged.index.to_numpy(dtype=np.int64), sample_count)
    merged = merged.reset_index(drop=True).assign(link=link, **sample_names.take(sample).reset_index(drop=True))
    for column in (f"{source}_sensor" for source in SOURCES):
        # A row without this source takes the name that the link's other rows have.
        codes = merged[column].fillna(merged.groupby("link")[column].transform("min")).fillna(-1).astype(int)
        names = pd.Series(sensor_names.array.take(codes.to_numpy(), allow_fill=True), dtype="str")
        merged[column] = names.fillna(pd.Series(own_names.take(link)))
    kept = [name for name in features if merged[name].notna().any()]
    for name in kept:
        if blanks := merged[name].isna().sum():
            message = f"{name} is blank in {blanks:,} link samples and is taken as the link's mean, or else that of all"
            table.report.notice(table.name, message)
            link_means = merged.groupby("link")[name].transform("mean")
            merged[name] = merged[name].fillna(link_means).fillna(merged[name].mean())
    return Observed(*totals_apart(merged[[*COLUMNS, *kept]], network.links, sums, table), matches, tuple(kept))
