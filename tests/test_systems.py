import re
import runpy
import shutil
import subprocess
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def test_every_statement_of_the_supported_pythons_agrees():
    first, *_, last = runpy.run_path(str(ROOT / ".ci" / "systems.py"))["PYTHONS"]
    beyond = f"3.{int(last[2:]) + 1}"
    project, makefile, readme = (
        (ROOT / name).read_text("utf-8") for name in ("pyproject.toml", "Makefile", "README.md")
    )
    assert tomllib.loads(project)["project"]["requires-python"] == f">={first},<{beyond}"
    assert re.findall(r"\(3, (\d+)\)", makefile) == [first[2:], beyond[2:]]
    assert all(f"Python {first} to {last}" in text for text in (makefile, readme))


@pytest.mark.skipif(not (ROOT / ".git").exists() or not shutil.which("git"), reason="needs a git checkout")
def test_a_checkout_for_windows_has_the_same_bytes(tmp_path):
    names = ["mate/api/verbs.py", "data/sioux-falls/link.csv", "notebooks/toy.ipynb", "tests/saved/format-1-paper.mate"]
    git = ["git", "-C", ROOT, "-c", "core.autocrlf=true"]
    subprocess.run([*git, "checkout-index", f"--prefix={tmp_path.as_posix()}/", *names], check=True)
    for name in names:
        assert (tmp_path / name).read_bytes() == subprocess.check_output([*git, "cat-file", "blob", f":{name}"]), name
