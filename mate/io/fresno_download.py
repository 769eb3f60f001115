"""Fetching the authors' files, each checked against its hash."""

import hashlib
import os
import shutil
from pathlib import Path

import pandas as pd
import pooch

from mate.errors import MateError
from mate.io.atomic import replacing

BASE_URL = "https://raw.githubusercontent.com"
MIRROR_VARIABLE = "MATE_DATA_MIRROR"
MANIFEST = Path(__file__).with_name("fresno_files.csv")


def listed_files(hours: str) -> pd.DataFrame:
    """The `part, hash, path` and local `name` of each file that this choice of hours needs."""
    if hours not in ("peak", "all"):
        raise MateError(f"Unknown hours {hours!r}. Use 'peak' (16:00 to 18:59) or 'all' (06:00 to 20:59).")
    return files_of("network", hours)


def files_of(*parts: str) -> pd.DataFrame:
    files = pd.read_csv(MANIFEST)
    files = files[files.part.isin(parts)]
    return files.assign(name=[Path(path).name for path in files.path])


def download(folder: str | Path, hours: str = "peak", *, base_url: str = BASE_URL) -> Path:
    """Put the authors' files in `folder`, from the web or from the folder that `MATE_DATA_MIRROR` names.

    Files already there with the right hash are kept, so an interrupted download resumes.
    """
    return download_files(listed_files(hours), folder, base_url)


def download_files(files: pd.DataFrame, folder: str | Path, base_url: str = BASE_URL) -> Path:
    mirror = os.environ.get(MIRROR_VARIABLE)
    for file in files.itertuples():
        target = Path(folder) / file.name
        if target.is_file() and _has_hash(target, file.hash):
            continue
        source = str(Path(mirror).expanduser() / file.path) if mirror else f"{base_url}/{file.path}"
        with replacing(target) as scratch:
            (_copy if mirror else _fetch)(source, scratch)
            if not _has_hash(scratch, file.hash):
                raise MateError(
                    f"{source} is damaged or not the published file: its hash is not {file.hash}. "
                    + ("Replace it in the mirror." if mirror else "Try again, or check whether a proxy alters it.")
                )
    return Path(folder)


def _copy(source: str, target: Path) -> None:
    if not Path(source).is_file():
        raise MateError(
            f"The mirror has no {source}. Add the file, or unset {MIRROR_VARIABLE} to download it from {BASE_URL}."
        )
    shutil.copyfile(source, target)


def _fetch(url: str, target: Path) -> None:
    try:
        pooch.HTTPDownloader()(url, str(target), None)
    except OSError as error:
        raise MateError(
            f"Could not download {url} ({type(error).__name__}). Connect to the internet and try again, or set "
            f"{MIRROR_VARIABLE} to a folder that holds the files listed in {MANIFEST} at those paths."
        ) from error


def _has_hash(path: Path, expected: str) -> bool:
    kind, digest = expected.split(":")
    if kind == "git-blob":
        header = b"blob %d\0" % path.stat().st_size
        return hashlib.sha1(header + path.read_bytes()).hexdigest() == digest
    return pooch.file_hash(str(path), kind) == digest
