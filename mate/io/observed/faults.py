"""The spells of faulty counters, found before the lanes and sensors of a link are put together."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from mate.calendar.events import Judged, Surroundings, confirmed
from mate.calendar.spells import FAULTS, find_spells, rows_of
from mate.calendar.usual import History
from mate.io.network.road_network import RoadNetwork
from mate.io.report import listing
from mate.io.table import Table
from mate.study import EVENTS, SPELLS, empty_table


class Screened(NamedTuple):
    faults: pd.DataFrame  # as in `Study`
    events: pd.DataFrame
    readings: pd.MultiIndex  # `cell, sensor` of those in the faults


def screen(counts: pd.DataFrame, samples: pd.DataFrame, sites: pd.DataFrame, network: RoadNetwork) -> Screened:
    """`counts` has `cell, sample, link, sensor, sensor_id, start, last, flow`; `samples` has `day, clock, period`."""
    if len(samples) < 2:  # no counter has a past
        return Screened(
            empty_table(SPELLS), empty_table(EVENTS), pd.MultiIndex.from_frame(counts[["cell", "sensor"]][:0])
        )
    totals = {"sample": "first", "link": "first", "sensor_id": "first", "start": "min", "last": "max", "flow": "sum"}
    counts = counts.groupby(["cell", "sensor"], as_index=False).agg(totals)
    by_series = counts.groupby(["link", "sensor"])
    periods = samples.groupby(["clock", "period"], dropna=False)
    sample = counts["sample"].to_numpy()
    columns = by_series.ngroup().to_numpy(), samples.day.to_numpy()[sample], periods.ngroup().to_numpy()[sample]
    history, rows = History.of(*columns, counts.flow.to_numpy(), (by_series.ngroups, periods.ngroups))

    spells, usual = find_spells(history)
    series = by_series.size().reset_index()
    surroundings = Surroundings(
        network.links, network.ends, sites.link.to_numpy()[series.link], series.sensor.to_numpy()
    )
    is_event = confirmed(spells, Judged(history, usual.residual, usual), surroundings)

    first, last = (counts.iloc[rows[spells[end]]].reset_index(drop=True) for end in ("first", "last"))
    begins = 60 * (1440 * samples.day + samples.clock.fillna(0)).to_numpy()
    table = pd.DataFrame(
        {
            "sensor_id": first.sensor_id,
            "start": pd.to_datetime((60 * first.start).fillna(pd.Series(begins[first["sample"]])).round(), unit="s"),
            "end": pd.to_datetime((60 * last["last"]).fillna(pd.Series(begins[last["sample"]])).round(), unit="s"),
            "fault": np.array(FAULTS)[spells.fault],
            "link_id": sites.link_id.array[first.link.to_numpy()],
        }
    ).astype(SPELLS)
    readings = pd.MultiIndex.from_frame(counts[["cell", "sensor"]].iloc[rows[rows_of(spells[~is_event])]])
    events = table[is_event].rename(columns={"fault": "event"})
    return Screened(table[~is_event].reset_index(drop=True), events.reset_index(drop=True), readings)


def tell_of_spells(table: Table, screened: Screened, keeps_faults: bool) -> None:
    faults = screened.faults
    longest = faults.assign(length=faults.end - faults.start).sort_values("length", ascending=False, kind="stable")
    named = []
    for spell in longest.drop_duplicates("sensor_id").itertuples():
        link = "" if spell.sensor_id == f"link {spell.link_id}" else f" on link {spell.link_id}"
        named.append(f"{spell.sensor_id}{link} ({spell.fault} from {spell.start:%Y-%m-%d})")
    message = f"{len(screened.readings):,} readings of faulty counters are {'kept' if keeps_faults else 'left out'}"
    if named and keeps_faults:
        table.report.notice(table.name, f"{message}: {listing(named)}", "Study.faults and faults.csv list the spells.")
    elif named:
        remedy = "Study.faults and faults.csv list the spells. Set keep_faults to use them."
        table.report.loss(table.name, f"{message}: {listing(named)}", remedy)
    if len(screened.events):
        message = (
            f"odd spells that counters nearby confirm are kept as events: {listing(screened.events.sensor_id.unique())}"
        )
        table.report.routine("events", table.name, message, "Study.events and events.csv list them.")
