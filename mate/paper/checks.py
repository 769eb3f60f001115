"""What the notebooks for your own city check. Each line gives the range of a sound result, or the value outside it."""

import numpy as np
import pandas as pd

import mate
from mate.analysis.totals import HOURS
from mate.api import Fit, Scenario, Selection
from mate.notebook import expect, held_out_errors
from mate.study import SOURCES, Study
from mate.study.sensors import readings
from mate.study.tables import as_matrix
from mate.validation.tables import MODEL

WORDS = {"flow": "flow", "travel_time": "travel time"}


def check_estimates(fit: Fit) -> None:
    seen = readings(fit.state.study)
    for source in SOURCES:
        sites, observed = seen[source].sites, seen[source].mean
        if (known := np.isfinite(observed) & ~sites.daily[:, None]).any():
            ratio = _ratio(sites.measure(fit.matrix(source))[known].sum(), observed[known].sum())
            expect(f"Estimated over observed {WORDS[source]}, in all, on the links with sensors", ratio, 0.9, 1.1)
    if not fit.study.guessed_trips:  # or side streets have trips of their own
        imbalance = _imbalance(fit.study, as_matrix(fit.study, fit.estimates.flow), fit.demand)
        expect("Vehicles that the trips do not account for, as a share of all flow", imbalance, 0, 0.05)
    for source, errors in held_out_errors(fit).wape.dropna().groupby("source"):
        wape = errors.droplevel("source")
        if MODEL in wape and len(wape) > 1:
            ratio = _ratio(wape[MODEL], wape.drop(MODEL).min())
            expect(f"Held-out WAPE of {WORDS[str(source)]} over that of the best baseline", ratio, 0, 1)


def check_against_truth(errors: pd.DataFrame) -> None:
    """Of the invented town, from `town.errors_by_class`."""
    if len(errors):
        expect("WAPE on all links without a counter", errors.wape["all"], 15, 35)
        expect("WAPE on the primary roads among them", errors.wape["primary"], 5, 20)


def check_scenario(scenario: Scenario, is_example: bool) -> None:
    study, links = scenario.study, scenario.differences
    if (lost := links.flow_before[links.closed].sum()) > 0:
        change = links.flow_change[links.closed].sum() / lost
        expect("Change of flow on the closed links, as a share of their flow", change, -1.001, -0.999)
    hours = scenario.totals[scenario.totals.measure == HOURS][["before", "change"]].sum()
    by_link = (links.flow_after * links.travel_time_after).sum() - (links.flow_before * links.travel_time_before).sum()
    mismatch = abs(_ratio(hours.change - by_link / 60, hours.before))
    expect("Change of vehicle-hours that the links do not add up to, as a share of all", mismatch, 0, 0.001)
    if not scenario.totals.change[scenario.totals.measure == "trips"].any():
        imbalance = _imbalance(study, as_matrix(study, links.flow_change))
        expect("Changes of flow that do not add up at junctions, as a share of all changes", imbalance, 0, 0.05)
    if is_example:
        expect("Rise of vehicle-hours in the example (%)", 100 * hours.change / hours.before, 45, 85)


def check_selection(fit: Fit, selection: Selection, is_example: bool) -> None:
    flows = selection.flows
    traced = as_matrix(fit.study, flows.flow)
    if traced.any():
        ratio = _ratio(flows.flow[flows.selected].sum(), fit.estimates.flow[flows.selected].sum())
        expect("Traced over estimated flow on the selected links", ratio, 0.999, 1.001)
        imbalance = _imbalance(fit.study, traced, selection.pairs.dropna(subset="o_zone_id"))
        expect("Traced vehicles that the pairs do not account for, as a share of all traced flow", imbalance, 0, 0.05)
    if is_example:
        expect("Links on the mean selected trip in the example", traced.sum() / selection.pairs.volume.sum(), 2, 4)


def check_sites(fit: Fit, sites: pd.DataFrame, is_example: bool) -> None:
    expect("Gain of the last site over that of the first", _ratio(sites.gain.iloc[-1], sites.gain.iloc[0]), 0, 1)
    if is_example:
        whole = mate.example()
        kept = {*fit.study.links.link_id[fit.study.observed_links("flow")], *sites.link_id}
        better = mate.fit(whole.without(set(whole.links.link_id) - kept), progress=False)
        counts = readings(whole)["flow"].mean
        before, after = (np.abs(as_matrix(whole, one.estimates.flow) - counts).sum() for one in (fit, better))
        fall = 100 * (1 - after / before)
        expect("Fall in the example's true error once these sites are counted (%)", fall, 20, 60)
        expect("The fall that was expected, over the true one", sites.total_gain.max() / fall, 0.5, 2)


def headline(fit: Fit) -> dict[str, float]:
    """The fit's own held-out errors, if it was validated."""
    errors = held_out_errors(fit).mape
    return {f"{source}_mape": errors.get((source, MODEL), np.nan) for source in SOURCES}


def _ratio(part: float, whole: float) -> float:
    return float(part / whole) if whole else 0.0


def _imbalance(study: Study, flow: np.ndarray, trips: pd.DataFrame | None = None) -> float:
    """What enters each junction or zone and neither leaves it nor ends there, over all `flow`, [link, period]."""
    nodes = study.nodes
    place, names = pd.factorize(("zone " + nodes.zone_id.astype("str")).fillna("node " + nodes.node_id))
    tail, head = study.link_ends
    surplus = np.zeros((len(names), len(study.periods)))
    np.add.at(surplus, place[head], flow)
    np.subtract.at(surplus, place[tail], flow)
    if trips is not None:
        period = pd.Index(study.periods).get_indexer(trips.period)
        np.add.at(surplus, (names.get_indexer("zone " + trips.o_zone_id), period), trips.volume)
        np.subtract.at(surplus, (names.get_indexer("zone " + trips.d_zone_id), period), trips.volume)
    return _ratio(np.abs(surplus).sum(), np.abs(flow).sum())
