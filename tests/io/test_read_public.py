"""Other people's files, as published."""

import pytest
from village import errors, read


@pytest.mark.parametrize(
    ("folder", "options", "links", "zones"),
    [
        ("studies/anaheim", {}, 914, 38),
        ("studies/chicago-sketch", {}, 2950, 387),
        ("studies/roanoke", {}, 8850, 221),
        ("formats/gmns/Lima", {"length_unit": "foot"}, 6095, 417),
        ("formats/gmns/Cambridge_Intersection", {"length_unit": "foot"}, 18, 0),
        ("formats/gmns/Arlington_Signals", {}, 10, 0),
        ("formats/gmns/path4gmns_Two_Corridor", {}, 4, 2),
        ("formats/tntp/Anaheim", {}, 914, 38),
        ("formats/tntp/Berlin-Friedrichshain", {}, 523, 23),
        ("formats/tntp/Braess-Example", {}, 5, 2),
        ("formats/tntp/Eastern-Massachusetts", {"time_unit": "hour"}, 258, 74),
        ("formats/tntp/SiouxFalls", {}, 76, 24),
    ],
)
def test_public_networks_load(public_data, folder, options, links, zones):
    study = read(public_data / folder, **options)
    assert (len(study.links), len(study.zones)) == (links, zones)
    assert study.links[["free_flow_time", "capacity", *study.link_features]].notna().all(axis=None)


def test_feet_declared_as_miles_are_caught(public_data):
    assert "Set length_unit to foot" in errors(public_data / "formats/gmns/Lima")


def test_omx_and_tntp_demand_agree(public_data):
    folder = public_data / "formats/tntp/SiouxFalls"
    assert read(folder, demand=public_data / "formats/omx/SiouxFalls.omx").demand.equals(read(folder).demand)


def test_omx_with_and_without_a_lookup(public_data):
    folder, matrices = public_data / "formats/tntp/SiouxFalls", public_data / "formats/omx"
    links = read(folder).links[["link_id", "from_node_id", "to_node_id", "free_flow_time"]]
    for name in ("test_omx.omx", "no_index.omx"):
        assert len(read(links=links, demand=matrices / name, omx_matrix="m1").demand) == 90


@pytest.mark.parametrize(
    ("folder", "options", "count"),
    [
        ("studies/anaheim", {}, 0),
        ("studies/roanoke", {}, 3),
        ("studies/cleveland", {}, 1),
        ("studies/vestfold", {}, 2),
        ("formats/gmns/Lima", {"length_unit": "foot"}, 5),
        ("formats/gmns/Cambridge_Intersection", {"length_unit": "foot"}, 3),
        ("formats/gmns/Arlington_Signals", {}, 3),
    ],
)
def test_clean_studies_raise_no_doubt(public_data, folder, options, count):
    """Their notices tell of defaults and rows left out."""
    study = read(public_data / folder, **options)
    assert len(study.notices) == count, study.notices
