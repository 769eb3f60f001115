"""The paper's incidence matrices: D (links in paths), M (paths of pairs), L (pairs of origins), E (adjacent links)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from mate.routes.loading import Loading, RouteSet, Travellers
from mate.routes.products import chain_product, factorise, offsets, spans
from mate.study import Study
from mate.study.matrices import membership, ones_at

LEAST_SHARE = 1e-200
NEGLIGIBLE_SHARE = 1e-4  # of a pair's trips: a path with less is in no sample
FEW_ENTRIES = 30_000  # of D; with fewer, a product costs less than the calls for its factors


@dataclass(frozen=True, eq=False)
class Routes(RouteSet):
    """Listed paths, sorted by pair."""

    pair: np.ndarray  # [path]; M
    starts: np.ndarray  # [path + 1], positions in `links`
    links: np.ndarray  # each path's links in order of travel; D

    @property
    def effect_count(self) -> int:
        return len(self.pair)

    @cached_property
    def first_path(self) -> np.ndarray:
        return np.searchsorted(self.pair, np.arange(len(self.origin_zone)))

    @cached_property
    def used(self) -> np.ndarray:
        """[link]: whether it lies on a path."""
        return self.onto_links(np.ones(len(self.pair))) > 0

    @cached_property
    def factors(self) -> list[sparse.csr_array]:
        """Matrices whose product, last to first, is D transposed."""
        return factorise(self.starts, self.links, self.link_count)

    @cached_property
    def _operators(self) -> dict[str, list[sparse.sparray]]:
        pairs = membership(self.pair, len(self.origin_zone))
        if len(self.links) < FEW_ENTRIES:
            whole = ones_at(self.starts, self.links, self.link_count)
            return {"D'": [whole], "D": [whole.T.tocsr()], "M": [pairs.T]}
        # Rows have few entries, and then SciPy's one loop over coordinates beats its loops over rows by a third.
        factors = [factor.tocoo(copy=False) for factor in self.factors]
        return {"D'": factors, "D": [factor.T for factor in reversed(factors)], "M": [pairs.tocoo().T]}

    def along_paths(self, link_values: np.ndarray) -> np.ndarray:
        return chain_product(self._operators["D'"], link_values)

    def onto_links(self, path_values: np.ndarray) -> np.ndarray:
        return chain_product(self._operators["D"], path_values)

    def incidence(self, links: np.ndarray) -> sparse.csr_array:
        """[path, link] for a few links."""
        chosen = self.factors[0][:, links]
        for factor in self.factors[1:]:
            chosen = factor @ chosen
        return chosen

    def by_pair(self, path_values: np.ndarray) -> np.ndarray:
        return chain_product(self._operators["M"], path_values)

    def of_paths(self, pair_values: np.ndarray) -> np.ndarray:
        return pair_values.take(self.pair, axis=0, mode="clip")  # twice as fast as the mode that checks bounds

    def with_turn_marked(self, before: int, after: int) -> "Routes":
        turns = (self.links == before) & (np.roll(self.links, -1) == after)
        turns[self.starts[1:] - 1] = False
        links = np.where(turns, self.link_count, self.links)
        return replace(self, link_count=self.link_count + 1, links=links)

    def skim(self, link_costs: np.ndarray) -> np.ndarray:
        return np.minimum.reduceat(self.along_paths(link_costs), self.first_path)

    def loading(self, travellers: Travellers) -> "PathLoading":
        utility = self.along_paths(travellers.utility) + travellers.path_effect
        best = np.full(len(self.origin_zone), -np.inf)
        np.maximum.at(best, self.pair, utility)
        weight = np.exp(utility - self.of_paths(best))
        return PathLoading(self, weight * self.of_paths(travellers.trips / self.by_pair(weight)))

    def mean_loading(self, periods: Sequence[Travellers]) -> "PathLoading":
        return PathLoading(self, np.mean([self.loading(period).path_flow for period in periods], axis=0))


class PathLoading(Loading):
    routes: Routes

    def __init__(self, routes: Routes, path_flow: np.ndarray) -> None:
        self.routes, self.path_flow = routes, path_flow

    @cached_property
    def trips(self) -> np.ndarray:  # type: ignore[override]
        return self.routes.by_pair(self.path_flow)

    @cached_property
    def flow(self) -> np.ndarray:  # type: ignore[override]
        return self.routes.onto_links(self.path_flow)

    @cached_property
    def shares(self) -> np.ndarray:
        return self.path_flow / self.routes.of_paths(np.maximum(self.trips, 1e-300))

    def along_trips(self, link_values: np.ndarray) -> np.ndarray:
        return self.routes.by_pair(self.path_flow * self.routes.along_paths(link_values))

    def trip_response(self, growth: np.ndarray) -> np.ndarray:
        return self.routes.onto_links(self.path_flow * self.routes.of_paths(growth))

    def turning(self, turns: np.ndarray) -> np.ndarray:
        routes = self.routes
        onward = np.repeat(self.path_flow, np.diff(routes.starts))
        onward[routes.starts[1:] - 1] = 0
        flows = sparse.csr_array((onward[:-1], (routes.links[:-1], routes.links[1:])), (routes.link_count,) * 2)
        return flows[turns[:, 0], turns[:, 1]]

    def response(self, utility_change: np.ndarray) -> np.ndarray:
        routes = self.routes
        change = routes.along_paths(utility_change)
        return routes.onto_links(self.path_flow * (change - routes.of_paths(routes.by_pair(self.shares * change))))

    def own_response(self) -> np.ndarray:
        return self.routes.onto_links(self.path_flow * (1 - self.shares))

    def scaled(self, multiplier: np.ndarray) -> "PathLoading":
        return PathLoading(self.routes, self.path_flow * np.exp(self.routes.along_paths(multiplier)))

    def growth(self, multiplier: np.ndarray) -> np.ndarray:
        return self.routes.onto_links(self.path_flow * self.routes.along_paths(multiplier))

    def lifted(self, least: np.ndarray) -> "PathLoading":
        routes = self.routes
        trips = routes.of_paths(self.trips)
        path_flow = np.maximum(self.path_flow, LEAST_SHARE * trips)
        shortfall = least / np.maximum(routes.onto_links(path_flow), LEAST_SHARE * least + 1e-300)
        lift = np.maximum.reduceat(np.maximum(shortfall, 1)[routes.links], routes.starts[:-1])
        lifted = np.maximum(path_flow, np.minimum(lift * path_flow, trips))
        return PathLoading(routes, lifted * trips / np.maximum(routes.of_paths(routes.by_pair(lifted)), 1e-300))

    def path_effect(self, utility: np.ndarray) -> np.ndarray:
        routes = self.routes
        path_flow = np.maximum(self.path_flow, 1e-300)
        shares = path_flow / routes.of_paths(routes.by_pair(path_flow))
        effect = np.log(shares) - routes.along_paths(utility)
        # Only differences within a pair matter. With a mean of zero, a path that a scenario adds needs no effect.
        return effect - routes.of_paths(routes.by_pair(shares * effect))

    def sample(self, study: Study, size: int) -> tuple["PathLoading", np.ndarray]:
        routes = self.routes
        _, weight = self._sampled_pairs(study, size)
        path_flow = self.shares * routes.of_paths(weight) * (self.shares > NEGLIGIBLE_SHARE)
        kept = np.flatnonzero(path_flow)
        sample = Paths.of(routes).take(kept).routes(routes.origin_zone, routes.destination_zone, routes.link_count)
        return PathLoading(sample, path_flow[kept]), np.unique(routes.pair[kept])


@dataclass(frozen=True, eq=False)
class Paths:
    """Paths in no order, each with the number of its pair."""

    pair: np.ndarray
    lengths: np.ndarray
    links: np.ndarray

    @classmethod
    def listed(cls, pair: Sequence[int] | np.ndarray, sequences: Sequence) -> "Paths":
        links = np.concatenate([*sequences, []]).astype(np.int32)
        return cls(np.asarray(pair, int), np.array([len(path) for path in sequences], int), links)

    @classmethod
    def of(cls, routes: Routes) -> "Paths":
        return cls(routes.pair, np.diff(routes.starts), routes.links)

    @classmethod
    def joined(cls, parts: Sequence["Paths"]) -> "Paths":
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in ("pair", "lengths", "links")))

    @cached_property
    def starts(self) -> np.ndarray:
        return offsets(self.lengths)

    def sums(self, link_values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(link_values[self.links], self.starts[:-1])

    def take(self, rows: np.ndarray) -> "Paths":
        return Paths(self.pair[rows], self.lengths[rows], self.links[spans(self.starts[rows], self.lengths[rows])])

    def routes(self, origin_zone: np.ndarray, destination_zone: np.ndarray, link_count: int) -> Routes:
        """Routes over those of the pairs that have a path."""
        ordered = self.take(np.argsort(self.pair, kind="stable"))
        served, pair = np.unique(ordered.pair, return_inverse=True)
        return Routes(origin_zone[served], destination_zone[served], link_count, pair, ordered.starts, ordered.links)


def adjacency(study: Study) -> tuple[np.ndarray, np.ndarray]:
    """Rows and columns of E's non-zeros: links that share an end node, each link with itself too."""
    ends = np.column_stack(study.junction_ends).ravel()
    touches = ones_at(np.arange(0, len(ends) + 1, 2), ends, len(study.nodes))
    return (touches @ touches.T).sorted_indices().tocoo().coords
