from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from mate.validation.trust import grade, rule, trust_by_kind, trust_section


def fit_of(classes, counts=()):
    """Links with intervals of ±20%, and held-out counts of 100. A count is its class, place and estimate."""
    links = pd.DataFrame({"facility_type": classes, "connector": [name == "connector" for name in classes]})
    study = SimpleNamespace(links=links, periods=("am",))
    estimates = pd.DataFrame({"flow": 100.0, "flow_low": 85.0, "flow_high": 125.0}, links.index)
    rows = [(name, *place, estimate) for name, place, estimate in counts]
    ours = pd.DataFrame(rows, columns=["road_class", "from_node_id", "to_node_id", "estimate"])
    ours = ours.assign(observed=100.0, source="flow", method="MaTE")
    others = [ours.assign(method="mean", estimate=900.0), ours.assign(source="travel_time", estimate=900.0)]
    held_out = pd.concat([ours, *others], ignore_index=True)
    return SimpleNamespace(study=study, estimates=estimates, held_out=held_out, validation=held_out)


def counted(name, estimates):
    return [(name, (number, name), estimate) for number, estimate in enumerate(estimates)]


@pytest.mark.parametrize(
    ("places", "miss", "reach", "word"),
    [
        (5, 25, 50, "good"),
        (5, 26, 10, "rough"),
        (5, 10, 51, "rough"),
        (5, 50, 100, "rough"),
        (500, 51, 10, "poor"),
        (500, 10, 101, "poor"),
        (5, 30, np.nan, "rough"),
        (4, 0, 0, "unchecked"),
    ],
)
def test_the_worse_of_the_errors_and_the_intervals_decides(places, miss, reach, word):
    assert grade(places, miss, reach) == word


def test_each_kind_is_judged_on_its_own_counts_and_warnings_give_its_share():
    classes = ["residential"] * 6 + ["trunk", "primary", "motorway", "motorway_link", "connector"]
    counts = counted("motorway", [90, 95, 110, 120, 400]) + counted("residential", [20] * 5)
    fit = fit_of(classes, counts + counted("trunk", [130] * 3) + counted("primary", [60] * 2))
    table = trust_by_kind(fit)
    assert list(table.index) == ["motorways", "main roads", "residential streets", "slip roads"]
    expected = [[10, 5, 10, 20], [20, 5, 30, 20], [60, 5, 80, 20], [10, 0, np.nan, 20]]
    np.testing.assert_allclose(table[["share", "places", "miss", "reach"]], expected)
    assert trust_section(fit)[0] == (
        "The estimated flows are good on motorways. They are rough on main roads. "
        "They are poor on residential streets, which are 60% of the links. "
        "They are unchecked on slip roads, which are 10% of the links: too few are counted."
    )
    assert "main roads are trunk, primary;" in rule(fit.study)[-1]


def test_the_two_directions_of_a_road_are_one_place():
    one_way = counted("primary", [100] * 4)
    back = [(name, place[::-1], estimate) for name, place, estimate in one_way]
    table = trust_by_kind(fit_of(["primary"], one_way + back))
    assert table.loc["main roads", ["places", "trust"]].tolist() == [4, "unchecked"]


def test_an_agency_s_codes_stand_for_themselves_and_the_rarest_share_a_row():
    kinds = trust_by_kind(fit_of([*"112233445566", "7", "8", ""])).share
    assert list(kinds.index) == [*(f"roads of class {code}" for code in "123456"), "other roads"]
    assert kinds["other roads"] == 20
    assert list(trust_by_kind(fit_of(["", ""])).index) == ["all roads"]


def test_without_validation_every_kind_is_unchecked():
    words, table, _ = trust_section(fit_of(["motorway", "local"]))
    assert "not validated" in words and table.values.tolist() == [["unchecked", "50%", "±20%"]] * 2
