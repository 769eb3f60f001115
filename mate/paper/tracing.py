"""Which files of MaTE a stage runs or reads, in any of its processes. A test compares them with the stage's `deps`.

Kernels and workers run a copy of this file as their `sitecustomize`, so it imports nothing of MaTE.
"""

import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from inspect import ismodule
from pathlib import Path

PACKAGE_VARIABLE = "MATE_TRACED_PACKAGE"
LOG = "files.log"


def log_files(package: str, log: Path) -> None:
    """From now on, add to `log` each module of the package that runs, and each of its other files that is opened."""

    def note(event: str, arguments: tuple) -> None:
        if event == "exec":
            name = getattr(arguments[0], "co_filename", "")
        elif event == "open" and not str(arguments[0]).endswith(".py"):  # tracebacks open source files too
            name = str(arguments[0])
        else:
            return
        if name.startswith(package + os.sep) and "__pycache__" not in name and log.parent.exists():
            with log.open("a", encoding="utf-8") as file:
                file.write(name + "\n")

    sys.addaudithook(note)


@contextmanager
def traced(listing: Path) -> Iterator[None]:
    """Once the block has succeeded, write the files that it used into `listing`, one on each line."""
    package = Path(__file__).parents[1]
    environment = os.environ.copy()
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copy(__file__, Path(scratch, "sitecustomize.py"))
        log = Path(scratch, LOG)
        loaded = [vars(module).get("__file__") or "" for module in list(sys.modules.values()) if ismodule(module)]
        log.write_text("".join(f"{name}\n" for name in loaded if Path(name).is_relative_to(package)), "utf-8")
        log_files(str(package), log)
        # The package comes next, so that a kernel in another folder runs this copy of it and not an installed one.
        search = [scratch, str(package.parent), os.environ.get("PYTHONPATH", "")]
        os.environ.update({PACKAGE_VARIABLE: str(package), "PYTHONPATH": os.pathsep.join(filter(None, search))})
        try:
            yield
        finally:
            os.environ.clear()
            os.environ.update(environment)
        used = {Path(name).relative_to(package.parent).as_posix() for name in log.read_text("utf-8").splitlines()}
    listing.parent.mkdir(parents=True, exist_ok=True)
    listing.write_text("".join(f"{name}\n" for name in sorted(used)), "utf-8", newline="\n")


if __name__ == "sitecustomize":
    log_files(os.environ[PACKAGE_VARIABLE], Path(__file__).with_name(LOG))
