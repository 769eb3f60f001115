"""Rows of counts, times and features to one row for each link and sample."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from mate.io import limits, plausibility
from mate.io.columns import LAYOUTS
from mate.io.counts import sum_counts
from mate.io.network import RoadNetwork
from mate.io.options import Options
from mate.io.periods import read_samples
from mate.io.readings import read_flows, read_times, without_failures
from mate.io.report import listing
from mate.io.sites import Sum, locate
from mate.io.table import Table
from mate.io.years import chosen_years, latest_years, note_pooled_years, without_estimates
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
    table = chosen_years(table, options.years)
    table = latest_years(without_estimates(table)) if options.infers else table
    when = read_samples(table, options, trip_periods)
    table, when = without_failures(table.keep(when.chosen)), when[when.chosen].reset_index(drop=True)
    note_pooled_years(table, when.date)
    link, sums, named_sensor, matches = locate(table, network, tables, options)
    sites, sensor_of_sum = _with_sums(network.links, sums)
    flow, unit = read_flows(table, link, sites, options)
    values = pd.DataFrame({"flow": flow, "travel_time": read_times(table, link, sites, options)})
    # A portal's other columns describe its counts, as by vehicle class, and would give held-out ones away.
    is_bookkeeping, asked = LAYOUTS["observations"].is_bookkeeping, table.declared.get("features", ())
    features = table.features(lambda name: is_bookkeeping(name) or (len(matches) > 0 and name not in asked))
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
    rows = values.assign(link=link, cell=cell, sensor=sensor, minute=when.minute, minutes=when.minutes)[link >= 0]
    daily = (when.period == "")[link >= 0]
    flows = sum_counts(rows[~daily], table, sites.lanes.to_numpy(), unit, options)
    named = flows.assign(sample=flows.cell % sample_count, sensor=sensor_names.take(flows.sensor))
    first_links = np.array([*range(len(network.links)), *(one.links[0] for one in sums)])
    plausibility.check_counts(table, named, sites, np.array(network.ends)[:, first_links], options)
    if daily.any():
        whole_day = replace(options, period_hours=24, count_minutes=None)
        flows = pd.concat([flows, sum_counts(rows[daily], table, sites.lanes.to_numpy(), "count", whole_day)])
        table.flag(when.period == "", "daily totals are fitted as sums over the periods", show="link_id", fatal=False)
    times = rows[rows.travel_time.notna()]
    if "lane" in table:  # a lane's time counts by its vehicles
        weight = times.flow.fillna(0) + 1e-9
        times = times.assign(travel_time=times.travel_time * weight / weight.groupby(times.cell).transform("mean"))
    if flows.empty and times.empty and len(table) and not table.report.errors:
        table.report.notice(table.name, "none of its rows gives a flow or travel time", "See the other notices.")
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
    return Observed(*_totals_apart(merged[[*COLUMNS, *kept]], network.links, sums, table), matches, tuple(kept))


def _with_sums(links: pd.DataFrame, sums: list[Sum]) -> tuple[pd.DataFrame, list[str]]:
    """The links, and then a row that stands for each sum; and the sensor of a sum that names none."""
    if not sums:
        return links, []
    added = links.iloc[[one.links[0] for one in sums]].reset_index(drop=True)
    ids, sizes = links.link_id.to_numpy(), links[["capacity", "lanes"]].to_numpy()
    added["link_id"] = [(">" if turn else "+").join(ids[list(rows)]) for rows, turn in sums]
    added[["capacity", "lanes"]] = [sizes[list(rows[:1] if turn else rows)].sum(axis=0) for rows, turn in sums]
    # A junction's turns are counted together, and so are held out together.
    sensors = np.where([one.turn for one in sums], "junction " + added.to_node_id, "link " + added.link_id)
    return pd.concat([links, added], ignore_index=True), list(sensors)


def _totals_apart(
    rows: pd.DataFrame, links: pd.DataFrame, sums: list[Sum], table: Table
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The observations of single links in single periods, and the totals."""
    is_total = (rows.link >= len(links)) | (rows.period == "")
    if not is_total.any():
        return rows, empty_table(TOTALS)
    totals = rows[is_total]
    sites = [sums[site - len(links)] if site >= len(links) else Sum((site,)) for site in totals.link]
    totals = totals.assign(links=[np.array(site.links) for site in sites], turn=[site.turn for site in sites])
    # A speed across a road, like a feature, holds for each of its directions.
    described = totals.drop(columns=["link", *TOTALS, "travel_time_sensor"]).notna().any(axis=1)
    if (described & (totals.turn | (totals.period == ""))).any():
        table.report.notice(table.name, "only the counts of turns and of whole days are read, and no time or feature")
    each_way = totals[described & ~totals.turn & (totals.period != "")]
    miles = links.length.where(links.length > 0).to_numpy()
    each_way = each_way.assign(link=each_way.links, first=[site[0] for site in each_way.links]).explode("link")
    each_way = each_way.astype({"link": int, "first": int}).assign(flow=np.nan)
    each_way["travel_time"] *= np.nan_to_num(miles[each_way.link] / miles[each_way["first"]], nan=1.0)
    single = pd.concat([rows[~is_total], each_way[list(rows)]]).groupby(["link", "date", "period"], as_index=False)
    return single.first()[list(rows)], totals.dropna(subset="flow")[list(TOTALS)].reset_index(drop=True)
