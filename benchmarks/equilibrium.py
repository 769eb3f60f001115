"""From network to flows: MaTE's logit equilibrium and AequilibraE's deterministic one."""

import os
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import WORK, public_study, report, truth_file
from whole_run import ALONE, remeasure

import mate
from mate.estimators.constants import Constants
from mate.estimators.prior import reference_state
from mate.model.equilibrium import relative_gap
from mate.routes.bushes import THREADS
from mate.routes.find import choose_routes

os.environ["AEQ_SHOW_PROGRESS"] = "FALSE"

from aequilibrae.matrix import AequilibraeMatrix
from aequilibrae.paths import Graph, TrafficAssignment, TrafficClass


def with_mate(study: mate.Study, sharpness: float = 1.0) -> tuple[np.ndarray, float]:
    state = reference_state(study, choose_routes(study, mate.Spec()), mate.Spec(), Constants())
    state = replace(state, queue_limit=None).assigned(1e-3)  # AequilibraE's curves have no limit either
    state = replace(state, theta=sharpness * state.theta)
    state = state.at_equilibrium(1e-6, near=state.flow)
    return state.flow[:, 0], relative_gap(state.loaded_flows(), state.flow)[0]


def with_aequilibrae(study: mate.Study, gap: float = 1e-4) -> tuple[np.ndarray, float]:
    links, (tail, head) = study.links, study.link_ends
    network = pd.DataFrame({"link_id": links.index + 1, "a_node": tail + 1, "b_node": head + 1, "direction": 1})
    graph = Graph()
    graph.network = network.assign(time=links.free_flow_time.clip(lower=1e-6), capacity=links.capacity.clip(upper=1e9))
    centroids = np.flatnonzero(study.nodes.zone_id.notna()) + 1
    graph.prepare_graph(centroids)
    graph.set_graph("time")
    graph.set_blocked_centroid_flows(bool(study.nodes.centroid.any()))
    matrix = AequilibraeMatrix()
    matrix.create_empty(zones=len(centroids), matrix_names=["cars"], memory_only=True)
    matrix.index[:], matrix.matrices[:] = centroids, 0
    zones = [study.zones.get_indexer(study.demand[end]) for end in ("o_zone_id", "d_zone_id")]
    matrix.matrices[*zones, 0] = study.demand.volume
    matrix.computational_view(["cars"])
    assignment = TrafficAssignment()
    assignment.set_classes([TrafficClass("cars", graph, matrix)])
    assignment.set_vdf("BPR")
    assignment.set_vdf_parameters({"alpha": 0.15, "beta": 4.0})
    assignment.set_capacity_field("capacity")
    assignment.set_time_field("time")
    assignment.set_algorithm("bfw")
    assignment.set_cores(THREADS)
    assignment.max_iter, assignment.rgap_target = 1000, gap
    assignment.execute()
    flow = assignment.results().PCE_tot.reindex(links.index + 1).fillna(0.0).to_numpy()
    return flow, assignment.assignment.rgap


def compare(folder: Path) -> dict[str, dict[str, float]]:
    """With the published demand where a `NAME-demand.csv` lies beside the study, else with the study's own."""
    published = folder.with_name(f"{folder.name}-demand.csv")
    study = mate.read_study(folder, demand=published if published.exists() else None)
    truth = pd.read_csv(truth_file(folder)).flow.to_numpy()
    rows, flows = {}, []
    with_mate(study)  # the first call loads the compiled code, as AequilibraE's import does
    solvers = {"AequilibraE": with_aequilibrae, "MaTE": with_mate, "MaTE, sharper": partial(with_mate, sharpness=2)}
    for name, solve in solvers.items():
        start = time.perf_counter()
        flow, gap = solve(study)
        flows.append(flow)
        rows[f"{folder.name}, {name}"] = {
            "s": time.perf_counter() - start,
            "own gap": gap,
            "published demand": float(published.exists()),
            "% from published": percent_from(truth, flow),
            "% from AequilibraE": percent_from(flows[0], flow),
        }
    return rows


def beside_a_fit(folder: Path) -> dict[str, dict[str, float]]:
    """A whole calibration, and one assignment of the trips that it estimates."""
    estimate, name = remeasure(folder.name + ALONE), folder.name
    study = mate.read_study(folder, drop_unreachable=True)
    fit, start = mate.load(WORK / "results" / "model.mate"), time.perf_counter()
    flow, gap = with_aequilibrae(replace(study, demand=fit.demand))
    taken, truth = time.perf_counter() - start, pd.read_csv(truth_file(folder)).flow
    return {
        f"{name}, AequilibraE": {"s": taken, "own gap": gap, "% from published": percent_from(truth, flow)},
        f"{name}, MaTE's whole command": {
            "s": estimate["seconds"]["whole"],
            "% from published": percent_from(truth, fit.estimates.flow),
            "% from AequilibraE": percent_from(flow, fit.estimates.flow),
        },
    }


def percent_from(reference: np.ndarray, flow: np.ndarray) -> float:
    return 100 * np.abs(flow - reference).sum() / reference.sum()


if __name__ == "__main__":
    if folders := list(filter(None, map(public_study, ("anaheim", "chicago-sketch")))):
        report("equilibrium", {name: row for folder in folders for name, row in compare(folder).items()})
    if folder := public_study("chicago-regional"):
        report("fit-beside-assignment", beside_a_fit(folder))
