"""What OpenStreetMap's tags say of a road, for a private car."""

import re
from collections.abc import Mapping

import numpy as np

from mate.study import KILOMETRES_PER_MILE

Tags = Mapping[str, str]
RAMPED = ("motorway", "trunk", "primary", "secondary", "tertiary")
ROADS = {*RAMPED, *(f"{road}_link" for road in RAMPED), "unclassified", "residential", "living_street", "road"}
MODES = ("motorcar", "motor_vehicle", "vehicle", "access")  # the first that is tagged decides
CLOSED = {"no", "private", "permit", "agricultural", "forestry", "delivery", "bus", "psv", "emergency", "military"}
BARRIERS = {"bollard", "block", "bus_trap", "sump_buster", "cycle_barrier", "jersey_barrier", "chain", "planter"}
KILOMETRES = {"mph": KILOMETRES_PER_MILE, "knots": 1.852}
# Limits given by name, in km/h: where a country's own is not listed, that of most countries.
NAMED_LIMITS = {"urban": 50, "rural": 90, "trunk": 100, "motorway": 120, "living_street": 10, "bicycle_road": 30}
NAMED_LIMITS |= {"walk": 7, "none": 130, "de:rural": 100, "at:rural": 100, "ch:rural": 80, "fr:rural": 80}
NAMED_LIMITS |= {"nl:rural": 80, "ru:urban": 60, "de:motorway": 130, "fr:motorway": 130, "it:motorway": 130}
BRITISH_MPH = {"nsl_single": 60, "nsl_dual": 70, "motorway": 70, "nsl_restricted": 30, "urban": 30, "national": 60}


def _access(tags: Tags, side: str = "") -> str | None:
    keys = (key for mode in MODES for key in (f"{mode}:{side}", mode))
    return next((tags[key] for key in keys if key in tags), None)


def _is_closed(access: str | None) -> bool:
    return access is not None and {part.strip() for part in access.split(";")} <= CLOSED


def open_directions(tags: Tags) -> list[str]:
    """Those of `forward` and `backward` in which cars may drive along a way."""
    road = tags.get("highway")
    if road not in ROADS or tags.get("area") == "yes":
        return []
    implied = road in ("motorway", "motorway_link") or tags.get("junction") in ("roundabout", "circular")
    stated = (tags[key] for key in (*(f"oneway:{mode}" for mode in MODES), "oneway") if key in tags)
    oneway = next(stated, "yes" if implied else "no").lower()
    sides = ["forward"] if oneway in ("yes", "true", "1") else ["forward", "backward"]
    sides = ["backward"] if oneway in ("-1", "reverse") else sides
    return [side for side in sides if not _is_closed(_access(tags, side))]


def blocks_cars(node_tags: Tags) -> bool:
    access = _access(node_tags)
    return "barrier" in node_tags and (node_tags["barrier"] in BARRIERS if access is None else _is_closed(access))


def speed_limit(tags: Tags, side: str) -> float:
    """In km/h; NaN if none is tagged, or it varies with signals. Several limits give their mean."""
    for key in (f"maxspeed:{side}", "maxspeed", "maxspeed:type", "zone:maxspeed", "source:maxspeed"):
        limits = [limit for part in re.split(r"[;|]", tags.get(key, "").lower()) if (limit := _limit(part.strip()))]
        if limits:
            return sum(limits) / len(limits)
    return np.nan


def _limit(text: str) -> float | None:
    country, _, name = text.partition(":") if re.match(r"[a-z]{2}(-\w+)?:", text) else ("", "", text)
    british = country[:2] in ("gb", "uk")
    if found := re.fullmatch(r"(?:zone:?)?(\d+(?:[.,]\d+)?)\s*(mph|knots|km/?h|kph|kmph)?", name):
        return float(found[1].replace(",", ".")) * KILOMETRES.get(found[2] or "mph" * british, 1.0)
    if name in BRITISH_MPH and (british or name.startswith(("nsl", "national"))):
        return BRITISH_MPH[name] * KILOMETRES_PER_MILE
    return NAMED_LIMITS.get(text, NAMED_LIMITS.get(name))


def lanes(tags: Tags, side: str, two_way: bool) -> float:
    """In one direction; NaN if not tagged. `lanes` is the total of both."""
    other = "backward" if side == "forward" else "forward"
    own, opposite, total, central = (
        _number(tags.get(key, "")) for key in (f"lanes:{side}", f"lanes:{other}", "lanes", "lanes:both_ways")
    )
    shared = total - np.nan_to_num(central)
    options = (own, shared - opposite, shared / 2) if two_way else (own, total)
    return next((max(option, 1.0) for option in options if option > 0), np.nan)


def _number(text: str) -> float:
    numbers = [float(number) for number in re.findall(r"\d+(?:\.\d+)?", text)]
    return sum(numbers) / len(numbers) if numbers else np.nan


def restriction_on_cars(tags: Tags) -> str:
    """`no` or `only` for a turn restriction that binds cars at all times, and else an empty string."""
    kind = next((tags[key] for key in (*(f"restriction:{mode}" for mode in MODES), "restriction") if key in tags), "")
    exempt = {mode.strip() for mode in tags.get("except", "").split(";")} & set(MODES)
    prefix = kind.partition("_")[0]
    return prefix if prefix in ("no", "only") and not exempt and not kind.endswith("_on_red") else ""
