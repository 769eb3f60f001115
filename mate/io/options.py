"""How to read a study: the same options as keywords, columns of config.csv and command-line flags."""

import codecs
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

from pandas.api.types import is_list_like

from mate.io.report import Report
from mate.study import KILOMETRES_PER_MILE
from mate.study.geometry import coordinate_system

MILES = {"mile": 1.0, "km": 1 / KILOMETRES_PER_MILE, "metre": 0.001 / KILOMETRES_PER_MILE, "foot": 1 / 5280}
MPH = {"mph": 1.0, "km/h": 1 / KILOMETRES_PER_MILE}
MINUTES = {"minute": 1.0, "hour": 60.0, "second": 1 / 60}
BOOLEANS = dict.fromkeys(("true", "t", "yes", "y", "1"), True) | dict.fromkeys(("false", "f", "no", "n", "0"), False)
SPELLINGS = {
    "mile": "mi miles",
    "km": "kilometer kilometers kilometre kilometres",
    "metre": "m meter meters metres",
    "foot": "ft feet",
    "mph": "mi/h",
    "km/h": "kph kmh kmph km/hr",
    "minute": "min minutes",
    "hour": "h hr hours",
    "second": "s sec seconds",
    ".": "point",
    ",": "comma",
}
WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")


def _one_of(*choices: str) -> Callable[[Any], str]:
    spellings = {word: choice for choice in choices for word in (choice, *SPELLINGS[choice].split())}
    return lambda value: spellings[str(value).strip().lower()]


def _parse_ranges(value: Any, size: int, position: Callable[[str], int]) -> tuple[int, ...]:
    """Positions in a list of items and inclusive ranges, which may wrap round (22-2, sat-sun)."""
    text = ",".join(map(str, value)) if is_list_like(value) else str(value)
    chosen: list[int] = []
    for part in re.split(r"[,;\s]+", re.sub(r"\s*[-–]\s*", "-", text.strip().lower())):
        start, _, end = part.partition("-")
        first, last = position(start), position(end or start)
        chosen += [(first + step) % size for step in range((last - first) % size + 1)]
    return tuple(chosen)


def _hours(value: Any) -> tuple[int, ...]:
    return _parse_ranges(value, 24, lambda word: range(24).index(int(word.removesuffix(".0"))))


def _weekdays(value: Any) -> tuple[int, ...]:
    return _parse_ranges(value, 7, lambda word: WEEKDAYS.index(word[:3]))


def _pairs(value: Any) -> dict[str, str]:
    items = value.items() if isinstance(value, Mapping) else (part.split("=") for part in re.split("[;,]", value))
    return {str(key).strip(): str(item).strip() for key, item in items}


def _matrices(value: Any) -> dict[str, str]:
    return _pairs(value) if isinstance(value, Mapping) or "=" in str(value) else {"": str(value)}


def parse_boolean(value: Any) -> bool:
    return BOOLEANS[str(value).strip().lower().removesuffix(".0")]


def _positive(value: Any) -> float:
    if not 0 < (number := float(str(value).replace(",", "."))) < float("inf"):
        raise ValueError(value)
    return number


def _encoding(value: Any) -> str:
    "".encode(value)  # refuses codecs that are not for text
    return codecs.lookup(value).name


def _crs(value: Any) -> str:
    return coordinate_system(re.sub(r"^(\d+)(\.0)?$", r"EPSG:\1", str(value).strip())).to_string()


def _option(parse: Callable[[Any], Any], meaning: str, default: Any = None) -> Any:
    return field(default=default, metadata={"parse": parse, "meaning": meaning})


@dataclass(frozen=True)
class Options:
    length_unit: str | None = _option(_one_of(*MILES), "the unit of link lengths: mile, km, metre or foot")
    speed_unit: str | None = _option(_one_of(*MPH), "the unit of speeds: mph or km/h")
    time_unit: str | None = _option(_one_of(*MINUTES), "the unit of free_flow_time: minute, hour or second")
    crs: str | None = _option(_crs, "the coordinate system, such as EPSG:4326")
    period_hours: float = _option(_positive, "the length of a period in hours", 1.0)
    demand_period: str = _option(str, "the period that a demand table without periods describes", "")
    weekdays: Sequence[int] | None = _option(_weekdays, "the days to keep, such as tue-thu or sat,sun")
    hours: Sequence[int] | None = _option(_hours, "the hours to keep, from 0 to 23, such as 7-9,16-18")
    count_minutes: float | None = _option(_positive, "the minutes that a count with a timestamp covers")
    rename: Mapping[str, str] | None = _option(_pairs, "columns to rename, such as Vol=flow,nodes.ID=node_id")
    day_first: bool | None = _option(parse_boolean, "true if 01/02/2024 is 1 February, false if it is 2 January")
    decimal: str | None = _option(_one_of(".", ","), "the decimal mark where a file is ambiguous: point or comma")
    encoding: str | None = _option(_encoding, "the code page of files that are not Unicode, such as cp1250")
    omx_matrix: Mapping[str, str] | None = _option(_matrices, "an OMX matrix, or one a period, such as 8=am,17=pm")
    omx_lookup: str | None = _option(str, "the OMX lookup that holds the zone ids")
    drop_unreachable: bool = _option(parse_boolean, "true to leave out trips that have no path", False)

    def updated(self, values: Mapping[str, Any], file: str, report: Report) -> "Options":
        """These options with the given ones parsed and laid over them. None means not given."""
        parsed = {}
        for option in fields(self):
            if (value := values.get(option.name)) is None:
                continue
            try:
                parsed[option.name] = option.metadata["parse"](value)
            except (ValueError, LookupError, TypeError, RuntimeError):
                report.error(file, f"{option.name} cannot be {value!r}", f"Give {option.metadata['meaning']}.")
        return replace(self, **parsed)

    @property
    def period_minutes(self) -> int:
        return max(1, round(60 * self.period_hours))

    @property
    def units(self) -> tuple[str, str]:
        """The units of length and speed. One that is not given follows the other."""
        metric = self.length_unit in ("km", "metre")
        speed = self.speed_unit or ("km/h" if metric else "mph")
        return self.length_unit or ("mile" if speed == "mph" else "km"), speed


OPTION_NAMES = tuple(option.name for option in fields(Options))
