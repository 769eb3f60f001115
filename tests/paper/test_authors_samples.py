import pandas as pd
import pytest

from mate.paper import authors_samples, sioux_falls
from mate.paper.__main__ import main

pytestmark = pytest.mark.filterwarnings("ignore:.*speeds are implausible")


@pytest.fixture(scope="module")
def folder(public_data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("authors")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MATE_DATA_MIRROR", str(public_data / "mirror"))
        assert main(["authors", str(folder)]) == 0
    return folder / "sioux-falls"


def test_the_paths_are_the_authors_own(folder, public_data):
    lines = (public_data / "sioux-falls-authors-paths.csv").read_text().split()
    theirs = [";".join(str(int(node) + 1) for node in line.split(",")) for line in lines]
    assert pd.read_csv(folder / "paths.csv").node_sequence.tolist() == theirs


def test_the_equilibrium_matches_the_authors_samples(folder):
    samples = pd.read_csv(folder / "observations.csv")
    truth = pd.read_csv(folder / "truth" / "flows.csv").set_index(["period", "link_id"])
    assert samples.groupby("period").date.nunique().to_dict() == {"peak": 199, "off-peak": 101}
    difference = samples.groupby(["period", "link_id"]).flow.mean() - truth.flow
    # Their noise is one draw for all links of a sample, so it leaves a constant.
    uneven = difference - difference.groupby("period").transform("mean")
    assert len(uneven) == 2 * 76 and (uneven.abs().groupby("period").mean() < 10).all()
    assert len(sioux_falls.Studies.read(str(folder)).truth.paths) == 1584


def test_a_path_of_few_links_comes_before_a_fast_one():
    ends = [(1, 2), (2, 3), (3, 4), (1, 4), (2, 4), (1, 3)]
    links = pd.DataFrame(ends, columns=["from_node_id", "to_node_id"]).assign(free_flow_time=[1, 1, 1, 99, 9, 9])
    paths = authors_samples.paths_of_fewest_links(links, pd.DataFrame({"o_zone_id": [1, 1], "d_zone_id": 4}))
    assert sorted(paths.node_sequence) == ["1;2;4", "1;3;4", "1;4"]
