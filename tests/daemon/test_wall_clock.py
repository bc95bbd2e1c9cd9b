"""The scheduler, redispatch, expiry, and jumps of the clock."""

import asyncio
import threading
import time
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import pytest

from adapters.daemon.pacing import WallPacer
from adapters.daemon.triggers import surprise
from tests.support.daemon import NOON, PREFIX, STEADY, STEP, InlineWorker, retained, town
from tests.support.mosquitto import wait_until

EAGER = {"settle_s": 0.1, "min_gap_s": 0}


class Clock:
    """Runs at the real pace from any time."""

    def __init__(self, now):
        self.set(now)

    def set(self, now):
        self._offset_s = now.timestamp() - time.time()

    def __call__(self):
        return time.time() + self._offset_s

    @property
    def now(self):
        return datetime.fromtimestamp(self(), UTC)


def when(text):
    return datetime.fromisoformat(text)


@pytest.fixture
def clock():
    return Clock(NOON + timedelta(minutes=8))


@pytest.fixture
def commanding(start, site, clock):
    """A daemon that was started at 12:08, and has dispatched the rest of that interval."""

    def commanding(**settings):
        daemon = start(clock="wall", wall=clock, **{"redispatch": EAGER} | settings)
        site.measure(clock.now)
        wait_until(lambda: daemon.daemon.publisher.commanding and site.heard("cycle"))
        wait_until(lambda: len(daemon.worker.snapshots[-1].latest) == 3)
        return daemon

    return commanding


def cycle_for(site, trigger):
    return site.client.wait_for(PREFIX + "cycle", lambda cycle: cycle["trigger"] == trigger)


def test_cycles_fire_a_lead_time_before_each_aligned_interval(start, site):
    settings = {"cycle": {"lead_s": 0.75}, "redispatch": {"enabled": False}}
    start(case=town(interval_s=1), clock="wall", **settings)
    site.measure(datetime.now(UTC))

    def good():
        return [cycle for cycle in site.heard("cycle") if cycle["quality"] != "none"]

    wait_until(lambda: len(good()) >= 4)
    starts = [when(cycle["time"]) for cycle in good()]
    leads_s = [(when(cycle["time"]) - when(cycle["now"])).total_seconds() for cycle in good()]
    assert all(start.microsecond == 0 for start in starts)
    assert min(after - before for before, after in pairwise(starts)) == timedelta(seconds=1)
    assert 0 < max(leads_s) <= 0.8


@pytest.mark.usefixtures("mqtt_5")
def test_a_start_within_an_interval_dispatches_the_rest_of_it(commanding, site):
    commanding()
    cycle, message = cycle_for(site, "start"), site.client.on(PREFIX + "setpoint/coal")[0]
    assert when(cycle["time"]) == NOON
    assert when(message.json["valid_from"]) == when(cycle["now"]) > NOON + timedelta(minutes=8)
    assert when(message.json["valid_until"]) == NOON + STEP
    assert 300 < message.expiry_s < 420


@pytest.mark.parametrize(
    ("trigger", "topic", "payload"),
    [
        ("trip", "measurement/coal.power", {"value": 0}),
        ("forecast_miss", "measurement/homes.power", {"value": 80}),
        ("control", "control/peaker", {"action": "fix", "value": 30}),
        ("switch", "switch/north", {"in_service": False}),
    ],
)
def test_an_event_is_dispatched_at_once(commanding, site, clock, trigger, topic, payload):
    daemon = commanding()
    before = site.setpoint("coal")["value"]
    site.send(topic, {"time": clock.now.isoformat(), **payload})
    assert when(cycle_for(site, trigger)["time"]) == NOON
    assert daemon.worker.snapshots[-1].elapsed_s > 480
    assert daemon.worker.snapshots[-1].commanded["coal"] == before
    if trigger != "switch":
        assert site.setpoint("peaker")["value"] > 20


def test_a_stop_is_covered_at_once_becomes_a_trip_and_ends_with_a_recovery(commanding, site, clock):
    clock.set(NOON + timedelta(minutes=1))
    daemon = commanding()
    site.measure(clock.now, {"coal.power": 0.0})
    assert "dipped" in {notice["kind"] for notice in cycle_for(site, "trip")["notices"]}
    last, intake = daemon.daemon.cycles.last, daemon.daemon.intake
    later = [surprise(last, intake.newest, intake.tags, 1, clock() + s) for s in (500, 600)]
    assert later == [None, "trip"]
    site.measure(clock.now)
    assert "dipped" not in {notice["kind"] for notice in cycle_for(site, "recovery")["notices"]}


def test_redispatch_is_rate_limited_and_noise_sets_off_none(commanding, site, clock):
    daemon = commanding()
    site.measure(clock.now, {tag: 1.05 * value for tag, value in STEADY.items()})
    time.sleep(0.8)
    assert daemon.metric("cycles_total") == daemon.metric("cycle_triggers_total", trigger="start")

    daemon.stop()
    daemon = commanding(folder="other", redispatch={"settle_s": 0.3, "min_gap_s": 600})
    site.order("control/peaker", action="fix", value=30)
    time.sleep(0.8)
    assert daemon.metric("cycles_total") == 1


def test_data_that_comes_while_the_solver_warms_up_is_dispatched(start, site, clock):
    worker, warm = InlineWorker(), threading.Event()
    worker.warm = lambda: asyncio.to_thread(warm.wait, 60)
    daemon = start(clock="wall", wall=clock, redispatch=EAGER, worker=worker)
    site.measure(clock.now)
    wait_until(lambda: daemon.daemon.pacer._wake.is_set())
    warm.set()
    assert cycle_for(site, "start")["quality"] == "optimal"


def test_a_first_solve_that_ends_late_brings_on_another_cycle(start, site, clock):
    worker = InlineWorker()
    worker.gate.clear()
    daemon = start(
        clock="wall", wall=clock, redispatch=EAGER, worker=worker, cycle={"deadline_s": 0.5}
    )
    site.measure(clock.now)
    assert cycle_for(site, "start")["quality"] == "none"
    worker.gate.set()
    wait_until(lambda: daemon.daemon.publisher.commanding)
    assert worker.snapshots[-1].memory is not None


def test_a_restart_on_another_case_dispatches_anew(commanding, start, site, clock):
    commanding().stop()
    before = len(site.heard("cycle"))
    start(clock="wall", wall=clock, redispatch=EAGER, case=town(currency="EUR"))
    assert wait_until(lambda: site.heard("cycle")[before:])[0]["quality"] == "optimal"


@pytest.mark.parametrize("steps", [-8, 8])
def test_dispatch_follows_a_jump_of_the_clock(commanding, site, clock, steps):
    daemon = commanding()
    clock.set(NOON + steps * STEP - timedelta(seconds=61.5))
    site.measure(clock.now)
    cycle = cycle_for(site, "schedule")
    assert (when(cycle["time"]), cycle["quality"]) == (NOON + steps * STEP, "optimal")
    assert daemon.metric("clock_jumps_total") == 1


def test_setpoints_are_put_back_on_a_restarted_broker_while_valid(commanding, broker, clock):
    daemon = commanding()
    link, before = daemon.daemon.link, retained(broker)
    broker.restart(kill=True)
    wait_until(lambda: link.connections == 2 and link.ready.is_set())
    assert retained(broker) == before

    broker.stop()
    daemon.worker.gate.clear()
    clock.set(NOON + STEP)
    broker.start()
    wait_until(lambda: link.connections == 3 and link.ready.is_set())
    assert retained(broker) == {}
    daemon.worker.gate.set()


@pytest.mark.usefixtures("mqtt_5")
def test_a_restart_stands_by_valid_setpoints_and_clears_others(
    commanding, start, site, broker, clock
):
    commanding().stop()
    before = retained(broker)
    site.send("setpoint/demolished", {"value": 1}, retain=True)
    daemon = start(clock="wall", wall=clock)
    wait_until(lambda: retained(broker) == before)
    assert daemon.metric("commanding") == 1


@pytest.mark.usefixtures("mqtt_5")
def test_under_mqtt_5_the_broker_expires_what_a_dead_daemon_left(start, site, broker, clock):
    daemon = start(clock="wall", wall=clock, cycle={"lead_s": 0.1}, redispatch=EAGER)
    clock.set(NOON + STEP - timedelta(seconds=3))
    while not daemon.daemon.publisher.commanding:
        site.measure(clock.now)
        time.sleep(0.1)
    daemon.stop()
    last = when(site.setpoint("coal")["valid_until"])
    time.sleep(min(max((last - clock.now).total_seconds(), 0), 3))
    assert last > NOON + STEP or retained(broker) == {}


@pytest.mark.parametrize("end", ["expiry", "exit"])
def test_under_mqtt_3_the_daemon_clears_its_setpoints_itself(commanding, broker, clock, end):
    daemon = commanding(broker={"protocol": "3.1.1"})
    assert len(retained(broker)) == 2
    if end == "exit":
        daemon.stop()
    else:
        daemon.worker.gate.clear()
        clock.set(NOON + STEP)
    wait_until(lambda: retained(broker) == {})
    daemon.worker.gate.set()


def test_a_loop_that_makes_no_progress_is_unhealthy(commanding, monkeypatch):
    daemon, told = commanding(), []
    monkeypatch.setattr("adapters.daemon.systemd.notify", told.append)
    wait_until(lambda: "WATCHDOG=1" in told)
    assert daemon.get("/healthz")[0] == 200
    assert isinstance(daemon.daemon.pacer, WallPacer)
    daemon.daemon.pacer._finished -= 3 * 900
    assert daemon.get("/healthz")[0] == 503
    told.clear()
    time.sleep(0.6)
    assert told == []
