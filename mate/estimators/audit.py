"""Counts that deserve a second look, each with the reason."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from mate.estimators.intervals import LogNormalEstimate
from mate.estimators.log_readings import LogReadings
from mate.study import LINK_KEYS, Study
from mate.study.sensors import Readings

COLUMNS = [*LINK_KEYS, "sensor_id", "count", "expected", "reason"]
DEVIATIONS = 3.0
MIN_RATIO = 1.5
IMBALANCE = 0.15
OVER_CAPACITY = 1.5
Finding = tuple[int | np.integer, float, str]


def audit_counts(
    study: Study, counts: Readings, logs: LogReadings, held_out: LogNormalEstimate, routed: np.ndarray
) -> pd.DataFrame:
    """One row for each finding; `count` and `expected` are means over periods."""
    count = np.full(len(study.links), np.nan)
    count[counts.links] = np.nanmean(counts.mean, axis=1)
    capacity = study.links.capacity.to_numpy()
    findings = [*_unbalanced(study, counts), *(_unexpected(logs, held_out) if held_out.calibrated else ())]
    # In many planning networks capacity is a design volume that busy roads exceed, so a count must also stand out.
    load = count / capacity
    usual = np.quantile(load[counts.links], 0.75) if len(counts) else 0.0
    for link in np.flatnonzero(load > OVER_CAPACITY * max(usual, 1.0)):
        findings.append((link, capacity[link], f"is {load[link]:.1f} times the link's capacity"))
    findings += [(link, 0.0, "lies on no path of the model") for link in np.flatnonzero((count > 0) & ~routed)]
    table = pd.DataFrame(sorted(findings), columns=["link", "expected", "reason"]).astype({"link": int})
    sensors = study.observations.dropna(subset="flow").groupby("link").flow_sensor.first()
    table = table.join(study.links[LINK_KEYS], on="link")
    return table.assign(sensor_id=table.link.map(sensors), count=count[table.link])[COLUMNS]


def _unexpected(logs: LogReadings, held_out: LogNormalEstimate) -> Iterator[Finding]:
    error = np.nanmean(logs.value - held_out.mean[logs.links], axis=1)
    deviation = np.sqrt(held_out.variance[logs.links, 0] + logs.mean_noise)
    for row in np.flatnonzero(np.abs(error) > np.maximum(DEVIATIONS * deviation, np.log(MIN_RATIO))):
        expected = logs.from_log(held_out.mean[logs.links[row]])[np.isfinite(logs.value[row])].mean()
        yield logs.links[row], expected, f"is far {'above' if error[row] > 0 else 'below'} what its neighbours imply"


def _unbalanced(study: Study, counts: Readings) -> Iterator[Finding]:
    """Where all of a junction's exits are counted, its counted entries cannot exceed them; and the other way round."""
    tail, head = study.link_ends
    mean, variance = np.full((2, len(tail), len(study.periods)), np.nan)
    mean[counts.links], variance[counts.links] = counts.mean, counts.variance
    junction = study.nodes.zone_id.isna().to_numpy()
    for node in np.intersect1d(head[counts.links], tail[counts.links]):
        entries, exits = np.flatnonzero(head == node), np.flatnonzero(tail == node)
        for some, every, verbs in ((entries, exits, ("enter", "leave")), (exits, entries, ("leave", "enter"))):
            known = np.isfinite(mean[every]).all(axis=0) & np.isfinite(mean[some]).any(axis=0)
            if not (junction[node] and known.any()):
                continue
            both = np.union1d(some, every)
            more, less = (np.nansum(mean[links][:, known]) / known.sum() for links in (some, every))
            noise = np.sqrt(np.nansum(variance[both][:, known])) / known.sum()
            if more - less > max(IMBALANCE * more, DEVIATIONS * noise):
                name = study.nodes.node_id[node]
                reason = f"breaks conservation at node {name}: {more:,.0f} {verbs[0]} and only {less:,.0f} {verbs[1]}"
                yield from ((link, np.nan, reason) for link in np.intersect1d(both, counts.links))
