"""Closures of busy roads in Anaheim: a fit's scenarios, against AequilibraE's equilibria of the true demand."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from common import public_study, report
from equilibrium import with_aequilibrae

import mate

CLOSURES = 24
BUSY = 0.7  # a quantile of the roads' flows
BARRIER = 1e4  # minutes
GAP = 1e-6  # a closure changes vehicle-hours by less than a looser gap would leave unsettled


def true_links(study: mate.Study, closed: int | None = None) -> tuple[np.ndarray, float]:
    """Flows, and vehicle-hours."""
    links = study.links.assign(free_flow_time=study.links.free_flow_time.mask(study.links.index == closed, BARRIER))
    flow, _ = with_aequilibrae(replace(study, links=links), GAP)
    time = study.links.free_flow_time * (1 + links.bpr_alpha * (flow / links.capacity) ** links.bpr_beta)
    return flow, flow @ time / 60


def measure(folder: Path, published: Path) -> dict[str, float]:
    study, fit = mate.read_study(folder, demand=published), mate.fit(mate.read_study(folder))
    (flow, hours), roads = true_links(study), ~study.links.connector.to_numpy()
    changes = []
    for link in np.random.default_rng(1).permutation(np.flatnonzero(roads & (flow > np.quantile(flow[roads], BUSY)))):
        flow_after, hours_after = true_links(study, link)
        if flow_after[link] > 1:  # some trips have no other way
            continue
        scenario = fit.scenario(close=[study.links.link_id[link]])
        predicted_hours = scenario.totals.set_index("measure").change["vehicle-hours"]
        changes.append((flow_after - flow, scenario.differences.flow_change, hours_after - hours, predicted_hours))
        if len(changes) == CLOSURES:
            break
    true_flow, predicted_flow, true_hours, predicted_hours = map(np.array, zip(*changes, strict=True))
    return {
        "closures": len(changes),
        "flow change WAPE": 100 * np.abs(predicted_flow - true_flow).sum() / np.abs(true_flow).sum(),
        "vehicle-hours change WAPE": 100 * np.abs(predicted_hours - true_hours).sum() / np.abs(true_hours).sum(),
        "wrong signs": (true_hours * predicted_hours < 0).sum(),
    }


if __name__ == "__main__":
    if folder := public_study("anaheim"):
        if (published := folder.with_name("anaheim-demand.csv")).exists():
            report("closures", {"anaheim": measure(folder, published)})
        else:
            print(f"Skipping the closures: their truth needs {published}.")
