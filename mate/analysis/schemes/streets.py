"""A scenario's results by street, with both directions together."""

import numpy as np
import pandas as pd

from mate.analysis.carriageways import Carriageways, reverse_links
from mate.analysis.street_names import street_table
from mate.analysis.totals import LEAST_REPORTED
from mate.study import Study
from mate.study.geometry import link_lines

SUMMED = ["flow_before", "flow_after", "flow_change", "flow_change_low", "flow_change_high"]


def street_changes(study: Study, differences: pd.DataFrame) -> pd.DataFrame:
    """A row for each street and period that changes, at the place where it changes most. The largest come first.

    The ends of the two directions' intervals are added, as if their errors were the same.
    """
    streets = street_table(study)
    opposite = reverse_links(study) if link_lines(study) is None else Carriageways(study).opposite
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
