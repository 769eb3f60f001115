"""A fitted model carried over to the network that a scheme builds."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from mate.analysis.schemes.construction import Construction
from mate.analysis.schemes.editor import Edit
from mate.analysis.schemes.new_roads import peers_of
from mate.errors import MateError
from mate.model.equilibrium import PeriodEquilibrium
from mate.model.state import ModelState
from mate.study import Study
from mate.study.junctions import SplitStudy, split_junctions, turn_links, whole_junctions


@dataclass(frozen=True, eq=False)
class Extension:
    """The fit's routes stay on its own links, and `parts` takes their flows to the new network's."""

    fitted: ModelState  # at equilibrium
    study: Study
    parent: np.ndarray  # [link]: the fit's link of which it is a part, or -1
    share: np.ndarray  # [link]: of the length of that link
    bans: np.ndarray  # [ban, 2]: the scheme's, as links

    @classmethod
    def of(cls, fitted: ModelState, built: Construction) -> "Extension":
        whole = built.study
        bans = whole.bans[len(fitted.study.bans) :].to_numpy(int)
        if not len(bans) and len(whole.links) == (~turn_links(fitted.study)).sum():
            count = len(fitted.study.links)
            return cls(fitted, fitted.study, np.arange(count), np.ones(count), bans)
        old_turns = pd.MultiIndex.from_frame(built.turns)
        is_kept = (built.turns >= 0).all(axis=1) & ~old_turns.isin([*map(tuple, bans)])
        unlisted = replace(whole, paths=whole.paths[:0], totals=whole.totals[~whole.totals.turn])
        study = split_junctions(unlisted, built.turns[is_kept])
        parent = built.parent
        if isinstance(study, SplitStudy):
            turn = old_turns.get_indexer(pd.MultiIndex.from_frame(study.turns))
            parent = np.append(parent, np.where(turn < 0, -1, turn + len(fitted.study.links) - len(old_turns)))
        share = np.pad(built.share, (0, len(parent) - len(built.share)), constant_values=1)
        return cls(fitted, study, parent, share, bans)

    @cached_property
    def added(self) -> np.ndarray:
        """[link]: the new roads."""
        return (self.parent < 0) & ~turn_links(self.study)

    @cached_property
    def parts(self) -> sparse.csr_array:
        """[link, the fit's link]"""
        old = np.flatnonzero(self.parent >= 0)
        return sparse.csr_array((np.ones(len(old)), (old, self.parent[old])), (len(self.parent), len(self.fitted.flow)))

    def spread(self, values: np.ndarray, fill: float = 0.0) -> np.ndarray:
        """From [the fit's link, column] to [link, column], for what each part of a link has alike, such as flow."""
        return np.where(self.parent[:, None] < 0, fill, values[self.parent])

    def shared(self, values: np.ndarray, fill: float = 0.0) -> np.ndarray:
        """Likewise for what the parts add up to, such as time."""
        return self.spread(values, fill) * self.share[:, None]

    def carried(self, edit: Edit) -> Edit:
        """From the rows of the fit's links to those of their parts."""
        values = pd.Series(edit.values, edit.rows).reindex(self.parent).dropna()
        rows = np.flatnonzero(np.isin(self.parent, edit.rows))
        is_shared = edit.setting in ("free_flow_time", *self.study.link_features)
        return Edit(edit.setting, rows, values.to_numpy() * (self.share[rows] if is_shared else 1))

    @property
    def banned_in_routes(self) -> list[tuple[int, int]]:
        """Each ban between old roads, as two of the fit's links. At a split junction, the second is the turn's."""
        study = self.fitted.study
        turns = []
        for ban in self.bans[~self.added[self.bans].any(axis=1)]:
            links = self.parent[ban]
            if (node_id := self.study.links.to_node_id[ban[0]]) != study.links.to_node_id[links[0]]:
                raise MateError(f"At the junction {node_id}, ban only turns onto or off the new road, or use a filter.")
            turn = study.turns_along(links)[0] if isinstance(study, SplitStudy) else -1
            turns.append((links[0], links[1] if turn < 0 else turn))
        return turns

    @cached_property
    def state(self) -> ModelState:
        """A new road learns from the others of its class. The routes and the neural kernel are not carried over."""
        fitted = self.fitted
        if self.study is fitted.study:
            return fitted
        state = replace(
            fitted,
            study=self.study,
            kernel=None,
            free_flow=self._by_the_minute(fitted.free_flow),
            car_units=None if fitted.car_units is None else self._like_peers(fitted.car_units),
        )
        # A parameter with one row is shared by all links, and so by the new ones.
        if len(fitted.link_effect) > 1:
            state = replace(state, link_effect=self._by_the_minute(fitted.link_effect))
        if fitted.kernel is None:
            curve = {
                name: self._like_peers(values) for name, values in fitted.curve_parameters.items() if len(values) > 1
            }
            state = replace(state, curve_parameters=fitted.curve_parameters | curve)
        return state

    def periods(self, state: ModelState) -> list[PeriodEquilibrium]:
        """Of `self.state`, or of an edited one."""
        periods = state.periods()
        if state.kernel is not None or self.fitted.kernel is None:
            return periods
        return [replace(period, congestion=replace(period.congestion, kernel=self._kernel)) for period in periods]

    @cached_property
    def route_effect(self) -> np.ndarray:
        """[link, period]: the fit's path effects on fresh routes. Only those of bushes belong to links."""
        fitted = self.fitted
        effect = np.broadcast_to(fitted.path_effect if fitted.routes.adapts else 0.0, fitted.flow.shape)
        if fitted.queue_limit is None:  # a model from before format 7, whose effects have no bound
            # An effect that filled a slow road for a few origins must not make it a short cut for all.
            effect = np.minimum(effect, -fitted.theta[0] * fitted.free_flow)
        return self.shared(effect)

    @cached_property
    def _peers(self) -> dict[int, pd.Index]:
        whole = whole_junctions(self.fitted.study)
        roads = self.study.links[self.added & ~self.study.links.connector]
        return {row: peers_of(whole, kind).index for row, kind in zip(roads.index, roads.facility_type, strict=True)}

    def _like_peers(self, values: np.ndarray) -> np.ndarray:
        spread = self.spread(values, float(np.median(values)))
        for row, others in self._peers.items():
            spread[row] = np.median(values[others], axis=0)
        return spread

    def _by_the_minute(self, values: np.ndarray) -> np.ndarray:
        old_minutes = self.fitted.study.links[["free_flow_time"]].to_numpy()
        shared = self.shared(values)
        for row, others in self._peers.items():
            shared[row] = np.median(values[others] / old_minutes[others], axis=0) * self.study.links.free_flow_time[row]
        return shared

    @cached_property
    def _kernel(self) -> sparse.csr_array:
        """The paper's W. A new road has no neighbours in it, so its own weight is the median road's sum of weights."""
        kernel = self.fitted.congestions[0].kernel
        own = np.median(kernel.sum(axis=1)[~self.fitted.study.links.connector])
        is_new_road = self.added & ~self.study.links.connector.to_numpy()
        return (self.parts @ kernel @ (self.parts.T * self.share) + sparse.diags_array(own * is_new_road)).tocsr()
