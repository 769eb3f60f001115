import numpy as np
import pandas as pd
import pytest

from mate.study import Study


@pytest.fixture
def town():
    """A two-way street running east, then a bent one-way street running north."""
    links = pd.DataFrame(
        {
            "link_id": ["007", "-1576#1", "</script><b>é"],
            "from_node_id": ["a", "b", "b"],
            "to_node_id": ["b", "a", "c"],
            "free_flow_time": 1.0,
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


@pytest.fixture
def demand():
    rows = [("007", "Süd", "8", 12.5), ("Süd", "007", "pm/late", 3.0)]
    return pd.DataFrame(rows, columns=["o_zone_id", "d_zone_id", "period", "volume"])


@pytest.fixture
def differences(keys):
    closed = keys.link_id == "007"
    after = np.where(closed, 0, 150.0)
    table = keys.assign(flow_before=100.0, flow_after=after, flow_change=after - 100, travel_time_before=1.0)
    time = np.where(closed, np.nan, 1.5)
    return table.assign(travel_time_after=time, travel_time_change=time - 1, closed=closed)
