from pathlib import Path

import pytest
from networks import observed_grid

import mate

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"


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
