"""What OpenStreetMap's tags say of a road, for a private car."""

import re
from collections.abc import Iterable, Mapping

import numpy as np

from mate.streets.controls import MINOR_STOP, MINOR_YIELD
from mate.study import KILOMETRES_PER_MILE, ROUNDABOUT, SIGNAL, STOP, YIELD

Tags = Mapping[str, str]
RAMPED = ("motorway", "trunk", "primary", "secondary", "tertiary")
ROADS = {*RAMPED, *(f"{road}_link" for road in RAMPED), "unclassified", "residential", "living_street", "road"}
MODES = ("motorcar", "motor_vehicle", "vehicle", "access")  # the first that is tagged decides
BUSES = ("bus", "psv")
SIDES = ("forward", "backward")
# As in routers, an access value or a barrier stops cars unless it is listed here.
OPEN, DESTINATION, CLOSED = "open", "destination", "closed"
STRICTEST_FIRST = (CLOSED, DESTINATION, OPEN)
OPEN_VALUES = {"yes", "true", "1", "designated", "permissive", "public", "official", "discouraged", *MODES}
OPEN_VALUES |= {"conditional", "variable"}  # open at some hours
UNDECIDED_VALUES = {"", "unknown"}  # the next mode decides
GATES = {"gate", "lift_gate", "swing_gate", "sliding_gate"}
OPEN_BARRIERS = {*GATES, "no", "entrance", "arch", "sally_port", "height_restrictor", "cattle_grid", "kerb"}
OPEN_BARRIERS |= {"toll_booth", "border_control"}
BUS_LANE_VALUES = {"lane", "yes", "designated", "left", "right"}  # of `busway`
KILOMETRES = {"mph": KILOMETRES_PER_MILE, "knots": 1.852}
# Limits given by name, in km/h: where a country's own is not listed, that of most countries.
NAMED_LIMITS = {"urban": 50, "rural": 90, "trunk": 100, "motorway": 120, "living_street": 10, "bicycle_road": 30}
NAMED_LIMITS |= {"walk": 7, "none": 130, "de:rural": 100, "at:rural": 100, "ch:rural": 80, "fr:rural": 80}
NAMED_LIMITS |= {"nl:rural": 80, "ru:urban": 60, "de:motorway": 130, "fr:motorway": 130, "it:motorway": 130}
BRITISH_MPH = {"nsl_single": 60, "nsl_dual": 70, "motorway": 70, "nsl_restricted": 30, "urban": 30, "national": 60}
CONTROLS = {"traffic_signals": SIGNAL, "stop": STOP, "give_way": YIELD, "mini_roundabout": ROUNDABOUT}  # of nodes
CONTROL = "mate:control"  # with a side, the key under which a stretch holds that of its nodes
HEAVY_TONNES = 18  # a lower weight limit keeps most heavy goods vehicles out
TONNES = {"t": 1.0, "": 1.0, "st": 0.907, "kg": 0.001, "lbs": 0.000454}

# The keys that are read, by the subject of each.
_SIDED = ("", ":forward", ":backward")
_LANE_KEYS = ["lanes", "busway", *(f"lanes:{bus}" for bus in BUSES), *(f"{mode}:lanes" for mode in (*BUSES, *MODES))]
_LIMIT_SOURCE_KEYS = ["maxspeed:type", "zone:maxspeed", "source:maxspeed"]
_WEIGHT_KEYS = ["maxweight", "maxweightrating", "maxweightrating:hgv"]
_DIRECTION_KEYS = ["traffic_signals:direction", "direction"]
KEYS = {
    "class": ["highway"],
    "speed": [*(f"maxspeed{side}" for side in _SIDED), *_LIMIT_SOURCE_KEYS],
    "lanes": [key + side for key in _LANE_KEYS for side in _SIDED],
    "access": [mode + side + time for mode in MODES for side in _SIDED for time in ("", ":conditional")],
    "goods": ["hgv", "hgv:forward", "hgv:backward", *_WEIGHT_KEYS],
    "name": ["name"],
    "ref": ["ref"],
}
KEYS["lanes"] += ["lanes:both_ways", "busway:left", "busway:right", "busway:both"]
KEYS["access"] += ["oneway", *(f"oneway:{mode}" for mode in (*MODES, "conditional")), "junction", "area"]
KEYS["access"] += ["route", "barrier", "locked"]


def _first(tags: Tags, keys: Iterable[str], default: str = "") -> str:
    return next((tags[key] for key in keys if key in tags), default)


def access_value(tags: Tags, side: str = "") -> str:
    """That of the narrowest mode that covers cars, or an empty string."""
    values = (tags.get(key, "").strip().lower() for mode in MODES for key in (f"{mode}:{side}", mode))
    return next((value for value in values if value not in UNDECIDED_VALUES), "")


def access_given_by(value: str) -> str:
    """`OPEN`, `DESTINATION` or `CLOSED`. A value such as `delivery;destination` allows what any of its parts does."""
    parts = {part.strip() for part in value.split(";")}
    if parts & (OPEN_VALUES | UNDECIDED_VALUES):
        return OPEN
    return DESTINATION if DESTINATION in parts else CLOSED


def _oneway(tags: Tags) -> str:
    is_implied = tags.get("highway") in ("motorway", "motorway_link") or is_roundabout(tags)
    keys = [*(f"oneway:{mode}" for mode in MODES), "oneway"]
    return _first(tags, keys, "yes" if is_implied else "no").lower()


def is_roundabout(tags: Tags) -> bool:
    return tags.get("junction") in ("roundabout", "circular")


def is_reversible(tags: Tags) -> bool:
    """Whether it runs one way for some hours and then the other. An `alternating` road serves both in any hour."""
    return _oneway(tags) == "reversible"


def directions(tags: Tags) -> list[str]:
    """Those of `forward` and `backward` in which a way runs, whoever may use it."""
    oneway = _oneway(tags)
    if oneway in ("yes", "true", "1"):
        return ["forward"]
    return ["backward"] if oneway in ("-1", "reverse") else list(SIDES)


def access(tags: Tags, side: str) -> str:
    """`OPEN`, `DESTINATION` or `CLOSED`, for one direction of a way of any class."""
    if tags.get("area") == "yes" or is_reversible(tags):
        return CLOSED
    return access_given_by(access_value(tags, side))


def open_directions(tags: Tags) -> list[str]:
    """Those of `forward` and `backward` in which cars may drive along a way."""
    if tags.get("highway") not in ROADS:
        return []
    return [side for side in directions(tags) if access(tags, side) != CLOSED]


def access_past(node_tags: Tags) -> str:
    """`OPEN`, `DESTINATION` or `CLOSED`, for a node of a road."""
    barrier = node_tags.get("barrier", "no")
    if barrier == "no":
        return OPEN
    if node_tags.get("locked") == "yes":
        return CLOSED
    if value := access_value(node_tags):
        return access_given_by(value)
    is_passable = barrier in OPEN_BARRIERS and node_tags.get("kerb") != "raised"
    return OPEN if is_passable else CLOSED


def as_one_node(points: list[Tags]) -> Tags:
    """Of points at one place: the strictest barrier, whose access no other point may loosen, and any sign or signal."""
    barrier = min(points, key=lambda tags: STRICTEST_FIRST.index(access_past(tags)))
    sign = next((tags for tags in points if tags.get("highway") in CONTROLS), {})
    of_sign = {key: sign[key] for key in ("highway", "stop", *_DIRECTION_KEYS) if key in sign}
    return {**barrier, **of_sign}


def goods_access(tags: Tags, side: str) -> str | None:
    """`closed` to heavy goods vehicles, `limited` to some or to those that have business there, or nothing."""
    value = _first(tags, (f"hgv:{side}", "hgv")).strip().lower()
    if value == "no":
        return "closed"
    weights = (re.fullmatch(r"(\d+(?:[.,]\d+)?) ?(t|st|kg|lbs|)", tags.get(key, "")) for key in _WEIGHT_KEYS)
    tonnes = [float(found[1].replace(",", ".")) * TONNES[found[2]] for found in weights if found]
    return "limited" if access_given_by(value) != OPEN or min(tonnes, default=np.inf) <= HEAVY_TONNES else None


def controls_along(nodes: list[Tags], along: np.ndarray) -> dict[str, str]:
    """Tags that say what holds up each side of a stretch, from those of its nodes, which lie `along` it from 0 to 1.

    A sign that names no direction is for the traffic that is about to reach the nearer end.
    """
    found = {}
    for tags, place in zip(nodes, along, strict=True):
        if control := CONTROLS.get(tags.get("highway", "")):
            stated = _first(tags, _DIRECTION_KEYS)
            is_at_end = place in (0, 1)
            if is_at_end and stated not in SIDES and tags.get("stop") != "all":
                control = {STOP: MINOR_STOP, YIELD: MINOR_YIELD}.get(control, control)
            nearer = "forward" if place > 0.5 else "backward"
            if not (is_at_end and stated in SIDES and stated != nearer):
                found[f"{CONTROL}:{stated if stated in SIDES else nearer}"] = control
    return found


def has_conditional_access(tags: Tags) -> bool:
    """Whether cars are let in, kept out or turned round only at times."""
    return any(key.endswith(":conditional") and key in KEYS["access"] for key in tags)


def is_car_ferry(tags: Tags) -> bool:
    """A ferry that says nothing of cars may carry them, unless it names those on foot."""
    if tags.get("route") not in ("ferry", "shuttle_train"):
        return False
    value = access_value(tags)
    return access_given_by(value) != CLOSED if value else "foot" not in tags


def speed_limit(tags: Tags, side: str) -> float:
    """In km/h; NaN if none is tagged, or it varies with signals. Several limits give their mean."""
    for key in (f"maxspeed:{side}", "maxspeed", *_LIMIT_SOURCE_KEYS):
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
    """Those for cars in one direction; NaN if not tagged. `lanes` is the total of both, with the lanes for buses."""
    other = "backward" if side == "forward" else "forward"
    total = _number(tags.get("lanes", "")) - np.nan_to_num(_number(tags.get("lanes:both_ways", "")))
    own = _width(tags, f":{side}")
    opposite = _width(tags, f":{other}")
    own_buses, opposite_buses, unplaced_buses = _bus_lanes(tags, side, other, two_way)
    if not two_way:
        against = np.fmax(opposite, opposite_buses)  # a one-way street may have a bus lane that runs the other way
        width = _first_positive(own, total - against, total, _width(tags, ""))
        cars = width - own_buses - unplaced_buses
    elif np.isnan(own) and np.isnan(opposite):
        cars = (_first_positive(total) - own_buses - opposite_buses - unplaced_buses) / 2
    else:
        width = _first_positive(own, total - opposite, total / 2)
        # The directions share the bus lanes that name neither, and the wider takes the odd one.
        lead = np.nan_to_num(np.sign(width - _first_positive(opposite, total - own)))
        cars = width - own_buses - (unplaced_buses + lead * (unplaced_buses % 2)) / 2
    if listed := _lane_by_lane(tags, MODES, f":{side}") or _lane_by_lane(tags, () if two_way else MODES, ""):
        cars = np.fmin(cars, sum(access_given_by(value) != CLOSED for value in listed))
    return float(np.maximum(cars, 1.0))


def _first_positive(*options: float) -> float:
    return next((option for option in options if option > 0), np.nan)


def _lane_by_lane(tags: Tags, modes: Iterable[str], suffix: str) -> list[str]:
    """The parts of a value such as `designated|yes|yes`."""
    text = _first(tags, (f"{mode}:lanes{suffix}" for mode in modes))
    return text.split("|") if text else []


def _width(tags: Tags, suffix: str) -> float:
    """All lanes, as counted or else as listed; NaN if neither."""
    listed = _lane_by_lane(tags, BUSES, suffix)
    return _first_positive(_number(tags.get(f"lanes{suffix}", "")), len(listed))


def _bus_lanes(tags: Tags, side: str, other: str, two_way: bool) -> tuple[float, float, float]:
    """Those on this side, those on the other, and those whose side is not told. Several tags may tell of one lane."""

    def counted(suffix: str) -> float:
        numbers = [_number(tags.get(f"lanes:{bus}{suffix}", "")) for bus in BUSES]
        marked = [_lane_by_lane(tags, [bus], suffix).count("designated") for bus in BUSES]
        has_busway = bool(suffix) and tags.get(f"busway{suffix}") in BUS_LANE_VALUES
        return float(np.nanmax([*numbers, *marked, has_busway]))

    own = counted(f":{side}")
    opposite = counted(f":{other}")
    total = counted("")
    if own or opposite or total:
        return own, opposite, max(total - own - opposite, 0)
    # `busway` gives no number, only the kerbs that have a lane.
    kerbs = [tags.get(f"busway:{kerb}", tags.get("busway:both")) for kerb in ("left", "right")]
    if not any(kerbs):
        kerbs = [tags.get("busway")] * (2 if two_way and tags.get("busway") not in ("left", "right") else 1)
    return 0, kerbs.count("opposite_lane"), sum(value in BUS_LANE_VALUES for value in kerbs)


def _number(text: str) -> float:
    numbers = [float(number) for number in re.findall(r"\d+(?:\.\d+)?", text)]
    return sum(numbers) / len(numbers) if numbers else np.nan


def restriction_on_cars(tags: Tags) -> str:
    """`no` or `only` for a turn restriction that binds cars at all times, and else an empty string."""
    kind = _first(tags, [*(f"restriction:{mode}" for mode in MODES), "restriction"])
    exempt = {mode.strip() for mode in tags.get("except", "").split(";")} & set(MODES)
    prefix = kind.partition("_")[0]
    return prefix if prefix in ("no", "only") and not exempt and not kind.endswith("_on_red") else ""
