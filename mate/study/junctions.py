"""Junctions split into their turns, so that a turn can be banned or counted like any link.

Fits run on the split study. Its first links and nodes are the user's own, and only those appear in results.
"""

from dataclasses import dataclass, fields
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from mate.study import BANS, Study

DODGING_MINUTES = 0.2
TURN = list(BANS)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SplitStudy(Study):
    """A turn is a connector of no length. By its node ids, it runs from its junction to the same junction."""

    ends: tuple[np.ndarray, np.ndarray]
    turns: pd.DataFrame  # `from_link, to_link` of each added link; -1 stands for the zone that loads at the junction
    centroids: np.ndarray  # [node of the whole study]: whether it was one before

    @property
    def link_ends(self) -> tuple[np.ndarray, np.ndarray]:
        return self.ends

    @cached_property
    def total_links(self) -> list[np.ndarray]:
        """A turning count is of its turn's link alone."""
        totals = zip(self.totals.links, self.totals.turn, strict=True)
        return [self.turns_along(links) if turn else links for links, turn in totals]

    def turns_along(self, links: np.ndarray) -> np.ndarray:
        """The added link between each of these and the next, or -1."""
        return np.array([self._link_of_turn.get(turn, -1) for turn in pairwise(links.tolist())])

    @cached_property
    def _link_of_turn(self) -> dict[tuple[int, int], int]:
        first = len(self.links) - len(self.turns)
        return {turn: link for link, turn in enumerate(self.turns.itertuples(index=False, name=None), first)}


def turn_links(study: Study) -> np.ndarray:
    """[link]: whether it was added."""
    added = len(study.turns) if isinstance(study, SplitStudy) else 0
    return np.arange(len(study.links)) >= len(study.links) - added


def split_junctions(study: Study, kept: pd.DataFrame | None = None) -> Study:
    """With a link for each allowed turn, at the junctions where one is banned or counted.

    The `kept` turns, such as those of a fit to whose network roads are added, are treated as if they were counted.
    """
    counted = pd.DataFrame(study.totals.links[study.totals.turn].tolist(), columns=TURN, dtype=int)
    counted = pd.concat([counted, kept])
    if isinstance(study, SplitStudy) or (counted.empty and study.bans.empty):
        return study
    (tail, head), links, nodes = study.link_ends, study.links, study.nodes
    is_split = _beyond_bans(study)
    is_split[head[counted.from_link]] = True
    is_split &= ~nodes.centroid.to_numpy()
    arriving, leaving = np.flatnonzero(is_split[head]), np.flatnonzero(is_split[tail])
    turns = _allowed_turns(study, is_split, counted)

    new_head, new_tail = head.copy(), tail.copy()
    new_head[arriving] = len(nodes) + np.arange(len(arriving))
    new_tail[leaving] = len(nodes) + len(arriving) + np.arange(len(leaving))
    before, after, junction = turns.from_link.to_numpy(), turns.to_link.to_numpy(), turns.pop("junction").to_numpy()
    ends = (
        np.append(new_tail, np.where(before < 0, junction, new_head[before])),
        np.append(new_head, np.where(after < 0, junction, new_tail[after])),
    )
    corners = nodes.iloc[np.append(head[arriving], tail[leaving])].assign(zone_id=None, centroid=False)
    corners["node_id"] += "\n" + pd.Series(range(len(corners)), corners.index).astype("str")
    # As a centroid, a junction at which trips load offers no way round its own bans.
    own_nodes = nodes.assign(centroid=nodes.centroid | is_split)
    ids, at = np.append(links.link_id.to_numpy(), ""), nodes.node_id.to_numpy()[junction]
    added = pd.DataFrame({"link_id": ids[before] + ">" + ids[after], "from_node_id": at, "to_node_id": at}).assign(
        **dict.fromkeys(links.select_dtypes("number"), 0) | {"lanes": 1, "capacity": np.inf, "bpr_beta": 1},
        facility_type="turn",
        connector=True,
    )
    parts = {field.name: getattr(study, field.name) for field in fields(Study)}
    parts["links"] = pd.concat([links, added], ignore_index=True).astype(links.dtypes)
    parts["nodes"] = pd.concat([own_nodes, corners], ignore_index=True).astype(nodes.dtypes)
    split = SplitStudy(**parts, ends=ends, turns=turns, centroids=nodes.centroid.to_numpy())
    object.__setattr__(
        split, "paths", study.paths.assign(links=[_with_turns(split, path) for path in study.paths.links])
    )
    return split


def _beyond_bans(study: Study) -> np.ndarray:
    """[node]: with the junctions just after a ban, or routes would get round it by turning back there."""
    (tail, head), minutes = study.link_ends, study.links.free_flow_time.to_numpy() + 1e-9
    roads = sparse.csr_array((minutes, (tail, head)), (len(study.nodes),) * 2)
    ruled = np.unique(head[study.bans.from_link])
    near = np.isfinite(dijkstra(roads, indices=ruled, min_only=True, limit=DODGING_MINUTES))
    near[head[near[tail]]] = True
    return near


def every_turn(study: Study, at: np.ndarray, loads: np.ndarray | bool = False) -> pd.DataFrame:
    """`from_link, junction, to_link`: each way in with each way out, `at` some nodes. A zone that `loads` is -1."""
    (tail, head), loading = study.link_ends, np.flatnonzero(loads)
    ways = []
    for side, end in zip(TURN, (head, tail), strict=True):
        links = np.append(np.flatnonzero(at[end]), np.full(len(loading), -1))
        ways.append(pd.DataFrame({side: links, "junction": np.append(end[at[end]], loading)}))
    return pd.merge(*ways).query("from_link >= 0 or to_link >= 0").sort_values(TURN)


def open_turns(
    study: Study, turns: pd.DataFrame, ends: tuple[np.ndarray, np.ndarray], needed: list[tuple[int, int]]
) -> pd.DataFrame:
    """The `turns` that are `needed`, and the others but for bans and for U-turns where there is another way on."""
    tail, head = ends
    keys = pd.MultiIndex.from_frame(turns[TURN])
    between_roads = (turns.from_link >= 0) & (turns.to_link >= 0)
    back = between_roads & (head[turns.to_link] == tail[turns.from_link])
    banned = keys.isin([*study.bans.itertuples(index=False)])
    has_way_on = (between_roads & ~back & ~banned).groupby(turns.from_link).transform("any")
    return turns[keys.isin(needed) | ~(banned | (back & has_way_on))]


def _allowed_turns(study: Study, is_split: np.ndarray, counted: pd.DataFrame) -> pd.DataFrame:
    """`from_link, to_link, junction`. A U-turn needs a count, a given path, or a dead end."""
    turns = every_turn(study, is_split, is_split & study.nodes.zone_id.notna().to_numpy())
    on_paths = [turn for path in study.paths.links for turn in pairwise(path)]
    turns = open_turns(study, turns, study.link_ends, [*counted.itertuples(index=False), *on_paths])
    return turns[[*TURN, "junction"]].reset_index(drop=True)


def _with_turns(study: SplitStudy, path: np.ndarray) -> np.ndarray:
    steps = np.column_stack([study.turns_along(np.r_[-1, path, -1]), np.append(path, -1)]).ravel()
    return steps[steps >= 0]


def whole_junctions(study: Study) -> Study:
    """Undoes `split_junctions`."""
    if not isinstance(study, SplitStudy):
        return study
    parts = {field.name: getattr(study, field.name) for field in fields(Study)}
    own = ~turn_links(study)
    parts["links"] = study.links[own]
    parts["nodes"] = study.nodes[: len(study.centroids)].assign(centroid=study.centroids)
    parts["paths"] = study.paths.assign(links=[path[own[path]] for path in study.paths.links])
    return Study(**parts)
