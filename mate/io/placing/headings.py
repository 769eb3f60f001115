"""Compass directions, bearings and turns, as unit vectors in the complex plane."""

import re

import numpy as np
import pandas as pd

from mate.io.plan.entries import PLAN_FILE
from mate.io.table import Table
from mate.io.vocabulary import each, is_one_of, words_of

COMPASS = {"north": 1j, "east": 1, "south": -1j, "west": -1}
TURNS = {"left": 1j, "through": 1, "right": -1j, "u_turn": -1}  # by which the heading is multiplied
GLUED_TURN = r"(?<![a-z])([nsew]b|[ns][ew]b)([ltru]t?|left|thru|through|right|uturn)(?![a-z])"
HIGHEST_CODE = 16  # numbers that never go beyond it are no bearings


def compass_heading(text: str) -> complex:
    """`NB`, `south-east`, `3 - East`, `Main St EB`, `from the west` and the like, and else 0."""
    words = [word for word in words_of(text) if not word.isdecimal() and word != "the"]
    if words[:1] == ["from"] and (origin := compass_heading("".join(words[1:]))):
        return 0j - origin
    bounds = [word for word in words if re.fullmatch(r"[nsew]b|\w{4,}bound", word)]
    is_labelled = len(words) == 2 and any(is_one_of(word, "channels") for word in words)
    is_in_prose = len(bounds) == 1 and (len(words) > 2 or is_labelled)
    key = (bounds[0] if is_in_prose else "".join(words)).removesuffix("bound")
    for parts in ([key], *([key[:cut], key[cut:]] for cut in (1, 5))):
        ways = [way for part in parts for name, way in COMPASS.items() if is_one_of(part, name)]
        if len(ways) == len(parts) and (heading := complex(np.sum(ways))):
            return heading / abs(heading)
    return 0j


def turn_named(text: str) -> tuple[complex, complex] | None:
    """The heading of approach, or 0, and the turn of `NBL`, `EB through` or `left`."""
    words = words_of(re.sub(GLUED_TURN, r"\1_\2", "_".join(words_of(text))))
    heading = compass_heading(words[0]) if len(words) > 1 and words[0].endswith(("b", "bound")) else 0j
    turn = "".join(words[bool(heading) :])
    return next(((heading, complex(by)) for name, by in TURNS.items() if is_one_of(turn, name)), None)


def read_headings(table: Table) -> tuple[pd.Series, np.ndarray]:
    """Each row's direction as written, and its heading; blank and 0 for both ways."""
    words = table.ids("direction_code", required=False)
    for column in (name for name in table.frame if is_one_of(name, "bearings")):
        words = words.fillna(table.ids(column, required=False))
    degrees = pd.to_numeric(words.str.removesuffix("°"), errors="coerce").to_numpy(float)
    heading = np.where(np.isnan(degrees), each(words, compass_heading, 0j), np.exp(1j * np.radians(90 - degrees)))
    both = each(words, lambda text: is_one_of(text, "both", "all", "both_at_point"), True)
    shown = ["direction_code", "direction"]
    is_number = ~np.isnan(degrees)
    numbers = set(degrees[is_number])
    if "direction_code" in table and numbers and max(numbers) <= HIGHEST_CODE:
        message = "the directions of count points look like codes, and are neither a compass direction nor a bearing"
        remedy = f"Write them as NB or SW, or give each a line such as 2 -> SB in {PLAN_FILE} (check --write-plan)."
        are_codes = max(numbers) <= 2 or len(numbers - {0}) > 1
        doubt = "a direction is taken as a bearing in degrees, though it may be a code"
        table.flag(is_number, message if are_codes else doubt, remedy, shown, fatal=are_codes)
    message = "the direction of a count point is neither a compass direction, a bearing nor both"
    table.flag(~both & (heading == 0), message, "Write it as NB, SW, 270 or both.", shown)
    return words.mask(both).fillna(""), np.where(both, 0j, heading).round(6)
