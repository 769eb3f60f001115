"""Changes to Anaheim: a fit's scenarios and their intervals, against AequilibraE's equilibria of the true demand."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
from common import public_study, report
from equilibrium import with_aequilibrae
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

import mate

BUSY = 0.7  # a quantile of the roads' flows
BARRIER = 1e4  # minutes
GAP = 1e-6  # a closure changes vehicle-hours by less than a looser gap would leave unsettled
SHORT_CUT = 0.7  # a new road's free-flow time, over that of the fastest way between its ends
MOVED = {"flow": 10, "travel_time": 0.01}  # vehicles and minutes: a link changes if the truth or the scenario says so
Case = tuple[dict, mate.Study]  # the arguments of a scenario, and the true study with that change


def true_links(study: mate.Study) -> pd.DataFrame:
    links, (flow, _) = study.links, with_aequilibrae(study, GAP)
    time = links.free_flow_time * (1 + links.bpr_alpha * (flow / links.capacity) ** links.bpr_beta)
    return pd.DataFrame({"flow": flow, "travel_time": time})


def closures(study: mate.Study, busy: np.ndarray) -> Iterator[Case]:
    links = study.links
    for link in busy:
        barred = links.assign(free_flow_time=links.free_flow_time.mask(links.index == link, BARRIER))
        yield {"close": [links.link_id[link]]}, replace(study, links=barred)


def widenings(study: mate.Study, busy: np.ndarray) -> Iterator[Case]:
    links = study.links
    for link in busy:
        wider = links.assign(capacity=links.capacity.mask(links.index == link, 1.5 * links.capacity))
        yield {"links": {links.link_id[link]: {"lanes": 1.5 * links.lanes[link]}}}, replace(study, links=wider)


def new_roads(study: mate.Study, busy: np.ndarray) -> Iterator[Case]:
    """From the start of a busy road to the end of another, three to six links on."""
    (tail, head), roads, rng = study.link_ends, study.links[~study.links.connector], np.random.default_rng(1)
    graph = sparse.csr_array((roads.free_flow_time, (tail[roads.index], head[roads.index])), (len(study.nodes),) * 2)
    minutes, steps, ids = dijkstra(graph), dijkstra(graph, unweighted=True), study.nodes.node_id
    for start in tail[busy]:
        if len(ends := np.intersect1d(np.flatnonzero((steps[start] >= 3) & (steps[start] <= 6)), head[busy])):
            road = {"link_id": "new", "from_node_id": ids[start], "to_node_id": ids[end := rng.choice(ends)]}
            road |= {"free_flow_time": SHORT_CUT * minutes[start, end], "lanes": 1, "capacity": roads.capacity.median()}
            links = pd.concat([study.links, roads.head(1).assign(**road)], ignore_index=True)
            yield {"add": [road]}, replace(study, links=links)


def growth(study: mate.Study) -> Iterator[Case]:
    for scale in (0.8, 0.9, 1.1, 1.2):
        yield {"demand_scale": scale}, replace(study, demand=study.demand.assign(volume=scale * study.demand.volume))


def compared(fit: mate.Fit, before: pd.DataFrame, cases: Iterator[Case]) -> Iterator[tuple[pd.DataFrame, pd.Series]]:
    """The scenario's links and its vehicle-hours, each with the true change."""
    for changes, study in cases:
        after = true_links(study)
        if (after.flow[after.travel_time >= BARRIER] > 1).any():  # some trips have no other way
            continue
        scenario, true = fit.scenario(**changes), after - before.reindex(after.index).fillna({"flow": 0})
        hours = scenario.totals.set_index("measure").loc["vehicle-hours"].copy()
        hours["true"] = ((after.flow * after.travel_time).sum() - before.flow @ before.travel_time) / 60
        yield scenario.differences.join(true).assign(road=~study.links.connector), hours


def scores(results: Iterator[tuple[pd.DataFrame, pd.Series]]) -> dict[str, float]:
    links, hours = zip(*results, strict=True)
    links, hours = pd.concat(links, ignore_index=True), pd.DataFrame(hours).infer_objects()
    result = {
        "scenarios": len(hours),
        "flow WAPE": 100 * (links.flow_change - links.flow).abs().sum() / links.flow.abs().sum(),
        "hours WAPE": 100 * (hours.change - hours.true).abs().sum() / hours.true.abs().sum(),
        "hours inside": hours.true.between(hours.change_low, hours.change_high).sum(),
        "hours clear": hours.change_clear.sum(),
        "hours clear and wrong": (hours.change_clear & (hours.true * hours.change < 0)).sum(),
    }
    roads = links[links.road & ~links.closed]
    for source, least in MOVED.items():
        true, change = roads[source].dropna(), roads[f"{source}_change"].dropna()
        inside = true.between(*(roads[f"{source}_change_{end}"].dropna() for end in ("low", "high")))
        result[f"{source} coverage, changed"] = 100 * inside[np.maximum(true.abs(), change.abs()) > least].mean()
        result[f"{source} coverage, all"] = 100 * inside.mean()
    return result | {
        "clear flows of the right sign": 100 * (roads.flow * roads.flow_change > 0)[roads.flow_change_clear].mean()
    }


def measure(folder: Path, published: Path) -> dict[str, dict[str, float]]:
    study, fit = mate.read_study(folder, demand=published), mate.fit(mate.read_study(folder))
    before, roads = true_links(study), ~study.links.connector
    busy = np.random.default_rng(1).permutation(
        np.flatnonzero(roads & (before.flow > before.flow[roads].quantile(BUSY)))
    )
    delayed = (before.flow * (before.travel_time - study.links.free_flow_time)).nlargest(12).index.to_numpy()
    kinds = {
        "closures": (closures(study, busy), 24),
        "new roads": (new_roads(study, busy), 24),
        "widenings": (widenings(study, delayed), None),
        "demand": (growth(study), None),
    }
    return {kind: scores(islice(compared(fit, before, cases), most)) for kind, (cases, most) in kinds.items()}


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "New road")
    if folder := public_study("anaheim"):
        if (published := folder.with_name("anaheim-demand.csv")).exists():
            report("scenarios", measure(folder, published))
        else:
            print(f"Skipping the scenarios: their truth needs {published}.")
