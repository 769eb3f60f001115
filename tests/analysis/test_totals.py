import warnings
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from maps import read
from networks import street

import mate
from mate.__main__ import main
from mate.analysis import sum_errors
from mate.paper import classes as town

NOISE = {"day": "07:00-19:00", "evening": "19:00-23:00", "night": "23:00-07:00"}
CLASSES = [f"flow_{name}" for name in town.CLASSES]
BANNED = "Avenue 9"


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """The town's folder of results, its fit and its truth. Lorries are banned from a street that has no counter."""
    folder = tmp_path_factory.mktemp("classes")
    truth = town.write_town_by_class(folder / "town", counters=45)
    counts = pd.read_csv(folder / "town" / "counts.csv").query("road_name != @BANNED")
    streets = folder / "town" / "town.osm"
    streets.write_text(streets.read_text().replace(f'v="{BANNED}" />', f'v="{BANNED}" /><tag k="hgv" v="no" />'))
    study = read(streets, observations=counts, periods=NOISE)
    with warnings.catch_warnings(action="ignore", category=mate.MateWarning):
        fit = mate.estimate(study, folder / "out", folds=0)
    return folder / "out", fit, town.true_table(study, truth)


@pytest.fixture(scope="module")
def fit(results):
    return results[1]


def test_classes_add_up_to_the_flow_and_lie_within_their_bounds(fit):
    table = fit.estimates
    np.testing.assert_allclose(table[CLASSES].sum(axis=1), table.flow)
    for name in CLASSES:
        assert table[name].between(table[f"{name}_low"], table[f"{name}_high"]).all()


def test_lorries_differ_by_road_and_period_and_keep_off_a_banned_street(results):
    _, fit, true = results
    table = fit.estimates
    is_banned = table.name == BANNED

    def share(rows):
        return table.flow_lorries[rows].sum() / table.flow[rows].sum()

    assert share(table.facility_type == "trunk") > 5 * share(table.facility_type == "residential")
    assert share(table.period == "night") > 1.5 * share(table.period == "day")
    assert share(is_banned) < 1e-4 < share((table.facility_type == "tertiary") & ~is_banned) / 100
    errors = town.errors_by_class(fit, true)
    assert errors.wape.lorries < 0.7 * errors["wape of one share"].lorries


def test_heavy_vehicles_take_more_capacity():
    def minutes(**counts):
        links = street(ab="a b 1").assign(capacity=1000)
        demand = pd.DataFrame({"o_zone_id": ["a"], "d_zone_id": "b", "volume": 800})
        study = read(links=links, demand=demand, observations=pd.DataFrame({"link_id": ["ab"], **counts}))
        return mate.fit(study).estimates.travel_time.item()

    assert minutes(cars=600, vans=200) == pytest.approx(1 + 0.15 * 0.8**4, abs=1e-3)
    assert minutes(cars=600, lorries=200) == pytest.approx(1.15, abs=2e-3)


def test_a_counted_link_keeps_an_odd_share_even_where_lorries_are_banned():
    links = street(**{f"l{n}": f"{n} {n + 1} 1" for n in range(20)}).assign(goods_access=[""] * 19 + ["closed"])
    demand = pd.DataFrame({"o_zone_id": ["0"], "d_zone_id": "20", "volume": 2000})
    lorries = np.array([60] * 9 + [700] + [60] * 10)
    counts = links[["link_id"]].assign(cars=2000 - lorries, lorries=lorries)
    fit = mate.fit(read(links=links, demand=demand, observations=counts))
    np.testing.assert_allclose(fit.estimates.flow_lorries, lorries, rtol=0.2)


def test_validation_scores_each_class_beside_one_share(city):
    tables, _ = city
    rows = tables["observations"]
    rows = rows.assign(trucks=rows.flow * np.where(pd.factorize(rows.link_id)[0] % 2, 0.1, 0.12))
    validation = mate.cross_validate(read(**tables | {"observations": rows}), folds=2)
    trucks = validation.table[validation.table.source == "flow_trucks"].set_index("method")
    flow = validation.table.query("source == 'flow' and method == 'MaTE'").wape.item()
    assert (
        list(trucks.index) == ["MaTE", "one share"]
        and (flow / 2 < trucks.wape).all()
        and (trucks.wape < 2 * flow).all()
    )


@pytest.mark.parametrize("by", ["facility_type", "street", "period", "vehicle_class", ["ref", "period"]], ids=str)
def test_every_grouping_adds_up_to_the_whole(fit, by):
    table = fit.totals(by)
    km = np.tile(fit.study.links.length * 1.609344, 3)
    assert table.vehicle_km.sum() == pytest.approx(km @ fit.estimates.flow)
    assert table.vehicle_hours.sum() == pytest.approx(fit.estimates.travel_time @ fit.estimates.flow / 60)
    assert table.vehicle_km.between(table.vehicle_km_low, table.vehicle_km_high).all()


def test_a_sum_s_interval_lies_between_those_of_independent_and_of_equal_errors(fit):
    (whole,) = fit.totals(unit="miles").itertuples()
    widths = np.tile(fit.study.links.length, 3) * (fit.estimates.flow_high - fit.estimates.flow_low)
    assert np.linalg.norm(widths) < whole.vehicle_miles_high - whole.vehicle_miles_low < widths.sum() / 3


def test_a_sample_of_a_large_sum_s_links_gives_about_the_same_interval(fit, monkeypatch):
    def width(links):
        monkeypatch.setattr(sum_errors, "LINKS_AT_ONCE", links)
        (whole,) = fit.totals().itertuples()
        return whole.vehicle_km_high - whole.vehicle_km_low

    assert width(200) == pytest.approx(width(2000), rel=0.15)


def test_one_link_keeps_its_own_interval_and_a_counted_street_is_surer_than_its_directions(fit):
    sections = fit.totals(["section", "period"]).set_index(["section", "period"])
    links = fit.estimates.set_index(["link_id", "period"])
    columns = ["flow", "flow_low", "flow_high"]
    np.testing.assert_allclose(
        sections.loc[("1_3f", "day"), columns], links.loc[("1_3f", "day"), columns].astype(float)
    )
    pair = fit.study.links.link_id[fit.study.totals.links[0]]
    both = links.loc[[(link, "day") for link in pair], columns].sum()
    street = sections.loc[("+".join(sorted(pair, reverse=True)), "day")]
    assert street.flow == pytest.approx(both.flow)
    assert street.flow_high - street.flow_low < 0.8 * (both.flow_high - both.flow_low)


def test_links_are_cut_at_the_edges_of_areas_in_any_coordinates(fit, tmp_path):
    halves = [shapely.box(-1, -1, 0.011, 1), shapely.box(0.011, -1, 0.02, 1)]
    areas = gpd.GeoDataFrame({"ward": ["West", "Middle"]}, geometry=halves, crs=4326).to_crs(3857)
    areas.to_file(tmp_path / "wards.gpkg")
    table = fit.totals(tmp_path / "wards.gpkg").set_index("area")
    lines = shapely.from_wkt(fit.study.links.geometry)
    west = (
        fit.study.links.length
        * 1.609344
        * shapely.length(shapely.intersection(lines, halves[0]))
        / shapely.length(lines)
    )
    assert set(table.index) == {"West", "Middle", "outside"}
    assert table.vehicle_km["West"] == pytest.approx(np.tile(west, 3) @ fit.estimates.flow)
    assert table.vehicle_km.sum() == pytest.approx(fit.totals().vehicle_km.item())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"by": "colour"}, "cannot be by 'colour'.* facility_type"),
        ({"by": "nowhere.gpkg"}, "nowhere.gpkg: cannot be read"),
        ({"by": gpd.GeoSeries([shapely.Point(0, 0)])}, "layer of polygons"),
        ({"by": gpd.GeoSeries([shapely.box(5, 5, 6, 6)])}, "No link lies in any"),
        ({"unit": "furlongs"}, "Use km or miles"),
    ],
)
def test_a_wrong_grouping_is_refused(fit, arguments, message):
    with pytest.raises(mate.MateError, match=message):
        fit.totals(**arguments)


def test_the_results_hold_totals_and_a_layer_of_streets_with_road_numbers_and_counts(results):
    out, fit, _ = results
    totals = pd.read_csv(out / "totals.csv")
    assert totals.vehicle_km.sum() == pytest.approx(fit.totals().vehicle_km.item())
    links, streets = (gpd.read_file(out / "estimates.gpkg", layer=name) for name in ("estimates", "streets"))
    bypass = links[links.ref == "A1"].iloc[0]
    assert (bypass.lanes, bypass.capacity, bypass.speed_limit) == (2, 3000, 70) and 0.4 < bypass["length"] < 0.5
    assert links.daily_count.count() and links.two_way_count.count()
    assert streets.directions.sum() == len(links) and streets.flow.sum() == pytest.approx(links.flow.sum())
    counted = streets.dropna(subset="count")
    assert len(counted) > 10 and counted.flow.sum() == pytest.approx(counted["count"].sum(), rel=0.1)


def test_the_commands_export_a_saved_model_with_its_periods_and_classes(results, tmp_path):
    out, fit, _ = results
    for form in ("gmns", "sumo"):
        assert main(["export", str(out / "model.mate"), form, "--out", str(tmp_path / form)]) == 0
    back = read(tmp_path / "gmns")
    assert back.spans == fit.study.spans and sorted(back.totals.flow) == pytest.approx(sorted(fit.study.totals.flow))
    for column in ("control", "goods_access", "ref"):
        pd.testing.assert_series_equal(back.links[column], fit.study.links[column])
    assert 'type="lorries"' in (tmp_path / "sumo" / "routes-3-night.rou.xml").read_text("utf-8")


def test_a_saved_model_keeps_its_classes_periods_and_waits(results):
    out, fit, _ = results
    loaded = mate.load(out / "model.mate")
    np.testing.assert_allclose(loaded.state.travel_times(), fit.state.travel_times())
    pd.testing.assert_frame_equal(loaded.totals("vehicle_class"), fit.totals("vehicle_class"), rtol=1e-4)
    with warnings.catch_warnings(action="ignore", category=mate.MateWarning):
        forecast = loaded.predict(replace(fit.study, class_counts=pd.DataFrame(), vehicle_classes={}))
    for name in ("flow_lorries", "flow_lorries_low", "flow_lorries_high"):
        assert forecast.estimates[name].sum() == pytest.approx(fit.estimates[name].sum(), rel=0.01)
