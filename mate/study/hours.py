"""How a day's traffic is spread over its hours, and so over periods of any length."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

HOURS, DAY = 24, 1440
# Percent of the day's traffic in each hour from midnight: round figures for a town's average day, with two peaks.
TYPICAL_PROFILE = (
    *(0.9, 0.6, 0.4, 0.4, 0.7, 1.8, 4.2, 6.5, 6.8, 5.6, 5.3, 5.5),
    *(5.8, 5.9, 6.3, 7.0, 7.6, 7.7, 6.2, 4.7, 3.5, 2.8, 2.2, 1.6),
)
LEVELS = 4  # of traffic, at which a long period's delay is worked out


def hourly_shares(given: Sequence[float], counts: pd.DataFrame | None = None) -> np.ndarray:
    """[hour], adding up to 1: the given profile; or else the typical one, bent to the sites' mean counts by hour."""
    shares = np.array(given or TYPICAL_PROFILE, float)
    if not given and counts is not None and len(counts):
        typical = pd.Series(shares[counts.hour], counts.index)
        level = counts.flow.groupby(counts.site).transform("sum") / typical.groupby(counts.site).transform("sum")
        ratio = (counts.flow / level / typical).groupby(counts.hour).mean()
        shares *= ratio.reindex(range(HOURS)).fillna(1.0).clip(lower=0.01).to_numpy()
    return shares / shares.sum()


def minutes_within(span: Sequence[float]) -> np.ndarray:
    """[minute of the day]: whether it lies in a span, which is a start and a length in minutes."""
    start, length = span
    return (np.arange(DAY) - start) % DAY < length


def share_within(minutes: np.ndarray, shares: np.ndarray) -> float:
    """The part of a day's traffic in these minutes of the day."""
    return float(np.repeat(shares, 60)[minutes].sum() / 60)


def peaking(span: Sequence[float], shares: np.ndarray) -> np.ndarray:
    """[level]: the rates of flow that equal parts of a span's vehicles meet, over its mean rate."""
    rates = np.repeat(shares, 60)[minutes_within(span)]
    middles = (np.arange(LEVELS) + 0.5) / LEVELS
    return np.quantile(rates, middles, weights=rates, method="inverted_cdf") / rates.mean()
