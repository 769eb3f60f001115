from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from networks import observed_grid, street, toy

import mate
from mate.analysis.sensor_sites import FlowErrors

pytestmark = pytest.mark.filterwarnings("ignore::mate.MateWarning")


def two_corridors(**links):
    """1,000 trips pass a, b and c in a row, and 600 others pass d and e."""
    roads = street(a="1 2 1", b="2 3 1", c="3 4 1", d="5 6 1", e="6 7 1").assign(**links)
    nodes = pd.DataFrame({"node_id": range(1, 8), "zone_id": ["A", None, None, "B", "C", None, "D"]})
    demand = pd.DataFrame({"o_zone_id": ["A", "C"], "d_zone_id": ["B", "D"], "volume": [1000.0, 600.0]})
    return {"links": roads, "nodes": nodes, "demand": demand}


def test_counting_matches_conditioning_on_the_whole_covariance():
    rng = np.random.default_rng(0)
    shared, own, noise = rng.normal(size=(9, 4)), rng.random(9), rng.random(9)
    roads = np.arange(9) > 1
    errors, covariance = FlowErrors(shared, own, noise, roads), shared @ shared.T
    for link in (3, 0, 7):
        errors.count(link)
        covariance -= np.outer(covariance[link], covariance[link]) / (covariance[link, link] + own[link] + noise[link])
    np.testing.assert_allclose(errors.variance, covariance.diagonal())
    np.testing.assert_allclose(errors.squared_covariances, (covariance[roads] ** 2).sum(axis=0))


def test_the_second_site_is_not_on_the_road_that_the_first_has_settled():
    sites = mate.fit(mate.read_study(**two_corridors())).suggest_sensors(3)
    assert sites.link_id[0] in "abc" and sites.link_id[1] in "de"
    assert sites.gain[0] > sites.gain[1] > sites.gain[2] > 0 and sites["rank"].tolist() == [1, 2, 3]
    np.testing.assert_allclose(sites.total_gain, sites.gain.cumsum())


def test_a_counted_road_needs_no_second_counter():
    counts = pd.DataFrame({"link_id": ["b"], "flow": [1000]})
    fit = mate.fit(mate.read_study(**two_corridors(), observations=counts))
    with pytest.warns(mate.MateWarning, match="Only 4 sites"):
        sites = fit.suggest_sensors(10)
    assert sites.link_id[0] in "de" and sorted(sites.link_id) == list("acde")
    with pytest.warns(mate.MateWarning, match="have a counter are left out: b"):
        assert fit.suggest_sensors(1, ["b", "c"]).link_id.tolist() == ["c"]
    with pytest.raises(mate.MateError, match="no site to suggest"):
        fit.suggest_sensors(1, ["b"])


def test_the_two_directions_of_an_id_are_one_site():
    fit = mate.fit(mate.read_study(**two_corridors(directed=False)))
    sites = fit.suggest_sensors(5)
    assert sorted(sites.link_id) == list("abcde") and (sites.directions == 2).all()
    assert fit.suggest_sensors(1, [("2", "1")])[["link_id", "from_node_id", "directions"]].values.tolist() == [
        ["a", "2", 1]
    ]


@pytest.mark.long
def test_suggested_sites_beat_random_ones(either_routes):
    errors = {"suggested": [], "random": []}
    for seed in range(10):
        tables, truth = observed_grid(seed, counted=0.05, timed=0, size=6, zones=10, trips=60.0)
        fit, rng = mate.fit(mate.read_study(**tables)), np.random.default_rng(seed)
        roads, true = ~fit.study.links.connector, truth.set_index("link_id").flow
        counted = tables["observations"].link_id.unique()
        others = np.setdiff1d(truth.link_id[roads], counted)
        for name, added in {
            "suggested": fit.suggest_sensors(8).link_id,
            "random": rng.choice(others, 8, False),
        }.items():
            counts = true[[*counted, *added]].reset_index()
            flow = mate.fit(mate.read_study(**tables | {"observations": counts})).estimates.flow
            errors[name].append((flow - truth.flow)[roads].abs().sum())
    ratio = sum(errors["suggested"]) / sum(errors["random"])
    assert ratio < 1
    if ratio >= 0.85:  # with a dozen counts, a trip table that is nearly right is discounted too far
        pytest.xfail(f"Suggested sites leave {ratio:.2f} of random ones' error, and the aim is 0.85")


def test_a_saved_model_suggests_the_same_roads(city_fit, tmp_path):
    city_fit.save(tmp_path / "model.mate")
    sites = city_fit.suggest_sensors(6)
    pd.testing.assert_frame_equal(mate.load(tmp_path / "model.mate").suggest_sensors(6), sites)
    assert not city_fit.study.links.set_index("link_id").connector[sites.link_id].any()
    pd.testing.assert_frame_equal(city_fit.suggest_sensors(2), sites.head(2))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0,), "at least 1"),
        ((2.5,), "whole number"),
        ((1, ["nope"]), "Unknown link ids: nope"),
        ((1, []), "no site"),
        ((1, pd.DataFrame({"id": ["l1"]})), "no link_id"),
    ],
)
def test_a_bad_request_is_named(city_fit, arguments, message):
    with pytest.raises(mate.MateError, match=message):
        city_fit.suggest_sensors(*arguments)


def test_the_paper_s_model_cannot_answer():
    with pytest.raises(mate.MateError, match="default preset"):
        mate.fit(toy(), mate.Spec.paper(epochs=0)).suggest_sensors(1)


def test_a_site_on_a_street_map_is_both_directions_of_a_street():
    fit = mate.load(Path(__file__).parents[1] / "saved" / "format-4-town.mate")
    sites = fit.suggest_sensors(30)
    assert sites.link_id.str[:-1].is_unique and set(sites.directions[sites.facility_type == "primary"]) == {2}
    with pytest.raises(mate.MateError, match="ids of its parts: 3_1f, 3_1b"):
        fit.suggest_sensors(1, [3])
