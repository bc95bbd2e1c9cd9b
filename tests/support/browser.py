"""Headless Chromium, driven through the driver that is installed beside it."""

import json
import os
from contextlib import contextmanager

from selenium import webdriver
from selenium.webdriver.support.wait import WebDriverWait

from tests.support.needs import program

_FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    "--window-size=1920,1200",
)


class Browser(webdriver.Chrome):
    def until(self, expression, seconds=60):
        """Wait for a JavaScript expression to be true, and return its value."""
        wait = WebDriverWait(self, seconds, poll_frequency=0.05)
        return wait.until(lambda _: self.value(expression), f"never true: {expression}")

    def value(self, expression):
        return self.execute_script(f"return {expression}")

    def text(self, selector):
        return self.execute_script(
            "return document.querySelector(arguments[0]).textContent", selector
        )

    def resize(self, width, height):
        metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)

    def complaints(self):
        """The console's warnings and errors since this was last asked."""
        return [entry["message"] for entry in self.get_log("browser")]

    def requests(self):
        """The addresses asked for since this was last asked."""
        events = (json.loads(entry["message"])["message"] for entry in self.get_log("performance"))
        return [
            event["params"]["request"]["url"]
            for event in events
            if event["method"] == "Network.requestWillBeSent"
        ]


@contextmanager
def chromium():
    options = webdriver.ChromeOptions()
    options.binary_location = program("chromium")
    for flag in _FLAGS:
        options.add_argument(flag)
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "WARNING", "performance": "INFO"})
    # With the driver's path given, Selenium downloads nothing.
    with Browser(options, webdriver.ChromeService(program("chromedriver"))) as browser:
        yield browser
