"""Demand and generation tables, and the nodes at which their trips load."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from mate.io import limits
from mate.io.network.road_network import RoadNetwork
from mate.io.observed.dates import clean_periods
from mate.io.report import listing
from mate.io.table import Table, in_natural_order, positions

PAIR = ["o_zone_id", "d_zone_id"]


def read_zones_and_trips(
    tables: Mapping[str, Table], network: RoadNetwork
) -> tuple[RoadNetwork, pd.DataFrame, pd.DataFrame]:
    """The network with a `zone_id` only on nodes where trips load; the demand; and the generation."""
    demand = tables["demand"]
    if "unlabelled_zones" in demand.frame:
        demand = _label_by_position(demand, network)
    ends = [table.ids(end) for table in (demand, tables["paths"]) for end in PAIR]
    named = pd.concat([*ends, tables["generation"].ids("zone_id")]).dropna().drop_duplicates()
    network = replace(network, nodes=_with_zones(network, named, tables["nodes"]))
    return network, _read_demand(demand, network), _read_trips(tables["generation"], ["zone_id"], "trips", network)


def _label_by_position(table: Table, network: RoadNetwork) -> Table:
    """A matrix without a lookup takes the network's zones in ascending order."""
    is_unlabelled = table.frame.unlabelled_zones.notna()
    sizes = table.frame.unlabelled_zones[is_unlabelled].astype(int).unique()
    zones = in_natural_order(network.nodes.zone_id.dropna().unique())
    zones = zones or [str(number + 1) for number in range(max(sizes, default=0))]
    if wrong := [size for size in sizes if size != len(zones)]:
        message = f"it has no lookup or labels, and {wrong[0]:,} rows for {len(zones):,} zones"
        table.report.error(table.name, message, "Add the zone ids.")
        return replace(table, frame=table.frame[:0])
    message = f"it has no lookup or labels, so its rows are taken as the zones in ascending order: {listing(zones)}"
    table.report.notice(table.name, message, "Add the zone ids if that is wrong.")
    ids = {str(position): zone for position, zone in enumerate(zones, 1)}
    ends = table.frame[list(PAIR)].astype("str")
    return table.assign(**{end: ends[end].mask(is_unlabelled, ends[end].map(ids)) for end in PAIR})


def _with_zones(network: RoadNetwork, named: pd.Series, table: Table) -> pd.DataFrame:
    """The nodes. `named` has the zone ids that the trips and paths use."""
    nodes = network.nodes
    zone = nodes.zone_id
    report = table.report
    if (zone == "0").sum() > 1 and not (named == "0").any():
        report.notice(table.name, "zone_id 0 has no trips and is taken to mean no zone")
        zone = zone.mask(zone == "0")
    unknown = named[positions(named, zone) < 0]
    is_doubtful = zone.dropna().duplicated().any() or "zone_id" in table.optional
    if zone.isna().all():
        zone = nodes.node_id.where(nodes.centroid | (positions(nodes.node_id, named) >= 0))
    elif is_doubtful and len(unknown) and (positions(named, nodes.node_id) >= 0).all():
        message = f"every zone id of the trips is a node_id but {listing(unknown)} are no zone_id, so all are "
        remedy = "Set node_type to centroid on those that routes may not cross."
        report.notice(table.name, message + "taken as node ids", remedy)
        zone = nodes.node_id.where(positions(nodes.node_id, named) >= 0)
    else:
        zone = zone.where(nodes.centroid | (positions(zone, zone[nodes.centroid]) < 0))
    limits.check_size(table.name, zone.nunique(), limits.ZONES, "zones")
    features = nodes[list(network.node_features)]
    for name in features:
        blank = features[name].isna() & zone.notna()
        table.flag(blank, f"blank {name} in a zone is taken as 0", show="node_id", fatal=False)
    return nodes.assign(zone_id=zone, **features.fillna(0))


def read_zone_columns(table: Table, columns: list[str], network: RoadNetwork) -> pd.DataFrame:
    """The ids in these columns, missing where they are not zones."""
    zones = {}
    for column in columns:
        ids = table.ids(column)
        known = positions(ids, network.nodes.zone_id) >= 0
        if (unknown := ~known & ids.notna()).any():
            message = f"{column} names zones that no node has ({listing(ids[unknown].unique())})"
            table.flag(unknown, message, "Correct the id, or give a node this zone_id.", columns)
        zones[column] = ids.where(known)
    return pd.DataFrame(zones)


def _read_demand(table: Table, network: RoadNetwork) -> pd.DataFrame:
    demand = _read_trips(table, PAIR, "volume", network)
    within = demand.o_zone_id == demand.d_zone_id
    if (trips := demand.volume[within].sum()) > 0:
        message = f"{trips:,.1f} trips ({trips / demand.volume.sum():.1%}) stay within a zone and are left out"
        table.report.notice(table.name, message)
    return demand[~within & (demand.volume > 0)].reset_index(drop=True)


def _read_trips(table: Table, ends: list[str], amount: str, network: RoadNetwork) -> pd.DataFrame:
    trips = read_zone_columns(table, ends, network).assign(period=clean_periods(table.text("period")))
    if (trips.period != "").any():
        table.flag(trips.period == "", "period is blank", "Give a period on every row or on none.", ends)
    repeated = trips.duplicated(keep=False) & trips.notna().all(axis=1)
    table.flag(repeated, "rows are repeated", "Add them up, or tell them apart with a period column.", ends)
    table.flag_loss(table.text(amount).isna(), f"rows with blank {amount} are left out", show=ends)
    return trips.assign(**{amount: table.numbers(amount)}).dropna(ignore_index=True)
