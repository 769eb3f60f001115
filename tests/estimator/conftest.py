import pytest
from networks import observed_grid

import mate


@pytest.fixture(scope="session")
def city():
    """Tables, and the true flows and times."""
    return observed_grid(size=6, zones=10, trips=60.0)


@pytest.fixture(scope="session")
def city_fit(city):
    return mate.fit(mate.read_study(**city[0]))
