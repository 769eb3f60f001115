"""Compass directions and bearings, as unit vectors in the complex plane."""

import numpy as np
import pandas as pd

from mate.io.table import Table
from mate.io.vocabulary import each, is_one_of, key_of

COMPASS = {"north": 1j, "east": 1, "south": -1j, "west": -1}


def compass_heading(text: str) -> complex:
    """`NB`, `south-east` and the like, and else 0."""
    key = key_of(text).removesuffix("bound")
    for parts in ([key], *([key[:cut], key[cut:]] for cut in (1, 5))):
        ways = [way for part in parts for name, way in COMPASS.items() if is_one_of(part, name)]
        if len(ways) == len(parts) and (heading := complex(np.sum(ways))):
            return heading / abs(heading)
    return 0j


def read_headings(table: Table) -> tuple[pd.Series, np.ndarray]:
    """Each row's direction as written, and its heading; blank and 0 for both ways."""
    words = table.ids("direction_code", required=False)
    for column in (name for name in table.frame if is_one_of(name, "bearings")):
        words = words.fillna(table.ids(column, required=False))
    degrees = pd.to_numeric(words.str.removesuffix("°"), errors="coerce").to_numpy(float)
    heading = np.where(np.isnan(degrees), each(words, compass_heading, 0j), np.exp(1j * np.radians(90 - degrees)))
    both = each(words, lambda text: is_one_of(text, "both", "all", "both_at_point"), True)
    codes = set(degrees[~np.isnan(degrees)]) <= {-1, 0, 1, 2} and "direction_code" in table
    unclear = ~both & ((heading == 0) | (codes & ~np.isnan(degrees)))
    message = "the direction of a count point is neither a compass direction, a bearing nor both"
    table.flag(unclear, message, "Write it as NB, SW, 270 or both.", ["direction_code", "direction"])
    return words.mask(both).fillna(""), np.where(both, 0j, heading).round(6)
