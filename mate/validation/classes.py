"""Vehicle classes as further sources to score, beside one share of the estimated flow for all roads."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mate.study import Study
from mate.study.sensors import Readings, Sites, class_sites, site_names

ONE_SHARE = "one share"


def class_readings(study: Study, counts: Readings) -> dict[str, Readings]:
    """By source, such as `flow_lorries`: each count times its site's share, or NaN where it has no classes."""
    sites, _, vehicles = class_sites(study)
    position = _keys(study, sites).get_indexer(_keys(study, counts.sites))
    total = np.sum([*vehicles.values()], axis=0)
    found = {}
    for name, counted in vehicles.items():
        share = np.where(position[:, None] < 0, np.nan, (counted / total)[position])
        samples = counts.samples * share[counts.site_of_sample, counts.period_of_sample]
        found[f"flow_{name}"] = replace(
            counts, mean=counts.mean * share, variance=counts.variance * share**2, samples=samples
        )
    return found


def overall_shares(study: Study, counts: Readings) -> dict[str, float]:
    """By source. Of the sites' mean counts, so that a long count has no more say than a short one."""
    shares = {}
    for source, counted in class_readings(study, counts).items():
        shares[source] = float(np.nansum(counted.mean) / np.nansum(counts.mean[np.isfinite(counted.mean)]))
    return shares


def _keys(study: Study, sites: Sites) -> pd.Index:
    first = sites.first_links.astype(str)  # both directions of an undirected link have one id
    return pd.MultiIndex.from_arrays([site_names(study, sites), first, sites.daily])
