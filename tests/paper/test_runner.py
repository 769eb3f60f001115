import json
from pathlib import Path

import nbformat
import papermill
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from mate.paper.__main__ import main
from mate.paper.runner import moved_links

CELLS = [
    "from mate.notebook import Page\npage = Page(report)",
    "import sys, time\nprint('a', flush=True)\nprint(time.time(), file=sys.stderr, flush=True)\nprint('b')",
    "from mate.errors import warn\nwarn('Mind this.')\npage.metrics(twice=2 * size)",
]


@pytest.fixture
def notebook(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cells = [new_code_cell('size = 1\nreport = ""', metadata={"tags": ["parameters"]}), *map(new_code_cell, CELLS)]
    cells[2].metadata.tags = ["nbval-check-output"]
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    nbformat.write(new_notebook(cells=cells, metadata={"kernelspec": kernel}), "small.ipynb")
    Path("params.yaml").write_text("small: {size: 21}")
    return "small.ipynb"


def test_plain_papermill_refuses_a_misspelt_parameter(notebook):
    with pytest.raises(papermill.PapermillExecutionError, match="Unknown parameter sise. This notebook takes size"):
        papermill.execute_notebook(notebook, "out.ipynb", {"sise": 2}, progress_bar=False)


def test_two_runs_give_the_same_bytes_without_logs_or_paths(notebook, tmp_path):
    executed = []
    for _ in range(2):
        assert main(["run", notebook, "reports/small"]) == 0
        executed.append(Path("reports/small/notebook.ipynb").read_text("utf-8"))
    assert executed[0] == executed[1]
    assert str(tmp_path) not in executed[0]
    printed = [output.text for cell in nbformat.reads(executed[0], 4).cells for output in cell.outputs]
    assert printed == ["a\nb\n", "Note: Mind this.\n"]
    assert json.loads(Path("reports/small/metrics.json").read_text()) == {"twice": 42}


def test_an_executed_notebook_links_to_the_same_files(notebook):
    source = nbformat.read(notebook, 4)
    source.cells = [source.cells[0], new_markdown_cell("[a](docs/a.md#top)"), new_code_cell("'[a](docs/a.md)'")]
    nbformat.write(source, notebook)
    assert main(["run", notebook, "reports/small"]) == 0
    cells = nbformat.read("reports/small/notebook.ipynb", 4).cells
    assert [cell.source for cell in cells[-2:]] == ["[a](../../docs/a.md#top)", "'[a](docs/a.md)'"]


def test_only_relative_links_move(tmp_path):
    folders = tmp_path / "notebooks/fresno", tmp_path / "reports/fresno/maps"
    moved = moved_links("[a](train.ipynb) ([b](../../docs/b.md#c))", *folders)
    assert moved == "[a](../../../notebooks/fresno/train.ipynb) ([b](../../../docs/b.md#c))"
    kept = "[a](https://example.org/a.md) [b](#top) [c](/c.md) [d](mailto:d@example.org) $[t](x)$"
    assert moved_links(kept, *folders) == kept


def test_recording_keeps_only_the_checked_outputs(notebook):
    assert main(["record", notebook]) == 0
    assert [len(cell.outputs) for cell in nbformat.read(notebook, 4).cells] == [0, 0, 1, 0]


def test_a_missing_section_is_named(notebook, capsys):
    assert main(["run", notebook, "reports/large"]) == 2
    assert "no section 'large'" in capsys.readouterr().err


def test_the_report_computes_verdicts_and_names_a_missing_metric(tmp_path, capsys):
    (tmp_path / "city" / "fit").mkdir(parents=True)
    (tmp_path / "city" / "fit" / "metrics.json").write_text('{"error": 5.26}')
    template = tmp_path / "page.jinja"
    template.write_text("{{ city.fit.error|f }} {{ holds(city.fit.error < 6) }} {{ holds(city.fit.error < 5) }}")
    assert main(["report", str(template), str(tmp_path)]) == 0
    assert (tmp_path / "README.md").read_text() == "5.3 yes **no**"
    template.write_text("{{ holds(city.fit.gap < 1) }}")
    assert main(["report", str(template), str(tmp_path)]) == 2
    assert "gap" in capsys.readouterr().err


def test_a_notebook_of_the_user_s_in_the_report_folder_stays(notebook, capsys):
    Path("small").mkdir()
    Path("small/notebook.ipynb").write_text("mine")
    assert main(["run", notebook, "small"]) == 2
    assert "notebook.ipynb" in capsys.readouterr().err and len(list(Path("small").iterdir())) == 1


def test_a_page_gives_the_notebook_s_own_paths_back_as_text(notebook):
    source = nbformat.read(notebook, 4)
    source.cells[0].source += '\ndata = ""\nmodel = 1'
    source.cells[2:] = [new_code_cell("assert (data, model) == ('2024_03', 7)")]
    nbformat.write(source, notebook)
    Path("2024_03").mkdir()
    executed = papermill.execute_notebook(notebook, None, {"data": 202403, "model": 7}, progress_bar=False)
    assert "taken to mean 2024_03" in executed.cells[2].outputs[0].text
