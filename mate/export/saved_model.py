"""A saved model: a zip file of JSON, Parquet tables and NumPy arrays. Nothing in it is executed when it is read."""

import io
import json
import os
import zipfile
from contextlib import suppress
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mate.errors import MateError, Problem, lacks_memory, needing_memory
from mate.estimators.result import Result, gap_series
from mate.io.atomic import replacing
from mate.model.state import ModelState
from mate.routes.incidence import Routes
from mate.routes.loading import RouteSet
from mate.spec import Spec
from mate.study import Study
from mate.study.junctions import split_junctions

FORMAT_VERSION = 5
MAX_BYTES = 16 * 2**30
# Each table, with the first format that has it.
STUDY_TABLES = dict.fromkeys(("links", "nodes", "demand", "generation", "observations", "paths", "utility"), 1)
STUDY_TABLES |= {"totals": 4, "bans": 4, "matches": 4}
FIT_TABLES = dict.fromkeys(("estimates", "history", "audit", "strengths", "validation"), 1)
FIT_TABLES |= {"turns": 4, "held_out": 5}
ROUTE_ARRAYS = {
    "paths": ("origin_zone", "destination_zone", "pair", "starts", "links"),
    "bushes": ("origin_zone", "destination_zone", "end", "first_edge", "tail", "head", "link"),
}


@needing_memory("save the model")
def write_model(fit: Result, path: str | Path) -> None:
    state = fit._state
    study = {field.name: getattr(fit.study, field.name) for field in fields(Study)}
    tables = {f"study/{name}": study.pop(name) for name in STUDY_TABLES}
    tables |= {f"fit/{name}": getattr(fit, name) for name in FIT_TABLES}
    routes = "paths" if isinstance(state.routes, Routes) else "bushes"
    arrays = {f"routes/{name}": getattr(state.routes, name) for name in ROUTE_ARRAYS[routes]}
    arrays |= {f"values/{name}": value for name, value in sorted(state.values.items())}
    manifest = {
        "format_version": FORMAT_VERSION,
        "spec": asdict(fit.spec),
        "study": study | {"notices": [asdict(notice) for notice in state.study.notices]},
        "routes": routes,
        "has_street_flow": "street_flow" in state.values,
        "gap": fit.gap.tolist(),
        "notes": fit.notes,
    }
    try:
        with replacing(path) as scratch:
            _write(scratch, manifest, tables, arrays)
            _refuse_other_file(Path(path))
    except OSError as error:
        raise MateError(
            f"{path}: cannot be written ({error.strerror}). Choose a writable folder with free space."
        ) from error


def _write(path: Path, manifest: dict, tables: dict[str, pd.DataFrame], arrays: dict[str, np.ndarray]) -> None:
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        # Entries opened by name carry a fixed date, so equal models give equal files.
        with archive.open("manifest.json", "w") as entry:
            entry.write(json.dumps(manifest, indent=1, default=lambda value: value.tolist()).encode())
        for name, table in tables.items():
            with archive.open(f"{name}.parquet", "w", force_zip64=True) as entry:
                entry.write(table.to_parquet(index=False))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                np.save(entry, array, allow_pickle=False)


def _refuse_other_file(path: Path) -> None:
    """An earlier model may be replaced, even a damaged one named .mate, and so may an empty temporary file."""
    if not os.path.lexists(path):
        return
    if path.is_file() and not path.is_symlink():
        if path.suffix == ".mate" or not path.stat().st_size:
            return
        with suppress(Exception), zipfile.ZipFile(path) as archive:
            if {"format_version", "spec", "study"} <= json.loads(archive.read("manifest.json")).keys():
                return
    what = "a symbolic link" if path.is_symlink() else "not a saved model"
    raise MateError(f"{path} is {what}. It would be replaced. Move or delete it, or choose another name.")


@needing_memory("load the model")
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
    except Exception as error:  # zipfile alone raises a dozen types for a damaged header
        if lacks_memory(error):
            raise
        raise MateError(f"{path}: truncated, damaged or not a saved model ({error}). Copy or fit it again.") from error


def _members(spec: Spec, version: int, routes: str, has_street_flow: bool) -> list[str]:
    """What a model with these settings holds. No checksum covers a zip file's directory, so this is its check."""
    values = ["flow", "theta", "link_effect", *["street_flow"] * has_street_flow]
    if spec.method == "posterior":
        values += ["od", "alpha", "beta", "free_flow", *(["path_effect"] if version >= 2 else [])]
    else:
        values += ["od"] if spec.demand == "od" else ["kappa", "delta", "omega"]
        values += ["alpha", "beta"] if spec.performance == "bpr" else ["polynomial", "kernel"]
    return [
        *(f"study/{name}.parquet" for name, since in STUDY_TABLES.items() if version >= since),
        *(f"fit/{name}.parquet" for name, since in FIT_TABLES.items() if version >= since),
        *(f"routes/{name}.npy" for name in ROUTE_ARRAYS[routes]),
        *(f"values/{name}.npy" for name in values),
    ]


def _read(archive: zipfile.ZipFile, manifest: dict[str, Any]) -> Result:
    spec, routes = Spec(**manifest["spec"]), manifest.get("routes", "paths")  # formats 1 and 2 had only paths
    members = _members(spec, manifest["format_version"], routes, manifest.get("has_street_flow", False))
    if odd := sorted(set(archive.namelist()) ^ {"manifest.json", *members}):
        raise ValueError(f"{len(odd)} missing or unknown part(s), such as {odd[0][:80]!r}")
    contents = {Path(name): io.BytesIO(archive.read(name)) for name in members}  # every checksum, before any parsing
    parts: dict[str, dict[str, Any]] = {"study": {}, "fit": {}, "routes": {}, "values": {}}
    while contents:
        entry, content = contents.popitem()
        parts[entry.parent.name][entry.stem] = (
            pd.read_parquet(content, use_threads=False, pre_buffer=False)  # a thread that lacks memory aborts Python
            if entry.suffix == ".parquet"
            else np.load(content, allow_pickle=False)
        )
    settings: dict[str, Any] = {
        name: tuple(value) if isinstance(value, list) else value for name, value in manifest["study"].items()
    }
    settings["notices"] = tuple(Problem(**notice) for notice in settings["notices"])
    study = split_junctions(Study(**parts["study"], **settings))
    kind: type[RouteSet] = Routes
    if routes == "bushes":
        from mate.routes.bushes import Bushes  # loads numba

        kind = Bushes
    state = ModelState(study, kind(**parts["routes"], link_count=len(study.links)), parts["values"])
    state.routes.check()
    if spec.method == "posterior":
        state.values["path_effect"] = state.path_effect  # zeros for format 1, which had none
    gap = gap_series(study, manifest["gap"])
    return Result(state, spec, gap=gap, notes=tuple(manifest["notes"]), **parts["fit"])
