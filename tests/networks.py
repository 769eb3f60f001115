"""Small made-up studies."""

import numpy as np
import pandas as pd

import mate
from mate.synthetic import equilibrium_links, repeat_daily, true_state

MILES = {"long_length": "mile", "speed": "mph"}


def toy(**tables):
    """Appendix B: trips from node 1 to nodes 4 and 5, by way of 2 or 3."""
    links = pd.DataFrame(
        {
            "link_id": ["12", "13", "24", "25", "34", "35"],
            "from_node_id": [1, 1, 2, 2, 3, 3],
            "to_node_id": [2, 3, 4, 5, 4, 5],
            "free_flow_time": [2.0, 3.0, 2.0, 4.0, 1.5, 2.0],
            "capacity": [90.0, 120.0, 60.0, 50.0, 70.0, 80.0],
            "z": [0.2, 0.9, 0.4, 0.1, 0.7, 0.5],
        }
    )
    nodes = pd.DataFrame({"node_id": range(1, 6), "zone_id": ["1", None, None, "4", "5"]})
    demand = pd.DataFrame({"o_zone_id": [1, 1], "d_zone_id": [4, 5], "volume": [100.0, 80.0]})
    return mate.read_study(**{"links": links, "nodes": nodes, "demand": demand, **tables})


def street(**links):
    """A link table from `id="from to minutes"`."""
    table = pd.DataFrame(map(str.split, links.values()), columns=["from_node_id", "to_node_id", "free_flow_time"])
    return table.astype({"free_flow_time": float}).assign(link_id=list(links), capacity=4000.0)


def grid_tables(seed=0, size=5, zones=6, trips=150.0):
    """A two-way grid with one doubled link, and centroids that each join it at two nodes."""
    rng = np.random.default_rng(seed)
    cells = [(x, y) for x in range(size) for y in range(size)]
    ends = [(f"n{a}{b}", f"n{x}{y}") for a, b in cells for x, y in cells if abs(a - x) + abs(b - y) == 1]
    links = pd.DataFrame([*ends, ends[0]], columns=["from_node_id", "to_node_id"])
    links = links.assign(length=1.0, free_speed=rng.uniform(20, 50, len(links)), facility_type="arterial")
    links = links.assign(capacity=rng.choice([400.0, 700.0], len(links)), lanes=1, z=rng.random(len(links)))
    nodes = [{"node_id": f"n{x}{y}", "x_coord": x, "y_coord": y, "jobs": 0.0} for x, y in cells]
    connectors = []
    for zone, cell in enumerate(rng.choice(len(cells) - size, zones, replace=False)):
        x, y = cells[cell]
        place = {"x_coord": x + 0.5, "y_coord": y + 0.3, "jobs": rng.uniform(50, 500)}
        nodes.append({"node_id": f"c{zone}", "zone_id": f"z{zone}", "node_type": "centroid", **place})
        for road in (f"n{x}{y}", f"n{x + 1}{y}"):
            connectors += [(f"c{zone}", road), (road, f"c{zone}")]
    connectors = pd.DataFrame(connectors, columns=["from_node_id", "to_node_id"])
    links = pd.concat([links, connectors.assign(length=0.2, free_speed=60.0, facility_type="connector", z=0.0)])
    links = links.reset_index(drop=True).assign(link_id=lambda table: "l" + table.index.astype(str))
    jobs = [node["jobs"] for node in nodes[-zones:]]
    pairs = [(f"z{o}", f"z{d}", jobs[o] / 275) for o in range(zones) for d in range(zones) if o != d]
    demand = pd.DataFrame(pairs, columns=["o_zone_id", "d_zone_id", "volume"])
    demand["volume"] *= trips * rng.lognormal(0, 0.3, len(demand))
    return {"links": links, "nodes": pd.DataFrame(nodes), "demand": demand, "config": MILES}


def grid_truth(tables):
    """The equilibrium of travellers who choose by time among their six shortest paths."""
    return equilibrium_links(true_state(mate.read_study(**tables), mate.Spec.paper(paths=6), [-2.0, 0.0]))


def observed_grid(seed=0, counted=0.5, timed=0.6, days=4, **shape):
    """Tables with a wrong demand and noisy sensors on some roads; and the truth."""
    tables, rng = grid_tables(seed, **shape), np.random.default_rng(seed + 1)
    truth = grid_truth(tables)
    roads = truth[(tables["links"].facility_type != "connector").to_numpy()]
    roads = roads.assign(
        flow=roads.flow.where(rng.random(len(roads)) < counted),
        travel_time=roads.travel_time.where(rng.random(len(roads)) < timed),
    )
    rows = repeat_daily(roads.dropna(subset=["flow", "travel_time"], how="all"), days)
    for source in ("flow", "travel_time"):
        rows[source] *= rng.lognormal(0, 0.05, len(rows))
    demand = tables["demand"]
    error = {zone: rng.lognormal(-0.2, 0.35) for zone in demand.o_zone_id.unique()}
    wrong = demand.assign(volume=demand.volume * demand.o_zone_id.map(error) * demand.d_zone_id.map(error) ** -0.5)
    return tables | {"demand": wrong, "observations": rows}, truth


def busiest_closed(study, truth):
    """The busiest road of the fixture `city`, and the true change of the other links' flows when it closes."""
    before = truth.set_index("link_id").flow
    busiest = before[~study.links.connector.to_numpy()].idxmax()
    tables = grid_tables(size=6, zones=10, trips=60.0)
    after = grid_truth(tables | {"links": tables["links"].query("link_id != @busiest")}).set_index("link_id")
    return busiest, (after.flow - before).dropna()


def node_balance(study, flow, demand):
    """For each node, vehicles in less vehicles out, less the trips that end there, plus those that start."""
    tail, head = study.link_ends
    balance = np.bincount(head, flow, len(study.nodes)) - np.bincount(tail, flow, len(study.nodes))
    by_zone = demand.groupby("d_zone_id").volume.sum().sub(demand.groupby("o_zone_id").volume.sum(), fill_value=0)
    return balance - study.nodes.zone_id.map(by_zone).fillna(0).to_numpy(float)


def paths_of(routes):
    return np.split(routes.links, routes.starts[1:-1])
