"""Values that are valid one by one, and unlikely beside the others. These checks only report."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from mate.io.options import Options
from mate.io.report import SHOWN, listing
from mate.io.table import Table
from mate.io.vocabulary import SIZES

MILES = SIZES["length"]
MPH = SIZES["speed"]
PLAUSIBLE_MPH = (2, 120)
HIGHEST_LIMIT_MPH = 87
PLAUSIBLE_LENGTH_RATIO = 1.5  # below the 1.61 of kilometres taken for miles
LONGEST_TYPICAL_MILES = 50
SLOWEST_TYPICAL_RATIO = 10
LANE_CEILING = 2600  # vehicles an hour; the Highway Capacity Manual's best freeway lane carries 2,400
MOST_LANES = 12
ONE_PLACE_MILES = 0.25


def check_lengths(table: Table, miles: pd.Series, ground_miles: pd.Series, unit: str, *, sets_times: bool) -> None:
    ratio = (miles / ground_miles).where((miles > 0) & (ground_miles > 0))
    if ratio.isna().all():
        if (typical := miles.dropna().quantile(0.5)) > LONGEST_TYPICAL_MILES:
            table.report.notice(table.name, f"the typical link is {typical:,.0f} miles long", "Check length_unit.")
    elif not _near_one(typical := ratio.median()):
        fitting = [name for name in MILES if _near_one(typical * MILES[name] / MILES[unit])]
        remedy = f"Set length_unit to {fitting[0]}, which fits." if fitting else "Check length_unit and crs."
        message = f"lengths read in the unit {unit} are typically {typical:,.4g} times the distances on the map"
        table.report.add(table.name, message, remedy, fatal=sets_times)
    else:
        odd = ((ratio < 0.5) | (ratio > 5)) & ((miles - ground_miles).abs() > 0.25)
        message = "length is under half or over five times the distance on the map"
        table.flag(odd, message, "Check the length and the coordinates.", ["link_id", "length"], fatal=False)


def _near_one(ratio: float) -> bool:
    return 1 / PLAUSIBLE_LENGTH_RATIO < ratio < PLAUSIBLE_LENGTH_RATIO


def check_speeds(table: Table, mph: pd.Series, unit: str) -> None:
    slowest, fastest = PLAUSIBLE_MPH
    if (odd := (mph < slowest) | (mph > fastest)).any():
        low, high, typical = (speed / MPH[unit] for speed in (slowest, fastest, mph[odd].median()))
        message = f"free-flow speeds are outside {low:.0f} to {high:.0f} {unit} (typically {typical:,.1f})"
        table.flag(odd, message, "Check these links, length_unit, speed_unit and time_unit.", "link_id", fatal=False)


def check_speed_unit(table: Table, speeds: pd.Series, unit: str) -> None:
    """Speed limits go in fives up to 85 mph, and in tens in km/h. `speeds` are the roads' numbers as written."""

    def share_of_multiples(step: float, size: float = 1.0) -> float:
        return float((np.abs((speeds * size + step / 2) % step - step / 2) < 0.3).mean())

    if len(speeds) < 5:
        return
    fastest = speeds.max()
    fives = share_of_multiples(5)

    def converted_to(unit: str) -> bool:
        """Whether the numbers are round only in another unit."""
        steps = {"mph": 5, "km/h": 10}
        return fives < 0.5 and any(share_of_multiples(steps[other], MPH[unit] / MPH[other]) > 0.9 for other in steps)

    signs = {
        "m/s": fastest < 40 and converted_to("m/s"),
        "mph": fastest <= HIGHEST_LIMIT_MPH and (converted_to("mph") or (fives > 0.9 and share_of_multiples(10) < 0.6)),
        "km/h": converted_to("km/h") or (speeds > HIGHEST_LIMIT_MPH).mean() > 0.02,
    }
    if likely := [name for name, sign in signs.items() if sign and not signs.get(unit)]:
        message = f"speeds are read as {unit}, but values such as {listing(f'{v:g}' for v in speeds.unique()[:4])}"
        table.report.notice(table.name, f"{message} look like {likely[0]}", f"If so, set speed_unit to {likely[0]}.")


def check_placeholders(table: Table, links: pd.DataFrame, capacity: pd.Series) -> None:
    """`capacity` is as written."""
    roads = ~links.connector
    nines = capacity.isin([10.0**digits - 1 for digits in range(4, 10)])
    tiny = (capacity <= 10) & ((capacity[roads].max() >= 100) | (links.lanes.max() > 1))
    remedy = "Leave it blank for the default of its facility_type."
    for column, odd in (("capacity", nines | tiny), ("lanes", links.lanes > MOST_LANES)):
        table.flag(odd & roads, f"{column} looks like a placeholder", remedy, ["link_id", column], fatal=False)
    instant = roads & (links.free_flow_time == 0) & (links.length > 0)
    if instant.sum() > roads.sum() / 2:
        message = "free_flow_time is zero on most roads"
        table.flag(instant, message, "Leave it blank to have it from length and speed.", "link_id", fatal=False)
    flat = roads & ((links.bpr_alpha == 0) | (links.bpr_beta == 0))
    if flat.sum() > 0.9 * roads.sum():
        message = f"bpr_alpha (B) or bpr_beta (power) is zero on {flat.sum():,} of {roads.sum():,} roads"
        remedy = "Give the delay curve, such as 0.15 and 4."
        table.report.notice(table.name, f"{message}, so they can never be congested", remedy)


def check_times(table: Table, minutes: pd.Series, miles: np.ndarray, free_flow: np.ndarray) -> None:
    too_fast = (60 * miles > PLAUSIBLE_MPH[1] * minutes) & (minutes < free_flow / 2)
    remedy = "Check them. Travel times are in minutes and speeds in speed_unit, unless the header names a unit."
    table.flag(too_fast, f"speeds are implausible, above {PLAUSIBLE_MPH[1]} mph", remedy, "link_id", fatal=False)
    ratio = (minutes / free_flow)[free_flow > 0].dropna().quantile(0.5)
    if ratio > SLOWEST_TYPICAL_RATIO or ratio < 0.72:  # km/h taken for mph gives 0.62 on an empty road
        table.report.notice(table.name, f"travel times are typically {ratio:,.2g} times the free-flow time", remedy)


def check_counts(table: Table, counts: pd.DataFrame, links: pd.DataFrame, ends: np.ndarray, options: Options) -> None:
    """`counts` has `link, sample, flow, sensor`, a row for each link and sample."""
    _check_against_capacity(table, counts, links, options)
    by_link = counts.groupby("link").flow
    empty = by_link.max() == 0
    if empty.sum() > max(1, 0.15 * len(empty)) or (empty & (by_link.size() >= 6)).any():
        message = f"every count is zero on {empty.sum():,} of {len(empty):,} links"
        names = listing(links.link_id[empty.index[empty]])
        table.report.notice(table.name, f"{message} ({names})", "If zero means not counted, set missing to 0.")
    if (ends >= 0).all():
        _check_copies(table, counts[counts.flow > 0], links, ends)


def _check_against_capacity(table: Table, counts: pd.DataFrame, links: pd.DataFrame, options: Options) -> None:
    def flag(rows: pd.Series, message: str, remedy: str) -> None:
        worst = counts[rows].assign(load=load).sort_values("load", ascending=False).drop_duplicates("link")
        named = (
            f"{flow:,.0f} on link {links.link_id[link]} (capacity {links.capacity[link]:,.0f})"
            for link, flow in zip(worst.link[:SHOWN], worst.flow[:SHOWN], strict=True)
        )
        table.report.notice(table.name, f"{message}: {listing(named, len(worst))}", remedy)

    roads = links[~links.connector]
    load = counts.flow / links.capacity.to_numpy()[counts.link]
    on_roads = load[(load > 0)]
    # An assignment model's capacities, which come without lanes, are often exceeded. Those of real lanes are not.
    real = roads.lanes.max() > 1 or not (roads.capacity / options.period_hours > LANE_CEILING).any()
    if len(on_roads) and (on_roads > (1 if real else 2)).mean() >= 0.4 and on_roads.max() > 1.5:
        message = f"most counts are near or above what their roads can carry in {options.period_hours:g} h"
        remedy = "For daily totals set period_hours to 24, and for hourly rates flow_unit to hour. Or check capacity."
        return flag(load > 1, message, remedy)
    if len(on_roads) > 2 and options.period_hours >= 12 and on_roads.max() < 1.5 / options.period_hours:
        message = (
            f"no count is more than its road can carry in an hour or two, yet a period is {options.period_hours:g} h"
        )
        table.report.notice(table.name, message, "Check period_hours.")
    largest = counts.flow == counts.groupby("link").flow.transform("max")
    others = counts.flow.mask(largest).groupby(counts.link)
    alone = (
        largest
        & (others.transform("count") > 2)
        & (counts.flow > 5 * others.transform("max"))
        & (counts.flow > 500 * options.period_hours)
    )
    if (odd := (load > (2 if real else 4)) | alone).any():
        remedy = "Look for a daily total, a counter's error code, a wrong link or a wrong capacity."
        flag(odd, "counts are far above the link's capacity or its other counts", remedy)


def _check_copies(table: Table, counts: pd.DataFrame, links: pd.DataFrame, ends: np.ndarray) -> None:
    """One station may serve a stretch of road, or two carriageways, but not three places apart."""
    marks = pd.util.hash_pandas_object(counts[["sample", "flow"]], index=False)
    series = counts.assign(mark=marks).groupby("link").agg({"mark": "sum", "flow": "nunique", "sensor": "first"})
    series["short"] = series.sensor.where(series.flow < 3, "")  # short series of two sensors may agree by chance
    copies = []
    for (_, short), twins in series[series.duplicated(["mark", "short"], keep=False)].groupby(["mark", "short"]):
        allowed = 2 if short or twins.sensor.nunique() == 1 else 1
        if len(twins) > allowed and _count_places(twins.index[:100], links, ends) > allowed:
            copies.append(f"{twins.sensor.iloc[0]} on {listing(links.link_id[twins.index], shown=4)}")
    if copies:
        message = f"the same counts are copied to links that do not meet: {listing(copies)}"
        table.report.notice(table.name, message, "Keep each on the link where it was counted.")


def _count_places(rows: pd.Index, links: pd.DataFrame, ends: np.ndarray) -> int:
    """The number of groups into which these links fall, if links within a short drive are one group."""
    miles = links.length.fillna(1.0).to_numpy(copy=True) + 1e-9
    miles[rows] = 1e-9
    roads = sparse.csr_array((miles, tuple(ends)), shape=(ends.max() + 1,) * 2)
    tails = ends[0, rows]
    apart = csgraph.dijkstra(roads, directed=False, indices=tails, limit=ONE_PLACE_MILES)[:, tails]
    return csgraph.connected_components(np.isfinite(apart))[0]
