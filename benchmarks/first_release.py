"""The whole command against the first release's, taking turns so that both meet the same machine."""

import contextlib
import io
import subprocess
import tarfile

import pandas as pd
from common import ROOT, WORK, errors_against, report, truth_file
from whole_run import folder_of, watch

RELEASE = "133ce39"
TURNS = {"sioux-falls": 3, "chicago-sketch": 2}

if __name__ == "__main__":
    archive = subprocess.check_output(["git", "archive", RELEASE, "mate"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(WORK / RELEASE, filter="data")
    rows = {}
    for name, turns in TURNS.items():
        if not (folder := folder_of(name)):
            continue
        runs = []
        for version, code in [("first release", WORK / RELEASE), ("now", ROOT)] * turns:
            out = WORK / f"results of {version}"
            with contextlib.chdir(code):
                _, seconds, memory = watch("-m", "mate", "estimate", folder.resolve(), "--out", out)
            errors = errors_against(folder, pd.read_csv(out / "estimates.csv")) if truth_file(folder).exists() else {}
            runs.append({"run": f"{name}, {version}", "s": seconds, "GiB": memory.max(), **errors})
        rows |= pd.DataFrame(runs).groupby("run").median().to_dict("index")
    report("first-release", rows)
