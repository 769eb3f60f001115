import numpy as np
import pandas as pd
import pytest
from weeks import MEANS, MONTHS, WEEKDAYS, hourly, notices, read

import mate
from mate.errors import StudyError

PERMANENT = ["far0", "far1", "far2", "far3", "far4"]
# The first hour and the hours of each short count, from spring to autumn.
SHORT = {"ab": ("2023-07-11 12:00", 48), "dc": ("2023-06-14 07:00", 12), "far5": ("2023-08-07 00:00", 168)}
SHORT |= {"far6": ("2023-07-20 16:00", 2), "far7": ("2023-05-09 12:00", 48), "far8": ("2023-09-06 12:00", 24)}


@pytest.fixture(scope="module")
def year():
    return hourly("2023-01-01", 365, [*PERMANENT, *SHORT])


@pytest.fixture(scope="module")
def counts(year):
    start = pd.to_datetime(year.link_id.map({link: first for link, (first, _) in SHORT.items()}))
    hour = (year.timestamp - start) / pd.Timedelta(hours=1)
    return year[start.isna() | ((hour >= 0) & (hour < year.link_id.map({k: n for k, (_, n) in SHORT.items()})))]


@pytest.fixture(scope="module")
def study(counts):
    return read(counts, annual=2023)


def averages(study):
    rows = study.observations.dropna(subset="flow")
    return rows.set_axis(study.links.link_id[rows.link])[["flow", "flow_sd"]]


def days(text):
    rows = [line.split() for line in text.split(";")]
    return pd.DataFrame(rows, columns=["link_id", "date", "flow"])


def test_counts_of_any_length_become_the_average_day(year, study):
    truth = 24 * year.groupby("link_id").flow.mean()
    found = averages(study)
    assert study.periods == ("all",) and study.period_hours == 24
    assert (found.flow / truth - 1).abs().max() < 0.06
    assert (found.flow / truth - 1)[PERMANENT].abs().max() < 0.003
    spread = found.flow_sd / found.flow
    assert spread["far0"] < spread["far5"] < spread["ab"] < spread["far6"]


def test_the_factors_are_the_true_ones_and_can_be_given_back(counts, study):
    factors = study.factors.query("hour == '' and date == ''")
    np.testing.assert_allclose(factors.query("weekday != ''").factor, 1 / WEEKDAYS, rtol=0.02)
    np.testing.assert_allclose(factors.query("month != ''").factor, 1 / MONTHS, rtol=0.03)
    short = counts[counts.link_id.isin(SHORT)]
    again = read(short, annual=2023, factors=study.factors.drop(columns="source"))
    np.testing.assert_allclose(averages(again).flow, averages(study).flow[averages(again).index], rtol=0.02)
    assert "too few sites" not in notices(again)


def test_one_total_for_a_whole_count_is_as_good_as_its_hours(counts, study):
    is_short = counts.link_id.isin(["ab", "dc", "far5"])
    totals = (
        counts[is_short]
        .groupby("link_id", as_index=False)
        .agg(timestamp=("timestamp", "min"), flow=("flow", "sum"), duration_hours=("flow", "size"))
    )
    found = averages(read(pd.concat([counts[~is_short].assign(duration_hours=1), totals]), annual=2023))
    np.testing.assert_allclose(found.flow, averages(study).flow, rtol=0.02)


def test_the_fit_and_its_files_are_of_that_year(study, tmp_path):
    with pytest.warns(mate.MateWarning):
        fit = mate.estimate(study, tmp_path, folds=0, progress=False)
    sites = pd.read_csv(tmp_path / "annual.csv", index_col="link_id")
    estimates = fit.estimates.set_index("link_id").loc[sites.index]
    np.testing.assert_allclose(estimates.flow, sites.flow, rtol=0.08)
    width = (estimates.flow_high - estimates.flow_low) / estimates.flow
    assert width["far0"] < width["far5"] < width["far6"]
    assert len(pd.read_csv(tmp_path / "factors.csv")) == len(study.factors)

    loaded = mate.load(tmp_path / "model.mate")
    sunday, friday = (
        loaded.on(date).estimates.set_index("link_id").flow["far7"] for date in ("2023-01-08", "2023-07-14")
    )
    assert sunday / friday == pytest.approx(WEEKDAYS[6] * MONTHS[0] / WEEKDAYS[4] / MONTHS[6], rel=0.05)
    new = hourly("2024-07-12", 1, PERMANENT).query("timestamp.dt.hour.between(7, 18)")
    later = loaded.on("2024-07-12", new.assign(flow=1.2 * new.flow)).estimates.set_index("link_id").flow["far7"]
    assert later / friday == pytest.approx(1.2, rel=0.05)


def test_hidden_counts_teach_no_factor(counts, study):
    changed = counts.assign(
        flow=counts.flow.mask((counts.link_id == "far0") & (counts.timestamp.dt.month == 7), 1.2 * counts.flow)
    )
    other = read(changed, annual=2023)
    assert not np.allclose(averages(other).flow["ab"], averages(study).flow["ab"], rtol=1e-3)
    pd.testing.assert_frame_equal(averages(other.without(["far0"])), averages(study.without(["far0"])), rtol=1e-4)


def test_chosen_hours_stay_periods(year, counts):
    study = read(counts, annual=2023, hours="16-17")
    truth = year[year.timestamp.dt.hour == 17].groupby("link_id").flow.mean()
    rows = study.observations[study.observations.period == "17"]
    assert study.periods == ("16", "17")
    np.testing.assert_allclose(rows.flow, truth[study.links.link_id[rows.link]], rtol=0.08)


def test_earlier_years_are_grown_and_count_for_less():
    old = pd.DataFrame({"link_id": list(MEANS), "year": 2018, "aadt": [24 * mean for mean in MEANS.values()]})
    new = old[7:].assign(year=2019, aadt=1.1 * old.aadt)
    found = averages(read(pd.concat([old, new]), annual=2019))
    np.testing.assert_allclose(found.flow, 1.1 * old.aadt, rtol=0.015)
    spread = found.flow_sd / found.flow
    assert spread["ab"] > spread["far0"]
    assert averages(read(pd.concat([old, new]), annual=2018)).flow["ab"] == pytest.approx(24 * MEANS["ab"])
    alone = read(old, annual=2020)
    assert "growth after 2018, 2019" in notices(alone) and (averages(alone).flow_sd > 0.1 * averages(alone).flow).all()


def test_an_agency_s_factors_are_applied_as_they_stand():
    factors = pd.DataFrame(
        {
            "month": ["July", "7", None],
            "weekday": ["Tuesday", "Wed", None],
            "year": [None, None, 2022],
            "factor": [0.9, 0.8, 1.05],
        }
    )
    found = averages(
        read(days("ab 2023-07-11 20000; dc 2022-07-13 10000"), period_hours=24, annual=2023, factors=factors)
    )
    np.testing.assert_allclose(found.flow, [18000, 8400], rtol=1e-6)
    with pytest.raises(StudyError, match="factors: there is no factor for .*month 8, weekday tue"):
        read(days("ab 2023-08-08 20000"), period_hours=24, annual=2023, factors=factors)
    with pytest.raises(StudyError, match=r"month cannot be read: row 0 \('13'\)"):
        read(days("ab 2023-08-08 20000"), period_hours=24, annual=2023, factors=factors.assign(month=13)[:1])


def test_what_cannot_be_known_is_said(counts):
    assert "factors for the months, the weekdays" in notices(read(counts[counts.link_id == "ab"], annual=2023))
    with pytest.raises(StudyError, match="none tells the share of the hours 0, 1, .*factors.csv"):
        read(counts[counts.link_id == "dc"], annual=2023)


def test_without_the_option_mixed_seasons_and_years_name_it(counts):
    assert (
        "different seasons" in (said := notices(read(counts[counts.link_id.isin(SHORT)]))) and "option annual" in said
    )
    assert "option annual" in notices(read(days("ab 2021-07-11 20000; dc 2023-07-13 10000"), period_hours=24))
    assert "annual" not in notices(read(hourly(days=3)))
