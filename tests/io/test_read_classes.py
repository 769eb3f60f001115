import numpy as np
import pandas as pd
import pytest
from maps import notices, read
from networks import street

from mate.errors import StudyError

LINKS = street(ab="a b 1", bc="b c 1", cd="c d 1")
WIDE = pd.DataFrame({"link_id": ["ab", "bc"], "cars": [800, 500], "buses": [20, 0], "lorries": [80, 30]})
LONG = WIDE.melt("link_id", var_name="vehicle_class", value_name="flow")
COUNTED = {"flow_cars": [800, 500], "flow_buses": [20, 0], "flow_lorries": [80, 30]}


def study_of(rows, **options):
    return read(links=LINKS, observations=rows, **options)


def counted(study):
    return study.class_counts.filter(like="flow_").to_dict("list")


@pytest.mark.parametrize(
    "rows",
    [
        WIDE,
        LONG,
        WIDE.assign(total_volume=[900, 530]),
        pd.concat([LONG, pd.DataFrame({"link_id": ["ab", "bc"], "vehicle_class": "Total", "flow": [900, 530]})]),
        pd.concat([LONG.assign(lane=lane, flow=LONG.flow / 2) for lane in (1, 2)]),
    ],
    ids=["columns", "rows", "beside a total", "rows and a total", "lanes"],
)
def test_classes_are_kept_from_rows_or_columns(rows):
    study = study_of(rows)
    assert counted(study) == COUNTED and list(study.observations.flow) == [900, 530]
    assert study.vehicle_classes == {"cars": "light", "buses": "bus", "lorries": "goods"}


def test_what_a_total_has_beyond_its_classes_is_other_and_a_site_may_have_only_a_total():
    study = study_of(pd.DataFrame({"link_id": ["ab", "bc", "cd"], "flow": [900, 530, 70], "HGV": [80, 30, np.nan]}))
    assert counted(study) == {"flow_hgv": [80, 30], "flow_other": [820, 500]}
    assert list(study.observations.flow) == [900, 530, 70] and not study.sample_features


def test_a_subtotal_stands_for_its_parts_unless_a_group_takes_one():
    rows = WIDE.drop(columns="lorries").assign(hgv_rigid=[50, 20], hgv_artic=[30, 10], all_hgv=[80, 30])
    assert counted(study_of(rows)) == {"flow_all_hgv": [80, 30], "flow_cars": [800, 500], "flow_buses": [20, 0]}
    grouped = study_of(rows, classes={"heavy": ["all_hgv", "Buses"]})
    assert counted(grouped) == {"flow_heavy": [100, 30], "flow_cars": [800, 500]}
    apart = study_of(rows, classes="long=hgv_artic+buses")
    assert counted(apart) == {"flow_long": [50, 10], "flow_cars": [800, 500], "flow_hgv_rigid": [50, 20]}
    assert apart.vehicle_classes["long"] == "goods"


@pytest.mark.parametrize(
    ("classes", "message"),
    [("heavy=trucks", "names trucks, which no count has. Use some of cars"), ("a=buses,b=buses", "of buses twice")],
)
def test_a_wrong_group_is_refused(classes, message):
    with pytest.raises(StudyError, match=message):
        study_of(WIDE, classes=classes)


def test_classes_beyond_their_total_or_of_another_scheme_leave_only_the_total():
    beyond = study_of(WIDE.assign(total_volume=[900, 100]))
    assert counted(beyond)["flow_cars"] == [800] and "used as totals only: row 1" in notices(beyond)
    other = pd.DataFrame({"link_id": "cd", "vehicle_class": ["light", "heavy"], "flow": [60, 5]})
    mixed = study_of(pd.concat([LONG, other]))
    assert counted(mixed) == COUNTED and list(mixed.observations.flow) == [900, 530, 65]
    matched = study_of(pd.concat([LONG, other]), classes="small=cars+light,large=buses+lorries+heavy")
    assert counted(matched) == {"flow_small": [800, 500, 60], "flow_large": [100, 30, 5]}


def test_the_thirteen_federal_classes_are_known_by_number():
    rows = pd.DataFrame({"link_id": ["ab"], **{f"Class {number}": 10 + number for number in range(1, 14)}})
    assert list(study_of(rows).vehicle_classes.values()) == ["light"] * 3 + ["bus"] + ["goods"] * 9


def test_a_hidden_site_s_classes_are_hidden_with_it():
    assert counted(study_of(WIDE).without(["ab"]))["flow_lorries"] == [30]
