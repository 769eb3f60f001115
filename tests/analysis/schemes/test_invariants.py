"""What must hold for any scheme, on generated street maps, with listed paths and with bushes."""

import numpy as np
import pytest
from towns import at, imbalance, total, town_fit

pytestmark = pytest.mark.filterwarnings("ignore::mate.MateWarning")


@pytest.fixture(params=[(0, False), (1, True), pytest.param((2, False), marks=pytest.mark.slow)], ids=str)
def fit(request):
    seed, on_paths = request.param
    fit = town_fit(seed, on_paths)
    assert fit.state.routes.adapts != on_paths
    return fit


def drawn_schemes(fit, rng):
    x, y = rng.choice([4, 5, 8, 10], 2)
    grid = fit.study.links.dropna(subset="name").query("facility_type in ['tertiary', 'residential']")
    yield {"close": rng.choice(grid.link_id[grid.name.isin(["Avenue 9", "Street 9", "Street 4"])], 2).tolist()}
    yield {"filters": [at(x, y + 0.5), at(x + 0.5, y)]}
    yield {"one_way": {"name": f"Avenue {x}", "within": (*at(x - 0.5, 3), *at(x + 0.5, 11)), "towards": "north"}}
    yield {"speed_limits": {"within": (*at(x - 2, y - 2), *at(x + 2, y + 2)), "speed": 15}}
    yield {"bans": [{"from": "Avenue 9", "to": "East Street"}, {"from": "South Road", "to": "West Street"}]}
    yield {"add": {"line": [at(3, y + 0.5), at(6, 9.5)], "facility_type": "tertiary"}}


def test_changes_add_up_at_every_junction(fit):
    for scheme in drawn_schemes(fit, np.random.default_rng(len(fit.study.links))):
        scenario = fit.scenario(scheme, intervals=False)
        differences = scenario.differences
        assert scenario.stranded.empty and differences.flow_change.abs().max() > 10, scheme
        assert imbalance(scenario).abs().max() < 1e-4 * differences.flow_change.abs().max(), scheme
        assert (differences.flow_after >= 0).all() and not differences.flow_after[differences.closed].any(), scheme


def test_a_small_change_has_a_small_and_local_effect_that_doubles_with_it(fit):
    links, rows = fit.study.links, fit.estimates
    for name, area in (("Avenue 9", (*at(8.5, 7), *at(9.5, 10))), ("Street 3", (*at(7, 2.5), *at(11, 3.5)))):
        street = links.link_id.isin(fit.links(name=name, within=area).link_id)
        times = links[street].set_index("link_id").free_flow_time
        once, twice = (fit.scenario(links=times * factor, intervals=False) for factor in (1.02, 1.04))
        change = once.differences.flow_change
        assert np.abs(twice.differences.flow_change - 2 * change).sum() < 0.1 * np.abs(2 * change).sum()
        assert total(twice) == pytest.approx(2 * total(once), rel=0.15)
        assert 0.3 < total(once) / (0.02 * rows.flow[street] @ times.to_numpy() / 60) < 1.7
        assert street[change.idxmin()] and change.abs().max() < 0.1 * rows.flow[street].max()
        nodes = fit.study.nodes.set_index("node_id")
        is_far = links.from_node_id.map(nodes.x_coord) < at(3, 6)[0]
        assert change[is_far].abs().max() < 0.2 * change.abs().max()


def test_a_side_street_s_own_traffic_goes_round_a_filter(fit):
    links = fit.study.links
    own = fit.state.street_flow[: len(links), 0] * links.name.isin(["Avenue 10", "Street 10"]).to_numpy()
    scenario = fit.scenario(close=[links.link_id[own.argmax()]], intervals=False)
    assert own.max() > 50 and scenario.differences.flow_after[own.argmax()] == 0
    assert scenario.stranded.empty and imbalance(scenario).abs().max() < 1e-3


def test_a_stranded_vehicle_counts_once_however_many_of_its_links_close(fit):
    links = fit.study.links
    area = (*at(9.2, 9.2), *at(11.8, 11.8))
    inside = links.link_id.isin(fit.links(within=area).link_id)
    ends = links.from_node_id[~inside]
    interior = set(links.from_node_id[inside]) - set(ends)
    entrances = inside & (links.from_node_id.isin(interior) != links.to_node_id.isin(interior))
    whole, sealed = (fit.scenario(close=links.link_id[which], intervals=False) for which in (inside, entrances))
    crossing, on_all_links = (fit.estimates.flow[which].sum() for which in (entrances, inside))
    assert 0.8 * crossing < whole.stranded.volume.sum() < crossing + 0.01 < on_all_links
    assert whole.stranded.volume.sum() == pytest.approx(sealed.stranded.volume.sum(), rel=0.1)


def test_a_development_s_trips_go_out_and_come_back(fit):
    site = {"name": "Orchard", "at": at(10.5, 9.2), "homes": 400, "trips_per_home": 4.5, "jobs": 50, "trips_per_job": 2}
    scenario = fit.scenario(developments=site, intervals=False)
    assert scenario.differences.query("link_id == 'Orchard'").flow_after.tolist() == pytest.approx([950, 950])
    assert total(scenario, "trips") == pytest.approx(1900) and scenario.stranded.empty
    nodes = scenario.study.nodes
    assert imbalance(scenario)[nodes.node_id[nodes.zone_id.isna()]].abs().max() < 0.01


def test_with_an_elasticity_a_worse_network_has_less_traffic(fit):
    limit = {"speed_limits": {"facility_type": "primary", "speed": 25}, "intervals": False}
    fixed, mild, usual = (fit.scenario(**limit, elasticity=value) for value in (None, -0.25, True))
    assert total(usual, "trips") < total(mild, "trips") < total(fixed, "trips") == 0
    lost = [total(fixed, "vehicle-km") - total(scenario, "vehicle-km") for scenario in (mild, usual)]
    assert lost[0] > 0 and lost[1] == pytest.approx(2 * lost[0], rel=0.15)
    assert not fit.scenario(elasticity=True).differences.flow_change.any()
