"""A network under construction: links are added, and old ones are cut where a new junction joins them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import shapely
from shapely.ops import substring

from mate.analysis.arguments import link_mask
from mate.analysis.link_search import LinkSearch
from mate.analysis.places import Ground
from mate.errors import MateError
from mate.study import BANS, Study, empty_table
from mate.study.junctions import SplitStudy, whole_junctions

SAME_JUNCTION = 15.0  # metres: a point this near the end of a road joins its junction


@dataclass(frozen=True, eq=False)
class BuiltSearch(LinkSearch):
    """A link of the fit keeps its id and its two nodes when it is cut. They then name all its parts."""

    fitted: Study
    parent: np.ndarray

    def by_keys(self, keys: Any) -> np.ndarray:
        try:
            return np.isin(self.parent, np.flatnonzero(link_mask(self.fitted, keys)))
        except MateError:  # some may be new roads
            return super().by_keys(keys)


@dataclass(frozen=True, eq=False)
class Construction:
    """A link that is cut keeps its row for its first part. The other parts come last, under the same id."""

    study: Study  # with whole junctions
    fitted: Study  # likewise, as it was
    parent: np.ndarray  # [link]: the fit's link of which it is a part, or -1
    share: np.ndarray  # [link]: of the length of that link
    turns: pd.DataFrame  # those of the fit's split junctions, in its order
    closed: np.ndarray  # [link]

    @classmethod
    def of(cls, study: Study) -> "Construction":
        whole = whole_junctions(study)
        turns = study.turns if isinstance(study, SplitStudy) else empty_table(BANS)
        count = len(whole.links)
        return cls(whole, whole, np.arange(count), np.ones(count), turns, np.zeros(count, bool))

    @cached_property
    def search(self) -> LinkSearch:
        return BuiltSearch(self.study, self.fitted, self.parent)

    @property
    def ground(self) -> Ground:
        return self.search.ground

    def with_bans(self, bans: list[pd.DataFrame]) -> "Construction":
        if not bans:
            return self
        return replace(self, study=replace(self.study, bans=pd.concat([self.study.bans, *bans], ignore_index=True)))

    def closing(self, links: np.ndarray) -> "Construction":
        return replace(self, closed=self.closed | links) if links.any() else self

    def with_links(
        self, links: pd.DataFrame, parent: Any = -1, share: Any = 1.0, closed: Any = False
    ) -> "Construction":
        return replace(
            self,
            study=replace(self.study, links=_appended(self.study.links, links)),
            parent=np.append(self.parent, np.broadcast_to(parent, len(links))),
            share=np.append(self.share, np.broadcast_to(share, len(links))),
            closed=np.append(self.closed, np.broadcast_to(closed, len(links))),
        )

    def with_node(self, point: shapely.Point, zone: str | None = None) -> tuple["Construction", str]:
        """And its id. A `point` is in the metres of `ground`, here and below."""
        nodes = self.study.nodes
        taken = set(nodes.node_id)
        node_id = next(name for number in range(1, len(nodes) + 2) if (name := f"new {number}") not in taken)
        place = self.ground.in_study(point)
        row = {"node_id": node_id, "x_coord": place.x, "y_coord": place.y, "zone_id": zone, "centroid": bool(zone)}
        return replace(self, study=replace(self.study, nodes=_appended(nodes, pd.DataFrame([row])))), node_id

    def with_junction(self, road: np.ndarray, point: shapely.Point) -> tuple["Construction", str]:
        """On a road's one or two links, given as a mask, where it is nearest to the point; and its node's id."""
        link = int(road.argmax())
        line = self.ground.lines[link]
        along = line.project(point)
        if min(along, line.length - along) <= SAME_JUNCTION:
            return self, self.study.links["from_node_id" if along < line.length / 2 else "to_node_id"][link]
        built, node_id = self.with_node(line.interpolate(along))
        return built.cut(np.flatnonzero(road), point, node_id), node_id

    def cut(self, rows: np.ndarray, point: shapely.Point, node_id: str) -> "Construction":
        study = self.study
        lines = self.ground.lines[rows]
        at = shapely.line_locate_point(lines, point, normalized=True).clip(1e-3, 1 - 1e-3)
        added_up = ["length", "free_flow_time", *study.link_features]
        links = study.links.astype(dict.fromkeys(added_up, float))

        def parts(starts: np.ndarray, ends: np.ndarray) -> pd.DataFrame:
            shapes = [substring(*span, normalized=True) for span in zip(lines, starts, ends, strict=True)]
            part = links.loc[rows].assign(geometry=[self.ground.in_study(shape).wkt for shape in shapes])
            return part.assign(**part[added_up].mul(ends - starts, axis=0))

        first = parts(0 * at, at).assign(to_node_id=node_id, control=None)
        second = parts(at, 0 * at + 1).assign(from_node_id=node_id)
        links.loc[rows] = first[links.columns].astype(links.dtypes)
        share = self.share.copy()
        share[rows] *= at
        to_last_part = {"from_link": dict(zip(rows, len(links) + np.arange(len(rows)), strict=True))}
        study = replace(study, links=links, bans=study.bans.replace(to_last_part))
        shortened = replace(self, study=study, share=share, turns=self.turns.replace(to_last_part))
        return shortened.with_links(second, self.parent[rows], self.share[rows] * (1 - at), self.closed[rows])


def _appended(table: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    texts = table.select_dtypes(exclude=["number", "bool"]).dtypes
    return pd.concat([table, rows.reindex(columns=table.columns)], ignore_index=True).astype(texts)
