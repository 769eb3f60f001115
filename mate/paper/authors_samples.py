"""The authors' own Sioux Falls samples, as a study folder like that of our simulation."""

from dataclasses import replace
from itertools import islice
from pathlib import Path

import networkx
import pandas as pd

from mate.io.fresno_download import download_files, files_of
from mate.paper.sioux_falls import write_simulation
from mate.spec import Spec
from mate.synthetic import OFF_PEAK, PEAK, TRUE_THETA, Simulation, equilibrium_links, simulate_sioux_falls, true_state

PERIODS = {1: PEAK, 2: OFF_PEAK}
FEATURES = {"tt_sd": "travel_time_sd", "s": "intersections"}
PATHS_PER_PAIR = 3


def prepare(folder: Path) -> None:
    """Download into `folder`/raw, and write the study `folder`/sioux-falls."""
    files = files_of("sioux-falls")
    raw = download_files(files, folder / "raw")
    samples = pd.read_csv(raw / files.name.item())
    write_simulation(as_simulation(samples), str(folder / "sioux-falls"))


def as_simulation(samples: pd.DataFrame) -> Simulation:
    """Their observations, link features and paths. They publish no zone totals, so those are ours."""
    ours = simulate_sioux_falls()
    links = ours.tables["links"]
    ends = samples.link_key.str.extract(r"\((\d+), (\d+),").astype(int) + 1  # they number nodes from 0
    samples = samples.assign(from_node_id=ends[0], to_node_id=ends[1]).rename(columns=FEATURES)
    samples = samples.merge(links[["link_id", "from_node_id", "to_node_id"]])
    features = samples.groupby("link_id")[list(FEATURES.values())].first()
    days = pd.Timestamp("2024-01-01") + pd.to_timedelta(samples.timepoint - 1, unit="D")
    observations = {
        "date": days.dt.strftime("%Y-%m-%d"),
        "link_id": samples.link_id.astype(str),
        "period": samples.period.map(PERIODS),
        "flow": samples.counts,
        "travel_time": samples.traveltime,
    }
    tables = {
        "links": links.drop(columns=features.columns).join(features, on="link_id"),
        "paths": paths_of_fewest_links(links, ours.true_demand),
        "observations": pd.DataFrame(observations),
    }
    theirs = replace(ours, tables=ours.tables | tables)
    unobserved = theirs.study(demand=ours.true_demand, generation=None, observations=None)
    truth = true_state(unobserved, Spec.paper(), list(TRUE_THETA.values()))
    return replace(theirs, true_links=equilibrium_links(truth))


def paths_of_fewest_links(links: pd.DataFrame, demand: pd.DataFrame) -> pd.DataFrame:
    """Many paths tie. NetworkX, with the nodes in order, picks the very ones that the authors used."""
    graph = networkx.DiGraph()
    graph.add_nodes_from(sorted(links.from_node_id.unique()))
    graph.add_edges_from(zip(links.from_node_id, links.to_node_id, strict=True))
    rows = []
    for origin, destination in demand[["o_zone_id", "d_zone_id"]].drop_duplicates().itertuples(index=False):
        for nodes in islice(networkx.shortest_simple_paths(graph, origin, destination), PATHS_PER_PAIR):
            rows.append((origin, destination, ";".join(map(str, nodes))))
    return pd.DataFrame(rows, columns=["o_zone_id", "d_zone_id", "node_sequence"])
