"""A small study for the reading tests: zones A and B, joined by a high road and a low road."""

import warnings
from io import StringIO

import pandas as pd
import pytest

from mate.errors import MateWarning, StudyError
from mate.io.folder import read_study

FILES = {
    "config": "dataset_name,long_length,speed\nVillage,mile,mph\n",
    "node": "node_id,zone_id,node_type,jobs\n1,A,centroid,10\n2,,,\n3,,,\n4,,,\n5,B,centroid,1250.5\n",
    "link": (
        "link_id,from_node_id,to_node_id,length,free_speed,lanes,capacity,facility_type\n"
        "007,1,2,0.5,30,1,,connector\n"
        "12,2,3,1.5,45,2,1200,arterial\n"
        "-1576#1,3,4,2,60,1,1800,freeway\n"
        "Café,2,4,2.25,30,1,600,local\n"
        "out,4,5,0.5,30,1,,connector\n"
    ),
    "demand": "o_zone_id,d_zone_id,volume\nA,B,1500.5\n",
    "observations": (
        "link_id,timestamp,flow,travel_time\n"
        "12,2024-03-05 08:00,1100,2.5\n"
        "12,2024-03-13 08:00,0,\n"
        "Café,2024-03-13 17:00,,4.75\n"
    ),
}


def write(folder, **files):
    """The village's files with these replaced, or left out where None."""
    folder.mkdir(exist_ok=True)
    for stem, content in (FILES | files).items():
        if content is not None:
            (folder / f"{stem}.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder


def frame(text):
    return pd.read_csv(StringIO(text), dtype={"link_id": "str"})


def read(source=None, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", MateWarning)
        return read_study(source, **keywords)


def errors(source=None, **keywords):
    with pytest.raises(StudyError) as caught:
        read(source, **keywords)
    return "\n".join(str(problem) for problem in caught.value.problems if problem.fatal)


def notices(study):
    return "\n".join(map(str, study.notices))


def assert_same(study, other):
    for table in ("links", "nodes", "demand", "generation", "observations"):
        pd.testing.assert_frame_equal(getattr(study, table), getattr(other, table))
