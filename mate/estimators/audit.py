"""Counts that deserve a second look, each with the reason."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from mate.estimators.conservation import routed_sites
from mate.estimators.flows import FlowPosterior
from mate.model.state import ModelState
from mate.study import LINK_KEYS, Study
from mate.study.junctions import turn_links
from mate.study.sensors import Readings, site_names

COLUMNS = [*LINK_KEYS, "sensor_id", "count", "expected", "reason"]
DEVIATIONS = 3.0
MIN_RATIO = 1.5  # with the floor added, of a count and the loading that cannot meet it
IMBALANCE = 0.15
OVER_CAPACITY = 1.5
Finding = tuple[int | np.integer, float, str]


def audit_counts(posterior: FlowPosterior, state: ModelState) -> pd.DataFrame:
    """One row for each finding; `count` and `expected` are means over periods. A sum stands under its first link."""
    study = posterior.data.study
    counts = posterior.data.readings["flow"]
    sites = counts.sites
    count = np.nanmean(counts.mean, axis=1)
    hours = np.nanmean(np.where(np.isfinite(counts.mean), study.hours, np.nan), axis=1)
    capacity = sites.members @ study.links.capacity.to_numpy() * hours / study.period_hours
    turns = turn_links(study)
    is_routed = routed_sites(state, sites)
    findings = [found for found in _contradicted(posterior, state) if is_routed[found[0]]]
    findings += _unbalanced(study, counts, *study.link_ends)
    if turns.any():
        whole = _unbalanced(study, counts, *np.where(turns, -1, study.junction_ends))
        findings += [finding for finding in whole if finding not in findings]
    # In many planning networks capacity is a design volume that busy roads exceed, so a count must also stand out.
    load = count / capacity
    usual = np.quantile(load, 0.75) if len(counts) else 0.0
    for site in np.flatnonzero(load > OVER_CAPACITY * max(usual, 1.0)):
        findings.append((site, capacity[site], f"is {load[site]:.1f} times the link's capacity"))
    findings += [(site, 0.0, "lies on no path of the model") for site in np.flatnonzero((count > 0) & ~is_routed)]
    table = pd.DataFrame(sorted(findings), columns=["site", "expected", "reason"]).astype(
        {"site": int, "reason": "str"}
    )
    site, first = table.site.to_numpy(), np.unique(counts.site_of_sample, return_index=True)[1]
    sensors = pd.concat([study.observations.dropna(subset="flow").flow_sensor, study.totals.flow_sensor]).array[first]
    table["reason"] += (", as the total of links " + site_names(study, sites.only(site))).where(
        sites.sizes[site] > 1, ""
    )
    table.loc[sites.daily[site], "reason"] += ", as the mean period of a daily total"
    table[LINK_KEYS] = study.links[LINK_KEYS].iloc[counts.links[site]].reset_index(drop=True)
    return table.assign(sensor_id=sensors[site], count=count[site])[COLUMNS]


def _contradicted(posterior: FlowPosterior, state: ModelState) -> Iterator[Finding]:
    """The counts that are more likely faulty than sound, and the others that the loading misses by far."""
    data = posterior.data
    counts = data.counts
    modelled = np.flatnonzero(data.modelled(counts))
    is_faulty = posterior.processes.parts[0].fault_probability(data.network.constants)[: len(modelled)] > 0.5
    error = posterior.processes.held_out[0][: len(modelled)][is_faulty]
    faulty = modelled[is_faulty]
    implied = (counts.mean + counts.site_floor)[faulty] * np.exp(-error) - counts.site_floor[faulty]
    for site, flows, errors in zip(faulty, implied, error, strict=True):
        side = "above" if np.nanmean(errors) > 0 else "below"
        yield site, max(float(np.nanmean(flows)), 0.0), f"is far {side} what its neighbours imply"
    loaded = np.where(np.isnan(counts.mean), np.nan, counts.sites.measure(state.total_flow))
    missed = np.abs(np.nanmean(counts.residual(state.total_flow), axis=1)) > np.log(MIN_RATIO)
    for site in np.setdiff1d(np.flatnonzero(missed), faulty):
        yield site, float(np.nanmean(loaded[site])), "fits no trips beside the others; it may be misplaced or partial"


def _unbalanced(study: Study, counts: Readings, tail: np.ndarray, head: np.ndarray) -> Iterator[Finding]:
    """Where all of a junction's exits are counted, its counted entries cannot exceed them; and the other way round."""
    sites = np.flatnonzero(~counts.sites.are_sums)
    counted = counts.links[sites]
    mean, variance = np.full((2, len(tail), len(study.periods)), np.nan)
    mean[counted], variance[counted] = counts.mean[sites], counts.variance[sites]
    junction = study.nodes.zone_id.isna().to_numpy()
    for node in np.setdiff1d(np.intersect1d(head[counted], tail[counted]), -1):
        entries, exits = np.flatnonzero(head == node), np.flatnonzero(tail == node)
        for some, every, verbs in ((entries, exits, ("enter", "leave")), (exits, entries, ("leave", "enter"))):
            known = np.isfinite(mean[every]).all(axis=0) & np.isfinite(mean[some]).any(axis=0)
            if not (junction[node] and known.any()):
                continue
            both = np.union1d(some, every)
            more, less = (np.nansum(mean[links][:, known]) / known.sum() for links in (some, every))
            noise = np.sqrt(np.nansum(variance[both][:, known])) / known.sum()
            if more - less > max(IMBALANCE * more, DEVIATIONS * noise):
                name = study.links.to_node_id[entries[0]]
                reason = f"breaks conservation at node {name}: {more:,.0f} {verbs[0]} and only {less:,.0f} {verbs[1]}"
                yield from ((site, np.nan, reason) for site in sites[np.isin(counted, both)])
