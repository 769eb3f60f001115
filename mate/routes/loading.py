"""What the model asks of a set of routes, whether they are listed one by one or held in bushes."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from mate.study import Study
from mate.study.fingerprints import uniform, zone_keys

CORE_SHARERS = ContextVar("CORE_SHARERS", default=1)  # fits that run at once: each loads on its share of the cores


class Travellers(NamedTuple):
    """Of one period. A path's utility is the sum of its links', plus its effect."""

    trips: np.ndarray  # [pair]
    utility: np.ndarray  # [link]
    path_effect: np.ndarray | float = 0.0  # see `RouteSet.effect_count`


@dataclass(frozen=True, eq=False)
class RouteSet(ABC):
    """O-D pairs sorted by origin, each with one path or more. Zones are positions in `Study.zones`."""

    origin_zone: np.ndarray  # [pair]
    destination_zone: np.ndarray  # [pair]
    link_count: int
    adapts: ClassVar[bool] = False

    @cached_property
    def origins(self) -> np.ndarray:
        return np.flatnonzero(np.bincount(self.origin_zone))

    @cached_property
    def origin(self) -> np.ndarray:
        """L: each pair's position in `origins`."""
        return np.searchsorted(self.origins, self.origin_zone)

    def zone_ids(self, study: Study) -> pd.DataFrame:
        """`o_zone_id, d_zone_id` of each pair."""
        zones = study.zones
        return pd.DataFrame({"o_zone_id": zones[self.origin_zone], "d_zone_id": zones[self.destination_zone]})

    def by_origin(self, pair_values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(pair_values, np.searchsorted(self.origin_zone, self.origins))

    def check(self) -> None:  # noqa: B027
        """Raise a `ValueError` if arrays read from a file would lead compiled code, which checks no index, astray."""

    @property
    def least_gap(self) -> float:
        """The relative gap of an equilibrium below which a solver's time is ill spent."""
        return 1e-8

    @property
    @abstractmethod
    def used(self) -> np.ndarray:
        """[link]: whether it lies on a path."""

    @property
    @abstractmethod
    def effect_count(self) -> int:
        """Listed paths each have an effect. In bushes the links have them, and a path's is their sum."""

    @abstractmethod
    def with_turn_marked(self, before: int, after: int) -> Self:
        """The same paths over one more link, which stands in for the link `before` wherever `after` comes next."""

    @abstractmethod
    def skim(self, link_costs: np.ndarray) -> np.ndarray:
        """[pair]: the cost of its cheapest path."""

    @abstractmethod
    def loading(self, travellers: Travellers) -> "Loading":
        """By logit route choice."""

    @abstractmethod
    def mean_loading(self, periods: Sequence[Travellers]) -> "Loading":
        """That stands for all these periods."""


class Loading(ABC):
    """Trips on their paths: the path flows f, whether or not they are ever listed."""

    routes: RouteSet
    trips: np.ndarray  # [pair]
    flow: np.ndarray  # [link]: D f

    def regrown(self, study: Study, cost: np.ndarray) -> RouteSet:
        """If the routes adapt: those in use, and the cheapest at these disutilities. An infinite one closes a link."""
        return self.routes

    @abstractmethod
    def along_trips(self, link_values: np.ndarray) -> np.ndarray:
        """[pair]: these values summed along each of its trips; the gradient of `values @ flow` in its log trips."""

    @abstractmethod
    def trip_response(self, growth: np.ndarray) -> np.ndarray:
        """The change of link flows when each pair's trips grow by this share. It is the transpose of `along_trips`."""

    @abstractmethod
    def turning(self, turns: np.ndarray) -> np.ndarray:
        """[turn]: the flow from one link straight onto another, for sorted pairs of links, [turn, 2]."""

    @abstractmethod
    def response(self, utility_change: np.ndarray) -> np.ndarray:
        """First-order change of link flows when link utilities change. It is its own transpose."""

    def rough_response(self) -> Callable[[np.ndarray], np.ndarray]:
        """Like `response`, but faster where that matters, and less exact."""
        return self.response

    @abstractmethod
    def own_response(self) -> np.ndarray:
        """[link]: roughly, the diagonal of `response`."""

    @abstractmethod
    def scaled(self, multiplier: np.ndarray) -> Self:
        """With the path flows f exp(D' multiplier), and the trips that they add up to."""

    @abstractmethod
    def growth(self, multiplier: np.ndarray) -> np.ndarray:
        """First-order change of link flows under `scaled`: D diag(f) D' multiplier."""

    def lifted(self, least: np.ndarray) -> Self:
        """Paths over links with less flow than this draw from their pair's other paths, if each has its own effect."""
        return self

    @abstractmethod
    def path_effect(self, utility: np.ndarray) -> np.ndarray:
        """With which travellers would choose these paths at these link utilities."""

    @abstractmethod
    def sample(self, study: Study, size: int) -> tuple[Any, np.ndarray]:
        """A weighted sample of about `size` pairs, as a loading of listed paths; and the positions of its pairs."""

    def _sampled_pairs(self, study: Study, size: int) -> tuple[np.ndarray, np.ndarray]:
        """[pair]: a key for random draws, and the trips that it stands for. Its chance is in proportion to its own."""
        routes = self.routes
        of_zones = zone_keys(study)
        keys = 3 * of_zones[routes.origin_zone] + of_zones[routes.destination_zone]
        least_sure = self.trips.sum() / size if len(keys) > size else 0.0
        return keys, np.maximum(self.trips, least_sure) * (self.trips >= least_sure * uniform(keys))
