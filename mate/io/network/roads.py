"""Lengths, free-flow times and capacities of links, with their units and defaults."""

import numpy as np
import pandas as pd

from mate.io.observed import plausibility
from mate.io.observed.plausibility import LANE_CEILING, MPH
from mate.io.options import METRIC, Options
from mate.io.report import listing
from mate.io.table import Table
from mate.io.vocabulary import VOCABULARY, WORDS, each, is_one_of, mentions, truth

# Speed (mph) and capacity (vehicles per lane per hour) where the road classes of the vocabulary do not apply.
CONNECTOR_MPH = 25
UNKNOWN_CLASS = (30, 800)
UNKNOWN_RANK = 4
RAMPS, *RANKED = VOCABULARY["road_classes"]


def road_class(facility_type: str) -> list[float] | None:
    """The default speed and capacity of the first class that the text names."""
    return next((usual for words, usual in VOCABULARY["road_classes"].items() if mentions(facility_type, words)), None)


def is_ramp(facility_type: str) -> bool:
    return mentions(facility_type, RAMPS)


def road_rank(facility_type: str) -> float:
    """From 0 for motorways to 5 for side streets, or NaN. A ramp has the rank of the road that it names."""
    return next((rank for rank, words in enumerate(RANKED) if mentions(facility_type, words)), np.nan)


def road_ranks(facility_types: pd.Series) -> np.ndarray:
    return np.nan_to_num(each(facility_types, road_rank, np.nan), nan=UNKNOWN_RANK).astype(int)


def connectors(table: Table) -> np.ndarray:
    """Whether each link ties a zone to the roads. A freeway connector does not."""

    def named(text: str) -> bool:
        if is_one_of(text, "connector_alone"):
            return "facility_type" in table.lenient  # by another tool's column, as in network_wrangler's roadway
        return mentions(text, WORDS["connector"]) and (
            mentions(text, WORDS["zonal"]) or not mentions(text, WORDS["roads"])
        )

    return each(table.text("facility_type"), named) | (each(table.text("connector_flag"), truth, np.nan) == 1)


def read_attributes(table: Table, ground_miles: pd.Series, options: Options) -> pd.DataFrame:
    facility = table.ids("facility_type", required=False).fillna("")
    connector = pd.Series(connectors(table))
    usual = each(facility, lambda text: road_class(text) or UNKNOWN_CLASS, UNKNOWN_CLASS).astype(float)
    default_mph = pd.Series(usual[:, 0]).mask(connector, CONNECTOR_MPH)
    default_capacity = pd.Series(usual[:, 1])
    length_unit, speed_unit = options.units
    is_street_map = "credit" in table.declared
    if len(roads_so_named := facility[~connector & facility.str.contains("connector", case=False)].unique()):
        message = f"links of the type {listing(roads_so_named)} are taken as roads, and not as zone connectors"
        table.report.notice(table.name, message, "Mark zone connectors with a column is_connector.")

    def note_defaults(rows: pd.Series, column: str, values: pd.Series, unit: str) -> None:
        if rows.any():
            used = dict(zip(facility[rows], values[rows], strict=True))
            by_type = listing((f"{name or 'no type'} {value:.0f}" for name, value in used.items()), shown=12)
            message = f"{column} is blank or zero, so defaults are used ({by_type} {unit})"
            remedy = "" if is_street_map else f"Give {column} for better results."
            table.flag_routine(column.replace("free_speed", "speeds"), rows, message, remedy)

    errors = table.report.errors
    stated = table.quantity("length", "length", length_unit)
    minutes = table.quantity("free_flow_time", "time", options.time_unit or "minute")
    mph = table.quantity("free_speed", "speed", speed_unit).replace(0, np.nan)
    if "free_flow_time" in table.lenient:  # other tools write 0 for a time that is to come from the speed
        minutes = minutes.mask((minutes == 0) & mph.notna() & stated.notna())
    _note_units(table, options, needs_speeds=minutes.isna() & mph.notna() & ~connector)
    if minutes.notna().all():
        table.explain("free_speed", "but free_flow_time comes first")
    length = stated.fillna(ground_miles)
    measured = stated.isna() & length.notna() & (not is_street_map)  # a street map never has lengths
    table.flag_routine("lengths", measured, "length is not given, so it is measured on the map")
    if table.report.errors == errors:
        remedy = "Give either, or coordinates with a crs."
        table.flag(minutes.isna() & length.isna(), "neither free_flow_time nor length is given", remedy, "link_id")
    note_defaults(minutes.isna() & mph.isna() & length.notna(), "free_speed", default_mph / MPH[speed_unit], speed_unit)
    unit = table.units.get("length", length_unit)
    sets_times = bool(minutes.isna().any())
    plausibility.check_lengths(table, stated.mask(connector), ground_miles, unit, sets_times=sets_times)
    minutes = minutes.fillna(60 * length / mph.fillna(default_mph))
    plausibility.check_speeds(
        table, (60 * length / minutes).where(~connector & (minutes > 0) & (length > 0)), speed_unit
    )

    lanes = table.numbers("lanes").replace(0, np.nan)
    given = pd.Series(np.nan, index=lanes.index)
    roads, _ = table.keep(~connector).without_units("capacity", "capacity", "")
    given[~connector] = roads.numbers("capacity").replace(0, np.nan).to_numpy()
    if "lanes" in table or "capacity" not in table:
        table.flag_routine("lanes", lanes.isna() & ~connector, "lanes is blank or zero, so it is taken as 1")
    note_defaults(given.isna() & ~connector, "capacity", default_capacity, "per lane per hour")
    lanes = lanes.fillna(1)
    kinds = facility.where(facility != "", mph.fillna(0).astype(str))
    per_lane = _capacity_per(table, given, lanes, kinds, default_capacity, options) == "lane"
    table.explain("capacity", f"vehicles an hour for {'each lane' if per_lane else 'all lanes'}")
    capacity = (given * lanes if per_lane else given).fillna(default_capacity * lanes) * options.period_hours
    attributes = pd.DataFrame(
        {
            "length": length,
            "free_flow_time": minutes,
            "lanes": lanes,
            "capacity": capacity.mask(connector, np.inf),
            "facility_type": facility,
            "connector": connector,
            "bpr_alpha": table.numbers("bpr_alpha").fillna(0.15),
            "bpr_beta": table.numbers("bpr_beta").fillna(4.0),
        }
    )
    plausibility.check_placeholders(table, attributes, given)
    return attributes


def _note_units(table: Table, options: Options, needs_speeds: pd.Series) -> None:
    """Say which units were assumed, and whether the speeds look like another."""
    length_unit, speed_unit = options.units
    plain, speed_units = table.without_units("free_speed", "speed", "")
    bare_speeds = (speed_units == "") & plain.text("free_speed").notna()
    bare_lengths = (table.without_units("length", "length", "")[1] == "") & table.text("length").notna()
    if not (options.length_unit or options.speed_unit) and (bare_lengths.any() or bare_speeds.any()):
        message = "no units are given, so lengths are taken as miles and speeds as mph"
        table.report.notice(table.name, message, "Set length_unit and speed_unit.")
    elif not options.speed_unit and length_unit in METRIC and (bare_speeds & needs_speeds).any():
        message = f"only the unit of length is given, so speeds are taken as {speed_unit}"
        table.report.notice(table.name, message, "Set speed_unit.")
    speeds = plain.numbers("free_speed")[bare_speeds & needs_speeds]
    plausibility.check_speed_unit(table, speeds, speed_unit)


def _capacity_per(
    table: Table, capacity: pd.Series, lanes: pd.Series, kind: pd.Series, usual: pd.Series, options: Options
) -> str:
    """`lane` or `link`. Among like roads, a link's capacity grows in step with its lanes and a lane's does not."""
    if (stated := table.units.get("capacity", "hour")) != "hour" or options.capacity_per:
        return options.capacity_per or stated
    wide = capacity.notna() & (lanes > 1)
    if not wide.any() or not options.infers:
        return "lane"
    logs = np.log(pd.DataFrame({"capacity": capacity, "lanes": lanes})).dropna()
    logs -= logs.groupby(kind).transform("mean")
    spread = (logs.lanes**2).sum()
    growth = (logs.capacity * logs.lanes).sum() / spread if spread > 1e-9 else np.nan
    beyond_a_lane = (wide & (capacity > LANE_CEILING) & (capacity / lanes <= LANE_CEILING)).sum() / wide.sum()
    sided = {column.becomes for column in table.plan if column.keys}  # TransCAD and AequilibraE give totals
    is_lane = growth < 0.3 and ("lanes@ab" in sided or "capacity@ab" not in sided)
    if (growth > 0.7 and beyond_a_lane) or (not is_lane and ("capacity@ab" in sided or beyond_a_lane > 0.5)):
        message = "capacity looks like the total of all lanes, and is read as such"
        table.report.notice(table.name, message, "Set capacity_per to link to confirm that, or to lane.")
        table.explain("capacity", "", "link")
        return "link"
    # Where each kind of road has one width, only its usual capacity can tell.
    above_usual = np.isnan(growth) and kind.nunique() > 1 and (capacity / usual / lanes)[wide].between(0.85, 1.3).all()
    if (growth > 0.7 and logs.capacity.corr(logs.lanes) > 0.8) or beyond_a_lane > 0.1 or above_usual:
        message = "capacity is multiplied by the lanes, though it looks like the total of all lanes"
        table.report.notice(table.name, message, "Set capacity_per to link if it is, or to lane.")
    return "lane"
