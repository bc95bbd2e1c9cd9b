import os

import pytest

from tests.support.mosquitto import Mosquitto

# Before NumPy loads: tests run in parallel processes, where BLAS threads only fight each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path / "broker") as running:
        yield running


def pytest_collection_modifyitems(items):
    """The one test that takes minutes goes first, so that it does not end the run alone."""
    items.sort(key=lambda item: not item.name.startswith("test_two_days_on_the_paper_case"))
