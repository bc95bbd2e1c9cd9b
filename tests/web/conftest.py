import pytest

from tests.support.browser import chromium
from tests.support.page import Server, day_ahead, view_of


@pytest.fixture(scope="package")
def shared_browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def browser(shared_browser):
    shared_browser.get("about:blank")
    shared_browser.resize(1600, 1000)
    shared_browser.complaints()
    shared_browser.requests()
    return shared_browser


@pytest.fixture
def server():
    server = Server(view_of(*day_ahead()))
    server.start()
    yield server
    server.close()
