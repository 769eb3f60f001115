"""A saved model: a zip file of JSON, Parquet tables and NumPy arrays. Nothing in it is executed when it is read."""

import json
import os
import zipfile
from contextlib import suppress
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from mate.delay import DelayFunction, fingerprint
from mate.errors import MateError, lacks_memory, needing_memory
from mate.estimators.result import Result, gap_series
from mate.io.atomic import replacing
from mate.model.equilibrium import QueueLimit
from mate.model.state import ModelState
from mate.routes.incidence import Routes
from mate.routes.loading import RouteSet
from mate.spec import Spec
from mate.study.archive import MANIFEST, read_members, study_from, study_parts, write_archive
from mate.study.junctions import split_junctions

FORMAT_VERSION = 9
MAX_BYTES = 16 * 2**30
# Each table, with the first format that has it.
STUDY_TABLES = dict.fromkeys(("links", "nodes", "demand", "generation", "observations", "paths", "utility"), 1)
STUDY_TABLES |= {"totals": 4, "bans": 4, "matches": 4}
STUDY_TABLES |= dict.fromkeys(("faults", "events", "dated_counts", "factors"), 8)
STUDY_TABLES |= {"hourly_counts": 9, "class_counts": 9}
FIT_TABLES = dict.fromkeys(("estimates", "history", "audit", "strengths", "validation"), 1)
FIT_TABLES |= {"turns": 4, "held_out": 5}
OF_LOAD = ("peaking", "car_units")  # arrays that only some fits have
ROUTE_ARRAYS = {
    "paths": ("origin_zone", "destination_zone", "pair", "starts", "links"),
    "bushes": ("origin_zone", "destination_zone", "end", "first_edge", "tail", "head", "link"),
}


@needing_memory("save the model")
def write_model(fit: Result, path: str | Path) -> None:
    state = fit.state
    settings, tables = study_parts(fit.study)
    routes = "paths" if isinstance(state.routes, Routes) else "bushes"
    members: dict = {f"study/{name}": tables[name] for name in STUDY_TABLES}
    members |= {f"fit/{name}": getattr(fit, name) for name in FIT_TABLES}
    members |= {f"routes/{name}": getattr(state.routes, name) for name in ROUTE_ARRAYS[routes]}
    values = _values(fit)
    members |= {f"values/{name}": value for name, value in sorted(values.items())}
    spec = {field.name: getattr(fit.spec, field.name) for field in fields(Spec)}
    if isinstance(curve := fit.spec.performance, DelayFunction):
        delays = fingerprint(curve, state.curve_parameters)
        spec["performance"] = {"name": curve.name, "parameters": _ranges(curve), "delays": delays}
    manifest = {
        "format_version": FORMAT_VERSION,
        "spec": spec,
        "study": settings,
        "routes": routes,
        "has_street_flow": "street_flow" in values,
        "of_load": [name for name in OF_LOAD if name in values],
        "gap": fit.gap.tolist(),
        "notes": fit.notes,
        "constants": fit.constants,
        "queue_limit": state.queue_limit,
    }
    try:
        with replacing(path) as scratch:
            write_archive(scratch, manifest, members, compress=True)
            _refuse_other_file(Path(path))
    except OSError as error:
        raise MateError(
            f"{path}: cannot be written ({error.strerror}). Choose a writable folder with free space."
        ) from error


def _values(fit: Result) -> dict[str, np.ndarray]:
    """The arrays that `_members` expects of this kind of model."""
    state = fit.state
    values = state.named()
    if fit.spec.method == "posterior":
        values["free_flow"] = state.free_flow
        # The file has a row for each effect, even where the state has one for all, as when read from format 1.
        shape = (state.routes.effect_count, len(state.study.periods))
        values["path_effect"] = np.broadcast_to(state.path_effect, shape)
    if state.street_flow.any():
        values["street_flow"] = state.street_flow
    return values | {name: getattr(state, name) for name in OF_LOAD if getattr(state, name) is not None}


def _refuse_other_file(path: Path) -> None:
    """An earlier model may be replaced, even a damaged one named .mate, and so may an empty temporary file."""
    if not os.path.lexists(path):
        return
    if path.is_file() and not path.is_symlink():
        if path.suffix == ".mate" or not path.stat().st_size:
            return
        with suppress(Exception), zipfile.ZipFile(path) as archive:
            if {"format_version", "spec", "study"} <= json.loads(archive.read(MANIFEST)).keys():
                return
    what = "a symbolic link" if path.is_symlink() else "not a saved model"
    raise MateError(f"{path} is {what}. It would be replaced. Move or delete it, or choose another name.")


@needing_memory("load the model")
def read_model(path: str | Path, curve: DelayFunction | None = None) -> Result:
    if not Path(path).is_file():
        raise MateError(f"{path}: no such file. Give the path of a file written by Fit.save.")
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_BYTES:
                raise MateError(f"{path}: unpacks to over {MAX_BYTES >> 30} GiB, the limit. Fit a smaller study.")
            manifest = json.loads(archive.read(MANIFEST))
            if manifest["format_version"] > FORMAT_VERSION:
                raise MateError(
                    f"{path}: saved in format version {manifest['format_version']}, newer than the version "
                    f"{FORMAT_VERSION} that this MaTE reads. Upgrade MaTE."
                )
            own_curve = manifest["spec"]["performance"]
            fit = _read(archive, manifest, _spec(path, manifest["spec"], curve))
            if curve and not np.allclose(
                fingerprint(curve, fit.state.curve_parameters), own_curve["delays"], rtol=1e-6
            ):
                raise MateError(
                    f"{path}: the delay function {curve} gives other delays than the one that was fitted. Pass that "
                    "one, or fit the model again."
                )
            return fit
    except MateError:
        raise
    except Exception as error:  # zipfile alone raises a dozen types for a damaged header
        if lacks_memory(error):
            raise
        raise MateError(f"{path}: truncated, damaged or not a saved model ({error}). Copy or fit it again.") from error


def _ranges(curve: DelayFunction) -> list[str]:
    """The parameters' order and bounds shape the default estimator's priors, and so the intervals of a loaded model."""
    return [f"{name} from {lower!r} to {upper!r}" for name, (_, lower, upper) in curve.parameters.items()]


def _spec(path: str | Path, settings: dict[str, Any], curve: DelayFunction | None) -> Spec:
    """A curve of the user's own is saved as a description, and must be given again."""
    saved = settings["performance"]
    if isinstance(saved, dict):
        if not isinstance(curve, DelayFunction) or _ranges(curve) != saved["parameters"]:
            raise MateError(
                f"{path} was fitted with the delay function {saved['name']}({', '.join(saved['parameters'])}), and a "
                "saved model holds no code. Pass it again: mate.load(path, performance=mate.DelayFunction(...))."
            )
    elif curve is not None:
        raise MateError(f"{path} was fitted with one of MaTE's own delay functions. Leave out `performance`.")
    # Before format 6 a switch could be any text, which counted as true.
    switches = {f.name: bool(settings[f.name]) for f in fields(Spec) if f.type is bool and f.name in settings}
    settings = settings | switches | {"performance": curve or saved}
    return Spec(**settings)


def _members(spec: Spec, version: int, routes: str, has_street_flow: bool) -> list[str]:
    """What a model with these settings holds. No checksum covers a zip file's directory, so this is its check."""
    values = ["flow", "theta", "link_effect", *["street_flow"] * has_street_flow, *spec.curve.parameters]
    if spec.method == "posterior":
        values += ["od", "free_flow", *(["path_effect"] if version >= 2 else [])]
    else:
        values += ["od"] if spec.demand == "od" else ["kappa", "delta", "omega"]
        values += ["kernel"] * spec.is_neural
    return [
        *(f"study/{name}.parquet" for name, since in STUDY_TABLES.items() if version >= since),
        *(f"fit/{name}.parquet" for name, since in FIT_TABLES.items() if version >= since),
        *(f"routes/{name}.npy" for name in ROUTE_ARRAYS[routes]),
        *(f"values/{name}.npy" for name in values),
    ]


def _read(archive: zipfile.ZipFile, manifest: dict[str, Any], spec: Spec) -> Result:
    routes = manifest.get("routes", "paths")  # formats 1 and 2 had only paths
    members = _members(spec, manifest["format_version"], routes, manifest.get("has_street_flow", False))
    members += [f"values/{name}.npy" for name in OF_LOAD if name in manifest.get("of_load", ())]
    if odd := sorted(set(archive.namelist()) ^ {MANIFEST, *members}):
        raise ValueError(f"{len(odd)} missing or unknown part(s), such as {odd[0][:80]!r}")
    parts = read_members(archive, members)
    study = split_junctions(study_from(manifest["study"], parts["study"]))
    kind: type[RouteSet] = Routes
    if routes == "bushes":
        from mate.routes.bushes import Bushes  # loads numba

        kind = Bushes
    route_set = kind(**parts["routes"], link_count=len(study.links))
    route_set.check()  # before any trips are worked out on it
    state = ModelState.from_named(study, route_set, parts["values"], spec.curve)
    gap = gap_series(study, manifest["gap"])
    constants = {}
    if manifest["format_version"] >= 7:  # earlier models keep the unbounded delays that they were fitted with
        constants = {name: float(value) for name, value in manifest["constants"].items()}
        limit = manifest["queue_limit"]
        state = replace(state, queue_limit=limit and QueueLimit(*map(float, limit)))
    return Result(state, spec, gap=gap, notes=tuple(manifest["notes"]), constants=constants, **parts["fit"])
