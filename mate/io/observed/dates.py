"""Dates and clock times, however they are spelt."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from mate.calendar.dates import DAY
from mate.io.table import Table, clean_ids
from mate.io.vocabulary import WORDS, each

YEAR_LAST = r"^(?:[A-Za-z]+\.?,? )?(\d{1,2})[./-] ?(\d{1,2})[./-] ?(\d{4}|\d{2})\b,?(.*)$"
YEAR_FIRST = r"\d{4}[./-]\d{1,2}[./-]\d{1,2}|(?:19|20)\d{6}(?:$|[T ]|\d{4}$|\d{6}$)"
MONTH_IN_WORDS = r"(?i)\d\w*[ ./-]+{0}[a-z]*[ .,/-]+\d\d|{0}[a-z]*[ ./-]+\d\w*[ ,/-]+\d{{4}}".format(
    "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
)
TIME_ZONE = r"(:\d\d(?:\.\d+)?) ?(?:Z|(?:Etc/)?(?:UTC|[A-Z]{2,3}T)|[-+]\d\d(?::?\d\d)?)$"
SPREADSHEET_DAYS = (20_000, 80_000)  # 1954 to 2119
UTC = r"(?i)(?:\dZ| Z|UTC|UCT|GMT|Zulu|Universal|Greenwich|GMT[-+]?0|\d\d\+00|\+00:?00)$"
CLOCK = r"(\d{1,2}?)(?:[:.h]?(\d\d)(?::00)?)?h? ?(?:([ap])\.?m?\.?)?"
NAMED_TIMES = {"noon": "12", "midday": "12", "midnight": "0"}


def clock_minutes(text: str) -> float:
    """Minutes after midnight of `8`, `08:15`, `0815` or `8:15 pm`, and NaN for other text."""
    found = re.fullmatch(CLOCK, NAMED_TIMES.get(text := text.strip().lower(), text))
    if not found or int(found[2] or 0) > 59 or (found[3] and int(found[1]) > 12):
        return np.nan
    hour = int(found[1]) % 12 + 12 * (found[3] == "p") if found[3] else int(found[1])
    minutes = 60 * hour + int(found[2] or 0)
    return minutes if minutes <= DAY else np.nan


def clock_text(minutes: float) -> str:
    return f"{int(minutes) // 60}:{int(minutes) % 60:02}"


def clock_span(text: str) -> tuple[float, float]:
    """The start and length, in minutes, of `07:00-08:00`, `7-8 am` or `vol_0700`. NaN for what is not given."""
    affix = "|".join(WORDS["hour_prefix"].split())
    bare = re.sub(rf"^(?:(?:{affix})[ _.]*)+(?=\d)|[ _]+(?:{affix})$", "", text.strip().lower())
    first, *others = re.split(r"\s*(?:[-–_]|to)\s*", bare)
    if len(others) != 1:
        return np.nan if others else clock_minutes(first), np.nan
    start = clock_minutes(first)
    end = clock_minutes(others[0])
    if others[0].rstrip(".").endswith("m") and not first.rstrip(".").endswith("m"):  # 11-12 pm starts in the morning
        start = end - (end - start) % (DAY / 2)
    length = (end - start) % DAY or DAY
    return (np.nan, np.nan) if np.isnan(length) else (start % DAY, length + (length % 5 == 4))  # 7:00-7:59 is an hour


def clock_names(minutes: pd.Series) -> pd.Series:
    """The names of periods that start then: `8`, `8:15`."""
    codes, clocks = pd.factorize(minutes % DAY)
    names = [clock_text(clock).removesuffix(":00") for clock in clocks]
    return pd.Series(pd.array(names, dtype="str").take(codes, allow_fill=True), index=minutes.index)


def clean_periods(values: pd.Series, others: Collection[str] = ()) -> pd.Series:
    """Period names, with `08` and `8:00` as `8`, and "" for a blank.

    Names that mean the same, here or among `others`, take the shortest spelling: `08:15` is `8:15` if both occur.
    """
    names = clean_ids(values, r"^0?(\d\d?)(?::00){0,2}$|^(\d+)[.,]00?$").fillna("")

    def sense(name: str) -> object:
        span = clock_span(name) if re.search(r"\d(:\d| ?[aApP])|^0\d{3}$|^\d\d?$", name) else (np.nan,)
        return name.casefold() if np.isnan(span[0]) else str(tuple(map(float, span)))

    distinct = names.unique()
    shortest = {sense(name): name for name in sorted({*distinct, *others}, key=lambda name: (-len(name), name))}
    if all(shortest[sense(name)] == name for name in distinct):
        return names
    return pd.Series(each(names, lambda name: shortest[sense(name)], ""), index=names.index, dtype="str")


def note_utc(table: Table, column: str) -> None:
    table.report.notice(table.name, f"{column} is in UTC, and so are the periods", "Convert it to local time.")


def parse_dates(table: Table, column: str, text: pd.Series, day_first: bool | None) -> pd.Series:
    """Times by the clock as written, NaT where the text is not a full date."""
    codes, distinct = pd.factorize(text)
    if not len(distinct):
        return pd.Series(pd.NaT, index=text.index, dtype="datetime64[s]")
    words = pd.Series(distinct, dtype="str").str.replace("[\\s\u00a0\u202f]+", " ", regex=True)
    if words.str.contains(UTC).any():
        note_utc(table, column)
    words = words.str.replace(TIME_ZONE, r"\1", regex=True)
    next_day = words.str.contains(r"[ T]24:00(?::00)?$")
    words = words.str.replace(r"([ T])24:00(?::00)?$", r"\g<1>00:00", regex=True)
    parts = words[words.str.match(YEAR_LAST)].str.extract(YEAR_LAST)
    if len(parts):
        first = parts[0].astype(int)
        second = parts[1].astype(int)
        if day_first is None:
            day_first = bool((first > 12).any())
            if day_first == (second > 12).any() and (first != second).any():
                unclear = text.isin(distinct[parts.index[first != second]])
                remedy = "Set day_first to true or false, or write dates as 2024-03-12."
                table.flag(unclear, f"{column} may have the day or the month first", remedy, column)
                day_first = False
        day, month = (parts[0], parts[1]) if day_first else (parts[1], parts[0])
        century = (parts[2] >= "69").map({True: "19", False: "20"})  # as strptime has it
        year = parts[2].where(parts[2].str.len() == 4, century.astype("str") + parts[2])
        words[parts.index] = year + "-" + month + "-" + day + parts[3]
    words = words.str.replace(r"^(\d{4})[./](\d{1,2})[./]", r"\1-\2-", regex=True)
    dated = words.where(words.str.match(YEAR_FIRST) | words.str.contains(MONTH_IN_WORDS))
    stamps = _convert(dated, "ISO8601")
    stamps = stamps.fillna(_convert(dated[stamps.isna()], "mixed"))
    days = pd.to_numeric(words[dated.isna()].str.replace(",", "."), errors="coerce").astype(float)
    serial = pd.to_datetime(days[days.between(*SPREADSHEET_DAYS)], unit="D", origin="1899-12-30").dt.round("min")
    stamps = stamps.fillna(serial.dt.as_unit("s")) + pd.to_timedelta(next_day.astype(int), unit="D").dt.as_unit("s")
    return pd.Series(stamps.array.take(codes, allow_fill=True), index=text.index)


def _convert(words: pd.Series, style: str) -> pd.Series:
    # Offsets are gone by now; utc=True only keeps an odd one from stopping the whole column.
    return pd.to_datetime(words, format=style, errors="coerce", utc=True).dt.tz_localize(None).dt.as_unit("s")


def format_dates(stamps: pd.Series) -> pd.Series:
    codes, days = pd.factorize(stamps.dt.normalize())
    text = pd.array(days.strftime("%Y-%m-%d"), dtype="str").take(codes, allow_fill=True)
    return pd.Series(text, index=stamps.index)
