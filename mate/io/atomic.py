"""Writing so that a failed run leaves earlier results whole."""

import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from mate.errors import MateError


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` once the block has succeeded."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".partial-{uuid.uuid4().hex}-{path.name}")
    try:
        yield scratch
        os.replace(scratch, path)
    finally:
        scratch.unlink(missing_ok=True)


def write_table(path: Path, table: pd.DataFrame, digits: int = 10) -> None:
    """A table of a study, as CSV with the same bytes on every system."""
    with replacing(path) as scratch:
        table.to_csv(scratch, index=False, float_format=f"%.{digits}g", lineterminator="\n")


@contextmanager
def replacing_files(folder: Path, obsolete: Iterable[str]) -> Iterator[Path]:
    """Yield a scratch folder whose files enter `folder`, all or none, once the block has succeeded.

    Files of the same names, and the `obsolete` ones, leave before the first new one enters: old and new never mix.
    """
    scratch = folder / f".partial-{uuid.uuid4().hex}"
    new, earlier = scratch / "new", scratch / "earlier"
    new.mkdir(parents=True)
    earlier.mkdir()
    try:
        yield new
        names = sorted(os.listdir(new))
        leaving = [name for name in sorted({*names, *obsolete}) if os.path.lexists(folder / name)]
        if folders := [name for name in leaving if (folder / name).is_dir()]:
            raise MateError(f"{folder / folders[0]} is a folder where a file belongs. Move it, or write elsewhere.")
        moves = [(folder / name, earlier / name) for name in leaving] + [(new / name, folder / name) for name in names]
        _move_all_or_none(moves)
        shutil.rmtree(earlier)
    finally:
        # If even moving back failed, the scratch folder holds the only copy of earlier results.
        if not any(earlier.glob("*")):
            shutil.rmtree(scratch, ignore_errors=True)


def _move_all_or_none(moves: list[tuple[Path, Path]]) -> None:
    begun = []
    try:
        for source, target in moves:
            begun.append((source, target))
            os.replace(source, target)
    except BaseException:
        for source, target in reversed(begun):
            if os.path.lexists(target):
                os.replace(target, source)
        raise
