import numpy as np
import pandas as pd
import pytest
from networks import toy

import mate

TOLL = np.array([1.0, 0, 0, 0, 0, 0])


@pytest.mark.filterwarnings("ignore::mate.MateWarning")
def test_a_new_term_is_learned_with_its_sign_moves_traffic_and_is_saved(tmp_path):
    study = toy(observations=pd.DataFrame({"link_id": ["12", "13"], "period": "am", "flow": [60.0, 120.0]}))
    fit = mate.fit(study.with_utility_term("fee", TOLL, start=-0.5, sign=-1), progress=False)
    assert "fee" not in study.links
    assert (fit.coefficients.loc["fee"] < 0).all()
    fit.save(tmp_path / "a.mate")
    dearer = mate.load(tmp_path / "a.mate").scenario(links={"12": {"fee": 3.0}}, intervals=False)
    assert dearer.differences.flow_change[0] < -5


def test_a_series_may_be_indexed_by_link_id():
    study = toy()
    assert list(study.with_utility_term("fee", pd.Series(TOLL, study.links.link_id)).links.fee) == list(TOLL)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("z", TOLL), "has a column 'z' already"),
        ((TOLL, "fee"), "Give its name first"),
        (("fee", TOLL[:2]), "one for each of the 6 links"),
        (("fee", pd.Series(TOLL).sort_values()), "not indexed like"),
        (("fee", [1, 2, None, 4, 5, 6]), "finite number on link 24"),
        (("fee", TOLL, 1.0, -1), "a start of that sign"),
        (("fee", TOLL, "low"), "a start of that sign"),
    ],
)
def test_a_bad_term_is_refused_with_the_remedy(arguments, message):
    with pytest.raises(mate.MateError, match=message):
        toy().with_utility_term(*arguments)
