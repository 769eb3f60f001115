"""A saved model: a zip file of JSON, Parquet tables and NumPy arrays. Nothing in it is executed when it is read."""

import io
import json
import zipfile
import zlib
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mate.errors import MateError, Problem
from mate.estimators.result import Result, gap_series
from mate.io.atomic import replacing
from mate.model.state import ModelState
from mate.routes.incidence import Routes
from mate.spec import Spec
from mate.study import Study

FORMAT_VERSION = 1
MAX_BYTES = 16 * 2**30
FIT_TABLES = ("estimates", "history", "audit", "strengths", "validation")
ROUTE_ARRAYS = ("origin_zone", "destination_zone", "pair", "starts", "links")


def write_model(fit: Result, path: str | Path) -> None:
    state = fit._state
    study = {field.name: getattr(state.study, field.name) for field in fields(Study)}
    tables = {f"study/{name}": study.pop(name) for name in list(study) if isinstance(study[name], pd.DataFrame)}
    tables |= {f"fit/{name}": getattr(fit, name) for name in FIT_TABLES}
    arrays = {f"routes/{name}": getattr(state.routes, name) for name in ROUTE_ARRAYS}
    arrays |= {f"values/{name}": value for name, value in sorted(state.values.items())}
    # Left out unless it is on, so that earlier readers of this format version still open every other fit.
    spec = {name: value for name, value in asdict(fit.spec).items() if value or name != "round_gradients"}
    manifest = {
        "format_version": FORMAT_VERSION,
        "spec": spec,
        "study": study | {"notices": [asdict(notice) for notice in state.study.notices]},
        "gap": fit.gap.tolist(),
        "notes": fit.notes,
    }
    try:
        with (
            replacing(path) as scratch,
            zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        ):
            # Entries opened by name carry a fixed date, so equal models give equal files.
            with archive.open("manifest.json", "w") as entry:
                entry.write(json.dumps(manifest, indent=1).encode())
            for name, table in tables.items():
                with archive.open(f"{name}.parquet", "w", force_zip64=True) as entry:
                    entry.write(table.to_parquet(index=False))
            for name, array in arrays.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                    np.save(entry, array, allow_pickle=False)
    except OSError as error:
        raise MateError(f"{path}: cannot be written ({error.strerror}). Choose a file in a writable folder.") from error


def read_model(path: str | Path) -> Result:
    if not Path(path).is_file():
        raise MateError(f"{path}: no such file. Give the path of a file written by Fit.save.")
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_BYTES:
                raise MateError(f"{path}: unpacks to over {MAX_BYTES >> 30} GiB, the limit. Fit a smaller study.")
            manifest = json.loads(archive.read("manifest.json"))
            if manifest["format_version"] > FORMAT_VERSION:
                raise MateError(
                    f"{path}: saved in format version {manifest['format_version']}, newer than the version "
                    f"{FORMAT_VERSION} that this MaTE reads. Upgrade MaTE."
                )
            return _read(archive, manifest)
    except MateError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, KeyError, TypeError, ValueError) as error:
        raise MateError(f"{path}: truncated, damaged or not a saved model ({error}). Copy or fit it again.") from error


def _read(archive: zipfile.ZipFile, manifest: dict[str, Any]) -> Result:
    parts: dict[str, dict[str, Any]] = {"study": {}, "fit": {}, "routes": {}, "values": {}}
    for name in set(archive.namelist()) - {"manifest.json"}:
        entry, content = Path(name), io.BytesIO(archive.read(name))
        value = pd.read_parquet(content) if entry.suffix == ".parquet" else np.load(content, allow_pickle=False)
        parts[entry.parent.name][entry.stem] = value
    settings: dict[str, Any] = {
        name: tuple(value) if isinstance(value, list) else value for name, value in manifest["study"].items()
    }
    settings["notices"] = tuple(Problem(**notice) for notice in settings["notices"])
    study = Study(**parts["study"], **settings)
    state = ModelState(study, Routes(**parts["routes"], link_count=len(study.links)), parts["values"])
    gap = gap_series(study, manifest["gap"])
    return Result(state, Spec(**manifest["spec"]), gap=gap, notes=tuple(manifest["notes"]), **parts["fit"])
