"""What each sensor measures, summarised by site and period."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mate.study import SOURCES, Study, link_members
from mate.study.matrices import membership

ASSUMED_VARIATION = 0.07  # day-to-day coefficient of variation, where no sensor has two samples
DAY_SHARE_VARIATION = 0.1  # from road to road, where the periods are only a part of the day


@dataclass(frozen=True, eq=False)
class Sites:
    """A site measures one link, or the sum of several; in each period, or over all of them."""

    members: sparse.csr_array  # [site, link], 0 or 1
    daily: np.ndarray  # [site]: whether it knows only the mean of the periods

    @classmethod
    def on(cls, links: np.ndarray, link_count: int) -> "Sites":
        return cls(membership(links, link_count), np.zeros(len(links), bool))

    @property
    def first_links(self) -> np.ndarray:
        return self.members.indices[self.members.indptr[:-1]].astype(int)

    @property
    def sizes(self) -> np.ndarray:
        return np.diff(self.members.indptr)

    @property
    def are_sums(self) -> np.ndarray:
        """[site]: of links or of periods."""
        return (self.sizes > 1) | self.daily

    def only(self, rows: np.ndarray) -> "Sites":
        return Sites(self.members[np.arange(len(self.daily))[rows]], self.daily[rows])

    def measure(self, values: np.ndarray) -> np.ndarray:
        """[link, period] to [site, period]."""
        sums = self.members @ values
        return np.where(self.daily[:, None], sums.mean(axis=1, keepdims=True), sums)

    def period_profile(self, flow: np.ndarray) -> np.ndarray:
        """[site, period]: the factors that share a daily total among the periods as these flows are; else 1."""
        return (self.members @ flow + 1e-9) / (self.measure(flow) + 1e-9)

    def onto_links(self, values: np.ndarray) -> np.ndarray:
        """[site, column] to [link, column]: the mean over a link's sites, and 0 where it has none."""
        return (self.members.T @ values) / np.maximum(self.members.sum(axis=0), 1)[:, None]


@dataclass(frozen=True, eq=False)
class Readings:
    """What one source's sensors say of each period's typical value. Sites of one link come first, in order."""

    sites: Sites
    sensor: np.ndarray  # [site]: a number shared by sites that are held out together, across sources too
    mean: np.ndarray  # [site, period]; NaN where missing. A daily site's is that of the mean period
    variance: np.ndarray  # of that mean
    site_of_sample: np.ndarray  # [sample]: the observations that have a value, and then the totals
    period_of_sample: np.ndarray
    samples: np.ndarray

    def __len__(self) -> int:
        return len(self.sensor)

    @property
    def links(self) -> np.ndarray:
        return self.sites.first_links


def site_names(study: Study, sites: Sites) -> pd.Series:
    """A link's id, or those of a sum as `a+b`."""
    ids = study.links.link_id.to_numpy()[sites.members.indices]
    return pd.Series(["+".join(ids[first:last]) for first, last in pairwise(sites.members.indptr)], dtype="str")


def uncounted_classes(study: Study) -> list[str]:
    """The facility types of which no road has a count, even of a turn onto or off it."""
    links = study.links
    counted = np.concatenate([study.observed_links("flow"), *study.totals.links]).astype(int)
    return sorted(set(links.facility_type[~links.connector]) - set(links.facility_type.iloc[counted]))


def sensor_groups(study: Study) -> dict[str, np.ndarray]:
    """By source, a group number for each link (-1 if unobserved). Links that ever share a sensor share a group."""
    table, links, (owner, member) = study.observations, len(study.links), study.total_members
    parts = [
        pd.DataFrame({"reading": table.link + number * links, "sensor": table[f"{source}_sensor"]})[
            table[source].notna()
        ]
        for number, source in enumerate(SOURCES)
    ]
    parts.append(pd.DataFrame({"reading": member, "sensor": study.totals.flow_sensor.array[owner]}))
    ties = pd.concat(part.drop_duplicates() for part in parts)
    sensor, names = pd.factorize(ties.sensor, sort=True)
    # Sensors come first, so that groups are numbered by name and not by the order of the link table.
    size = len(names) + len(SOURCES) * links
    graph = sparse.coo_array((np.ones(len(ties)), (sensor, len(names) + ties.reading.to_numpy(int))), (size, size))
    group = connected_components(graph, directed=False)[1][len(names) :]
    group[np.setdiff1d(np.arange(len(group)), ties.reading)] = -1
    return dict(zip(SOURCES, group.reshape(len(SOURCES), links), strict=True))


def readings(study: Study, day_share: float = 1.0) -> dict[str, Readings]:
    """`day_share` is the part of a day's traffic that falls in the study's periods."""
    groups, periods, result = sensor_groups(study), len(study.periods), {}
    for source in SOURCES:
        sites, site, period, value = _samples(study, source)
        value = np.where(sites.daily[site], value * day_share / periods, value)
        summary = pd.Series(value).groupby([site, period]).agg(["mean", "var", "count"])
        cells = pd.MultiIndex.from_product([range(len(sites.daily)), range(periods)])
        summary = summary.reindex(cells).to_numpy(float).T.reshape(3, len(sites.daily), periods)
        mean, variance, count = np.where(sites.daily[:, None], summary[..., :1], summary)
        repeated = (count > 1) & (mean > 0)
        relative = variance[repeated] / mean[repeated] ** 2
        pooled = np.minimum(relative, 5 * np.median(relative)).mean() if repeated.any() else ASSUMED_VARIATION**2
        # A few samples say little about their own spread, so the pooled spread counts as ten more.
        own = np.maximum(count - 1, 0)
        spread = (own * np.nan_to_num(variance) + 10 * pooled * mean**2) / (own + 10)
        if source == "flow":  # a count is no surer than one vehicle, even a zero
            spread = np.maximum(spread, 1.0)
        variance = spread / np.maximum(count, 1)
        if source == "flow" and study.annual:
            of_day = np.where(sites.daily[site], day_share / periods, 1)
            variance[site, period] = (_standard_errors(study) * of_day) ** 2
            variance[sites.daily] = variance[sites.daily, :1]
        variance[sites.daily] += (day_share < 1) * (DAY_SHARE_VARIATION * mean[sites.daily]) ** 2
        result[source] = Readings(sites, groups[source][sites.first_links], mean, variance, site, period, value)
    return result


def _standard_errors(study: Study) -> np.ndarray:
    """[sample]: of annual averages."""
    counted = pd.concat([study.observations.dropna(subset="flow"), study.totals])
    return counted.reindex(columns=["flow_sd"]).flow_sd.to_numpy(float)


def _samples(study: Study, source: str) -> tuple[Sites, np.ndarray, np.ndarray, np.ndarray]:
    """The sites; and each sample's site, period (the first for a whole day) and value."""
    seen = study.observations[source].notna().to_numpy()
    link, period = study.observations.link.to_numpy(int)[seen], study.period_numbers[seen]
    links, site = np.unique(link, return_inverse=True)
    sites, value = Sites.on(links, len(study.links)), study.observations[source].to_numpy(float)[seen]
    if source != "flow" or study.totals.empty:
        return sites, site, period, value
    totals, (sums, of_total) = study.totals, distinct_totals(study, np.ones(len(study.totals), bool))
    return (
        Sites(sparse.vstack([sites.members, sums.members], format="csr"), np.append(sites.daily, sums.daily)),
        np.append(site, len(links) + of_total),
        np.append(period, np.maximum(pd.Index(study.periods).get_indexer(totals.period), 0)),
        np.append(value, totals.flow),
    )


def distinct_totals(study: Study, chosen: np.ndarray) -> tuple[Sites, np.ndarray]:
    """The sites of the chosen rows of `totals`, and each such row's site."""
    (owner, member), daily = study.total_members, (study.totals.period == "").to_numpy(bool)
    keys = [(whole_day, *sorted(links)) for whole_day, links in zip(daily, study.total_links, strict=True)]
    site = pd.factorize(pd.Series(keys, dtype=object)[chosen], sort=True)[0]
    members = sparse.csr_array((np.ones(len(owner)), (owner, member)), (len(daily), len(study.links)))
    return Sites(members, daily).only(np.flatnonzero(chosen)[np.unique(site, return_index=True)[1]]), site


def class_sites(study: Study) -> tuple[Sites, np.ndarray, dict[str, np.ndarray]]:
    """The sites that count by class, and their sensors; and by class its vehicles, [site, period]."""
    table = study.class_counts
    site = table.groupby([table.site, table.period == ""]).ngroup().to_numpy()
    first = table.iloc[np.unique(site, return_index=True)[1]]
    owner, member = link_members(first.links.tolist())
    members = sparse.csr_array((np.ones(len(owner)), (owner, member)), (len(first), len(study.links)))
    sites = Sites(members, (first.period == "").to_numpy())
    period = np.maximum(pd.Index(study.periods).get_indexer(table.period), 0)
    counts = {}
    for name in study.vehicle_classes:
        values = np.full((len(first), len(study.periods)), np.nan)
        values[site, period] = table[f"flow_{name}"]
        counts[name] = np.where(sites.daily[:, None], values[:, :1], values)
    return sites, sensor_groups(study)["flow"][sites.first_links], counts


def day_share(study: Study, assigned: np.ndarray) -> float:
    """The part of a day's traffic that falls in the study's periods, by which daily totals are compared with them.

    It comes from the hourly profile, where periods have spans; or from the sites that have both kinds of count; or else
    from `assigned`, scaled to the counts of each period.
    """
    if (study.totals.period != "").all() or study.hours.sum() >= 24:
        return 1.0
    if study.spans:
        return float(study.period_shares.sum())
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
