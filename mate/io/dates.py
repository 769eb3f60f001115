"""Dates and clock times, however they are spelt."""

import pandas as pd

from mate.io.table import Table

YEAR_LAST = r"^(?:[A-Za-z]+\.?,? )?(\d{1,2})[./-] ?(\d{1,2})[./-] ?(\d{4}|\d{2})\b,?(.*)$"
YEAR_FIRST = r"\d{4}[./-]\d{1,2}[./-]\d{1,2}|(?:19|20)\d{6}(?:$|[T ]|\d{4}$|\d{6}$)"
MONTH_IN_WORDS = r"(?i)\d\w*[ ./-]+{0}[a-z]*[ .,/-]+\d\d|{0}[a-z]*[ ./-]+\d\w*[ ,/-]+\d{{4}}".format(
    "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
)
TIME_ZONE = r"(:\d\d(?:\.\d+)?) ?(?:Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)$"
SPREADSHEET_DAYS = (20_000, 80_000)  # 1954 to 2119


def parse_dates(table: Table, column: str, text: pd.Series, day_first: bool | None) -> pd.Series:
    """Times by the clock as written, NaT where the text is not a full date."""
    codes, distinct = pd.factorize(text)
    if not len(distinct):
        return pd.Series(pd.NaT, index=text.index, dtype="datetime64[s]")
    words = pd.Series(distinct, dtype="str").str.replace("[\\s\u00a0\u202f]+", " ", regex=True)
    if words.str.contains(r"(?:Z|UTC|GMT|\+00:?00)$").any():
        table.report.notice(table.name, f"{column} is in UTC, and so are the periods", "Convert it to local time.")
    words = words.str.replace(TIME_ZONE, r"\1", regex=True)
    parts = words[words.str.match(YEAR_LAST)].str.extract(YEAR_LAST)
    if len(parts):
        first, second = parts[0].astype(int), parts[1].astype(int)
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
    stamps = stamps.fillna(serial.dt.as_unit("s"))
    return pd.Series(stamps.array.take(codes, allow_fill=True), index=text.index)


def _convert(words: pd.Series, style: str) -> pd.Series:
    # Offsets are gone by now; utc=True only keeps an odd one from stopping the whole column.
    return pd.to_datetime(words, format=style, errors="coerce", utc=True).dt.tz_localize(None).dt.as_unit("s")


def format_dates(stamps: pd.Series) -> pd.Series:
    codes, days = pd.factorize(stamps.dt.normalize())
    text = pd.array(days.strftime("%Y-%m-%d"), dtype="str").take(codes, allow_fill=True)
    return pd.Series(text, index=stamps.index)
