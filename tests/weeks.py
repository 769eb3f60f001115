"""Counters along a main road with a bypass, and what they read hour by hour."""

import warnings

import numpy as np
import pandas as pd
from networks import street

import mate

# From a to e along the main road, or round its middle by the bypass. The rest lie far off.
LINKS = street(ab="a b 1", bc="b c 1", cd="c d 1", de="d e 1", bx="b x 1.5", xd="x d 1.5", dc="d c 1")
FAR = street(**{f"far{n}": f"p{n} q{n} 1" for n in range(12)})
MEANS = {"ab": 900, "bc": 700, "cd": 700, "de": 900, "bx": 200, "xd": 200, "dc": 600}
MEANS |= {f"far{n}": 300 + 50 * n for n in range(12)}
DEMAND = pd.DataFrame(
    [("a", "e", 900), ("d", "c", 600), *((f"p{n}", f"q{n}", 300 + 50 * n) for n in range(12))],
    columns=["o_zone_id", "d_zone_id", "volume"],
)
WEEKDAYS = np.array([1.02, 1.05, 1.06, 1.08, 1.1, 0.92, 0.77])
MONTHS = np.array([0.85, 0.9, 0.95, 1.0, 1.05, 1.1, 1.15, 1.12, 1.05, 1.0, 0.93, 0.9])


def shape(stamps):
    """The traffic of each hour over that of the mean hour, near enough."""
    by_day = 1 - 0.8 * np.cos(2 * np.pi * (stamps.hour.to_numpy() - 2) / 24)
    return by_day * WEEKDAYS[stamps.day_of_week] * MONTHS[stamps.month - 1]


def hourly(start="2024-05-06", days=21, links=MEANS, seed=0):
    rng = np.random.default_rng(seed)
    stamps = pd.date_range(start, periods=24 * days, freq="h")
    tables = []
    for link in links:
        of_days = np.repeat(rng.lognormal(0, 0.02, days), 24)
        flow = rng.poisson(MEANS[link] * shape(stamps) * of_days).astype(float)
        tables.append(pd.DataFrame({"sensor_id": link.upper(), "link_id": link, "timestamp": stamps, "flow": flow}))
    return pd.concat(tables, ignore_index=True)


def during(rows, link, first, last=None):
    return (rows.link_id == link) & rows.timestamp.dt.normalize().between(first, last or first)


def read(rows, **options):
    with warnings.catch_warnings(action="ignore", category=mate.MateWarning):
        return mate.read_study(links=pd.concat([LINKS, FAR]), demand=DEMAND, observations=rows, **options)


def notices(study):
    return "\n".join(map(str, study.notices))
