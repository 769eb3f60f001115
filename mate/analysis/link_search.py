"""Links by their street's name, their road's number or their place."""

from collections.abc import Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import shapely

from mate.analysis.arguments import link_mask, listed, number
from mate.analysis.carriageways import Carriageways
from mate.analysis.places import Ground, is_place, progress_along
from mate.analysis.street_names import street_table
from mate.errors import MateError, warn
from mate.io.report import listing
from mate.streets.matching import name_keys
from mate.study import LINK_KEYS, Study

DESCRIBED = ["street", "direction", "name", "ref", "facility_type"]
CRITERIA = ("name", "ref", "within", "near", "facility_type", "links")
FAR = 1000.0  # metres: a point further from every road is taken for a mistake
ALONG_LINE = 15.0  # metres to each side of a line that is drawn along some links
LOOSE_LINE = 50.0  # metres of such a line that may follow no link without a warning


@dataclass(frozen=True, eq=False)
class LinkSearch:
    study: Study

    @cached_property
    def ground(self) -> Ground:
        return Ground.of(self.study)

    @cached_property
    def streets(self) -> pd.DataFrame:
        return street_table(self.study)

    @cached_property
    def carriageways(self) -> Carriageways:
        return Carriageways(self.study)

    def by_keys(self, keys: Any) -> np.ndarray:
        return link_mask(self.study, keys)

    def table(self, **criteria: Any) -> pd.DataFrame:
        """The links that meet all the criteria, each street and direction in the order of travel."""
        found = self.matching(criteria)
        if namesakes := self._namesakes(found, criteria):
            warn(f"{namesakes} The table has them all.")
        links = self.study.links[found].join(self.streets)
        links["order"] = links.start * np.sign(links.end - links.start)
        links = links.sort_values(["street", "direction", "order"])
        return links[[name for name in (*LINK_KEYS, *DESCRIBED) if name in links]].reset_index(drop=True)

    def mask(self, given: Any) -> np.ndarray:
        """[link]: of links as `link_mask` takes them, or of dictionaries of criteria, each for one street."""
        items = [given] if isinstance(given, Mapping) else given
        if not isinstance(items, list | tuple) or not any(isinstance(item, Mapping | pd.DataFrame) for item in items):
            return self._named(given)
        return np.any([self._mask_of(item) for item in items], axis=0)

    def _named(self, keys: Any) -> np.ndarray:
        """Like `link_mask`, but it says how to give a street or a place that stands where an id should."""
        try:
            return self.by_keys(keys)
        except MateError as error:
            names = set(self.study.links.get("name", ()))
            for key in keys if isinstance(keys, list) else [keys]:
                if isinstance(key, str) and key in names:
                    raise MateError(f"{key!r} is a street, not a link's id. Give {{'name': {key!r}}}.") from error
                if isinstance(key, shapely.Geometry) or is_place(key):
                    raise MateError(f"{key!r:.60} is a place, not a link's id. Give it as near or within.") from error
            raise

    def _mask_of(self, item: Any) -> np.ndarray:
        if not isinstance(item, Mapping):
            return self._named(item if isinstance(item, pd.DataFrame) else [item])
        if unknown := [key for key in item if key not in CRITERIA]:
            raise MateError(f"Links cannot be found by {listing(unknown)}. Give some of {', '.join(CRITERIA)}.")
        if all(value is None for value in item.values()):
            raise MateError(f"Nothing says which links are meant. Give some of {', '.join(CRITERIA)}.")
        found = self.matching(item)
        if namesakes := self._namesakes(found, item):
            raise MateError(namesakes)
        return found

    def matching(self, criteria: Mapping[str, Any]) -> np.ndarray:
        """[link]: on any of the streets that share a name."""
        given = {key: value for key, value in criteria.items() if value is not None}
        links = self.study.links
        found = self.by_keys(given["links"]) if "links" in given else ~links.connector.to_numpy()
        for column in ("name", "ref", "facility_type"):
            if column in given:
                found = found & np.any([self._labelled(column, str(text)) for text in listed(given[column], column)], 0)
        if "within" in given:
            found = found & self._inside(self.ground.shape(given["within"], "area"))
        if "near" in given and found.any():
            found = self._near(given["near"], found, whole_street="name" in given or "ref" in given)
        if not found.any():
            words = " and ".join(f"{key}={value!r:.60}" for key, value in given.items())
            raise MateError(f"No road has {words}. Check them, and give places as (longitude, latitude).")
        return found

    def _labelled(self, column: str, text: str) -> np.ndarray:
        """As it is written, or else however it is abbreviated or spaced. A name may also be a numbered street's."""
        labels = self.study.links.get(column, pd.Series(dtype="str")).fillna("")
        known = labels[labels != ""].unique()
        if not len(known):
            raise MateError(f"The study's links have no {column}. Add that column, or find them by place or id.")
        alike = [label for label in known if text.strip().casefold() in label.casefold().split(";")]
        alike = alike or [label for label in known if name_keys(label) & name_keys(text)]
        if alike:
            return labels.isin(alike).to_numpy()
        if column == "name" and (is_street := (self.streets.street == text).to_numpy()).any():
            return is_street
        spellings = {label.casefold(): label for label in known}
        close = [spellings[key] for key in get_close_matches(text.casefold(), spellings, 5, 0.7)]
        close += [label for key, label in spellings.items() if text.casefold() in key and label not in close]
        remedy = f"Did you mean {listing(close)}?" if close else f"The study has {listing(known)}."
        raise MateError(f"No road has the {column} {text!r}. {remedy}")

    def _inside(self, area: shapely.Geometry) -> np.ndarray:
        """Over half of the link lies in the area, or nearly all of it along the line."""
        if area.geom_type != "LineString":
            return self._covered(area, 0.5)
        line = area
        along = self._covered(line.buffer(ALONG_LINE), 0.9) & ~self.study.links.connector.to_numpy()
        along[along] = progress_along(line, self.ground.lines[along]) != 0  # a short side road fits in the band too
        title = f"The line near {self.ground.where(line)}"
        remedy = f"Draw it from junction to junction, within {ALONG_LINE:.0f} m of the road."
        if not along.any():
            raise MateError(f"{title} follows no whole link. {remedy}")
        missed = line.difference(shapely.union_all(self.ground.lines[along]).buffer(ALONG_LINE)).length
        if missed > LOOSE_LINE:
            warn(f"{title} follows no whole link for {missed:,.0f} m, which are left out. {remedy}")
        return along

    def _covered(self, area: shapely.Geometry, share: float) -> np.ndarray:
        shapely.prepare(area)
        lines = self.ground.lines
        inside = shapely.intersects(area, lines)
        length = shapely.length(shapely.intersection(lines[inside], area))
        inside[inside] = length >= share * shapely.length(lines[inside])
        return inside

    def _near(self, near: Any, among: np.ndarray, whole_street: bool) -> np.ndarray:
        if isinstance(near, tuple | list) and (len(near) == 3 or (len(near) == 2 and not np.isscalar(near[0]))):
            point = self.ground.shape(near[:2] if len(near) == 3 else near[0], "point")
            return among & (self.ground.distances(point) <= number("The distance of near", near[-1], 0))
        road = self.ground.nearest_road(self.ground.shape(near, "point"), 10 * FAR if whole_street else FAR, among)
        streets = self.streets.street
        return among & (streets.isin(streets[road]).to_numpy() if whole_street else road)

    def _namesakes(self, found: np.ndarray, criteria: Mapping[str, Any]) -> str:
        """In words, the streets among which a name alone cannot choose."""
        if criteria.get("name") is None or criteria.get("within") is not None:
            return ""
        streets = self.streets.street[found]
        shared = streets[streets.groupby(self.study.links.name[found]).transform("nunique") > 1]
        if shared.empty:
            return ""
        has_places = self.study.nodes.x_coord.notna().any()
        described = []
        for street, rows in shared.groupby(shared).groups.items():
            place = f" near {self.ground.where(shapely.union_all(self.ground.lines[rows]))}" if has_places else ""
            described.append(f"{street!r}{place}")
        return f"{len(described)} streets share a name: {listing(described)}. Choose one by that name, or with near."
