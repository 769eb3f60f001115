"""Headers that say what their numbers are of: a time of day, year, direction, turn, lane, class, link or zone."""

import re
from datetime import datetime
from typing import NamedTuple

import numpy as np

from mate.io.observed.dates import DAY, clock_span, clock_text
from mate.io.placing.headings import GLUED_TURN, TURNS, compass_heading
from mate.io.plan.draft import Draft
from mate.io.plan.entries import IGNORED, LIKELY_NAME, WHOLE_DAY, Column
from mate.io.plan.layouts import LAYOUTS, MEASURES, TIMES
from mate.io.report import listing
from mate.io.vocabulary import WORDS, is_one_of, is_unpowered, mentions, names_only, words_of

YEAR = r"(?<!\d)(?:19[5-9]|20[0-6])\d(?!\d)"
OPPOSITE = {"n": "sb", "s": "nb", "e": "wb", "w": "eb"}
SLOTS_IN_A_DAY = (24, 48, 96, 144, 288)
PLACING = {"time", "direction", "turn", "link"}  # keys without which a row's other measurements fit none of its cells
LAST_RANK = 10**9


class Reading(NamedTuple):
    """What one header says. The columns of a family differ only in the values of their keys."""

    measure: str
    unit: str
    rank: int
    keys: dict[str, str]

    @property
    def family(self) -> tuple:
        """Sorts the families that tell the most first; but a total before its classes, which may lack some."""
        is_finer = bool({"time", "turn"} & set(self.keys))
        rank = 0 if "class" in self.keys else self.rank
        return not is_finer, "class" in self.keys, len(self.keys), rank, self.unit, " ".join(sorted(self.keys))


def describes_counting(name: str) -> bool:
    return mentions(name, f"{WORDS['shares']} {WORDS['about_counts']}")


def read_header(header: str) -> Reading | None:
    """`NBL`, `AADT_2022`, `Lane 2 speed` or `heavy trucks`, taken apart into a measure and its keys."""
    text = re.sub(GLUED_TURN, r"\1_\2", "_".join(words_of(header)))
    text = re.sub(r"(?<![a-z])from_(?:the_)?(north|south|east|west)(?![a-z])", lambda leg: OPPOSITE[leg[1][0]], text)
    text = re.sub(r"^([nsew])_appr(?:oach)?(?![a-z])", lambda leg: OPPOSITE[leg[1]], text)
    text = re.sub(r"(north|south|east|west)_bound", r"\1bound", text)
    if short := re.fullmatch(r"(aadt|adt|aawdt|awdt|aadf)_([0-9]{2})", text):
        text = f"{short[1]}_{datetime.strptime(short[2], '%y').year}"
    if mentions(text, WORDS["shares"]):
        return None
    keys: dict[str, str] = {}
    for key, pattern in {"year": f"({YEAR})", "lane": r"(?:lane|ln)_(\d+)", "class": r"((?:class|cls)_\d+)"}.items():
        if found := re.search(pattern, text):
            keys[key] = found[1]
            text = text.replace(found[0], "_", 1)
    words = words_of(text)
    if ways := [word for word in words if len(word) > 1 and compass_heading(word)]:
        keys["direction"] = ways[0]
        words.remove(ways[0])
        turns = [word for word in words if is_one_of(word, *TURNS)]
        # "North left" may be from the north or towards it.
        if turns and ways[0].endswith(("b", "bound")):
            keys["turn"] = turns[0]
            words = [word for word in words if word not in (turns[0], "turn", "turns")]
    if kinds := [word for word in words if is_one_of(word, "general_lanes", "managed_lanes")]:
        keys["lane_type"] = kinds[0]
        words = [word for word in words if word not in (kinds[0], "lane", "lanes")]
    return _measure_named(words, keys)


def _measure_named(words: list[str], keys: dict[str, str]) -> Reading | None:
    layout = LAYOUTS["observations"]
    rest = "_".join(words)
    if not words:
        return Reading("flow", "day" if list(keys) == ["year"] else "", LAST_RANK, keys) if keys else None
    if (meaning := layout.meaning(rest)) and meaning.column in MEASURES:
        keys |= {"direction": meaning.side} if meaning.side else {}
        return Reading(meaning.column, meaning.unit, meaning.rank, keys) if keys else None
    counted = {
        word: one for word in words if (one := layout.meaning(word)) and one.column == "flow" and word != "total"
    }
    kind = "_".join(word for word in words if word not in counted)
    is_more = mentions(rest, f"{WORDS['beyond_class']} {WORDS['conditions']}") or re.search(r"\d{3}", rest)
    if is_more or describes_counting(kind.replace("total", "")):
        return None
    if mentions(kind, WORDS["vehicle_classes"]) or is_unpowered(kind) or names_only(kind, "other unclassified"):
        return Reading("flow", next((one.unit for one in counted.values() if one.unit), ""), 0, keys | {"class": kind})
    return Reading("flow", "", LAST_RANK, keys) if list(keys) == ["lane"] and "sp" not in rest else None


def decide_keys(draft: Draft) -> None:
    """Read each measure from its best family of columns."""
    columns = [column for column in draft.undecided if column.name not in draft.features]
    readings = {column.header: found for column in columns if (found := read_header(column.header))}
    if any(column.name.isdecimal() and column.header not in readings for column in columns):  # so 2015 is no year
        readings = {header: reading for header, reading in readings.items() if not header.isdecimal()}
    for column in draft.meaning("timestamp") if draft.has("link_id", "sensor_id") and not draft.has(*MEASURES) else ():
        if not column.line and not draft.has("date") and not draft.distinct(column).str.contains(r"[1-9]\d?:").any():
            column.decide("date", "it holds no time of day")
    if not draft.has(*TIMES):
        readings |= _times_of_day(draft, columns, readings)
    families = _families(draft, readings)
    for measure in MEASURES:
        candidates = [family for family in families if family[0][1].measure == measure]
        if candidates and not any(column.line for column in draft.meaning(measure)):
            _choose(draft, measure, candidates)
    _classes_beside_total(draft, readings)
    _links_across(draft)
    _add_daily_total(draft, families)
    if draft.has("turn") and not draft.has("via_node_id", "link_id", "longitude", "x_coord", "geometry", "position"):
        for column in [column for column in draft.undecided if is_one_of(column.name, "junctions")][:1]:
            column.decide("via_node_id", LIKELY_NAME)
    placing = {key for column in draft.meaning("flow") for key in column.keys} & PLACING
    for column in (*draft.meaning("speed"), *draft.meaning("travel_time")):
        if not column.line and not placing <= set(column.keys):
            column.decide(IGNORED, f"it is not given for each {' and '.join(sorted(placing))}")


Family = list[tuple[Column, Reading]]


def _families(draft: Draft, readings: dict[str, Reading]) -> list[Family]:
    """Those that can stand for their measure, the best first."""
    families: dict[tuple, Family] = {}
    for column in draft.undecided:
        reading = readings.get(column.header)
        if reading and int(reading.keys.get("year", 0)) <= datetime.now().year:  # or it is a forecast
            families.setdefault((*reading.family, reading.measure), []).append((column, reading))
    unknown = [column for column in draft.undecided if column.header not in readings]
    # A column that is not understood may be a class too, which the sum would then miss.
    unknown = [column for column in unknown if _may_be_count(draft, column)]

    def is_whole(family: Family) -> bool:
        keys = family[0][1].keys
        if "class" in keys:
            has_cars = any(mentions(one.keys["class"], f"{WORDS['light_classes']} class cls") for _, one in family)
            if unknown or (draft.has(*MEASURES) and not (has_cars and len(family) > 1)):
                return False
        if "turn" in keys and draft.has("link_id"):
            return False
        if "direction" in keys and draft.has("direction_code"):
            return False
        is_side = keys.get("direction") in ("ab", "ba")
        needs_two = {"direction", "lane_type"} & set(keys) or ("time" in keys and draft.has(*MEASURES))
        return len(family) > 1 or is_side or not needs_two

    return [families[key] for key in sorted(families) if is_whole(families[key])]


def _may_be_count(draft: Draft, column: Column) -> bool:
    name = column.name
    layout = draft.layout
    is_known = layout.is_bookkeeping(name, infers=True) or is_one_of(name, *layout.labels.split())
    is_other = is_known or name in draft.features or describes_counting(name) or mentions(name, WORDS["conditions"])
    return not is_other and draft.has_numbers(column)


def _choose(draft: Draft, measure: str, families: list[Family]) -> None:
    """Between these families and a plain column. A day's total yields to the shorter counts beside it."""
    best = families[0]
    plain = draft.meaning(measure)
    if not plain or {"time", "turn"} & set(best[0][1].keys):
        for column in plain:
            column.decide("" if column.unit == "day" else IGNORED, "it is the total of other columns")
        for column, reading in best:
            column.decide(measure, "its header says so", reading.unit, reading.keys)
        if years := [column.header for column, _ in best if column.keys == {"year": column.header}]:
            draft.notice(f"the columns {listing(years)} are taken as the daily traffic of those years")
    for column, reading in best:
        if column.meaning and is_unpowered(reading.keys.get("class", "")):
            column.decide(IGNORED, "it counts no motor traffic")
    if unpowered := [column.header for column, _ in best if column.meaning == IGNORED]:
        message = f"counts of people on foot or bicycles are left out: {listing(unpowered)}"
        draft.report.loss(draft.file.name, message)
    for column, reading in (member for family in families for member in family):
        if not column.meaning and reading.unit != "day":
            column.decide(IGNORED, f"other columns give the {measure}")


def _classes_beside_total(draft: Draft, readings: dict[str, Reading]) -> None:
    """They give the shares of the classes, and never add to the total, so some may be missing."""
    flows = draft.meaning("flow")
    if len(flows) != 1 or flows[0].keys or draft.has("vehicle_class"):
        return
    for column in draft.columns:
        reading = readings.get(column.header)
        if not reading or list(reading.keys) != ["class"] or is_unpowered(reading.keys["class"]):
            continue
        if reading.unit in ("", flows[0].unit) and draft.has_numbers(column):
            column.decide("class_flow", "its header says so")


def _add_daily_total(draft: Draft, families: list[Family]) -> None:
    """A day's count beside shorter ones is fitted as their sum. Beside speeds alone, it only describes the site."""
    flows = draft.meaning("flow")
    if not draft.has(*TIMES) or not flows or any(column.line for column in flows):
        return
    if flows[0].unit == "day":
        if draft.has("speed", "travel_time") and not draft.layout.is_standard(flows[0].name):
            for column in flows:
                column.decide("", "")
        return
    meanings = ((column, draft.layout.meaning(column.name)) for column in draft.undecided)
    plain = [column for column, meaning in meanings if meaning and meaning[2:] == ("flow", "day", "")]
    yearly = [member for family in families for member in family if list(member[1].keys) == ["year"]]
    latest = sorted((member for member in yearly if member[1].unit == "day"), key=lambda member: member[1].keys["year"])
    for column in [*plain, *(column for column, _ in reversed(latest))][:1]:
        column.decide("flow", "a day's total beside shorter counts", "day", dict(WHOLE_DAY))


def _measure_of_file(draft: Draft) -> str:
    """Where the headers are only times or ids, nothing but the file's name can say what the cells are."""
    named = [name for name in ("speed", "travel_time") if mentions(draft.file.name, name)]
    return named[0] if named and not mentions(draft.file.name, "count volume flow") else "flow"


def _times_of_day(draft: Draft, columns: list[Column], others: dict[str, Reading]) -> dict[str, Reading]:
    """Columns headed by the clock, or numbered through the day as V00 to V95 are."""
    spans = {column.header: clock_span(column.header) for column in columns if not column.name.endswith("_id")}
    years = [header for header in spans if header in others and list(others[header].keys) == ["year"]]
    if any(int(others[header].keys["year"]) % 100 % 15 for header in years):  # but 2000 and 2015 may be times
        spans = {header: span for header, span in spans.items() if header not in years}
    timed = {header: span for header, span in spans.items() if not np.isnan(span[0])}
    runs: dict[str, list[str]] = {}
    for header in spans:
        runs.setdefault(re.sub(r"\d+", "0", header), []).append(header)
    for stem, headers in runs.items():
        if all(header in timed for header in headers) or stem.count("0") != 1:
            continue
        numbers = [int(re.sub(r"\D", "", header)) for header in headers]
        first = min(numbers)
        if len(numbers) in SLOTS_IN_A_DAY and first < 2 and sorted(numbers) == [*range(first, first + len(numbers))]:
            step = DAY // len(numbers)
            timed = {header: ((number - first) * step, step) for header, number in zip(headers, numbers, strict=True)}
            draft.notice(f"{headers[0]} to {headers[-1]} are taken as the day's spans of {step} minutes from midnight")
            break
        if any(header in timed for header in headers):  # a run that goes beyond the hours of a day, and is not whole
            return {}
    return {header: Reading(_measure_of_file(draft), "", 0, keys) for header, keys in _time_keys(timed).items()}


def _time_keys(spans: dict[str, tuple[float, float]]) -> dict[str, dict[str, str]]:
    starts = [start for start, _ in spans.values()]
    lengths = [length for _, length in spans.values()]
    if spans and all(re.match(r"(?i)he[ _]?\d", header) for header in spans):  # hour ending
        starts = [(start - 60) % DAY for start in starts]
        lengths = [60] * len(starts)
    if spans and np.isnan(lengths).all() and starts[0] > starts[-1] == 0 and starts[:-1] == sorted(starts[:-1]):
        starts[-1] = DAY  # 1 AM to 12 AM
    keys = {header: {"time": clock_text(start)} for header, start in zip(spans, starts, strict=True)}
    for header, length in zip(spans, lengths, strict=True):
        if not np.isnan(length):
            keys[header]["minutes"] = f"{length:.0f}"
    return keys


def _links_across(draft: Draft) -> None:
    """A table of times with a column for each link. If a table of sites has those names, they become sensors."""
    columns = [column for column in draft.undecided if not draft.layout.is_bookkeeping(column.name, infers=True)]
    if draft.has(*MEASURES, "link_id", "from_node_id", "sensor_id") or not draft.has(*TIMES):
        return
    if all(re.search(r"\d", column.name) for column in columns) and any(map(draft.has_numbers, columns)):
        for column in columns:
            column.decide(_measure_of_file(draft), "its header is taken as an id", keys={"link": column.header})
        draft.notice(f"each column is taken as a link or sensor: {listing(column.header for column in columns)}")
