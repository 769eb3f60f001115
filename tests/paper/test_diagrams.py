from itertools import combinations

import pytest

from mate.paper import diagrams, toy
from mate.plots.style import use_style


@pytest.fixture(scope="module")
def graph():
    use_style()
    state = toy.toy_state(toy.toy_study())
    return diagrams.computational_graph(state, toy.layer_tables(state))


def boxes(figure):
    return [text for text in figure.axes[0].texts if text.get_bbox_patch() and text.get_va() == "center"]


def test_the_graph_joins_each_path_s_flow_to_its_own_links(graph):
    columns = sorted({box.get_position()[0] for box in boxes(graph)})
    names = {box.get_position(): box.get_text().split("\n")[0] for box in boxes(graph)}
    lines = [line.get_data() for line in graph.axes[0].lines]
    joined = {(names[columns[5], y[0]], names[columns[6], y[1]]) for x, y in lines if columns[5] < x[0] < columns[6]}
    paths = ["1-2-4", "1-3-4", "1-2-5", "1-3-5"]
    assert joined == {(path, link) for path in paths for link in (path[:3], path[2:])}


def test_no_boxes_overlap(graph):
    for figure in (graph, diagrams.model_overview(), diagrams.validation_strategy(5)):
        figure.draw_without_rendering()
        frames = [box.get_bbox_patch().get_window_extent() for box in boxes(figure)]
        assert frames and not any(one.overlaps(other) for one, other in combinations(frames, 2))
