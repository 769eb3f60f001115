import sys

import pytest
from networks import grid_tables

import mate
from mate.estimators.default import DefaultEstimator
from mate.validation import memory
from mate.validation.memory import GIB, Need, fits_at_once, free_memory, memory_need


@pytest.fixture(scope="module")
def study():
    return mate.read_study(**grid_tables())


@pytest.fixture
def machine(monkeypatch):
    """On which the study needs 1 GiB, and 2 more for each fit."""
    monkeypatch.setattr(memory, "memory_need", lambda *_: Need(GIB, 2 * GIB))
    monkeypatch.setattr(memory, "job_count", lambda n_jobs: 8 if n_jobs == -1 else n_jobs or 1)
    monkeypatch.setattr(memory, "_free_swap", lambda: 0)
    return lambda gib: monkeypatch.setattr(memory, "free_memory", lambda: gib * GIB)


@pytest.mark.filterwarnings("error:Fits run")
@pytest.mark.parametrize(("gib", "n_jobs", "expected"), [(2, -1, 1), (3, -1, 1), (7.5, -1, 3), (13, -1, -1), (5, 2, 2)])
def test_as_many_fits_run_at_once_as_the_memory_holds(study, machine, gib, n_jobs, expected):
    machine(gib)
    assert fits_at_once(study, mate.Spec(), n_jobs, fits=6) == expected


def test_fewer_jobs_than_were_asked_for_are_announced(study, machine):
    machine(6)
    with pytest.warns(mate.MateWarning, match="2 at a time, not 4"):
        assert fits_at_once(study, mate.Spec(), 4, fits=6) == 2


def test_a_study_too_large_is_refused_before_any_work(city, machine, on_bushes, monkeypatch, tmp_path):
    machine(2.5)
    monkeypatch.setattr(DefaultEstimator, "prepare", lambda *_: pytest.fail("the work began"))
    for verb in (mate.fit, mate.cross_validate, lambda study: mate.estimate(study, tmp_path / "out")):
        with pytest.raises(mate.MateError, match=r"90 O-D pairs .* need about 3\.0 GiB, and 2\.5 GiB are free.*merge"):
            verb(mate.read_study(**city[0]))
    assert not any(tmp_path.iterdir())


def test_the_refusal_of_listed_paths_points_to_the_default(study, machine, on_bushes):
    machine(1)
    with pytest.raises(mate.MateError, match="list every path. Use the default"):
        mate.fit(study, mate.Spec.paper())


def test_the_need_covers_the_largest_arrays_of_a_fit(either_routes):
    study = mate.read_study(**grid_tables(size=10, zones=60, trips=1.0))
    prepared = DefaultEstimator.prepare(study, mate.Spec())
    held = sum(getattr(value, "nbytes", 0) for value in vars(prepared.routes).values())
    held += 2 * prepared.network.roads.same_road.data.nbytes
    assert held < memory_need(study, mate.Spec()).shared < 10 * held


@pytest.fixture(params=[1, 2], ids="cgroup v{}".format)
def limit(request, tmp_path, monkeypatch):
    """Sets a group's limit and what it holds. The process is in the group slurm/job:7/step."""
    is_old = request.param == 1
    own = "5:cpu:/other\n4:hugetlb,memory:/slurm/job:7/step\n0::/other\n" if is_old else "0::/slurm/job:7/step\n"
    if sys.platform != "linux":
        pytest.skip("only Linux has cgroups")
    (tmp_path / "own").write_text(own)
    monkeypatch.setattr(memory, "CGROUP", tmp_path)
    monkeypatch.setattr(memory, "OWN_CGROUPS", tmp_path / "own")

    def set_limit(group, most, held):
        folder = tmp_path / ("memory" if is_old else "") / group
        folder.mkdir(parents=True, exist_ok=True)
        if is_old:
            (folder / "memory.limit_in_bytes").write_text(f"{most or 2**63 - 4096}\n")
            (folder / "memory.stat").write_text(f"cache 3000\nrss 0\ntotal_rss {held}\n")
        else:
            (folder / "memory.max").write_text(f"{most or 'max'}\n")
            (folder / "memory.stat").write_text(f"anon {held}\nfile 3000\n")

    return set_limit


def test_a_container_s_limit_counts_and_its_file_cache_does_not(limit):
    limit("", 5000, 1000)
    assert free_memory() == 4000
    memory.OWN_CGROUPS.unlink()
    assert free_memory() == 4000
    limit("", None, 1000)
    assert free_memory() > 10**6


def test_the_tightest_of_the_enclosing_groups_counts(limit):
    limit("other", 10, 0)
    limit("slurm/job:7/step", None, 1000)
    limit("slurm/job:7", 5000, 1000)
    assert free_memory() == 4000
    limit("slurm", 9000, 7000)
    assert free_memory() == 2000
    limit("slurm/job:7/step", 1500, 1000)
    assert free_memory() == 500
