"""What a street map's file and tags keep from cars, and what the user is told of it."""

import bz2
import gzip

import pandas as pd
import pytest
from maps import notices, osm, read, read_map

import mate
from mate.io import limits
from mate.io.formats import osm as osm_files

# A main road that bends round by (500, 400), and a short cut of two ways between its ends, nodes 1 and 3.
BEND = [([(0, 0), (500, 400), (1000, 0)], {"highway": "primary"})]
ENDS = [([(-300, 0), (0, 0)], {"highway": "primary"}), ([(1000, 0), (1300, 0)], {"highway": "primary"})]
PACKERS = {"": bytes, ".gz": gzip.compress, ".bz2": bz2.compress}


def town(tags):
    tags = {"highway": "primary"} | tags
    return [*BEND, ([(0, 0), (250, 0), (500, 0)], tags), ([(500, 0), (1000, 0)], tags), *ENDS]


@pytest.mark.parametrize("ending", PACKERS)
@pytest.mark.parametrize("block", [1 << 22, 64])
@pytest.mark.parametrize("mark", ['id="2" action="delete"', "action='delete' id='2'"])
def test_what_an_editor_deleted_is_gone(tmp_path, monkeypatch, ending, block, mark):
    monkeypatch.setattr(osm_files, "BLOCK_BYTES", block)
    rule = ({"restriction": "no_u_turn"}, [("from", 4), ("via", (0, 0)), ("to", 4)])
    text = osm(town({"name": "action='delete'"}), [rule]).replace('<way id="2"', f"<way {mark}")
    text = text.replace('<relation id="1"', '<relation id="1" action="delete"')
    text = text.replace('<way id="3"', '<way id="3" action="modify"')
    (tmp_path / f"map.osm{ending}").write_bytes(PACKERS[ending](text.encode()))
    study = read(tmp_path)
    assert set(study.links.osm_way_id) == {"1", "3", "4", "5"} and study.bans.empty


@pytest.mark.parametrize("ending", [".gz", ".bz2"])
def test_the_limit_on_size_is_of_the_unpacked_map(tmp_path, monkeypatch, ending):
    monkeypatch.setattr(limits, "FILE_BYTES", 10_000)
    path = tmp_path / f"map.osm{ending}"
    path.write_bytes(PACKERS[ending]((osm(BEND) + " " * 10_000).encode()))
    with pytest.raises(mate.MateError, match=f"{path.name}: .* once unpacked, are beyond the limit of 10,000"):
        read(tmp_path)
    path.write_bytes(PACKERS[ending](osm(BEND).encode())[:-20])
    with pytest.raises(mate.MateError, match=f"{path.name}: the map is cut off"):
        read(tmp_path)


def test_a_download_that_timed_out_is_reported(tmp_path):
    remark = '<remark> runtime error: Query timed out in "print" at line 4 after 26 seconds. </remark>\n</osm>'
    (tmp_path / "map.osm").write_text(osm(BEND).replace("</osm>", remark))
    assert "roads may be missing (runtime error: Query timed out" in notices(read(tmp_path))
    (tmp_path / "map.osm").write_text(osm([]).replace("</osm>", remark))
    with pytest.raises(mate.MateError, match="Query timed out"):
        read(tmp_path)


@pytest.mark.parametrize(
    ("tags", "is_kept", "said"),
    [
        ({"access": "residents"}, False, "are left out: ways 2 (residents), 3 (residents)"),
        ({"oneway": "reversible"}, False, "direction changes with the hour: ways 2, 3"),
        ({"highway": "", "route": "ferry", "motorcar": "yes"}, False, "no route crosses by them: ways 2, 3"),
        ({"motor_vehicle:conditional": "no @ (07:00-19:00)"}, True, "keep their usual access: ways 2, 3"),
        ({"oneway:conditional": "yes @ (07:00-09:00)"}, True, "keep their usual access: ways 2, 3"),
    ],
)
def test_a_road_that_is_left_out_or_only_partly_understood_is_named(tmp_path, tags, is_kept, said):
    study = read_map(tmp_path, town(tags))
    assert ("2" in set(study.links.osm_way_id)) == is_kept and said in notices(study)


def test_a_fence_cuts_a_road_and_a_gate_does_not(tmp_path):
    study = read_map(tmp_path, town({}), node_tags={(250, 0): {"barrier": "fence"}, (500, 400): {"barrier": "gate"}})
    assert "cut these roads: ways 2 (fence)." in notices(study)
    assert {"4_2_1", "4_2_2"} <= set(study.links.to_node_id) and (study.links.osm_way_id == "1").sum() == 2


def test_a_direction_that_is_closed_to_cars_keeps_its_lane(tmp_path):
    links = read_map(tmp_path, town({"lanes": "2", "motor_vehicle:backward": "no"})).links
    assert links[links.osm_way_id == "2"][["link_id", "lanes"]].values.tolist() == [["2_1f", 1]]


@pytest.mark.filterwarnings("ignore:Intervals for flow")
def test_a_road_for_access_only_carries_its_own_trips_and_no_others(tmp_path):
    # Nodes 6 and 7 are the ends of the town, and 5 is halfway along the short cut.
    demand = pd.DataFrame({"o_zone_id": [6, 6, 5], "d_zone_id": [7, 5, 7], "volume": [600, 40, 30]})
    counts = pd.DataFrame({"link_id": ["4_1f"], "flow": 640})

    def flows(tags):
        study = read_map(tmp_path, town(tags), demand=demand, observations=counts)
        return mate.fit(study).estimates.set_index("link_id").flow

    assert flows({})["2_1f"] > 300
    found = flows({"motor_vehicle": "destination"})
    assert found[["1_1f", "2_1f", "3_1f"]].tolist() == pytest.approx([600, 40, 30], rel=0.2)


def test_the_cost_of_entering_a_road_for_access_only_can_be_set(tmp_path):
    study = read_map(tmp_path, town({}), node_tags={(250, 0): {"barrier": "gate", "access": "destination"}})
    assert study.links.link_id[study.links.destination_only == 1].tolist() == ["2_1f", "2_1b"]
    assert study.utility.values.tolist() == [["destination_only", -10, -1]]
    utility = pd.DataFrame({"feature": ["destination_only"], "coefficient": -2})
    assert read(tmp_path, utility=utility).utility.coefficient.tolist() == [-2]
