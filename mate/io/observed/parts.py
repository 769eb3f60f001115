"""Parts and wholes, alike over vehicle classes and lanes: add only disjoint parts, and require them all."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from mate.io.network.directions import ENDS
from mate.io.report import listing
from mate.io.table import Table
from mate.io.vocabulary import WORDS, each, is_one_of, mentions, words_of

PARTS = {"vehicle_class": "vehicle classes", "lane": "lanes", "lane_type": "kinds of lane"}
WHOLE = -1  # the part of a count that is of all lanes, or all classes
SUMMING = f"{WORDS['total']} all"
# A part without a count is taken as zero only if it is usually this small, as a share and in vehicles.
MINOR_SHARE = 0.25
FEW_VEHICLES = 5
# Subtotals are sought among so many parts, members and counts.
MOST_PARTS = 40
MOST_MEMBERS = 12
COUNTS_TRIED = 200
ROUNDING = 0.02  # the share by which one that is named as a total may be off


def flag_rows(
    table: Table,
    rows: pd.Index | pd.Series,
    message: str,
    remedy: str = "",
    *,
    fatal: bool = False,
    is_loss: bool = False,
) -> None:
    """Report the rows with these numbers, with their sites."""
    if not len(rows):
        return
    mask = table.frame.index.isin(rows)
    shown = ["link_id", *ENDS] if "link_id" in table else [*ENDS, "sensor_id"]
    if is_loss:
        table.flag_loss(mask, message, remedy, shown)
    else:
        table.flag(mask, message, remedy, shown, fatal=fatal)


def part_numbers(table: Table, part: str) -> tuple[np.ndarray, pd.Index]:
    """Each row's part, and their names. `Total trucks` is a part here, but `Total` and a blank are the whole."""

    def is_whole(name: str) -> bool:
        return is_one_of(name, "all") or (
            mentions(name, WORDS["total"]) and not mentions(name, WORDS["vehicle_classes"])
        )

    names = table.ids(part, required=False)
    return pd.factorize(names.mask(each(names, is_whole)))


def add_up(sums: pd.DataFrame, part: str, names: pd.Index, table: Table) -> pd.DataFrame:
    """Over one part. `sums` has a row for each `cell` and the parts that are left."""
    others = [name for name in PARTS if name in sums and name != part]
    sums = sums.assign(record=sums.groupby(["cell", *others]).ngroup())
    subtotals = find_subtotals(sums, part, names)
    if subtotals:
        named = listing(f"{names[whole]} ({' + '.join(names[members])})" for whole, members in subtotals.items())
        table.report.notice(table.name, f"subtotals are not added to their own parts: {named}")
    has_whole = sums.record.isin(sums.record[sums[part] == WHOLE])
    sums = sums[(sums[part] == WHOLE) | ~has_whole]
    for whole, members in reversed(subtotals.items()):
        overlapping = [other for other in subtotals if other != whole and set(subtotals[other]) & set(members)]
        has_subtotal = sums.record.isin(sums.record[sums[part] == whole])
        sums = sums[~(has_subtotal & sums[part].isin([*members, *overlapping]))]

    short = _short_records(sums[sums[part] != WHOLE], part, ["link", *others], subtotals)
    is_short = sums.record.isin(short)
    message = f"periods in which one of the {PARTS[part]} has no count are left out"
    flag_rows(table, sums.row[is_short], message, "Write 0 where nothing passed.", is_loss=True)
    sums = sums[~is_short]
    table.explain(part, "to add up its counts")
    if sums.record.duplicated().any():
        table.report.routine("adding up counts", table.name, f"counts are added up over {PARTS[part]}")
    firsts = {name: (name, "min") for name in ("link", "sensor", "row")}
    return sums.groupby(["cell", *others], as_index=False).agg(flow=("flow", "sum"), **firsts)


def find_subtotals(sums: pd.DataFrame, part: str, names: pd.Index) -> dict[int, list[int]]:
    """The parts that hold others, the smallest first: by their counts, or else by names such as `all_hgv`."""
    if not 1 < len(names) <= MOST_PARTS:
        return {}
    sums = sums[sums[part] != WHOLE]
    found: dict[int, list[int]] = {}
    for whole in sums.groupby(part).flow.mean().sort_values(kind="stable").index:
        name = names[whole]
        is_named = mentions(name, SUMMING) or bool(re.fullmatch(r"\d+(\W+\d+)+", name))
        # Classes and lanes in fixed shares may add up by chance, so only the name of a group or a lane 0 can be a sum.
        if not (is_named or mentions(name, WORDS["groups_of_classes"]) or name in ("0", "99")):
            continue
        records = sums.record[(sums[part] == whole) & (sums.flow > 0)]
        tried = sums[sums.record.isin(records[:: max(1, len(records) // COUNTS_TRIED)])]
        counts = tried.pivot(index="record", columns=part, values="flow")
        others = counts.drop(columns=[whole, *found], errors="ignore")
        kind = " ".join(word.removesuffix("s") for word in words_of(name) if not mentions(word, SUMMING))
        alike = [other for other in others if mentions(names[other], kind)]
        least_counts = 1 if is_named or len(alike) > 1 else 2
        members = _members(counts[whole], others, is_named, least_counts) if len(counts) else []
        if members or (is_named and alike):
            found[whole] = members or alike
    return found


def _members(whole: pd.Series, others: pd.DataFrame, is_named: bool, least_counts: int) -> list[int]:
    """The columns that add up to `whole` in nearly every row."""
    others = others.loc[:, others.gt(whole * (1 + ROUNDING), axis=0).mean() < 0.1]
    others = others[others.mean().nlargest(MOST_MEMBERS).index]
    is_given = others.notna().any(axis=1)
    whole = whole[is_given].to_numpy()
    values = others[is_given].fillna(0).to_numpy()
    if len(np.unique(whole)) < least_counts:
        return []
    choices = (np.arange(2 ** others.shape[1])[::-1, None] >> np.arange(others.shape[1])) & 1
    errors = np.abs(choices @ values.T / whole - 1)
    best = errors.mean(axis=1).argmin()
    is_sum = (errors[best] <= (ROUNDING if is_named else 1e-9)).mean() >= 0.9
    # Two classes may be alike by chance, so one that is no total by its name must be the sum of two.
    is_plural = ((values * choices[best] > 0).sum(axis=1) > 1).mean() > 0.5
    return sorted(others.columns[choices[best] == 1]) if is_sum and (is_named or is_plural) else []


def _short_records(sums: pd.DataFrame, part: str, series: list[str], subtotals: dict[int, list[int]]) -> pd.Index:
    """Those that lack a part which their link has at other times, or the class that is most of all traffic."""
    for whole, members in subtotals.items():
        spread = [sums[sums[part] == whole].assign(**{part: member}) for member in members]
        sums = pd.concat([sums[sums[part] != whole], *(rows.assign(flow=rows.flow / len(members)) for rows in spread)])
    sums = sums.assign(usual=sums.groupby([*series, part]).flow.transform("mean"))
    keys = {name: (name, "first") for name in series}
    records = sums.groupby("record").agg(flow=("flow", "sum"), usual=("usual", "sum"), parts=(part, "size"), **keys)
    fullest = records.groupby(series)[["usual", "parts"]].transform("max")
    lacking = 1 - records.usual / fullest.usual
    is_minor = (lacking < MINOR_SHARE) & (records.flow * lacking / (1 - lacking) < FEW_VEHICLES)
    short = records.index[(records.parts < fullest.parts) & ~is_minor & (fullest.usual > 0)]
    totals = sums.groupby(part).flow.sum()
    if part != "vehicle_class" or not totals.max() > totals.sum() / 2:
        return short
    has_main = sums.record.isin(sums.record[sums[part] == totals.idxmax()])
    # A site with classes that never stand beside the main one has another scheme of classes.
    is_other_scheme = ~sums[part].isin(sums[part][has_main])
    without_main = sums.record[~has_main & ~sums.record.isin(sums.record[is_other_scheme]) & (sums.flow > 0)]
    return short.union(without_main.unique())


def check_lanes(
    sums: pd.DataFrame, rows: pd.DataFrame, table: Table, links: pd.DataFrame, names: Mapping[str, pd.Index]
) -> pd.DataFrame:
    """Without the links of which some lanes are never counted. `rows` are those of the file, blank ones too."""
    is_partial = pd.Series(False, sums.index)
    if "lane" in names:
        lanes = [name for name in ("lane", "lane_type") if name in names]

        def most_lanes(counts: pd.DataFrame) -> pd.Series:
            distinct = counts[counts.lane != WHOLE].drop_duplicates(["cell", *lanes])
            return sums.link.map(distinct.groupby(["link", "cell"]).size().groupby("link").max())

        is_part = ~sums.cell.isin(sums.cell[sums.lane == WHOLE])
        counted = most_lanes(sums)
        given = links.lanes.to_numpy()[sums.link]
        is_partial = is_part & (counted < most_lanes(rows))
        for word, is_odd in (("fewer", counted < given), ("more", counted > given)):
            odd = sums[is_odd & is_part & ~is_partial].drop_duplicates("link").row
            message = f"{word} lanes are counted than the link has"
            flag_rows(table, odd, message, "Check lanes, and that each is counted once.")
        flag_rows(
            table, sums.row[is_partial], "periods in which one of the lanes has no count are left out", is_loss=True
        )
    if "lane_type" in names:
        managed = [number for number, name in enumerate(names["lane_type"]) if mentions(name, WORDS["managed_lanes"])]
        is_own_road = each(links.facility_type, lambda text: mentions(text, WORDS["managed_lanes"])) | (links.lanes < 2)
        is_alone = ~sums.link.isin(sums.link[~sums.lane_type.isin(managed)]) & ~is_own_road.to_numpy()[sums.link]
        if "lane_type" in table.optional:  # the user's own table says that they are this link's
            flag_rows(table, sums.row[is_alone], "counts of a managed (HOV) lane are taken as those of the whole link")
        else:
            message = "counts of a managed (HOV) lane are left out, since the road's other lanes have none"
            flag_rows(table, sums.row[is_alone], message, is_loss=True)
            is_partial |= is_alone
    return sums[~is_partial]
