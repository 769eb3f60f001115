"""A first guess at the trips of a study that gives none, which the counts then correct."""

import numpy as np

from mate.io.network.road_network import RoadNetwork
from mate.io.network.roads import is_ramp, road_ranks
from mate.io.options import Options
from mate.io.table import Table
from mate.io.trips.activity import trips_of_links, trips_of_rows
from mate.io.vocabulary import each
from mate.streets.zones import Streets
from mate.study import GATE, Study


def with_guessed_trips(study: Study, network: RoadNetwork, tables: dict[str, Table], options: Options) -> Study:
    kinds = study.links.facility_type
    (tail, head) = study.link_ends
    streets = Streets(study, road_ranks(kinds), each(kinds, is_ramp))
    activity = np.zeros(len(tail))
    sources = []
    if (on_nodes := trips_of_rows(tables["nodes"])) is not None:
        on_nodes = on_nodes.reindex(study.nodes.index, fill_value=0)  # nodes built from lines follow the table's own
        per_link = on_nodes.to_numpy() / np.maximum(np.bincount(np.append(tail, head), minlength=len(on_nodes)), 1)
        activity = per_link[tail] + per_link[head]
        sources = [tables["nodes"].name]
    if len(places := tables["land_use"]):
        activity += trips_of_links(places, network, streets.frontage, options)
        sources.append(places.name)
    if (on_links := trips_of_rows(network.table)) is not None:
        activity = activity + on_links.to_numpy()
        sources = [*sources, network.table.name]

    basis = f"the people and land use in {' and '.join(sources)}" if activity.any() else "the length of its streets"
    if len(study.zones) > 1:
        study = streets.with_trips_in_own_zones(activity)
        zones = f"its {len(study.zones):,} zones"
        basis = basis if activity.any() else "equal shares"
    else:
        study = streets.with_zones(activity)
        gates = study.zones.str.startswith(GATE).sum()
        zones = f"{len(study.zones) - gates:,} zones made for it and {gates:,} gates where roads leave the map"
    message = f"the study has no trips, so it is estimated from its counts, with {zones}; trips start from {basis}"
    tables["links"].report.notice("demand", message)
    return study
