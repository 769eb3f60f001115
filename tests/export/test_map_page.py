import html
import re
import shutil
from dataclasses import replace
from pathlib import Path
from urllib.parse import quote

import maps
import numpy as np
import pandas as pd
import pytest
from browser import NEXT_FRAME, PHONE, Chromium, Firefox

import mate
from mate.export.map_roads import MapRoads
from mate.export.results import write_differences, write_results, write_selection
from mate.study import LINK_KEYS
from mate.study.geometry import link_lines

HOSTILE = "</script><img src=x onerror=alert(1)>'\"&"


@pytest.fixture(scope="module", params=[Chromium, Firefox])
def browser(request, tmp_path_factory):
    program = next(filter(None, map(shutil.which, request.param.PROGRAMS)), None)
    if program is None or shutil.which("sh") is None:
        pytest.skip(f"{request.param.__name__} or sh is not on PATH")
    browser = request.param(program, tmp_path_factory.mktemp("profile"))
    yield browser
    browser.close()


@pytest.fixture
def chromium(browser):
    if not isinstance(browser, Chromium):
        pytest.skip("Firefox cannot be told to do this")
    return browser


@pytest.fixture
def page(tmp_path, town, estimates, demand):
    write_results(tmp_path, town, estimates, demand)
    return tmp_path / "map.html"


@pytest.fixture(scope="module")
def junction(tmp_path_factory):
    """P1 is sure of the A1, P2 and P3 share a place on High Street, and P4 lies between the A1 and its ramp."""
    folder = tmp_path_factory.mktemp("junction")
    names = ["A1", "High Street", "High Street", "Ring Road"]
    places = (250, 10), (502, 200), (502, 200), (850, -8)
    maps.points(*places, aadt=[30000, 4000, 4200, 28000], road_name=names).to_csv(folder / "counts.csv", index=False)
    study = maps.read_map(folder, maps.JUNCTION)
    estimates = study.links[LINK_KEYS].assign(period="all", flow=1000.0 * (1 + study.links.index), travel_time=1.0)
    audit = study.matches.query("sensor_id == 'P1'")[:1].assign(count=30000, expected=9000, reason="is far above")
    demand = pd.DataFrame(columns=["o_zone_id", "d_zone_id", "period", "volume"])
    out = tmp_path_factory.mktemp("results")
    write_results(out, study, estimates, demand, tables={"audit": audit})
    return folder, study, estimates, out / "map.html"


@pytest.fixture(scope="module")
def fit():
    return mate.load(Path(__file__).parents[1] / "saved" / "format-4-town.mate")


@pytest.fixture(scope="module")
def scheme(fit, tmp_path_factory):
    """Homes whose entrance cuts a counted link in two, a closure, an edit and a banned turn."""
    links = fit.study.links
    counted = links[links.link_id.isin(fit.study.matches.link_id) & (links.facility_type == "tertiary")]
    middle = link_lines(fit.study)[counted.index[0]].interpolate(0.5, normalized=True)
    homes = {"name": "Homes", "at": (middle.x + 1e-4, middle.y + 1e-4), "homes": 100, "trips_per_home": 4}
    before, closed, edited = (row for _, row in links[links.facility_type == "primary"][2::7][:3].iterrows())
    after = links[(links.from_node_id == before.to_node_id) & (links.to_node_id != before.from_node_id)].iloc[0]
    changes = {"close": closed.link_id, "links": {edited.link_id: {"lanes": 3}}, "developments": [homes]}
    scenario = fit.scenario(**changes, intervals=False, progress=False)
    banned = pd.DataFrame({"node_id": [after.from_node_id], "ib_link_id": before.link_id, "ob_link_id": after.link_id})
    out = tmp_path_factory.mktemp("scheme")
    tables = scenario.differences, scenario.totals, scenario.stranded, scenario.streets
    write_differences(out, scenario.study, *tables, banned)
    return out / "map.html", counted.link_id.iloc[0], closed.link_id, edited.link_id, [before.name, after.name]


def in_window(browser, pixel):
    """Where a pixel of the map lies, given as a script."""
    return browser.run(f"({pixel}).map((at, i) => at + lit.getBoundingClientRect()[i ? 'top' : 'left'])")


def on_link(link, part=0.3):
    return f"(({{ x, y }}) => [x, y])(along(laidOut({link}).line, {part} * laidOut({link}).length))"


def colour_at(browser, pixel):
    return "#" + bytes(browser.run(f"[...roads.getContext('2d').getImageData(...{pixel}, 1, 1).data]")[:3]).hex()


def pointing_at(browser, pixel):
    browser.point(in_window(browser, pixel))
    return browser.text("#tip")


def test_the_page_refers_to_nothing_outside(page):
    text = page.read_text(encoding="utf-8")
    assert "default-src 'none'" in text
    assert not re.search(r"https?:|\bsrc=|\bhref=|url\(|innerHTML", text)


def test_a_road_leads_with_both_ways_and_a_click_pins_it(page, browser):
    browser.open(page)
    assert browser.run("whole.right / whole.bottom") == pytest.approx(1.5, abs=0.01)
    assert browser.run("whole.bottom") == pytest.approx(1114, abs=2)  # metres in 0.01° of latitude
    tip = pointing_at(browser, on_link(0))
    assert "08:00–09:00 1,000 vehicles per hour, both ways 80% range: 750 to 1,500 (the two ranges added)" in tip
    assert "Eastbound Westbound Flow 100 75 to 150 900 675 to 1,350" in tip
    assert "Measured Estimated Count eastbound only 110 100" in tip
    assert "0 vehicles per hour, one way" in pointing_at(browser, on_link(2))
    assert pointing_at(browser, "[300, 300]") is None
    browser.click(in_window(browser, on_link(1)))
    details = browser.text("#details")
    assert details.startswith("Link -1576#1") and "Speed, mph 10 40" in details and "node b → a" in details
    assert "Busiest at 08:00–09:00: 1,000 an hour" in details
    browser.run("document.oncopy = () => (window.copied = String(getSelection()))")
    browser.press("Copy")
    assert browser.run("[copied, location.hash]") == ["-1576#1", "#link=-1576%231"]


def test_each_view_has_its_colours_and_congestion_says_that_times_are_unchecked(page, browser):
    browser.open(page)
    assert "vehicles per hour, in each direction" in browser.text("aside") and not browser.text("#notes")
    browser.press("Congestion")
    assert [colour_at(browser, on_link(link)) for link in (0, 1)] == ["#5bb28a", "#7c1538"]
    assert "Travel times are unchecked" in browser.text("#notes")
    browser.press("Uncertainty")
    assert "% of flow" in browser.text("aside")


def test_without_intervals_there_is_no_uncertainty_view(tmp_path, town, estimates, demand, browser):
    write_results(tmp_path, town, estimates.loc[:, :"model_travel_time"], demand)
    browser.open(tmp_path / "map.html", "#link=007")
    assert browser.text("#views") == "Flow Congestion"
    assert "1,000 vehicles per hour" in browser.text("#details") and "range" not in browser.text("#details")


def test_classes_named_periods_and_hourly_counts_are_shown(tmp_path, town, estimates, demand, browser):
    hourly = pd.DataFrame({"site": 0, "links": [np.array([0])] * 2, "hour": [8, 17], "flow": [110.0, 130.0]})
    spans = {"8": (420, 720), "pm/late": (1140, 720)}
    study = replace(town, spans=spans, hourly_counts=hourly, vehicle_classes={"heavy_goods": "goods"})
    write_results(tmp_path, study, estimates.assign(flow_heavy_goods=0.1 * estimates.flow), demand)
    browser.open(tmp_path / "map.html", "#link=007&period=pm%2Flate")
    details = browser.text("#details")
    assert "pm/late (19:00–07:00) 650 vehicles per 12 hours" in details and "heavy goods 65 10%" in details
    assert "Busiest at 17:00: 130 an hour" in details


def test_names_are_searched_and_stay_text(tmp_path, town, estimates, demand, browser):
    links = town.links.assign(name=["Große Straße", "Große Straße", HOSTILE], ref=["B 96;E 51", "B 96;E 51", None])
    write_results(tmp_path, replace(town, links=links, credit=HOSTILE), estimates, demand)
    browser.open(tmp_path / "map.html")
    assert (browser.text("#title"), browser.text("#credit")) == (town.name, HOSTILE)
    found = {"grosse str": "Große Straße", "e51": "E 51", "007": "Link 007", "onerror": HOSTILE, "zz": "No street"}
    for query, title in found.items():
        browser.run("search.select()")
        browser.type(*query)
        assert browser.text("#results").startswith(title)
    browser.open(tmp_path / "map.html", "#link=" + quote("</script><b>é", safe=""))
    assert browser.text("#details").startswith(HOSTILE)
    assert browser.run("document.querySelectorAll('b, i, img').length") == 0


def test_streets_are_labelled_and_the_scale_is_true(junction, browser):
    browser.open(junction[-1])
    written = browser.run("{ const texts = []; write = (_, text) => texts.push(text); draw(); texts }")
    assert {"A1", "High Street", "Mill Lane"} <= set(written)
    assert written[-1] == "100 m" and browser.run("whole.right") == pytest.approx(1000, abs=5)


def test_a_divided_road_is_read_by_keyboard_with_both_carriageways(junction, browser):
    _, study, estimates, page = junction
    browser.open(page)
    browser.type("/", *"1_1f", "ArrowDown", "Enter")
    both = estimates.flow[study.links.link_id.isin(["1_1f", "2_2f"])].sum()
    assert f"{both:,.0f} vehicles per day, both carriageways" in browser.text("#details")
    assert f"Count both carriageways 30,000 {both:,.0f}" in browser.text("#details")
    browser.type("Escape")
    assert browser.text("#details") is None
    scale, top = browser.run("[camera.scale, camera.y]")
    browser.type("ArrowDown")
    assert browser.run("camera.y") < top
    browser.type("+", "Enter")
    assert browser.text("#details").startswith("A1") and browser.run("camera.scale") > scale


def test_the_address_names_a_sensor_and_points_at_one_place_stand_apart(junction, browser):
    browser.open(junction[-1], "#sensor=P1")
    details = browser.text("#details")
    assert "count to check" in details and "The count of 30,000 is far above. About 9,000" in details
    assert browser.run("camera.scale > 2 * camera.wholeScale")
    browser.press("Fit")
    for sensor in ("P2", "P3"):
        tip = pointing_at(browser, f"placeOf(data.marks.find((mark) => mark.sensor === '{sensor}'))")
        assert tip.startswith(f"Count point {sensor} High Street · sure of its road")
    browser.run(f"location.hash = 'sensor=P9'; {NEXT_FRAME}")
    assert browser.text("#results") == "This map has no sensor P9."


def test_a_match_is_corrected_on_the_map_and_its_rows_are_read_back(junction, browser, tmp_path):
    folder, study, _, page = junction
    browser.open(page, "#sensor=P4")
    details = browser.text("#details")
    assert "Ring Road · not used" in details and "28,000 in the file of counts" in details
    assert re.search("A. A1, both carriageways trunk .* B. A1, .*bound only trunk link", details)
    browser.press("A. A1")
    browser.run(f"location.hash = 'sensor=P2'; {NEXT_FRAME}")
    browser.press("Leave it out")
    browser.run(f"location.hash = 'sensor=P3'; {NEXT_FRAME}")
    browser.press("Pick links")
    southbound = study.link_rows(["3_4b"])[0]
    browser.click(in_window(browser, on_link(southbound, 0.6)))
    assert "Only one is picked" in browser.text("#details")
    rows = browser.run("document.querySelector('textarea').value")
    (tmp_path / "matches.csv").write_text(rows)
    corrected = maps.read(folder, matches=tmp_path / "matches.csv")
    assert maps.matched(corrected) == {"P1": ["1_1f", "2_2f"], "P2": [], "P3": ["3_4f"], "P4": ["1_3f", "2_1f"]}
    # The next map's rows start from these, so that no correction is lost.
    demand = pd.DataFrame(columns=["o_zone_id", "d_zone_id", "period", "volume"])
    write_results(tmp_path / "again", corrected, junction[2], demand)
    browser.open(tmp_path / "again" / "map.html")
    assert sorted(browser.run("matchRows()").splitlines()) == sorted(rows.splitlines())


@pytest.mark.parametrize("gap", [20, -20])
def test_divided_roads_tell_the_side_that_traffic_keeps(tmp_path, gap):
    along = range(0, 1300, 100)
    road = {"highway": "trunk", "oneway": "yes", "ref": "A1"}
    ways = [([(x, 0) for x in along], road), ([(x, gap) for x in reversed(along)], road)]
    ways += [([(x, 0), (x, gap)], {}) for x in along]
    study = maps.read_map(tmp_path, ways, observations=maps.points((50, 0), road_name="A1"))
    assert MapRoads(study).keeps_left() == (gap < 0)


def test_directions_are_drawn_on_the_side_that_the_place_drives_on(tmp_path, town, estimates, demand, browser):
    eastbound_is_north = f"{on_link(0)}[1] < {on_link(1)}[1]"
    in_england = replace(town, links=town.links.assign(geometry=None), nodes=town.nodes.eval("x_coord = x_coord - 11"))
    for study, keeps_left in ((town, False), (in_england, True)):
        write_results(tmp_path, study, estimates, demand)
        browser.open(tmp_path / "map.html")
        assert browser.run(eastbound_is_north) == keeps_left
    browser.press("Traffic keeps left")
    assert not browser.run(eastbound_is_north)


def test_an_arrow_at_the_kerb_points_the_way_of_travel(page, browser):
    browser.open(page)
    x, y = browser.run(on_link(1, 0.62))  # westbound, and so on the northern side
    kerb = y - browser.run("laidOut(1).thickness") / 2 - 3
    behind, ahead = (colour_at(browser, [x + step, kerb]) for step in (2, -7))
    assert behind == browser.run("colourOf(1)") != ahead


def test_a_difference_map_says_what_was_closed_and_stranded(tmp_path, town, differences, demand, totals, browser):
    stranded = pd.concat([demand, pd.DataFrame({"period": ["8"], "volume": 40.0})])
    write_differences(tmp_path, town, differences, totals, stranded.assign(volume=1000 * stranded.volume), demand)
    browser.open(tmp_path / "map.html")
    notes = browser.text("#notes")
    assert "12,500 trips are stranded" in notes and "40,000 vehicles start or end" in notes and "3,000" not in notes
    assert "500 more trips set out" in notes
    browser.press("Closed: Link 007, one direction")
    assert "-50 vehicles per hour, both ways Eastbound closed Westbound Change -100 +50" in browser.text("#details")


def test_no_clear_effect_looks_unlike_small_and_edits_are_outlined(
    tmp_path, town, differences, demand, totals, browser
):
    table = differences.assign(closed=False, added=[True, False, False] * 2, changed=[True, False, True] * 2)
    table = table.assign(flow_change=[-100, 1, 1] * 2, flow_change_clear=[True, False, False] * 2)
    table = table.assign(flow_change_low=[-130, -60, -1] * 2, flow_change_high=[-70, 60, 2] * 2)
    write_differences(tmp_path, town, table, totals[:0], demand[:0], demand)
    browser.open(tmp_path / "map.html")
    assert browser.text("#notes") == "New road: Link 007, one direction Edited: Link </script><b>é"
    assert all(words in browser.text("#legend") for words in ("small: -5 to +5", "no clear effect", "new road"))
    assert browser.run("allLinks.map(colourOf)") == ["#1c4f9c", "#9a7bc8", "#cfcfca"]
    assert colour_at(browser, f"{on_link(0)}.map((at, i) => at + 7 * i)") == "#ffc21a"
    assert "+1 -60 to +60: no clear effect" in pointing_at(browser, on_link(1))


def test_a_scheme_s_map_names_its_measures_and_tells_the_parts_of_a_cut_link_apart(scheme, browser):
    page, cut, closed, edited, turn = scheme
    browser.open(page)
    named = f"Closed: .*{closed}, one direction Development: Homes Edited: .*{edited}, one direction Banned turn: "
    assert re.search(named, browser.text("#notes"))
    browser.press("Banned turn")
    assert browser.run("state.pinned.street.links") == turn
    browser.press("Development")
    assert "+400 vehicles per day, both ways" in browser.text("#details")
    assert browser.run("drawn.links.some(({ link }) => link === state.pinned.link)")
    browser.type("/", *cut)
    assert browser.text("#results").count(f"Link {cut} ") == 2
    browser.type("ArrowDown", "ArrowDown", "Enter")
    second_part = browser.text("#details")
    browser.open(page, browser.run("location.hash"))
    assert browser.text("#details") == second_part and "node new 1 →" in second_part
    assert not browser.run("data.marks.some(({ status, match }) => status === 'unused' && match.confidence > 0.9)")


def test_the_report_s_links_open_the_count_that_they_name(fit, browser, tmp_path):
    """One sensor counts two roads, and has a direction that is left out. Another finding names no sensor."""
    used = fit.study.matches.dropna(subset="link_id").drop_duplicates("sensor_id")[:2].assign(sensor_id=HOSTILE)
    unused = used[:1].assign(link_id=None, direction="N", reason="too far", road_name="M621", row_mean=99_905)
    study = replace(fit.study, matches=pd.concat([used, unused], ignore_index=True))
    bare = study.links[~study.links.link_id.isin(used.link_id)][-1:]
    audit = pd.concat([used, bare])[[*LINK_KEYS, "sensor_id"]].reset_index(drop=True)
    audit = audit.assign(count=[9000, 8000, 7000], expected=900, reason="is odd")
    fit = replace(fit, state=replace(fit.state, study=study), audit=audit)
    write_results(tmp_path, study, fit.estimates, fit.demand, tables={"audit": audit})
    (tmp_path / "report.html").write_bytes(fit.report().page())
    browser.open(tmp_path / "report.html", size=PHONE)
    assert browser.run(
        "[...document.querySelectorAll('html, .table')].every((box) => box.scrollWidth <= box.clientWidth)"
    )
    wanted = ["The count of 9,000 is odd", "The count of 8,000 is odd", bare.link_id.item(), "99,905 in the file"]
    for address, words in zip(browser.run("[...document.links].map((link) => link.href)"), wanted, strict=True):
        browser.go(address)
        details = browser.run(f"{NEXT_FRAME}.then(() => byId('details').innerText)")
        assert words in details
        assert browser.run("{ const { mark } = state.pinned; readAddress(); mark === state.pinned.mark }")


def test_a_street_s_range_follows_the_period(tmp_path, town, estimates, demand, browser):
    write_results(tmp_path, replace(town, links=town.links.assign(name="High Street")), estimates, demand)
    browser.open(tmp_path / "map.html")
    browser.type("/", *"high")
    assert "typically 0 vehicles per hour, one way" in browser.text("#results")
    browser.type("Enter")
    assert "Along High Street: 0 to 1,000." in browser.text("#details")
    browser.run("choose({ period: 1 })")
    assert re.search(r"Along High Street: \d+ to 650\.", browser.text("#details"))


def test_the_counters_of_two_directions_stand_each_on_its_own_side(tmp_path, town, estimates, demand, browser):
    counts = town.observations.assign(link=[0, 1], flow_sensor=["east", "west"])
    write_results(tmp_path, replace(town, observations=counts), estimates, demand)
    browser.open(tmp_path / "map.html")
    east, west = browser.run("['east', 'west'].map((sensor) => placeOf(markAt(sensor)))")
    assert east[0] == pytest.approx(west[0]) and east[1] > west[1] + 8


def test_the_map_of_a_selection_names_it(tmp_path, town, keys, demand, browser):
    flows = keys.assign(flow=[80.0, 0, 20] * 2, share=[1, 0, 0.25] * 2, selected=[True, False, False] * 2)
    write_selection(tmp_path, town, demand, flows)
    browser.open(tmp_path / "map.html")
    browser.press("Selected: Link 007")
    assert "Selected traffic 80 0 % of the link's flow 100 –" in browser.text("#details")


def test_after_going_back_the_period_box_and_the_values_agree(page, browser):
    browser.open(page, "#link=007")
    browser.run("byId('period').focus()")
    browser.type("ArrowDown")
    browser.go("about:blank")
    browser.go_back()
    assert browser.run(f"{NEXT_FRAME}.then(() => byId('period').value)") == "pm/late"
    assert "pm/late 650 vehicles per hour" in browser.text("#details")


def test_on_a_phone_a_shaky_tap_pins_and_fingers_pan_and_zoom(page, browser):
    browser.open(page, size=PHONE)
    assert browser.run("document.documentElement.scrollWidth") == PHONE[0]
    x, y = in_window(browser, on_link(2))
    browser.touch([(x + 12, y + 6)], [(x + 15, y + 9)])
    assert "one way" in browser.text("#details")
    scale = browser.run("camera.scale")
    browser.touch([(x - 20, y), (x + 20, y)], [(x - 40, y), (x + 40, y)], [(x - 60, y), (x + 60, y)])
    assert browser.run("camera.scale") == pytest.approx(3 * scale, rel=0.02)
    left, top = browser.run("[camera.x, camera.y]")
    browser.touch([(x, y)], [(x - 50, y - 30)])
    assert browser.run("[camera.x, camera.y]") == pytest.approx([left - 50, top - 30], abs=1)


def test_in_print_the_map_keeps_its_shape_and_the_legend_its_colours(page, chromium):
    chromium.open(page)
    shape = "lit.clientWidth / lit.clientHeight"
    on_screen = chromium.run(shape)
    chromium.send("Emulation.setEmulatedMedia", media="print")
    on_paper, legend, buttons = chromium.run(shape), chromium.text("#legend"), chromium.text("nav")
    key = chromium.run("[...document.querySelector('.key canvas').getContext('2d').getImageData(45, 21, 1, 1).data]")
    chromium.send("Emulation.setEmulatedMedia", media="")
    assert bytes(key).hex() == "150f3fff"  # painted, since printers leave out backgrounds
    assert on_paper == pytest.approx(on_screen, rel=0.01) and "or more" in legend and buttons is None


def test_a_page_whose_script_is_blocked_says_what_to_do(page, chromium):
    chromium.send("Emulation.setScriptExecutionDisabled", value=True)
    chromium.open(page)
    chromium.send("Emulation.setScriptExecutionDisabled", value=False)
    assert "Trust HTML" in chromium.text("#blocked")
    chromium.open(page)
    assert "Trust HTML" not in chromium.text("body")


def test_a_fit_shows_and_writes_its_map_with_the_ranges_of_its_sections(tmp_path, fit, browser):
    path = tmp_path / "new" / "fit.html"
    shown = fit.map(path)
    frame = re.fullmatch(
        """<iframe [^>]*sandbox="allow-scripts [^>]* srcdoc='([^'<]*)'></iframe>""", shown._repr_html_()
    )
    assert html.unescape(frame[1]) == shown.html == path.read_text("utf-8")
    first = fit.totals(["section", "period"]).query("section.str.contains('+', regex=False)").iloc[0]
    browser.open(path, "#link=" + first.section.partition("+")[0])
    lead = f"{first.flow:,.0f} {fit.study.flow_unit}, both ways "
    lead += f"80% range: {first.flow_low:,.0f} to {first.flow_high:,.0f} "
    assert lead in browser.text("#details") and "ranges added" not in browser.text("#details")

    assert fit.map(path) == shown  # an earlier map may be replaced
    path.write_text("My notes")
    with pytest.raises(mate.MateError, match="is not a map that MaTE wrote"):
        fit.map(path)
    assert path.read_text() == "My notes"
