"""Rows of counts, times and features to one row for each link and sample."""

import numpy as np
import pandas as pd

from mate.io import limits
from mate.io.columns import LAYOUTS
from mate.io.network import ENDS, RoadNetwork
from mate.io.options import MPH, Options
from mate.io.periods import read_samples
from mate.io.report import listing
from mate.io.roads import PLAUSIBLE_MPH
from mate.io.table import Table, positions
from mate.study import SOURCES

COLUMNS = {"link": int, "period": "str", "date": "str", "flow": float, "travel_time": float}
COLUMNS |= {"flow_sensor": "str", "travel_time_sensor": "str"}
MIN_COVERAGE = 0.75
SLOWEST_TYPICAL_RATIO = 10


def read_observations(table: Table, network: RoadNetwork, options: Options) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """The observations of a `Study`, and the names of their features."""
    if not len(table):
        return pd.DataFrame({column: pd.Series(dtype=kind) for column, kind in COLUMNS.items()}), ()
    when = read_samples(table, options)
    table, when = table.keep(when.chosen), when[when.chosen].reset_index(drop=True)
    link = _find_links(table, network)
    values = pd.DataFrame({"flow": table.numbers("flow"), "travel_time": _read_times(table, link, network, options)})
    features = table.features(LAYOUTS["observations"].columns)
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
    rows = values.assign(link=link, cell=cell, sensor=sensor, minute=when.minute)[link >= 0]
    flows = _sum_counts(rows[rows.flow.notna()], table, options)
    times = rows[rows.travel_time.notna()]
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


def _find_links(table: Table, network: RoadNetwork) -> np.ndarray:
    """Each row's link, or -1."""
    links, closed = network.links, network.closed
    ids, tails, heads = (table.ids(column, required=False) for column in ("link_id", *ENDS))
    if "link_id" in table and not all(column in table for column in ENDS):
        ids = table.ids("link_id")
    else:
        table.flag(ids.isna() & (tails.isna() | heads.isna()), "no link is named", "Give link_id or both end nodes.")
    has_id, has_ends = ids.notna().to_numpy(), (tails.notna() & heads.notna()).to_numpy()
    link = positions(ids, links.link_id)
    is_closed = positions(ids, closed.link_id) >= 0
    table.flag(has_id & (link < 0) & ~is_closed, "link_id is not in the link table", "Correct the id.", "link_id")
    two_way = (link >= 0) & network.two_way[link]
    message = "the link is undirected, so the direction observed is ambiguous"
    table.flag(two_way & ~has_ends, message, "Add from_node_id and to_node_id for the direction of travel.", "link_id")
    if has_ends.any():
        tail, head = network.node_rows(tails), network.node_rows(heads)
        link_tails, link_heads = network.ends
        link = link + (two_way & (link_tails[link] != tail))
        mismatched = has_ends & (link >= 0) & ((link_tails[link] != tail) | (link_heads[link] != head))
        table.flag(mismatched, "the end nodes are not those of the link", "Correct them.", ["link_id", *ENDS])
        joining, parallel = network.links_between(tail, head)
        by_ends = has_ends & ~has_id
        if len(closed):
            pairs = pd.concat([closed[first] + "\n" + closed[second] for first, second in (ENDS, ENDS[::-1])])
            is_closed |= by_ends & (joining < 0) & (positions(tails + "\n" + heads, pairs) >= 0)
        remedy = "Check the ids and their order."
        table.flag(by_ends & (joining < 0) & ~is_closed, "no link runs between these nodes", remedy, ENDS)
        table.flag(by_ends & parallel, "several links run between these nodes", "Give link_id as well.", ENDS)
        link = np.where(by_ends, joining, link)
    table.flag(is_closed, "rows on links closed to cars are left out", show=["link_id", *ENDS], fatal=False)
    return np.where(two_way & ~has_ends, -1, link)


def _read_times(table: Table, link: np.ndarray, network: RoadNetwork, options: Options) -> pd.Series:
    miles, free_flow = (np.append(network.links[column], np.nan)[link] for column in ("length", "free_flow_time"))
    minutes, mph = table.numbers("travel_time"), table.numbers("speed") * MPH[options.units[1]]
    instant, still = (minutes == 0) & (free_flow > 0), mph == 0
    table.flag(instant | still, "a speed or travel time of zero is taken as missing", fatal=False)
    minutes, mph = minutes.mask(instant), mph.mask(still)
    unmeasured = minutes.isna() & mph.notna() & (link >= 0) & np.isnan(miles)
    table.flag(unmeasured, "speed is given for a link without a length", "Give the link's length.", "link_id")
    minutes = minutes.fillna(60 * miles / mph)
    too_fast = (60 * miles > PLAUSIBLE_MPH[1] * minutes) & (minutes < free_flow / 2)
    remedy = "Check them. Travel times are in minutes, and speeds in speed_unit."
    table.flag(too_fast, f"speeds are implausible, above {PLAUSIBLE_MPH[1]} mph", remedy, "link_id", fatal=False)
    if (ratio := (minutes / free_flow)[free_flow > 0].dropna().quantile(0.5)) > SLOWEST_TYPICAL_RATIO:
        table.report.notice(table.name, f"travel times are typically {ratio:,.0f} times the free-flow time", remedy)
    return minutes


def _sum_counts(rows: pd.DataFrame, table: Table, options: Options) -> pd.DataFrame:
    """Each sensor's flow in each cell. The index of `rows` holds row numbers of `table`."""

    def flag(labels: pd.Index, message: str, remedy: str = "", *, fatal: bool = False) -> None:
        if len(labels):
            table.flag(table.frame.index.isin(labels), message, remedy, ["link_id", *ENDS], fatal=fatal)

    key = ["cell", "sensor", "minute"]
    if len(twins := rows[rows.duplicated(key, keep=False)]):
        copies = twins.index[twins.duplicated([*key, "flow"])]
        flag(copies, "rows that repeat a count are left out")
        twins = twins.drop(copies)
        remedy = "Add up lanes and vehicle classes, give a date or sensor_id, or remove an hour that clocks repeat."
        conflicts = twins.index[twins.duplicated(key, keep=False)]
        flag(conflicts, "one link has different counts at the same time", remedy, fatal=True)
        rows = rows.drop_duplicates(key)
    length = options.period_minutes
    interval = _count_minutes(rows, options)
    flag(rows.index[interval > length], "count_minutes is longer than a period", "Raise period_hours.", fatal=True)
    if len(short := np.unique(interval[interval < length])):
        message = f"counts of {listing(f'{minutes:g}' for minutes in short)} minutes are summed to periods"
        table.report.notice(table.name, message, "" if options.count_minutes else "Set count_minutes if that is wrong.")
    sums = (
        rows.assign(covered=interval, row=rows.index)
        .groupby(["cell", "sensor"], as_index=False)
        .agg(flow=("flow", "sum"), covered=("covered", "sum"), row=("row", "min"))
    )
    coverage = sums.covered / length
    enough = coverage >= MIN_COVERAGE
    remedy = "Check count_minutes and the timestamps."
    flag(sums.row[(coverage > 1) & (interval.max() <= length)], "counts overlap in time", remedy, fatal=True)
    flag(sums.row[enough & (coverage < 1)], "incomplete periods are scaled up to their full length")
    flag(sums.row[~enough], f"periods with under {MIN_COVERAGE:.0%} of their counts are left out")
    sums = sums.assign(flow=sums.flow / coverage)[enough]
    flag(sums.row[sums.cell.duplicated()], "counts of several sensors on one link are averaged", "Add up lanes first.")
    return sums


def _count_minutes(rows: pd.DataFrame, options: Options) -> pd.Series:
    """The minutes that each count covers: the shortest step between the counts of its sensor on its link."""
    length = options.period_minutes
    timed = rows[rows.minute.notna()]
    interval = pd.Series(options.count_minutes, index=timed.index, dtype=float)
    if not options.count_minutes and len(timed):
        series = timed.link * (timed.sensor.max() + 1) + timed.sensor
        order = np.lexsort((timed.minute, series))
        series, minute = series.iloc[order], timed.minute.iloc[order]
        step = minute.diff().round().clip(1, length).where(series.diff() == 0).groupby(series).transform("min")
        usual = step.mode().max() if step.notna().any() else length  # for a sensor with a single count
        interval = np.gcd(step.fillna(usual).astype(int), length)
    return interval.reindex(rows.index).fillna(length)
