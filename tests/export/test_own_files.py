"""A run never replaces or removes a file that MaTE did not write."""

import os

import pandas as pd
import pytest
from networks import toy

import mate
from mate.errors import MateError
from mate.export.results import RECORD, write_differences, write_results
from mate.paper.sioux_falls import write_simulation

pytestmark = pytest.mark.filterwarnings("ignore::mate.MateWarning")


def contents(folder):
    return {path.name: os.readlink(path) if path.is_symlink() else path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def write(tmp_path, town, estimates, demand):
    return lambda **extras: write_results(tmp_path, town, estimates, demand, **extras)


def as_released(folder):
    names = sorted(set(os.listdir(folder)) - {RECORD})
    (folder / RECORD).write_text("\n".join(["estimates", *names, ""]))


@pytest.mark.parametrize("spec", [mate.Spec(max_iterations=2), mate.Spec.paper(epochs=0)], ids=["default", "paper"])
@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.slow
def test_just_the_files_that_a_run_writes_are_refused_before_its_fit(city, tmp_path, monkeypatch, spec, plain):
    counts = pd.DataFrame({"link_id": ["12"], "period": "am", "flow": [90.0]})
    study = toy(observations=counts) if plain else mate.read_study(**city[0])
    mate.estimate(study, tmp_path / "empty", spec, folds=2, n_jobs=1, progress=False)
    written = set(contents(tmp_path / "empty")) - {RECORD}
    for name in written | {"audit.csv", "validation_by_volume.csv", "map.html", "estimates.gpkg", "notes.txt"}:
        (tmp_path / name).write_text("mine")
    monkeypatch.setattr("mate.api.verbs.prepare_estimator", None)
    with pytest.raises(MateError, match=f"since: {', '.join(sorted(written))}. They .* another folder"):
        mate.estimate(study, tmp_path, spec, folds=2)


@pytest.mark.parametrize("change", ["edited", "case", "link", "dangling link", "linked record"])
def test_a_result_that_the_user_has_changed_is_theirs(tmp_path, tmp_path_factory, write, change):
    write()
    path, elsewhere = tmp_path / (RECORD if "record" in change else "demand.csv"), tmp_path_factory.mktemp("x") / "copy"
    if change == "edited":
        path.write_bytes(path.read_bytes().replace(b"12.5", b"13.5"))
    elif change == "case":
        path = path.rename(tmp_path / "Demand.CSV")
    else:
        path.rename(elsewhere)
        path.symlink_to(elsewhere.with_name("gone") if "dangling" in change else elsewhere)
    before = contents(tmp_path)
    with pytest.raises(MateError, match=f"since: {path.name}. "):
        write()
    assert contents(tmp_path) == before


def test_an_edited_result_that_is_not_written_again_stays(tmp_path, write, demand):
    write(tables={"audit": demand})
    (tmp_path / "audit.csv").write_text("mine")
    write()
    assert (tmp_path / "audit.csv").read_text() == "mine"


def test_a_file_that_appears_during_the_run_stays(tmp_path, write):
    def meanwhile(path):
        path.write_text("ours")
        (tmp_path / "summary.txt").write_text("mine")

    with pytest.raises(MateError, match="summary.txt"):
        write(files={"summary.txt": meanwhile})
    assert contents(tmp_path) == {"summary.txt": b"mine"}


def test_a_record_of_names_alone_allows_a_rerun(tmp_path, write, demand):
    write()
    expected = contents(tmp_path)
    write(tables={"audit": demand})
    as_released(tmp_path)
    write()
    assert contents(tmp_path) == expected


def test_a_file_much_later_than_a_record_of_names_is_the_user_s(tmp_path, write):
    write()
    as_released(tmp_path)
    os.utime(tmp_path / "demand.csv", (0, (tmp_path / RECORD).stat().st_mtime + 3600))
    with pytest.raises(MateError, match="since: demand.csv. "):
        write()


def test_a_record_reaches_nothing_outside_its_folder(tmp_path, town, estimates, demand):
    (tmp_path / "out").mkdir()
    (tmp_path / "mine").touch()
    (tmp_path / "out" / RECORD).write_text(f"estimates\n../mine\n{tmp_path / 'mine'}\n", "utf-8")
    write_results(tmp_path / "out", town, estimates, demand)
    assert (tmp_path / "mine").exists()


def test_a_scenario_and_a_simulation_keep_the_user_s_files(tmp_path, town, differences, demand, totals, simulation):
    for name in ("totals.csv", "link.csv"):
        (tmp_path / name[:-4]).mkdir()
        (tmp_path / name[:-4] / name).write_text("mine")
    with pytest.raises(MateError, match="totals.csv"):
        write_differences(tmp_path / "totals", town, differences, totals, demand, demand)
    with pytest.raises(MateError, match="link.csv"):
        write_simulation(simulation, tmp_path / "link")
    assert contents(tmp_path / "totals") | contents(tmp_path / "link") == {"totals.csv": b"mine", "link.csv": b"mine"}
    for _ in range(2):
        write_simulation(simulation, tmp_path / "new")
