from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mate import MateError
from mate.notebook import (
    EXAMPLE_CLOSURE,
    NO_CHANGE,
    Page,
    changes_or_example,
    expect,
    open_fit,
    plain,
    results_folder,
)


def test_a_page_without_a_folder_writes_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Page().metrics(answer=42)
    assert not list(tmp_path.iterdir())


def test_metrics_are_nested_rounded_and_free_of_nan():
    index = pd.MultiIndex.from_tuples([("a", "x"), ("a", "y")])
    table = pd.DataFrame({"error": [1 / 3, np.nan]}, index)
    assert plain({"table": table, "count": np.int64(123456)}) == {
        "table": {"a": {"x": {"error": 0.33333}, "y": {}}},
        "count": 123456,
    }


def test_an_expectation_prints_digits_only_when_it_fails(capsys):
    for value in (4.9, 5.1, 7.0, np.nan):
        expect("Error", value, 4, 6)
    assert capsys.readouterr().out.splitlines() == [
        *["Error: within 4 to 6"] * 2,
        "Error: 7, OUTSIDE 4 to 6",
        "Error: nan, OUTSIDE 4 to 6",
    ]


def test_the_example_closure_never_reaches_a_user_s_study_or_changes():
    assert changes_or_example("", **NO_CHANGE) == {"close": EXAMPLE_CLOSURE}
    assert changes_or_example("my-city", **NO_CHANGE) == NO_CHANGE
    assert changes_or_example("", **NO_CHANGE | {"demand_scale": 2})["close"] == []
    with pytest.raises(MateError, match="not both"):
        open_fit("model.mate", "my-city")


def test_results_of_different_studies_go_to_different_folders():
    assert results_folder("", "cities/lima/") == Path("results/lima")
    assert results_folder("", "") == Path("results/example")
    assert results_folder("mine", "cities/lima") == Path("mine")
