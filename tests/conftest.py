import gc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from networks import observed_grid

import mate
from mate.paper.sioux_falls import Studies
from mate.study import Study
from mate.synthetic import simulate_sioux_falls

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"
# Their tests read large files, or start a browser, a kernel, DVC or workers.
SLOW_FIXTURES = {"public_data", "browser", "notebook", "checkout", "forking", "without_forks", "raw"}
LONG_NOTEBOOKS = {"compare.ipynb", "in_sample.ipynb", "out_of_sample.ipynb", "own_model.ipynb"}  # each fits many models


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.name in LONG_NOTEBOOKS:
            item.add_marker(pytest.mark.long)
        if item.get_closest_marker("long") or SLOW_FIXTURES.intersection(getattr(item, "fixturenames", ())):
            item.add_marker(pytest.mark.slow)


def pytest_collection_finish():
    """Or every collection of garbage would search all of TensorFlow's objects."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(scope="session")
def public_data():
    """The folder of public data sets that may sit beside the checkout."""
    if not SHARED.is_dir():
        pytest.skip("the public data sets are not beside this checkout")
    return SHARED


@pytest.fixture(scope="session")
def city():
    """Tables, and the true flows and times."""
    return observed_grid(size=6, zones=10, trips=60.0)


@pytest.fixture(scope="session")
def city_fit(city):
    return mate.fit(mate.read_study(**city[0]))


@pytest.fixture
def on_bushes(monkeypatch):
    """Every study counts as one with too many pairs to list their paths."""
    monkeypatch.setattr("mate.routes.find.MAX_LISTED_PAIRS", 0)


@pytest.fixture(params=["paths", "bushes"])
def either_routes(request):
    if request.param == "bushes":
        request.getfixturevalue("on_bushes")


@pytest.fixture
def town():
    """A two-way street running east, then a bent one-way street running north."""
    links = pd.DataFrame(
        {
            "link_id": ["007", "-1576#1", "</script><b>é"],
            "from_node_id": ["a", "b", "b"],
            "to_node_id": ["b", "a", "c"],
            "free_flow_time": 1.0,
            "length": 0.7,
            "lanes": 1.0,
            "capacity": 900.0,
            "connector": False,
            "geometry": [None, None, "LINESTRING (10.02 60, 10.03 60.005, 10.02 60.01)"],
        }
    )
    nodes = pd.DataFrame(
        {
            "node_id": list("abc"),
            "x_coord": [10, 10.02, 10.02],
            "y_coord": [60, 60, 60.01],
            "zone_id": ["007", None, "Süd"],
        }
    )
    counts = pd.DataFrame({"link": [0, 0], "period": "8", "flow": [100.0, 120.0], "travel_time": np.nan})
    counts = counts.assign(flow_sensor="S1", travel_time_sensor="S1")
    none = pd.DataFrame()
    return Study(
        "<i>Town</i> {{script}}", links, nodes, none, none, counts, none, none, ("8", "pm/late"), crs="EPSG:4326"
    )


@pytest.fixture
def keys(town):
    ends = town.links[["link_id", "from_node_id", "to_node_id"]]
    return pd.concat([ends.assign(period=period) for period in town.periods], ignore_index=True)


@pytest.fixture
def estimates(keys):
    flow, time = np.array([100.0, 900, 0, 250, 400, 50]), np.array([1.0, 4, 1, 1.2, 2, 1])
    table = keys.assign(flow=flow, travel_time=time, speed=40 / time, model_flow=flow, model_travel_time=time)
    return table.assign(flow_low=0.75 * flow, flow_high=1.5 * flow, travel_time_low=time, travel_time_high=2 * time)


@pytest.fixture(scope="session")
def simulation():
    return simulate_sioux_falls(peak_samples=4, off_peak_samples=2)


@pytest.fixture(scope="session")
def studies(simulation):
    return Studies.of(simulation)
