"""Where to count next: one site after another, each where it would tell most about the flows on all roads."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from mate.analysis.arguments import LinkKey
from mate.analysis.link_search import LinkSearch
from mate.analysis.uncertainty import posterior_of
from mate.errors import MateError, warn
from mate.estimators.result import Result
from mate.io.report import listing
from mate.study import LINK_KEYS, Study
from mate.study.sensors import ASSUMED_VARIATION
from mate.study.tables import road_ids, street_columns

DRAWS = 600


class FlowErrors:
    """Normal errors of the links' flows: `shared` times one standard normal vector, plus each link's `own`."""

    def __init__(self, shared: np.ndarray, own: np.ndarray, noise: np.ndarray, roads: np.ndarray) -> None:
        """`shared` is [link, draw]; `own` and a counter's `noise` are variances."""
        self.shared, self.own, self.noise, self.roads = shared, own.copy(), noise, roads
        self.covariance = np.eye(shared.shape[1])  # of that vector
        self.gram = shared[roads].T @ shared[roads]
        self.variance = (shared**2).sum(axis=1)
        self.squared_covariances = ((shared @ self.gram) * shared).sum(axis=1)  # [link], summed over roads

    @classmethod
    def of(cls, fit: Result) -> "FlowErrors":
        """Each in units of the root of its standard deviation, so that variances add up as absolute errors do."""
        posterior = posterior_of(fit)
        state = fit.state
        flow = fit.matrix("flow").mean(axis=1)
        field, errors = posterior.errors(np.random.default_rng(fit.spec.seed), DRAWS)
        shared = errors * posterior.scale[:, None]
        # The flows are a loading, so what the links of a road share is in the draws, and little is a link's own.
        of_link = posterior.data.link_kernels.own_variance(posterior.processes.parts[0].variances)
        own = np.minimum(field.variance, of_link) * posterior.scale**2
        weight, noise = ((shared**2).mean(axis=1) + own) ** -0.5, 1 + (ASSUMED_VARIATION * flow) ** 2
        shared *= np.sqrt(weight / shared.shape[1])[:, None]
        return cls(shared, weight * own, weight * noise, ~state.study.links.connector.to_numpy())

    def gains(self) -> np.ndarray:
        """[link]: the fall in the roads' summed variance if it were counted."""
        variance, own = self.variance, self.own
        chance = variance * (variance[self.roads].sum() / len(self.gram))  # what unrelated draws seem to have in common
        of_others = np.maximum(self.squared_covariances - self.roads * variance**2 - chance, 0)
        return (of_others + self.roads * (variance + own) ** 2) / (variance + own + self.noise)

    def count(self, link: int) -> None:
        """Condition on a count, whose value does not matter to the variances."""
        direction = self.covariance @ self.shared[link]
        spread = self.variance[link] + self.own[link] + self.noise[link]
        pull, on_roads = self.shared @ direction / spread, self.gram @ direction
        crossed = self.shared @ (self.covariance @ on_roads)
        self.squared_covariances += pull * (pull * (direction @ on_roads) - 2 * crossed)
        self.variance = np.maximum(self.variance - spread * pull**2, 0)
        self.covariance -= np.outer(direction, direction / spread)
        self.own[link] *= 1 - self.own[link] / spread


def suggest_sensors(fit: Result, n: int, candidates: Iterable[LinkKey] | None) -> pd.DataFrame:
    if fit.spec.method != "posterior":
        raise MateError("The paper's model has no uncertainty to reduce. Fit with the default preset, mate.Spec().")
    if isinstance(n, bool) or not hasattr(n, "__index__") or n < 1:
        raise MateError(f"The number of sites is {n!r}. Use a whole number of at least 1.")
    study = fit.state.study
    rows = _open_sites(study, candidates)
    site, ids = pd.factorize(road_ids(study).iloc[rows], sort=True)  # a counter takes both directions
    if len(ids) < n:
        warn(f"Only {len(ids):,} sites can be suggested, not {n:,}: the other links are counted or no candidates.")
    # One thread keeps sums in one order, so that the sites do not depend on the number of cores.
    with threadpool_limits(1):
        errors, chosen, gains = FlowErrors.of(fit), list[int](), np.zeros(min(n, len(ids)))
        at_first = (errors.variance + errors.own)[errors.roads].sum()
        for rank in range(len(gains)):
            by_site = np.bincount(site, errors.gains()[rows])
            by_site[chosen] = -1
            chosen.append(int(by_site.argmax()))
            for link in rows[site == chosen[-1]]:
                gains[rank] += errors.gains()[link] / at_first
                errors.count(link)
    first, flow = rows[np.unique(site, return_index=True)[1]], fit.matrix("flow").mean(axis=1)
    table = study.links.iloc[first[chosen]][LINK_KEYS + street_columns(study)].reset_index(drop=True)
    directions, flow = np.bincount(site)[chosen], np.bincount(site, flow[rows])[chosen]
    total = 100 * (1 - np.sqrt(np.maximum(1 - gains.cumsum(), 0)))  # from variance to error
    table.insert(0, "rank", table.index + 1)
    return table.assign(directions=directions, flow=flow, gain=np.diff(total, prepend=0), total_gain=total)


def _open_sites(study: Study, candidates: Iterable[LinkKey] | None) -> np.ndarray:
    """Rows of the candidates, or of all roads, that have no counter."""
    counted = np.isin(np.arange(len(study.links)), study.observed_links("flow"))
    wanted = ~study.links.connector.to_numpy() if candidates is None else LinkSearch(study).mask(candidates)
    if not (wanted & ~counted).any():
        raise MateError("There is no site to suggest. Give as candidates some links that have no counter.")
    if candidates is not None and (wanted & counted).any():
        warn(f"Candidates that have a counter are left out: {listing(study.links.link_id[wanted & counted].unique())}.")
    return np.flatnonzero(wanted & ~counted)
