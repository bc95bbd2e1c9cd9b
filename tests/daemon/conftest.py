import pytest

from tests.support.daemon import PREFIX, Running, Site


@pytest.fixture
def site(broker):
    return Site(broker.client(PREFIX + "#"))


@pytest.fixture
def started():
    """Whatever is appended is stopped after the test."""
    daemons = []
    yield daemons
    for daemon in daemons:
        daemon.stop()


@pytest.fixture
def start(broker, started, tmp_path):
    """Start a daemon in a thread, and wait until it is subscribed."""

    def start(folder="state", **settings):
        started.append(Running(broker.url, tmp_path / folder, **settings))
        return started[-1].ready()

    return start
