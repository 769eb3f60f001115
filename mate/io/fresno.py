"""The authors' Fresno files to ordinary study folders. docs/fresno.md defines the two versions."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import scipy.sparse
import shapely

from mate.errors import MateError
from mate.io.atomic import write_table
from mate.io.fresno_download import download, listed_files

__all__ = ["convert", "download", "patterns"]

ROAD = "LWRLK"
HOURS = {"peak": range(16, 19), "all": range(6, 21)}
TUESDAY_TO_THURSDAY = (1, 2, 3)
LINK_FEATURES = {"median_inc": "income"} | {name: name for name in ("incidents", "bus_stops", "intersections")}
NODE_FEATURES = {"pop_tract": "population", "median_inc": "income", "stops_tract": "bus_stops"}
MEASUREMENTS = ["counts", "speed_avg", "speed_ref_avg", "speed_hist_avg"]
SAMPLE_COLUMNS = ["id", "date", "hour", "link_type", "length", "lane", "k", "pems_ids", "inrix_id", "speed_sd"]
SAMPLE_COLUMNS += ["speed_hist_sd", *MEASUREMENTS, *LINK_FEATURES]
PAPER_UTILITY = [
    ("travel_time", -3.06, "negative"),
    ("travel_time_sd", -3.27, "free"),
    ("income", 0.0, "positive"),
    ("incidents", -4.54, "negative"),
    ("bus_stops", 0.0, "negative"),
    ("intersections", -3.88, "negative"),
]


def prepare(folder: Path, hours: str) -> None:
    """Download into `folder`/raw, and write the four studies and patterns.csv into `folder`."""
    raw = download(folder / "raw", hours)
    convert(raw, folder, hours)
    write_table(folder / "patterns.csv", patterns(raw, hours))


def convert(raw_folder: str | Path, out_folder: str | Path, hours: str = "peak") -> list[Path]:
    """Write the studies `paper-YEAR` and `measured-YEAR` in `out_folder`, and return their folders."""
    raw = Path(raw_folder)
    samples = _read_samples(raw, hours)
    network = _read_network(raw)
    demand = _read_demand(raw)
    paths = _read_paths(raw)
    folders = []
    for version, prepare in (("paper", _as_in_paper), ("measured", _as_measured)):
        free_flow_time, observations = prepare(network, samples)
        nodes = _node_table(raw, network, features_by_position=version == "measured")
        for year, of_year in samples.groupby("year"):
            config = {"dataset_name": f"Fresno {year} ({version})", "long_length": "mile", "speed": "mph"}
            tables = {
                "config": pd.DataFrame([config]).assign(crs="EPSG:2228", period_hours=1, demand_period=16),
                "link": _link_table(network, free_flow_time, of_year),
                "node": nodes,
                "demand": demand,
                "paths": paths,
                "observations": observations[observations.index.isin(of_year.index)],
            }
            if version == "paper":
                tables["config"]["keep_faults"] = True
                tables["utility"] = pd.DataFrame(PAPER_UTILITY, columns=["feature", "coefficient", "sign"])
            folders.append(Path(out_folder) / f"{version}-{year}")
            for name, table in tables.items():
                write_table(folders[-1] / f"{name}.csv", table)
    return folders


def patterns(raw_folder: str | Path, hours: str = "peak") -> pd.DataFrame:
    """Means over roads for each `year, date, hour`: `count_per_lane`, speeds (mph) and the link features.

    `speed` and `speed_sd` are those of the hour itself; the `historical_` pair is INRIX's for that time of the week.
    """
    roads = _read_samples(Path(raw_folder), hours).query("link_type == @ROAD")
    values = roads[["year", "date", "hour"]].assign(
        count_per_lane=roads.counts / roads.lane,
        speed=roads.speed_avg,
        speed_sd=roads.speed_sd.where(roads.speed_avg.notna()),
        historical_speed=roads.speed_hist_avg,
        historical_speed_sd=roads.speed_hist_sd.where(roads.speed_hist_avg.notna()),
        **{name: roads[column] for column, name in LINK_FEATURES.items()},
    )
    return values.groupby(["year", "date", "hour"], as_index=False).mean()


def _read_samples(raw: Path, hours: str) -> pd.DataFrame:
    """One row per link, date and hour, for both years."""
    files = listed_files(hours)
    if missing := [name for name in files.name if not (raw / name).is_file()]:
        raise MateError(f"{raw} lacks {len(missing)} file(s), such as {missing[0]}. Download with hours={hours!r}.")
    samples = pd.concat(pd.read_csv(raw / name, usecols=SAMPLE_COLUMNS) for name in files.name[files.part == hours])
    days = pd.to_datetime(samples.date)
    samples = samples.assign(year=days.dt.year, date=days.dt.strftime("%Y-%m-%d"))
    samples = samples[days.dt.day_of_week.isin(TUESDAY_TO_THURSDAY) & samples.hour.isin(HOURS[hours])]
    # The authors write 0 for a missing measurement.
    samples[MEASUREMENTS] = samples[MEASUREMENTS].where(samples[MEASUREMENTS] > 0)
    return samples.astype({"hour": int}).sort_values(["date", "hour", "id"], ignore_index=True)


def _read_network(raw: Path) -> pd.DataFrame:
    links = pd.read_csv(raw / "fresno-link-specific-data.csv", index_col="id")
    ends = links.link_key.str.extract(r"\((\d+), (\d+),").astype(int)
    lines = gpd.read_file(raw / "fresno-links-gis.shp", columns=[]).geometry.to_numpy()
    return links.assign(tail_node=ends[0], head_node=ends[1], line=lines, road=links.link_type == ROAD)


def _read_demand(raw: Path) -> pd.DataFrame:
    matrix = scipy.sparse.load_npz(raw / "Q-sparse-fresno.npz").tocsr().tocoo()
    return pd.DataFrame({"o_zone_id": matrix.row, "d_zone_id": matrix.col, "volume": matrix.data})


def _read_paths(raw: Path) -> pd.DataFrame:
    sequences = [line.split(",") for line in (raw / "paths-fresno-k3.csv").read_text("utf-8").split()]
    rows = [(nodes[0], nodes[-1], ";".join(nodes)) for nodes in sequences]
    return pd.DataFrame(rows, columns=["o_zone_id", "d_zone_id", "node_sequence"])


def _link_table(network: pd.DataFrame, free_flow_time: pd.Series, samples: pd.DataFrame) -> pd.DataFrame:
    table = pd.DataFrame(
        {
            "from_node_id": network.tail_node,
            "to_node_id": network.head_node,
            "directed": "true",
            "facility_type": np.where(network.road, "road", "connector"),
            "length": network["length"],
            "free_flow_time": free_flow_time.where(network.road, 0),
            "lanes": network.lane,
            "capacity": network.k.where(network.road),
        }
    )
    # Incidents are yearly totals, so features come from the year's own samples.
    table = table.join(samples.groupby("id")[list(LINK_FEATURES)].mean().rename(columns=LINK_FEATURES))
    return table.assign(geometry=shapely.to_wkt(network.line, rounding_precision=1)).reset_index(names="link_id")


def _node_table(raw: Path, network: pd.DataFrame, features_by_position: bool) -> pd.DataFrame:
    """The authors' node table pairs ids with other nodes' positions and census data; the link lines are right."""
    nodes = pd.read_csv(raw / "fresno-nodes-gis-data.csv", index_col="key")
    points = np.concatenate([shapely.get_point(network.line.to_numpy(), end) for end in (0, -1)])
    places = pd.DataFrame(shapely.get_coordinates(points).round(1), columns=["x_coord", "y_coord"])
    places = places.groupby(np.concatenate([network.tail_node, network.head_node])).first().reindex(nodes.index)
    features = nodes[list(NODE_FEATURES)].rename(columns=NODE_FEATURES)
    features["income"] = features.income.fillna(features.income.median()) / 1000
    if features_by_position:
        by_position = features.groupby([nodes.lon.round(1), nodes.lat.round(1)]).first()
        features = by_position.loc[pd.MultiIndex.from_frame(places)].set_axis(nodes.index)
    is_zone = nodes["type"].isin(["DMOND", "DMDND"])
    table = places.assign(zone_id=nodes.index.to_series().where(is_zone), node_type=np.where(is_zone, "centroid", ""))
    return table.join(features).reset_index(names="node_id")


def _as_in_paper(network: pd.DataFrame, samples: pd.DataFrame) -> tuple[pd.Series, pd.DataFrame]:
    """Free-flow times and observations, prepared over both years together so that they share one network."""
    by_link = samples.groupby("id")
    reference_speed = by_link.speed_ref_avg.max().reindex(network.index).fillna(samples.speed_ref_avg.mean())
    free_flow_time = 60 * network["length"] / reference_speed
    flow = samples.counts / by_link.counts.transform("max") * samples.k * samples.lane
    time = np.maximum(60 * samples["length"] / samples.speed_hist_avg, samples.id.map(free_flow_time))
    deviation = time.groupby([samples.id, samples.hour]).transform("std").fillna(0).round(10)
    station, segment = _sensors(samples)
    return free_flow_time, _observations(
        samples,
        {"flow": flow, "sensor_id": station},
        {"travel_time": time, "sensor_id": segment.where(time.notna()), "travel_time_sd": deviation},
    )


def _as_measured(network: pd.DataFrame, samples: pd.DataFrame) -> tuple[pd.Series, pd.DataFrame]:
    station, segment = _sensors(samples)
    return 60 * network["length"] / network.ff_speed, _observations(
        samples,
        {"flow": samples.counts, "sensor_id": station},
        {"travel_time": 60 * samples["length"] / samples.speed_avg, "sensor_id": segment},
    )


def _sensors(samples: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """Each row's counter and probe segment. The source copies one sensor's readings to several links."""
    # A link's set of stations shrinks while one is down. Its usual set names the sensor throughout.
    usual = samples[samples.counts.notna()].groupby("id").pems_ids.agg(lambda sets: sets.mode()[0])
    stations = "pems-" + usual.str.findall(r"\d+").map(sorted).str.join("-")
    return samples.id.map(stations), "inrix-" + samples.inrix_id.astype("Int64").astype(str)


def _observations(samples: pd.DataFrame, *sources: dict[str, pd.Series]) -> pd.DataFrame:
    """Each source's rows that hold a value, indexed like `samples`."""
    keys = pd.DataFrame({"link_id": samples.id, "date": samples.date, "period": samples.hour})
    return pd.concat(
        keys.assign(**source).dropna(subset=source.keys() - {"sensor_id"}, how="all") for source in sources
    )
