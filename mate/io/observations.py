"""Rows of counts, times and features to one row for each link and sample."""

from collections.abc import Collection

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
from mate.io.sites import find_links
from mate.io.table import Table
from mate.study import SOURCES

COLUMNS = {"link": int, "period": "str", "date": "str", "flow": float, "travel_time": float}
COLUMNS |= {"flow_sensor": "str", "travel_time_sensor": "str"}


def read_observations(
    table: Table, network: RoadNetwork, options: Options, trip_periods: Collection[str]
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """The observations of a `Study`, and the names of their features."""
    if not len(table):
        return pd.DataFrame({column: pd.Series(dtype=kind) for column, kind in COLUMNS.items()}), ()
    when = read_samples(table, options, trip_periods)
    table, when = without_failures(table.keep(when.chosen)), when[when.chosen].reset_index(drop=True)
    link = find_links(table, network)
    flow, unit = read_flows(table, link, network.links, options)
    values = pd.DataFrame({"flow": flow, "travel_time": read_times(table, link, network.links, options)})
    features = table.features(LAYOUTS["observations"].is_bookkeeping)
    if shared := [name for name in features if name in network.link_features]:
        table.report.error(table.name, f"the links also have the features {listing(shared)}", "Rename one of each.")
    samples = when.groupby(["date", "period"])
    limits.check_size(table.name, len(network.links) * samples.ngroups, limits.LINK_SAMPLES, "links times samples")

    # A cell is a link in a sample. Sensors are numbered too, since whole numbers group quickly.
    sample_names = samples.size().index.to_frame(index=False).astype("str")
    own_names = ("link " + network.links.link_id.fillna("")).array
    sensor, given_names = pd.factorize(table.ids("sensor_id", required=False), sort=True)
    sensor = np.where(sensor < 0, len(given_names) + link, sensor)
    sensor_names = given_names.append(pd.Index(own_names))
    sample_count = max(samples.ngroups, 1)
    cell = link * sample_count + samples.ngroup()
    rows = values.assign(link=link, cell=cell, sensor=sensor, minute=when.minute, minutes=when.minutes)[link >= 0]
    flows = sum_counts(rows, table, network.links.lanes.to_numpy(), unit, options)
    named = flows.assign(sample=flows.cell % sample_count, sensor=sensor_names.take(flows.sensor))
    plausibility.check_counts(table, named, network.links, np.array(network.ends), options)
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
    return merged[[*COLUMNS, *kept]], tuple(kept)
