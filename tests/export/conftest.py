import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def demand():
    rows = [("007", "Süd", "8", 12.5), ("Süd", "007", "pm/late", 3.0)]
    return pd.DataFrame(rows, columns=["o_zone_id", "d_zone_id", "period", "volume"])


@pytest.fixture
def totals():
    rows = [("trips", "8", -12_000.0), ("trips", "pm/late", -3_000.0), ("vehicle-hours", "8", -2.0)]
    return pd.DataFrame(rows, columns=["measure", "period", "change"])


@pytest.fixture
def differences(keys):
    closed = keys.link_id == "007"
    after = np.where(closed, 0, 150.0)
    table = keys.assign(flow_before=100.0, flow_after=after, flow_change=after - 100, travel_time_before=1.0)
    time = np.where(closed, np.nan, 1.5)
    return table.assign(travel_time_after=time, travel_time_change=time - 1, closed=closed)
