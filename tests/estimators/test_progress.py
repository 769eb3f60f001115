import re
import threading

import pytest
from joblib import delayed

import mate
from mate.estimators import progress
from mate.estimators.progress import Progress, progress_bar
from mate.validation.workers import run_all


@pytest.mark.parametrize("spec", [mate.Spec(), mate.Spec.paper(epochs=12)], ids=["default", "paper"])
@pytest.mark.slow
def test_a_fit_reports_many_steps_and_ends_at_one(city, spec, monkeypatch):
    seen, toward = [], Progress.toward
    monkeypatch.setattr(Progress, "toward", lambda part, *step: (toward(part, *step), seen.append(part.done)))
    mate.fit(mate.read_study(**city[0]), spec, progress=False)
    assert len(set(seen)) > 10 and seen == sorted(seen) and seen[-1] == pytest.approx(1)


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.slow
def test_the_bar_shows_unfinished_work_in_any_process(n_jobs, capsys, monkeypatch):
    monkeypatch.setattr(progress, "DELAY", 0)
    shown = ""
    with progress_bar(2, shown=True) as parts:
        run_all([delayed(part.toward)(done) for part, done in zip(parts, (0.2, 0.5), strict=True)], n_jobs)
        for _ in range(600):
            if re.search(r"Fitting +35%", shown := shown + capsys.readouterr().err):
                break
            threading.Event().wait(0.1)
    assert re.search(r"Fitting +35%", shown) and not parts[0].path.parent.exists()


def test_no_bar_is_shown_unless_asked_for(city_fit, capsys, monkeypatch):
    monkeypatch.setattr(progress, "DELAY", 0)
    for asked in (False, True):
        mate.fit(city_fit.study, mate.Spec(max_iterations=2), progress=asked)
        assert ("Fitting" in capsys.readouterr().err) == asked
