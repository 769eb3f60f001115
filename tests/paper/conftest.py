import pytest

from mate.paper.sioux_falls import Studies
from mate.synthetic import simulate_sioux_falls


@pytest.fixture(scope="package")
def simulation():
    return simulate_sioux_falls(peak_samples=4, off_peak_samples=2)


@pytest.fixture(scope="package")
def studies(simulation):
    return Studies.of(simulation)
