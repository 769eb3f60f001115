import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from papermill.cli import _resolve_type as from_shell

from mate import MateError, MateWarning
from mate.notebook import (
    EXAMPLE_CLOSURE,
    NO_CHANGE,
    Page,
    changes_or_example,
    expect,
    open_fit,
    open_study,
    plain,
    results_folder,
)


def test_a_page_without_a_folder_writes_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Page().metrics(answer=42)
    assert not list(tmp_path.iterdir())


def test_metrics_are_nested_rounded_and_free_of_nan():
    index = pd.MultiIndex.from_tuples([("a", "x"), ("a", "y")])
    table = pd.DataFrame({"error": [1 / 3, np.nan]}, index)
    assert plain({"table": table, "count": np.int64(123456)}) == {
        "table": {"a": {"x": {"error": 0.33333}, "y": {}}},
        "count": 123456,
    }


def test_an_expectation_prints_digits_only_when_it_fails(capsys):
    for value in (4.9, 5.1, 7.0, np.nan):
        expect("Error", value, 4, 6)
    assert capsys.readouterr().out.splitlines() == [
        *["Error: within 4 to 6"] * 2,
        "Error: 7, OUTSIDE 4 to 6",
        "Error: nan, OUTSIDE 4 to 6",
    ]


def test_the_example_closure_never_reaches_a_user_s_study_or_changes():
    assert changes_or_example("", **NO_CHANGE) == {"close": EXAMPLE_CLOSURE}
    assert changes_or_example("my-city", **NO_CHANGE) == NO_CHANGE
    assert changes_or_example("", **NO_CHANGE | {"demand_scale": 2})["close"] == []
    with pytest.raises(MateError, match="not both"):
        open_fit("model.mate", "my-city")


def test_results_of_different_studies_go_to_different_folders():
    assert results_folder("", "cities/lima/") == Path("results/lima")
    assert results_folder("", "") == Path("results/example")
    assert results_folder("mine", "cities/lima") == Path("mine")


@pytest.mark.parametrize("name", ["2024_03", "007", "1.10", "1e5", "2024", "nan", "True"])
def test_a_path_that_papermill_took_for_a_number_is_found_or_refused(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("mate.read_study", lambda path: path)
    monkeypatch.setattr("mate.load", lambda path: path)
    value = from_shell(name)
    with pytest.raises(MateError, match="-r study PATH"):
        open_study(value)
    Path(name).mkdir()
    with pytest.warns(MateWarning, match=f"taken to mean {name}"):
        assert (open_study(value), open_fit(value, ""), results_folder("", value).name) == (name,) * 3
    with pytest.warns(MateWarning, match="-r out PATH"):
        assert results_folder(value, "") == Path(str(value))


@pytest.mark.slow
def test_a_path_comes_from_papermill_s_own_command_line(tmp_path):
    notebook = nbformat.v4.new_notebook(
        metadata={"kernelspec": {"name": "python3", "display_name": "", "language": "python"}}
    )
    check = "from mate.notebook import Page\nPage()\nassert (study, out) == ('2024_03', '1.10')"
    notebook.cells = [
        nbformat.v4.new_code_cell('study = ""\nout = ""', metadata={"tags": ["parameters"]}),
        nbformat.v4.new_code_cell(check),
    ]
    nbformat.write(notebook, tmp_path / "in.ipynb")
    arguments = ["in.ipynb", "out.ipynb", "-p", "study", "2024_03", "-p", "out", "1.10"]
    subprocess.run([sys.executable, "-m", "papermill", *arguments], cwd=tmp_path, check=True, capture_output=True)


def test_a_report_folder_without_a_record_is_known_by_its_files(tmp_path):
    (tmp_path / "metrics.json").write_text("{}")
    with pytest.raises(MateError, match="metrics.json"):
        Page(tmp_path)
    (tmp_path / "figures").mkdir()
    (tmp_path / "figures" / "flow.png").touch()
    page = Page(tmp_path)
    page.figure("flow", Figure((1, 1)))
    page.metrics(answer=1)
    assert "answer" in (tmp_path / "metrics.json").read_text()


def test_a_number_that_fits_two_folders_is_refused(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("2024_03", "202403"):
        Path(name).mkdir()
    with pytest.raises(MateError, match="202403 and 2024_03"):
        open_study(202403)
    assert results_folder(None, None) == Path("results/example")


def test_a_page_replaces_only_its_own_files(tmp_path):
    for answer in (1, 2):
        page = Page(tmp_path)
        page.figure("flow", Figure((answer, 1)))
        page.metrics(answer=answer)
    (tmp_path / "figures" / "flow.png").write_text("mine")
    with pytest.raises(MateError, match="figures/flow.png"):
        Page(tmp_path).figure("flow", Figure((1, 1)))
    (tmp_path / "metrics.json").write_text("mine")
    with pytest.raises(MateError, match="metrics.json"):
        Page(tmp_path)
    assert (tmp_path / "figures" / "flow.png").read_text() == "mine"


def test_a_scenario_s_folder_is_checked_before_its_fit(tmp_path, monkeypatch):
    (tmp_path / "totals.csv").touch()
    monkeypatch.setattr("mate.fit", None)
    with pytest.raises(MateError, match="totals.csv"):
        open_fit("", "", tmp_path)
