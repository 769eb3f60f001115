from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from networks import MILES, toy

import mate
from mate.errors import MateError, MateWarning
from mate.export.handover import write_for_tool
from mate.paper.town import write_town
from mate.study import LINK_KEYS

pytestmark = pytest.mark.filterwarnings("ignore::mate.errors.MateWarning")


@pytest.fixture(scope="module")
def town_fit(tmp_path_factory):
    folder = tmp_path_factory.mktemp("town")
    write_town(folder)
    return mate.fit(mate.read_study(folder))


def with_study(fit, **parts):
    return replace(fit, state=replace(fit.state, study=replace(fit.state.study, **parts)))


def read_back(fit, folder):
    write_for_tool(fit, folder, "gmns")
    return mate.read_study(folder)


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_same_study(back, fit):
    study = fit.study
    links = study.links.drop(columns=["osm_way_id", "street_trips"], errors="ignore")
    links = links.dropna(axis=1, how="all")
    pd.testing.assert_frame_equal(back.links[list(links)], links, rtol=1e-8)
    pd.testing.assert_frame_equal(back.nodes, study.nodes, rtol=1e-8)
    pd.testing.assert_frame_equal(back.bans, study.bans)
    pd.testing.assert_frame_equal(back.observations, study.observations, rtol=1e-8)
    pd.testing.assert_frame_equal(back.demand, fit.demand.query("volume > 0").reset_index(drop=True), rtol=1e-8)
    assert totals_of(back) == totals_of(study)
    for name in ("name", "periods", "period_hours", "crs", "speed_unit", "link_features", "node_features"):
        assert getattr(back, name) == getattr(study, name)


def totals_of(study):
    return sorted(study.totals.assign(links=study.totals.links.map(tuple)).itertuples(index=False))


def crossroads(**link_columns):
    """Undirected arms, in kilometres, with a ban and every kind of count."""
    arms = ["007", "=a <&>", "é,\"'", "west"]
    links = pd.DataFrame({"link_id": arms, "from_node_id": list("nesw"), "to_node_id": "x", "directed": False})
    links = links.assign(**{"length": 1.5, "free_speed": 50, "lanes": 2, "capacity": 900} | link_columns)
    nodes = pd.DataFrame({"node_id": list("neswx"), "zone_id": [*"NESW", None]})
    pairs = [(origin, end, 100.0) for origin in "NESW" for end in "NESW" if origin != end and origin + end != "NE"]
    counts = [
        {"link_id": "007", "from_node_id": "x", "to_node_id": "n", "period": "8", "flow": 320, "travel_time": 2.1},
        {"link_id": "west", "direction": "both", "period": "8", "flow": 650},
        {"link_id": "west", "direction": "both", "period": "9", "flow": 500},
        {"ib_link_id": "west", "ob_link_id": "007", "period": "9", "flow": 90},
        {"link_id": arms[2], "from_node_id": "s", "to_node_id": "x", "period": "daily", "flow": 3000},
    ]
    return mate.read_study(
        links=links,
        nodes=nodes,
        demand=pd.DataFrame(pairs, columns=["o_zone_id", "d_zone_id", "volume"]),
        observations=pd.DataFrame(counts),
        movement=pd.DataFrame({"ib_link_id": ["007"], "ob_link_id": arms[1], "banned": True}),
        length_unit="km",
    )


def test_a_travel_model_with_connectors_reads_back(city_fit, tmp_path):
    assert_same_study(read_back(city_fit, tmp_path), city_fit)


def test_a_street_map_reads_back_with_its_ban_totals_and_credit(town_fit, tmp_path):
    back = read_back(town_fit, tmp_path)
    assert_same_study(back, town_fit)
    assert len(back.bans) == 1
    assert len(back.matches) > 0  # counts on the divided road
    assert "OpenStreetMap" in (tmp_path / "credit.txt").read_text("utf-8")
    assert not [notice for notice in back.notices if "not read" in str(notice)]


def test_undirected_links_and_every_kind_of_count_read_back(tmp_path):
    fit = mate.fit(crossroads())
    assert len(fit.study.totals) == 4
    assert_same_study(read_back(fit, tmp_path), fit)
    written = pd.read_csv(tmp_path / "link.csv", dtype=str)
    assert written.link_id.tolist() == ["007", "'=a <&>", "é,\"'", "west"]
    assert set(written.directed) == {"False"}


def test_directions_that_differ_get_ids_of_their_own(tmp_path):
    fit = mate.fit(crossroads())
    links = fit.state.study.links
    fit = with_study(fit, links=links.assign(capacity=links.capacity.mask(links.index == 1, 1000.0)))
    with pytest.warns(MateWarning, match="renamed, as in '007#2'"):
        back = read_back(fit, tmp_path)
    assert back.links.link_id.tolist()[:3] == ["007", "007#2", "=a <&>"]
    assert back.links.capacity.tolist() == fit.study.links.capacity.tolist()
    assert totals_of(back) == totals_of(fit.study)
    assert back.observations.link.tolist() == [1]


def test_a_study_without_counts_does_not_read_its_estimates_back_as_counts(tmp_path):
    fit = mate.fit(toy(config=MILES))
    back = read_back(fit, tmp_path)
    assert back.observations.empty
    assert back.links.equals(fit.study.links)


def test_a_fit_of_the_papers_model_reads_back(tmp_path):
    counts = pd.DataFrame({"link_id": ["12", "35"], "flow": [90.0, 50.0]})
    fit = mate.fit(toy(observations=counts, config=MILES), mate.Spec.paper(epochs=2))
    assert_same_study(read_back(fit, tmp_path), fit)
    assert pd.read_csv(tmp_path / "fitted/estimates.csv").notna().all().all()


def test_estimates_have_the_side_streets_trips_as_a_preload(town_fit, tmp_path):
    write_for_tool(town_fit, tmp_path, "gmns")
    written = pd.read_csv(tmp_path / "fitted/estimates.csv", dtype=dict.fromkeys(LINK_KEYS, str))
    links = len(town_fit.study.links)
    assert written[LINK_KEYS].equals(town_fit.estimates[LINK_KEYS])
    assert written.preload.sum() > 0
    np.testing.assert_allclose(written.flow, town_fit.estimates.flow, rtol=1e-8)
    np.testing.assert_allclose(written.preload + town_fit.state.flow[:links, 0], town_fit.estimates.model_flow, 1e-8)
    np.testing.assert_allclose(written.period_capacity, town_fit.study.links.capacity)


def test_named_periods_classes_and_controls_are_written(tmp_path):
    fit = mate.fit(crossroads())
    links = fit.state.study.links
    links = links.assign(control=np.where(links.to_node_id == "x", "stop", ""), goods_access="open")
    links.loc[1, ["control", "goods_access"]] = "signal", "closed"
    fit = with_study(fit, links=links, spans={"8": [420, 720], "9": [1140, 720]}, vehicle_classes={"hgv": "goods"})
    write_for_tool(replace(fit, estimates=fit.estimates.assign(flow_hgv=7.0)), tmp_path, "gmns")
    assert pd.read_csv(tmp_path / "config.csv").periods.item() == "8=07:00-19:00;9=19:00-07:00"
    assert pd.read_csv(tmp_path / "node.csv").ctrl_type.fillna("").tolist() == ["signal", "", "", "", "4_stop"]
    assert pd.read_csv(tmp_path / "link.csv").goods_access.tolist()[:2] == ["open", "closed"]
    estimates = pd.read_csv(tmp_path / "fitted/estimates.csv")
    assert set(estimates.flow_hgv) == {7}
    assert set(estimates.period_capacity) == {12 * 1800}


def test_exporting_again_gives_the_same_bytes_and_removes_what_is_stale(city_fit, town_fit, tmp_path):
    write_for_tool(city_fit, tmp_path, "gmns")
    first = contents(tmp_path)
    write_for_tool(town_fit, tmp_path, "gmns")
    write_for_tool(city_fit, tmp_path, "gmns")
    assert contents(tmp_path) == first


@pytest.mark.parametrize("form", ["gmns", "sumo"])
@pytest.mark.parametrize("name", ["link.csv", "roads.shp", "town.osm"])
def test_a_studys_folder_is_refused(city_fit, tmp_path, form, name):
    (tmp_path / name).write_text("<osm/>")
    with pytest.raises(MateError, match="holds a study"):
        write_for_tool(city_fit, tmp_path, form)
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_edited_files_and_other_exports_are_not_replaced(city_fit, tmp_path):
    write_for_tool(city_fit, tmp_path, "gmns")
    (tmp_path / "link.csv").write_text("edited")
    before = contents(tmp_path)
    with pytest.raises(MateError, match="changed since: link.csv"):
        write_for_tool(city_fit, tmp_path, "gmns")
    with pytest.raises(MateError, match="another kind"):
        write_for_tool(city_fit, tmp_path, "sumo")
    assert contents(tmp_path) == before


def test_an_unknown_form_is_refused(city_fit, tmp_path):
    with pytest.raises(MateError, match="'visum'. Choose gmns or sumo"):
        write_for_tool(city_fit, tmp_path / "out", "visum")
    assert not (tmp_path / "out").exists()


def assigned_by_aequilibrae(folder, period):
    """The period's estimates, with the `assigned` flow. It uses nothing but the exported files."""
    from aequilibrae.matrix import AequilibraeMatrix
    from aequilibrae.paths import Graph, TrafficAssignment, TrafficClass

    def read(name):
        ids = [*LINK_KEYS, "node_id", "zone_id", "o_zone_id", "d_zone_id", "period"]
        table = pd.read_csv(folder / name, dtype=dict.fromkeys(ids, str))
        return table[table.period == period].reset_index(drop=True) if "period" in table else table

    nodes, links, demand = map(read, ["node.csv", "fitted/estimates.csv", "demand.csv"])
    node_ids = pd.Index(nodes.node_id)
    zones = nodes.zone_id.dropna()
    zone_ids = pd.Index(zones.unique())
    # AequilibraE numbers everything from 1, and needs one centroid for each zone.
    centroid = zone_ids.get_indexer(zones) + 1
    number = np.arange(len(nodes)) + len(zone_ids) + 1
    is_centroid = (nodes.node_type[zones.index] == "centroid").to_numpy()
    number[zones.index[is_centroid]] = centroid[is_centroid]
    roads = links[["free_flow_time", "period_capacity", "bpr_alpha", "bpr_beta"]].assign(
        a_node=number[node_ids.get_indexer(links.from_node_id)],
        b_node=number[node_ids.get_indexer(links.to_node_id)],
        direction=1,
    )
    connectors = pd.DataFrame({"a_node": centroid, "b_node": number[zones.index], "direction": 0})[~is_centroid]
    connectors = connectors.assign(free_flow_time=0.0, period_capacity=1e9, bpr_alpha=0.0, bpr_beta=1.0)
    network = pd.concat([roads, connectors], ignore_index=True)
    graph = Graph()
    graph.network = network.assign(link_id=network.index + 1, time=network.free_flow_time.clip(lower=1e-6))
    graph.prepare_graph(np.arange(len(zone_ids)) + 1)
    graph.set_graph("time")
    graph.set_blocked_centroid_flows(True)
    matrix = AequilibraeMatrix()
    matrix.create_empty(zones=len(zone_ids), matrix_names=["cars"], memory_only=True)
    matrix.index[:] = graph.centroids
    matrix.matrices[:] = 0
    origin, destination = (zone_ids.get_indexer(demand[end]) for end in ("o_zone_id", "d_zone_id"))
    matrix.matrices[origin, destination, 0] = demand.volume
    matrix.computational_view(["cars"])

    assignment = TrafficAssignment()
    assignment.set_classes([TrafficClass("cars", graph, matrix)])
    assignment.set_vdf("BPR")
    assignment.set_vdf_parameters({"alpha": "bpr_alpha", "beta": "bpr_beta"})
    assignment.set_capacity_field("period_capacity")
    assignment.set_time_field("time")
    assignment.set_algorithm("bfw")
    assignment.set_cores(1)
    assignment.max_iter = 200
    assignment.rgap_target = 1e-3
    assignment.execute()
    flow = assignment.results().PCE_tot.reindex(links.index + 1).fillna(0.0).to_numpy()
    return links.assign(assigned=flow + links.preload)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The inplace keyword")
@pytest.mark.parametrize(("fitted", "most"), [("city_fit", 0.2), ("town_fit", 0.25)])
def test_aequilibrae_assigns_the_export_to_flows_near_the_estimates(fitted, most, request, tmp_path, monkeypatch):
    monkeypatch.setenv("AEQ_SHOW_PROGRESS", "FALSE")
    pytest.importorskip("aequilibrae")
    fit = request.getfixturevalue(fitted)
    write_for_tool(fit, tmp_path, "gmns")
    links = assigned_by_aequilibrae(tmp_path, fit.study.periods[0])
    assert (links.assigned - links.flow).abs().sum() / links.flow.sum() < most
