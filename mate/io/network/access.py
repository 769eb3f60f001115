"""Which links cars may use."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from mate.io.network.roads import connectors
from mate.io.table import Table
from mate.io.vocabulary import WORDS, each, is_one_of, key_of, names_only, truth
from mate.study import LINK_KEYS

SIGNS = {"facility_type", "lanes"}  # the columns from which a closure is only inferred: a footway, or 0 lanes
ZERO = r"0+([.,]0*)?"


def closed_to_cars(table: Table, use_groups: Table, closing: Collection[str]) -> np.ndarray:
    """By mode, flag, type of road or an infinite time. Each reason gets a notice."""
    uses = table.text("allowed_uses")
    no_road = is_no_road(table) & ("facility_type" in closing) & uses.isna().to_numpy() & ~connectors(table)
    allowed = allows_cars(uses, use_groups, blank_is_open="allowed_uses" not in set(table.lenient) & set(table.frame))
    reasons = [("allowed_uses", ~allowed, "add auto to its allowed_uses")]
    for name, closing_value in (("open_flag", 0), ("closed_flag", 1)):
        for column in table.tagged(name):
            flags = each(table.text(column), truth, np.nan)
            no_road &= (flags != 1) | (name == "closed_flag") | column.endswith("@access")  # which may be on foot
            overruled = uses.notna().to_numpy() & column.endswith("@access")
            reasons.append((column, (flags == closing_value) & ~overruled, f"change its {column.partition('@')[2]}"))
    reasons.append(("facility_type", no_road, "give it the allowed_uses auto"))
    if "free_flow_time" in table:
        endless = table.text("free_flow_time").str.fullmatch(r"(?i)\+?(inf|infinity|∞|1\.#inf)")
        endless |= table.as_written("free_flow_time", "time") >= 1e10
        reasons.append(("free_flow_time", endless.to_numpy(), "give it a finite free_flow_time"))
    closed = np.zeros(len(table), dtype=bool)
    for column, rows, remedy in reasons:
        message = "links closed to cars are left out"
        table.flag(rows & ~closed, message, f"To keep one, {remedy}.", ["link_id", column], fatal=False)
        closed |= rows
    return closed


def is_no_road(table: Table) -> np.ndarray:
    return each(table.text("facility_type"), lambda text: names_only(text, WORDS["no_road"]))


def without_lanes(table: Table, is_open: np.ndarray) -> np.ndarray:
    """GMNS closes a link with 0 lanes. But 0 means "not given" if connectors have it, or if no link has a capacity."""
    zero = table.text("lanes").str.fullmatch(ZERO).to_numpy()
    unknown = zero.all() or (zero & connectors(table)).any() or table.text("capacity").isna().all()
    closed = zero & is_open & (not unknown)
    message = "links with no lanes are closed to cars and left out"
    table.flag(closed, message, "Leave lanes blank if it is unknown.", LINK_KEYS, fatal=False)
    return closed


def allows_cars(uses: pd.Series, use_groups: Table, blank_is_open: bool) -> np.ndarray:
    group_names = use_groups.text("use_group").fillna("").map(key_of)
    groups = dict(zip(group_names, use_groups.text("uses").fillna(""), strict=True))

    def modes(text: str, within: tuple[str, ...] = ()) -> list[str]:
        """Each mode that the text names, with groups resolved."""
        found = []
        for name in re.split(r"[,;|/]", text):
            for word in [name] if key_of(name) in groups or is_one_of(name, "cars") else name.split():
                key = key_of(word)
                found.append(key)
                if key in groups and key not in within:
                    found += modes(groups[key], (*within, key))
        return found

    named = {text: modes(text) for text in uses.dropna().unique()}
    words = {word for found in named.values() for word in found if len(word) > 1 and word not in groups}
    spelt_out = sum(is_one_of(word, "cars", "unpowered", "other_modes") for word in words)
    is_word = any(is_one_of(word, "cars") for word in words)
    repeating = sum(len(set(word)) < len(word) for word in words)
    # A letter for each mode, as in Emme, Visum and AequilibraE, where no letter means no mode.
    in_letters = not is_word and max(spelt_out, repeating) < len(words) / 2
    car = max("ca", key=lambda letter: uses.str.contains(letter, case=False).sum())

    def allows(text: str) -> bool:
        return any((in_letters and car in word) or is_one_of(word.rstrip("0123456789"), "cars") for word in named[text])

    return each(uses, allows, blank_is_open or (bool(words) and not in_letters))
