"""Studies that have been read, as stable bytes.

Training stages read these files and import no reader. After an edit to a reader, DVC writes the files again, finds that
they are the same, and trains nothing. They are no format to keep: only the code that wrote one is sure to open it.
"""

import json
import zipfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import mate
from mate.errors import MateError
from mate.io.atomic import replacing
from mate.study import Study
from mate.study.archive import MANIFEST, read_members, study_from, study_parts, write_archive

SUFFIX = ".frozen"
ONLY = "study"  # the name of a study that has its file to itself


def is_frozen(path: str | Path) -> bool:
    return Path(path).suffix == SUFFIX


def write_frozen(path: Path, studies: Mapping[str, Study]) -> None:
    """Without their notices, options and lists of spells, which change no fit."""
    if not is_frozen(path):
        raise MateError(f"{path} is no name for frozen studies. End it in {SUFFIX}.")
    manifest = {}
    members: dict = {}
    for name, study in studies.items():
        bare = replace(study, notices=(), options={}, faults=study.faults[:0], events=study.events[:0])
        manifest[name], tables = study_parts(bare)
        members |= {f"{name}/{key}": table for key, table in tables.items()}
    with replacing(path) as scratch:
        write_archive(scratch, manifest, members, compress=False)


def read_frozen(path: str | Path) -> dict[str, Study]:
    try:
        with zipfile.ZipFile(path) as archive:
            manifest = json.loads(archive.read(MANIFEST))
            tables = read_members(archive, [name for name in archive.namelist() if name != MANIFEST])
        return {name: study_from(settings, tables[name]) for name, settings in manifest.items()}
    except (OSError, zipfile.BadZipFile, KeyError, TypeError) as error:
        raise MateError(f"{path} cannot be read ({error}). Write it again with `dvc repro`.") from error


def open_study(path: str | Path) -> Study:
    """From a frozen file, the first study in it; or from a study folder."""
    return next(iter(read_frozen(path).values())) if is_frozen(path) else mate.read_study(path)
