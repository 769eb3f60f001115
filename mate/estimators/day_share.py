"""The part of a day's traffic that falls in a study's periods, by which daily totals are compared with them."""

import numpy as np

from mate.study import Study
from mate.study.sensors import readings


def day_share(study: Study, assigned: np.ndarray) -> float:
    """From the sites that have both kinds of count; or else from `assigned`, scaled to the counts of each period."""
    if (study.totals.period != "").all() or len(study.periods) * study.period_hours >= 24:
        return 1.0
    counts = readings(study)["flow"]
    sites, daily = counts.sites, counts.sites.daily
    modelled, seen = sites.members @ assigned, np.isfinite(counts.mean) & ~daily[:, None]
    counted, expected = counts.mean.sum(axis=0, where=seen), modelled.sum(axis=0, where=seen)
    modelled *= np.divide(counted, expected, out=np.ones_like(counted), where=expected > 0)
    shared = (sites.members[daily] @ sites.members.T).toarray()
    whole_day, by_period = np.nonzero((shared == sites.sizes) & (shared == sites.sizes[daily, None]) & seen.all(axis=1))
    part, whole = modelled[daily].sum(), counts.mean[daily].sum()
    if len(whole_day):
        part, whole = counts.mean[by_period].sum(), counts.mean[daily][whole_day].sum()
    return float(np.clip(part / max(whole, 1e-9), 1e-3, 1.0))
