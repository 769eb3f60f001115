"""How much memory a study will need, judged from its size before any work starts."""

import os
import sys
import warnings
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

from mate.errors import MateError, warn
from mate.routes.find import needs_bushes, wanted_pairs
from mate.spec import Spec
from mate.study import Study
from mate.validation.workers import job_count, runs_here

GIB = 2**30
SURE_SHARE = 2 / 3  # of the need of listed paths, whose number and length are only guessed
CGROUP = Path("/sys/fs/cgroup")
OWN_CGROUPS = Path("/proc/self/cgroup")
# By controller, which version 2 leaves blank: the limit's file, and the statistic of what a group and those in it hold.
CGROUP_FILES = {"": ("memory.max", "anon"), "memory": ("memory.limit_in_bytes", "total_rss")}


class Need(NamedTuple):
    """Bytes, beyond what holds the study itself."""

    shared: float
    each_fit: float


def memory_need(study: Study, spec: Spec) -> Need:
    """The bytes for each item are rounded from measurements, which benchmarks/whole_run.py repeats."""
    wanted, links, periods = wanted_pairs(study), len(study.links), len(study.periods)
    pairs, path_length = int(wanted.sum()), 1 + 0.5 * links**0.5
    if needs_bushes(study, spec):
        edges = min(0.45 * wanted.any(axis=1).sum() * links, 10 * pairs * path_length)
        shared, each = 8 * edges + 170 * pairs, (20 + 8 * periods) * edges + (60 + 80 * periods) * pairs
    else:
        paths = len(study.paths) or pairs * (6 if spec.congested_paths else spec.paths)
        entries = sum(map(len, study.paths.links)) if len(study.paths) else paths * path_length
        shared, each = 30 * entries, 10 * entries + 100 * paths * periods
    if spec.method == "posterior":  # imported here, so that the paper's training does not depend on them
        from mate.estimators.linearised import MAX_CONGESTED, sample_size
        from mate.estimators.training_data import MAX_SITES

        counted = len(study.observed_links("flow"))
        rows = min(counted, MAX_SITES) + min(links, MAX_CONGESTED)
        each += 1500 * min(pairs, sample_size(len(study.zones)))  # the sample of paths
        shared += 1500 * links  # each link's road and features
        each += 150 * rows**2 + (2000 + 1000 * periods) * links
    else:
        each += 100 * links * len(study.observations[["date", "period"]].drop_duplicates())
    return Need(shared, each)


def free_memory() -> float:
    """Bytes that this process and its workers can still take, in a container, a Slurm job or a systemd unit too."""
    free = [psutil.virtual_memory().available]
    for controller, (limit, in_use) in CGROUP_FILES.items():
        for folder in _enclosing_cgroups(controller):
            with suppress(OSError, ValueError, KeyError):  # no such files, or "max"
                statistics = dict(line.split() for line in (folder / "memory.stat").read_text("ascii").splitlines())
                free.append(int((folder / limit).read_text("ascii")) - int(statistics[in_use]))
    return min(free)


def _enclosing_cgroups(controller: str) -> list[Path]:
    """The process's own group and all above it. A container may show only the root, which is then its own."""
    own = Path()
    with suppress(OSError, ValueError):
        for line in os.fsdecode(OWN_CGROUPS.read_bytes()).splitlines():
            _, controllers, path = line.split(":", 2)
            if controller in controllers.split(","):
                own = Path(path.lstrip("/"))
    return [CGROUP / controller / group for group in (own, *own.parents)]


def _free_swap() -> float:
    with warnings.catch_warnings(action="ignore"), suppress(OSError, RuntimeError):  # some systems keep no such count
        return psutil.swap_memory().free
    return 0.0


def _free_addresses() -> float:
    """Under `ulimit -v`, which holds for each process alone."""
    if sys.platform != "linux":
        return np.inf
    limit = psutil.Process().rlimit(psutil.RLIMIT_AS)[0]
    return np.inf if limit == psutil.RLIM_INFINITY else limit - psutil.Process().memory_info().vms


def fits_at_once(study: Study, spec: Spec, n_jobs: int | None, fits: int) -> int | None:
    """`n_jobs`, or as many as the memory holds. A study that cannot be fitted even alone is refused."""
    jobs, need, free = min(job_count(n_jobs), fits), memory_need(study, spec), free_memory()
    elsewhere = fits > 1 and not runs_here()
    least, room = need.shared + (0 if elsewhere else need.each_fit), min(free + _free_swap(), _free_addresses())
    if least * (1 if needs_bushes(study, spec) else SURE_SHARE) > room:
        remedy = "Fit fewer periods at a time, merge zones, close other programs, or use a larger machine"
        if needs_bushes(study, Spec()) and not needs_bushes(study, spec):
            remedy = "These settings list every path. Use the default estimator, which at this size does not"
        raise MateError(
            f"Too little memory to fit the study: its {len(study.links):,} links, {wanted_pairs(study).sum():,} O-D "
            f"pairs and {len(study.periods)} period(s) need about {least / GIB:.1f} GiB, and {room / GIB:.1f} GiB are "
            f"free. {remedy}."
        )
    if elsewhere or (possible := max(int((free - need.shared) // need.each_fit), 1)) >= jobs:
        return n_jobs
    if n_jobs is not None and n_jobs > 0:
        warn(f"Fits run {possible} at a time, not {jobs}: each needs about {need.each_fit / GIB:.1f} GiB of memory.")
    return possible
