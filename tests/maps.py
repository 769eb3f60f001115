"""Small street maps, drawn in metres east and north of a point in the open sea."""

import warnings

import numpy as np
import pandas as pd

import mate

WEST, SOUTH = -20.0, 50.0


def degrees(x, y):
    return WEST + np.asarray(x) / (111_320 * np.cos(np.radians(SOUTH))), SOUTH + np.asarray(y) / 111_200


def osm(ways, relations=(), node_tags=None):
    """A way is its points and tags. A relation is its tags and `(role, way number or point)` members."""
    ids = {point: number for number, point in enumerate(dict.fromkeys(p for points, _ in ways for p in points), 1)}

    def tagged(tags):
        return "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items())

    parts = [
        f'<node id="{number}" lon="{degrees(*at)[0]:.7f}" lat="{degrees(*at)[1]:.7f}">'
        f"{tagged((node_tags or {}).get(at, {}))}</node>"
        for at, number in ids.items()
    ]
    for number, (points, tags) in enumerate(ways, 1):
        nodes = "".join(f'<nd ref="{ids[point]}"/>' for point in points)
        parts.append(f'<way id="{number}">{nodes}{tagged({"highway": "residential"} | tags)}</way>')
    for number, (tags, members) in enumerate(relations, 1):
        refs = [("node", ids[ref], role) if ref in ids else ("way", ref, role) for role, ref in members]
        listed = "".join(f'<member type="{kind}" ref="{ref}" role="{role}"/>' for kind, ref, role in refs)
        parts.append(f'<relation id="{number}">{listed}{tagged({"type": "restriction"} | tags)}</relation>')
    return '<osm version="0.6">\n' + "\n".join(parts) + "\n</osm>\n"


def points(*rows, **columns):
    """A table of count points at these `(x, y)`."""
    longitude, latitude = degrees(*np.transpose(rows))
    ids = [f"P{number + 1}" for number in range(len(rows))]
    return pd.DataFrame({"sensor_id": ids, "longitude": longitude, "latitude": latitude, "aadt": 5000.0} | columns)


def read(source=None, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", mate.MateWarning)
        return mate.read_study(source, **keywords)


def read_map(folder, ways, relations=(), node_tags=None, **keywords):
    (folder / "map.osm").write_text(osm(ways, relations, node_tags))
    return read(folder, **keywords)


def notices(study):
    return "\n".join(map(str, study.notices))


def matched(study):
    """By sensor, its links."""
    return {sensor: sorted(ids.dropna()) for sensor, ids in study.matches.groupby("sensor_id").link_id}


# Ways 1 and 2 are the carriageways of the A1. Way 3 crosses them, 4 runs close beside them, and 5 is a ramp.
JUNCTION = [
    ([(0, 0), (500, 0), (700, 0), (1000, 0)], {"highway": "trunk", "oneway": "yes", "ref": "A1"}),
    ([(1000, 20), (500, 20), (0, 20)], {"highway": "trunk", "oneway": "yes", "ref": "A1"}),
    ([(500, -300), (500, -24), (500, 0), (500, 20), (500, 300)], {"highway": "tertiary", "name": "High Street"}),
    ([(100, -24), (500, -24)], {"name": "Mill Lane"}),
    ([(700, 0), (800, -16), (900, -16), (500, -300)], {"highway": "trunk_link", "oneway": "yes", "ref": "A1"}),
]
