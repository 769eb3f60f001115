"""Counts that deserve a second look, each with the reason."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from mate.estimators.intervals import LogNormalEstimate
from mate.estimators.log_readings import LogReadings
from mate.study import LINK_KEYS, Study
from mate.study.junctions import turn_links
from mate.study.sensors import Readings, site_names

COLUMNS = [*LINK_KEYS, "sensor_id", "count", "expected", "reason"]
DEVIATIONS = 3.0
MIN_RATIO = 1.5
IMBALANCE = 0.15
OVER_CAPACITY = 1.5
Finding = tuple[int | np.integer, float, str]


def audit_counts(
    study: Study, counts: Readings, logs: LogReadings, held_out: LogNormalEstimate, routed: np.ndarray
) -> pd.DataFrame:
    """One row for each finding; `count` and `expected` are means over periods. A sum stands under its first link."""
    sites, count = counts.sites, np.nanmean(counts.mean, axis=1)
    capacity = sites.members @ study.links.capacity.to_numpy()
    turns = turn_links(study)
    findings = [
        found for found in _unexpected(logs, held_out) if held_out.calibrated and not turns[logs.links[found[0]]]
    ]
    findings += _unbalanced(study, counts, *study.link_ends)
    if turns.any():
        whole = _unbalanced(study, counts, *np.where(turns, -1, study.junction_ends))
        findings += [finding for finding in whole if finding not in findings]
    # In many planning networks capacity is a design volume that busy roads exceed, so a count must also stand out.
    load = count / capacity
    usual = np.quantile(load, 0.75) if len(counts) else 0.0
    for site in np.flatnonzero(load > OVER_CAPACITY * max(usual, 1.0)):
        findings.append((site, capacity[site], f"is {load[site]:.1f} times the link's capacity"))
    unrouted = (count > 0) & (sites.members @ routed == 0)
    findings += [(site, 0.0, "lies on no path of the model") for site in np.flatnonzero(unrouted)]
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


def _unexpected(logs: LogReadings, held_out: LogNormalEstimate) -> Iterator[Finding]:
    flows = logs.from_log(held_out.mean)
    error, expected = np.nanmean(logs.residual(flows), axis=1), logs.sites.measure(flows)
    deviation = np.sqrt(held_out.variance[logs.links, 0] + logs.mean_noise)
    for row in np.flatnonzero(np.abs(error) > np.maximum(DEVIATIONS * deviation, np.log(MIN_RATIO))):
        side = "above" if error[row] > 0 else "below"
        yield row, expected[row, np.isfinite(logs.value[row])].mean(), f"is far {side} what its neighbours imply"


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
