"""A table of factors, by which a count is multiplied to make it an annual average. docs/days.md describes it."""

import numpy as np
import pandas as pd

from mate.calendar.dates import HOURS, WEEKDAYS, date_of, month_of, weekday_of, year_of
from mate.errors import MateError

TIME_KEYS = ["year", "month", "weekday", "date", "hour"]
KEYS = ["period", "facility_type", *TIME_KEYS]  # as text, and blank where a factor holds for all
COLUMNS = [*KEYS, "factor", "source"]
DAILY_TOTALS = "daily"  # the period of the factors for whole days that are counted beside shorter periods
GIVEN, LEARNED = "given", "learned"


def factor_rows(factor: np.ndarray, **keys: object) -> pd.DataFrame:
    """Learned rows for an array that has an axis for each of these keys, in their order."""
    rows = pd.MultiIndex.from_product([*keys.values()], names=[*keys]).to_frame(index=False).astype("str")
    return rows.assign(factor=factor.ravel(), source=LEARNED).reindex(columns=COLUMNS, fill_value="")


def of_period(factors: pd.DataFrame, period: str) -> pd.DataFrame:
    """Those of this period and those of every period."""
    return factors[factors.period.isin([period or DAILY_TOTALS, ""])]


def scope_of(factors: pd.DataFrame) -> pd.Series:
    """What each factor makes up for: the `hour`, the `day` or the `year`."""
    is_of_day = (factors[["month", "weekday", "date"]] != "").any(axis=1)
    return pd.Series(np.select([factors.hour != "", is_of_day], ["hour", "day"], "year"), factors.index)


def hour_shares(factors: pd.DataFrame, road_class: np.ndarray, day: np.ndarray) -> np.ndarray:
    """[day, hour]: its share of that day's traffic. Without factors, all hours are alike."""
    keys = _keys(road_class, day).merge(pd.DataFrame({"hour": range(HOURS)}, dtype="str"), how="cross")
    shares = 1 / _product(factors[scope_of(factors) == "hour"], keys).reshape(len(day), HOURS)
    return shares / shares.sum(axis=1, keepdims=True)


def day_ratios(factors: pd.DataFrame, road_class: np.ndarray, day: np.ndarray) -> np.ndarray:
    """[day]: its traffic over that of its year's average day."""
    return 1 / _product(factors[scope_of(factors) == "day"], _keys(road_class, day))


def growth(factors: pd.DataFrame, road_class: np.ndarray, year: np.ndarray) -> np.ndarray:
    """From each of these years to the one that is estimated."""
    keys = pd.DataFrame({"facility_type": road_class, "year": year}, dtype="str")
    return _product(factors[scope_of(factors) == "year"], keys)


def _keys(road_class: np.ndarray, day: np.ndarray) -> pd.DataFrame:
    keys = {
        "facility_type": road_class,
        "year": year_of(day),
        "month": month_of(day) + 1,
        "weekday": np.array(WEEKDAYS)[weekday_of(day)],
        "date": date_of(day),
    }
    return pd.DataFrame(keys, dtype="str")


def _product(factors: pd.DataFrame, keys: pd.DataFrame) -> np.ndarray:
    """[row of keys]: of one factor for each set of time keys in use. A class's own goes before one for all roads."""
    product = np.ones(len(keys))
    for is_filled, rows in factors.groupby([factors[key] != "" for key in TIME_KEYS]):
        names = [key for key, is_used in zip(TIME_KEYS, is_filled, strict=True) if is_used]
        on = ["facility_type", *names]
        factor = keys[on].merge(rows, "left", on).factor
        factor = factor.fillna(keys[names].merge(rows[rows.facility_type == ""], "left", names).factor)
        if factor.isna().any() and "date" not in names and (rows.source == GIVEN).any():
            lacking = ", ".join(f"{key} {value}" for key, value in keys[on][factor.isna()].iloc[0].items() if value)
            raise MateError(f"there is no factor for {lacking}")
        product *= factor.fillna(1.0).to_numpy()
    return product
