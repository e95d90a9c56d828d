import pytest

from tests.controller.lab import Lab
from tests.controller.ring import SCENARIO


@pytest.fixture
def lab():
    """The ring's switches, with no controller yet."""
    with Lab(SCENARIO) as lab:
        yield lab


@pytest.fixture
def client(lab):
    return lab.start()
