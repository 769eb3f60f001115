"""What a planner may well write or draw: each is either done as meant, or refused in plain words."""

import geopandas as gpd
import numpy as np
import pytest
import shapely
from maps import degrees, points, read_map
from shapely import LineString, Point
from towns import at, imbalance, town_fit

import mate
from mate.analysis.link_search import LinkSearch
from mate.analysis.schemes.measures import against_one_way
from mate.analysis.schemes.plan import Plan
from mate.analysis.schemes.scheme import Scheme
from mate.paper.town import BYPASS
from mate.study.geometry import link_lines

pytestmark = pytest.mark.filterwarnings("ignore::mate.MateWarning")
AVENUE = {"name": "Avenue 9"}
BAN = {"from": "Avenue 9", "to": "East Street"}
ROAD = [at(3, 9.5), at(6, 9.5)]
CORNER = LineString([at(3, 5.6), at(3, 6), at(3.4, 6)])


@pytest.fixture
def fit():
    return town_fit()


def planned(fit, source=None, **measures):
    return Plan.of(fit, Scheme(**measures).over(source, fit.study.crs))


def closed(fit, source=None, **measures):
    return set(fit.state.study.links.link_id[planned(fit, source, **measures).closed])


def drawn(action, shape, **columns):
    return gpd.GeoDataFrame([{"action": action, "geometry": shape} | columns], crs=4326)


def test_every_layer_of_a_geopackage_is_read(fit, tmp_path):
    file = tmp_path / "drawn.gpkg"
    drawn("filter", Point(at(9, 7.5))).to_file(file, layer="points")
    drawn("new_road", LineString(ROAD)).to_file(file, layer="lines")
    drawn("", shapely.box(*at(4, 4), *at(8, 8))).drop(columns="action").to_file(file, layer="wards")
    with pytest.warns(mate.MateWarning, match="wards is not read"):
        plan = planned(fit, file)
    assert plan.closed.sum() == plan.extension.added.sum() == 2
    with pytest.warns(mate.MateWarning, match="Only the layer points"):
        planned(fit, filters=file)


def test_a_development_on_two_plots_counts_once(fit):
    plots = shapely.MultiPolygon([shapely.box(*at(4, 4), *at(5, 5)), shapely.box(*at(6, 4), *at(7, 5))])
    plan = planned(fit, drawn("development", plots, homes=100, trips_per_home=4))
    assert plan.demand.trips.sum() - fit.state.trips.sum() == pytest.approx(400)


def test_a_text_field_may_hold_a_number(fit):
    assert planned(fit, drawn("speed_limit", shapely.box(*at(4, 4), *at(8, 8)), speed="20")).edited.any()


def test_a_drawn_one_way_street_follows_its_column(fit):
    southward = LineString([at(9, 9), at(9, 8), at(9, 7)])
    assert closed(fit, drawn("one_way", southward, towards="north")) == closed(
        fit, drawn("one_way", southward.reverse())
    )


def test_a_drawn_road_may_have_parts_double_clicks_and_its_own_crs(fit):
    parts = shapely.MultiLineString([[ROAD[0], at(4.5, 9.5)], [ROAD[1], at(4.5, 9.5)]])
    table = gpd.GeoDataFrame(geometry=[LineString(ROAD)], crs=4326).to_crs(3857)
    for plan in (
        planned(fit, drawn("new_road", parts, name="Link Road")),
        planned(fit, add={"line": [ROAD[0], *ROAD, ROAD[1]]}),
        planned(fit, add=table),
        planned(fit, {"add": []}, add=table),
    ):
        assert plan.extension.added.sum() == 2
        assert len(plan.extension.study.links) == len(fit.state.study.links) + 6  # it cuts the roads at both ends


def test_a_line_leaves_a_short_side_road_alone(tmp_path):
    ways = [([(0, 0), (200, 0), (400, 0)], {"name": "High Street"}), ([(200, 0), (200, 12)], {"name": "The Yard"})]
    search = LinkSearch(read_map(tmp_path, ways, observations=points((100, 0))))
    assert "The Yard" in set(search.study.links.name)
    assert set(search.table(within=LineString([degrees(0, 0), degrees(400, 0)])).name) == {"High Street"}


def test_one_way_takes_a_table_of_one_direction_or_of_both(fit):
    street = fit.links(**AVENUE)
    southbound = set(street.link_id[street.direction == "south"])
    assert closed(fit, one_way=street.assign(towards="north")) == southbound
    assert closed(fit, one_way={"links": street[street.direction == "north"], "towards": "north"}) == southbound


def test_a_street_that_is_one_way_already_is_named(tmp_path):
    ways = [([(0, 0), (400, 0)], {"name": "High Street", "oneway": "yes"}), ([(400, 0), (200, 200), (0, 0)], {})]
    search = LinkSearch(read_map(tmp_path, ways, observations=points((100, 0))))
    with pytest.warns(mate.MateWarning, match="High Street is one-way already"):
        assert not against_one_way(search, {"name": "High Street", "towards": "east"}).any()


def test_a_ban_takes_points_and_capitals_and_is_listed_once(fit):
    by_points = {"from": at(9, 5.5), "to": at(9.5, 6), "turn": "Right"}
    assert len(fit.scenario(bans=[by_points, by_points], intervals=False).banned) == 1


def test_measures_add_to_those_of_a_scheme_in_any_form(fit):
    street = fit.links(**AVENUE)
    first, second, third = at(9, 7.5), at(3, 3.5), at(4, 3.5)
    everywhere = closed(fit, filters=[first, second, third])
    assert closed(fit, {"filters": list(first)}, filters=(second, third)) == everywhere
    assert closed(fit, filters=shapely.MultiPoint([first, second, third])) == everywhere
    assert closed(fit, {"close": street.link_id[0]}, close=street.link_id[1:]) == set(street.link_id)
    assert closed(fit, {"close": []}, close=(street.from_node_id[0], street.to_node_id[0])) == {street.link_id[0]}
    assert closed(fit, close=(AVENUE, AVENUE), bans=None, add=None) == set(street.link_id)
    assert planned(fit, {"speed_limits": []}, speed_limits=street.assign(speed=20)).edited.sum() == len(street)


@pytest.mark.parametrize(
    ("scheme", "message"),
    [
        ({"filters": at(9, 6)}, "lies at a junction"),
        (drawn("close", LineString([at(9, 7.3), at(9, 8), at(9, 9)])), r"follows no whole link for \d+ m"),
        (drawn("filter", Point(0, 0))[:0], "holds no measures"),
    ],
)
def test_what_may_not_be_meant_gets_a_warning(fit, scheme, message):
    with pytest.warns(mate.MateWarning, match=message):
        planned(fit, scheme)


@pytest.mark.parametrize(
    ("scheme", "message"),
    [
        ({"close": "Avenue 9"}, "is a street, not a link's id"),
        ({"close": [at(9, 7.5)]}, "is a place, not a link's id"),
        ({"one_way": AVENUE}, "without a direction"),
        ({"one_way": AVENUE | {"towards": [at(9, 3), at(9, 4)]}}, "does not run along all of Avenue 9"),
        ({"speed_limits": AVENUE | {"limit": 20}}, "is missing. Give `speed`, in km/h"),
        ({"bans": BAN | {"at": at(1, 1)}}, "has no junction near `at`"),
        ({"add": {"line": [(53.8, -1.5), (53.9, -1.5)]}}, "over 1,000 m from any road"),
        ({"layer": 3}, "holds no shapes"),
        (drawn(None, Point(at(9, 7.5))), "feature 1: the action is blank"),
        (drawn("close", Point(at(14, 7))), "No road lies within 50 m"),
        (drawn("close", LineString([at(9, 7.2), at(9, 7.8)])), "from junction to junction"),
        (drawn("ban", CORNER, turn="left"), "matches no left turn. Give `turn` as right"),
    ],
)
def test_a_slip_is_refused_in_plain_words(fit, scheme, message):
    with pytest.raises(mate.MateError, match=message):
        planned(fit, scheme)


def test_an_error_says_which_scheme_it_is_in(fit):
    with pytest.raises(mate.MateError, match="In the scheme second: No road has the name"):
        fit.compare({"second": {"close": {"name": "Nowhere"}}})


def closed_places(fit, source=None, **measures):
    """How far north the middle of each closed link lies, in degrees."""
    plan = planned(fit, source, **measures)
    return shapely.get_y(shapely.centroid(link_lines(plan.extension.study)[plan.closed]))


def test_a_filter_beside_a_new_junction_closes_only_its_own_side(fit):
    measures = {"add": {"line": ROAD, "name": "Link", "facility_type": "primary"}, "filters": at(3, 9.3)}
    places = closed_places(fit, **measures)
    assert len(places) == 2 and (places < at(3, 9.5)[1]).all()
    scenario = fit.scenario(**measures, intervals=False)
    assert scenario.differences.query("added").flow_after.min() > 1
    assert imbalance(scenario).abs().max() <= scenario.stranded.volume.sum() + 1e-3


def test_a_development_joins_on_its_own_side_of_a_filter(fit):
    site = {"at": at(9.02, 7.7), "homes": 100, "trips_per_home": 4}
    places = closed_places(fit, developments=site, filters=at(9, 7.3))
    assert len(places) == 2 and (places < at(9, 7.5)[1]).all()


def test_a_development_passes_over_a_street_that_is_cut_off(fit):
    block = fit.links(near=at(9, 7.5))
    links = fit.study.links
    around = links[links.from_node_id.isin(block.from_node_id) ^ links.to_node_id.isin(block.from_node_id)]
    site = {"at": at(9, 7.5), "homes": 100, "trips_per_home": 4}
    table = fit.scenario(close=around.link_id.tolist(), developments=site, intervals=False).differences
    assert table.flow_after[table.added].min() > 190


def test_a_new_road_takes_filters_and_one_way_rules_but_outlives_the_road_that_it_replaces(fit):
    def closed_and_added(**measures):
        plan = planned(fit, **measures)
        return plan.closed.sum(), (plan.closed & plan.extension.added).sum()

    road = {"line": ROAD, "name": "Link", "facility_type": "primary"}
    assert closed_and_added(add=road, filters=np.mean(ROAD, axis=0)) == (2, 2)
    assert closed_and_added(add=road, one_way={"name": "Link", "towards": "east"}) == (1, 1)
    in_all, new = closed_and_added(add=road, close={"within": (*at(2.8, 9), *at(6.2, 10))})
    assert in_all and not new
    table = fit.scenario(add=road, one_way={"name": "Link", "towards": "east"}).differences.query("added")
    assert table.flow_after[table.closed].item() == 0 and table.flow_after[~table.closed].item() > 1


def test_a_table_of_links_still_names_those_that_a_new_road_cuts(fit):
    avenue = fit.links(name="Avenue 3")
    plan = planned(fit, add={"line": ROAD}, speed_limits={"links": avenue, "speed": 10})
    assert plan.edited.sum() == len(avenue) + 2
    assert planned(fit, add={"line": ROAD}, close=avenue).closed.sum() == len(avenue) + 2


def test_a_drawn_point_closes_one_place_even_if_it_names_its_street(fit):
    assert closed(fit, drawn("close", Point(at(9, 7.5)), name="Avenue 9")) == closed(fit, filters=at(9, 7.5))
    with pytest.raises(mate.MateError, match="No road lies within 50 m"):
        closed(fit, drawn("close", Point(at(8, 7.5)), name="Avenue 9"))


def test_a_filter_closes_both_carriageways(fit):
    links = fit.study.links.set_index("link_id").loc[[*closed(fit, filters=at(4.5, BYPASS))]]
    assert links.facility_type.tolist() == ["trunk"] * 2 and links.osm_way_id.nunique() == 2


def test_a_limit_above_a_link_s_speed_is_not_passed_over_in_silence(fit):
    with pytest.warns(mate.MateWarning, match="The limit of 90 km/h changes nothing"):
        planned(fit, links=fit.links(name="Avenue 9").assign(speed_limit=90))


def test_only_the_trips_that_respond_to_cost_are_unsure(fit):
    site = {"at": at(9.02, 7.7), "homes": 300, "trips_per_home": 4}
    trips = fit.scenario(developments=site, elasticity=True).totals.iloc[0]
    assert 1000 < trips.change < 1200
    assert 0 < trips.change_high - trips.change_low < 2 * (1200 - trips.change)


def test_a_street_that_is_closed_is_said_to_empty(fit):
    row = next(line for line in repr(fit.scenario(close=AVENUE)).splitlines() if line.startswith("Avenue 9"))
    assert row.endswith("empties")
