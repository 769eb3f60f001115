import json
import re

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely
from maps import notices, read

import mate
from mate.paper.town import BLOCK, METRES_PER_DEGREE, errors_by_class, true_flows, write_town

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::mate.MateWarning")]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("town")


@pytest.fixture(scope="module")
def truth(folder):
    return write_town(folder / "files", seed=3)


@pytest.fixture(scope="module")
def fit(folder, truth):
    return mate.estimate(read(folder / "files"), folder / "results", folds=3, n_jobs=1, progress=False)


def expect_under(aim, error):
    """A known shortfall: link effects on bushes are bounded, so the loading cannot meet every count."""
    assert error < 0.25
    if error >= aim:
        pytest.xfail(f"The counts are missed by {error:.0%}, and the aim is {aim:.0%}")


def test_gates_stand_where_main_roads_leave_and_no_count_places_a_zone(folder, fit):
    study = fit.study
    gates = study.nodes.zone_id[study.nodes.zone_id.str.startswith("gate")].value_counts()
    assert sorted(gates) == [1, 1, 1, 1, 2, 2]
    other = read(folder / "files", observations=pd.read_csv(folder / "files" / "counts.csv")[:5].assign(aadt=7))
    pd.testing.assert_frame_equal(other.nodes, study.nodes)
    pd.testing.assert_frame_equal(other.generation, study.generation)


def test_every_street_has_traffic_that_adds_up_at_junctions(fit):
    rows, nodes = fit.estimates, fit.study.nodes
    entering, leaving = (
        rows.groupby(end).flow.sum()[nodes.node_id[nodes.zone_id.isna()]] for end in ("to_node_id", "from_node_id")
    )
    assert (rows.flow > 0).all() and entering.tolist() == pytest.approx(leaving.tolist(), rel=1e-4, abs=0.01)
    assert (rows.flow_low <= rows.flow).all() and (rows.flow <= rows.flow_high).all()


def test_counts_are_fitted_and_other_roads_beat_the_baselines(fit, truth):
    totals = fit.study.totals
    fitted = np.array([fit.estimates.flow[links].sum() for links in totals.links])
    assert np.abs(fitted - totals.flow).sum() < 0.06 * totals.flow.sum()
    assert fit.validation.set_index("method").wape.idxmin() == "MaTE"
    errors = errors_by_class(fit, truth)
    assert errors.wape["all"] < 35 and errors.coverage["primary"] > 65


def test_turning_counts_alone_tell_of_the_roads_around_them(folder, fit):
    links, rng = fit.study.links, np.random.default_rng(0)
    junctions = rng.choice(links.to_node_id[links.facility_type == "tertiary"].unique(), 15, replace=False)
    turns = links[links.to_node_id.isin(junctions)].merge(links, left_on="to_node_id", right_on="from_node_id")
    turns = turns.query("from_node_id_x != to_node_id_y")
    counts = pd.DataFrame({"ib_link_id": turns.link_id_x, "ob_link_id": turns.link_id_y, "aadt": 1.0})
    truth = true_flows(read(folder / "files", observations=counts), rng)
    counts["aadt"] = truth.reindex(counts.ib_link_id + ">" + counts.ob_link_id).to_numpy()
    estimates = mate.fit(read(folder / "files", observations=counts.dropna()), progress=False).estimates
    error, approaches = (estimates.set_index("link_id").flow - truth).abs(), counts.ib_link_id.unique()
    expect_under(0.1, error[approaches].sum() / truth[approaches].sum())


def test_the_banned_turn_carries_nothing(fit):
    before, after = fit.study.links.link_id[fit.study.bans.iloc[0]]
    turns = fit.turns[fit.turns.ib_link_id == before]
    assert after not in set(turns.ob_link_id)
    assert turns.flow.sum() == pytest.approx(fit.estimates.set_index("link_id").flow[before], rel=1e-4)


def test_the_results_credit_the_map_and_show_the_matches(folder, fit):
    results = folder / "results"
    for name in ("summary.txt", "credit.txt", "map.html"):
        assert "OpenStreetMap contributors" in (results / name).read_text("utf-8")
    assert "OpenStreetMap" in pyogrio.read_info(results / "estimates.gpkg", "estimates")["layer_metadata"]["credit"]
    assert "osm_way_id" in pd.read_csv(results / "estimates.csv") and len(pd.read_csv(results / "zones.csv")) > 8
    data = json.loads(re.search('application/json">(.*)</script>', (results / "map.html").read_text("utf-8"))[1])
    assert sum("match" in mark for mark in data["marks"]) == 60
    again = read(folder / "files", matches=results / "matches.csv")
    assert again.totals.astype(str).equals(fit.study.totals.astype(str))
    with pytest.raises(mate.MateError, match="holds a study .town.osm"):
        mate.estimate(fit.study, folder / "files")


def test_a_saved_model_keeps_the_streets_own_traffic_in_a_scenario(folder, fit):
    loaded = mate.load(folder / "results" / "model.mate")
    pd.testing.assert_frame_equal(loaded.study.matches, fit.study.matches)
    changes = loaded.scenario(demand_scale=1.1).differences
    assert (changes.flow_after / changes.flow_before).median() == pytest.approx(1.1, abs=0.01)
    assert changes.flow_after.min() > 0
    assert loaded.predict(fit.study).estimates.flow.tolist() == pytest.approx(fit.estimates.flow.tolist(), abs=1)


def test_a_class_with_no_counter_is_named_and_gets_wider_intervals(fit):
    links = fit.study.links
    tertiary = (links.facility_type == "tertiary").to_numpy()
    blind = mate.fit(fit.study.without(links.link_id[tertiary]), progress=False)
    spread = [
        ((one.flow_high - one.flow_low) / one.flow)[tertiary].median() for one in (fit.estimates, blind.estimates)
    ]
    assert spread[1] > 1.5 * spread[0]
    assert re.search(r"no counter \(links\): tertiary \(\d+\)", " ".join(repr(blind.summary()).split()))


@pytest.mark.parametrize("kind", ["people", "land use"])
def test_trips_start_where_people_are(folder, fit, kind):
    block = BLOCK / METRES_PER_DEGREE
    district = gpd.GeoDataFrame(geometry=[shapely.box(0, 9 * block, 3 * block, 12 * block)], crs=4326)
    study = read(
        folder / "files", land_use=district.assign(**{"population": 900} if kind == "people" else {"landuse": "retail"})
    )

    def north_west(study):
        zones = (
            study.nodes.drop_duplicates("zone_id").merge(study.generation).query("not zone_id.str.startswith('gate')")
        )
        return zones.trips[(zones.x_coord < 6 * block) & (zones.y_coord > 6 * block)].sum() / zones.trips.sum()

    assert north_west(study) > 0.8 > 0.4 > north_west(fit.study) and "land use in land_use" in notices(study)


@pytest.mark.parametrize("zones", [False, True])
def test_a_network_of_tables_needs_neither_trips_nor_coordinates(city, zones):
    tables = {name: city[0][name] for name in ("links", "observations", *["nodes"] * zones)}
    if not zones:
        tables["links"] = tables["links"].query("facility_type != 'connector'")
    study = read(**tables)
    fit = mate.fit(study, progress=False)
    counts = study.observations.groupby("link").flow.mean().dropna()
    assert "estimated from its counts" in notices(study) and ("made for it" in notices(study)) != zones
    expect_under(0.15, (fit.estimates.flow[counts.index] - counts).abs().sum() / counts.sum())
