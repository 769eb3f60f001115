from dataclasses import replace

import numpy as np
import pytest
from matplotlib.colors import to_hex

from mate.errors import MateError
from mate.io.geometry import link_lines
from mate.plots.maps import NO_VALUE, link_map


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


def test_a_static_map_separates_directions_and_greys_missing_values(town):
    ax, bar = link_map(town, [-1, 4, np.nan], "Change (minutes)", diverging=True).axes
    assert (bar.get_ylabel(), bar.get_ylim()) == ("Change (minutes)", (-4, 4))
    blank, valued = ax.collections
    assert to_hex(blank.get_color()[0]) == NO_VALUE
    eastbound, westbound = (path.vertices for path in valued.get_paths())
    assert eastbound[0, 1] < 60 < westbound[0, 1]


def test_a_static_map_takes_one_period(town, estimates):
    with pytest.raises(MateError, match="single period"):
        link_map(town, estimates.flow, "Flow")
