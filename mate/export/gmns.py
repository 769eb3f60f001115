"""A fit as tables of the General Modeling Network Specification, which are also a study for MaTE."""

from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from mate.delay import BPR, CURVES
from mate.errors import warn
from mate.estimators.result import Result
from mate.export.formats import write_csv
from mate.io.network.directions import ENDS, numbered
from mate.study import LINK_KEYS, SOURCES, Study
from mate.study.geometry import link_lines
from mate.study.hours import DAY
from mate.study.tables import by_period, in_each_period

ESTIMATES = "fitted/estimates.csv"  # beside the other tables, a reader would take it for counts
LABELS = ["name", "ref", "osm_way_id", "control", "goods_access"]
CONNECTOR_CAPACITY = 99_999.0  # vehicles per lane per hour: other tools need a number
# GMNS's name for a junction's control. Of those on its approaches, the last here counts.
CONTROL_TYPES = {"uncontrolled": "none", "roundabout": "yield", "yield": "yield", "stop": "stop", "signal": "signal"}


def write_gmns(fit: Result, folder: Path) -> None:
    """link.csv is the network as the study gave it. What the fit learned of each link is in `ESTIMATES`."""
    study = fit.study
    links, keys = _with_unique_ids(study, _links(study))
    observations, matches = _observations(study, keys)
    tables = {
        "config": _config(study),
        "link": links,
        "node": _nodes(study),
        "zone": pd.DataFrame({"zone_id": study.zones}),
        "movement": _banned_turns(study, keys),
        "demand": fit.demand.query("volume > 0"),
        "observations": observations,
        "matches": matches,
    }
    for name, table in tables.items():
        if len(table):
            write_csv(folder / f"{name}.csv", table)
    (folder / ESTIMATES).parent.mkdir()
    write_csv(folder / ESTIMATES, _estimates(fit, keys))


def _config(study: Study) -> pd.DataFrame:
    config = {
        "dataset_name": study.name,
        "long_length": "mile" if study.speed_unit == "mph" else "km",
        "speed": study.speed_unit,
        "crs": study.crs,
        "geometry_field_format": "wkt",
        "id_type": "string",
        "time_unit": "minute",
        "capacity_per": "lane",
        "flow_unit": "count",
    }
    if study.spans:
        spans = (f"{name}={_clock(start)}-{_clock(start + length)}" for name, (start, length) in study.spans.items())
        return pd.DataFrame([config | {"periods": ";".join(spans)}])
    return pd.DataFrame([config | {"period_hours": study.period_hours}])


def _clock(minute: int) -> str:
    hour, minute = divmod(minute if minute == DAY else minute % DAY, 60)
    return f"{hour:02}:{minute:02}"


def _links(study: Study) -> pd.DataFrame:
    links = study.links
    length = links.length * study.distance_per_mile
    table = links[LINK_KEYS].assign(
        directed=True,
        length=length,
        free_speed=(60 * length / links.free_flow_time).where((length > 0) & (links.free_flow_time > 0)),
        free_flow_time=links.free_flow_time,
        lanes=links.lanes,
        capacity=_hourly_capacity(study) / links.lanes,
        facility_type=links.facility_type,
        is_connector=links.connector,
    )
    labels = [label for label in LABELS if label in links and label not in study.link_features]
    return table.join(links[["bpr_alpha", "bpr_beta", *labels, *study.link_features, "geometry"]])


def _hourly_capacity(study: Study) -> pd.Series:
    links = study.links
    return (links.capacity / study.period_hours).mask(links.connector, CONNECTOR_CAPACITY * links.lanes)


def _with_unique_ids(study: Study, links: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows of link.csv, and the id and ends by which the other tables name each of the study's links.

    GMNS allows an id once. Two directions that share one become an undirected row, if nothing else tells them apart.
    """
    is_back = links.link_id.duplicated()
    lines = shapely.from_wkt(links.geometry.to_numpy(dtype=object, na_value=None))
    drawn_forward = shapely.to_wkb(np.where(is_back, shapely.reverse(lines), lines), hex=True)
    is_alike = links.drop(columns=ENDS).assign(geometry=drawn_forward).duplicated(keep=False)
    # No other row may run against an undirected one.
    tail, head = study.junction_ends
    between = [np.minimum(tail, head), np.maximum(tail, head)]
    is_against = pd.Series(tail, links.index).mask(is_alike & is_back).groupby(between).transform("nunique") > 1
    is_undirected = is_alike & ~is_against

    rows = links.assign(directed=~is_undirected)[~(is_undirected & is_back)]
    while not rows.link_id.is_unique:
        rows = rows.assign(link_id=numbered(rows.link_id))
    keys = links[LINK_KEYS].assign(link_id=rows.link_id.reindex(links.index).fillna(links.link_id))
    if len(renamed := keys.link_id[keys.link_id != links.link_id]):
        warn(
            f"link.csv: {len(renamed):,} link(s) share an id with the opposite direction but cannot share its row, "
            f"so they are renamed, as in {renamed.iloc[0]!r}. Give each direction its own id to choose the names."
        )
    return rows, keys


def _nodes(study: Study) -> pd.DataFrame:
    nodes = study.nodes
    table = nodes[["node_id", "x_coord", "y_coord", "zone_id"]].assign(
        node_type=np.where(nodes.centroid, "centroid", ""),
        ctrl_type=control_types(study),
    )
    return table.join(nodes[list(study.node_features)])


def control_types(study: Study) -> np.ndarray:
    """[node]: GMNS's `ctrl_type`, or "" where it is not known."""
    head = study.junction_ends[1]
    control = study.links.get("control", pd.Series("", study.links.index))
    types = np.full(len(study.nodes), "", object)
    for ours, theirs in CONTROL_TYPES.items():
        types[head[control == ours]] = theirs
    has_right_of_way = np.bincount(head, (control != "stop") & ~study.links.connector, len(types)) > 0
    types[(types == "stop") & ~has_right_of_way] = "4_stop"
    return types


def _rows_of(keys: pd.DataFrame, links: object) -> pd.DataFrame:
    return keys.iloc[np.asarray(links, int)].reset_index(drop=True)


def _turns(keys: pd.DataFrame, before: object, after: object) -> pd.DataFrame:
    inbound = _rows_of(keys, before)
    outbound = _rows_of(keys, after)
    return pd.DataFrame({"node_id": inbound.to_node_id, "ib_link_id": inbound.link_id, "ob_link_id": outbound.link_id})


def _banned_turns(study: Study, keys: pd.DataFrame) -> pd.DataFrame:
    """GMNS lists the turns that can be made, so a tool that does not know `banned` finds these open to no one."""
    turns = _turns(keys, study.bans.from_link, study.bans.to_link)
    turns.insert(0, "mvmt_id", turns.index + 1)
    return turns.assign(allowed_uses="none", banned=True)


def _observations(study: Study, keys: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """And the matches that put counts on divided roads. A link's flow and time may have different sensors."""
    parts = []
    for source in SOURCES:
        readings = study.observations.dropna(subset=source).reset_index(drop=True)
        columns = readings[["period", "date", f"{source}_sensor", source]]
        parts.append(_rows_of(keys, readings.link).join(columns.rename(columns={f"{source}_sensor": "sensor_id"})))
    totals, matches = _totals(study, keys)
    table = pd.concat([*parts, totals], ignore_index=True)
    return table.replace({"date": {"": None}}).dropna(axis=1, how="all"), matches


def _totals(study: Study, keys: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A sum is named by one direction of its road. That of two carriageways is a point, matched to both."""
    totals = study.totals.rename(columns={"flow_sensor": "sensor_id"})
    first = np.array([links[0] for links in totals.links], int)
    last = np.array([links[-1] for links in totals.links], int)
    size = totals.links.map(len)
    tail, head = study.junction_ends
    is_two_way = ~totals.turn & (size == 2) & (tail[first] == head[last]) & (head[first] == tail[last])
    is_divided = ~totals.turn & (size > 1) & ~is_two_way

    on_links = _rows_of(keys, first).assign(direction=is_two_way.map({True: "both"}))[~totals.turn & ~is_divided]
    on_turns = _turns(keys, first, last).rename(columns={"node_id": "via_node_id"})[totals.turn]
    points, matches = _count_points(study, keys, totals[is_divided])
    counts = totals[["period", "date", "flow"]].assign(sensor_id=totals.sensor_id.mask(is_divided, points.sensor_id))
    places = pd.concat([on_links, on_turns, points.drop(columns="sensor_id")])
    return counts.replace({"period": {"": "daily"}}).join(places), matches


def _count_points(study: Study, keys: pd.DataFrame, totals: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each total's `sensor_id, x_coord, y_coord`, and the links of those sensors."""
    if totals.empty or (lines := link_lines(study)) is None:
        return totals[["sensor_id"]], pd.DataFrame()
    sites = totals[["sensor_id"]].assign(links=totals.links.map(tuple))
    distinct = sites.drop_duplicates()
    distinct = distinct.assign(site=numbered(distinct.sensor_id))  # a sensor can be matched only once
    middles = shapely.line_interpolate_point(lines[[links[0] for links in totals.links]], 0.5, normalized=True)
    points = pd.DataFrame({"x_coord": shapely.get_x(middles), "y_coord": shapely.get_y(middles)}, totals.index)
    points["sensor_id"] = sites.merge(distinct, how="left").site.to_numpy()
    members = distinct.explode("links")
    return points, _rows_of(keys, members.links).assign(sensor_id=members.site.to_numpy())


def _estimates(fit: Result, keys: pd.DataFrame) -> pd.DataFrame:
    """By link and period: what an assignment of demand.csv needs, and the flows and times to compare it with."""
    study = fit.study
    state = fit.state
    own = len(study.links)
    fitted = {"free_flow_time": state.free_flow[:own, 0]}
    # Other tools know no other curve, so the study's own BPR parameters stand in for one.
    parameters = state.curve_parameters if isinstance(state.curve, BPR) else CURVES["bpr"].starts(state.study.links)
    for name, values in parameters.items():
        fitted[f"bpr_{name}"] = np.broadcast_to(values, state.free_flow.shape)[:own, 0]
    columns = {
        "preload": state.street_flow[:own],
        "period_capacity": np.outer(_hourly_capacity(study), study.hours),
        **{name: in_each_period(study, values) for name, values in fitted.items()},
    }
    return by_period(study, keys, columns).join(fit.estimates[["flow", *fit.class_columns, "travel_time"]])
