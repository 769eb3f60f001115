import datetime

import numpy as np
import pandas as pd
import pytest
from networks import grid_tables, grid_truth
from weeks import during, hourly, read

import mate
from mate.__main__ import main
from mate.paper import days
from mate.paper.town import write_town

pytestmark = pytest.mark.filterwarnings("ignore::mate.MateWarning")


@pytest.fixture(scope="module")
def simulated():
    city, truth = days.simulate_days()
    return mate.fit(city), truth


@pytest.fixture(scope="module")
def road():
    """Of a road on which only `ab`, `bc` and the far links are counted."""
    rows = hourly(links=["ab", "bc", *(f"far{n}" for n in range(12))])
    return mate.fit(read(rows, hours="8,17")), rows[rows.timestamp.dt.hour.isin([8, 17])]


def flows(day, period="8"):
    return day.estimates[day.estimates.period == period].set_index("link_id").flow


def one_day(rows):
    return rows[rows.timestamp.dt.normalize() == "2024-05-14"]


@pytest.mark.parametrize("date", [days.INCIDENT, days.HOLIDAY, "2024-05-25"])
def test_a_date_beats_the_typical_flows_on_links_without_a_detector(simulated, date):
    fit, truth = simulated
    errors = days.errors_on_uncounted_links(fit, fit.on(date), truth)
    assert errors.wape["the date's"] < 0.6 * errors.wape["typical"] and 65 < errors.coverage["the date's"] < 92
    assert list(fit.on(date).estimates) == list(fit.estimates)


def test_a_dead_detector_s_link_is_filled_in(simulated):
    fit, truth = simulated
    rows = pd.concat(fit.on(date).estimates.assign(date=date) for date in ("2024-05-21", "2024-05-26", days.HOLIDAY))
    both = rows[rows.link_id == days.DEAD].merge(truth, on=["date", "link_id", "period"])
    np.testing.assert_allclose(both.flow_x, both.flow_y, rtol=0.12)


def test_dates_are_ranked_and_placed(simulated):
    ranked = simulated[0].days
    assert list(ranked.date[:2]) == [days.HOLIDAY, days.INCIDENT] and len(ranked) == len(days.DATES)
    assert ranked["where"][0] == "everywhere" and ranked["where"][1].startswith(f"{days.BLOCKED} ")
    assert ranked.traffic[0] < 0.7 and ranked.traffic[2:].between(0.9, 1.1).all()


def test_a_deviation_spreads_along_its_routes_and_a_small_one_has_a_small_effect(road):
    fit, rows = road
    seen = one_day(rows)[lambda rows: rows.link_id != "ab"]
    before = flows(fit.on("2024-05-14", seen))

    def change(factor):
        changed = seen.assign(flow=seen.flow.mask(seen.link_id == "bc", factor * seen.flow))
        return flows(fit.on("2024-05-14", changed)) / before - 1

    halved = change(0.5)
    assert halved["cd"] == pytest.approx(-0.5, abs=0.05) and halved["de"] < -0.25 and halved["ab"] < -0.25
    assert halved.filter(like="far").abs().max() < 0.01
    assert (change(0.99) * before).abs().max() < 0.01 * before["bc"]


def test_a_date_s_flows_add_up(either_routes):
    tables = grid_tables()
    truth = grid_truth(tables)[:40:2]
    rng = np.random.default_rng(0)
    dates = pd.DataFrame({"date": pd.date_range("2024-05-06", periods=8).strftime("%Y-%m-%d")})
    rows = dates.merge(truth, how="cross").assign(flow=lambda rows: rows.flow * rng.lognormal(0, 0.1, len(rows)))
    fit = mate.fit(mate.read_study(**tables, observations=rows))
    flow = fit.on("2024-05-08").estimates.model_flow
    tail, head = fit.study.link_ends
    surplus = np.bincount(head, flow) - np.bincount(tail, flow)
    assert np.abs(surplus[fit.study.nodes.zone_id.isna()]).max() < 1e-6 * flow.max()
    assert (flow - fit.estimates.model_flow).abs().max() > 10


def test_new_readings_may_come_in_any_form(road, tmp_path):
    fit, rows = road
    seen = one_day(rows)
    expected = fit.on("2024-05-14").estimates
    seen.rename(columns={"flow": "Volume", "link_id": "Link ID"}).to_csv(tmp_path / "feed.csv", sep=";", index=False)
    by_period = seen.assign(period=seen.timestamp.dt.hour).drop(columns="timestamp")
    quarters = pd.concat(
        seen.assign(timestamp=seen.timestamp + pd.Timedelta(minutes=m), flow=seen.flow / 4) for m in (0, 15, 30, 45)
    )
    for form in (seen, seen.drop(columns="link_id"), tmp_path / "feed.csv", by_period, quarters, rows):
        pd.testing.assert_frame_equal(fit.on(datetime.date(2024, 5, 14), form).estimates, expected, rtol=1e-6)
    pd.testing.assert_frame_equal(
        fit.on("2024-05-14", seen.rename(columns={"flow": "q"}), rename="q=flow").estimates, expected
    )


def test_a_feed_s_dead_counter_is_left_out_and_a_new_one_is_used(road):
    fit, rows = road
    seen = one_day(rows)
    with pytest.warns(mate.MateWarning, match="counters on far3 read zero"):
        day = fit.on("2024-05-14", seen.assign(flow=seen.flow.mask(during(seen, "far3", "2024-05-14"), 0)))
    assert flows(day)["far3"] == pytest.approx(flows(fit.on("2024-05-14"))["far3"], rel=0.15)
    new = pd.DataFrame({"link_id": ["dc"], "timestamp": "2024-05-14 08:00", "flow": 1500})
    assert flows(fit.on("2024-05-14", pd.concat([seen, new.astype({"timestamp": "datetime64[us]"})])))[
        "dc"
    ] == pytest.approx(1500, rel=0.03)


def test_count_points_keep_their_matches(tmp_path):
    write_town(tmp_path, counters=12)
    counts = pd.read_csv(tmp_path / "counts.csv").rename(columns={"aadt": "volume"})
    fit = mate.fit(mate.read_study(tmp_path))
    for new in (counts, counts[["site_id", "volume"]]):
        day = fit.on("2024-05-14", new.assign(volume=0.7 * new.volume))
        assert day.estimates.flow.sum() / fit.estimates.flow.sum() == pytest.approx(0.7, abs=0.03)


def test_wrong_dates_are_refused_and_one_without_readings_is_a_usual_day(road, city_fit):
    fit, rows = road
    with pytest.raises(mate.MateError, match="'14/05/2024' is no date"):
        fit.on("14/05/2024")
    with pytest.raises(mate.MateError, match="No observation is of 2024-05-15; they are of 2024-05-14"):
        fit.on("2024-05-15", one_day(rows))
    with pytest.warns(mate.MateWarning, match="no readings of 2024-06-09"):
        sunday = fit.on("2024-06-09")
    assert not sunday.differences.flow_change.any()
    assert flows(sunday).sum() / flows(fit.on("2024-06-11")).sum() == pytest.approx(0.77 / 1.05, abs=0.03)


def test_the_command_line_does_the_same_from_a_saved_model(simulated, tmp_path, capsys):
    fit, _ = simulated
    fit.save(model := tmp_path / "model.mate")
    feed = pd.DataFrame({"sensor_id": ["D28"], "timestamp": "2024-06-04 08:00", "flow": 5000})
    feed.to_csv(tmp_path / "feed.csv", index=False)
    out = tmp_path / "out"
    assert main(["on", str(model), "2024-06-04", "--observations", str(tmp_path / "feed.csv"), "--out", str(out)]) == 0
    np.testing.assert_allclose(pd.read_csv(out / "estimates.csv").flow, fit.on("2024-06-04", feed).estimates.flow)
    assert "2024-06-04 against a usual day" in (out / "map.html").read_text("utf-8")
    assert pd.read_csv(out / "differences.csv").flow_change.min() < -9000
    capsys.readouterr()
    assert main(["days", str(model)]) == 0 and days.HOLIDAY in capsys.readouterr().out.splitlines()[1]
    assert main(["on", str(model), "soon", "--out", str(out)]) == 2 and (out / "estimates.csv").exists()


def test_a_route_s_intervals_are_narrower_than_its_links_bounds_and_hold_its_days(simulated):
    fit, truth = simulated
    inside = []
    for origin, destination in [(1, 20), (13, 8), (24, 2), (12, 18), (7, 23), (21, 4)]:
        for row in fit.route_time(origin=origin, destination=destination).itertuples():
            links = row.links.split(";")
            rows = fit.estimates[fit.estimates.link_id.isin(links) & (fit.estimates.period == row.period)]
            assert row.travel_time == pytest.approx(rows.travel_time.sum())
            assert row.travel_time_high - row.travel_time_low < (rows.travel_time_high - rows.travel_time_low).sum()
            of_days = truth[truth.link_id.isin(links) & (truth.period == row.period)].groupby("date").travel_time.sum()
            inside.append(of_days.between(row.day_low, row.day_high).mean())
    assert 0.72 < np.mean(inside) < 0.95


def test_a_route_is_named_by_links_nodes_or_points(simulated):
    fit, _ = simulated
    by_nodes = fit.route_time(origin="1", destination="6")
    pd.testing.assert_frame_equal(fit.route_time([("1", "2"), "4"]), by_nodes)
    first, last = fit.study.nodes.set_index("node_id").loc[["1", "6"], ["x_coord", "y_coord"]].itertuples(index=False)
    pd.testing.assert_frame_equal(fit.route_time(origin=first, destination=last), by_nodes)
    one = fit.route_time(["4"]).merge(fit.estimates.query("link_id == '4'"), on="period")
    np.testing.assert_allclose(one.travel_time_high_x, one.travel_time_high_y, rtol=1e-3)
    for arguments, message in [
        ({"links": ["1", "16"]}, "16 does not start where 1 ends"),
        ({"origin": "1"}, "both its origin and its destination"),
        ({"origin": first[::-1], "destination": "6"}, "not on the map"),
        ({"origin": "x", "destination": "6"}, "no node 'x'"),
    ]:
        with pytest.raises(mate.MateError, match=message):
            fit.route_time(**arguments)
