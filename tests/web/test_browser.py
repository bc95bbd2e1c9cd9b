"""The page and the reports in headless Chromium."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

from selenium.webdriver import ActionChains

from adapters.intake.intake import TagState
from adapters.web.report import write_backtest_report, write_plan_report
from dispatcher.plan import Notice
from dispatcher.snapshot import Control
from tests.support import page
from tests.support.page import day_ahead, view_of

CLOCKS_GO_BACK = datetime(2026, 10, 25, 1, tzinfo=UTC)
STATE = "document.querySelector('#state strong').textContent"
DRAWN = "document.querySelector('#heat-stored .scatterlayer path')"
RANGES = "[...document.querySelectorAll('.plot')].map((plot) => plot.layout.xaxis.range)"


def assert_names_are_text(browser, *names):
    shown = browser.value("document.querySelector('header').textContent") + browser.text("main")
    for name in (page.SITE, page.CHP, page.WIND, page.BATTERY, page.LINE, page.NODE, *names):
        assert name in shown
    assert browser.value("window.ran") is None
    assert browser.value("document.querySelectorAll('img, a, [onload], [onerror]').length") == 0
    assert browser.complaints() == []


def test_the_page_shows_any_name_as_text_and_asks_nothing_of_other_hosts(browser, server):
    notice = Notice(kind="tripped", subjects=(page.CHP,), text="<u>off</u>")
    server.view = replace(
        server.view,
        mode="fallback",
        reason="<s>late</s>",
        plan=server.view.plan.model_copy(update={"notices": (notice,), "prices_penalised": True}),
        tags=server.view.tags
        | {f"{page.PIPE}.temperature": TagState("implausible", 80, 60, "<q>too hot</q>")},
        controls=(Control(device=page.WIND, action="out"),),
    )
    browser.get(server.url)
    browser.until(f"{STATE} === 'Unit tripped' && {DRAWN}")

    assert_names_are_text(browser, page.CURRENCY, "<u>off</u>", "<s>late</s>", "<q>too hot</q>")
    assert "penalty" in browser.text("#power-price h3")
    asked = [url for url in browser.requests() if not url.startswith("data:")]
    assert f"{server.url}page/plotly.min.js" in asked
    assert all(url.startswith(server.url) for url in asked)
    for width in (1280, 1920):
        browser.resize(width, 1000)
        browser.until(
            "document.documentElement.scrollWidth <= document.documentElement.clientWidth && "
            "[...document.querySelectorAll('.plot')]"
            ".every((p) => p.layout.width === p.clientWidth && p.layout.height === p.clientHeight)"
        )


def test_a_zoom_outlasts_a_cycle_and_shows_the_hour_that_repeats(browser, server):
    server.view = view_of(*day_ahead(), CLOCKS_GO_BACK)
    browser.get(server.url)
    browser.until(DRAWN)
    whole = [(CLOCKS_GO_BACK + timedelta(hours=hours)).timestamp() for hours in (-24, 24)]
    assert browser.value(RANGES) == [whole] * 12

    frame = browser.find_element("css selector", "#gas-limits .frame")
    drag = ActionChains(browser, duration=20).move_to_element_with_offset(frame, -40, 0)
    drag.click_and_hold().move_by_offset(60, 0).move_by_offset(60, 0).release().perform()
    browser.until(f"{RANGES}.every(([from]) => from > {whole[0]})")
    zoom = browser.value(RANGES)[0]
    assert whole[0] < zoom[0] < CLOCKS_GO_BACK.timestamp() < zoom[1] < whole[1]

    server.view = view_of(*day_ahead(), CLOCKS_GO_BACK + timedelta(hours=1))
    browser.until("byId('tiles').textContent.includes('Plan from 03:00')")
    assert browser.value(RANGES) == [zoom] * 12

    ActionChains(browser, duration=20).double_click(frame).perform()
    browser.until(f"{RANGES}.every(([from]) => from === {whole[0] + 3600})")

    browser.execute_script(
        f"board.setZoom({[CLOCKS_GO_BACK.timestamp() + s for s in (-10800, 7200)]})"
    )
    labels = "[...document.querySelectorAll('#heat-limits .xtick')].map((t) => t.textContent)"
    assert browser.value(labels) == ["Sun 25", "01:00", "02:00", "02:00", "03:00", "04:00"]
    assert browser.text("#date") == "Sun 25 Oct 2026, CET"
    assert browser.complaints() == []


def test_the_page_alarms_while_the_daemon_is_away_and_recovers(browser, server):
    commanding = server.view
    server.view = replace(commanding, mode="starting", snapshot=None, plan=None, tags={})
    browser.get(server.url)
    browser.until(f"{STATE} === 'Starting'")
    assert browser.complaints() == []

    server.stop()
    browser.until(f"{STATE} === 'Daemon unreachable'")
    assert set(browser.value("document.body.className").split()) == {"alarmed", "outdated"}
    assert browser.title.startswith("Daemon unreachable")

    server.view = commanding
    server.start()
    browser.until(f"{STATE} === 'All is well' && {DRAWN} && !document.body.className")


def test_a_plan_report_is_one_file_that_shows_names_as_text(browser, tmp_path):
    case, plan = day_ahead()
    write_plan_report(tmp_path / "out", case, plan)
    alone = (tmp_path / "out" / "report.html").rename(tmp_path / "alone.html")
    browser.get(alone.as_uri())
    browser.until(DRAWN)

    assert_names_are_text(browser, page.CURRENCY)
    assert [url for url in browser.requests() if not url.startswith("data:")] == [alone.as_uri()]
    first = plan.setpoints["grid"].values[0]
    assert f"grid{first:.1f}" in browser.text("#power-balance .legend")


def test_a_backtest_report_switches_between_dispatchers(browser, tmp_path):
    write_backtest_report(tmp_path, *page.backtested())
    browser.get((tmp_path / "report.html").as_uri())
    browser.until(DRAWN)
    assert_names_are_text(browser)
    assert "Steady state" in browser.text("#comparison")

    outline = "document.querySelector('#heat-balance .plot').data[0].y"
    before = browser.value(outline)
    browser.find_elements("css selector", "#runs button")[1].click()
    assert browser.text("#runs [aria-pressed=true]") == "Steady state"
    assert browser.value(outline) != before
