import re
from pathlib import Path

import numpy as np
import pandas as pd

from mate.io.folder import read_study

FOLDER = Path(__file__).resolve().parents[1] / "data" / "sioux-falls"


def test_sioux_falls_is_a_clean_study():
    study = read_study(FOLDER)
    assert (len(study.links), len(study.zones), study.demand.volume.sum()) == (76, 24, 360_600)
    assert not study.nodes.centroid.any()
    assert study.notices == ()


def test_sioux_falls_equals_the_tntp_files(public_data):
    tntp = public_data / "formats" / "tntp" / "SiouxFalls"
    links = pd.read_csv(FOLDER / "link.csv")
    columns = ["from_node_id", "to_node_id", "capacity", "free_flow_time", "bpr_alpha", "bpr_beta"]
    published = np.loadtxt(tntp / "SiouxFalls_net.tntp", comments=["<", "~"], usecols=[0, 1, 2, 4, 5, 6])
    np.testing.assert_array_equal(links[columns], published)
    assert list(links.link_id) == list(range(1, 77))

    nodes = np.loadtxt(tntp / "SiouxFalls_node.tntp", skiprows=1, usecols=[0, 1, 2])
    np.testing.assert_allclose(pd.read_csv(FOLDER / "node.csv").iloc[:, :3], nodes, rtol=0, atol=1e-5)

    trips = np.array(re.findall(r":\s*([\d.]+);", (tntp / "SiouxFalls_trips.tntp").read_text()), dtype=float)
    demand = pd.read_csv(FOLDER / "demand.csv").pivot(index="o_zone_id", columns="d_zone_id", values="volume")
    np.testing.assert_array_equal(demand.fillna(0), trips.reshape(24, 24))
