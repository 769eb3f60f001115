"""Between arrays of [row, period] and tables that repeat their rows for each period."""

import numpy as np
import pandas as pd

from mate.study import LINK_KEYS, Study
from mate.study.junctions import TURN, SplitStudy, turn_links

STREET_COLUMNS = ["osm_way_id", "name", "facility_type", "ref"]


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


def street_columns(study: Study) -> list[str]:
    """What results show of a street map's links. A model saved before format 9 has no `ref`."""
    return [name for name in STREET_COLUMNS if name in study.links and study.is_street_map]


def sections(study: Study) -> np.ndarray:
    """[link]: a number that it shares with the link that runs back between its nodes, in the order of the links."""
    tail, head = study.junction_ends
    ways = pd.DataFrame({"low": np.minimum(tail, head), "high": np.maximum(tail, head), "is_up": tail < head})
    ways["way"] = study.links.get("osm_way_id", pd.Series("", ways.index)).fillna("")
    # Parallel links pair off by their lengths.
    ways["place"] = ways.iloc[np.argsort(study.links.length.to_numpy(), kind="stable")].groupby(list(ways)).cumcount()
    return ways.groupby(["low", "high", "way", "place"], sort=False).ngroup().to_numpy()


def link_table(study: Study, columns: dict[str, np.ndarray]) -> pd.DataFrame:
    """Without the turns of a split study. The links of a street map also show what it says of them."""
    own, described = ~turn_links(study), street_columns(study)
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
