"""Counts that are wildly unlike the roads to which their points were matched.

This runs after the matching and changes nothing: a match that was chosen by its count would flatter validation.
"""

import numpy as np
import pandas as pd

from mate.io.network.roads import is_ramp, road_rank
from mate.io.report import Report, listing
from mate.study import Study

# Vehicles a day in one direction, by rank from motorways to side streets. Few roads of a class lie outside them.
USUAL = [(5000, np.inf), (1000, 100_000), (500, 60_000), (100, 40_000), (0, 25_000), (0, 10_000)]
BUSY_HOURS = 12  # a day carries about so many times a busy hour's traffic
DAYTIME = (7, 18)


def flag_unlikely_counts(study: Study, file: str, report: Report) -> None:
    if study.matches.empty:
        return
    totals = study.totals[~study.totals.turn]
    shares = totals.assign(link=totals.links, flow=totals.flow / totals.links.map(len)).explode("link")
    counts = pd.concat([study.observations, shares]).dropna(subset="flow").astype({"link": int})
    counts = counts[counts.flow_sensor.isin(study.matches.sensor_id)]
    counts = counts.groupby(["flow_sensor", "link", "period"], as_index=False).flow.mean()
    hours = counts.period.map(dict(zip(study.periods, study.hours, strict=True))).fillna(24).to_numpy(float)
    counts["daily"] = counts.flow / hours * np.maximum(hours, BUSY_HOURS)
    start = pd.to_numeric(counts.period.str.replace(r":.*", "", regex=True), errors="coerce")
    counts["by_day"] = (hours >= 24) | start.between(*DAYTIME) | (counts.period == "all")
    busiest = counts.groupby(["flow_sensor", "link"], as_index=False)[["daily", "by_day"]].max()

    unlikely = {}
    for sensor, link, daily, by_day in busiest.itertuples(index=False):
        kind = study.links.facility_type[link]
        if not is_ramp(kind) and not np.isnan(rank := road_rank(kind)):
            least, most = USUAL[int(rank)]
            if daily > most or (by_day and daily < least):  # any road may be quiet at night
                unlikely[sensor] = f"{sensor} (about {daily:,.0f} a day each way on {kind} {study.links.link_id[link]})"
    if unlikely:
        message = f"counts are far from the usual for their road's class, and are used: {listing(unlikely.values())}"
        report.notice(file, message, "Check that each point is on the right road, and if not, correct matches.csv.")
