"""An invented town as a street map and a table of count points, with the simulated traffic behind the counts."""

import warnings
from dataclasses import replace
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import shapely

import mate
from mate.api import Fit
from mate.errors import MateWarning
from mate.estimators.metrics import scores
from mate.io.atomic import OutputFolder
from mate.io.folder import read_study
from mate.routes.graph import ZoneGraph
from mate.study import Study
from mate.study.geometry import link_lines
from mate.study.junctions import split_junctions

SIZE, BLOCK, METRES_PER_DEGREE = 13, 220.0, 111_320.0  # junctions along a side, and metres between them
MIDDLE, BYPASS = SIZE // 2, 2  # the grid lines of the main roads, and the row of the divided road
DAILY_TRIPS, DRAWS, COUNT_NOISE, PLACE_NOISE = 70_000, 8, 0.07, 4.0


def street_map(rng: np.random.Generator) -> bytes:
    """A grid with cul-de-sacs, a divided bypass, a one-way street, a footpath and a banned turn."""
    root, nodes = ElementTree.Element("osm", version="0.6"), dict[tuple[float, float], str]()
    ways: list[tuple[list[str], dict[str, str]]] = []

    def node(x: float, y: float) -> str:
        if (x, y) not in nodes:
            nodes[x, y] = str(len(nodes) + 1)
            bend = 0.25 * np.sin([y / 2.2, x / 2.9])
            lon, lat = (np.array([x, y]) + bend) * BLOCK / METRES_PER_DEGREE
            ElementTree.SubElement(root, "node", id=nodes[x, y], lat=f"{lat:.7f}", lon=f"{lon:.7f}")
        return nodes[x, y]

    def way(points: list[tuple[float, float]], **tags: str) -> str:
        ways.append(([node(*point) for point in points], tags))
        return str(len(ways))

    across, beyond = [*range(SIZE)], [-2, *range(SIZE), SIZE + 1]
    bypass = {"highway": "trunk", "ref": "A1", "oneway": "yes", "lanes": "2", "maxspeed": "70"}
    way([(x, BYPASS) for x in beyond], **bypass)
    way([(x, BYPASS + 0.1) for x in reversed(beyond)], **bypass)
    main = {"highway": "primary", "maxspeed": "50"}
    west = way([(x, MIDDLE) for x in beyond if x <= MIDDLE], name="West Street", **main)
    way([(x, MIDDLE) for x in beyond if x >= MIDDLE], name="East Street", **main)
    way([(MIDDLE, y) for y in sorted([*beyond, BYPASS + 0.1]) if y <= MIDDLE], name="South Road", **main)
    north = way([(MIDDLE, y) for y in beyond if y >= MIDDLE], name="North Road", **main)
    for line in (line for line in across if line != MIDDLE):
        if is_through := line % 3 == 0:
            way([(line, y) for y in sorted([*across, BYPASS + 0.1])], highway="tertiary", name=f"Avenue {line}")
        else:
            way([(line, y) for y in across if y > BYPASS], highway="residential", name=f"Avenue {line}")
        if line != BYPASS:
            kind = {"highway": "tertiary" if is_through else "residential", "name": f"Street {line}"}
            way([(x, line) for x in across], **kind | ({"oneway": "yes"} if line == MIDDLE + 1 else {}))
    for x, y in product(range(SIZE - 1), range(BYPASS + 1, SIZE - 1)):
        if MIDDLE not in (x, y) and rng.random() < 0.4:
            way([(x, y), (x + 0.3, y + 0.35), (x + 0.6, y + 0.5)], highway="residential", maxspeed="20")
    way([(1, 1), (1, 3)], highway="footway")

    for number, (members, tags) in enumerate(ways, 1):
        element = ElementTree.SubElement(root, "way", id=str(number))
        element.extend(ElementTree.Element("nd", ref=member) for member in members)
        element.extend(ElementTree.Element("tag", k=key, v=value) for key, value in tags.items())
    ban = ElementTree.SubElement(root, "relation", id="1")
    for member, ref, role in (("way", west, "from"), ("node", node(MIDDLE, MIDDLE), "via"), ("way", north, "to")):
        ElementTree.SubElement(ban, "member", type=member, ref=ref, role=role)
    ban.extend(
        ElementTree.Element("tag", k=k, v=v) for k, v in (("type", "restriction"), ("restriction", "no_left_turn"))
    )
    ElementTree.indent(root)
    return ElementTree.tostring(root, "utf-8", xml_declaration=True)


def true_flows(study: Study, rng: np.random.Generator) -> pd.Series:
    """By link, and by turn as `a>b`: trips between every two junctions, by drivers who judge times differently."""
    places = study.nodes[["x_coord", "y_coord"]].to_numpy() * METRES_PER_DEGREE / BLOCK
    size = rng.lognormal(0, 0.5, len(places)) * (1 + 4 * np.exp(-((places - MIDDLE) ** 2).sum(axis=1) / 8))
    size[(np.abs(places - MIDDLE) > MIDDLE + 1).any(axis=1)] = 0.08 * size.sum()  # where roads leave the map
    study = split_junctions(replace(study, nodes=study.nodes.assign(zone_id=study.nodes.node_id)))
    graph, minutes, flow = ZoneGraph(study), study.links.free_flow_time.to_numpy(), np.zeros(len(study.links))
    minutes = minutes * np.where(study.links.facility_type == "residential", 1.4, 1.0)
    origin, destination = np.nonzero(np.isfinite(graph.skim(minutes)) & ~np.eye(len(size), dtype=bool))
    trips = size[origin] * size[destination]
    for _ in range(DRAWS):
        for trees in graph.trees(minutes * np.exp(0.2 * graph.draw(rng)), np.unique(origin)):
            pair, end = trees.ends(origin, destination)
            flow += trees.load(end, trips[pair], len(flow))
    return pd.Series(flow * DAILY_TRIPS / DRAWS / trips.sum(), study.links.link_id)


def count_points(
    study: Study, flow: np.ndarray, counters: int, rng: np.random.Generator, parts: pd.DataFrame | None = None
) -> pd.DataFrame:
    """Two-way daily totals near the middle of roads, the busier more often; and those of any `parts` of the flow."""
    links, lines = study.links, link_lines(study)
    middles = shapely.get_coordinates(shapely.line_interpolate_point(lines, 0.5, normalized=True))
    is_long = (links.length > 0.5 * links.length.median()).to_numpy()
    place = pd.Series(np.round(middles * METRES_PER_DEGREE) @ [1, 1j])
    # The bypass has its carriageways apart, but level with each other.
    place = place.mask(links.facility_type == "trunk", np.round(middles[:, 0] * METRES_PER_DEGREE / BLOCK - 0.5) - 99j)
    roads = pd.DataFrame(middles, columns=["longitude", "latitude"]).assign(aadt=flow, road_name=links.name.fillna(""))
    sums = dict.fromkeys(roads, "first") | dict.fromkeys(["aadt", *([] if parts is None else parts)], "sum")
    roads = pd.concat([roads, parts], axis=1)[is_long].groupby(pd.factorize(place)[0][is_long]).agg(sums)
    chosen = roads.iloc[rng.choice(len(roads), counters, replace=False, p=roads.aadt**0.5 / (roads.aadt**0.5).sum())]
    chosen[["longitude", "latitude"]] += rng.normal(0, PLACE_NOISE / METRES_PER_DEGREE, (counters, 2))
    chosen["aadt"] = np.rint(chosen.aadt * rng.lognormal(0, COUNT_NOISE, counters)).astype(int)
    return chosen.round(7).set_axis(pd.Index([f"C{number + 1}" for number in range(counters)], name="site_id"))


def write_streets(files: OutputFolder, rng: np.random.Generator) -> tuple[Study, pd.Series]:
    """Write town.osm, if counts.csv can follow. Returns its streets, and each link's true daily flow by its id."""
    files.check(["town.osm", "counts.csv"])
    files.write("town.osm", street_map(rng))
    with warnings.catch_warnings(action="ignore"):
        study = read_study(files.path / "town.osm")
    return study, true_flows(study, rng)[study.links.link_id]


def write_town(folder: str | Path, counters: int = 60, seed: int = 0) -> pd.Series:
    """Write town.osm and counts.csv. Returns each link's true daily flow, by its id."""
    rng = np.random.default_rng(seed)
    files = OutputFolder(Path(folder))
    study, flow = write_streets(files, rng)
    files.write("counts.csv", count_points(study, flow.to_numpy(), counters, rng).to_csv(lineterminator="\n").encode())
    return flow


def fitted_town(counters: int = 60, seed: int = 0) -> Fit:
    with TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore", category=MateWarning):
        town = Path(folder, "town")
        write_town(town, counters, seed)
        return mate.fit(read_study(town), progress=False)


def study_or_town(study: str, folder: str | Path, counters: int, seed: int) -> tuple[str | Path, pd.Series | None]:
    """A study's folder and no truth; or, if none is named, the town's."""
    return (study, None) if study else (folder, write_town(folder, counters, seed))


def errors_by_class(fit: Fit, truth: pd.Series | None) -> pd.DataFrame:
    """Against the truth, on the links that have no counter; empty if the truth is unknown."""
    if truth is None:
        return pd.DataFrame()
    rows = fit.estimates.assign(true=fit.estimates.link_id.map(truth)).drop(fit.study.observed_links("flow"))

    def errors(part: pd.DataFrame) -> dict[str, float]:
        covered = 100 * part.true.between(part.flow_low, part.flow_high).mean()
        wape = scores(part.true.to_numpy(), part.flow.to_numpy())["wape"]
        return {"links": len(part), "true mean": part.true.mean(), "wape": wape, "coverage": covered}

    return pd.DataFrame({kind: errors(part) for kind, part in [*rows.groupby("facility_type"), ("all", rows)]}).T
