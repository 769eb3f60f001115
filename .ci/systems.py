"""Resolve the pins for each supported system and Python, without installing them: `make systems`. Needs uv."""

import os
import subprocess
import sys
from pathlib import Path

PYTHONS = ("3.11", "3.12", "3.13", "3.14")
SYSTEMS = {
    "Linux x86-64": "x86_64-manylinux_2_28",
    "Linux ARM64": "aarch64-manylinux_2_28",
    "macOS, Apple silicon": "aarch64-apple-darwin",
    "Windows x86-64": "x86_64-pc-windows-msvc",
}
OLDEST_MACOS = "14.0"
RESOLVE = (
    "uv pip compile --quiet pyproject.toml --constraint constraints.txt --extra notebooks --extra dask --extra dev "
    "--extra tools --only-binary :all: --no-binary antlr4-python3-runtime"  # it has no wheel, and needs no compiler
)


def resolves(system: str, python: str) -> bool:
    outcome = subprocess.run(
        [sys.executable, "-m", *RESOLVE.split(), "--python-platform", SYSTEMS[system], "--python-version", python],
        cwd=Path(__file__).parents[1],
        env=os.environ | {"MACOSX_DEPLOYMENT_TARGET": OLDEST_MACOS},
        stdout=subprocess.DEVNULL,
    )
    print(f"{system}, Python {python}: {'FAILS' if outcome.returncode else 'resolves'}", flush=True)
    return not outcome.returncode


if __name__ == "__main__":
    sys.exit(not all([resolves(system, python) for system in SYSTEMS for python in PYTHONS]))
