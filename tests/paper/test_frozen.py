"""What lets a stage skip its training: frozen studies, stored scores, and the trace of the code that it ran."""

import subprocess
import sys
from dataclasses import fields, replace

import pandas as pd
import pytest

from mate import MateError, Spec, Study
from mate.errors import Problem
from mate.paper import runs, sioux_falls
from mate.paper.__main__ import main
from mate.paper.frozen import open_study, write_frozen
from mate.paper.paper_scores import PAPER, read_paper_scores


def test_a_frozen_simulation_is_the_same_three_studies(simulation, tmp_path):
    folder, frozen = str(tmp_path / "study"), str(tmp_path / "study.frozen")
    sioux_falls.write_simulation(simulation, folder)
    assert main(["freeze", folder, frozen]) == 0
    read, thawed = (vars(sioux_falls.Studies.read(path)) for path in (folder, frozen))
    for name, study in read.items():
        for field in fields(Study):
            part, thawed_part = getattr(study, field.name), getattr(thawed[name], field.name)
            if isinstance(part, pd.DataFrame):
                pd.testing.assert_frame_equal(thawed_part, part, check_column_type=False)
            elif field.name == "options":  # freezing leaves them out
                assert thawed_part == {}
            elif field.name != "notices":
                assert thawed_part == part


def test_the_bytes_follow_the_data_and_not_the_wording_of_a_notice(studies, tmp_path):
    def frozen(study):
        write_frozen(tmp_path / "a.frozen", {"study": study})
        return (tmp_path / "a.frozen").read_bytes()

    study = studies.totals
    assert frozen(study) == frozen(replace(study, notices=(Problem("link.csv", "Mind this", fatal=False),)))
    assert frozen(study) != frozen(study.without(["1"]))


def test_a_wrong_or_damaged_frozen_file_names_the_remedy(studies, tmp_path):
    path = tmp_path / "a.frozen"
    write_frozen(path, {"study": studies.totals})
    with pytest.raises(MateError, match="holds no truth"):
        sioux_falls.Studies.read(str(path))
    path.write_bytes(path.read_bytes()[:999])
    with pytest.raises(MateError, match="dvc repro"):
        open_study(path)
    with pytest.raises(MateError, match="End it in .frozen"):
        write_frozen(tmp_path / "a.csv", {})


@pytest.mark.slow
def test_stored_scores_are_those_of_training_and_serve_no_other_settings(studies, tmp_path):
    frozen, stored = tmp_path / "a.frozen", str(tmp_path / "scores.csv")
    write_frozen(frozen, {"study": studies.totals})
    assert main(["score", str(frozen), stored, "--section=5", "--epochs=0", "--folds=2", "--seed=1"]) == 0
    spec = sioux_falls.without_link_parameters(sioux_falls.sioux_falls_spec(0, 0))
    trained = runs.validate({PAPER: runs.Run(studies.totals, spec)}, 2, [1], 1)
    read = read_paper_scores(stored, spec, 2, 1)
    pd.testing.assert_frame_equal(runs.summary(read, ["mape"]), runs.summary(trained, ["mape"]))
    with pytest.raises(MateError, match="epochs = 0, not 60"):
        read_paper_scores(stored, Spec.paper(), 2, 1)


@pytest.mark.slow
def test_a_trace_lists_what_other_processes_ran_and_read_and_nothing_else(tmp_path):
    script = """
import subprocess, sys
from pathlib import Path
from mate.paper.tracing import traced
with traced(Path("trace.txt")):
    subprocess.run([sys.executable, "-c", "import mate.io.vocabulary"], check=True)"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    used = set((tmp_path / "trace.txt").read_text().split())
    assert {"mate/paper/tracing.py", "mate/io/vocabulary.py", "mate/io/vocabulary.toml"} <= used
    assert "mate/io/folder.py" not in used


@pytest.mark.slow
def test_a_command_s_trace_includes_the_command_itself(tmp_path):
    (tmp_path / "page.jinja").touch()
    arguments = ["--trace", "trace.txt", "report", "page.jinja", "."]
    subprocess.run([sys.executable, "-m", "mate.paper", *arguments], cwd=tmp_path, check=True)
    assert {"mate/paper/__main__.py", "mate/paper/verdicts.py"} <= set((tmp_path / "trace.txt").read_text().split())
