from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex

from mate import MateError
from mate.plots import charts, networks
from mate.plots.maps import NO_VALUE, link_map, map_lines
from mate.plots.style import png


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


def test_a_map_crosses_out_the_closed_links_only(studies):
    study, closed = studies.totals, np.arange(76) == 27
    crosses = link_map(study, -np.arange(76), "Change", closed=closed).axes[0].collections[-1]
    assert np.allclose(crosses.get_offsets(), map_lines(study)[closed].centroid.get_coordinates())
    assert link_map(study, np.arange(76), "Change", closed=np.zeros(76)).axes[0].get_legend() is None


def test_fold_lines_show_each_fold_and_their_mean_in_the_order_given():
    scores = pd.DataFrame({"source": "flow", "method": ["2", "2", "10", "10"], "fold": [0, 1] * 2, "mse": [1, 3, 4, 8]})
    (ax,) = charts.fold_lines(scores, "Weight").axes
    assert [list(line.get_ydata()) for line in ax.lines] == [[1, 4], [3, 8], [2, 6]]


def test_a_short_logarithmic_axis_has_several_ticks():
    scores = pd.DataFrame({"source": "flow", "method": "default", "sensors": [0.25, 1], "mdape": [45.0, 22.0]})
    (ax,) = charts.error_by_coverage(scores, "mdape").axes
    assert sum(22 <= tick <= 45 for tick in ax.get_yticks()) >= 3


def test_fold_errors_show_every_fold_on_the_statistic_that_they_name_for_each_stage():
    scores = pd.DataFrame({"source": "flow", "method": "model", "links": "held-out links", "mape": [1.0, 2, 9]})
    scores = pd.concat([scores.assign(stage="Start", mape=10 * scores.mape), scores.assign(stage="End")])
    for how, widths in {"median": [20, 2], "mean": [40, 4]}.items():
        start, end = charts.fold_errors(scores, how=how).axes
        assert [ax.patches[0].get_width() for ax in (start, end)] == widths
        assert (start.get_title(), end.get_title()) == ("Start", "End") and end.get_xlabel().endswith(how)
        assert list(end.collections[0].get_offsets()[:, 0]) == [1, 2, 9]


def test_orange_is_congested_on_maps_of_flow_and_of_speed(studies):
    def colour(value, limits, **options):
        figure = networks.link_maps(studies.totals, pd.DataFrame({"a": np.full(76, value)}), "", limits, **options)
        return to_hex(figure.axes[0].collections[0].get_color()[0])

    assert colour(1.0, (0, 1)) == colour(0.4, (0.4, 1), low_is_congested=True) == networks.FREE_TO_CONGESTED[-1]


def test_a_corridor_that_runs_north_lies_across_the_page_with_north_on_the_left(studies):
    nodes = studies.totals.nodes
    tall = replace(studies.totals, nodes=nodes.assign(x_coord=nodes.x_coord.mean() + nodes.x_coord / 5))
    ax = networks.link_maps(tall, pd.DataFrame({"a": np.zeros(76)}), "", (0, 1)).axes[0]
    assert ax.dataLim.width > 3 * ax.dataLim.height and "North" in ax.texts[0].get_text()
    assert np.argmax(map_lines(tall).centroid.y) == np.argmin(map_lines(tall, north_left=True).centroid.x)
    assert not networks.sensor_map(studies.totals).axes[0].texts


def test_maps_share_one_colour_bar_and_equal_figures_give_equal_bytes(studies):
    values = pd.DataFrame({"low": np.zeros(76), "high": np.ones(76)})
    first, second = (networks.link_maps(studies.totals, values, "Share", (0, 1)) for _ in range(2))
    assert len(first.axes) == 3
    assert png(first) == png(second)
