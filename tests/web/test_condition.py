"""The site's condition is as bad as the worst thing known, and its alarms are remembered."""

import json
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from adapters.intake.intake import TagState
from adapters.web.alarms import Alarm
from adapters.web.condition import assess
from adapters.web.status import status
from dispatcher.memory import Health
from dispatcher.plan import Notice, Violation
from dispatcher.snapshot import Estimate, Snapshot
from tests.support.daemon import NOON, PREFIX, STEADY, STEP, Running, Site
from tests.support.mosquitto import Mosquitto
from tests.support.page import PIPE, START, day_ahead, fresh, logged, view_of

STALE = TagState("stale", 1, 4000, None)
HOT = f"{PIPE}.temperature"


def calm():
    return view_of(*day_ahead())


def headline(view):
    state = status(view)["state"]
    return state.title, state.level


def with_plan(view, **changes):
    return replace(view, plan=view.plan.model_copy(update=changes))


@pytest.mark.parametrize(
    ("changes", "title", "level"),
    [
        ({}, "All is well", "good"),
        ({"now": START + timedelta(minutes=60, seconds=20)}, "All is well", "good"),
        ({"now": START + timedelta(minutes=61)}, "Not commanding", "alarm"),
        ({"now": START + timedelta(minutes=61), "mode": "shadow"}, "No plan", "warning"),
        ({"clock_stood_s": 3700}, "Not commanding", "alarm"),
        ({"broker_connected": False}, "No broker", "alarm"),
        ({"mode": "shadow"}, "Shadow", "info"),
        ({"mode": "fallback"}, "Fallback", "warning"),
        ({"mode": "not_commanding"}, "Not commanding", "alarm"),
        ({"mode": "starting", "plan": None, "tags": {}}, "Starting", "alarm"),
        ({"tags": {}}, "No data", "alarm"),
        ({"faults": (Alarm("store_failing", "", "x"),)}, "Store failing", "warning"),
        ({"health": {"well": Health(missed_s=900, asked=2)}}, "Unit off its setpoint", "warning"),
    ],
)
def test_the_headline_is_green_only_while_nothing_is_wrong(changes, title, level):
    assert headline(replace(calm(), **changes)) == (title, level)


def test_one_stale_tag_warns_and_fresh_prices_do_not_hide_a_dead_feed():
    view = calm()
    assert headline(replace(view, tags=view.tags | {HOT: STALE})) == ("Bad data", "warning")
    dead = dict.fromkeys(view.tags, STALE) | fresh({"grid.price": 80})
    assert headline(replace(view, tags=dead)) == ("No data", "alarm")


def test_the_worst_leads_whatever_else_is_wrong():
    ignoring = Notice(kind="not_following", subjects=("well",), text="", value=1, unit="kg/s")
    view = with_plan(replace(calm(), mode="fallback"), notices=(ignoring,))
    shown = status(view)
    assert (shown["state"].title, shown["state"].level) == ("Unit not following", "alarm")
    assert shown["state"].detail.endswith("1 more alarm")
    assert shown["measured"]["well"].level == "alarm"


@pytest.mark.parametrize(
    ("limit", "unserved", "expected"),
    [
        ("field.pressure", False, ("Plan passes a limit", "warning")),
        ("stoves.gas", True, ("Demand not met", "alarm")),
        ("town.balance", False, ("Power not balanced", "alarm")),
    ],
)
def test_a_relaxed_plan_warns_and_unserved_demand_is_critical(limit, unserved, expected):
    passed = Violation(limit=limit, network="gas", side="min", amount=1, unit="", unserved=unserved)
    assert headline(with_plan(calm(), quality="relaxed", violations=(passed,))) == expected


def test_a_reading_counts_without_a_plan_and_an_old_plans_notices_do_not():
    view = with_plan(calm(), notices=(Notice(kind="tripped", subjects=("well",), text=""),))
    later = Snapshot(case=view.case, start=START + timedelta(hours=5))
    view = replace(view, mode="not_commanding", snapshot=later, tags=view.tags | fresh({HOT: 125}))
    assert [alarm.kind for alarm in assess(view).alarms] == ["not_commanding", "beyond_limit"]


def test_an_estimate_counts_only_where_nothing_is_measured():
    past = {HOT: np.full(24, 60.0)}
    view = replace(calm(), estimate=Estimate(coverage=1, past=past, margins={}, parameters={}))
    assert not assess(view).alarms
    unmeasured = {name: tag for name, tag in view.tags.items() if name != HOT}
    (alarm,) = assess(replace(view, tags=unmeasured)).alarms
    assert (alarm.kind, alarm.value, alarm.limit) == ("estimate_beyond_limit", 60, 80)


def test_an_alarm_keeps_its_start_and_is_remembered_at_its_worst():
    view = calm()
    moments = [
        replace(view, now=START + timedelta(minutes=minute), tags=view.tags | fresh({HOT: value}))
        for minute, value in enumerate((90, 110, 125, 105, 90))
    ]
    (standing,) = status(logged(*moments[:4]))["alarms"]
    assert (standing.figures.split(), standing.time) == (
        ["105", "°C,", "max", "100", "°C"],
        "since 12:01",
    )
    (ended,) = status(logged(*moments))["history"]
    assert (ended.figures.split()[0], ended.time) == ("125", "12:01–12:04")


def test_an_ordinary_start_leaves_no_history():
    starting = replace(calm(), mode="starting", broker_connected=False, snapshot=None, plan=None)
    assert status(logged(starting, calm()))["history"] == []


def test_a_real_daemons_page_and_metrics_agree(tmp_path):
    with Mosquitto(tmp_path / "broker") as broker:
        daemon = Running(broker.url, tmp_path / "state").ready()
        try:
            site = Site(broker.client(f"{PREFIX}#"))

            def condition():
                page = json.loads(daemon.get("/page/status.json")[1])
                return page["state"]["title"], daemon.metric("condition")

            assert condition() == ("Starting", 2)
            site.backfill()
            site.step(NOON)
            assert condition() == ("All is well", 0)
            for part in ("cycle", "diagrams"):
                assert daemon.get(f"/page/{part}.json")[0] == 200
            daemon.worker.failing = True
            site.step(NOON + STEP)
            assert condition() == ("Fallback", 1)
            site.step(NOON + 2 * STEP, STEADY | {"north.power": 250})
            assert condition() == ("Beyond a limit", 2)
            site.tick(NOON + 20 * STEP)
            assert condition() == ("No data", 2)
            assert daemon.metric("alarms", kind="not_commanding") == 1
        finally:
            daemon.stop()
