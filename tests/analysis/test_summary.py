import pandas as pd
import pytest
from networks import toy

import mate


@pytest.mark.filterwarnings("ignore::mate.MateWarning")
def test_the_summary_shows_users_text_as_text():
    counts = pd.DataFrame({"link_id": ["12"], "period": "<b>am</b>", "flow": [100]})
    page = mate.fit(toy(observations=counts)).summary()._repr_html_()
    assert "&lt;b&gt;am" in page and "<b>am" not in page and "vehicles per hour" in page
