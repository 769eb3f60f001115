"""Sizes beyond which a study is refused, before memory is allocated for it."""

from mate.io.report import refusal
from mate.io.vocabulary import VOCABULARY

FILE_BYTES = 2_000_000_000  # after decompression
SHEET_CELLS = 200_000_000
ZONES = 10_000
PAIRS = 10_000_000
ROWS = dict.fromkeys(VOCABULARY["tables"], 1_000_000) | {
    "use_group": 1_000,
    "demand": PAIRS,
    "observations": 20_000_000,
    "paths": 5_000_000,
    "movement": 5_000_000,
    "factors": 1_000_000,
    "utility": 1_000,
    "config": 1_000,
}


def check_size(file: str, size: int, limit: int, what: str) -> None:
    if size > limit:
        remedy = "Use a smaller area, larger zones or fewer days."
        raise refusal(file, f"{size:,} {what} are beyond the limit of {limit:,}", remedy)
