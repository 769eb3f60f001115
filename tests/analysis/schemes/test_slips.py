"""What a planner may well write or draw: each is either done as meant, or refused in plain words."""

import geopandas as gpd
import pytest
import shapely
from maps import degrees, points, read_map
from shapely import LineString, Point
from towns import at, town_fit

import mate
from mate.analysis.link_search import LinkSearch
from mate.analysis.schemes.measures import against_one_way
from mate.analysis.schemes.plan import Plan
from mate.analysis.schemes.scheme import Scheme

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
        (drawn("ban", CORNER, turn="left"), "matches no turn"),
    ],
)
def test_a_slip_is_refused_in_plain_words(fit, scheme, message):
    with pytest.raises(mate.MateError, match=message):
        planned(fit, scheme)


def test_an_error_says_which_scheme_it_is_in(fit):
    with pytest.raises(mate.MateError, match="In the scheme second: No road has the name"):
        fit.compare({"second": {"close": {"name": "Nowhere"}}})
