"""A study as JSON and Parquet tables in a zip file. Equal studies give equal bytes, and nothing in one is executed."""

import io
import json
import zipfile
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mate.errors import Problem
from mate.study import Study

MANIFEST = "manifest.json"


def study_parts(study: Study) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """Its settings, and its tables."""
    parts = {field.name: getattr(study, field.name) for field in fields(Study)}
    tables = {name: part for name, part in parts.items() if isinstance(part, pd.DataFrame)}
    settings = {name: part for name, part in parts.items() if name not in tables}
    return settings | {"notices": [asdict(notice) for notice in study.notices]}, tables


def study_from(settings: dict[str, Any], tables: dict[str, pd.DataFrame]) -> Study:
    parts: dict[str, Any] = {name: tuple(part) if isinstance(part, list) else part for name, part in settings.items()}
    parts["notices"] = tuple(Problem(**notice) for notice in parts["notices"])
    return Study(**tables, **parts)


def write_archive(path: Path, manifest: dict, members: dict[str, pd.DataFrame | np.ndarray], compress: bool) -> None:
    """Each member is named `folder/name`. Compressed bytes may differ between systems."""
    method = zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED
    with zipfile.ZipFile(path, "w", method, compresslevel=1) as archive:
        # Entries opened by name carry a fixed date.
        with archive.open(MANIFEST, "w") as entry:
            entry.write(json.dumps(manifest, indent=1, default=lambda value: value.tolist()).encode())
        for name, member in members.items():
            is_table = isinstance(member, pd.DataFrame)
            with archive.open(name + (".parquet" if is_table else ".npy"), "w", force_zip64=True) as entry:
                if isinstance(member, pd.DataFrame):
                    entry.write(member.to_parquet(index=False))
                else:
                    np.save(entry, member, allow_pickle=False)


def read_members(archive: zipfile.ZipFile, names: list[str]) -> dict[str, dict[str, Any]]:
    """By folder and name."""
    contents = {Path(name): io.BytesIO(archive.read(name)) for name in names}  # every checksum, before any parsing
    members: dict[str, dict[str, Any]] = {}
    while contents:
        entry, content = contents.popitem()
        members.setdefault(entry.parent.name, {})[entry.stem] = (
            pd.read_parquet(content, use_threads=False, pre_buffer=False)  # a thread that lacks memory aborts Python
            if entry.suffix == ".parquet"
            else np.load(content, allow_pickle=False)
        )
    return members
