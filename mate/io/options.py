"""How to read a study: the same options as keywords, columns of config.csv and command-line flags."""

import codecs
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
from pandas.api.types import is_list_like

from mate.calendar.dates import DAY, WEEKDAYS
from mate.io.observed.dates import clock_span, clock_text
from mate.io.report import Report, listing, refusal
from mate.io.vocabulary import truth, unit_named
from mate.study.geometry import coordinate_system
from mate.study.hours import HOURS, minutes_within

METRIC = ("km", "metre", "km/h", "m/s")


def _unit(dimension: str, *refused: str) -> Callable[[Any], str]:
    def parse(value: Any) -> str:
        if (unit := unit_named(value, dimension)) is None or unit in refused:
            raise ValueError(value)
        return unit

    return parse


def _mark(value: Any) -> str:
    return {".": ".", "point": ".", ",": ",", "comma": ","}[str(value).strip().lower()]


def _parse_ranges(value: Any, size: int, position: Callable[[str], int]) -> tuple[int, ...]:
    """Positions in a list of items and inclusive ranges, which may wrap round (22-2, sat-sun)."""
    text = ",".join(map(str, value)) if is_list_like(value) else str(value)
    chosen: list[int] = []
    for part in re.split(r"[,;\s]+", re.sub(r"\s*[-–]\s*", "-", text.strip().lower())):
        start, _, end = part.partition("-")
        first = position(start)
        last = position(end or start)
        chosen += [(first + step) % size for step in range((last - first) % size + 1)]
    return tuple(chosen)


def _hours(value: Any) -> tuple[int, ...]:
    return _parse_ranges(value, 24, lambda word: range(24).index(int(word.removesuffix(".0"))))


def _weekdays(value: Any) -> tuple[int, ...]:
    return _parse_ranges(value, 7, lambda word: WEEKDAYS.index(word[:3]))


def _years(value: Any) -> tuple[int, ...]:
    return _parse_ranges(value, 2200, lambda word: range(1900, 2200).index(int(word.removesuffix(".0"))) + 1900)


def _year(value: Any) -> int:
    (year,) = _years(value)
    return year


def _items(value: Any) -> list[tuple[str, str]]:
    """The pairs of a mapping or of `a=1,b=2`, in which a key may be repeated."""
    items: list[Any]
    if isinstance(value, Mapping):
        items = [(key, item) for key, given in value.items() for item in (given if is_list_like(given) else [given])]
    else:
        items = [part.split("=") for part in re.split("[;,]", value)]
    return [(str(key).strip(), str(item).strip()) for key, item in items]


def _periods(value: Any) -> dict[str, str]:
    if str(value).strip().lower() == "hourly":
        value = {hour: f"{hour}-{hour + 1}" for hour in range(HOURS)}
    items = _items(value)
    spans = {name: clock_span(text) for name, text in items}
    has_own_names = all(spans) and len({name.casefold() for name in spans}) == len(items)
    if not has_own_names or np.isnan([*spans.values()]).any():
        raise ValueError(value)
    if np.sum([minutes_within(span) for span in spans.values()], axis=0).max() != 1:
        raise ValueError(value)
    return {name: f"{clock_text(start)}-{clock_text(sum(spans[name]) % DAY)}" for name, (start, _) in spans.items()}


def _classes(value: Any) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for name, members in _items(value):
        groups.setdefault(name, []).extend(member.strip() for member in members.split("+"))
    return groups


def _matrices(value: Any) -> list[tuple[str, str]]:
    named = isinstance(value, Mapping) or "=" in str(value)
    return _items(value if named else {"": value})


def _numbers(value: Any) -> tuple[float, ...]:
    return tuple(map(float, value if is_list_like(value) else re.split(r"[,;\s]+", str(value).strip())))


def parse_boolean(value: Any) -> bool:
    return {1.0: True, 0.0: False}[truth(value)]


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
    """`meaning` goes into errors and `--help`. The reference follows it with the option's entry in the docstring."""
    return field(default=default, metadata={"parse": parse, "meaning": meaning})


@dataclass(frozen=True)
class Options:
    """How to read a study.

    Each option is a keyword of `mate.read_study`, a flag such as `--length-unit foot`, a line of `mate-plan.txt` and a
    column of `config.csv`, in that order of precedence. In Python, pairs such as `a=b,c=d` may also be a dictionary.

    Attributes
    ----------
    length_unit
        The default is mile, or km or metre if speeds are in km/h or m/s.
    speed_unit
        The default is mph, or km/h if lengths are metric. Results are in km/h if it is metric, and otherwise in mph.
    time_unit
        The default is minute.
    crs
        A bare EPSG number will do, or anything that PROJ reads.
    points_crs
        By default they are taken to be in degrees, or else in `crs`.
    period_hours
        The default is 1. Use 24 for daily counts.
    demand_period
        The paper's model scales the other periods' trips from it.
    weekdays
        By default all are kept.
    hours
        Both ends are included, so 7-9 is 07:00 to 09:59. By default all are kept.
    years
        The year comes from a row's date or `year`, or from a column's header. By default each site keeps its latest
        year, and a link keeps all its dates.
    count_minutes
        By default they follow from the timestamps.
    rename
        A table's keyword as a prefix limits the change to that table. An empty new name drops the column.
    day_first
        By default the dates themselves decide.
    decimal
        By default the numbers themselves decide.
    encoding
        The default is cp1252, with a notice.
    omx_matrix
        The second form gives one for each period, and + adds two. By default the file's only matrix is read.
    omx_lookup
        By default it is the file's only lookup.
    drop_unreachable
        The default is false.
    files
        A sheet or a layer is named as in `book.xlsx#May`, and several matches are joined. By default files are known
        by their names.
    capacity_per
        The default is lane, unless the values are clearly totals.
    flow_unit
        The default is count, unless the values are clearly rates.
    stamps
        The default is start, unless the times are clearly ends.
    missing
        By default the usual codes of docs/dialects.md are recognised.
    annual
        Without periods, `flow` is then the annual average daily traffic.
    keep_faults
        The default is false.
    periods
        They may run past midnight. By default every period is `period_hours` long.
    classes
        By default the classes stay as they were counted.
    junction_delay
        So has a layer of centrelines, and a link table that gives its junctions' controls.
    infer
        By default MaTE infers them, and gives up a guess that the study contradicts. True keeps every guess.
    """

    length_unit: str | None = _option(_unit("length"), "the unit of link lengths: mile, km, metre, foot or yard")
    speed_unit: str | None = _option(_unit("speed"), "the unit of speeds: mph, km/h, m/s, ft/s or ft/min")
    time_unit: str | None = _option(_unit("time"), "the unit of free_flow_time: minute, hour or second")
    crs: str | None = _option(_crs, "the coordinate system, such as EPSG:4326")
    points_crs: str | None = _option(_crs, "the coordinate system of count points and land use, if not stated")
    period_hours: float = _option(_positive, "the length of a period in hours", 1.0)
    demand_period: str = _option(str, "the period that a demand table without periods describes", "")
    weekdays: Sequence[int] | None = _option(_weekdays, "the days to keep, such as tue-thu or sat,sun")
    hours: Sequence[int] | None = _option(_hours, "the hours to keep, from 0 to 23, such as 7-9,16-18")
    years: Sequence[int] | None = _option(_years, "the years to keep of rows that have a year, such as 2015-2019")
    count_minutes: float | None = _option(_positive, "the minutes that a count with a timestamp covers")
    rename: Mapping[str, str] | None = _option(
        lambda value: dict(_items(value)), "columns to rename, such as Vol=flow,nodes.ID=node_id"
    )
    day_first: bool | None = _option(parse_boolean, "true if 01/02/2024 is 1 February, false if it is 2 January")
    decimal: str | None = _option(_mark, "the decimal mark where a file is ambiguous: point or comma")
    encoding: str | None = _option(_encoding, "the code page of files that are not Unicode, such as cp1250")
    omx_matrix: Sequence[tuple[str, str]] | None = _option(_matrices, "OMX matrices, such as cars or 8=am,17=pm+vans")
    omx_lookup: str | None = _option(str, "the OMX lookup that holds the zone ids")
    drop_unreachable: bool = _option(parse_boolean, "true to leave out trips that have no path", False)
    files: Sequence[tuple[str, str]] | None = _option(_items, "the files of tables, such as observations=counts_*.csv")
    capacity_per: str | None = _option(_unit("capacity", "hour"), "what a capacity is for: a lane or the link")
    flow_unit: str | None = _option(_unit("flow"), "what a flow is: a count, or a rate per hour or day")
    stamps: str | None = _option(_unit("stamp", "utc"), "what an observation's time marks: the start or the end")
    missing: Sequence[float] = _option(_numbers, "values that stand for no observation, such as 0,9999", ())
    annual: int | None = _option(_year, "the year whose average day is to be estimated, such as 2019")
    keep_faults: bool = _option(parse_boolean, "true to fit the readings of faulty counters too", False)
    periods: Mapping[str, str] | None = _option(
        _periods, "named periods that do not overlap, such as day=07:00-19:00,night=19:00-07:00; or hourly"
    )
    classes: Mapping[str, Sequence[str]] | None = _option(_classes, "groups of vehicle classes, such as heavy=hgv+bus")
    junction_delay: bool | None = _option(parse_boolean, "true or false, for waits at junctions; a street map has them")
    infer: bool | None = _option(parse_boolean, "false to read standard names only, with values as they are written")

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
    def infers(self) -> bool:
        return self.infer is not False

    @property
    def period_minutes(self) -> int:
        return max(1, round(60 * self.period_hours))

    @property
    def units(self) -> tuple[str, str]:
        """The units of length and speed. One that is not given follows the other."""
        speed = self.speed_unit or ("km/h" if self.length_unit in METRIC else "mph")
        return self.length_unit or {"km/h": "km", "m/s": "metre"}.get(speed, "mile"), speed


OPTION_NAMES = tuple(option.name for option in fields(Options))


def check_option_names(names: Iterable[str]) -> None:
    if unknown := [name for name in names if name not in OPTION_NAMES]:
        raise refusal("options", f"unknown options: {listing(unknown)}", f"Use {', '.join(OPTION_NAMES)}.")
