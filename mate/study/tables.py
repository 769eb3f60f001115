"""Between arrays of [row, period] and tables that repeat their rows for each period."""

import numpy as np
import pandas as pd

from mate.study import LINK_KEYS, Study
from mate.study.junctions import TURN, SplitStudy, turn_links

STREET_COLUMNS = ["osm_way_id", "name", "facility_type"]


def by_period(study: Study, rows: pd.DataFrame, columns: dict[str, np.ndarray]) -> pd.DataFrame:
    """`rows` once for each period, with columns given as [row, period]."""
    table = pd.concat([rows.assign(period=period) for period in study.periods], ignore_index=True)
    return table.assign(**{name: values.T.ravel() for name, values in columns.items()})


def in_each_period(study: Study, values: np.ndarray) -> np.ndarray:
    """[row] to [row, period]."""
    return np.tile(values[:, None], len(study.periods))


def as_matrix(study: Study, column: pd.Series) -> np.ndarray:
    """A column of a table made by `by_period`, as [row, period]."""
    return column.to_numpy().reshape(len(study.periods), -1).T


def road_ids(study: Study) -> pd.Series:
    """[link]: an id that a road's two directions share. On a street map, their own ids differ in the last letter."""
    return study.links.link_id.str.rstrip("fb") if study.is_street_map else study.links.link_id


def link_table(study: Study, columns: dict[str, np.ndarray]) -> pd.DataFrame:
    """Without the turns of a split study. The links of a street map also show what it says of them."""
    own, described = ~turn_links(study), STREET_COLUMNS if study.is_street_map else []
    table = by_period(study, study.links[own][LINK_KEYS + described], {name: v[own] for name, v in columns.items()})
    return table[[*table.columns.drop(described), *described]]


def turn_table(study: Study, columns: dict[str, np.ndarray]) -> pd.DataFrame:
    if not isinstance(study, SplitStudy):
        return pd.DataFrame()
    added, ids = turn_links(study), study.links.link_id
    ends = {
        f"{end}_link_id": ids.reindex(study.turns[side]).array for end, side in zip(("ib", "ob"), TURN, strict=True)
    }
    rows = pd.DataFrame({"node_id": study.links.from_node_id[added].array, **ends})
    return by_period(study, rows, {name: values[added] for name, values in columns.items()})
