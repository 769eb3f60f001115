"""What a study says about trips before any count is read."""

import numpy as np
import pandas as pd
from scipy import stats

from mate.routes.loading import RouteSet
from mate.study import Study

BALANCING_ROUNDS = 20
LEAST_DECAY = 0.1  # per minute: a larger region has more places to go to, but its trips are hardly longer


def pair_keys(study: Study, table: pd.DataFrame) -> np.ndarray:
    """One number for each row's origin and destination, in the order in which `Routes` sorts pairs."""
    return study.zones.get_indexer(table.o_zone_id) * len(study.zones) + study.zones.get_indexer(table.d_zone_id)


def trip_split(study: Study) -> np.ndarray:
    """[period]: the factor on trips that name no period. They are of `demand_period`, or of the day's mean rate."""
    if not study.spans:
        return np.ones(len(study.periods))
    shares = dict(zip(study.periods, study.period_shares, strict=True))
    return study.period_shares / shares.get(study.demand_period, study.period_hours / 24)


def _by_period(study: Study, rows: np.ndarray, size: int, period: pd.Series, values: pd.Series) -> np.ndarray:
    columns = []
    for name, split in zip(study.periods, trip_split(study), strict=True):
        chosen = period.isin([name, ""]).to_numpy() & (rows >= 0)
        trips = values.to_numpy(float)[chosen] * np.where(period[chosen] == "", split, 1.0)
        columns.append(np.bincount(rows[chosen], trips, size))
    return np.column_stack(columns).astype(float)


def zone_totals(study: Study) -> np.ndarray:
    """Trips from each zone, [zone, period]: from the generation table, and where it has no row the demand table."""

    def total(zone: pd.Series, period: pd.Series, trips: pd.Series) -> np.ndarray:
        return _by_period(study, study.zones.get_indexer(zone), len(study.zones), period, trips)

    given, demand = study.generation, study.demand
    listed = total(given.zone_id, given.period, 0 * given.trips + 1) > 0
    sent = total(demand.o_zone_id, demand.period, demand.volume)
    return np.where(listed, total(given.zone_id, given.period, given.trips), sent)


def reference_demand(
    study: Study, origin: np.ndarray, destination: np.ndarray, times: np.ndarray | None = None
) -> np.ndarray:
    """Trips of each pair, [pair, period]: each zone's total, shared among its destinations.

    The shares are those of the demand table. Without one they follow a gravity model of the pairs' travel `times`,
    or are equal if no times are given.
    """
    totals = zone_totals(study)
    if len(study.demand):
        rows = pd.Index(origin * len(study.zones) + destination).get_indexer(pair_keys(study, study.demand))
        weight = _by_period(study, rows, len(origin), study.demand.period, study.demand.volume)
        if study.generation.empty:
            return weight
        weight += 1e-9  # a zone with a total and no row in the table shares its trips equally
    elif times is None:
        weight = np.ones((len(origin), len(study.periods)))
    else:
        weight = np.tile(_gravity(totals.mean(axis=1), origin, destination, times)[:, None], len(study.periods))
    row_sums = np.column_stack([np.bincount(origin, column, len(totals)) for column in weight.T])
    return totals[origin] * weight / row_sums[origin]


def _gravity(totals: np.ndarray, origin: np.ndarray, destination: np.ndarray, times: np.ndarray) -> np.ndarray:
    """exp(log size - beta x time), with sizes balanced so that zones attract in proportion to what they send."""
    size = np.where(totals > 0, totals, 0.2 * totals[totals > 0].mean())
    mean_time = np.average(times, weights=size[origin] * size[destination])
    deterrence = np.exp(-np.minimum(max(1.5 / max(mean_time, 1e-9), LEAST_DECAY) * times, 50))
    attraction = size.copy()
    for _ in range(BALANCING_ROUNDS):
        weight = attraction[destination] * deterrence
        trips = size[origin] * weight / np.bincount(origin, weight)[origin]
        attracted = np.bincount(destination, trips, len(size))
        attraction *= np.clip(size / np.maximum(attracted, 1e-12), 0.5, 2)
    return weight


def period_scale(study: Study) -> np.ndarray:
    """For trip tables without periods: each period's mean count over that of the period they describe."""
    counts = study.observations.groupby("period").flow.mean().reindex(list(study.periods))
    if study.spans or (study.demand.period != "").any() or (study.generation.period != "").any():
        return np.ones(len(counts))
    base = counts.get(study.demand_period, counts.mean())
    return (counts / base).where(lambda scale: (scale > 0) & np.isfinite(scale), 1.0).to_numpy()


def zone_features(study: Study) -> pd.DataFrame:
    """Each zone's mean of the features of its nodes."""
    return study.nodes.groupby("zone_id")[list(study.node_features)].mean().reindex(study.zones)


def origin_features(study: Study, routes: RouteSet) -> np.ndarray:
    """Standardised features, [origin, feature]."""
    features = zone_features(study).iloc[routes.origins]
    return ((features - features.mean()) / features.std(ddof=0)).fillna(0.0).to_numpy(float)


def regress_generation(features: np.ndarray, trips: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Least-squares kappa and its p-values, [feature, period], with an intercept."""
    design = np.column_stack([np.ones(len(features)), features])
    inverse = np.linalg.pinv(design)
    kappa = inverse @ trips
    freedom = len(design) - np.linalg.matrix_rank(design)
    with np.errstate(divide="ignore", invalid="ignore"):
        variance = ((trips - design @ kappa) ** 2).sum(axis=0) / freedom
        p_values = 2 * stats.t.sf(np.abs(kappa) / np.sqrt(np.outer((inverse**2).sum(axis=1), variance)), freedom)
    return kappa[1:], p_values[1:]
