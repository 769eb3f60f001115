"""What a study without trips knows of where people live and work."""

import numpy as np
import pandas as pd
import shapely

from mate.io.network.road_network import RoadNetwork
from mate.io.options import Options
from mate.io.placing.places import Plane
from mate.io.report import listing
from mate.io.table import Table
from mate.io.vocabulary import VOCABULARY, each, mentions, names_only

REACH = 500.0  # metres from a place to the streets that serve it
SQUARE_METRES_PER_HECTARE = 1e4


def trips_of_rows(table: Table) -> pd.Series | None:
    """From the first column for residents and the first for jobs; None if there is neither."""
    amounts = []
    for rates in VOCABULARY["trip_rates"].values():
        columns = [
            (column, rate) for names, rate in rates.items() for column in table.frame if names_only(column, names)
        ]
        amounts += [rate * table.as_written(column, "flow").fillna(0).clip(lower=0) for column, rate in columns[:1]]
    return sum(amounts) if amounts else None


def trips_of_links(table: Table, network: RoadNetwork, frontage: np.ndarray, options: Options) -> np.ndarray:
    """[link]: the trips of a table of places, shared among the streets nearest to each by their `frontage`."""
    plane = Plane(network, options)
    trips = trips_of_rows(table)
    places = plane.read(table)
    if trips is None:
        uses = table.text("land_use")
        rates = VOCABULARY["land_use_rates"]
        rate = each(uses, lambda text: next((rate for names, rate in rates.items() if mentions(text, names)), 0), 0)
        if len(idle := uses[rate == 0].dropna().unique()):
            table.report.notice(table.name, f"these land uses are taken to make no trips: {listing(idle)}")
        trips = rate * np.nan_to_num(shapely.area(places)) / SQUARE_METRES_PER_HECTARE
    amount = np.asarray(trips, float)
    streets = np.flatnonzero((frontage > 0) & ~shapely.is_missing(plane.lines))
    middles = shapely.line_interpolate_point(plane.lines[streets], 0.5, normalized=True)
    nearest = {"max_distance": REACH, "all_matches": False}
    # Every street joins its nearest place, and every place its nearest street.
    street, place = np.hstack(
        [
            shapely.STRtree(places).query_nearest(middles, **nearest),
            shapely.STRtree(plane.lines[streets]).query_nearest(places, **nearest)[::-1],
        ]
    )
    astray = (amount > 0) & ~np.isin(np.arange(len(table)), place)
    table.flag(astray, f"places over {REACH:.0f} m from any street are left out", fatal=False)
    share = frontage[streets[street]] / np.bincount(place, frontage[streets[street]])[place]
    if not (trips := np.bincount(streets[street], share * amount[place], len(frontage))).any():
        remedy = "Give a column population, households or jobs, or polygons with a column land_use."
        table.report.notice(table.name, "it gives no trips to any street", remedy)
    return trips
