"""Several schemes side by side."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from mate.errors import MateError

ENDINGS = ("change", "change_low", "change_high")


def by_name(schemes: Any) -> dict[str, Any]:
    """A file goes by its own name."""
    if isinstance(schemes, Mapping) and schemes:
        return dict(schemes)
    if not (isinstance(schemes, list | tuple) and schemes and all(isinstance(one, str | PathLike) for one in schemes)):
        raise MateError("Give the schemes as a list of files, or as a dictionary by their names.")
    named = {Path(path).stem: path for path in schemes}
    if len(named) < len(schemes):
        raise MateError("Two scheme files have the same name. Rename one.")
    return named


@contextmanager
def naming(scheme: str) -> Iterator[None]:
    """So that an error says which of several schemes it is about."""
    try:
        yield
    except MateError as error:
        raise MateError(f"In the scheme {scheme}: {error}") from error


def comparison(scenarios: Mapping[str, tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]]) -> pd.DataFrame:
    """From each scenario's totals, stranded trips and streets."""
    rows = []
    for name, (totals, stranded, streets) in scenarios.items():
        for period, of_period in totals.groupby("period", sort=False):
            row: dict[str, Any] = {"scheme": name, "period": period}
            for total in of_period.to_dict("records"):
                measure = total["measure"].replace("-", "_")
                row |= {f"{measure}_{ending}": total[ending] for ending in ENDINGS if ending in total}
            row["stranded"] = stranded.volume[stranded.period == period].sum()
            change = streets[streets.period == period].set_index("street").flow_change
            for word, changes in (("rise", change[change > 0]), ("fall", change[change < 0])):
                row[f"largest_{word}"] = changes.iloc[0] if len(changes) else 0.0
                row[f"largest_{word}_on"] = changes.index[0] if len(changes) else ""
            rows.append(row)
    return pd.DataFrame(rows)
