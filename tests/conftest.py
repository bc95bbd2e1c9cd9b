import logging
import os

import paho.mqtt.client as paho
import pytest

from tests.support.brokers import Embedded, usual_broker

# Before NumPy loads: tests run in parallel processes, where BLAS threads only fight each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(autouse=True)
def _logging_as_it_was():
    """A command that a test runs in this process sets up logging, which must not outlast it."""
    loggers = logging.getLogger(), logging.getLogger("ies")
    levels, handlers = [each.level for each in loggers], list(loggers[0].handlers)
    yield
    loggers[0].handlers[:] = handlers
    for logger, level in zip(loggers, levels, strict=True):
        logger.setLevel(level)


@pytest.fixture
def broker(tmp_path):
    with usual_broker(tmp_path / "broker") as running:
        yield running


@pytest.fixture
def mqtt_5(broker):
    """For a test that holds only under MQTT 5."""
    if broker.protocol != paho.MQTTv5:
        pytest.skip("the broker lacks MQTT 5")


@pytest.fixture
def exact_replay(broker):
    """For a test that needs each retained message to come once, and only if it is asked for."""
    if isinstance(broker, Embedded):
        pytest.skip("amqtt replays to each newcomer what others have subscribed to")


def pytest_collection_modifyitems(items):
    """The one test that takes minutes goes first, so that it does not end the run alone."""
    items.sort(key=lambda item: not item.name.startswith("test_two_days_on_the_paper_case"))
