"""Links and measures as a planner states them."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from maps import JUNCTION, degrees, points, read_map
from networks import toy
from towns import at, imbalance, total, town_fit

import mate
from mate.__main__ import main
from mate.analysis.link_search import LinkSearch

pytestmark = pytest.mark.filterwarnings("ignore::mate.MateWarning")
LINK_ROAD = {"line": [at(3, 9.5), at(4, 9.5), at(6, 9.5)], "name": "Link Road", "facility_type": "primary"}


@pytest.fixture
def fit():
    return town_fit()


def solved(fit, scheme=None, **measures):
    return fit.scenario(scheme, **measures, intervals=False)


def test_links_are_found_by_name_number_and_place(fit):
    street = fit.links(name="east st")
    assert set(street.name) == {"East Street"} and set(street.direction) == {"east", "west"}
    eastbound = street[street.direction == "east"]
    assert eastbound.to_node_id.tolist()[:-1] == eastbound.from_node_id.tolist()[1:]
    assert set(fit.links(ref="A1").facility_type) == {"trunk"}
    assert fit.links(near=at(9, 9.5)).name.tolist() == ["Avenue 9"] * 2
    assert len(fit.links(name="Avenue 9", within=(*at(8.5, 6.9), *at(9.5, 9.1)))) == 4
    assert {"Avenue 9", "Street 9"} <= set(fit.links(near=(*at(9, 9), 20)).name)
    with pytest.raises(mate.MateError, match="Did you mean East Street"):
        fit.links(name="Eats Street")


def test_every_question_takes_the_links_that_were_found(fit):
    street = fit.links(name="Avenue 9", within=(*at(8.5, 6.9), *at(9.5, 9.1)))
    assert fit.select_link(street).flows.selected.sum() == solved(fit, close=street).differences.closed.sum() == 4
    assert solved(fit, links=street.assign(free_speed=20)).differences.changed.sum() == 4
    assert solved(fit, speed_limits=street.assign(speed=20)).differences.changed.sum() == 4
    assert solved(fit, filters=street[:1]).differences.closed.sum() == 2
    one_way = solved(fit, one_way=street[street.direction == "north"]).differences
    assert set(one_way.link_id[one_way.closed]) == set(street.link_id[street.direction == "south"])
    assert set(fit.suggest_sensors(1, street).link_id) <= set(street.link_id)
    assert len(fit.route_time(street[street.direction == "north"])) == 1
    assert len(fit.screen("widen", street, confirm=0)) == 2


def test_streets_of_one_name_are_told_apart(tmp_path):
    namesake = ([(500, 300), (900, 300)], {"name": "Mill Lane"})
    search = LinkSearch(read_map(tmp_path, [*JUNCTION, namesake], observations=points((500, -150))))
    with pytest.warns(mate.MateWarning, match="2 streets share a name"):
        assert set(search.table(name="Mill Lane").street) == {"Mill Lane (1)", "Mill Lane (2)"}
    with pytest.raises(mate.MateError, match="Choose one by that name, or with near"):
        search.mask({"name": "Mill Lane"})
    northern = search.table(name="Mill Lane", near=degrees(700, 280))
    assert northern.link_id.tolist() == ["6_1f", "6_1b"]
    assert search.table(name=northern.street[0]).equals(northern)


def test_a_one_way_street_keeps_the_direction_that_is_named(fit):
    table = solved(fit, one_way={"name": "Avenue 9", "towards": "south"}).differences
    assert set(table.link_id[table.closed]) == set(fit.links(name="Avenue 9").query("direction == 'north'").link_id)


def test_a_speed_limit_only_slows_roads(fit):
    table = solved(fit, speed_limits={"within": (*at(4, 4), *at(8, 8)), "speed": 30}).differences
    assert set(fit.study.links.facility_type[table.changed]) == {"primary"}
    assert (table.travel_time_change[table.changed] > 0).all()
    with pytest.warns(mate.MateWarning, match="The limit of 90 km/h changes nothing"):
        assert total(solved(fit, speed_limits={"name": "East Street", "speed": 90})) == 0


def test_a_turn_is_banned_by_its_streets(fit):
    scenario = solved(fit, bans={"from": "Avenue 9", "to": "East Street", "turn": "right"})
    turns = fit.turning_flows(scenario.banned.node_id).merge(scenario.banned)
    assert len(turns) == 2 and turns.flow.min() > 100
    change = scenario.differences.set_index("link_id").flow_change
    assert (change[turns.ib_link_id] < -20).all() and (change[turns.ob_link_id] < -20).all()


def test_a_ban_moves_all_who_made_the_turn(either_routes):
    fit = mate.fit(toy())
    table = solved(fit, bans={"from": "12", "to": "24"}).differences.set_index("link_id")
    assert table.flow_after[["24", "34"]].tolist() == pytest.approx([0, 100], abs=1e-4)
    assert table.flow_after["12"] == pytest.approx(table.flow_after["25"]) and table.flow_after["12"] > 10


def test_a_drawn_road_makes_its_own_junctions(fit):
    scenario = solved(fit, add=LINK_ROAD)
    links, table = scenario.study.links, scenario.differences
    assert len(scenario.study.nodes) == len(fit.study.nodes) + 3  # it passes over Avenue 5
    assert table.added.sum() == 4 and (table.flow_after[table.added] > 10).all()
    assert links.length[~table.added].sum() == pytest.approx(fit.study.links.length.sum())
    assert scenario.streets.street[0] == "Link Road"


def test_turns_onto_a_new_road_can_be_banned(fit):
    bans = [{"from": street, "to": "Link Road"} for street in ("Avenue 3", "Avenue 4", "North Road")]
    scenario = solved(fit, add=LINK_ROAD, bans=bans)
    assert scenario.differences.query("added").flow_after.max() < 1e-6
    assert imbalance(scenario).abs().max() < 1e-3
    table = solved(fit, add=LINK_ROAD, bans=bans[1:]).differences
    leaves_avenue_3 = table.added & (table.from_node_id == "new 1")
    assert table.flow_after[leaves_avenue_3].item() > 10
    assert table.flow_after[table.added & (table.to_node_id == "new 1")].item() < 1e-6
    with pytest.raises(mate.MateError, match="At the junction new 1, ban only turns onto or off the new road"):
        solved(fit, add=LINK_ROAD, bans={"from": "Avenue 3", "to": "Avenue 3", "turn": "straight", "at": at(3, 9.5)})


def test_a_speed_limit_holds_on_a_new_road(fit):
    scenario = solved(fit, add=LINK_ROAD, speed_limits={"within": (*at(2, 9), *at(7, 10)), "speed": 10})
    roads = scenario.differences[scenario.differences.added]
    kilometres = scenario.study.links.length[roads.index] * scenario.study.distance_per_mile
    assert (60 * kilometres / roads.travel_time_after).tolist() == pytest.approx([10] * 4, rel=0.1)


def test_a_development_joins_a_road_that_stays_open(fit):
    site = {"at": at(10, 10.5), "homes": 100, "trips_per_home": 4}
    assert solved(fit, filters=site["at"], developments=site).stranded.empty


def test_streets_are_given_both_ways_with_the_largest_change_first(fit):
    scenario = fit.scenario(filters=at(9, 7.5))
    first, closed = scenario.streets.iloc[0], scenario.differences[scenario.differences.closed]
    assert (first.street, first.flow_after) == ("Avenue 9", 0) and first.flow_change_clear
    assert first.flow_before == pytest.approx(closed.flow_before.sum())
    assert first.flow_change_low < first.flow_change < first.flow_change_high
    assert scenario.streets.flow_change.abs().is_monotonic_decreasing and scenario.streets.street.is_unique


def test_a_file_with_a_drawn_layer_does_what_the_arguments_do(fit, tmp_path):
    area = shapely.box(*at(4, 4), *at(8, 8))
    road = shapely.LineString([at(3, 9.5), at(6, 9.5)])
    features = [
        {"action": "filter", "geometry": shapely.Point(at(9, 7.5))},
        {"action": "Speed limit", "speed": 30, "geometry": area},
        {"action": "new_road", "name": "Link Road", "geometry": road},
        {"action": "one_way", "geometry": shapely.LineString([at(4, 9), at(4, 8), at(4, 7)])},
        {"action": "ban", "geometry": shapely.LineString([at(3, 5.6), at(3, 6), at(3.4, 6)])},
        {"action": "development", "homes": 100, "trips_per_home": 4, "geometry": shapely.Point(at(10.5, 9.2))},
    ]
    gpd.GeoDataFrame(features, crs=4326).to_crs(3857).to_file(tmp_path / "drawn.gpkg")
    (tmp_path / "scheme.toml").write_text('layer = "drawn.gpkg"\n[[close]]\nname = "Avenue 1"\n')
    stated = solved(
        fit,
        close={"name": "Avenue 1"},
        filters=at(9, 7.5),
        speed_limits={"within": area, "speed": 30},
        add={"line": road, "name": "Link Road"},
        one_way={"name": "Avenue 4", "within": (*at(3.5, 7), *at(4.5, 9)), "towards": "south"},
        bans={"from": "Avenue 3", "to": "West Street", "turn": "right", "at": at(3, 6)},
        developments={"at": at(10.5, 9.2), "homes": 100, "trips_per_home": 4},
    )
    drawn = solved(fit, tmp_path / "scheme.toml")
    flags = ["closed", "added", "changed"]
    assert drawn.differences[flags].equals(stated.differences[flags]) and drawn.differences[flags].any().all()
    assert len(drawn.banned.merge(stated.banned)) == len(drawn.banned) == 1
    assert total(drawn, "trips") == pytest.approx(total(stated, "trips"))


def test_the_command_line_solves_and_compares_schemes(fit, tmp_path, capsys):
    fit.save(tmp_path / "town.mate")
    (tmp_path / "filter.toml").write_text(f"filters = [{list(at(9, 7.5))}]")
    (tmp_path / "growth.toml").write_text("demand_scale = 1.1")
    (tmp_path / "wrong.toml").write_text("filter = []")

    def run(*names, out):
        files = [str(tmp_path / f"{name}.toml") for name in names]
        return main(["scenario", str(tmp_path / "town.mate"), *files, "--out", str(tmp_path / out), "--no-intervals"])

    assert run("filter", out="one") == run("filter", "growth", out="both") == run("filter", "growth", out="both") == 0
    assert (tmp_path / "one/streets.csv").read_bytes() == (tmp_path / "both/filter/streets.csv").read_bytes()
    table = pd.read_csv(tmp_path / "both/comparison.csv", index_col="scheme")
    assert table.largest_fall_on["filter"] == "Avenue 9"
    assert table.trips_change.tolist() == pytest.approx([0, 0.1 * fit.demand.volume.sum()], rel=1e-4)
    assert run("filter", "wrong", out="none") == 2 and not (tmp_path / "none").exists()
    assert "wrong.toml: a scheme has no filter. Did you mean filters?" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("scheme", "message"),
    [
        ({"filters": at(40, 3)}, "No road lies within 50 m"),
        ({"one_way": {"name": "Avenue 9", "towards": "east"}}, "Give towards as north or south"),
        ({"speed_limits": {"name": "Avenue 9"}}, "The speed of a speed limit"),
        ({"speed_limits": {"speed": 20}}, "Nothing says which links"),
        ({"close": {"street": "Avenue 9"}}, "cannot be found by street"),
        ({"bans": {"from": "Avenue 9", "to": "Avenue 3"}}, "matches no turn"),
        ({"bans": {"from": "Avenue 9", "to": {"ref": "A1"}}}, "Choose one with `at`"),
        ({"developments": {"at": at(5, 5), "homes": 10}}, "give homes and trips_per_home together"),
        ({"elasticity": 0.5}, "Use a number from -2.0 to 0"),
        ("nowhere.toml", "cannot be read as a scheme"),
    ],
)
def test_a_bad_measure_is_named(fit, scheme, message):
    with pytest.raises(mate.MateError, match=message):
        fit.scenario(scheme)


@pytest.mark.parametrize("action", ["close", "widen"])
def test_the_screening_ranks_roads_as_solving_does(city_fit, action):
    table = city_fit.screen(action, confirm=0)
    some = table.iloc[::6]
    ids = [names.split("+") for names in some.links]
    if action == "close":
        hours = [total(solved(city_fit, close=links)) for links in ids]
    else:
        hours = [total(solved(city_fit, links=dict.fromkeys(links, {"lanes": 2}))) for links in ids]
    assert some.screened.corr(pd.Series(hours, some.index), method="spearman") > 0.7
    confirmed = city_fit.screen(action, confirm=2)
    assert confirmed.solved.count() == 2 and np.isclose(confirmed.solved[0], hours[0])
