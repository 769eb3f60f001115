"""What totals may be grouped by: a column of the links, streets, two-way sections, or a layer of areas."""

from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import shapely

from mate.analysis.arguments import link_mask
from mate.analysis.places import is_layer, read_layer
from mate.analysis.street_names import section_names
from mate.errors import MateError, warn
from mate.io.report import listing
from mate.study import Study
from mate.study.geometry import link_lines

PERIOD, VEHICLE_CLASS, SECTION, STREET, AREA = "period", "vehicle_class", "section", "street", "area"
OTHER_NAMES = {"road_class": "facility_type", "class": VEHICLE_CLASS}
OUTSIDE = "outside"
LEAST_PART = 1e-6  # of a link, beyond rounding


def as_groupings(by: Any) -> list[Any]:
    given = list(by) if isinstance(by, list | tuple) else [] if by is None else [by]
    return [OTHER_NAMES.get(one, one) if isinstance(one, str) else one for one in given]


def link_groups(study: Study, groupings: list[Any]) -> tuple[pd.DataFrame, pd.Series]:
    """A row for each link and area that it lies in, indexed by link, with a column for each grouping; and its part."""
    columns = {name: study.links[name] for name in study.links.columns.drop("geometry")}
    if "name" in columns or "ref" in columns:
        labels = study.links.reindex(columns=["name", "ref"]).astype("str")
        columns[STREET] = labels.name.fillna(labels.ref).fillna("")
    groups = pd.DataFrame(index=study.links.index)
    layers = []
    for grouping in groupings:
        if isinstance(grouping, pd.DataFrame) and not hasattr(grouping, "crs") and "link_id" in grouping:
            groups["selected"] = link_mask(study, grouping)
        elif not isinstance(grouping, str) or is_layer(grouping):
            layers.append(grouping)
        elif grouping == SECTION:
            groups[SECTION] = section_names(study)
        elif grouping in columns:
            groups[grouping] = columns[grouping]
        elif grouping not in (PERIOD, VEHICLE_CLASS):
            choices = listing([PERIOD, VEHICLE_CLASS, SECTION, *columns], shown=40)
            raise MateError(f"Totals cannot be by {grouping!r}. Give a layer of areas, or some of {choices}.")
    if len(layers) > 1:
        raise MateError("Totals can be by one layer of areas only. Overlay the layers first.")
    if not layers:
        return groups, pd.Series(1.0, groups.index)
    parts = _parts_in_areas(study, layers[0])
    return groups.loc[parts.index].assign(**{AREA: parts[AREA].array}), parts.part


def _parts_in_areas(study: Study, source: Any) -> pd.DataFrame:
    """`area` and `part`, by link. A road along the boundary of two areas is shared between them."""
    areas = _read_areas(source, study)
    if (lines := link_lines(study)) is None:
        raise MateError("The study has no coordinates, so its links lie in no area. Group by a column of the links.")
    shapes = shapely.make_valid(areas.to_numpy())
    link, area = shapely.STRtree(shapes).query(lines, "intersects")
    length = shapely.length(lines[link])
    within = shapely.length(shapely.intersection(lines[link], shapes[area]))
    inside = np.divide(within, length, out=np.ones(len(length)), where=length > 0)
    if not inside.any():
        raise MateError("No link lies in any of the areas. Check their coordinate system against the study's crs.")
    covered = np.bincount(link, inside, len(lines))
    if shapely.area(shapes).sum() > 1.01 * shapely.union_all(shapes).area:
        warn("The areas overlap. A road that lies in several is shared among them, so that the totals add up.")
    parts = pd.DataFrame({AREA: areas.index[area], "part": inside / np.maximum(covered[link], 1)}, link)
    parts = pd.concat([parts, pd.DataFrame({AREA: OUTSIDE, "part": 1 - covered})])
    return parts[parts.part > LEAST_PART]


def _read_areas(source: Any, study: Study) -> pd.Series:
    """The polygons in the study's coordinates, under their names."""
    layer = read_layer(source, study.crs) if isinstance(source, PathLike) or is_layer(source) else None
    if layer is None or not layer.geom_type.isin(["Polygon", "MultiPolygon"]).all():
        kind = type(source).__name__
        raise MateError(f"Totals cannot be by this {kind}. Give a column's name, or a layer of polygons.")
    texts = layer.drop(columns=layer.geometry.name)
    labels = [name for name in texts if str(name).lower() in ("name", AREA) and texts[name].dtype.kind != "f"]
    labels += [name for name in texts if texts[name].is_unique and texts[name].dtype.kind != "f"]
    has_own_index = not isinstance(layer.index, pd.RangeIndex) and layer.index.name is not None
    names = layer.index if has_own_index or not labels else layer[labels[0]]
    return pd.Series(layer.geometry.to_numpy(), pd.Index(names, dtype=object))
