import base64
import html
import io
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
import shapely
from networks import toy
from PIL import Image

import mate
from mate.errors import Problem
from mate.notebook import Page
from mate.plots.held_out import against_observed, flow_map

pytestmark = pytest.mark.filterwarnings("ignore::mate.MateWarning")
SAVED = Path(__file__).parents[1] / "saved"
ODD = "</script><b>é $\\bad{$ 東"


def words(page):
    text = html.unescape(re.sub("<[^>]*>", " ", page.decode().partition("<body>")[2]))
    assert not re.search(r"\b(nan|inf|None)\b", text)
    return " ".join(text.split())


def with_study(fit, **changes):
    return replace(fit, state=replace(fit.state, study=replace(fit.state.study, **changes)))


@pytest.fixture(scope="module")
def run(city, tmp_path_factory):
    links, out = city[0]["links"], tmp_path_factory.mktemp("results")
    classes = links.facility_type.mask((links.facility_type != "connector") & (links.index % 3 == 0), ODD)
    study = mate.read_study(**city[0] | {"links": links.assign(facility_type=classes)})
    return mate.estimate(replace(study, name=ODD, credit=""), out, folds=2, n_jobs=1), out


def test_the_page_stands_alone_and_shows_names_as_text(run):
    page = (run[1] / "report.html").read_bytes()
    source = re.sub(r'src(set)?="data:image/png;base64,[^"]*"', "PICTURE", page.decode())
    assert source.count("PICTURE") == 6 and "default-src 'none'; img-src data:" in source
    assert not re.search(r"<script|</script|<b>|https?:|\bsrc(set)?=|\bhref=(?!.map\.html#)|url\(", source)
    assert f"Validation report: {ODD}" in words(page) and str(run[1]) not in source


def test_the_page_s_numbers_follow_from_the_other_files(run):
    fit, out = run
    text, rows = words((out / "report.html").read_bytes()), pd.read_csv(out / "held_out.csv")
    rows = rows.query("method == 'MaTE' and source == 'flow'").set_index("link_id")
    links, counts = fit.study.links.set_index("link_id"), fit.study.observations.dropna(subset="flow")
    means = counts.flow.groupby(links.index[counts.link]).mean()
    np.testing.assert_allclose(rows.observed.sort_index(), means)
    np.testing.assert_allclose(rows.length, links.length[rows.index])
    odd = rows[(links.facility_type[rows.index] == ODD).to_numpy()]
    rmse = 100 * np.sqrt(np.mean((odd.estimate - odd.observed) ** 2)) / odd.observed.mean()
    assert f"{ODD} {len(odd)} {rmse:.1f} " in text
    for group in pd.read_csv(out / "validation_by_volume.csv").query("method == 'MaTE'").itertuples():
        size = rows.observed.between(group.volume_from, group.volume_to).sum()
        error = f"{group.percent_rmse:.1f} " if group.volume_to else ""
        assert f"{group.volume_from:,.0f} to {group.volume_to:,.0f} {size} {error}" in text
    ours = pd.read_csv(out / "validation.csv").iloc[0]
    assert f"count by {ours.mdape:.1f}% (the median), and its %RMSE is {ours.percent_rmse:.1f}," in text
    assert f" {links.length.fillna(0).to_numpy() @ fit.estimates.flow.to_numpy():,.0f} 100.0 " in text
    counted, estimated = odd.observed.sum(), odd.estimate.sum()
    assert f"{ODD} {len(odd)} {counted:,.0f} {estimated:,.0f} {100 * (estimated / counted - 1):.1f} " in text
    units = pd.read_csv(out / "units.csv").query("file == 'held_out.csv'").set_index("column").unit
    assert "vehicles per hour" in units["estimate"] and units["length"] == "miles"


def test_the_page_opens_with_the_verdict_in_plain_words(run):
    opening = words((run[1] / "report.html").read_bytes()).partition(" Map ")[0]
    assert "The estimated flows are " in opening and "kind of road trust share of links" in opening
    assert not re.search("fold|MdAPE|RMSE|kriging", opening)


def test_a_phone_gets_narrow_pictures_and_a_card_for_each_row_of_a_wide_table(run):
    page = (run[1] / "report.html").read_text("utf-8")
    narrow = [Image.open(io.BytesIO(base64.b64decode(data))) for data in re.findall('srcset="[^,]*,([^"]*)', page)]
    assert [image.width for image in narrow] == [624] * 3
    verdict, *others = re.findall("<table.*?</table>", page, re.DOTALL)
    assert "cards" not in verdict
    assert {table.startswith('<table class="cards">') for table in others if 'data-head="MaTE"' in table} == {True}


def test_a_saved_model_gives_the_same_bytes_whatever_the_user_s_settings_and_keeps_them(run):
    fit = mate.load(run[1] / "model.mate")
    pd.testing.assert_frame_equal(fit.held_out, run[0].held_out, check_exact=True)
    mine = {"font.size": 30, "text.usetex": True, "figure.facecolor": "black"}
    with matplotlib.rc_context(mine), pd.option_context("display.precision", 1, "display.max_rows", 2):
        before = matplotlib.rcParams.copy()
        assert fit.report().page() == (run[1] / "report.html").read_bytes()
        assert dict.items(matplotlib.rcParams) == dict.items(before)


def test_a_notebook_shows_the_page_s_own_pictures(run, tmp_path):
    Page(tmp_path).pictures(run[0].report(), "held_out", "flow")
    assert sorted(path.name for path in (tmp_path / "figures").iterdir()) == ["flow.png", "held_out.png"]
    assert Image.open(io.BytesIO((tmp_path / "figures" / "flow.png").read_bytes())).width == 1280


@pytest.mark.parametrize("name", ["report.html", "held_out.csv"])
def test_a_user_s_file_in_the_way_stops_the_run_before_the_fit(name, city_fit, tmp_path, monkeypatch):
    (tmp_path / name).write_text("mine")
    monkeypatch.setattr("mate.api.verbs.run_all", None)
    with pytest.raises(mate.MateError, match=name):
        mate.estimate(city_fit.study, tmp_path)


@pytest.mark.parametrize(
    ("observed", "options", "said", "unsaid"),
    [
        ({}, {}, ["not validated", "no counts", "no measured times", "no coordinates", "no lengths"], ["GEH", "audit"]),
        ({"travel_time": [2.5, 3.5, 2.5]}, {}, ["3 measured times at 3 sites", "no counts"], ["GEH", "volume group"]),
        ({"flow": [90, 80, 50]}, {}, ["GEH under 5", "only 3 sites", "have no class"], ["held-out travel time"]),
        ({"flow": [90, 80, 50]}, {"period_hours": 24}, ["these counts cover a whole day"], ["GEH under"]),
        ({"flow": [0, 0, 0]}, {}, ["Every held-out count is zero"], ["typically"]),
    ],
    ids=["no sensor", "times only", "counts only", "daily", "zeros"],
)
@pytest.mark.slow
def test_the_report_speaks_of_what_the_study_has(observed, options, said, unsaid, tmp_path):
    rows = pd.DataFrame({"link_id": ["12", "13", "24"], "period": "am", **observed}) if observed else None
    mate.estimate(toy(observations=rows, **options), tmp_path, folds=3, n_jobs=1)
    text = words((tmp_path / "report.html").read_bytes())
    assert [part for part in said if part not in text] == [] == [part for part in unsaid if part in text]


@pytest.mark.slow
def test_turns_and_daily_totals_are_held_out_as_they_were_counted(tmp_path):
    (tmp_path / "hours.csv").write_text("link_id,period,flow\n13,7,70\n13,8,80\n")
    (tmp_path / "days.csv").write_text("link_id,aadt\n35,500\n")
    (tmp_path / "turns.csv").write_text("ib_link_id,ob_link_id,period,flow\n12,24,8,50\n")
    fit = mate.estimate(toy(source=tmp_path, files="observations=*.csv"), tmp_path / "out", folds=3, n_jobs=1)
    ours = fit.held_out.query("method == 'MaTE'").sort_values(["link_id", "period"])
    assert ours[["link_id", "period", "road_class"]].values.tolist() == [
        ["12>24", "8", "turn"],
        ["13", "7", "no class"],
        ["13", "8", "no class"],
        ["35", "mean of daily", "no class"],
    ]
    text = words((tmp_path / "out" / "report.html").read_bytes())
    assert "against its turn" in text and "Daily totals are left out" in text and "GEH under 10 (%) MaTE 3 " in text


def test_the_paper_s_model_has_no_intervals_or_audit():
    text = words(mate.load(SAVED / "format-5-paper-grid.mate").report().page())
    assert "gives no intervals" in text and "does not audit" in text and "80%" not in text


def test_a_street_map_is_credited():
    text = words(mate.load(SAVED / "format-4-town.mate").report().page())
    assert "© OpenStreetMap contributors" in text and "vehicle-km" in text and "map.html" in text


def test_long_lists_are_cut_and_paths_left_out(run, tmp_path):
    notices = tuple(Problem(str(tmp_path / "extra.csv"), f"odd {n}", fatal=False) for n in range(300))
    ends = dict.fromkeys(["link_id", "from_node_id", "to_node_id"], [f"x{n}" for n in range(400)])
    audit = pd.DataFrame(ends).assign(sensor_id=ends["link_id"], count=range(400), expected=np.nan, reason="is odd")
    text = words(replace(with_study(run[0], notices=notices), audit=audit).report().page())
    assert text.count("is odd") == 30 and "x399" in text and "400 findings" in text
    assert text.count("extra.csv: odd") == 50 and "250 more notices" in text and tmp_path.name not in text


def test_the_plot_puts_each_count_across_and_its_estimate_and_interval_up():
    rows = pd.DataFrame({"observed": [10, 50], "estimate": [12, 30], "low": [8, 25], "high": [15, 40]})
    (ax,) = against_observed({("Count", "vehicles"): rows}).axes
    assert [line.get_xydata().tolist() for line in ax.lines[:2]] == [[[10, 12]], [[50, 30]]]
    assert [bars.get_segments()[0].tolist() for bars in ax.collections] == [[[10, 8], [10, 15]], [[50, 25], [50, 40]]]


def test_the_map_joins_no_two_links_and_draws_the_busiest_last():
    lines = shapely.linestrings([[(0, y), (2, y)] for y in range(3)])
    (ax,) = flow_map(lines, np.array([900, 5, 5]), np.array([False, True, False]), "vehicles").axes
    quiet, busy = (path.vertices for path in ax.collections[0].get_paths())
    np.testing.assert_array_equal(quiet, [(0, 1), (2, 1), (np.nan, np.nan), (0, 2), (2, 2)])
    assert busy.tolist() == [[0, 0], [2, 0]] and ax.lines[0].get_xydata().tolist() == [[1, 1]]


@pytest.mark.slow
def test_only_the_report_loads_matplotlib_and_it_needs_no_display():
    script = f"""
import sys, mate
fit = mate.load({str(SAVED / "format-5-default-grid.mate")!r})
fit.summary(), fit._repr_html_(), fit.study._repr_html_()
assert not {{"matplotlib", "IPython"}} & set(sys.modules)
fit.report()
assert not {{"matplotlib.pyplot", "seaborn", "IPython"}} & set(sys.modules)"""
    subprocess.run([sys.executable, "-c", script], check=True)
