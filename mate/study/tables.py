"""Between arrays of [row, period] and tables that repeat their rows for each period."""

import numpy as np
import pandas as pd

from mate.study import LINK_KEYS, Study


def by_period(study: Study, rows: pd.DataFrame, columns: dict[str, np.ndarray]) -> pd.DataFrame:
    """`rows` once for each period, with columns given as [row, period]."""
    table = pd.concat([rows.assign(period=period) for period in study.periods], ignore_index=True)
    return table.assign(**{name: values.T.ravel() for name, values in columns.items()})


def as_matrix(study: Study, column: pd.Series) -> np.ndarray:
    """A column of a table made by `by_period`, as [row, period]."""
    return column.to_numpy().reshape(len(study.periods), -1).T


def link_table(study: Study, columns: dict[str, np.ndarray]) -> pd.DataFrame:
    return by_period(study, study.links[LINK_KEYS], columns)
