import html
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace

import pytest

from mate.export.results import write_differences, write_results, write_selection

FLAGS = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
FLAGS += ["--disable-component-update", "--disable-sync", "--host-resolver-rules=MAP * ~NOTFOUND"]
FLAGS += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
# Acts as a user would. `beside` is a point on the two-way street, so many pixels south of its centre line.
VISITOR = """
const pause = () => new Promise((resume) => setTimeout(resume, 300));
const beside = (south) => [camera.x + 0.3 * camera.scale, camera.y + south];
function send(type, [x, y], more) {
  const options = { bubbles: true, isPrimary: true, clientX: x + main.offsetLeft, clientY: y, ...more };
  pointer.dispatchEvent(new (type === "wheel" ? WheelEvent : PointerEvent)(type, options));
}
const pointAt = (at) => (send("pointermove", at), tip.hidden ? null : tip.innerText);
const pixel = (at) => [...roads.getContext("2d").getImageData(...at, 1, 1).data];
const legend = () => document.querySelector("aside").innerText;
"""


@pytest.fixture
def visit(tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if browser is None:
        pytest.skip("Chromium is not on PATH")

    def run(steps):
        script = f"""<script>{VISITOR} (async () => {{ const seen = {{}}; await pause(); {steps}; return seen; }})()
            .catch(String).then((seen) => add(document.body, "output", JSON.stringify(seen)));</script>"""
        page = tmp_path / "visited.html"
        page.write_text((tmp_path / "map.html").read_text(encoding="utf-8") + script, encoding="utf-8")
        options = [f"--user-data-dir={tmp_path / 'profile'}", "--window-size=1100,800", "--virtual-time-budget=5000"]
        done = subprocess.run(
            [browser, *FLAGS, *options, "--dump-dom", page.as_uri()], capture_output=True, timeout=180
        )
        output = re.search("<output>(.*)</output>", done.stdout.decode(), re.DOTALL)
        assert output, done.stderr.decode()
        return json.loads(html.unescape(output[1]))

    return run


def test_the_page_refers_to_nothing_outside(tmp_path, town, estimates, demand):
    write_results(tmp_path, town, estimates, demand)
    page = (tmp_path / "map.html").read_text(encoding="utf-8")
    assert "default-src 'none'" in page
    assert not re.search(r"https?:|\bsrc=|\bhref=|url\(", page)


def test_a_visit_to_the_map_of_estimates(tmp_path, town, estimates, demand, visit):
    write_results(tmp_path, town, estimates, demand)
    seen = visit("""
        seen.title = byId("title").innerText;
        seen.markup = document.querySelectorAll("b, h1 i").length;
        seen.aspect = boundsOf(points).right / boundsOf(points).bottom;
        seen.eastbound = pointAt(beside(3)); seen.westbound = pointAt(beside(-4)); seen.away = pointAt(beside(-90));
        seen.bent = pointAt(middleOf(drawn.links.find((shown) => shown.link === 2).line));
        seen.sensor = pixel(middleOf(drawn.links.find((shown) => shown.link === 0).line));
        seen.legends = [...byId("views").children].map((button) => (button.click(), legend()));
        byId("views").children[1].click();
        seen.colours = [pixel(beside(2)), pixel(beside(-5))];
        byId("period").selectedIndex = 1; byId("period").dispatchEvent(new Event("change"));
        seen.later = pointAt(beside(3));
        const start = beside(3), end = [start[0] + 50, start[1] - 200], scale = camera.scale;
        send("pointerdown", start); send("pointermove", end); send("pointerup", end);
        send("wheel", end, { deltaY: -100 }); await pause();
        seen.moved = pointAt(end); seen.zoom = camera.scale / scale;
    """)
    assert (seen["title"], seen["markup"]) == (town.name, 0)
    assert seen["aspect"] == pytest.approx(1.5, abs=0.01)
    for text in ("Link 007", "a → b", "100 vehicles per hour", "75 to 150", "110 vehicles per hour", "40 mph"):
        assert text in seen["eastbound"]
    assert "Link -1576#1" in seen["westbound"] and seen["away"] is None
    assert "Link </script><b>é" in seen["bent"]
    assert seen["sensor"] == [255, 255, 255, 255]
    for legend, unit in zip(seen["legends"], ("vehicles per hour", "free-flow time", "% of flow"), strict=True):
        assert unit in legend
    assert seen["colours"] == [[0x5B, 0xB2, 0x8A, 255], [0x7C, 0x15, 0x38, 255]]
    assert "250 vehicles per hour" in seen["later"] and "Mean count" not in seen["later"]
    assert seen["moved"] == seen["later"] and seen["zoom"] > 1.1


def test_a_count_point_shows_its_match(tmp_path, town, estimates, demand, visit):
    keys = town.links[["link_id", "from_node_id", "to_node_id"]].reindex([0, 1, -1]).reset_index(drop=True)
    matches = keys.assign(
        sensor_id=["P1", "P1", "P2"], direction="", distance=7.0, confidence=[0.7, 0.7, 0], reason="why"
    )
    matches = matches.assign(x_coord=10.01, y_coord=[60.001, 60.001, 60.005])
    write_results(
        tmp_path,
        replace(town, matches=matches, credit="Map by us"),
        estimates.assign(name="A", facility_type="b"),
        demand,
    )
    seen = visit("""
        seen.tips = [0, 1].map((match) => pointAt(placeOf(match))); seen.credit = byId("credit").innerText;
        seen.colours = [0, 1].map((match) => pixel(placeOf(match).map((at) => at - 2)));
    """)
    assert all(text in seen["tips"][0] for text in ("Count point P1", "007, -1576#1", "7 m", "0.7"))
    assert "none" in seen["tips"][1] and seen["credit"] == "Map by us"
    assert seen["colours"] == [[0xF2, 0xA7, 0x1B, 255], [0xD8, 0x1B, 0x60, 255]]


def test_without_intervals_there_is_no_uncertainty_view(tmp_path, town, estimates, demand, visit):
    write_results(tmp_path, town, estimates.loc[:, :"model_travel_time"], demand)
    seen = visit("seen.legend = legend(); seen.tip = pointAt(beside(3))")
    assert "Congestion" in seen["legend"] and "Uncertainty" not in seen["legend"]
    assert "100 vehicles per hour" in seen["tip"] and "interval" not in seen["tip"]


def test_a_visit_to_the_map_of_differences(tmp_path, town, differences, demand, visit):
    write_differences(tmp_path, town, differences, demand, demand)
    seen = visit("seen.legend = legend(); seen.closed = pointAt(beside(3)); seen.open = pointAt(beside(-4))")
    assert "closed" in seen["legend"]
    assert "Link 007 (closed)" in seen["closed"] and "-100 vehicles per hour" in seen["closed"]
    assert "0.5 minutes" in seen["open"]


def test_the_map_of_differences_outlines_new_roads_and_can_hide_unclear_changes(
    tmp_path, town, differences, demand, visit
):
    table = differences.assign(closed=False, added=differences.index % 3 == 0, flow_change_clear=differences.index == 0)
    write_differences(tmp_path, town, table.assign(flow_change_low=-130.0, flow_change_high=-70.0), demand, demand)
    seen = visit("""
        byId("views").lastChild.click();
        seen.legend = legend(); seen.tip = pointAt(beside(3)); seen.colours = [pixel(beside(10)), colourOf(1)];
    """)
    assert "no clear effect" in seen["legend"] and "new road" in seen["legend"]
    assert "Link 007 (new road)" in seen["tip"] and "-130 to -70" in seen["tip"]
    assert seen["colours"] == [[0xFF, 0xC2, 0x1A, 255], "#c9ccd1"]


def test_a_visit_to_the_map_of_a_selection(tmp_path, town, keys, demand, visit):
    flows = keys.assign(flow=[80.0, 0, 20] * 2, share=[1, 0, 0.25] * 2, selected=[True, False, False] * 2)
    write_selection(tmp_path, town, demand, flows)
    seen = visit("""
        seen.legend = legend(); seen.selected = pointAt(beside(3));
        seen.bent = pointAt(middleOf(drawn.links.find((shown) => shown.link === 2).line));
    """)
    assert "selected" in seen["legend"] and "Counted links" not in seen["legend"]
    assert "Link 007 (selected)" in seen["selected"] and "80 vehicles per hour" in seen["selected"]
    assert "25 % of the link's flow" in seen["bent"]
