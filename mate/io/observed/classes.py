"""Counts by vehicle class, from rows or from columns beside a total, as classes that share no vehicle."""

import re
from collections.abc import Mapping, Sequence

import pandas as pd

from mate.io.observed.parts import ROUNDING, WHOLE, find_subtotals, flag_rows, part_numbers
from mate.io.report import listing
from mate.io.table import Table
from mate.io.vocabulary import WORDS, key_of, mentions, words_of
from mate.study import BUS, GOODS, LIGHT

OTHER = "other"
ENDINGS = ("low", "high", "usual", "change", "before", "after")  # that results add to `flow_`
FHWA_CLASSES = 13  # of which 4 is buses, and 5 and above are trucks

Groups = Mapping[str, Sequence[str]]


def counts_by_class(rows: pd.DataFrame, table: Table, groups: Groups) -> tuple[pd.DataFrame, dict[str, str]]:
    """By `cell`, the vehicles of each class, where all are known; and each class's kind. `rows` are the table's own."""
    counts, whole = _as_given(rows, table)
    members = _disjoint_classes(counts, groups, table)
    classes = pd.DataFrame({name: _sum(counts, parts) for name, parts in members.items()}, counts.index)
    classes = _of_one_scheme(classes)
    rest = (whole - classes.sum(axis=1)).fillna(0)
    slack = 1 + ROUNDING * whole.fillna(0)
    is_known = classes.notna().any(axis=1) & (rest >= -slack) & (classes.notna().all(axis=1) | (rest <= slack))
    unknown = rows.cell.isin(counts.index[counts.gt(0).any(axis=1) & ~is_known])
    message = "counts whose classes do not make up their total are used as totals only"
    flag_rows(table, rows.index[unknown], message, "Check them, or match the classes with the option classes.")
    classes = classes[is_known].fillna(0.0)
    if rest[is_known].sum() > ROUNDING * classes.to_numpy().sum() or classes.shape[1] == 1:
        classes[OTHER] = classes.get(OTHER, 0) + rest.clip(lower=0)
    classes = classes.loc[:, (classes.sum() > 0) | (classes.columns != OTHER)]
    if classes.shape[1] < 2:
        return classes.iloc[:0, :0], {}
    kinds = {_column_name(name): _kind(name, members.get(name, {}), list(counts)) for name in classes}
    heavy = [name for name, kind in kinds.items() if kind != LIGHT]
    message = f"flows are estimated for the classes {listing(kinds, shown=20)}"
    message += f", with {listing(heavy, shown=20)} as heavy vehicles" * bool(heavy)
    table.report.routine("vehicle classes", table.name, message, "Group them with the option classes.")
    return classes.set_axis([*kinds], axis=1), kinds


def _as_given(rows: pd.DataFrame, table: Table) -> tuple[pd.DataFrame, pd.Series]:
    """By `cell`: the vehicles under each name, and those of all classes where that is given."""
    if "vehicle_class" in rows:
        counts = rows.groupby(["cell", "vehicle_class"]).flow.sum(min_count=1).unstack()
        whole = counts.reindex(columns=[WHOLE])[WHOLE]
        counts = counts.drop(columns=WHOLE, errors="ignore")
        names = part_numbers(table, "vehicle_class")[1].map(_column_name)
        return counts.T.groupby(names[counts.columns], sort=False).sum(min_count=1).T, whole
    columns = table.tagged("class_flow")
    values = pd.DataFrame({column: table.as_written(column, "flow") for column in columns}, rows.index)
    is_read = (values >= 0).any(axis=1) & rows.flow.notna()
    values = values.where(values >= 0).rename(columns=lambda column: _column_name(column.partition("@")[2]))
    cell = rows.cell[is_read]
    return values[is_read].groupby(cell).sum(min_count=1), rows.flow[is_read].groupby(cell).sum()


Members = dict[str, list[str]]  # the names that make up a class, each with its own parts if it is a subtotal


def _disjoint_classes(counts: pd.DataFrame, groups: Groups, table: Table) -> dict[str, Members]:
    """The user's groups, then subtotals, and then whatever none of those holds."""
    names = counts.columns
    cells = counts.set_axis(range(len(names)), axis=1).rename_axis(index="record", columns="part")
    found = find_subtotals(cells.stack().dropna().rename("flow").reset_index(), "part", names)
    parts = {names[whole]: list(names[members]) for whole, members in found.items()}
    parts |= {name: [name] for name in names if name not in parts}
    known = {key_of(name): name for name in names}
    if unknown := [name for group in groups.values() for name in group if key_of(_column_name(name)) not in known]:
        remedy = f"Use some of {listing(names, shown=20)}." if len(names) else "The counts have no classes."
        table.report.error("options", f"classes names {listing(unknown)}, which no count has", remedy)
        groups = {}
    wanted = {name: [known[key_of(_column_name(one))] for one in group] for name, group in groups.items()}
    classes: dict[str, Members] = {}
    taken: set[str] = set()
    for name, group in [*wanted.items(), *((name, [name]) for name in parts)]:
        for member in group:
            if taken.isdisjoint(parts[member]):
                classes.setdefault(name, {})[member] = parts[member]
                taken.update(parts[member])
            elif group is wanted.get(name):
                table.report.error("options", f"classes counts the vehicles of {member} twice", "Name each once.")
    return classes


def _sum(counts: pd.DataFrame, members: Members) -> pd.Series:
    given = [counts[name].fillna(counts[parts].sum(axis=1, min_count=1)) for name, parts in members.items()]
    return pd.concat(given, axis=1).sum(axis=1, min_count=1)


def _of_one_scheme(classes: pd.DataFrame) -> pd.DataFrame:
    """Classes that never stand beside the one that is most often counted are of another scheme, and may overlap."""
    if classes.empty:
        return classes
    is_beside = classes[classes[classes.count().idxmax()].notna()].notna().any()
    return classes.loc[:, is_beside].mask(classes.loc[:, ~is_beside].gt(0).any(axis=1))


def _column_name(name: str) -> str:
    words = words_of(name)
    return "_".join(["class"] * (not words or words[0] in ENDINGS) + words)


def _kind(name: str, members: Members, scheme: list[str]) -> str:
    """By its name; or by its number, in the thirteen classes of the US Federal Highway Administration."""
    if mentions(name, WORDS["goods_classes"]) and not mentions(name, WORDS["vans"]):
        return GOODS
    if mentions(name, WORDS["buses"]):
        return BUS
    numbers = {one: int(found[1]) for one in scheme if (found := re.fullmatch(r"(?:class_|cls_)?(\d+)", one))}
    if name in numbers and FHWA_CLASSES <= max(numbers.values()) <= FHWA_CLASSES + 2:
        return BUS if numbers[name] == 4 else GOODS if 4 < numbers[name] <= FHWA_CLASSES else LIGHT
    kinds = {_kind(member, {}, scheme) for member in members if member != name}
    return LIGHT if LIGHT in kinds or not kinds else max(kinds)
