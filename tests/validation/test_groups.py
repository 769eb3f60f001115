from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from networks import toy

from mate.validation.groups import bias_by_class, geh_shares, rmse_by_class, rmse_by_volume, travel_by_class


@pytest.fixture
def flows():
    sites = pd.DataFrame({"observed": [100, 200, 1000, 3000.0], "road_class": ["street"] * 2 + ["avenue"] * 2})
    sites = sites.assign(period="am", length=[1, 2, 0.5, 1])
    ours = sites.assign(method="MaTE", estimate=[130, 160, 1000, 3400])
    return pd.concat([ours, sites[:3].assign(method="kriging", estimate=300)], ignore_index=True)


def test_rmse_by_group_is_blank_for_a_baseline_that_lacks_some_of_its_counts(flows):
    table = rmse_by_class(flows)
    assert table.counts.to_dict() == {"street": 2, "avenue": 2, "All": 4}
    np.testing.assert_allclose(table.MaTE, [1250**0.5 / 1.5, 80_000**0.5 / 20, 40_625**0.5 / 10.75])
    np.testing.assert_allclose(table.kriging, [25_000**0.5 / 1.5, np.nan, np.nan])
    by_volume = rmse_by_volume(flows[:4]).MaTE
    assert by_volume.index[3] == "3,000 to 3,000" and list(by_volume[:4]) == pytest.approx([30, 20, 0, 40 / 3])


def test_geh_is_of_hourly_rates_and_never_of_a_day(flows, town):
    # Of an hour, the four statistics are 2.8, 3.0, 0 and 7.1; of four hours, half of each.
    hour, four_hours, day = (replace(town, period_hours=hours) for hours in (1, 4, 24))
    assert list(geh_shares(flows, hour).loc["MaTE"]) == [4, 75, 100]
    assert list(geh_shares(flows, four_hours).loc["MaTE"]) == [4, 100, 100]
    assert geh_shares(flows, day).empty and geh_shares(flows.assign(period="mean of daily"), hour).empty


def test_travel_by_class_is_in_the_study_s_unit_over_all_periods():
    study = toy(observations=pd.DataFrame({"link_id": ["12"], "period": "am", "flow": [90.0]}))
    links = study.links.assign(
        facility_type=["street", "street", "avenue", "avenue", "", "street"],
        connector=[False] * 5 + [True],
        length=np.array([1, 2, 3, np.nan, 5, 6]) / 1.609344,
    )
    study = replace(study, links=links, periods=("am", "pm"), speed_unit="km/h")
    table = travel_by_class(study, pd.DataFrame({"flow": [10.0] * 6 + [1, 2, 3, 4, 5, 6]}))
    assert table.travel.to_dict() == pytest.approx(
        {"connector": 96, "no class": 75, "avenue": 39, "street": 35, "All": 245}
    )
    assert table.loc[["street", "All"], ["links", "counted"]].values.tolist() == [[2, 1], [6, 1]]


def test_bias_is_of_summed_volumes_whatever_the_lengths(flows, town):
    table = bias_by_class(flows.assign(length=flows.length.where(flows.observed > 100)), town)
    assert table.loc["street", ["counts", "observed", "estimate"]].tolist() == [2, 300, 290]
    assert table.bias.to_dict() == pytest.approx({"avenue": 10, "street": -10 / 3, "All": 390 / 43})


def test_a_daily_total_has_the_weight_of_all_its_periods_in_the_bias(flows, town):
    flows.loc[0, "period"] = "mean of daily"
    table = bias_by_class(flows, replace(town, periods=("am", "pm")))
    assert table.loc["street", ["observed", "estimate"]].tolist() == [400, 420]
