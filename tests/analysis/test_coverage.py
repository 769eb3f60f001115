"""How often the 80% intervals hold the truth, pooled over generated cities.

The band and the seeds were fixed before any result was seen. Change neither to make a test pass.
"""

import numpy as np
import pandas as pd
import pytest
from networks import grid_tables, grid_truth, observed_grid

import mate
from mate.paper.town import write_town

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore::mate.MateWarning")]
LEAST, MOST = 74, 86  # percent
CITY_SEEDS = range(100, 124, 2)  # a city also draws from the next seed
TOWN_SEEDS = range(100, 104)
SHAPE = {"size": 6, "zones": 10, "trips": 60.0}
CLOSED_RANKS = [0, 4, 8]  # of a city's roads, by true flow
LEAST_MOVE = {"flow": 5, "travel_time": 0.01}  # vehicles and minutes
CALIBRATED = ["counted flow", "uncounted flow", "counted flow on bushes", "uncounted flow on bushes"]
CALIBRATED += ["change of flow", "change of travel_time", "side streets without trips"]
# The percent that was measured, and what is wrong.
SHORTFALLS = {
    "main roads without trips": (92.8, "With no trip table, intervals of main roads are too wide"),
    "unmeasured time": (97.0, "Intervals of times that no sensor measures are too wide"),
    "unmeasured time on bushes": (96.5, "Intervals of times that no sensor measures are too wide"),
}
SLACK = 2  # points, for other machines' rounding


def is_inside(true, table, column):
    return true.between(table[f"{column}_low"], table[f"{column}_high"])


def of_estimates(fit, truth):
    """For each measure, whether each of its roads has the truth inside its interval."""
    links = fit.study.links
    counted, timed = (links.index.isin(fit.study.observed_links(source)) for source in ("flow", "travel_time"))
    flow = is_inside(truth.flow, fit.estimates, "flow")
    time = is_inside(truth.travel_time, fit.estimates, "travel_time")
    yield "counted flow", flow[counted]
    yield "uncounted flow", flow[~counted & ~links.connector]
    yield "unmeasured time", time[~timed & ~links.connector]


def of_closures(fit, truth, true_tables):
    before = truth[~fit.study.links.connector].set_index("link_id")
    for link in before.flow.sort_values(ascending=False).index[CLOSED_RANKS]:
        open_links = true_tables["links"][true_tables["links"].link_id != link]
        after = grid_truth(true_tables | {"links": open_links}).set_index("link_id")
        roads = before.index.drop(link)
        table = fit.scenario(close=[link]).differences.set_index("link_id").loc[roads]
        for source, least in LEAST_MOVE.items():
            true = after[source][roads] - before[source][roads]
            moved = np.maximum(true.abs(), table[f"{source}_change"].abs()) > least
            yield f"change of {source}", is_inside(true, table, f"{source}_change")[moved]


def of_city(seed):
    tables, truth = observed_grid(seed, **SHAPE)
    study = mate.read_study(**tables)
    fit = mate.fit(study, progress=False)
    yield from of_estimates(fit, truth)
    yield from of_closures(fit, truth, grid_tables(seed, **SHAPE))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("mate.routes.find.MAX_LISTED_PAIRS", 0)
        on_bushes = mate.fit(study, progress=False)
    for measure, inside in of_estimates(on_bushes, truth):
        yield f"{measure} on bushes", inside


def of_town(seed, folder):
    truth = write_town(folder, seed=seed)
    fit = mate.fit(mate.read_study(folder), progress=False)
    uncounted = fit.estimates.drop(fit.study.observed_links("flow"))
    inside = is_inside(uncounted.link_id.map(truth), uncounted, "flow")
    is_side_street = uncounted.facility_type == "residential"
    yield "side streets without trips", inside[is_side_street]
    yield "main roads without trips", inside[~is_side_street]


@pytest.fixture(scope="module")
def coverage(tmp_path_factory):
    """Percent, by measure."""
    draws = [draw for seed in CITY_SEEDS for draw in of_city(seed)]
    draws += [draw for seed in TOWN_SEEDS for draw in of_town(seed, tmp_path_factory.mktemp("town"))]
    measures, inside = zip(*draws, strict=True)
    return 100 * pd.concat(inside, keys=measures).groupby(level=0).mean()


def falling_short(measure):
    measured, reason = SHORTFALLS[measure]
    mark = pytest.mark.xfail(strict=True, raises=AssertionError, reason=f"{reason}: they hold {measured}%")
    return pytest.param(measure, marks=mark)


@pytest.mark.parametrize("measure", [*CALIBRATED, *map(falling_short, SHORTFALLS)])
def test_80_percent_intervals_hold_about_80_percent(coverage, measure):
    assert LEAST <= coverage[measure] <= MOST


@pytest.mark.parametrize("measure", SHORTFALLS)
def test_intervals_that_miss_the_band_get_no_worse(coverage, measure):
    measured, _ = SHORTFALLS[measure]
    assert min(measured - SLACK, LEAST) <= coverage[measure] <= max(measured + SLACK, MOST)
