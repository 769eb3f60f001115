"""A scenario's results by street, with both directions together."""

import numpy as np
import pandas as pd
import shapely

from mate.analysis.places import Ground
from mate.analysis.street_names import street_table
from mate.analysis.totals import LEAST_REPORTED
from mate.streets.matching import MEDIAN_WIDTH
from mate.study import Study
from mate.study.geometry import link_lines
from mate.study.tables import sections

SUMMED = ["flow_before", "flow_after", "flow_change", "flow_change_low", "flow_change_high"]


def street_changes(study: Study, differences: pd.DataFrame) -> pd.DataFrame:
    """A row for each street and period that changes, at the place where it changes most. The largest come first.

    The ends of the two directions' intervals are added, as if their errors were the same.
    """
    streets = street_table(study)
    opposite = _opposite_links(study, streets)
    has_opposite = opposite >= 0
    ids = study.links.link_id.to_numpy()
    names = np.where(has_opposite & (ids != ids[opposite]), ids + "+" + ids[opposite], ids)
    tables = []
    for period, rows in differences.groupby("period", sort=False):
        flows = rows.filter(SUMMED).reset_index(drop=True)
        flows += flows.to_numpy()[opposite] * has_opposite[:, None]
        flows = flows.assign(street=streets.street, period=period, links=names, size=flows.flow_change.abs())
        flows = flows[~study.links.connector & (flows["size"] >= LEAST_REPORTED)]
        tables.append(flows.loc[flows.groupby("street")["size"].idxmax()])
    table = pd.concat(tables).sort_values("size", ascending=False, kind="stable")
    table = table.filter(["street", "period", *SUMMED, "links"]).reset_index(drop=True)
    if "flow_change_low" in table:
        table.insert(len(table.columns) - 1, "flow_change_clear", table.flow_change_low * table.flow_change_high > 0)
    return table


def _opposite_links(study: Study, streets: pd.DataFrame) -> np.ndarray:
    """[link]: the one that runs back between its nodes, or else the street's other carriageway; or -1."""
    links = pd.Series(np.arange(len(streets)))
    by_section = links.groupby(sections(study))
    opposite = (by_section.transform("sum") - links).where(by_section.transform("size") == 2, -1).to_numpy(copy=True)
    if link_lines(study) is None:
        return opposite
    single = np.flatnonzero(opposite < 0)
    lines = Ground.of(study).lines[single]
    middles = shapely.line_interpolate_point(lines, 0.5, normalized=True)
    first, second = shapely.STRtree(lines).query(middles, "dwithin", MEDIAN_WIDTH)
    street, direction = (streets[column].to_numpy()[single] for column in ("street", "direction"))
    near = pd.DataFrame({"link": single[first], "other": single[second]})
    near["distance"] = shapely.distance(middles[first], lines[second])
    near = near[(street[first] == street[second]) & (direction[first] != direction[second])]
    nearest = near.sort_values("distance", kind="stable").drop_duplicates("link")
    opposite[nearest.link] = nearest.other
    return opposite
