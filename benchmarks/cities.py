"""Generated cities of any size, with a known truth."""

from pathlib import Path

import numpy as np
import pandas as pd
from common import truth_file

import mate
from mate.delay import CURVES
from mate.model.state import ModelState
from mate.routes.demand import reference_demand
from mate.routes.find import choose_routes
from mate.synthetic import repeat_daily

BLOCK_MILES = 0.4
# By street number: facility type, lanes, capacity per lane, mph.
STREETS = {16: ("freeway", 3, 2000, 60), 4: ("arterial", 2, 900, 40), 1: ("collector", 1, 600, 25)}
MEAN_LOAD = 0.35  # flow over capacity


def write_city(folder: Path, links: int, pairs: int, samples: int, seed: int = 0) -> None:
    """A grid with 5% of its roads counted and 60% timed, a distorted demand table, and its truth beside it."""
    rng = np.random.default_rng(seed)
    tables = _network(rng, size=round((links / 4) ** 0.5), zones=int(np.ceil(pairs**0.5 + 0.5)))
    roads = tables["link"].query("facility_type != 'connector'")
    demand = _gravity(rng, tables["node"].dropna(subset="zone_id"), (roads.capacity * roads.lanes).sum())
    study = mate.read_study(links=tables["link"], nodes=tables["node"], demand=demand, config=tables["config"])
    routes = choose_routes(study, mate.Spec(seed=seed + 1))
    trips = reference_demand(study, routes.origin_zone, routes.destination_zone)
    state = ModelState.before_fitting(study, routes, trips, np.array([-2.0]), CURVES["bpr"]).assigned(1e-4)
    truth = study.links[["link_id"]].assign(flow=state.flow[:, 0], travel_time=state.travel_times()[:, 0])
    truth["road"] = ~study.links.connector
    for column, share in {"counted": 0.05, "timed": 0.6}.items():
        truth[column] = truth.road & (rng.random(len(truth)) < share)
    seen = truth.assign(flow=truth.flow.where(truth.counted), travel_time=truth.travel_time.where(truth.timed))
    rows = repeat_daily(seen.loc[seen.counted | seen.timed, ["link_id", "flow", "travel_time"]], samples)
    rows[["flow", "travel_time"]] *= rng.lognormal(0, 0.07, (len(rows), 2))
    by_zone = rng.lognormal(0, 0.3, (2, demand.o_zone_id.max() + 1))
    error = 0.8 * by_zone[0, demand.o_zone_id] * by_zone[1, demand.d_zone_id] * rng.lognormal(0, 0.3, len(demand))
    tables |= {"demand": demand.assign(volume=demand.volume * error), "observations": rows.assign(period="8")}
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    truth.to_csv(truth_file(folder), index=False)


def _network(rng: np.random.Generator, size: int, zones: int) -> dict[str, pd.DataFrame]:
    x, y = np.divmod(np.arange(size * size), size)
    rows = []
    for node in range(size * size):
        for step, street, inside in ((size, y[node], x[node] < size - 1), (1, x[node], y[node] < size - 1)):
            kind = next(kind for every, kind in STREETS.items() if street % every == every // 2)
            rows += [(node, node + step, BLOCK_MILES, *kind), (node + step, node, BLOCK_MILES, *kind)] * int(inside)
    homes, centroids = rng.choice(size * size, zones, replace=False), size * size + np.arange(zones)
    for ends in (*zip(homes, centroids, strict=True), *zip(centroids, homes, strict=True)):
        rows.append((*ends, 0.1, "connector", 1, np.nan, 25))
    columns = ["from_node_id", "to_node_id", "length", "facility_type", "lanes", "capacity", "free_speed"]
    links = pd.DataFrame(rows, columns=columns).rename_axis("link_id").reset_index()
    links["free_speed"] = (links.free_speed * rng.lognormal(0, 0.1, len(links))).round()
    places = np.column_stack([np.r_[x, x[homes] + 0.18], np.r_[y, y[homes] + 0.18]]) * BLOCK_MILES * 1609.344
    nodes = pd.DataFrame(places + [500_000, 4_000_000], columns=["x_coord", "y_coord"]).rename_axis("node_id")
    nodes["zone_id"] = pd.Series(np.arange(zones), centroids, dtype="Int64")
    nodes["node_type"] = pd.Series("centroid", centroids)
    config = pd.DataFrame([{"long_length": "mile", "speed": "mph", "crs": "EPSG:32611"}])
    return {"link": links, "node": nodes.reset_index(), "config": config}


def _gravity(rng: np.random.Generator, zones: pd.DataFrame, capacity: float) -> pd.DataFrame:
    places, size = (
        zones[["x_coord", "y_coord"]].to_numpy() / (BLOCK_MILES * 1609.344),
        rng.lognormal(0, 0.5, len(zones)),
    )
    origin, destination = np.nonzero(~np.eye(len(zones), dtype=bool))
    blocks = np.abs(places[origin] - places[destination]).sum(axis=1)
    volume = size[origin] * size[destination] * np.exp(-3 * blocks / blocks.mean())
    volume *= MEAN_LOAD * capacity / (volume @ blocks)
    # No zone sends more than the streets at its corner can carry.
    volume *= min(1.0, 900 / np.bincount(origin, volume).mean())
    return pd.DataFrame({"o_zone_id": origin, "d_zone_id": destination, "volume": volume.round(5)})
