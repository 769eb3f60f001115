from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from networks import toy

import mate
from mate.analysis.summary import training_errors


@pytest.mark.filterwarnings("ignore::mate.MateWarning")
def test_the_summary_shows_users_text_as_text():
    counts = pd.DataFrame({"link_id": ["12"], "period": "<b>am</b>", "flow": [100]})
    page = mate.fit(toy(observations=counts)).summary()._repr_html_()
    assert "&lt;b&gt;am" in page and "<b>am" not in page and "vehicles per hour" in page


@pytest.mark.filterwarnings("ignore::mate.MateWarning")
def test_the_summary_is_silent_on_what_the_study_lacks(city_fit):
    links = toy().links[["link_id", "from_node_id", "to_node_id", "free_flow_time", "capacity"]]
    bare, full = repr(mate.fit(toy(links=links)).summary()), repr(city_fit.summary())
    for words in ("feature\n-", "speeds", "held-out sensors were not measured", "sensors it was fitted to"):
        assert words in full and words not in bare, words
    assert "fewer than" not in bare and "Notes" not in bare and "over folds" not in full


@pytest.mark.filterwarnings("ignore::mate.MateWarning")
def test_training_errors_count_each_observation_and_each_total():
    fit = mate.load(Path(__file__).parents[1] / "saved" / "format-4-town.mate")
    study, flow = fit.study, fit.estimates.model_flow.to_numpy()
    pairs = [(row.flow, flow[row.link]) for row in study.observations.itertuples()]
    pairs += [(row.flow, flow[row.links].sum()) for row in study.totals.itertuples()]
    wape = 100 * sum(abs(count - modelled) for count, modelled in pairs) / sum(count for count, _ in pairs)
    assert training_errors(fit).wape.to_dict() == {"flow": f"{wape:.1f}"}


def test_a_study_and_a_fit_show_themselves_briefly_and_as_text(city_fit):
    study = replace(city_fit.study, name="</script><b>é", credit="<i>us")
    fit = replace(city_fit, state=replace(city_fit.state, study=study))
    for page in (study._repr_html_(), fit._repr_html_()):
        assert "&lt;/script&gt;&lt;b&gt;é" in page and "<b>" not in page and "<i>" not in page
        assert f"{len(study.links)} " in page and "mathjax_ignore" in page and len(page) < 3000
    assert "Timed links" in study._repr_html_() and "Timed links" not in toy()._repr_html_()
