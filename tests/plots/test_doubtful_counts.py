from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mate
from mate.analysis.document import Link, Summary
from mate.plots.doubtful_counts import counts_left_out, counts_to_check, doubts_in_brief
from mate.study import LINK_KEYS


@pytest.fixture(scope="module")
def fit():
    return mate.load(Path(__file__).parents[1] / "saved" / "format-4-town.mate")


def with_study(fit, **changes):
    return replace(fit, state=replace(fit.state, study=replace(fit.state.study, **changes)))


def test_points_left_out_are_named_by_sensor_street_and_value_and_lead_to_the_map(fit):
    far = {"sensor_id": ["small", "a&b <1>"], "direction": "", "reason": "too far", "road_name": ["U", "M621"]}
    matches = pd.concat([fit.study.matches, pd.DataFrame(far | {"row_mean": [40, 99_905]})], ignore_index=True)
    fit = with_study(replace(fit, audit=fit.audit[:0]), matches=matches)
    parts = counts_left_out(fit.study)
    assert parts[1].values.tolist() == [["M621", "99,905", "too far"], ["", "40", "too far"]]
    assert doubts_in_brief(fit) == [
        "MaTE left out 2 counts with no sure place on a road, of which the largest is 99,905 (M621)."
    ]
    shown = Summary({"Counts": parts})
    assert '<a href="map.html#sensor=a%26b%20%3C1%3E">a&amp;b &lt;1&gt;</a>' in shown.page().decode()
    assert "href" not in shown._repr_html_() and "a&b <1>  " in repr(shown)


def test_a_point_of_an_older_model_has_no_value_and_takes_the_name_of_the_nearest_road(fit):
    point = fit.study.matches[:1]
    links = fit.study.links
    street = links.osm_way_id == links.osm_way_id[links.link_id == point.link_id[0]].iloc[0]
    links = links.assign(name=np.where(street, "High Street", "Other Street"), ref="")
    table = counts_left_out(replace(fit.study, links=links, matches=point.assign(link_id=np.nan)))[1]
    assert list(table) == ["street", "reason"] and list(table.street) == ["near High Street"]


def test_a_count_to_check_leads_to_its_sensor_and_link_but_only_on_a_map(fit):
    links, point = fit.study.links, fit.study.matches.sensor_id[0]
    audit = links[LINK_KEYS][:2].assign(sensor_id=[point, "loop"], count=[7000, 50], expected=900, reason="is odd")
    named = links.assign(name=["High Street", *[None] * (len(links) - 1)], ref=["A1", *[""] * (len(links) - 1)])
    fit = with_study(replace(fit, audit=audit), links=named, bans=fit.study.bans[:0])
    table = counts_to_check(fit)[1]
    on_map = [Link(one, f"map.html#sensor={one}&link={links.link_id[n]}") for n, one in enumerate([point, "loop"])]
    assert list(table.index) == on_map
    assert table[["street", "count"]].values.tolist() == [["High Street, A1", "7,000"], [links.facility_type[1], "50"]]
    nowhere = fit.study.nodes.assign(x_coord=np.nan, y_coord=np.nan)
    unmapped = with_study(fit, nodes=nowhere, links=named.assign(geometry=None))
    assert list(counts_to_check(unmapped)[1].index) == [point, "loop"]


def test_faulty_spells_are_listed_longest_first_unless_they_were_kept(fit):
    link = fit.study.links.link_id[0]
    faults = pd.DataFrame({"sensor_id": ["brief", "long"], "fault": "zeros", "link_id": [link, f"{link}+other"]})
    faults = faults.assign(start=pd.Timestamp("2019-05-01"), end=pd.to_datetime(["2019-05-02", "2019-05-09"]))
    counts = pd.DataFrame({"link": 0, "period": "all", "flow": [1000.0, 2000.0], "flow_sensor": "long"})
    study = replace(fit.study, faults=faults, observations=counts)
    table = counts_left_out(study)[1]
    assert [*map(str, table.index)] == ["long", "brief"] and list(table["to"]) == ["2019-05-09", "2019-05-02"]
    assert table.index[0].address == f"map.html#sensor=long&link={link}"
    assert list(table["usual count"]) == ["1,500", ""]
    assert counts_left_out(replace(study, options={"keep_faults": True})) == []
