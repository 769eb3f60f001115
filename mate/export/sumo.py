"""A fit as a simulation for SUMO: the network's plain files, vehicles by period and class, and two configurations."""

import re
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from mate.errors import warn
from mate.estimators.result import Result
from mate.export.formats import write_csv
from mate.export.sumo_network import (
    Layout,
    connections_element,
    edge_ids,
    edges_element,
    is_loop,
    nodes_element,
    sumo_id,
)
from mate.export.vehicle_routes import VehicleRoutes, routes_by_period, vehicle_classes
from mate.io.report import listing
from mate.study import BUS, GOODS, LIGHT, LINK_KEYS, Study
from mate.study.hours import DAY, HOURS
from mate.study.tables import as_matrix

NODES, EDGES, CONNECTIONS = "network.nod.xml", "network.edg.xml", "network.con.xml"
NETWORK, ADDITIONAL, COUNTED = "network.net.xml", "simulation.add.xml", "edge-flows.xml"
SUMO_CLASSES = {LIGHT: "passenger", BUS: "bus", GOODS: "truck"}
# With SUMO's own values, drivers on a busy side road wait for ever, and their queue locks the town.
AGAINST_GRIDLOCK = {"time-to-impatience": "20", "ignore-junction-blocker": "10", "time-to-teleport": "120"}  # seconds
CLOCK = re.compile(r"([01]?\d|2[0-3])(?::([0-5]\d))?")

Slices = dict[tuple[float, float], float]  # a period's share of departures, by the seconds at which they begin and end


def write_sumo(fit: Result, folder: Path) -> None:
    study = fit.study
    layout = Layout(study)
    ids = edge_ids(study)
    loops = is_loop(study)
    if loops.any():
        warn(
            f"SUMO has no edge that ends where it starts, so links {listing(study.links.link_id[loops])} are left out."
        )
    departures = _departures(study)
    route_files = []
    driven: set[tuple[int, int]] = set()
    for number, routes in enumerate(routes_by_period(fit)):
        routes = routes._replace(links=[path[~loops[path]] for path in routes.links])
        for path in routes.links:
            driven.update(pairwise(path.tolist()))
        period = study.periods[number]
        # The number keeps apart names that a file system would not.
        route_files.append(f"routes-{number + 1}-{re.sub('[^A-Za-z0-9]+', '_', period)[:30]}.rou.xml")
        _write_xml(folder / route_files[-1], _routes_element(period, routes, ids, departures[number]))

    peak_rates = [max(3600 * share / (end - begin) for (begin, end), share in part.items()) for part in departures]
    peak_flow = (as_matrix(study, fit.estimates.flow) * peak_rates).max(axis=1)
    _write_xml(folder / NODES, nodes_element(study, layout))
    _write_xml(folder / EDGES, edges_element(study, layout, peak_flow))
    _write_xml(folder / CONNECTIONS, connections_element(study, driven))
    _write_xml(folder / ADDITIONAL, _additional_element(fit, departures))
    _write_xml(folder / "network.netccfg", _netconvert_configuration(study))
    _write_xml(folder / "simulation.sumocfg", _sumo_configuration(route_files, departures))
    table = fit.estimates[[*LINK_KEYS, "period", "flow", *fit.class_columns, "travel_time"]]
    write_csv(folder / "edges.csv", table.assign(edge_id=np.tile(np.where(loops, "", ids), len(study.periods))))


def _write_xml(path: Path, root: Element) -> None:
    indent(root)
    path.write_bytes(tostring(root, "utf-8", xml_declaration=True) + b"\n")


def _departures(study: Study) -> list[Slices]:
    """By period. One that passes midnight runs on into the next day. Those with no clock time follow each other."""
    starts = [_start(study, period) for period in study.periods]
    departures = []
    end = 0.0
    for start, hours in zip(starts, study.hours, strict=True):
        is_by_clock = start is not None and None not in starts
        begin = 60.0 * start if start is not None and is_by_clock else end
        end = begin + 3600 * hours
        cuts = np.unique([begin, *3600 * np.arange(np.ceil(begin / 3600), end / 3600), end])
        shares = np.diff(cuts)
        if is_by_clock or hours * 60 >= DAY:
            shares *= study.hourly_shares[(cuts[:-1] // 3600).astype(int) % HOURS] + 1e-12
        departures.append(dict(zip(pairwise(cuts.tolist()), shares / shares.sum(), strict=True)))
    return departures


def _start(study: Study, period: str) -> int | None:
    """In minutes after midnight, if it is known."""
    if study.spans:
        return study.spans[period][0]
    clock = CLOCK.fullmatch(period)
    if clock is None or study.period_hours * 60 >= DAY:
        return None
    start = 60 * int(clock[1]) + int(clock[2] or 0)
    # Periods 1, 2 and 3 of three hours each are numbered, and not named by the clock.
    others = [60 * int(name) for name in study.periods if name.isdecimal() and name != period]
    return None if any(abs(start - other) < 60 * study.period_hours - 1 for other in others) else start


def _routes_element(period: str, routes: VehicleRoutes, ids: np.ndarray, departures: Slices) -> Element:
    """For each class, a flow in each hour, whose vehicles draw their routes from a distribution."""
    root = Element("routes")
    has_edges = np.array([len(path) > 0 for path in routes.links], bool)
    names = [f"{sumo_id(period)}@{number}" for number in range(len(has_edges))]
    for route in np.flatnonzero(has_edges):
        SubElement(root, "route", id=names[route], edges=" ".join(ids[routes.links[route]]))
    flows = []
    for vehicle_class, vehicles in routes.vehicles.items():
        for trips, is_chosen in (("zones", ~routes.is_local), ("local", routes.is_local)):
            chosen = np.flatnonzero(is_chosen & has_edges & (vehicles > 0))
            # Rounding the running total keeps the sum, however few vehicles an hour has.
            departed = np.rint(vehicles[chosen].sum() * np.cumsum([0, *departures.values()])).astype(int)
            if not departed[-1]:
                continue
            name = f"{sumo_id(period)}@{sumo_id(vehicle_class)}@{trips}"
            distribution = SubElement(root, "routeDistribution", id=name)
            for route in chosen:
                SubElement(distribution, "route", refId=names[route], probability=f"{vehicles[route]:.6g}")
            for (begin, end), count in zip(departures, np.diff(departed), strict=True):
                flow = {"id": f"{name}@{begin:.0f}", "type": sumo_id(vehicle_class), "route": name}
                flow |= {"begin": f"{begin:.0f}", "end": f"{end:.0f}", "number": str(count)}
                flows += [Element("flow", flow, departLane="best", departSpeed="max")] * bool(count)
    root.extend(sorted(flows, key=lambda flow: int(flow.attrib["begin"])))  # SUMO reads them in order of time
    return root


def _additional_element(fit: Result, departures: list[Slices]) -> Element:
    """The vehicle types, and a count of each edge's vehicles in each period."""
    root = Element("additional")
    for name, kind in vehicle_classes(fit).items():
        SubElement(root, "vType", id=sumo_id(name), vClass=SUMO_CLASSES[kind])
    for period, slices in zip(fit.study.periods, departures, strict=True):
        begin = min(slices)[0]
        end = max(slices)[1]
        SubElement(root, "edgeData", id=sumo_id(period), file=COUNTED, begin=f"{begin:.0f}", end=f"{end:.0f}")
    return root


def _configuration(options: Mapping[str, str]) -> Element:
    root = Element("configuration")
    root.extend(Element(name, value=value) for name, value in options.items())
    return root


def _netconvert_configuration(study: Study) -> Element:
    options = {
        "node-files": NODES,
        "edge-files": EDGES,
        "connection-files": CONNECTIONS,
        "output-file": NETWORK,
        "output.street-names": "true",
        "tls.default-type": "actuated",  # no study has the signals' timings
    }
    return _configuration(options | ({"proj.utm": "true"} if study.crs else {}))


def _sumo_configuration(route_files: list[str], departures: list[Slices]) -> Element:
    options = {
        "net-file": NETWORK,
        "route-files": ",".join(route_files),
        "additional-files": ADDITIONAL,
        "begin": f"{min(min(slices)[0] for slices in departures):.0f}",
    }
    return _configuration(options | AGAINST_GRIDLOCK)
