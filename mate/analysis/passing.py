"""The trips of one period as some counters see them, so that a loading can be fitted to those counters quickly."""

from functools import cached_property

import numpy as np
from scipy import sparse

from mate.routes.incidence import PathLoading, Paths, Routes
from mate.routes.loading import Loading, RouteSet
from mate.routes.products import random_keys


class Passing:
    """Listed paths that pass the same sites are scaled alike, so one path over those sites can stand for them all."""

    def __init__(self, routes: RouteSet, members: sparse.csr_array) -> None:
        """`members` is [site, link]."""
        self.routes = routes
        self.members = members

    def condensed(self, loading: Loading) -> tuple[Loading, sparse.csr_array]:
        """A loading with the same flows at the sites, and the links of each site in it. Bushes stay as they are."""
        if not isinstance(loading, PathLoading) or not self.members.nnz:
            return loading, self.members
        routes, group, links = self._groups
        path_flow = np.bincount(group, loading.path_flow)
        return PathLoading(routes, path_flow), self.members[:, links]

    @cached_property
    def _groups(self) -> tuple[Routes, np.ndarray, np.ndarray]:
        """A path for each group, over the counted links alone; each path's group; and those links."""
        assert isinstance(self.routes, Routes)
        links = np.unique(self.members.indices)
        keys = np.zeros(self.routes.link_count, np.uint64)
        keys[links] = random_keys(len(links))
        _, first, group = np.unique(Paths.of(self.routes).sums(keys), return_index=True, return_inverse=True)
        passed = self.routes.incidence(links)[first]
        number = np.arange(len(first))
        return Routes(number, number, len(links), number, passed.indptr, passed.indices), group, links
