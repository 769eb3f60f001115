import json
import shutil
import subprocess
from pathlib import Path

import pytest

from mate.paper.__main__ import main
from mate.paper.verify import compare_reports, metric_changes

STAGES = """
stages:
  fit:
    cmd: python mate/fit.py
    deps: [mate/fit.py]
    metrics: [{reports/fit/metrics.json: {cache: false}}]
"""


def fit_gives(text):
    Path("mate/fit.py").write_text(f"open('reports/fit/metrics.json', 'w').write('{{\"flow_mape\": %s}}' % ({text}))")


def files():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    """One stage, whose committed error is 14.4."""
    monkeypatch.chdir(tmp_path)
    Path("reports/fit").mkdir(parents=True)
    Path("mate").mkdir()
    Path("dvc.yaml").write_text(STAGES)
    Path("reports/README.md").write_text("")
    Path("reports/fit/metrics.json").write_text(json.dumps({"flow_mape": 14.4}))


def test_a_rerun_within_the_tolerance_agrees_and_changes_no_file(checkout, capsys):
    fit_gives(14.6)
    before = files()
    assert main(["verify"]) == 0
    assert "fit: 1 of 1 numbers agree, and no error moved by more than 1.4%" in capsys.readouterr().out
    assert files() == before


def test_a_verdict_that_flips_within_the_tolerance_is_listed(checkout, capsys):
    Path("reports/README.md").write_text("## Part\n| A claim | yes |")
    shutil.copytree("reports", "rerun")
    Path("rerun/README.md").write_text("## Part\n| A claim | partly |")
    assert compare_reports(Path("reports"), Path("rerun"), fresno=True)
    assert "Verdict changed from yes to partly: Part: A claim" in capsys.readouterr().out


def test_the_comparison_is_with_the_commit_and_not_with_an_earlier_rerun(checkout, capsys):
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"]
    for command in (["init", "-q"], ["add", "."], [*identity, "commit", "-qm", "Results"]):
        subprocess.run(["git", *command], check=True)
    fit_gives(12.8)
    Path("reports/fit/metrics.json").write_text(json.dumps({"flow_mape": 12.8}))
    assert main(["verify"]) == 1
    assert "flow_mape: 14.4 committed, 12.8 now" in capsys.readouterr().out


def test_a_failed_stage_or_another_folder_is_an_error_and_no_agreement(checkout, capsys, monkeypatch):
    fit_gives("1 / 0")
    assert main(["verify"]) == 2
    monkeypatch.chdir("mate")
    assert main(["verify"]) == 2
    printed = capsys.readouterr()
    assert "Nothing was compared" in printed.err and "root of the repository" in printed.err and not printed.out


def test_errors_have_the_tighter_tolerance_and_a_missing_number_never_agrees():
    before = {"flow_mape": 10, "time_mse": 1e-4, "alpha": 10, "beta": 10, "weight": 0, "lost": 1, "zero_wape": 0}
    after = {"flow_mape": 10.5, "time_mse": 2e-4, "alpha": 10.5, "beta": 12, "weight": 1e-4, "new": 1, "zero_wape": 0}
    changes = metric_changes({"fit": before}, {"fit": after})
    assert len(changes) == 8 and changes.metric[changes.agrees].tolist() == ["alpha", "weight", "zero_wape"]
