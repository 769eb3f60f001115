"""The columns of each table, and the other names by which they are known."""

import re
from dataclasses import dataclass, field

from mate.io.options import OPTION_NAMES


def standard_name(header: object) -> str:
    """`From Node-ID ` and `fromNodeId` as `from_node_id`."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", str(header).strip().strip("\ufeff\u200b\"'"))
    return re.sub(r"[\s_-]+", "_", words.strip()).lower()


@dataclass(frozen=True)
class Layout:
    """Names are separated by spaces. `a|b` needs either column, and `a+b` both."""

    file_stems: str
    required: str
    optional: str = ""
    unused: str = ""  # bookkeeping, which is never a feature
    aliases: dict[str, str] = field(default_factory=dict)

    @property
    def columns(self) -> list[str]:
        return re.findall(r"\w+", f"{self.required} {self.optional} {self.unused}")

    @property
    def other_names(self) -> dict[str, str]:
        cut_by_shapefiles = {name[:10]: name for name in self.columns if name[:10] not in self.columns}
        joined = {name.replace("_", ""): name for name in self.columns if "_" in name}
        return cut_by_shapefiles | joined | self.aliases

    def lacking(self, present: set[str]) -> list[str]:
        needs = self.required.split()
        unmet = [need for need in needs if not any(set(way.split("+")) <= present for way in need.split("|"))]
        return [need.replace("|", " or ").replace("+", " with ") for need in unmet]


ROW_LABELS = "name notes id fid objectid index"
LAYOUTS = {
    "links": Layout(
        "link links",
        "link_id from_node_id to_node_id",
        "directed length free_flow_time free_speed lanes capacity facility_type geometry geometry_id dir_flag "
        "allowed_uses bpr_alpha bpr_beta",
        f"{ROW_LABELS} parent_link_id link_type row_width jurisdiction bike_facility ped_facility parking connector "
        "shape_length vdf_fftt vdf_fftt1 vdf_cap vdf_cap1",
        {"wkt": "geometry"} | {f"vdf_{name}{end}": f"bpr_{name}" for name in ("alpha", "beta") for end in ("", "1")},
    ),
    "nodes": Layout(
        "node nodes",
        "node_id",
        "x_coord y_coord zone_id node_type geometry",
        f"{ROW_LABELS} z_coord ctrl_type parent_node_id wkt_coord is_boundary centroid",
        {"x": "x_coord", "y": "y_coord", "longitude": "x_coord", "latitude": "y_coord"},
    ),
    "geometry": Layout("geometry", "geometry_id geometry"),
    "demand": Layout(
        "demand",
        "o_zone_id d_zone_id volume",
        "period",
        aliases={"orig_taz": "o_zone_id", "dest_taz": "d_zone_id", "total": "volume", "trips": "volume"},
    ),
    "generation": Layout("generation", "zone_id trips", "period"),
    "observations": Layout(
        "observations",
        "link_id|from_node_id+to_node_id timestamp|period|date+time flow|travel_time|speed",
        "sensor_id",
        f"{ROW_LABELS} year month day weekday hour minute length lanes link flow_sensor travel_time_sensor",
        {"volume": "flow", "count": "flow"},
    ),
    "paths": Layout("paths", "o_zone_id d_zone_id link_sequence|node_sequence"),
    "utility": Layout("utility", "feature coefficient", "sign"),
    "config": Layout(
        "config",
        "",
        " ".join(("dataset_name", *OPTION_NAMES)),
        "short_length geometry_field_format currency version_number id_type long_length speed",
        {"long_length": "length_unit", "speed": "speed_unit"},
    ),
}
