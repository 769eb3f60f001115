"""The matches of count points that a user has corrected and gives back."""

import numpy as np
import pandas as pd

from mate.io.placing.headings import read_headings
from mate.io.table import Table, as_known

Key = tuple[str, complex]  # a sensor and its heading; 0 stands for every direction that has no rows of its own


def given_links(given: Table, links: pd.DataFrame, sensor: pd.Series, heading: np.ndarray) -> dict[Key, list[int]]:
    """An id stands for both directions of an undirected link, unless `from_node_id` names one."""
    if not len(given):
        return {}
    names = as_known(given.ids("sensor_id"), sensor)
    _, headings = read_headings(given)
    ids = as_known(given.ids("link_id", required=False), links.link_id)
    tails = as_known(given.ids("from_node_id", required=False), links.from_node_id)
    rows_of = links.groupby("link_id").indices
    given.flag(ids.notna() & ~ids.isin(rows_of), "link_id is not a road of the study", "Correct it.", "link_id")
    points = {*zip(sensor, heading, strict=True), *((name, 0j) for name in sensor.unique())}
    unknown = [key not in points for key in zip(names, headings, strict=True)]
    message = "rows are not used, since no count point has their sensor_id and direction"
    given.flag(unknown, message, "Write them as in the counts.", ["sensor_id", "direction"], fatal=False)
    chosen: dict[Key, list[int]] = {}
    for name, way, link_id, tail in zip(names, headings, ids, tails, strict=True):
        rows = list(rows_of.get(link_id, ()))
        rows = [row for row in rows if links.from_node_id[row] == tail] or rows
        chosen[name, way] = sorted({*chosen.get((name, way), []), *map(int, rows)})
    return chosen
