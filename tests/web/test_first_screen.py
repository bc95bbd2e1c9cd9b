"""The page's three answers in each of four states, on a desk and on a phone, and its diagram."""

import re
from dataclasses import replace

import pytest
from selenium.webdriver import Keys

from adapters.daemon.metrics import of_condition
from adapters.web.condition import assess
from tests.support.page import four_states, heating_works

SCREENS = ((1600, 1000), (390, 844))
RED, AMBER, DARK = "rgb(201, 37, 45)", "rgb(242, 177, 53)", "rgb(28, 39, 51)"
EXPECTED = {
    "calm": ("All is well", "keeps every limit", DARK, 0),
    "breach": ("Beyond a limit", "(125 °C, max 110 °C, since 12:05)", RED, 2),
    "dead feed": ("No data", "stale or implausible (since 15:01)", RED, 2),
    "fallback": ("Fallback", "older plan (since 13:01)", AMBER, 1),
}
OFF_SCREEN = """[...document.querySelectorAll('#state, #switches, .command > :not(.course)')]
    .map((node) => [node.textContent, node.getBoundingClientRect()])
    .filter(([text, box]) => text && (box.bottom > innerHeight || box.right > innerWidth))"""
CUT_OFF = """[...document.querySelectorAll('body *:not(svg *, .plot, .plot *)')]
    .filter((node) => node.clientWidth && node.textContent && !node.matches('.frame, .now')
        && node.scrollWidth > node.clientWidth + 1)
    .map((node) => node.outerHTML.slice(0, 120))"""
FITTED = "[...document.querySelectorAll('.plot')].every((p) => p.layout.width === p.clientWidth)"


@pytest.fixture(scope="module")
def states():
    return four_states(heating_works(), {"works.temperature": 125})


def shown(browser, selector):
    return browser.text(selector).replace("\N{NO-BREAK SPACE}", " ")


def cell(browser, key, column):
    return shown(browser, f'[data-key="{key}"] .{column}')


def number(text):
    return float(re.match(r"-?[\d.]+", text)[0])


def open_page(browser, server, view):
    server.view = view
    browser.get(server.url)
    browser.until("drawnRevision")


@pytest.mark.parametrize("state", EXPECTED)
def test_the_first_screen_says_whether_all_is_well_what_is_commanded_and_why(
    browser, server, states, state
):
    view, (headline, detail, colour, metric) = states[state], EXPECTED[state]
    open_page(browser, server, view)

    assert shown(browser, "#state strong") == headline
    assert detail in shown(browser, "#state span")
    assert browser.value("getComputedStyle(byId('state').parentNode).backgroundColor") == colour
    assert next(of_condition(lambda: assess(view))).samples[0].value == metric
    assert (shown(browser, "#alarms") == "None.") == (state == "calm")
    if state == "breach":
        assert "125 °C, max 110 °C" in shown(browser, "#alarms")
        assert shown(browser, "#history").startswith("12:01–12:03")

    for key in ("grid", "chp", "boiler", "works"):
        setpoint = view.plan.setpoints[key]
        said, measured = cell(browser, key, "setpoint"), cell(browser, key, "measured")
        if state == "dead feed":
            assert (said, measured) == ("none", "stale")
        else:
            assert number(said) == pytest.approx(setpoint.values[0], abs=0.051)
            read = view.tags[f"{key}.{setpoint.quantity}"].value
            assert number(measured) == pytest.approx(read, abs=0.051)
    force = {"dead feed": "Nothing is commanded", "fallback": "From an older plan"}
    assert shown(browser, "#force") == force.get(state, "")
    if state != "dead feed":
        assert "15:00 chp stops" in shown(browser, "#switches")
    if state == "calm":
        assert cell(browser, "chp", "move") == "▲ 4.0"

    reasons = {"dead feed": "No plan", "fallback": "As the last good plan"}
    usual = "At its maximum: power is worth 184 EUR/MWh"
    assert cell(browser, "chp", "why").startswith(reasons.get(state, usual))
    assert all(cell(browser, key, "why") for key in ("grid", "boiler", "works"))

    for size in SCREENS:
        browser.resize(*size)
        browser.until(FITTED)
        assert browser.value(OFF_SCREEN) == []
        assert browser.value(CUT_OFF) == []
    tops = "[...document.querySelectorAll('main .card')].map((card) => card.offsetTop || Infinity)"
    assert browser.value(f"byId('setpoints').offsetTop === Math.min(...{tops})")
    assert browser.complaints() == []


def test_the_diagram_marks_a_breach_now_and_the_slider_goes_through_the_plan(
    browser, server, states
):
    view = states["breach"]
    open_page(browser, server, view)
    assert shown(browser, "#diagram .beyond") == "Temperature at works: 125.0 °C, max 110"
    assert shown(browser, "#nearest li") == "Temperature at works125.0 °C, max 110"

    browser.find_element("id", "slider").send_keys(Keys.RIGHT * 3)
    assert shown(browser, "#moment") == "Plan, Wed 14:00"
    assert browser.value("document.querySelector('#diagram .beyond')") is None
    planned = view.plan.expected["flats.temperature"][2]
    assert f"Temperature at flats{planned:.1f} °C, min 70" in shown(browser, "#nearest")

    server.view = states["fallback"]
    browser.until("byId('slider').value === '2'")
    assert shown(browser, "#moment") == "Plan, Wed 14:00"


def test_the_diagram_follows_the_cases_coordinates(browser, server, states):
    calm = states["calm"]
    case = calm.case.model_copy(update={"coordinates": {"yard": (0, 0), "square": (0, 900)}})
    open_page(browser, server, replace(calm, case=case))
    ends = "['x1', 'y1', 'x2', 'y2'].map((n) => +byId('diagram').firstChild.getAttribute(n))"
    x1, y1, x2, y2 = browser.value(ends)
    assert x1 == x2
    assert y2 < y1
