"""Lengths, free-flow times and capacities of links: units, defaults and plausibility."""

import numpy as np
import pandas as pd

from mate.io.options import MILES, MINUTES, MPH, Options
from mate.io.report import listing
from mate.io.table import Table

# The first pattern found in a facility type gives its speed (mph) and capacity (vehicles per lane per hour).
DEFAULTS = {
    "connector": (25, np.inf),
    "ramp|_link": (35, 1500),
    "freeway|motorway|interstate": (65, 2000),
    "expressway|highway|trunk": (50, 1500),
    "principal|major.arterial|primary": (40, 900),
    "arterial|secondary": (35, 800),
    "collector|tertiary": (30, 700),
    "local|residential|service|living|unclassified": (25, 500),
    "": (30, 800),
}
PLAUSIBLE_MPH = (2, 120)
PLAUSIBLE_LENGTH_RATIO = 1.5  # below the 1.61 of kilometres taken for miles
LONGEST_TYPICAL_MILES = 50


def read_attributes(table: Table, ground_miles: pd.Series, options: Options) -> pd.DataFrame:
    length_unit, speed_unit = options.units
    if not (options.length_unit or options.speed_unit) and ("length" in table or "free_speed" in table):
        message = "no units are given, so lengths are taken as miles and speeds as mph"
        table.report.notice(table.name, message, "Set length_unit and speed_unit.")
    facility = table.ids("facility_type", required=False).fillna("")
    lowered = facility.str.lower()
    connector = lowered.str.contains("connector")
    kind = np.argmax([lowered.str.contains(pattern) for pattern in DEFAULTS], axis=0)
    default_mph, default_capacity = np.array(list(DEFAULTS.values()))[kind].T

    def note_defaults(rows: pd.Series, column: str, values: np.ndarray, unit: str) -> None:
        if rows.any():
            used = dict(zip(facility[rows], values[rows], strict=True))
            by_type = listing((f"{name or 'no type'} {value:.0f}" for name, value in used.items()), shown=12)
            message = f"{column} is blank or zero, so defaults are used ({by_type} {unit})"
            table.flag(rows, message, f"Give {column} for better results.", fatal=False)

    errors = table.report.errors
    stated = table.numbers("length") * MILES[length_unit]
    minutes = table.numbers("free_flow_time") * MINUTES[options.time_unit or "minute"]
    mph = table.numbers("free_speed").replace(0, np.nan) * MPH[speed_unit]
    length = stated.fillna(ground_miles)
    table.flag(stated.isna() & length.notna(), "length is not given, so it is measured on the map", fatal=False)
    if table.report.errors == errors:
        remedy = "Give either, or coordinates with a crs."
        table.flag(minutes.isna() & length.isna(), "neither free_flow_time nor length is given", remedy, "link_id")
    note_defaults(minutes.isna() & mph.isna() & length.notna(), "free_speed", default_mph / MPH[speed_unit], speed_unit)
    _check_lengths(table, stated.mask(connector), ground_miles, length_unit, sets_times=bool(minutes.isna().any()))
    minutes = minutes.fillna(60 * length / mph.fillna(pd.Series(default_mph)))
    _check_speeds(table, (60 * length / minutes).where(~connector & (minutes > 0) & (length > 0)), speed_unit)

    lanes = table.numbers("lanes").replace(0, np.nan)
    capacity = pd.Series(np.nan, index=lanes.index)
    capacity[~connector] = table.keep(~connector).numbers("capacity").replace(0, np.nan).to_numpy()
    if "lanes" in table or "capacity" not in table:
        table.flag(lanes.isna() & ~connector, "lanes is blank or zero, so it is taken as 1", fatal=False)
    note_defaults(capacity.isna() & ~connector, "capacity", default_capacity, "per lane per hour")
    capacity = capacity.fillna(pd.Series(default_capacity)) * lanes.fillna(1) * options.period_hours
    return pd.DataFrame(
        {
            "length": length,
            "free_flow_time": minutes,
            "lanes": lanes.fillna(1),
            "capacity": capacity.mask(connector, np.inf),
            "facility_type": facility,
            "connector": connector,
            "bpr_alpha": table.numbers("bpr_alpha").fillna(0.15),
            "bpr_beta": table.numbers("bpr_beta").fillna(4.0),
        }
    )


def _check_lengths(table: Table, miles: pd.Series, ground_miles: pd.Series, unit: str, *, sets_times: bool) -> None:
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


def _check_speeds(table: Table, mph: pd.Series, unit: str) -> None:
    slowest, fastest = PLAUSIBLE_MPH
    if (odd := (mph < slowest) | (mph > fastest)).any():
        low, high, typical = (speed / MPH[unit] for speed in (slowest, fastest, mph[odd].median()))
        message = f"free-flow speeds are outside {low:.0f} to {high:.0f} {unit} (typically {typical:,.1f})"
        table.flag(odd, message, "Check these links, length_unit, speed_unit and time_unit.", "link_id", fatal=False)
