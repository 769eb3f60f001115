import subprocess
from collections import Counter
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from urllib.parse import unquote
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from networks import MILES, toy

import mate
from mate.errors import MateError, MateWarning
from mate.export.handover import write_for_tool
from mate.paper.town import write_town

pytestmark = pytest.mark.filterwarnings("ignore::mate.errors.MateWarning")
ARMS = [":a <b>&", "é,\"';|\\", "-50%\x01*", "-1#2"]


@pytest.fixture(scope="module")
def town_fit(tmp_path_factory):
    """The invented town in an hour of light traffic."""
    folder = tmp_path_factory.mktemp("town")
    write_town(folder)
    counts = pd.read_csv(folder / "counts.csv")
    return mate.fit(mate.read_study(folder, observations=counts.assign(flow=counts.pop("aadt") // 30, period=10)))


@pytest.fixture(scope="module")
def town_export(town_fit, tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    write_for_tool(town_fit, folder, "sumo")
    return folder


@pytest.fixture(scope="module")
def crossroads_fit():
    """Undirected arms with awkward names, a loop, a ban, two periods and two classes. No lorry may go west."""
    ends = ["n <1>", "e", "s", "w"]
    links = pd.DataFrame({"link_id": [*ARMS, "loop"], "from_node_id": [*ends, "x"], "to_node_id": "x"})
    links = links.assign(directed=False, length=0.2, free_speed=50, capacity=900, name="A & B\x02<Road>")
    nodes = pd.DataFrame({"node_id": [*ends, "x"], "zone_id": [*"NESW", None]})
    nodes = nodes.assign(x_coord=[0, 1, 0, -1, 0], y_coord=[1, 0, -1, 0, 0])
    pairs = [(origin, end, 40.0) for origin in "NESW" for end in "NESW" if origin != end and origin + end != "NE"]
    counts = pd.DataFrame({"link_id": ARMS[3], "direction": "both", "period": ["8", "17"], "flow": [240, 300]})
    study = mate.read_study(
        links=links,
        nodes=nodes,
        demand=pd.DataFrame(pairs, columns=["o_zone_id", "d_zone_id", "volume"]),
        observations=counts,
        movement=pd.DataFrame({"ib_link_id": ARMS[:1], "ob_link_id": ARMS[1], "banned": True}),
        length_unit="km",
    )
    links = study.links.assign(
        goods_access=np.where(study.links.link_id == ARMS[3], "closed", "open"),
        control=np.where(study.links.to_node_id == "x", "signal", ""),
    )
    fit = mate.fit(replace(study, links=links))
    goods = 0.1 * fit.estimates.flow * (fit.estimates.link_id != ARMS[3])
    estimates = fit.estimates.assign(**{"flow_cars & vans": fit.estimates.flow - goods, "flow_hgv": goods})
    return with_study(replace(fit, estimates=estimates), vehicle_classes={"cars & vans": "light", "hgv": "goods"})


def with_study(fit, **parts):
    return replace(fit, state=replace(fit.state, study=replace(fit.state.study, **parts)))


def elements(folder, pattern, tag):
    return [found for path in sorted(folder.glob(pattern)) for found in ElementTree.parse(path).findall(tag)]


def edge_table(folder):
    return pd.read_csv(folder / "edges.csv", dtype={"edge_id": str, "link_id": str, "period": str})


def routes_of(folder):
    return {route.get("id"): route.get("edges").split() for route in elements(folder, "*.rou.xml", "route")}


def expected_flows(folder, vehicle_type=None):
    """By row of edges.csv: the vehicles that the flows are expected to send over it."""
    routes = routes_of(folder)
    departures = Counter()
    for flow in elements(folder, "*.rou.xml", "flow"):
        departures[flow.get("route")] += int(flow.get("number")) * (vehicle_type in (None, flow.get("type")))
    vehicles = Counter()
    for distribution in elements(folder, "*.rou.xml", "routeDistribution"):
        name = distribution.get("id")
        period = unquote(name.split("@")[0])
        scale = departures[name] / sum(float(route.get("probability")) for route in distribution)
        for route in distribution:
            for edge in routes[route.get("refId")]:
                vehicles[period, edge] += scale * float(route.get("probability"))
    edges = edge_table(folder)
    return np.array([vehicles[key] for key in zip(edges.period, edges.edge_id, strict=True)])


def error(flow, estimate):
    return np.abs(flow - estimate).sum() / estimate.sum()


def turns_in(folder, name):
    return {(turn.get("from"), turn.get("to")) for turn in elements(folder, name, "connection")}


def driven_turns(folder):
    return {turn for edges in routes_of(folder).values() for turn in pairwise(edges)}


def test_listed_paths_over_connectors_add_up_to_the_estimates(city_fit, tmp_path):
    write_for_tool(city_fit, tmp_path, "sumo")
    assert error(expected_flows(tmp_path), city_fit.estimates.flow) < 0.02
    assert driven_turns(tmp_path) <= turns_in(tmp_path, "network.con.xml")


def test_a_street_map_adds_up_with_its_side_streets_and_keeps_its_ban_and_credit(town_fit, town_export):
    assert error(expected_flows(town_export), town_fit.estimates.flow) < 0.02
    turns = turns_in(town_export, "network.con.xml")
    assert driven_turns(town_export) <= turns
    assert tuple(edge_table(town_export).edge_id[town_fit.study.bans.iloc[0]]) not in turns
    assert "OpenStreetMap" in (town_export / "credit.txt").read_text("utf-8")


def test_a_sample_of_few_pairs_still_adds_up_and_is_the_same_each_time(town_fit, tmp_path, monkeypatch):
    monkeypatch.setattr("mate.export.vehicle_routes.SAMPLED_PAIRS", 200)
    write_for_tool(town_fit, tmp_path, "sumo")
    assert error(expected_flows(tmp_path), town_fit.estimates.flow) < 0.03
    first = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    write_for_tool(town_fit, tmp_path, "sumo")
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == first


def test_ids_can_be_read_back_and_names_stay_text(crossroads_fit, tmp_path):
    with pytest.warns(MateWarning, match="links loop are left out"):
        write_for_tool(crossroads_fit, tmp_path, "sumo")
    edges = elements(tmp_path, "network.edg.xml", "edge")
    assert [unquote(edge.get("id").removesuffix(":back")) for edge in edges] == np.repeat(ARMS, 2).tolist()
    assert len({edge.get("id") for edge in edges}) == 8
    assert unquote(edges[0].get("from")) == "n <1>"
    assert edges[0].get("name") == "A & B <Road>"
    assert (edges[0].get("length"), edges[0].get("speed")) == ("200.00", "13.89")
    assert elements(tmp_path, "network.nod.xml", "node")[0].get("y") == "200.00"


def test_classes_follow_their_estimates_and_goods_keep_off_closed_roads(crossroads_fit, tmp_path):
    write_for_tool(crossroads_fit, tmp_path, "sumo")
    estimates = crossroads_fit.estimates
    goods = expected_flows(tmp_path, "hgv")
    assert not goods[estimates.link_id == ARMS[3]].any()
    assert error(goods, estimates.flow_hgv) < 0.15
    assert error(expected_flows(tmp_path), estimates.flow) < 0.02
    types = elements(tmp_path, "simulation.add.xml", "vType")
    assert {unquote(kind.get("id")): kind.get("vClass") for kind in types} == {
        "cars & vans": "passenger",
        "hgv": "truck",
    }


@pytest.mark.parametrize(
    ("controls", "node_type"),
    [
        (["signal"] * 4, "traffic_light"),
        (["stop"] * 4, "allway_stop"),
        (["stop", "", "stop", ""], "priority_stop"),
        (["yield", "", "roundabout", ""], "priority"),
    ],
)
def test_controls_set_the_junction_and_who_gives_way(crossroads_fit, tmp_path, controls, node_type):
    links = crossroads_fit.state.study.links.assign(control="")
    links.loc[[0, 2, 4, 6, 8], "control"] = [*controls, controls[0]]
    write_for_tool(with_study(crossroads_fit, links=links), tmp_path, "sumo")
    assert elements(tmp_path, "network.nod.xml", "node")[-1].get("type") == node_type
    priority = [int(edge.get("priority")) for edge in elements(tmp_path, "network.edg.xml", "edge")]
    assert (priority[0] < priority[2]) == (controls[1] == "")


@pytest.mark.parametrize(
    ("parts", "hours"),
    [
        ({}, [(8, 9), (17, 18)]),
        ({"periods": ("7:30", "8:15"), "period_hours": 0.75}, [(7.5, 8.25), (8.25, 9)]),
        ({"periods": ("AM", "PM"), "period_hours": 3}, [(0, 3), (3, 6)]),
        ({"periods": ("1", "2"), "period_hours": 3}, [(0, 3), (3, 6)]),
        ({"spans": {"8": [420, 720], "17": [1140, 720]}}, [(7, 19), (19, 31)]),
    ],
)
def test_periods_keep_their_clock_times_or_follow_each_other(crossroads_fit, tmp_path, parts, hours):
    write_for_tool(with_study(crossroads_fit, **parts), tmp_path, "sumo")
    counted = elements(tmp_path, "simulation.add.xml", "edgeData")
    assert [(int(part.get("begin")) / 3600, int(part.get("end")) / 3600) for part in counted] == hours


def test_a_day_departs_by_its_hourly_profile(city_fit, tmp_path):
    fit = with_study(city_fit, periods=("daily",), period_hours=24)
    write_for_tool(fit, tmp_path, "sumo")
    departures = np.zeros(24)
    for flow in elements(tmp_path, "*.rou.xml", "flow"):
        departures[int(flow.get("begin")) // 3600] += int(flow.get("number"))
    np.testing.assert_allclose(departures, departures.sum() * fit.study.hourly_shares, atol=2)


def test_the_papers_model_is_exported_if_its_nodes_have_places(tmp_path):
    counts = pd.DataFrame({"link_id": ["12", "35"], "flow": [90.0, 50.0]})
    fit = mate.fit(toy(observations=counts, config=MILES), mate.Spec.paper(epochs=2))
    with pytest.raises(MateError, match="none for 1, 2, 3, 4, 5. Give x_coord"):
        write_for_tool(fit, tmp_path, "sumo")
    assert not list(tmp_path.iterdir())
    nodes = fit.study.nodes.assign(x_coord=[0.0, 1, 1, 2, 2], y_coord=[0.0, 1, -1, 1, -1])
    write_for_tool(with_study(fit, nodes=nodes), tmp_path, "sumo")
    assert error(expected_flows(tmp_path), fit.estimates.flow) < 0.05


def simulated(folder):
    """edges.csv, with the vehicles that the real programs put on each edge."""
    programs = Path(pytest.importorskip("sumo").SUMO_HOME, "bin")
    for program, configuration in (("netconvert", "network.netccfg"), ("sumo", "simulation.sumocfg")):
        run = subprocess.run([programs / program, "-c", folder / configuration], capture_output=True, timeout=300)
        assert run.returncode == 0, run.stderr
    vehicles = {
        (unquote(interval.get("id")), edge.get("id")): int(edge.get("entered")) + int(edge.get("departed"))
        for interval in elements(folder, "edge-flows.xml", "interval")
        for edge in interval
    }
    edges = edge_table(folder)
    return edges.assign(simulated=[vehicles.get(key, 0) for key in zip(edges.period, edges.edge_id, strict=True)])


@pytest.mark.slow
def test_a_town_runs_in_sumo_and_its_counted_edges_carry_about_the_estimates(town_fit, town_export):
    edges = simulated(town_export)
    counted = edges.iloc[town_fit.study.observed_links("flow")]
    assert error(counted.simulated, counted.flow) < 0.15
    assert counted.simulated.sum() == pytest.approx(counted.flow.sum(), rel=0.07)
    built = {turn for turn in turns_in(town_export, "network.net.xml") if not turn[0].startswith(":")}
    assert driven_turns(town_export) <= built <= turns_in(town_export, "network.con.xml")


@pytest.mark.slow
def test_sumo_accepts_awkward_ids_classes_and_several_periods(crossroads_fit, tmp_path):
    write_for_tool(crossroads_fit, tmp_path, "sumo")
    edges = simulated(tmp_path)
    by_period = edges.groupby("period")[["simulated", "flow"]].sum()
    assert len(by_period) == 2
    np.testing.assert_allclose(by_period.simulated, by_period.flow, rtol=0.05)
