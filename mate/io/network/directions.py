"""Rows that stand for streets, with a flag or `_ab` and `_ba` columns, to a row for each direction of travel."""

import numpy as np
import pandas as pd

from mate.io.table import Table, positions
from mate.io.vocabulary import each, is_one_of, truth

ENDS = ["from_node_id", "to_node_id"]
BOTH = 0
AB = 1
BA = -1


def direction_code(text: str) -> float:
    """The code of TransCAD and AequilibraE for a direction in words or digits, and else NaN."""
    words = [code for code, name in ((AB, "ab"), (BA, "ba"), (BOTH, "both")) if is_one_of(text, name)]
    return words[0] if words else {"1": AB, "-1": BA, "0": BOTH}.get(text, BOTH if text in "bB" else np.nan)


def end_keys(ends: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """Text that names each row's pair of nodes, as given and reversed."""
    return ends[ENDS[0]] + "\n" + ends[ENDS[1]], ends[ENDS[1]] + "\n" + ends[ENDS[0]]


def has_opposite(ends: pd.DataFrame) -> np.ndarray:
    """Whether another row runs back between each row's nodes."""
    forward, backward = end_keys(ends)
    return (positions(backward, forward) >= 0) & (forward != backward).to_numpy()


def numbered(ids: pd.Series) -> pd.Series:
    """With `#2` on the second of each, and so on."""
    number = ids.groupby(ids.fillna("")).cumcount() + 1
    return ids.mask(number > 1, ids + "#" + number.astype("str"))


def ids_by_ends(links: pd.DataFrame) -> pd.Series:
    """A link with no id is named by its nodes, which no table's numbers resemble and no change of row order alters."""
    return links.link_id.fillna(numbered(links.from_node_id + "-" + links.to_node_id))


def directed_rows(table: Table) -> tuple[Table, np.ndarray]:
    """A row for each direction with that direction's values, and whether it runs against the row it came from."""
    ends = pd.DataFrame({column: table.ids(column) for column in ENDS})
    ways = np.where(ends[ENDS[0]] == ends[ENDS[1]], AB, _ways(table, has_opposite(ends)))
    rows = np.repeat(np.arange(len(table)), 1 + (ways == BOTH))
    against = (ways[rows] == BA) | pd.Index(rows).duplicated()
    table = table.keep(rows)
    ends = ends.iloc[rows].reset_index(drop=True)
    columns = {name: ends[name].mask(against, ends[other]) for name, other in (ENDS, ENDS[::-1])}
    sided = [column for column in table.frame if column.endswith(("@ab", "@ba"))]
    for name in dict.fromkeys(column[:-3] for column in sided):
        values = table.text(f"{name}@ab").mask(against, table.text(f"{name}@ba"))
        columns[name] = values.fillna(table.text(name))
    return table.assign(**columns).without(*sided), against


def _ways(table: Table, has_opposite: np.ndarray) -> np.ndarray:
    flags = [name for name in ("direction_code", "oneway", "two_way") if name in table]
    flags = [name for name in flags if (table.frame[name].astype("str").str.strip() > "").any()]
    source = "directed" if "directed" in table else next(iter(flags), None)
    backs = [column for column in table.frame if column.endswith("@ba")]
    remedy = "Set directed to false for a row that stands for both directions."
    if source == "directed" or not (source or backs):
        words = table.ids("directed", required=False)
        directed = each(words, truth, np.nan)
        table.flag(words.notna() & np.isnan(directed), "directed is neither true nor false", "Correct it.", "directed")
        unstated = words.isna() & ("directed" in table or table.ids("dir_flag", required=False) == "0")
        table.flag(unstated, "directed is not given, so the row is taken as one-way", remedy, fatal=False)
        message = "undirected links would be doubled, since another row holds the opposite direction"
        remedy = "Set directed to true, or keep one row of each pair."
        table.flag((directed == 0) & has_opposite, message, remedy, "link_id")
        return np.where(directed == 0, BOTH, AB)
    if source:
        words = table.ids(source, required=False)
        ways = oneway_codes(words) if source == "oneway" else each(words, direction_code, np.nan)
        if source == "two_way":
            ways = 1 - each(words, truth, 0.0)
        message = f"{source} is not understood, so the row is taken as one-way"
        table.flag(np.isnan(ways), message, remedy, source, fatal=False)
        ways = np.nan_to_num(ways, nan=AB)
    else:
        given = [table.ids(column, required=False).fillna("0") != "0" for column in backs]
        ways = np.where(np.any(given, axis=0), BOTH, AB)
    basis = f"its {source.removesuffix('_code')} column" if source else "its columns for the direction BA"
    if not (turned := ways != AB).any():
        return ways
    if has_opposite[turned].mean() >= 0.5:  # as OSMnx writes a two-way street
        table.report.notice(table.name, f"it has a row for each direction already, so {basis} adds no link")
        return np.full(len(table), AB)
    if (served := (ways == BOTH) & has_opposite).any():
        message = "another row holds the opposite direction of a two-way row, so none is added"
        table.flag(served, message, show="link_id", fatal=False)
        ways = np.where(served, AB, ways)
    turns = f" and {(ways == BA).sum():,} from the second node to the first" if (ways == BA).any() else ""
    own_lanes = table.frame.reindex(columns=["lanes@ba"]).astype("str")["lanes@ba"] > ""
    is_shared = "lanes" in table and not own_lanes[ways == BOTH].all()
    shared = "Each direction has the row's lanes; halve those that are totals of both." * is_shared
    table.report.notice(table.name, f"by {basis}, {(ways == BOTH).sum():,} rows run both ways{turns}", shared)
    return ways


def oneway_codes(words: pd.Series) -> np.ndarray:
    """As in OpenStreetMap, where a blank is two-way; or F, T and B for from, to and both, as in GIS layers."""
    written = set(words.str.lower().unique())
    letters: dict[str, float] = {"f": AB, "t": BA, "b": BOTH} if "b" in written else {}
    letters |= {"n": np.nan} if written & {"ft", "tf"} else {}  # no travel, in ArcGIS

    def code(text: str) -> float:
        flag = truth(text)
        return letters.get(text.lower(), direction_code(text) if np.isnan(flag) else AB * flag)

    return each(words, code, BOTH).astype(float)
