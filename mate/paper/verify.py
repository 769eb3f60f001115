"""Rerunning every stage in a scratch copy, and comparing its results with the committed ones."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from mate.errors import MateError
from mate.paper.report import read_metrics
from mate.paper.verdicts import read_verdicts

ERROR = re.compile(r"(^|_)(mape|mdape|wape|mse)$")
ERROR_TOLERANCE, OTHER_TOLERANCE = 0.03, 0.10  # of the committed value
NEGLIGIBLE = 1e-3  # a smaller change in a number that is no error, such as a weight at its bound
FRESNO = "notebooks/fresno"
DOWNLOADED = ("fresno", "authors")  # the folders of data/ and reports/ that belong to that pipeline
INPUTS = ("mate", "notebooks", "reports", "data/sioux-falls", "dvc.yaml", "params.yaml", "constraints.txt")


def verify(checkout: Path, fresno: bool) -> bool:
    """Print how far a rerun is from the committed results, and return whether they agree. Changes no file."""
    if not (checkout / "dvc.yaml").is_file() or not (checkout / "reports").is_dir():
        raise MateError(f"{checkout.resolve()} has no dvc.yaml and reports/. Run this at the root of the repository.")
    with tempfile.TemporaryDirectory() as scratch:
        committed = _committed_reports(checkout, Path(scratch, "committed"))
        rerun = _rerun(checkout, Path(scratch, "rerun"), fresno)
        return compare_reports(committed, rerun, fresno)


def compare_reports(committed: Path, rerun: Path, fresno: bool) -> bool:
    changes = metric_changes(read_metrics(committed), read_metrics(rerun))
    changes = changes if fresno else changes[~changes.stage.str.startswith(DOWNLOADED)]
    before, after = (read_verdicts((folder / "README.md").read_text("utf-8")) for folder in (committed, rerun))
    flipped = [claim for claim in before | after if before.get(claim) != after.get(claim)]
    print(f"\nTolerance: {ERROR_TOLERANCE:.0%} of an error; {OTHER_TOLERANCE:.0%} or {NEGLIGIBLE:g} for the rest.\n")
    for stage, rows in changes.groupby("stage", sort=False):
        errors = rows.change[rows.is_error]
        largest = f", and no error moved by more than {errors.max():.1%}" if errors.notna().any() else ""
        print(f"{stage}: {rows.agrees.sum()} of {len(rows)} numbers agree{largest}")
        for row in rows[~rows.agrees].itertuples():
            print(f"    {row.metric}: {row.committed:g} committed, {row.rerun:g} now")
    for claim in flipped:
        print(f"Verdict changed from {before.get(claim)} to {after.get(claim)}: {claim}")
    if not fresno:
        print("The stages that need a download were not rerun: use `make verify-all`.")
    agreed = bool(changes.agrees.all())  # a verdict near its margin may flip within the tolerance
    print(f"\nThe rerun {'agrees' if agreed else 'DOES NOT AGREE'} with the committed results.")
    return agreed


def metric_changes(committed: Mapping[str, Any], rerun: Mapping[str, Any]) -> pd.DataFrame:
    """A row for each number of either run. One that the other run lacks does not agree."""
    before, after = dict(_numbers(committed)), dict(_numbers(rerun))
    rows = []
    for path in before | after:
        depth = 2 if path[0] in DOWNLOADED else 1
        names = "/".join(path[:depth]), " / ".join(path[depth:])
        rows.append((*names, before.get(path), after.get(path), bool(ERROR.search(path[-1]))))
    table = pd.DataFrame(rows, columns=["stage", "metric", "committed", "rerun", "is_error"])
    moved = (table.rerun - table.committed).abs()
    table["change"] = (moved / table.committed.abs()).mask(moved == 0, 0.0)
    others = ~table.is_error & ((table.change <= OTHER_TOLERANCE) | (moved <= NEGLIGIBLE))
    return table.assign(agrees=(table.change <= ERROR_TOLERANCE) | others)


def _numbers(metrics: Mapping[str, Any], path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], float]]:
    for name, value in metrics.items():
        if isinstance(value, Mapping):
            yield from _numbers(value, (*path, name))
        else:
            yield (*path, name), float(value)


def _committed_reports(checkout: Path, folder: Path) -> Path:
    """From git where there is one, since `make reproduce` overwrites the files in the checkout."""
    if not (checkout / ".git").exists():
        return checkout / "reports"
    folder.mkdir()
    _run(["git", "archive", "--output", str(folder / "reports.zip"), "HEAD", "reports"], checkout)
    shutil.unpack_archive(folder / "reports.zip", folder)
    return folder / "reports"


def _rerun(checkout: Path, copy: Path, fresno: bool) -> Path:
    copy.mkdir()
    for name in (*INPUTS, *(f"data/{source}/raw" for source in DOWNLOADED)):
        if (checkout / name).is_dir():
            shutil.copytree(checkout / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
        elif (checkout / name).is_file():
            shutil.copy(checkout / name, copy / name)
    # The stages call `python`, which must be this one, and must import the copy.
    search = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    environment = {"PATH": search, "PYTHONPATH": str(copy), "DVC_NO_ANALYTICS": "1"}
    dvc = [sys.executable, "-m", "dvc"]
    _run([*dvc, "init", "--no-scm", "--quiet"], copy, **environment)
    for pipeline in [copy / FRESNO] * fresno + [copy]:
        _run([*dvc, "repro", "--force"], pipeline, **environment)
    return copy / "reports"


def _run(command: list[str], folder: Path, **environment: str) -> None:
    try:
        subprocess.run(command, cwd=folder, env=os.environ | environment, check=True)
    except (OSError, subprocess.CalledProcessError) as error:
        raise MateError(f"Nothing was compared: {error} Mend that and run again.") from error
