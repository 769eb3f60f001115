"""A folder of tables, or DataFrames, to a `Study`."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mate.study import Study

IDS = ("link_id", "from_node_id", "to_node_id", "node_id", "zone_id", "o_zone_id", "d_zone_id", "period", "sensor_id")


def read_study(source: str | Path | None = None, **given: Any) -> Study:
    """Read a study from clean tables."""

    def load(key: str, stem: str, **defaults: Any) -> pd.DataFrame:
        table = given.get(key)
        if table is None and source is not None and (Path(source) / f"{stem}.csv").exists():
            table = Path(source) / f"{stem}.csv"
        if table is None:
            table = pd.DataFrame()
        if not isinstance(table, pd.DataFrame):
            table = pd.read_csv(table, dtype=dict.fromkeys((*IDS, "link_sequence"), "str"))
        table = table.reset_index(drop=True).assign(**{k: v for k, v in defaults.items() if k not in table})
        return table.astype({column: "str" for column in (*IDS, "facility_type", "node_type") if column in table})

    def extras(table: pd.DataFrame, known: list[str]) -> list[str]:
        return [column for column in table.select_dtypes("number") if column not in known]

    nan = np.nan
    config = next(iter(load("config", "config").to_dict("records")), {})
    hours = float(config.get("period_hours", 1))
    nodes = load("nodes", "node", x_coord=nan, y_coord=nan, zone_id=None, node_type="")
    nodes["centroid"] = nodes.node_type == "centroid"
    node_columns = ["node_id", "x_coord", "y_coord", "zone_id", "centroid"]
    node_features = extras(nodes, node_columns)
    nodes[node_features] = nodes[node_features].fillna(0)
    if nodes.zone_id.isna().all():
        nodes["zone_id"] = nodes.node_id
    links = load("links", "link", length=nan, free_flow_time=nan, free_speed=nan, lanes=1, capacity=nan,
                 facility_type="", bpr_alpha=0.15, bpr_beta=4.0, geometry=None)  # fmt: skip
    links["connector"] = links.facility_type.str.contains("connector")
    links["lanes"] = links.lanes.where(links.lanes > 0, 1).astype(float)
    links["free_flow_time"] = links.free_flow_time.fillna(60 * links.length / links.free_speed)
    links["capacity"] = (links.capacity.fillna(900) * links.lanes * hours).mask(links.connector, np.inf)
    link_columns = ["link_id", "from_node_id", "to_node_id", "length", "free_flow_time", "lanes", "capacity"]
    link_columns += ["facility_type", "connector", "bpr_alpha", "bpr_beta", "geometry"]
    link_features = extras(links, [*link_columns, "free_speed", "directed"])
    demand = load("demand", "demand", o_zone_id="", d_zone_id="", period="", volume=0.0)
    demand = demand[(demand.volume > 0) & (demand.o_zone_id != demand.d_zone_id)].reset_index(drop=True)
    generation = load("generation", "generation", zone_id="", period="", trips=0.0)
    seen = load("observations", "observations", link_id="", period="", date="", flow=nan, travel_time=nan,
                sensor_id=None)  # fmt: skip
    if "timestamp" in seen:
        stamps = pd.to_datetime(seen.timestamp)
        seen = seen.assign(period=stamps.dt.hour.astype("str"), date=stamps.dt.date.astype("str"))
    sample_features = extras(seen, ["flow", "travel_time", "date"])
    sensor = seen.sensor_id.fillna("link " + seen.link_id)
    seen = seen.assign(
        link=pd.Index(links.link_id).get_indexer(seen.link_id),
        date=seen.date.astype("str"),
        flow_sensor=sensor.where(seen.flow.notna()),
        travel_time_sensor=sensor.where(seen.travel_time.notna()),
    )
    kept = ["flow", "travel_time", "flow_sensor", "travel_time_sensor", *sample_features]
    seen = seen.groupby(["link", "period", "date"], as_index=False)[kept].first()
    for column in ("flow_sensor", "travel_time_sensor"):
        seen[column] = seen[column].fillna("link " + links.link_id.take(seen.link).reset_index(drop=True))
    paths = load("paths", "paths", o_zone_id="", d_zone_id="")
    if "link_sequence" in paths:
        row = {link_id: i for i, link_id in enumerate(links.link_id)}
        paths["links"] = [np.array([row[i] for i in text.split(";")]) for text in paths.link_sequence]
    else:
        row = {ends: i for i, ends in enumerate(zip(links.from_node_id, links.to_node_id, strict=True))}
        sequences = [text.split(";") for text in paths.get("node_sequence", [])]
        paths["links"] = [np.array([row[ends] for ends in zip(s, s[1:], strict=False)]) for s in sequences]
    utility = load("utility", "utility", feature="", coefficient=0.0, sign="free")
    utility["sign"] = utility.sign.map({"negative": -1, "positive": 1}).fillna(0).astype(int)
    periods = (set(seen.period) or set(demand.period) | set(generation.period)) - {""} or {"all"}
    return Study(
        name=str(config.get("dataset_name", "study")),
        links=links[link_columns + link_features],
        nodes=nodes[node_columns + node_features],
        demand=demand[["o_zone_id", "d_zone_id", "period", "volume"]],
        generation=generation[["zone_id", "period", "trips"]],
        observations=seen,
        paths=paths[["o_zone_id", "d_zone_id", "links"]],
        utility=utility[["feature", "coefficient", "sign"]],
        periods=tuple(sorted(periods, key=lambda period: (len(period), period))),
        link_features=tuple(link_features),
        node_features=tuple(node_features),
        sample_features=tuple(sample_features),
        period_hours=hours,
        demand_period=str(config.get("demand_period", "")),
        crs=config.get("crs"),
    )
