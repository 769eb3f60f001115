"""A full disk and too little memory, made real by the limits of a process of its own."""

import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

from mate.errors import MateError, needing_memory

MODEL = Path(__file__).parent / "saved" / "format-1-default-grid.mate"
START = f"""
import os, resource, sys, warnings
from pathlib import Path
import numpy as np, psutil, mate
warnings.simplefilter("ignore")
fit = mate.load({str(MODEL)!r})

def limited(kind, size, action):
    usual = resource.getrlimit(kind)
    resource.setrlimit(kind, (size, usual[1]))
    try:
        print(action())
    except mate.MateError as error:
        print(error)
    resource.setrlimit(kind, usual)

def short_of_memory(action):
    limited(resource.RLIMIT_AS, psutil.Process().memory_info().vms + 300 * 2**20, action)
"""
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits")


def run(script, folder):
    outcome = subprocess.run([sys.executable, "-c", START + script], cwd=folder, capture_output=True, text=True)
    assert outcome.returncode == 0 and "Traceback" not in outcome.stderr, outcome.stderr
    return outcome.stdout.splitlines(), outcome.stderr


@on_linux
@pytest.mark.slow
def test_a_full_disk_at_each_writer_leaves_earlier_results(tmp_path):
    script = """
from mate.export import results
from mate.notebook import Page

def write():
    results.write_results("out", fit.study, fit.estimates, fit.demand, files={"model.mate": fit.save})

def contents():
    return {path: path.read_bytes() for path in Path("out").iterdir()}

write()
Page("out").metrics(a=1)
earlier, usual = contents(), resource.getrlimit(resource.RLIMIT_FSIZE)
for owner, name, file in [
    (results, "write_csv", "estimates.csv"),
    (results, "write_omx", "demand.omx"),
    (results, "write_geopackage", "estimates.gpkg"),
    (results, "write_estimate_map", "map.html"),
    (mate.api.fitted, "write_model", "model.mate"),
]:
    writer = getattr(owner, name)
    for size in (0, len(earlier[Path("out", file)]) // 2, len(earlier[Path("out", file)]) - 1):
        def filling(*arguments):
            resource.setrlimit(resource.RLIMIT_FSIZE, (size, usual[1]))
            writer(*arguments)
            sys.exit(f"{name} did not notice")
        setattr(owner, name, filling)
        limited(resource.RLIMIT_FSIZE, usual[0], write)
    setattr(owner, name, writer)
limited(resource.RLIMIT_FSIZE, 5, lambda: fit.save("out/model.mate"))
limited(resource.RLIMIT_FSIZE, 5, lambda: Page("out").metrics(a=2))
assert contents() == earlier"""
    messages, _ = run(script, tmp_path)
    assert len(messages) == 17 and all("free space" in line and ".partial" not in line for line in messages)


@on_linux
@pytest.mark.slow
def test_too_little_memory_is_named_while_reading_fitting_and_loading(tmp_path):
    with zipfile.ZipFile(MODEL) as source, zipfile.ZipFile(tmp_path / "large.mate", "w") as large:
        for name in source.namelist():
            with large.open(name, "w") as entry:
                if name == "values/od.npy":
                    header = {"descr": "<f8", "fortran_order": False, "shape": (2**28,)}
                    np.lib.format.write_array_header_1_0(entry, header)
                else:
                    entry.write(source.read(name))
    script = """
from mate.__main__ import main

def greedy(*_, **__):
    return np.ones(2**28)

mate.estimate(fit.study, "out", mate.Spec(max_iterations=1), folds=0)
earlier = {path: path.read_bytes() for path in Path("out").iterdir()}
mate.estimators.default.estimate = mate.io.folder.Inventory = greedy
short_of_memory(lambda: mate.load("large.mate"))
short_of_memory(lambda: mate.fit(fit.study))
short_of_memory(lambda: mate.estimate(fit.study, "out", folds=2, n_jobs=2, progress=False))
short_of_memory(lambda: main(["check", "out"]))
assert {path: path.read_bytes() for path in Path("out").iterdir()} == earlier"""
    (loading, fitting, in_workers, exit_code), errors = run(script, tmp_path)
    assert loading.startswith("Too little memory to load") and fitting.startswith("Too little memory to fit")
    assert in_workers.startswith("Too little memory") and "--jobs" in in_workers
    assert exit_code == "2" and "error: Too little memory" in errors


@pytest.mark.parametrize(
    ("error", "seen"),
    [
        (RuntimeError("can't start new thread"), MateError),
        (ImportError("libgdal.so: failed to map segment from shared object"), MateError),
        (RuntimeError("a bug"), RuntimeError),
    ],
)
def test_only_a_lack_of_memory_is_called_that(error, seen):
    with pytest.raises(seen), needing_memory("test"):
        raise error
