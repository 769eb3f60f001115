from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from networks import paths_of, street

import mate

pytestmark = pytest.mark.filterwarnings("ignore::mate.MateWarning")
SAVED = Path(__file__).parents[1] / "saved"


@pytest.fixture
def bridge(either_routes):
    """Zones A and B send trips over a bridge to C and D. A also has its own road to D."""
    links = street(a="1 3 1", b="2 3 1", bridge="3 4 1", c="4 5 1", d="4 6 1", own="1 6 3").assign(
        length=2.0, bpr_alpha=0
    )
    nodes = pd.DataFrame({"node_id": range(1, 7), "zone_id": ["A", "B", None, None, "C", "D"]})
    demand = pd.DataFrame({"o_zone_id": list("AAB"), "d_zone_id": list("CDC"), "volume": [100.0, 80, 30]})
    return mate.fit(mate.read_study(links=links, nodes=nodes, demand=demand))


def test_the_pairs_on_a_bridge_and_their_other_links(bridge):
    selection = bridge.select_link("bridge")
    assert selection.pairs.round(3).drop(columns="period").values.tolist() == [
        ["A", "C", 100, 1],
        ["A", "D", 40, 0.5],
        ["B", "C", 30, 1],
    ]
    np.testing.assert_allclose(selection.flows.flow, [140, 30, 170, 130, 40, 0], atol=1e-3)
    np.testing.assert_allclose(bridge.select_link(["d"]).flows.share, [2 / 7, 0, 4 / 17, 0, 1, 0], atol=1e-5)
    assert "170 vehicles per hour" in repr(selection) and "3 pairs" in selection._repr_html_()


def test_a_trip_on_two_selected_links_counts_once(bridge):
    assert bridge.select_link(["a", ("4", "5")]).pairs.volume.sum() == pytest.approx(170, abs=1e-3)
    screenline = bridge.select_link(bridge.estimates[bridge.estimates.link_id.isin(["bridge", "own"])])
    assert screenline.pairs.volume.sum() == pytest.approx(210)


def test_times_between_zones(bridge):
    table = bridge.zone_times().set_index(["o_zone_id", "d_zone_id"]).drop(columns="period")
    expected = [[100, 3, 3, 6], [80, 3, 3, 4], [30, 3, 3, 6], [0, 3, np.nan, np.nan]]
    assert table.index.map("".join).tolist() == ["AC", "AD", "BC", "BD"]
    np.testing.assert_allclose(table, expected, atol=1e-3)


def test_turning_flows(bridge):
    def movements(node):
        table = bridge.turning_flows(node).fillna("")
        return dict(zip(table.ib_link_id + ">" + table.ob_link_id, table.flow.round(3), strict=True))

    assert movements("3") == {"a>bridge": 140, "b>bridge": 30}
    assert movements([6]) == {"d>": 40, "own>": 40}
    assert movements("1") == {">a": 140, ">own": 40}


def test_a_selection_and_the_turns_match_a_walk_along_every_path(city_fit):
    state = city_fit.state
    path_flow, link = state.mean_loading().path_flow, city_fit.estimates.flow[:120].idxmax()
    passing, turns, ids = np.zeros(len(state.study.links)), {}, state.study.links.link_id.to_numpy()
    for path, flow in zip(paths_of(state.routes), path_flow, strict=True):
        passing[path] += flow * (link in path)
        for turn in zip(ids[path], ids[path[1:]], strict=False):
            turns[turn] = turns.get(turn, 0) + flow
    np.testing.assert_allclose(city_fit.select_link(ids[link]).flows.flow, passing, atol=1e-4)
    found = city_fit.turning_flows().dropna().set_index(["ib_link_id", "ob_link_id"]).flow
    np.testing.assert_allclose(found, [turns.get(turn, 0) for turn in found.index], atol=1e-6)
    assert found.sum() == pytest.approx(sum(turns.values()))


@pytest.mark.filterwarnings("ignore::mate.MateWarning")
@pytest.mark.parametrize("name", ["1-default-grid", "1-paper-grid", "3-bushes-grid", "4-town"])
def test_the_pairs_add_up_to_the_flow_in_any_saved_model(name):
    fit = mate.load(SAVED / f"format-{name}.mate")
    for link in fit.study.links.link_id[:: len(fit.study.links) // 12]:
        flow = fit.estimates[fit.estimates.link_id == link].groupby("period").flow.sum()
        selection = fit.select_link([link])
        np.testing.assert_allclose(
            selection.pairs.groupby("period").volume.sum().reindex(flow.index, fill_value=0), flow, atol=1e-5
        )
        assert selection.flows.share.between(0, 1).all()


def test_turns_add_up_on_a_street_map_with_a_ban():
    fit = mate.load(SAVED / "format-4-town.mate")
    turns, links = fit.turning_flows(), fit.estimates.set_index("link_id")
    for side in ("ib_link_id", "ob_link_id"):
        np.testing.assert_allclose(turns.groupby(side).flow.sum()[links.index], links.model_flow, atol=0.5)
    banned = tuple(fit.study.links.link_id[fit.study.bans.iloc[0]])
    assert banned not in set(zip(turns.ib_link_id, turns.ob_link_id, strict=True))


@pytest.mark.parametrize(("factor", "message"), [(1.25, "20% of the selected flow belongs to no pair"), (0.5, "0.50")])
def test_flow_that_departs_from_the_routes_is_told(bridge, factor, message):
    departed = replace(bridge, estimates=bridge.estimates.assign(flow=factor * bridge.estimates.flow))
    with pytest.warns(mate.MateWarning, match=message):
        pairs = departed.select_link("bridge").pairs
    assert pairs.volume.sum() == pytest.approx(170 * factor, abs=1e-3)
    assert pairs.dropna().volume.sum() == pytest.approx(170 * min(factor, 1), abs=1e-3)


def test_a_selection_s_files(city_fit, tmp_path):
    city_fit.select_link("l0").write(tmp_path)
    assert {path.name for path in tmp_path.glob("[a-z]*")} == {"pairs.csv", "flows.csv", "units.csv", "map.html"}
    assert (
        "selected link"
        in pd.read_csv(tmp_path / "units.csv").set_index(["file", "column"]).meaning["flows.csv", "flow"]
    )
    with pytest.raises(mate.MateError, match="selection"):
        city_fit.scenario().write(tmp_path)


def test_unknown_links_and_nodes_are_named(city_fit):
    for links, message in {
        ("nope",): "Unknown link ids: nope",
        (("n00", "n55"),): "No link runs",
        (): "No link is",
    }.items():
        with pytest.raises(mate.MateError, match=message):
            city_fit.select_link(links)
    with pytest.raises(mate.MateError, match="Unknown node ids: q"):
        city_fit.turning_flows(["n00", "q"])
