from dataclasses import replace

import numpy as np
import pytest

from mate.errors import MateError
from mate.plots.maps import link_map
from mate.study.geometry import link_lines


def test_lines_are_the_geometry_else_straight(town):
    assert [line.wkt for line in link_lines(town)] == [
        "LINESTRING (10 60, 10.02 60)",
        "LINESTRING (10.02 60, 10 60)",
        town.links.geometry[2],
    ]


def test_without_coordinates_there_are_no_lines_and_no_map(town):
    study = replace(town, nodes=town.nodes.assign(x_coord=np.nan))
    assert [line is None for line in link_lines(study)] == [True, True, False]
    study = replace(study, links=town.links.assign(geometry=np.nan))
    assert link_lines(study) is None
    with pytest.raises(MateError, match="needs coordinates"):
        link_map(study, [1, 2, 3], "Flow")
