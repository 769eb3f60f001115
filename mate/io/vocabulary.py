"""Matching text against vocabulary.toml, by whole words."""

import re
import tomllib
from collections.abc import Callable, Hashable
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

VOCABULARY = tomllib.loads(Path(__file__).with_name("vocabulary.toml").read_text("utf-8"))
WORDS: dict[str, str] = VOCABULARY["words"]
SIZES = {name: {unit: size for unit, (size, _) in units.items()} for name, units in VOCABULARY["units"].items()}
REMEMBERED = 4096  # texts, since every rule asks about the same few headers


@lru_cache(REMEMBERED, typed=True)
def standard_name(header: Hashable) -> str:
    """`From Node-ID ` and `fromNodeId` as `from_node_id`."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", str(header).strip().strip("\ufeff\u200b\"'"))
    return re.sub(r"[\s_-]+", "_", words.strip()).lower()


def words_of(text: Hashable) -> list[str]:
    return re.findall(r"[^\W\d_]+|\d+", standard_name(text).replace("%", "_pct_"))


@lru_cache(REMEMBERED, typed=True)
def key_of(text: Hashable) -> str:
    """What is left of a name without its case and punctuation."""
    return "".join(words_of(text))


@cache
def _keys(names: str) -> frozenset[str]:
    return frozenset(map(key_of, names.split()))


def is_one_of(text: Hashable, *lists: str) -> bool:
    """Whether the whole text is in one of these lists of `WORDS`."""
    return any(key_of(text) in _keys(WORDS[name]) for name in lists)


def _unglued(word: str) -> list[str]:
    """`zonecentroid` as two words."""
    start = max((first for first in _keys(WORDS["qualifiers"]) if word[:-3].startswith(first)), key=len, default="")
    return [start, word[len(start) :]] if start else [word]


@lru_cache(REMEMBERED, typed=True)
def mentions(text: Hashable, names: str) -> bool:
    """Whether one of the names, or its plural, stands in the text as whole words and is not negated."""
    words = [part for word in words_of(text) for part in _unglued(word)]
    starts = [start for start in range(len(words)) if not (start and is_one_of(words[start - 1], "negation"))]
    phrases = {"".join(words[start : start + size]) for start in starts for size in (1, 2, 3)}
    return not _keys(names).isdisjoint(phrases | {phrase.removesuffix("s") for phrase in phrases})


def names_only(text: Hashable, names: str) -> bool:
    """Whether the text is one of the names, with nothing but qualifiers beside it."""
    others = [word for word in words_of(text) if word.isalpha() and not is_one_of(word, "qualifiers")]
    return mentions(text, names) and (key_of(text) in _keys(names) or all(mentions(word, names) for word in others))


def is_unpowered(mode: str) -> bool:
    """Walking or cycling, but no `motor cycles`."""
    return mentions(mode, WORDS["unpowered"]) and not mentions(mode, f"{WORDS['vehicle_classes']} motor")


@cache
def unit_spellings(dimension: str) -> dict[str, str]:
    units = VOCABULARY["units"].get(dimension, {})
    return {key_of(word): unit for unit, (_, others) in units.items() for word in (unit, *others.split())}


def unit_named(text: Hashable, dimension: str) -> str | None:
    return unit_spellings(dimension).get(key_of(text))


def truth(text: Hashable) -> float:
    """1 or 0 for a way to write true or false, and else NaN."""
    word = str(text).strip().lower().removesuffix(".0")
    return 1.0 if word in _keys(WORDS["true"]) else 0.0 if word in _keys(WORDS["false"]) else np.nan


def among(cells: pd.Series, *lists: str) -> np.ndarray:
    """Whether each cell is in one of these lists of `WORDS`."""
    return each(cells, lambda text: is_one_of(text, *lists))


def each(cells: pd.Series, meaning: Callable[[str], Any], blank: Any = False) -> np.ndarray:
    """The meaning of every cell, worked out once for each distinct text."""
    codes, distinct = pd.factorize(cells)
    return np.array([*map(meaning, distinct), blank])[codes]
