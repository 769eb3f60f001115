"""Knowing a column by its cells, and cells that stand for something else."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mate.io.placing.headings import compass_heading, turn_named
from mate.io.placing.places import PAIR_OF_NUMBERS
from mate.io.plan.draft import Draft
from mate.io.plan.entries import DROP, LIKELY_NAME, PLAN_FILE, WRITTEN_PLAN, Column
from mate.io.report import listing
from mate.io.vocabulary import VOCABULARY, WORDS, among, each, is_one_of, is_unpowered, mentions, truth

LANE_KINDS = ("general_lanes", "managed_lanes", "ramp_lanes")
CODE = r"0?\d"
USUAL_MINUTES = r"([1256]|10|15|20|30|60|120|180|240|300|720|900|1440|2880|3600|4320|10080)\D*"
SEVERAL_DAYS = r"(?i)(?<![\w.])(?:(?:48|72|96|120|168)\W?h(?:ou)?r?s?|(?:[2-7]|14)\W?days?)\b"
CELLS: dict[str, Callable[[str], Any]] = {
    "numbers": lambda text: re.match(r"[-+]?[.,]?\d", text),
    "words": lambda text: re.search(r"[^\W\d]", text),
    "flags": lambda text: not np.isnan(truth(text)),
    "codes": lambda text: re.fullmatch(CODE, text),
    "directions": lambda text: text in ("-1", "0", "1", "B") or is_one_of(text, "ab", "ba", "both"),
    "amounts": lambda text: re.fullmatch(r"[\d.,]+\s*[a-zA-Z]*", text),
    "intervals": lambda text: re.fullmatch(rf"{USUAL_MINUTES}|[\d.,]+\s*[a-zA-Z]+|\d+:\d\d:\d\d", text),
    "hours": lambda text: text.isdecimal() and int(text) % 12 == 0,
    "pairs": lambda text: re.fullmatch(PAIR_OF_NUMBERS, text),
    "turns": lambda text: turn_named(text),
    "lane kinds": lambda text: is_one_of(text, *LANE_KINDS) or mentions(text, WORDS["managed_lanes"]),
}
FHWA_CODES = VOCABULARY["fhwa_directions"]
MOST = 0.8  # of a column's different cells
MOST_KINDS = 30


def holds(draft: Draft, column: Column, about: dict[str, Any], unit: str = "") -> bool:
    """Whether most of the first cells are of the kind that the vocabulary's column takes."""
    is_quantity = about.get("dimension", "stamp") != "stamp"
    if not (kinds := about.get("holds", "numbers" if is_quantity else "")):
        return True
    texts = draft.first_cells(column)
    if kinds == "labels":
        return len(texts) > 0 and texts[texts != "0"].is_unique
    if kinds == "intervals":
        kinds = "amounts" if unit else "intervals or hours"
    fitting = [text for text in texts.unique() if any(CELLS[kind](text) for kind in kinds.split(" or "))]
    return texts.isin(fitting).sum() > len(texts) / 2


def decide_by_cells(draft: Draft) -> None:
    """For the observations and their sites, whose publishers each have their own names."""
    rules: dict[str, tuple[str, Callable[[Draft, Column], bool]]] = {
        "direction_code": ("compass directions", _holds_compass_words),
        "lane_type": ("kinds of lane", _holds_lane_kinds),
        "vehicle_class": ("modes or vehicle classes", _holds_modes),
        "position": ("pairs of coordinates", partial(_holds_places, PAIR_OF_NUMBERS)),
        "geometry": ("points", partial(_holds_places, r"(?i)POINT ?Z? ?\(.*\)")),
        "end_time": ("the times at which counts end", _holds_ends),
    }
    for column in draft.undecided:
        if column.name in draft.features or pd.api.types.is_numeric_dtype(draft.cells.frame[column.header]):
            continue
        for meaning, (what, rule) in rules.items():
            coded = [other for other in draft.meaning(meaning) if _holds_only_codes(draft, other)]
            if draft.meaning(meaning) == coded and len(draft.distinct(column)) and rule(draft, column):
                for other in coded:
                    other.decide("", "")
                column.decide(meaning, f"it holds {what}")
                remedy = f"If that is wrong, have it ignored in {WRITTEN_PLAN}."
                draft.notice(f"{column.header} holds {what}, and is read as {meaning}", remedy)
                break
    if not draft.has("direction_code", "link_id", "from_node_id"):
        named = [column for column in draft.undecided if mentions(column.name, "dir direction")]
        for column in [column for column in named if holds(draft, column, {"holds": "codes"})][:1]:
            column.decide("direction_code", LIKELY_NAME)
    _tell_of_durations(draft)


def _tell_of_durations(draft: Draft) -> None:
    """Beside a type of count such as `48-Hour`, some agencies give the whole count and others its average day."""
    has_totals = any(column.unit in ("", "count") for column in draft.meaning("flow"))
    if not has_totals or draft.has("count_minutes", "end_time", "end_date"):
        return
    for column in draft.undecided:
        cells = draft.distinct(column)
        if len(spans := cells[cells.str.contains(SEVERAL_DAYS)]):
            message = f"{column.header} tells of counts longer than a day ({listing(spans)}), which are not divided"
            draft.notice(message, "If the numbers are totals of all those days, add a column duration_hours.")


def _holds_ends(draft: Draft, column: Column) -> bool:
    is_named = column.name in ("end", "finish", "stop", "to", "until") and draft.has("timestamp", "time")
    return is_named and draft.kind == "observations" and draft.distinct(column).str.contains(r"\d:\d\d").all()


def _holds_only_codes(draft: Draft, column: Column) -> bool:
    """Which yield to a column that says the same in words."""
    is_direction = column.meaning == "direction_code" and not column.line
    return is_direction and bool(draft.distinct(column).str.fullmatch(CODE).all())


def _share(cells: pd.Series, test: Callable[[str], Any]) -> float:
    return np.mean([bool(test(text)) for text in cells]).item() if 0 < len(cells) <= MOST_KINDS else 0.0


def _holds_compass_words(draft: Draft, column: Column) -> bool:
    cells = draft.distinct(column)
    is_id = cells.str.fullmatch(r"[a-zA-Z]{1,2}[-_ ]?\d+") & ~cells.str.match(r"(?i).b")  # as S1 is, but not SB1
    headings = each(cells.mask(is_id)[:MOST_KINDS], compass_heading, 0j)
    is_both = each(cells[:MOST_KINDS], lambda text: is_one_of(text, "both", "both_at_point"))
    if not headings.any() or ((headings != 0) | is_both).mean() < MOST:
        is_foreign = among(cells[:MOST_KINDS], "foreign_compass")
        if ((headings != 0) | is_foreign).sum() > max(1, len(headings) / 3):
            _tell_of_compass_words(draft, column)
        return False
    compass = cells[:MOST_KINDS][headings != 0]
    is_bound = compass.str.contains(r"(?i)(?:b|bound)$").any()
    # A lone N is as likely to be a no.
    if not (is_bound or len(compass) > 1 or compass.str.len().max() > 2 or mentions(column.name, "dir direction")):
        return False
    is_in_prose = compass.str.count(" ").max() > 1 and not compass.str.match(r"\d+\W").all()
    if not is_in_prose and (is_bound or not mentions(column.name, WORDS["not_travel"])):
        return True
    _tell_of_compass_words(draft, column)
    return False


def _tell_of_compass_words(draft: Draft, column: Column) -> None:
    if not draft.has("link_id", "from_node_id"):
        message = f"{column.header} holds compass words, but is not taken as the direction of travel"
        draft.notice(message, f"If it is that, give it the meaning direction_code in {PLAN_FILE}.")


def _holds_lane_kinds(draft: Draft, column: Column) -> bool:
    cells = draft.distinct(column)
    general, managed, ramps = (each(cells[:MOST_KINDS], partial(mentions, names=WORDS[kind])) for kind in LANE_KINDS)
    is_kinds = len(cells) <= MOST_KINDS and (general | managed | ramps).mean() >= MOST
    is_brief = _share(cells, lambda text: len(text.split()) <= 3) == 1
    is_mixed = (general.any() and managed.any()) or (ramps.any() and mentions(column.name, "lane station"))
    is_named = mentions(column.name, "lane") and general.any() and 1 < len(cells) <= MOST_KINDS
    return is_brief and bool((is_kinds and is_mixed) or is_named) and not is_one_of(column.name, "road_names")


def _holds_modes(draft: Draft, column: Column) -> bool:
    cells = draft.distinct(column)
    motors = " ".join(WORDS[name] for name in ("vehicle_classes", "all"))
    is_modes = _share(cells, lambda text: _is_off_road(text) or mentions(text, f"{motors} traffic road")) >= MOST
    has_cars = _share(cells, lambda text: mentions(text, "car auto automobile pkw")) > 0 and len(cells) > 1
    is_weights = {"light", "heavy"} <= set(cells.str.lower()) and mentions(column.name, "class vehicle category")
    return is_modes and (has_cars or is_weights or _share(cells, _is_off_road) > 0) and _may_name_modes(column)


def _is_off_road(mode: str) -> bool:
    return is_unpowered(mode) or is_one_of(mode, "off_road")


def _may_name_modes(column: Column) -> bool:
    is_of_the_road = is_one_of(column.name, "road_names") or mentions(column.name, "facility allowed")
    return not is_of_the_road and not mentions(column.name, WORDS["conditions"])


def _holds_places(pattern: str, draft: Draft, column: Column) -> bool:
    is_placed = draft.has("geometry", "position", "longitude", "x_coord", "link_id", "from_node_id")
    return not is_placed and draft.distinct(column).str.fullmatch(pattern).mean() >= MOST


def decide_values(draft: Draft) -> None:
    """Codes, and rows that are not of motor traffic on the road. What the plan file says of a value stands."""
    for column in draft.meaning("direction_code"):
        codes = {text: text[-1] if re.fullmatch(CODE, text) else text for text in draft.distinct(column)}
        found = set(codes.values())
        may_be_bearing = len(found - {"0"}) == 1 and is_one_of(column.name, "bearings")
        if found <= set(FHWA_CODES) and found & {"5", "7"} and not may_be_bearing and not column.values:
            column.values = {text: FHWA_CODES[code] for text, code in sorted(codes.items())}
            meant = listing((f"{code} is {word}" for code, word in column.values.items()), shown=6)
            remedy = f"If they are other codes, correct them in {WRITTEN_PLAN}."
            draft.notice(f"{column.header} is taken to hold the FHWA's codes: {meant}", remedy)
    for column in draft.meaning("vehicle_class"):
        _drop(draft, column, lambda text: _is_off_road(text) or mentions(text, WORDS["shares"]))
    for column in filter(_may_name_modes, draft.undecided):
        _decide_other_modes(draft, column)
    # A ramp's station has the coordinates of the main lanes' own, and would be added to it.
    for column in draft.meaning("lane_type") if not draft.has("link_id", "from_node_id") else ():
        _drop(draft, column, lambda text: is_one_of(text, "ramp_lanes") or mentions(text, "ramp"))
    for column in draft.meaning("count_minutes"):
        cells = draft.distinct(column)
        is_hours = _share(cells, CELLS["hours"]) == 1 and _share(cells, CELLS["intervals"]) < 1
        if not column.unit and is_hours and column.name != "count_minutes":
            column.unit = "hour"
            column.reason = "its values, such as 24 or 48, are hours"


def _decide_other_modes(draft: Draft, column: Column) -> None:
    """Of a column that names bicycles among other things, or is called `mode` and is not understood."""
    if pd.api.types.is_numeric_dtype(draft.cells.frame[column.header]) and not mentions(column.name, "mode"):
        return
    cells = draft.distinct(column)
    has_unpowered = _share(cells, lambda text: is_one_of(text, "unpowered")) > 0
    if has_unpowered and not (draft.is_plain() and draft.has("link_id", "from_node_id")):
        _drop(draft, column, _is_off_road)
    elif has_unpowered or (mentions(column.name, "mode") and len(cells) > 1):
        message = f"{column.header} has the values {listing(cells)}, and all are taken as motor traffic"
        draft.notice(message, f"Give any other a line such as {cells.iloc[-1]} -> drop in {PLAN_FILE}.")


def _drop(draft: Draft, column: Column, test: Callable[[str], bool]) -> None:
    column.values = {text: DROP for text in draft.distinct(column) if test(text)} | column.values
