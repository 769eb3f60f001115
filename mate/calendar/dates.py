"""A `day` is a number of days since 1970."""

import numpy as np
import pandas as pd

KINDS = ("weekday", "sat", "sun")  # of day, which have patterns of their own
WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
MONTHS = 12
HOURS = 24
DAY = 60 * HOURS  # minutes


def days_of(dates: pd.Series) -> np.ndarray:
    """NaN for a blank, and for a label that only names a sample."""
    codes, distinct = pd.factorize(dates)
    stamps = pd.to_datetime(distinct, format="%Y-%m-%d", errors="coerce")
    return np.append((stamps - pd.Timestamp(0)).days, np.nan)[codes]


def date_of(day: np.ndarray | int) -> np.ndarray:
    return np.asarray(day).astype("datetime64[D]").astype(str)


def weekday_of(day: np.ndarray | int) -> np.ndarray:
    """From 0 for Monday."""
    return np.asarray(day + 3) % len(WEEKDAYS)


def kind_of(day: np.ndarray | int) -> np.ndarray:
    return np.maximum(weekday_of(day) - WEEKDAYS.index("fri"), 0)


def month_of(day: np.ndarray | int) -> np.ndarray:
    """From 0 for January."""
    return np.asarray(day).astype("datetime64[D]").astype("datetime64[M]").astype(int) % MONTHS


def year_of(day: np.ndarray | int) -> np.ndarray:
    return 1970 + np.asarray(day).astype("datetime64[D]").astype("datetime64[Y]").astype(int)


def days_in(year: int) -> np.ndarray:
    return np.arange(np.datetime64(f"{year}-01-01"), np.datetime64(f"{year + 1}-01-01")).astype(int)
