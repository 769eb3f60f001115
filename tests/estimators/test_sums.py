"""Two-way totals, turning counts, daily totals and banned turns, on a crossroads with a way round."""

from io import StringIO

import numpy as np
import pandas as pd
import pytest
from maps import notices, read

import mate

pytestmark = pytest.mark.filterwarnings("ignore::mate.MateWarning")
STREETS = {"W-w": 1, "w-x": 1, "x-e": 1, "e-E": 3, "x-n": 1, "n-N": 1, "e-n": 4}
TRIPS = "o_zone_id,d_zone_id,volume\nW,E,600\nE,W,200\nW,N,200\nN,W,50\n"


def table(text):
    return pd.read_csv(StringIO(text), dtype="str")


def study_of(counts="", demand=TRIPS, **more):
    ends = [(a, b, time) for name, time in STREETS.items() for a, b in (name.split("-"), name.split("-")[::-1])]
    links = pd.DataFrame(ends, columns=["from_node_id", "to_node_id", "free_flow_time"]).assign(capacity=5000)
    links["link_id"] = links.from_node_id + links.to_node_id
    return read(links=links, demand=table(demand), observations=table(counts) if counts else None, **more)


def flows(fit, column="flow"):
    return fit.estimates.groupby("link_id")[column].sum()


@pytest.mark.parametrize(
    "spec",
    [mate.Spec(), pytest.param(mate.Spec.paper(epochs=400, learning_rates={"delta": 2.0}), marks=pytest.mark.slow)],
    ids=["default", "paper"],
)
def test_a_two_way_total_is_fitted_as_a_sum_and_not_halved(spec):
    flow = flows(mate.fit(study_of("link_id,direction,period,flow\nxe,both,8,1200\n"), spec))
    assert flow["xe"] + flow["ex"] == pytest.approx(1200, rel=0.03) and flow["xe"] > 1.5 * flow["ex"]


def test_a_count_of_one_direction_elsewhere_settles_the_split():
    days = "".join(f"xe,both,8,{day},1000\nEe,,8,{day},700\n" for day in range(9))
    flow = flows(mate.fit(study_of("link_id,direction,period,date,flow\n" + days)))
    assert flow[["xe", "ex"]].tolist() == pytest.approx([300, 700], abs=70)  # the trips alone give 750, 250


def test_a_link_within_a_total_is_less_sure_than_one_counted_alone():
    def width(direction, count):
        fit = mate.fit(study_of(f"link_id,direction,period,flow\nxe,{direction},8,{count}\n"))
        return (flows(fit, "flow_high") - flows(fit, "flow_low"))["xe"]

    assert width("both", 800) > 1.3 * width("", 600)


@pytest.mark.parametrize("columns", ["ib_link_id,ob_link_id", "from_node_id,via_node_id,to_node_id", "mvmt_id"])
@pytest.mark.slow
def test_turning_counts_are_fitted(columns, either_routes, tmp_path):
    turns = {"i": ("wx,xe", "wx,xn"), "f": ("w,x,e", "w,x,n"), "m": ("1", "2")}[columns[0]]
    movement = table("mvmt_id,ib_link_id,ob_link_id\n1,wx,xe\n2,wx,xn\n") if columns == "mvmt_id" else None
    study = study_of(f"{columns},period,flow\n{turns[0]},8,300\n{turns[1]},8,500\n", movement=movement)
    fit = mate.fit(study)
    assert flows(fit)[["wx", "xe", "xn"]].tolist() == pytest.approx([800, 300, 500], rel=0.08)
    assert fit.turns.set_index(["ib_link_id", "ob_link_id"]).flow["wx", "xn"] == pytest.approx(flows(fit)["xn"])
    assert fit.estimates.link_id.tolist() == study.links.link_id.tolist()
    pd.testing.assert_frame_equal(fit.study.nodes, study.nodes)
    fit.save(tmp_path / "a.mate")
    loaded = mate.load(tmp_path / "a.mate")
    pd.testing.assert_frame_equal(loaded.turns, fit.turns)
    assert loaded.predict(study).estimates.flow.tolist() == pytest.approx(fit.estimates.flow.tolist(), abs=1)


def test_a_turn_between_links_that_do_not_meet_is_an_error():
    with pytest.raises(mate.MateError, match="links are unknown or do not meet: row 0 .'wx' 'eE'"):
        study_of("ib_link_id,ob_link_id,period,flow\nwx,eE,8,5\n")


def test_turns_on_undirected_links_and_at_centroids():
    links = table(
        "link_id,from_node_id,to_node_id,free_flow_time,directed\na,1,2,1,false\nb,2,3,1,false\nc,3,4,1,false\n"
    )
    nodes = table("node_id,node_type\n1,centroid\n2,\n3,centroid\n4,\n")

    def counted(row):
        return read(links=links, nodes=nodes, observations=table(f"ib_link_id,ob_link_id,node_id,flow\n{row},5\n"))

    assert [list(counted(row).totals.links[0]) for row in ("b,a,", "a,a,2")] == [[3, 1], [0, 1]]
    assert counted("b,c,").totals.empty and "turns at a centroid" in notices(counted("b,c,"))
    with pytest.raises(mate.MateError, match="U-turn may need its node_id"):
        counted("a,a,")


@pytest.mark.parametrize(
    "movement",
    [
        "ib_link_id,ob_link_id,allowed_uses\nwx,xn,bus\n",
        "ib_link_id,ob_link_id\nwx,xe\n",
        "from_node_id,via_node_id,to_node_id,banned\nw,x,n,yes\n",
    ],
)
@pytest.mark.parametrize("spec", [mate.Spec(), mate.Spec.paper(epochs=0)], ids=["default", "paper"])
@pytest.mark.slow
def test_routes_obey_a_ban_and_do_not_turn_back_to_dodge_it(movement, spec, either_routes):
    fit = mate.fit(study_of(movement=table(movement)), spec)
    flow, trips = flows(fit, "model_flow"), fit.demand.set_index(["o_zone_id", "d_zone_id"]).volume
    assert flow["en"] == pytest.approx(trips["W", "N"], rel=0.03) and flow["xn"] < 0.03 * flow["en"]
    closed = fit.scenario(close=["en", "Ee"])
    assert ["W", "N"] in closed.stranded[["o_zone_id", "d_zone_id"]].values.tolist()
    assert len(closed.differences) == len(fit.estimates)


def test_a_ban_that_leaves_no_path_is_an_error_and_a_count_of_a_banned_turn_is_reported():
    with pytest.raises(mate.MateError, match="have no path: zone W to E"):
        study_of(movement=table("ib_link_id,ob_link_id,banned\nWw,wx,1\n"))
    study = study_of(
        "ib_link_id,ob_link_id,flow\nwx,xn,40\nwx,xe,9\n", movement=table("ib_link_id,ob_link_id\nwx,xe\n")
    )
    assert "counts of banned turns are left out: wx to xn" in notices(study) and len(study.totals) == 1


@pytest.mark.parametrize(
    "counts",
    [
        "link_id,period,flow\nwx,7,800\nwx,8,900\nxn,daily,5000\n",
        "link_id,period,flow,aadt\nwx,7,800,\nwx,8,900,\nxn,,,5000\n",
        "link_id,time,flow,aadt\nwx,7:00,800,\nwx,8:00,900,\nxn,7:00,,5000\nxn,8:00,,5000\n",
        "link_id,timestamp,count_minutes,flow\nwx,2024-05-01 07:00,60,800\nwx,2024-05-01 08:00,60,900\n"
        "xn,2024-05-01 00:00,1440,5000\n",
        "link_id,timestamp,end_time,flow\nwx,2024-05-01 07:00,2024-05-01 08:00,800\n"
        "wx,2024-05-01 08:00,2024-05-01 09:00,900\n"
        "xn,2024-05-01 00:00,2024-05-02 00:00,5000\n",
    ],
)
def test_the_ways_to_write_a_daily_total_beside_hourly_counts(counts):
    study = study_of(counts)
    assert study.periods == ("7", "8") and study.observations.flow.tolist() == [800, 900]
    assert study.totals[["period", "flow"]].values.tolist() == [["", 5000]]


def test_a_file_of_daily_totals_joins_one_of_hourly_counts(tmp_path):
    (tmp_path / "hours.csv").write_text("link_id,period,flow\nwx,8,800\n")
    (tmp_path / "days.csv").write_text("link_id,aadt\nxn,5000\n")
    study = study_of(source=tmp_path, files="observations=*.csv")
    assert study.totals.flow.tolist() == [5000] and study.periods == ("8",)


def test_a_daily_total_is_the_sum_of_periods_that_fill_the_day():
    counts = "link_id,period,flow\nxe,day,900\nxe,night,300\nxn,24h,900\n".replace(",day,", ",light,")
    fit = mate.fit(study_of(counts, period_hours=12))
    by_period = fit.estimates.query("link_id == 'xn'").flow
    assert by_period.sum() == pytest.approx(900, rel=0.1) and by_period.iloc[0] > 2 * by_period.iloc[1]


def test_the_share_of_the_day_is_learned_where_the_periods_do_not_fill_it():
    fit = mate.fit(study_of("link_id,period,flow\nxe,8,600\nxe,daily,6000\nxn,daily,4000\n"))
    assert flows(fit)["xn"] == pytest.approx(400, rel=0.15)
    assert fit.strengths.set_index("setting").value["share of the day"] == pytest.approx(0.1)


def test_a_held_out_total_is_hidden_whole_and_scored_as_a_sum():
    counts = "link_id,direction,period,flow\nxe,both,8,{}\nwx,both,8,1050\nxn,,8,200\n"
    scored = [
        mate.cross_validate(study_of(counts.format(total)), folds=3)
        .predictions.query("method == 'MaTE'")
        .set_index("link_id")
        for total in (800, 3000)
    ]
    assert [rows.observed["xe+ex"] for rows in scored] == [800, 3000]
    assert scored[0].estimate["xe+ex"] == scored[1].estimate["xe+ex"] == pytest.approx(800, rel=0.1)
    assert np.isfinite(scored[0][["low", "high"]]).all(axis=None)


def test_the_audit_speaks_of_the_total_and_of_turns_that_exceed_their_link():
    audit = mate.fit(
        study_of(
            "link_id,direction,period,flow\nxe,both,8,60000\n"
            + "".join(f"{link},,8,900\n" for link in ("wx", "Ww", "xn", "nN"))
        )
    ).audit
    assert (
        audit.query("link_id == 'xe'")["count"].tolist() == [60_000] and "total of links xe+ex" in audit.reason.iloc[-1]
    )
    audit = mate.fit(study_of("link_id,ib_link_id,ob_link_id,period,flow\nwx,,,8,300\n,wx,xe,8,900\n")).audit
    assert "breaks conservation at node x" in " ".join(audit.reason)
