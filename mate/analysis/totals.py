"""Sums over a network's links, and the traffic that belongs to no pair of zones."""

import numpy as np
import pandas as pd

from mate.study import Study
from mate.study.tables import by_period

HOURS = "vehicle-hours"
LEAST_REPORTED = 0.5  # vehicles


def travel_totals(study: Study, flow: np.ndarray, time: np.ndarray) -> dict[str, np.ndarray]:
    """By period. Distance is over the links whose length is known."""
    totals = {HOURS: np.nansum(np.ascontiguousarray(flow * time), axis=0) / 60}
    if study.links.length.notna().any():
        unit = f"vehicle-{study.distance_unit}"
        totals[unit] = study.links.length.fillna(0.0).to_numpy() @ np.ascontiguousarray(flow) * study.distance_per_mile
    return totals


def without_zones(study: Study, volume: np.ndarray, least: float = 0.0) -> pd.DataFrame:
    """For a table of pairs: a row with blank zones in each period whose volume is above `least`."""
    table = by_period(study, pd.DataFrame({"o_zone_id": [None], "d_zone_id": [None]}), {"volume": volume[None]})
    return table[table.volume > least].reset_index(drop=True)
